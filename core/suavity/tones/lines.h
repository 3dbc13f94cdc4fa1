#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "suavity/support/bounded_vector.h"

namespace suavity {

/// A narrow peak in the power spectrum of a Hann-windowed frame.
struct Line {
  /// Between the bins.
  double bin = 0;
  /// In its main lobe.
  float power = 0;
};

using Lines = BoundedVector<Line, 32>;

/// The strongest lines that stand `ratio` times above the geometric mean around them,
/// strongest first.
Lines find_lines(std::span<const float> power, float ratio);

/// The highest peak within `reach` bins of `bin`, if it stands out as much.
std::optional<Line> line_near(std::span<const float> power, double bin, double reach, float ratio);

/// The power between two places in a spectrum, where bin n covers n - 0.5 to n + 0.5.
double power_between(std::span<const float> power, double from_bin, double to_bin);

/// The power from the lowest line that can be found upward. It is never 0.
double power_above_rumble(std::span<const float> power);

}  // namespace suavity
