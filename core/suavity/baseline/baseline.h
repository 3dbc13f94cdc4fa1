#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "suavity/signature/signature.h"
#include "suavity/support/bounded_vector.h"

namespace suavity {

inline constexpr std::size_t kMaxModes = 8;

/// The drift above which a machine is taken to have changed, unless the user says otherwise.
inline constexpr double kDriftThreshold = 2;

/// One way of running, such as loaded or idle.
struct Mode {
  std::uint32_t signature_count = 0;
  Signature mean;
  /// The standard deviation to expect of each value. It has an envelope when the mean has one.
  Signature spread;
  bool operator==(const Mode&) const = default;
};

/// What a machine sounds like when it is well.
struct Baseline {
  /// The commonest first.
  std::vector<Mode> modes;
  bool operator==(const Baseline&) const = default;
};

/// One value of a signature, set against the baseline.
struct DriftChange {
  enum class Place { kBand, kCyclePart };

  Place place = Place::kBand;
  /// A position in the signature's bands or envelope.
  std::size_t index = 0;
  /// Above 0 is louder than the baseline.
  double change_db = 0;
  /// The size of the change in spreads.
  double drift = 0;
};

struct Drift {
  /// The root mean square of the changes in spreads, over the bands or over the envelope,
  /// whichever is more. Up to about 1 for sound like that which was learned.
  double value = 0;
  /// The nearest mode.
  std::size_t mode = 0;
  /// The furthest first, and none that is within two spreads.
  BoundedVector<DriftChange, 3> changes;
};

/// Finds the modes among the signatures of a healthy machine. One signature is enough, though the
/// spread is then assumed and not measured. Brief odd sounds among many signatures are left out.
/// Throws std::invalid_argument when there are none, or a value is beyond 100 dB either way.
Baseline learn_baseline(std::span<const Signature> signatures);

/// Throws std::invalid_argument naming the mode and the value that cannot be used.
void validate(const Baseline& baseline);

/// Whether the machine showed a cycle in any mode.
bool has_cycle(const Baseline& baseline);

/// The distance from the nearest mode of a valid baseline. Envelopes count when both have one.
/// Allocates nothing.
Drift measure_drift(const Baseline& baseline, const Signature& signature);

/// The mode as measure_drift() lays it over the signature: bands shifted and envelope turned.
Mode fit_mode(const Mode& mode, const Signature& signature);

/// The name that a band goes by: 50, 63, 80 ... 6300.
double nominal_band_hz(std::size_t band);

}  // namespace suavity
