#include "daemon/cluster/membership.h"

#include <fmt/format.h>

#include <sstream>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

constexpr std::string_view kFormat = "suavity-log-1";

}  // namespace

Origin Origin::founded_on(const Progress& store) {
  const Identity& identity = store.identity;
  // Cursors stay valid only if no other store can have gone further with this log.
  const bool sole = identity.stream_id.empty() && !identity.restored;
  return {random_hex(8), sole ? identity.log_id : random_hex(8), identity.log_id, store.sequence,
          store.stamp};
}

std::string Origin::encode() const {
  return fmt::format("{} {} {} {} {}{}", kFormat, stream_id, log_id, parent_log_id, base,
                     stamp ? fmt::format(" {}", *stamp) : "");
}

std::optional<Origin> Origin::decode(std::string_view description) {
  std::istringstream words{std::string(description)};
  std::string format;
  Origin origin;
  words >> format >> origin.stream_id >> origin.log_id >> origin.parent_log_id >> origin.base;
  const bool valid = words && format == kFormat && origin.base >= 0 && origin.base < 1LL << 48;
  if (std::int64_t stamp = 0; words >> stamp) origin.stamp = stamp;
  return valid ? std::optional(origin) : std::nullopt;
}

std::string state_name(const Progress& store) {
  return fmt::format("{}-{}", store.identity.stream_id, store.sequence);
}

Fit fit_of(const Progress& store, const Origin& origin, std::int64_t first, std::int64_t last) {
  const bool member = store.identity.stream_id == origin.stream_id;
  const bool parent = store.identity.log_id == origin.parent_log_id &&
                      store.sequence == origin.base &&
                      store.stamp == origin.stamp.value_or(store.stamp);
  if (!member && !parent && store.sequence != 0) {
    if (store.identity.stream_id.empty()) return Fit::kForeign;
    return store.sequence < origin.base ? Fit::kTooOld : Fit::kAhead;
  }
  const std::int64_t applied = store.sequence - origin.base;
  if (applied < 0 || applied + 1 < first) return Fit::kTooOld;
  return applied > last ? Fit::kAhead : Fit::kFollows;
}

}  // namespace suavity::daemon
