#include "suavity/signal/fft.h"

#include <fftw3.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <new>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

float* allocate() {
  float* memory = fftwf_alloc_real(kLargestFft + 2);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

using Plans = std::array<fftwf_plan, std::bit_width(kLargestFft) + 1>;

/// Made on first use and kept for the life of the process. Planning only inspects the arrays'
/// alignment: measured plans would differ from run to run, and so would their last bits.
const Plans& plans(float* input, float* output) {
  static const Plans made = [&] {
    // Other plugins in the process share FFTW's planner, so a lock of our own would not do.
    fftwf_make_planner_thread_safe();
    Plans all{};
    for (std::size_t size = kSmallestFft; size <= kLargestFft; size *= 2) {
      all[std::bit_width(size)] = fftwf_plan_dft_r2c_1d(static_cast<int>(size), input,
                                                        reinterpret_cast<fftwf_complex*>(output),
                                                        FFTW_ESTIMATE | FFTW_DESTROY_INPUT);
    }
    return all;
  }();
  return made;
}

}  // namespace

void Fft::Free::operator()(float* memory) const { fftwf_free(memory); }

Fft::Fft() : input_(allocate()), output_(allocate()) { plans(input_.get(), output_.get()); }

void Fft::power_spectrum(std::span<const float> window, std::size_t size, std::span<float> out) {
  const float offset = kernels::dot(window, input()) / kernels::moments(window, 0, 2).sum;
  kernels::apply_window(window, input(), offset, input());
  std::fill(input() + window.size(), input() + size, 0.0F);
  fftwf_execute_dft_r2c(plans(input(), output_.get())[std::bit_width(size)], input(),
                        reinterpret_cast<fftwf_complex*>(output_.get()));
  kernels::squared_magnitudes(output_.get(), out);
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
