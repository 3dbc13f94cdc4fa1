#include "daemon/email/pace.h"

#include <algorithm>
#include <set>

namespace suavity::daemon {

bool Pace::Bucket::has_token(SteadyClock::time_point now, SteadyClock::duration interval,
                             int burst) const {
  return full <= now + (burst - 1) * interval;
}

void Pace::Bucket::take(SteadyClock::time_point now, SteadyClock::duration interval, int burst) {
  full = std::min(std::max(full, now) + interval, now + burst * interval);
}

bool Pace::admit(Events events, SteadyClock::time_point now) {
  if (!plant_.has_token(now, interval_ / kPlantRate, kPlantBurst)) return false;
  const auto has_token = [&](const v1::AlertEvent& event) {
    return machines_[event.alert().source_id()].has_token(now, interval_, kMachineBurst);
  };
  if (events.size() < kMaxEvents && std::ranges::none_of(events, has_token)) return false;

  plant_.take(now, interval_ / kPlantRate, kPlantBurst);
  std::erase_if(machines_, [&](const auto& machine) { return machine.second.full <= now; });
  std::set<std::string> ids;
  for (const v1::AlertEvent& event : events) ids.insert(event.alert().source_id());
  for (const std::string& id : ids) machines_[id].take(now, interval_, kMachineBurst);
  return true;
}

}  // namespace suavity::daemon
