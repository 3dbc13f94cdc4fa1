#include "daemon/outputs/latest.h"

#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"
#include "proto/verdict.h"

namespace suavity::daemon {

Latest latest_of(const SourceView& source, std::chrono::milliseconds stale_after) {
  Latest latest{.reading = parse_stored<v1::Reading>(source.latest->body)};
  v1::Reading& reading = latest.reading;
  if (!proto::may_be_running(reading)) {
    reading.clear_suavity();
    reading.clear_spread();
    reading.clear_uncertainty();
    reading.clear_cycle();
    reading.clear_tonal_centre_hz();
  }
  // A clock that was set back must not keep a dead source fresh.
  const auto age = std::chrono::abs(std::chrono::nanoseconds(now_ns() - source.latest->receive_ns));
  latest.age = std::chrono::floor<std::chrono::seconds>(age);
  latest.stale = age > stale_after && age.count() / 3 > to_ns(reading.duration());
  return latest;
}

}  // namespace suavity::daemon
