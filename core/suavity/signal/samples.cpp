#include "suavity/signal/samples.h"

namespace suavity {

std::size_t sample_bytes(SampleType type) {
  switch (type) {
    case SampleType::kS16:
      return 2;
    case SampleType::kS24:
      return 3;
    case SampleType::kF64:
      return 8;
    case SampleType::kS24In32:
    case SampleType::kS32:
    case SampleType::kF32:
      break;
  }
  return 4;
}

std::size_t frame_bytes(const FrameLayout& layout) {
  return sample_bytes(layout.type) * static_cast<std::size_t>(layout.channels);
}

}  // namespace suavity
