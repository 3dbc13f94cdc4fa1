#pragma once

#include <bitset>
#include <cstdint>

#include "cli/audio/audio_block.h"

namespace suavity::cli {

/// Notices samples of 16 or 24 bits whose bytes are in the other order than stated, as from a board
/// that sends its memory as it is. They decode to white noise, and the other way round to
/// something far smoother. No real sound does, since its lowest byte is the noisiest.
class ByteOrderCheck {
 public:
  /// Looks at the block's start only.
  void observe(const AudioBlock& block);
  bool swapped() const;

 private:
  /// Sums of magnitudes: of the samples, and of their steps as stated and the other way round.
  std::int64_t size_ = 0;
  std::int64_t steps_ = 0;
  std::int64_t swapped_steps_ = 0;
  /// The values seen. Test signals and padded samples have too few to judge by.
  std::bitset<256> high_bytes_;
  std::bitset<256> low_bytes_;
};

}  // namespace suavity::cli
