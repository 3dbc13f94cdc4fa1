#include "suavity/trial/brick_wall.h"

#include <fftw3.h>

#include <bit>
#include <cstddef>
#include <memory>

namespace suavity {

void brick_wall(std::vector<float>& sound, BandEdges band, int sample_rate_hz) {
  using Plan = std::unique_ptr<fftwf_plan_s, decltype(&fftwf_destroy_plan)>;
  const std::size_t length = sound.size();
  const std::size_t size = std::bit_ceil(length);
  sound.resize(size + 2);
  auto* bins = reinterpret_cast<fftwf_complex*>(sound.data());

  fftwf_make_planner_thread_safe();
  const int points = static_cast<int>(size);
  const Plan forward(fftwf_plan_dft_r2c_1d(points, sound.data(), bins, FFTW_ESTIMATE),
                     fftwf_destroy_plan);
  const Plan backward(fftwf_plan_dft_c2r_1d(points, bins, sound.data(), FFTW_ESTIMATE),
                      fftwf_destroy_plan);
  fftwf_execute(forward.get());
  for (std::size_t bin = 0; bin <= size / 2; ++bin) {
    const double hz = static_cast<double>(bin) * sample_rate_hz / points;
    const float gain =
        band.low_hz < hz && hz < band.high_hz ? 0 : 1.0F / static_cast<float>(points);
    bins[bin][0] *= gain;
    bins[bin][1] *= gain;
  }
  fftwf_execute(backward.get());
  sound.resize(length);
}

}  // namespace suavity
