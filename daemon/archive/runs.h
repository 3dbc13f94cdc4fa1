#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <unordered_map>

#include "daemon/log/module.h"

namespace suavity::daemon {

/// Which sequences of each publisher's run have been stored. They are kept as ranges and not as a
/// high-water mark, so that no order of arrival can lose a reading.
///
/// To update the table `runs` at each commit would cost a page for each publisher. So a row of
/// `readings` names its own run and sequence, and the table catches up now and then.
class Runs {
 public:
  /// Finds what the table lacks again, in the rows of `readings`.
  void load(Database& db);

  [[nodiscard]] bool contains(Database& db, std::string_view run_id, std::int64_t sequence) const;
  /// Of one that it does not contain. Returns the `run` for the reading's row.
  std::int64_t add(Database& db, std::string_view run_id, std::int64_t sequence);

  /// Brings the table up to date. No reading after saved_position() may be deleted before that.
  void save(Transaction& transaction);
  [[nodiscard]] std::int64_t saved_position() const { return saved_position_; }

 private:
  struct Unsaved {
    /// In `unsaved_runs`.
    std::int64_t key = 0;
    /// The table has no later sequence.
    std::int64_t last_saved = 0;
    /// From each range's first sequence to its last.
    std::map<std::int64_t, std::int64_t> ranges{};

    void insert(std::int64_t sequence);
  };

  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  Unsaved& open(Database& db, std::string_view run_id, std::int64_t key);

  std::unordered_map<std::string, Unsaved, Hash, std::equal_to<>> unsaved_;
  std::int64_t saved_position_ = 0;
};

/// Forgets the ranges that last grew before `before_arrival`, and all but each run's last
/// `max_ranges`. A reading of those would be stored again, never lost. Returns how many went.
std::int64_t forget_runs(Database& db, std::int64_t before_arrival, std::int64_t max_ranges);

}  // namespace suavity::daemon
