#include "daemon/outputs/latest.h"

#include <cstdlib>

#include "daemon/alerts/timeline.h"
#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"
#include "proto/verdict.h"

namespace suavity::daemon {

Latest latest_of(const SourceView& source, const Alerts& alerts,
                 std::chrono::milliseconds stale_after) {
  Latest latest{.reading = parse_stored<v1::Reading>(source.latest->body)};
  v1::Reading& reading = latest.reading;
  if (!proto::may_be_running(reading)) {
    reading.clear_suavity();
    reading.clear_spread();
    reading.clear_uncertainty();
    reading.clear_cycle();
    reading.clear_tonal_centre_hz();
  }
  // Only the alerts can tell an old reading from a live one by a clock that is behind.
  const std::int64_t time_ns = to_ns(reading.time());
  const bool late = source.latest->receive_ns - time_ns >= kLiveNs &&
                    std::abs(alerts.present_ns(source.source_id) - time_ns) >= kLiveNs;
  const std::int64_t since_ns = late ? time_ns : source.latest->receive_ns;
  // A clock that was set back must not keep a dead source fresh.
  const auto age = std::chrono::abs(std::chrono::nanoseconds(now_ns() - since_ns));
  latest.age = std::chrono::floor<std::chrono::seconds>(age);
  latest.stale = age > stale_after && age.count() / 3 > to_ns(reading.duration());
  return latest;
}

}  // namespace suavity::daemon
