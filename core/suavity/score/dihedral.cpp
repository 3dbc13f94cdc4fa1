#include "suavity/score/dihedral.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <stdexcept>

namespace suavity {
namespace {

int wrapped(int step, int steps) { return (step % steps + steps) % steps; }

/// Whether all but `spare` of the corners land in `target`.
bool lands_in(Transformation transformation, std::span<const std::uint8_t> corners,
              const StepSet& target, int steps, int spare) {
  for (const int corner : corners) {
    int image = transformation.rotation + (transformation.reflected ? steps - corner : corner);
    if (image >= steps) image -= steps;
    if (!target[image] && --spare < 0) return false;
  }
  return true;
}

}  // namespace

std::vector<int> steps_of(const StepSet& set) {
  std::vector<int> steps;
  for (int step = 0; step < kMaxScaleSteps; ++step) {
    if (set[step]) steps.push_back(step);
  }
  return steps;
}

StepSet steps_above(std::span<const double> notes_hz, double bass_hz, const Scale& scale) {
  StepSet set;
  for (const double note_hz : notes_hz) set[scale.note(note_hz, bass_hz).step] = true;
  return set;
}

StepSet compact_form(std::span<const double> notes_hz, const Scale& scale) {
  if (notes_hz.empty()) throw std::invalid_argument("a chord needs at least one note");
  return steps_above(notes_hz, std::ranges::min(notes_hz), scale);
}

StepSet apply(Transformation transformation, const StepSet& set, int steps) {
  StepSet image;
  int to = wrapped(transformation.rotation, steps);
  const int stride = transformation.reflected ? steps - 1 : 1;
  for (int step = 0; step < steps; ++step) {
    if (set[step]) image[to] = true;
    to += to + stride < steps ? stride : stride - steps;
  }
  return image;
}

Transformation inverse(Transformation transformation, int steps) {
  if (transformation.reflected) return transformation;
  return {wrapped(-transformation.rotation, steps), false};
}

Transformation compose(Transformation outer, Transformation inner, int steps) {
  return {wrapped(outer.rotation + (outer.reflected ? -inner.rotation : inner.rotation), steps),
          outer.reflected != inner.reflected};
}

double mark(Transformation transformation) {
  if (transformation.reflected) return transformation.rotation == 0 ? 0.8 : 0.7;
  return transformation.rotation == 0 ? 1.0 : 0.9;
}

std::string to_string(Transformation transformation) {
  if (transformation == Transformation{0, true}) return "S0";
  std::string name = "R";
  name += std::to_string(transformation.rotation);
  if (transformation.reflected) name += "∘S0";
  return name;
}

Decomposition decompose(const StepSet& from, const StepSet& to, int steps) {
  std::array<std::uint8_t, kMaxScaleSteps> corners{};
  std::size_t count = 0;
  int spare = 0;
  for (int step = 0; step < steps; ++step) {
    if (from[step]) corners[count++] = static_cast<std::uint8_t>(step);
    spare += static_cast<int>(from[step]) - static_cast<int>(to[step]);
  }
  for (const bool reflected : {false, true}) {
    for (int rotation = 0; rotation < steps; ++rotation) {
      const Transformation transformation{rotation, reflected};
      if (lands_in(transformation, {corners.data(), count}, to, steps, std::max(spare, 0))) {
        const StepSet image = apply(transformation, from, steps);
        return {transformation, to & ~image, image & ~to};
      }
    }
  }
  return {std::nullopt, to, {}};
}

}  // namespace suavity
