#include "suavity/analysis/transcribe.h"

#include <algorithm>
#include <chrono>
#include <cmath>

#include "suavity/analysis/cycle_picker.h"
#include "suavity/signal/intake.h"
#include "suavity/signal/recent_sound.h"
#include "suavity/signal/samples.h"
#include "suavity/support/require.h"

namespace suavity {

Cycle transcribe(std::span<const float> samples, int sample_rate_hz, const Settings& settings) {
  using Seconds = std::chrono::duration<double>;
  validate(settings);
  require_range("the sample rate", sample_rate_hz, kMinSampleRateHz, kMaxSampleRateHz, "Hz");
  const double seconds = static_cast<double>(samples.size()) / sample_rate_hz;
  require_range("the cycle's length", seconds, Seconds(kShortestPeriod).count(),
                Seconds(kLongestPeriod).count(), "s");

  // The cycle is played over and over, until the filters have settled and it has come twice more.
  const double period = samples_in(seconds);
  const double start = period * std::ceil(samples_in(0.2) / period);
  Intake intake(sample_rate_hz);
  RecentSound sound(std::max(period, samples_in(0.1)), bandwidth_hz_at(sample_rate_hz));
  for (std::size_t next = 0; sound.now() < start + 2.1 * period;) {
    for (float& sample : intake.room()) sample = samples[next++ % samples.size()];
    intake.wrote(intake.room().size());
    const std::span<const float> blocks = intake.take().sound;
    for (std::size_t at = 0; at < blocks.size(); at += kBlock)
      sound.append(blocks.subspan(at, kBlock));
  }

  const CycleSpan span{start, period};
  CyclePicker picker(settings, sound);
  picker.start({&span, 1});
  const bool fixed = settings.tonal_centre.rule == TonalCentre::Rule::kFixed;
  return picker.pick(span, fixed ? std::optional(settings.tonal_centre.fixed_hz) : std::nullopt)
      .cycle;
}

}  // namespace suavity
