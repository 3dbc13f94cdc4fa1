#include "cli/audio/byte_order_check.h"

#include <algorithm>
#include <cstdlib>

namespace suavity::cli {
namespace {

constexpr std::size_t kFramesLookedAt = 64;
constexpr std::size_t kFewestHighBytes = 32;
constexpr int kFarSmoother = 4;

}  // namespace

void ByteOrderCheck::observe(const AudioBlock& block) {
  if (block.layout.type != SampleType::kS16 && block.layout.type != SampleType::kS24) return;
  const std::size_t width = sample_bytes(block.layout.type);
  const std::size_t frame = frame_bytes(block.layout);
  const bool big = block.layout.byte_order == std::endian::big;
  const auto byte = [&](std::size_t at) { return std::to_integer<int>(block.frames[at]); };
  const auto top_bits = [&](std::size_t at, bool big_endian) -> int {
    return static_cast<std::int16_t>(big_endian ? byte(at) << 8 | byte(at + 1)
                                                : byte(at + width - 1) << 8 | byte(at + width - 2));
  };
  const std::size_t end = std::min(block.frames.size(), kFramesLookedAt * frame);
  for (std::size_t at = frame; at < end; at += width) {
    size_ += std::abs(top_bits(at, big));
    steps_ += std::abs(top_bits(at, big) - top_bits(at - frame, big));
    swapped_steps_ += std::abs(top_bits(at, !big) - top_bits(at - frame, !big));
    high_bytes_.set(byte(big ? at : at + width - 1));
    low_bytes_.set(byte(big ? at + width - 1 : at));
  }
}

bool ByteOrderCheck::swapped() const {
  // White noise steps by about 1.4 times its size.
  return high_bytes_.count() >= kFewestHighBytes && low_bytes_.count() > 1 && steps_ > size_ &&
         steps_ > kFarSmoother * swapped_steps_;
}

}  // namespace suavity::cli
