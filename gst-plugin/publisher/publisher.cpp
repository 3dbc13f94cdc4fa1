#include "gst-plugin/publisher/publisher.h"

#include <map>
#include <mutex>

#include "gst-plugin/publisher/sender.h"

namespace suavity::gst {
namespace {

/// Senders are made and ended with the mutex held, so that one has let go of its spool before the
/// next asks for it.
struct Registry {
  std::mutex mutex;
  std::map<Destination, std::weak_ptr<Sender>> senders;
};

/// Never destroyed: a program may exit while its pipeline plays.
Registry& registry() {
  static auto* const instance = new Registry;
  return *instance;
}

}  // namespace

Publisher::Publisher(const Destination& destination, std::size_t queue_readings, Reporter reporter)
    : destination_(destination), queue_readings_(queue_readings), reporter_(std::move(reporter)) {
  const std::lock_guard lock(registry().mutex);
  const auto found = registry().senders.find(destination);
  if (found != registry().senders.end()) sender_ = found->second.lock();
  if (!sender_) registry().senders[destination] = sender_ = std::make_shared<Sender>(destination);
  sender_->backlog().add_capacity(static_cast<std::int64_t>(queue_readings_));
  sender_->add_reporter(reporter_);
}

Publisher::~Publisher() { close(); }

void Publisher::publish(std::string reading, std::string detail, bool live) {
  if (!live) sender_->backlog().wait_for_room(queue_readings_, interrupted_);
  newest_ = sender_->backlog().push(std::move(reading), std::move(detail), live);
  sender_->wake();
}

void Publisher::offer_clips(std::string source_id, std::shared_ptr<const ClipRing> ring) {
  sender_->clips().offer(this, std::move(source_id), std::move(ring));
  sender_->wake();
}

Undelivered Publisher::drain(std::chrono::nanoseconds limit) {
  return sender_->drain(newest_, limit, interrupted_);
}

void Publisher::set_interrupted(bool interrupted) {
  interrupted_ = interrupted;
  sender_->backlog().notify();
}

PublisherStats Publisher::stats() const { return {sender_->backlog().counts(), sender_->server()}; }

Publisher::Closing Publisher::close() {
  if (!sender_) return {};
  const std::lock_guard lock(registry().mutex);
  sender_->clips().offer(this, {}, nullptr);
  Undelivered rest;
  if (sender_.use_count() == 1) {
    rest = sender_->stop();
    registry().senders.erase(destination_);
  }
  sender_->remove_reporter(reporter_);
  sender_->backlog().add_capacity(-static_cast<std::int64_t>(queue_readings_));
  const BacklogCounts counts = sender_->backlog().counts();
  sender_.reset();
  return {counts, rest};
}

}  // namespace suavity::gst
