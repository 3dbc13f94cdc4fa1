#include "gst-plugin/publisher/sender.h"

#include <fmt/core.h>
#include <pthread.h>

#include <system_error>

namespace suavity::gst {
namespace {

using std::chrono::milliseconds;
using Severity = Publisher::Severity;

constexpr std::chrono::minutes kWarningInterval{1};
/// On top of a slow daemon's commit interval. Most readings are acknowledged sooner, and so never
/// cost the disk a flush.
constexpr milliseconds kSyncDelay{1000};
constexpr milliseconds kLongestSleep{250};
constexpr milliseconds kFarewell{1000};
/// Elements in a row drain one after another. Drains this close together share one time limit.
constexpr milliseconds kSameDrain{500};

std::unique_ptr<Spool> open_spool(const Destination& destination) {
  proto::check(destination.servers, destination.credentials);
  if (destination.spool_dir.empty()) return nullptr;
  return std::make_unique<Spool>(destination.spool_dir, destination.max_spool_bytes);
}

}  // namespace

Sender::Sender(const Destination& destination) : Sender(destination, open_spool(destination)) {}

Sender::Sender(const Destination& destination, std::unique_ptr<Spool> spool)
    : spool_dir_(destination.spool_dir),
      credentials_(destination.credentials),
      damaged_bytes_(spool ? spool->damaged_bytes() : 0),
      backlog_(std::move(spool)),
      uplink_(destination.servers, destination.credentials, destination.ack_timeout, clips_) {}

Sender::~Sender() { stop(); }

void Sender::add_reporter(const Publisher::Reporter& reporter) {
  const std::lock_guard lock(reporters_mutex_);
  if (!thread_.joinable()) thread_ = std::thread(&Sender::run, this);
  reporters_.push_back(&reporter);
}

void Sender::remove_reporter(const Publisher::Reporter& reporter) {
  const std::lock_guard lock(reporters_mutex_);
  std::erase(reporters_, &reporter);
}

std::string Sender::server() const {
  const std::lock_guard lock(mutex_);
  return server_;
}

Undelivered Sender::drain(Index index, std::chrono::nanoseconds limit,
                          const std::atomic<bool>& interrupted) {
  {
    const std::lock_guard lock(mutex_);
    if (Clock::now() < drain_failed_at_ + kSameDrain) limit = {};
  }
  if (backlog_.wait_until_settled(index, limit, interrupted) || interrupted) return {};
  const BacklogCounts counts = backlog_.counts();
  const std::lock_guard lock(mutex_);
  drain_failed_at_ = Clock::now();
  return {counts.queued, counts.spooled};
}

Undelivered Sender::stop() {
  if (thread_.joinable()) {
    const BacklogCounts counts = backlog_.counts();
    if (!server().empty()) drain(counts.recovered + counts.published, kFarewell, stopping_);
    stopping_ = true;
    uplink_.wake();
    thread_.join();
  }
  const BacklogCounts counts = backlog_.counts();
  return {counts.queued, counts.spooled};
}

void Sender::run() {
  pthread_setname_np(pthread_self(), "suavity-publish");
  if (damaged_bytes_ > 0) {
    tell(Severity::kWarning,
         fmt::format("spool-dir {}: passed over {} damaged bytes; all whole readings are kept",
                     spool_dir_, damaged_bytes_));
  }
  while (!stopping_) {
    try {
      step();
    } catch (const std::exception& error) {
      warn("fault", fmt::format("publishing failed, and is tried again: {}", error.what()));
      std::this_thread::sleep_for(kLongestSleep);
    }
  }
  keep_spool(true);
  quiet_until_.clear();
  report_drops();
}

void Sender::step() {
  if (Clock::now() >= check_certificates_at_) {
    check_certificates_at_ = Clock::now() + std::chrono::days(1);
    for (const std::string& warning : proto::certificate_warnings(credentials_)) {
      tell(Severity::kWarning, warning);
    }
  }
  keep_spool(false);
  if (uplink_.can_send()) {
    const std::vector<Entry> entries = backlog_.read_after(sent_, Uplink::kBatchReadings);
    uplink_.send_clips(!entries.empty());
    if (!entries.empty() && uplink_.can_send()) sent_ = uplink_.send(entries);
  }
  report_drops();
  handle(uplink_.wait(kLongestSleep));
}

void Sender::keep_spool(bool stopping) {
  const auto attempt = [this](void (Backlog::*action)()) {
    try {
      (backlog_.*action)();
      return true;
    } catch (const std::system_error& error) {
      warn("disk",
           fmt::format("{}; readings wait in memory until it can be written again", error.what()));
      return false;
    }
  };
  attempt(&Backlog::write_spool);
  const BacklogCounts counts = backlog_.counts();
  if (counts.spooled == 0) return at_risk_.clear();
  const auto now = Clock::now();
  if (const Index last = counts.recovered + counts.published - counts.queued; last > spooled_) {
    at_risk_.emplace_back(spooled_ = last, now);
  }
  if (stopping ||
      (!at_risk_.empty() && now >= at_risk_.front().second + commit_interval_ + kSyncDelay)) {
    at_risk_.clear();
    if (!attempt(&Backlog::sync_spool)) at_risk_.emplace_back(spooled_, now);
  }
}

void Sender::handle(const Uplink::Event& event) {
  const auto set_server = [this](const std::string& server) {
    const std::lock_guard lock(mutex_);
    server_ = server;
  };
  if (const auto* connected = std::get_if<Uplink::Connected>(&event)) {
    sent_ = 0;
    commit_interval_ = connected->commit_interval;
    set_server(connected->server);
  } else if (const auto* answer = std::get_if<Uplink::Acknowledged>(&event)) {
    if (!answer->refusals.empty()) {
      warn("refusal", fmt::format("{} refused a reading, which is not sent again: {}", server(),
                                  answer->refusals.front()));
    }
    backlog_.settle(answer->through, answer->refusals.size());
    while (!at_risk_.empty() && at_risk_.front().first <= answer->through) at_risk_.pop_front();
    if (std::exchange(outage_reported_, false)) {
      tell(Severity::kInfo, fmt::format("publishing to {}", server()));
    }
  } else if (const auto* failure = std::get_if<Uplink::Failed>(&event)) {
    set_server("");
    commit_interval_ = {};
    report_failure(*failure);
  }
}

void Sender::report_failure(const Uplink::Failed& failure) {
  const bool tls = proto::may_be_tls_fault(credentials_, failure.cause);
  const std::string topic = (tls ? "tls " : "server ") + failure.server;
  // Before the explanation, which takes a connection of its own.
  if (Clock::now() < quiet_until_[topic]) return;
  const auto fault = tls ? proto::explain_tls_fault(failure.server, credentials_) : std::nullopt;
  outage_reported_ |= warn(topic, fmt::format("cannot publish to {}, so readings wait: {}",
                                              failure.server, fault.value_or(failure.cause)));
}

void Sender::report_drops() {
  const std::uint64_t dropped = backlog_.counts().dropped;
  if (dropped == drops_reported_) return;
  if (warn("drop", fmt::format("dropped the oldest readings, {} so far, as there is no room for "
                               "them; {}",
                               dropped,
                               spool_dir_.empty() ? "set spool-dir to keep more"
                                                  : "check the disk, or raise max-spool-bytes"))) {
    drops_reported_ = dropped;
  }
}

bool Sender::warn(const std::string& topic, const std::string& text) {
  Clock::time_point& quiet_until = quiet_until_[topic];
  if (Clock::now() < quiet_until) return false;
  quiet_until = Clock::now() + kWarningInterval;
  tell(Severity::kWarning, text);
  return true;
}

void Sender::tell(Severity severity, const std::string& text) {
  const std::lock_guard lock(reporters_mutex_);
  if (!reporters_.empty()) (*reporters_.front())(severity, text);
}

}  // namespace suavity::gst
