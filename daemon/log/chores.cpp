#include "daemon/log/chores.h"

#include <fmt/core.h>

namespace suavity::daemon {
namespace {

constexpr std::chrono::seconds kRest{5};
/// For a failure that is no one job's, such as that of the commit.
constexpr const char* kAllChores = "housekeeping";

}  // namespace

Tidied Chores::run(const char* part, const char* task, const std::function<Tidied()>& job) {
  SteadyClock::time_point& resting_until = resting_until_[part];
  if (SteadyClock::now() < resting_until) return Tidied::kNothing;
  try {
    const Tidied tidied = job();
    done_.push_back(part);
    return tidied;
  } catch (const std::exception& error) {
    const auto* store_error = dynamic_cast<const StoreError*>(&error);
    const bool damaged = store_error != nullptr && store_error->damaged();
    health_.report(part, Effect::kDegraded,
                   fmt::format("cannot {}: {}{}", task, error.what(),
                               damaged ? "; check the disk, and restore a backup" : ""));
    resting_until = SteadyClock::now() + kRest;
    blamed_ = true;
    throw;
  }
}

void Chores::begin() {
  done_.clear();
  blamed_ = false;
}

void Chores::succeeded() {
  for (const char* part : done_) health_.clear(part);
  health_.clear(kAllChores);
}

void Chores::failed(const std::string& why) {
  if (blamed_) return;
  health_.report(kAllChores, Effect::kDegraded, "cannot roll up or expire readings: " + why);
}

}  // namespace suavity::daemon
