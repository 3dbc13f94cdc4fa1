#pragma once

#include <cstdint>
#include <map>
#include <string_view>

#include "daemon/log/module.h"

namespace suavity::daemon {

/// Which sequences of a publisher's run have been stored, from `first` to `last`. They are kept as
/// ranges and not as a high-water mark, so that no order of arrival can lose a reading.
class RunRanges {
 public:
  RunRanges(Transaction& transaction, std::string_view run_id, std::int64_t first,
            std::int64_t last);

  [[nodiscard]] bool contains(std::int64_t sequence) const;
  /// Of one that it does not contain.
  void insert(std::int64_t sequence);
  void save();

 private:
  Transaction& transaction_;
  std::string_view run_id_;
  /// From each range's first sequence to its last.
  std::map<std::int64_t, std::int64_t> stored_;
  std::map<std::int64_t, std::int64_t> ranges_;
};

/// Forgets the ranges that last grew before `before_arrival`, and all but each run's last
/// `max_ranges`. A reading of those would be stored again, never lost. Returns how many went.
std::int64_t forget_runs(Database& db, std::int64_t before_arrival, std::int64_t max_ranges);

}  // namespace suavity::daemon
