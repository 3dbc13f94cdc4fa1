#include "daemon/log/commit_pace.h"

#include <algorithm>

namespace suavity::daemon {
namespace {

constexpr int kReadingsWorthACommit = 64;
/// Leaves the disk and the writer time for housekeeping.
constexpr std::chrono::milliseconds kPromptGap{10};
/// With this much, publishers are catching up and must not be held back at all.
constexpr std::size_t kBacklogBytes = 256 << 10;

}  // namespace

void CommitPace::add(const Entry& entry, Time now) {
  if (!since_) since_ = now;
  readings_ += entry.weight;
  bytes_ += entry.bytes();
  prompt_ |=
      entry.weight == 0 || (adaptive_ && (entry.awaited || readings_ >= kReadingsWorthACommit));
}

void CommitPace::clear() { *this = {interval_, adaptive_}; }

CommitPace::Time CommitPace::due(Time last) const {
  if (bytes_ >= kBacklogBytes) return last;
  if (prompt_) return last + std::min(interval_, kPromptGap);
  // What follows a quiet interval has nothing to wait for.
  return (adaptive_ && since_ && *since_ < last + interval_ ? *since_ : last) + interval_;
}

}  // namespace suavity::daemon
