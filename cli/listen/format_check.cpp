#include "cli/listen/format_check.h"

#include <fmt/core.h>

#include <cmath>
#include <utility>

namespace suavity::cli {
namespace {

constexpr int kPacketsNeeded = 8;
/// The rate is measured over spans that are long beside a network's jitter.
constexpr std::chrono::seconds kSpan{2};
constexpr int kSpansNeeded = 2;
constexpr double kRateTolerance = 0.01;

/// 0 for any other, as when the sender started again or was held up.
int common_rate_near(double measured_hz, int stated_hz) {
  for (const int rate_hz : {stated_hz, 8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200,
                            96000, 176400, 192000}) {
    if (std::abs(measured_hz / rate_hz - 1) < kRateTolerance) return rate_hz;
  }
  return 0;
}

}  // namespace

void FormatCheck::Evidence::add(int value, int needed) {
  if (std::exchange(latest, value) != value) repeats = 0;
  if (repeats < needed) ++repeats;
  if (value == stated || (value != 0 && repeats == needed)) shown = value;
}

void FormatCheck::observe(const Packet& packet) {
  if (frame_bytes_.stated != 0) check_frames(packet);
  check_rate(packet);
}

void FormatCheck::check_frames(const Packet& packet) {
  const std::optional<Packet> previous = std::exchange(previous_, packet);
  if (!previous || static_cast<std::uint16_t>(packet.sequence - previous->sequence) != 1) return;
  const std::uint32_t frames = packet.timestamp - previous->timestamp;
  const bool whole = frames != 0 && previous->payload_bytes % frames == 0;
  frame_bytes_.add(whole ? static_cast<int>(previous->payload_bytes / frames) : 0, kPacketsNeeded);
}

void FormatCheck::check_rate(const Packet& packet) {
  if (!span_start_) span_start_ = packet;
  const std::chrono::duration<double> span = packet.arrival - span_start_->arrival;
  if (span < kSpan) return;
  const std::uint32_t frames = packet.timestamp - span_start_->timestamp;
  rate_hz_.add(common_rate_near(frames / span.count(), rate_hz_.stated), kSpansNeeded);
  span_start_ = packet;
}

std::string FormatCheck::mismatch() const {
  if (const int shown = frame_bytes_.shown; shown != frame_bytes_.stated) {
    return fmt::format(
        "it sends {} bytes for a sample of all channels, and the format says {}; correct the "
        "format's encoding or channels",
        shown, frame_bytes_.stated);
  }
  if (const int shown = rate_hz_.shown; shown != rate_hz_.stated) {
    return fmt::format("it sends at {} Hz, and the format says {} Hz; correct the format's rate",
                       shown, rate_hz_.stated);
  }
  return {};
}

}  // namespace suavity::cli
