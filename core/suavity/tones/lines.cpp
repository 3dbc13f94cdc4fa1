#include "suavity/tones/lines.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

constexpr std::size_t kNeighbourhood = 32;
/// Below this bin a line cannot be told from rumble.
constexpr std::size_t kLowestBin = 4;

float floor_around(std::span<const float> power, std::size_t bin) {
  const std::size_t first =
      std::min(bin - std::min(bin - 1, kNeighbourhood / 2), power.size() - kNeighbourhood);
  std::array<float, kNeighbourhood> logs;
  kernels::log2_above(power.subspan(first, kNeighbourhood), 1e-30F, logs.data());
  return std::exp2(kernels::total(logs) / kNeighbourhood);
}

bool is_peak(std::span<const float> power, std::size_t bin) {
  return power[bin] > power[bin - 1] && power[bin] >= power[bin + 1];
}

Line line_at(std::span<const float> power, std::size_t bin) {
  // For a Hann window, the ratio of the two highest bins gives a steady tone's place exactly.
  const bool above = power[bin + 1] > power[bin - 1];
  const float ratio = std::sqrt(power[above ? bin + 1 : bin - 1] / power[bin]);
  const double offset = std::max(0.0F, (2 * ratio - 1) / (ratio + 1));
  return {static_cast<double>(bin) + (above ? offset : -offset),
          power[bin - 2] + power[bin - 1] + power[bin] + power[bin + 1] + power[bin + 2]};
}

}  // namespace

Lines find_lines(std::span<const float> power, float ratio) {
  Lines lines;
  const std::size_t end = power.size() - 2;
  for (std::size_t first = kLowestBin; first < end; first += kNeighbourhood) {
    const std::size_t last = std::min(first + kNeighbourhood, end);
    // Half the threshold, so that a slope across the stretch hides no line from the exact test.
    const float likely = ratio / 2 * floor_around(power, (first + last) / 2);
    for (std::size_t bin = first; bin < last; ++bin) {
      if (power[bin] <= likely || !is_peak(power, bin)) continue;
      if (power[bin] <= ratio * floor_around(power, bin)) continue;
      const Line line = line_at(power, bin);
      if (!lines.full()) {
        lines.push_back(line);
      } else if (line.power > lines.back().power) {
        lines.back() = line;
      }
      for (std::size_t i = lines.size() - 1; i > 0 && lines[i].power > lines[i - 1].power; --i) {
        std::swap(lines[i], lines[i - 1]);
      }
    }
  }
  return lines;
}

std::optional<Line> line_near(std::span<const float> power, double bin, double reach, float ratio) {
  const auto first =
      static_cast<std::size_t>(std::max<double>(kLowestBin, std::round(bin - reach)));
  const auto last = std::min(static_cast<std::size_t>(std::round(bin + reach)), power.size() - 3);
  std::size_t best = 0;
  for (std::size_t at = first; at <= last; ++at) {
    if (is_peak(power, at) && (best == 0 || power[at] > power[best])) best = at;
  }
  if (best == 0 || power[best] <= ratio * floor_around(power, best)) return std::nullopt;
  return line_at(power, best);
}

double power_above_rumble(std::span<const float> power) {
  return kernels::total(power.subspan(kLowestBin - 2)) + 1e-30;
}

double power_between(std::span<const float> power, double from_bin, double to_bin) {
  const auto size = static_cast<double>(power.size());
  const double from = std::clamp(from_bin + 0.5, 0.0, size - 1e-6);
  const double to = std::clamp(to_bin + 0.5, from, size - 1e-6);
  const auto first = static_cast<std::size_t>(from);
  const auto last = static_cast<std::size_t>(to);
  if (first == last) return power[first] * (to - from);
  return power[first] * (static_cast<double>(first + 1) - from) +
         kernels::total(power.subspan(first + 1, last - first - 1)) +
         power[last] * (to - static_cast<double>(last));
}

}  // namespace suavity
