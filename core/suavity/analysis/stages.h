#pragma once

#include <optional>
#include <vector>

#include "suavity/analysis/cycle_picker.h"
#include "suavity/analysis/damage.h"
#include "suavity/analysis/overview.h"
#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"
#include "suavity/analysis/window.h"
#include "suavity/cycle/cycle_finder.h"
#include "suavity/signal/intake.h"
#include "suavity/signal/recent_sound.h"
#include "suavity/signature/timbre.h"

namespace suavity {

/// Takes blocks of sound through the method's stages, and says what it has heard.
class Stages {
 public:
  Stages(const Settings& settings, int sample_rate_hz);

  void hear(const Intake::Block& block);
  /// Scores what can still be scored, since no more sound will come.
  void finish(std::span<const float> last_block);
  /// Starts afresh, as after a long hole.
  void restart();

  /// These fill in the state and all that follows from the sound, for a reading that has its
  /// level: of the interval since the last call, and of everything.
  void describe_interval(Reading& reading);
  void describe_whole(Reading& reading) const;

 private:
  void forget(double until);
  void start_scoring(std::span<const CycleSpan> cycles);
  void find_cycles(bool ending);
  void rescore_short_lock();
  void score_cycles(const CycleSpan& run);
  std::optional<double> tonal_centre_hz();
  void describe_cycles(const CycleSums& sums, const Vote& centre, const Gearing& gearing,
                       const PickedCycle& example, double example_seconds, Reading& reading) const;
  bool long_enough_to_tell(double sounding) const;

  Settings settings_;
  PeriodRange range_;
  RecentSound sound_;
  CycleFinder finder_;
  CyclePicker picker_;
  TimbreMeter timbre_;
  Damage damage_;
  SlidingWindow window_;
  Vote centre_;
  Overview overview_;

  /// Of the source's samples that have not yet filled a block.
  Tally unheard_;
  const PickedCycle* latest_ = nullptr;
  CycleSpan latest_span_;
  /// The lock's first scored cycles, and how many of them came before the last reading.
  BoundedVector<CycleSpan, 32> first_cycles_;
  std::size_t cycles_reported_ = 0;
  /// The most prominent tone, and when it was last looked for.
  std::optional<double> prominent_hz_;
  double prominent_at_ = 0;
  std::vector<float> mean_spectrum_;

  /// Where the present sound began, where the last block that was not silent ended, and the
  /// length of all such blocks.
  double sound_since_ = 0;
  double sound_until_ = 0;
  double sounding_ = 0;
  bool has_locked_ = false;
  bool finished_ = false;
};

}  // namespace suavity
