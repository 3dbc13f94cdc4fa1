#include "suavity/signature/signature.h"

#include <cmath>

namespace suavity {

double band_centre_hz(std::size_t band) {
  return 1000 * std::pow(10.0, (static_cast<double>(band) - 13) / 10);
}

}  // namespace suavity
