#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "suavity/baseline/profile.h"
#include "suavity/signature/signature.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

/// The most modes that one learning finds, and the most that a baseline can hold.
inline constexpr std::size_t kMaxModes = 8;
inline constexpr std::size_t kMaxModesInAll = 16;

/// The drift above which a machine is taken to have changed, unless the user says otherwise.
inline constexpr double kDriftThreshold = 2;

/// What the machine is doing. kOn is running at a load that is not known.
enum class Duty { kStopped, kIdle, kLoaded, kOn };

/// "STOPPED", "IDLE", "LOADED" or "ON".
std::string_view to_string(Duty duty);

/// How loud a mode's readings are.
struct ModeLevel {
  float usual_dbfs = 0;
  float spread_db = 0;
  /// Nine readings in ten are louder.
  float least_dbfs = 0;
  bool operator==(const ModeLevel&) const = default;
};

/// One way of running, such as loaded or idle; or of standing still.
struct Mode {
  std::uint32_t signature_count = 0;
  /// Of the bands and the envelope.
  Signature mean;
  /// The standard deviation to expect of each value. It has an envelope when the mean has one.
  Signature spread;
  /// All modes of a baseline have these two, or none does.
  std::optional<ModeLevel> level{};
  std::optional<Duty> duty{};
  /// Nobody gave the duty.
  bool duty_guessed = false;
  /// Absent if it was learned from signatures without their fine part.
  std::optional<Profile> profile{};
  bool operator==(const Mode&) const = default;
};

/// What a machine sounds like when it is well.
struct Baseline {
  /// The commonest first.
  std::vector<Mode> modes;
  bool operator==(const Baseline&) const = default;
};

/// One thing in a signature, set against the baseline.
struct DriftChange {
  enum class Place {
    kBand,
    kCyclePart,
    /// A line that is new, and one of the machine's own that has grown or faded.
    kTone,
    kGrownTone,
    kFadedTone,
    kImpacts,
    /// How much a third-octave band's level varies.
    kSway,
    /// How much a wide band's level varies, and how high it peaks.
    kFlutter,
    kCrest,
    /// All of the sound alike, as when the gain is changed. The other changes are besides it.
    kLevel,
    /// There is nothing but a recorder's own noise.
    kDeadMicrophone,
  };

  Place place = Place::kBand;
  /// For kCyclePart a position in the envelope, and otherwise the third-octave band that is
  /// nearest.
  std::size_t index = 0;
  /// Above 0 is more than the baseline.
  double change_db = 0;
  /// The size of the change in spreads.
  double drift = 0;
  /// A tone's frequency, or the rate of impacts.
  double hz = 0;
};

struct Drift {
  /// About 1 for sound like that which was learned, which seldom reaches 2.
  double value = 0;
  /// The mode that the changes are from: the nearest, or with a high drift the nearest of its duty.
  std::size_t mode = 0;
  /// The most telling first.
  BoundedVector<DriftChange, 3> changes;
};

/// What one reading heard.
struct Example {
  Signature signature;
  double level_dbfs = 0;
  double seconds = 1;
};

/// Readings that follow one another: a recording, or a stretch of a source's history.
struct Passage {
  std::vector<Example> examples;
  /// Guessed if absent.
  std::optional<Duty> duty{};
};

/// Finds the modes of a healthy machine, with their levels and duties, and calibrates drift on
/// parts of the passages that it leaves out in turn. Brief odd sounds among many are not learned.
/// Throws std::invalid_argument when there is no example of the machine running, or a value cannot
/// be one of a signature.
Baseline learn_with_duty(std::span<const Passage> passages);

/// The same from signatures alone, each taken as independent of the others. The result knows no
/// level and no duty. One signature is enough, though the spread is then assumed and not measured.
Baseline learn_baseline(std::span<const Signature> signatures);

/// Throws std::invalid_argument naming the mode and the value that cannot be used.
void validate(const Baseline& baseline);

/// Whether the machine showed a cycle in any mode in which it runs.
bool has_cycle(const Baseline& baseline);

/// Whether the baseline can tell duty.
bool has_duty(const Baseline& baseline);

/// The distance from the nearest running mode of a valid baseline, whatever the gain. It is by the
/// fine signature if both have that, and otherwise by the bands and the envelope. Allocates
/// nothing.
Drift measure_drift(const Baseline& baseline, const Signature& signature);

/// What a reading means for its machine.
struct Verdict {
  /// Absent for a dead microphone, and for a baseline that cannot tell.
  std::optional<Duty> duty;
  /// Absent for a machine that has stopped, and in the seconds in which it starts or stops.
  std::optional<Drift> drift;
};

/// Allocates nothing.
Verdict judge(const Baseline& baseline, const Signature& signature, double level_dbfs);

/// The mode as measure_drift() lays it over the signature: bands shifted and envelope turned.
Mode fit_mode(const Mode& mode, const Signature& signature);

/// The name that a band goes by: 50, 63, 80 ... 6300, and on up to kMaxBands.
double nominal_band_hz(std::size_t band);

}  // namespace suavity
