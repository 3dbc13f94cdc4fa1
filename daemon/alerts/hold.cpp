#include "daemon/alerts/hold.h"

#include <algorithm>

#include "daemon/support/clock.h"

namespace suavity::daemon {
namespace {

/// The window moves by this part of the hold, so a hold of a month takes no more memory.
constexpr std::int64_t kSlots = 60;
/// So that 18 s of 30 s are a share of 0.6, however that is rounded.
constexpr double kShareTolerance = 1e-9;

}  // namespace

bool Hold::add(bool contrary, std::int64_t start_ns, std::int64_t covered_ns, std::int64_t hold_ns,
               double share) {
  if (heard_ns_ < 0) {
    if (!contrary) return false;
    heard_ns_ = 0;
    since_ns_ = start_ns;
  }
  covered_ns = std::min(covered_ns, 2 * hold_ns);
  heard_ns_ = std::min(heard_ns_ + covered_ns, hold_ns);
  if (share >= 1) {
    if (!contrary) *this = {};
    return contrary && heard_ns_ == hold_ns;
  }

  slots_.resize(kSlots);
  const std::int64_t slot_ns = ceil_divide(hold_ns, kSlots);
  for (std::int64_t done_ns = 0; done_ns < covered_ns;) {
    if (room_ns_ == 0) {
      newest_ = (newest_ + 1) % slots_.size();
      contrary_ns_ -= slots_[newest_].contrary_ns;
      slots_[newest_] = {};
      room_ns_ = slot_ns;
    }
    const std::int64_t part_ns = std::min(room_ns_, covered_ns - done_ns);
    if (Slot& slot = slots_[newest_]; contrary) {
      if (slot.contrary_ns == 0) slot.since_ns = start_ns + done_ns;
      slot.contrary_ns += part_ns;
      contrary_ns_ += part_ns;
    }
    room_ns_ -= part_ns;
    done_ns += part_ns;
  }
  if (!contrary && contrary_ns_ == 0) *this = {};
  const auto window_ns = static_cast<double>(kSlots * slot_ns - room_ns_);
  return contrary && heard_ns_ == hold_ns &&
         static_cast<double>(contrary_ns_) >= (share - kShareTolerance) * window_ns;
}

std::int64_t Hold::since_ns() const {
  for (std::size_t step = 1; step <= slots_.size(); ++step) {
    const Slot& slot = slots_[(newest_ + step) % slots_.size()];
    if (slot.contrary_ns > 0) return slot.since_ns;
  }
  return since_ns_;
}

}  // namespace suavity::daemon
