#include "daemon/cluster/outbox.h"

namespace suavity::daemon {
namespace {

/// Well within the 1 MB that a NATS server allows by default.
constexpr std::size_t kMaxRecordBytes = 768 << 10;

}  // namespace

void Outbox::add(Entry entry) {
  const std::lock_guard lock(mutex_);
  bytes_ += entry.bytes();
  waiting_.push_back(std::move(entry));
  wake_.notify_one();
}

std::optional<Outbox::Message> Outbox::take(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  wake_.wait(lock, stop, [this] { return open_ && !waiting_.empty(); });
  if (stop.stop_requested()) return std::nullopt;

  Record record{.stamp = std::uniform_int_distribution<std::int64_t>()(random_)};
  std::size_t bytes = 0;
  int positions = 0;
  for (; !waiting_.empty(); waiting_.pop_front()) {
    bytes += waiting_.front().bytes();
    positions += 1 + waiting_.front().weight;
    if (bytes > kMaxRecordBytes || positions > kPositionsPerRecord) break;
    record.entries.push_back(std::move(waiting_.front()));
  }
  Message message{record.stamp, encode_record(record)};
  sent_[record.stamp] = std::move(record.entries);
  return message;
}

void Outbox::claim(Record& record) {
  const std::lock_guard lock(mutex_);
  auto own = sent_.extract(record.stamp);
  if (!own) return;
  for (std::size_t index = 0; index < own.mapped().size(); ++index) {
    bytes_ -= own.mapped()[index].bytes();
    record.entries.at(index).awaited = own.mapped()[index].awaited;
    record.entries.at(index).done = std::move(own.mapped()[index].done);
  }
}

void Outbox::set_open(bool open) {
  const std::lock_guard lock(mutex_);
  open_ = open;
  wake_.notify_one();
}

void Outbox::abandon_sent() {
  decltype(sent_) lost;
  {
    const std::lock_guard lock(mutex_);
    lost.swap(sent_);
  }
  for (const auto& [stamp, entries] : lost) {
    for (const Entry& entry : entries) {
      bytes_ -= entry.bytes();
      if (entry.done) entry.done({{Code::kUnavailable, "the cluster's log was lost; try again"}});
    }
  }
}

}  // namespace suavity::daemon
