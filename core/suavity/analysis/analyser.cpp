#include "suavity/analysis/analyser.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>

#include "suavity/analysis/stages.h"
#include "suavity/quality/meter.h"
#include "suavity/signal/decode.h"
#include "suavity/signal/intake.h"
#include "suavity/support/require.h"

namespace suavity {
namespace {

constexpr std::uint64_t kNanosecondsASecond = 1'000'000'000;
/// A longer hole is not bridged.
constexpr double kLongestHoleSeconds = 0.5;

/// value * numerator / denominator, rounded down, without overflow in a century of sound.
std::uint64_t scaled(std::uint64_t value, std::uint64_t numerator, std::uint64_t denominator) {
  return value / denominator * numerator + value % denominator * numerator / denominator;
}

}  // namespace

/// Counts the source's samples into intervals, and hands them on in blocks.
class Analyser::Stream {
 public:
  Stream(const Settings& settings, int sample_rate_hz, ReadingHandler on_reading)
      : rate_hz_(sample_rate_hz),
        interval_ns_(settings.interval.count()),
        calibration_db_spl_(settings.calibration_db_spl),
        bandwidth_hz_(bandwidth_hz_at(sample_rate_hz)),
        on_reading_(std::move(on_reading)),
        intake_(sample_rate_hz),
        stages_(settings, sample_rate_hz),
        interval_end_(scaled(interval_ns_, rate_hz_, kNanosecondsASecond)) {
    if (settings.measure_sound_quality && calibration_db_spl_) {
      quality_ = std::make_unique<QualityMeter>(sample_rate_hz, *calibration_db_spl_);
    }
  }

  void push(const std::byte* frames, std::size_t count, const FrameLayout& layout) {
    if (count > 0) hole_ = 0;
    take(count, [&](std::span<float> room) {
      decode(frames, layout, room);
      frames += room.size() * frame_bytes(layout);
    });
  }

  void skip(std::uint64_t count) {
    const auto longest = static_cast<std::uint64_t>(kLongestHoleSeconds * rate_hz_);
    const std::uint64_t bridged = std::min(count, longest - std::min(longest, hole_));
    hole_ += count;
    take(bridged, [](std::span<float> room) {
      std::ranges::fill(room, std::numeric_limits<float>::quiet_NaN());
    });
    if (bridged == count) return;

    end_block();
    intake_.restart();
    stages_.restart();
    for (count -= bridged; count > 0;) {
      const std::uint64_t part = std::min(count, left_in_interval());
      interval_.lost += part;
      position_ += part;
      count -= part;
    }
  }

  void finish() {
    if (std::exchange(finished_, true)) return;
    end_block();
    stages_.finish(intake_.drain());
    if (position_ > interval_start_) end_interval();
  }

  Reading summary() const {
    Tally tally = earlier_;
    tally += interval_;
    Reading reading = measure(tally, 0);
    if (tally.received > 0) stages_.describe_whole(reading);
    if (quality_) reading.sound_quality = quality_->whole();
    return reading;
  }

 private:
  template <typename Fill>
  void take(std::uint64_t count, const Fill& fill) {
    if (finished_) throw std::logic_error("the analyser has finished; make a new one");
    while (count > 0) {
      const std::uint64_t left = left_in_interval();
      const std::span<float> room = intake_.room();
      const std::uint64_t part = std::min({count, left, std::uint64_t{room.size()}});
      fill(room.first(part));
      if (quality_) quality_->push(room.first(part));
      intake_.wrote(part);
      position_ += part;
      count -= part;
      if (part == room.size() || part == left) end_block();
    }
  }

  /// Call only when another sample is at hand: that is what ends a full interval. If the stream
  /// ends there instead, the reading includes the cycles that finish() completes.
  std::uint64_t left_in_interval() {
    if (position_ == interval_end_) end_interval();
    return interval_end_ - position_;
  }

  void end_block() {
    const Intake::Block block = intake_.take();
    interval_ += block.tally;
    stages_.hear(block);
  }

  void end_interval() {
    Reading reading = measure(interval_, interval_start_);
    if (interval_.received > 0 && on_reading_) stages_.describe_interval(reading);
    if (quality_ && on_reading_) reading.sound_quality = quality_->take_interval();
    earlier_ += std::exchange(interval_, {});
    interval_start_ = position_;
    interval_end_ = scaled((++intervals_ + 1) * interval_ns_, rate_hz_, kNanosecondsASecond);
    if (on_reading_) on_reading_(reading);
  }

  std::chrono::nanoseconds time_at(std::uint64_t position) const {
    return std::chrono::nanoseconds(scaled(position, kNanosecondsASecond, rate_hz_));
  }

  Reading measure(const Tally& tally, std::uint64_t start) const {
    Reading reading;
    reading.stream_time = time_at(position_);
    reading.duration = reading.stream_time - time_at(start);
    if (tally.received == 0) return reading;
    reading.level_dbfs = std::max(10 * std::log10(tally.power() + 1e-30), kLevelFloorDbfs);
    if (calibration_db_spl_) reading.level_db_spl = *reading.level_dbfs + *calibration_db_spl_;
    reading.clipped_share =
        static_cast<double>(tally.clipped) / static_cast<double>(tally.received);
    reading.received_share = tally.received_share();
    reading.bandwidth_hz = bandwidth_hz_;
    return reading;
  }

  std::uint32_t rate_hz_;
  std::uint64_t interval_ns_;
  std::optional<double> calibration_db_spl_;
  double bandwidth_hz_;
  ReadingHandler on_reading_;
  Intake intake_;
  Stages stages_;
  std::unique_ptr<QualityMeter> quality_;

  /// In the source's samples.
  std::uint64_t position_ = 0;
  std::uint64_t interval_start_ = 0;
  std::uint64_t interval_end_;
  std::uint64_t hole_ = 0;
  std::uint64_t intervals_ = 0;
  Tally interval_;
  Tally earlier_;
  bool finished_ = false;
};

Analyser::Analyser(const Settings& settings, int sample_rate_hz, ReadingHandler on_reading) {
  validate(settings);
  require_range("the sample rate", sample_rate_hz, kMinSampleRateHz, kMaxSampleRateHz, "Hz");
  stream_ = std::make_unique<Stream>(settings, sample_rate_hz, std::move(on_reading));
}

Analyser::Analyser(Analyser&&) noexcept = default;
Analyser& Analyser::operator=(Analyser&&) noexcept = default;
Analyser::~Analyser() = default;

void Analyser::push(std::span<const float> samples) { push(std::as_bytes(samples), FrameLayout{}); }

void Analyser::push(std::span<const std::byte> frames, const FrameLayout& layout) {
  require_range("the number of channels", layout.channels, 1, kMaxChannels);
  require_range("channel", layout.channel, 0, layout.channels - 1);
  const std::size_t size = frame_bytes(layout);
  if (frames.size() % size != 0) {
    throw std::invalid_argument(std::to_string(frames.size()) + " bytes are not whole frames of " +
                                std::to_string(size));
  }
  stream_->push(frames.data(), frames.size() / size, layout);
}

void Analyser::skip(std::uint64_t samples) { stream_->skip(samples); }

void Analyser::finish() { stream_->finish(); }

Reading Analyser::summary() const { return stream_->summary(); }

}  // namespace suavity
