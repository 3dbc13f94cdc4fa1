#pragma once

#include <cstdint>
#include <optional>

#include "daemon/support/clock.h"

// Tells which of a source's readings speak of the present, without trusting its clock. A reading's
// *lag* is the time of its arrival less its own. Live readings have next to none; those of a wrong
// clock have a steady one; a backlog's keeps falling. Readings that do not go on from the last are
// strays, until they prove to be the source itself with its clock set anew.

namespace suavity::daemon {

/// Readings are live if they arrive within this of their own time, and in step if they are no
/// further apart.
inline constexpr std::int64_t kLiveNs = 10 * kSecondNs;

/// Readings of one source that arrived together and are in step.
struct Stretch {
  /// The times of the first and the last, and the length of the first.
  std::int64_t first_ns = 0;
  std::int64_t last_ns = 0;
  std::int64_t interval_ns = 0;
  /// Whether any is other than NO_SIGNAL.
  bool has_signal = true;
};

class Timeline {
 public:
  using Time = SteadyClock::time_point;

  enum class Standing {
    /// Beside the source's own readings, as from an old spool or an imported recording.
    kStray,
    /// The source's own, with newer ones probably to come.
    kBacklog,
    kPresent,
  };

  struct Place {
    Standing standing = Standing::kStray;
    /// What came before never reached the present, and these do not go on from it.
    bool starts_anew = false;
  };

  /// `receive_ns` and `now` are its arrival by the daemon's two clocks.
  Place place(const Stretch& stretch, std::int64_t receive_ns, Time now);

  /// Whether the last readings were of the present, or are the end of their backlog.
  [[nodiscard]] bool caught_up(Time now) const { return now >= caught_up_; }
  /// Whether strays have just begun to come, which may yet prove to be the source.
  [[nodiscard]] bool in_doubt(Time now) const;

 private:
  /// The strays since the source itself was last heard.
  struct Strays {
    Time first;
    Time last;
    int spells = 1;
    std::int64_t lag_ns = 0;
    Time steady_since;
  };

  [[nodiscard]] bool goes_on(const Stretch& stretch, std::int64_t lag_ns, Time now) const;
  bool strays_take_over(std::int64_t lag_ns, Time now);
  void follow_lag(std::int64_t lag_ns, Time now);

  bool known_ = false;
  bool present_ = false;
  /// Of the newest reading.
  std::int64_t time_ns_ = 0;
  Time arrival_{};
  /// The next sound is overdue after this.
  Time due_{};
  std::int64_t lag_ns_ = 0;
  Time steady_since_{};
  Time caught_up_{};
  /// The lag that a wrong clock has been found to have.
  std::optional<std::int64_t> clock_lag_ns_;
  std::optional<Strays> strays_;
};

}  // namespace suavity::daemon
