#include "cli/audio/pcm.h"

#include <algorithm>
#include <array>

namespace suavity::cli {
namespace {

using Coding = PcmFormat::Coding;

/// ITU-T G.711: a sign, a segment of three bits and a step of four.
int expand_g711(int byte, bool a_law) {
  const int code = byte ^ (a_law ? 0x55 : 0xff);
  const int segment = code >> 4 & 7;
  const int step = code & 15;
  int size = ((8 * step + 132) << segment) - 132;
  if (a_law) size = segment == 0 ? 16 * step + 8 : (16 * step + 264) << (segment - 1);
  // The top code stands for everything louder too.
  if ((code & 0x7f) == 0x7f) size = 32767;
  return byte >= 0x80 ? size : -size;
}

/// The extreme codes reach full scale, so that clipping shows.
std::int16_t widen(Coding coding, int byte) {
  if (coding == Coding::kMuLaw || coding == Coding::kALaw) {
    return static_cast<std::int16_t>(expand_g711(byte, coding == Coding::kALaw));
  }
  return static_cast<std::int16_t>((coding == Coding::kSigned8 ? byte ^ 0x80 : byte) * 257 - 32768);
}

const std::array<std::int16_t, 256>& table_for(Coding coding) {
  static const auto tables = [] {
    std::array<std::array<std::int16_t, 256>, static_cast<int>(Coding::kALaw) + 1> all{};
    for (std::size_t each = 0; each < all.size(); ++each) {
      for (int byte = 0; byte < 256; ++byte)
        all[each][byte] = widen(static_cast<Coding>(each), byte);
    }
    return all;
  }();
  return tables[static_cast<int>(coding)];
}

}  // namespace

std::size_t PcmFormat::bytes_per_frame() const {
  return coding == Coding::kWide ? frame_bytes(layout) : layout.channels;
}

AudioBlock PcmDecoder::decode(std::string_view bytes) {
  if (!partial_frame_.empty()) bytes = joined_.assign(partial_frame_).append(bytes);
  partial_frame_ = bytes.substr(bytes.size() - bytes.size() % format_.bytes_per_frame());
  bytes.remove_suffix(partial_frame_.size());
  if (format_.coding == Coding::kWide) {
    return {std::as_bytes(std::span(bytes)), format_.layout, format_.rate_hz};
  }
  const auto& table = table_for(format_.coding);
  widened_.resize(bytes.size());
  std::ranges::transform(bytes, widened_.begin(), [&](unsigned char byte) { return table[byte]; });
  return {std::as_bytes(std::span(widened_)),
          {.type = SampleType::kS16, .channels = format_.layout.channels},
          format_.rate_hz};
}

}  // namespace suavity::cli
