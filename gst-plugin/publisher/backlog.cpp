#include "gst-plugin/publisher/backlog.h"

#include <algorithm>
#include <exception>
#include <random>
#include <system_error>

namespace suavity::gst {
namespace {

constexpr std::size_t kMaxDetails = 1024;
constexpr std::chrono::seconds kSpoolPatience{5};

RunId random_run_id() {
  std::random_device source("/dev/urandom");
  RunId id;
  std::ranges::generate(id, [&source] { return static_cast<std::uint8_t>(source()); });
  return id;
}

}  // namespace

Backlog::Backlog(std::unique_ptr<Spool> spool)
    : spool_(std::move(spool)), run_id_(random_run_id()) {
  if (spool_) counts_.recovered = counts_.spooled = spool_->size();
}

BacklogCounts Backlog::counts() const {
  const std::lock_guard lock(mutex_);
  return counts_;
}

void Backlog::add_capacity(std::int64_t readings) {
  const std::lock_guard lock(mutex_);
  capacity_ += readings;
}

void Backlog::wait_for_room(std::size_t limit, const std::atomic<bool>& interrupted) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return counts_.queued < limit || interrupted; });
}

Index Backlog::push(std::string reading, std::string detail, bool live) {
  const std::lock_guard lock(mutex_);
  if (live && counts_.queued >= capacity_ && !queue_.empty()) {
    queue_.pop_front();
    --counts_.queued;
    ++counts_.dropped;
  }
  const std::uint64_t sequence = ++counts_.published;
  const Index index = counts_.recovered + sequence;
  queue_.push_back({{index, {run_id_, sequence, std::move(reading)}}, live});
  ++counts_.queued;
  if (!detail.empty()) details_.emplace(index, std::move(detail));
  if (details_.size() > kMaxDetails) details_.erase(details_.begin());
  return index;
}

bool Backlog::wait_until_settled(Index index, std::chrono::nanoseconds limit,
                                 const std::atomic<bool>& interrupted) {
  std::unique_lock lock(mutex_);
  index = std::max(index, counts_.recovered);
  const auto settled = [&] { return settled_ >= index || counts_.queued + counts_.spooled == 0; };
  changed_.wait_for(lock, limit, [&] { return settled() || interrupted; });
  if (spool_) {
    changed_.wait_for(lock, kSpoolPatience,
                      [&] { return settled() || interrupted || offered_to_spool_ >= index; });
  }
  return settled();
}

void Backlog::notify() {
  const std::lock_guard lock(mutex_);
  changed_.notify_all();
}

/// Books `written` readings from the queue, and whatever else the spool lacks as dropped.
void Backlog::count_spooled(std::uint64_t written) {
  const std::lock_guard lock(mutex_);
  counts_.queued -= written;
  counts_.dropped += counts_.spooled + written - spool_->size();
  counts_.spooled = spool_->size();
}

void Backlog::write_spool() {
  if (!spool_) return;
  std::unique_lock lock(mutex_);
  const Index newest = counts_.recovered + counts_.published;
  std::exception_ptr failure;
  while (!failure && !queue_.empty() && queue_.front().entry.index <= newest &&
         (queue_.front().live || !spool_->full())) {
    Queued next = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    try {
      while (spool_->full()) spool_->drop_oldest();
      spool_->append(next.entry);
    } catch (const std::system_error&) {
      failure = std::current_exception();
    }
    count_spooled(failure ? 0 : 1);
    lock.lock();
    if (failure) queue_.push_front(std::move(next));
  }
  // The push that came while the only queued reading was out found nothing to drop.
  if (failure && counts_.queued > capacity_ && queue_.size() > 1 && queue_.back().live) {
    queue_.pop_front();
    --counts_.queued;
    ++counts_.dropped;
  }
  offered_to_spool_ = newest;
  changed_.notify_all();
  if (failure) std::rethrow_exception(failure);
}

void Backlog::sync_spool() {
  if (spool_) spool_->sync();
}

std::vector<Entry> Backlog::read_after(Index index, std::size_t limit) {
  std::vector<Entry> entries;
  if (spool_) {
    entries = spool_->read_after(index, limit);
    count_spooled(0);
  }
  const std::lock_guard lock(mutex_);
  if (entries.empty()) {
    auto next = std::ranges::upper_bound(queue_, index, {},
                                         [](const Queued& queued) { return queued.entry.index; });
    for (; next != queue_.end() && entries.size() < limit; ++next) entries.push_back(next->entry);
  }
  // Two serialised messages, one after the other, parse as their union.
  for (Entry& entry : entries) {
    const auto detail = details_.find(entry.index);
    if (detail != details_.end()) entry.record.reading += detail->second;
  }
  return entries;
}

void Backlog::settle(Index index, std::uint64_t refused) {
  if (spool_) spool_->release(index);
  const std::lock_guard lock(mutex_);
  // Readings that were dropped while on their way stay counted as dropped.
  std::uint64_t count = 0;
  if (spool_) count = std::exchange(counts_.spooled, spool_->size()) - spool_->size();
  for (; !queue_.empty() && queue_.front().entry.index <= index; queue_.pop_front()) {
    --counts_.queued;
    ++count;
  }
  details_.erase(details_.begin(), details_.upper_bound(index));
  refused = std::min(refused, count);
  counts_.refused += refused;
  counts_.acknowledged += count - refused;
  settled_ = std::max(settled_, index);
  changed_.notify_all();
}

}  // namespace suavity::gst
