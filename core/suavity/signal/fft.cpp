#include "suavity/signal/fft.h"

#include <fftw3.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numbers>

#include "suavity/signal/aligned.h"
#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

/// A real transform is done as a complex one of half the size, for which FFTW's estimated plans
/// are more than twice as fast.
struct Plan {
  fftwf_plan pairs = nullptr;
  AlignedVector<float> cosines;
  AlignedVector<float> sines;
};
using Plans = std::array<Plan, std::bit_width(kLargestFft) + 1>;

fftwf_complex* as_pairs(float* values) { return reinterpret_cast<fftwf_complex*>(values); }

/// Made on first use and kept for the life of the process. Planning only inspects the arrays'
/// alignment: measured plans would differ from run to run, and so would their last bits.
const Plans& plans(float* input, float* output) {
  static const Plans* const made = [&] {
    // Other plugins in the process share FFTW's planner, so a lock of our own would not do.
    fftwf_make_planner_thread_safe();
    auto* all = new Plans;
    for (std::size_t size = kSmallestFft; size <= kLargestFft; size *= 2) {
      Plan& plan = (*all)[std::bit_width(size)];
      plan.pairs = fftwf_plan_dft_1d(static_cast<int>(size / 2), as_pairs(input), as_pairs(output),
                                     FFTW_FORWARD, FFTW_ESTIMATE | FFTW_DESTROY_INPUT);
      for (std::size_t bin = 0; bin <= size / 2; ++bin) {
        const double angle = 2 * std::numbers::pi * static_cast<double>(bin) / size;
        plan.cosines.push_back(static_cast<float>(std::cos(angle)));
        plan.sines.push_back(static_cast<float>(std::sin(angle)));
      }
    }
    return all;
  }();
  return *made;
}

}  // namespace

Fft::Fft() : input_(kLargestFft + 2), output_(kLargestFft + 2) {
  plans(input_.data(), output_.data());
}

void Fft::power_spectrum(const float* samples, std::span<const float> window, std::size_t size,
                         std::span<float> out) {
  float* input = input_.data();
  float* output = output_.data();
  kernels::apply_window(window, samples, input);
  std::fill(input + window.size(), input + size, 0.0F);
  const Plan& plan = plans(input, output)[std::bit_width(size)];
  fftwf_execute_dft(plan.pairs, as_pairs(input), as_pairs(output));
  std::copy_n(output, 2, output + size);
  kernels::real_powers(output, size / 2, plan.cosines.data(), plan.sines.data(), out);
}

AlignedVector<float> hann_window(std::size_t size) {
  AlignedVector<float> window(size);
  for (std::size_t i = 0; i < size; ++i) {
    const double sine = std::sin(std::numbers::pi * static_cast<double>(i) / size);
    window[i] = static_cast<float>(sine * sine);
  }
  return window;
}

double vertex(double before, double at, double after) {
  const double curvature = 2 * at - before - after;
  return curvature > 0 ? std::clamp((after - before) / (2 * curvature), -0.5, 0.5) : 0;
}

double interpolate_peak(std::span<const float> power, std::size_t bin) {
  const auto place = static_cast<double>(bin);
  if (bin == 0 || bin + 1 >= power.size() || !(power[bin] > 0)) return place;
  const auto fall = [&](std::size_t other) { return std::log(power[other] / power[bin] + 1e-12F); };
  return place + vertex(fall(bin - 1), 0, fall(bin + 1));
}

}  // namespace suavity
