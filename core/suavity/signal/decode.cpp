#include "suavity/signal/decode.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#include "suavity/signal/kernels.h"

namespace suavity {
namespace {

template <std::size_t Bytes, std::endian Order>
std::uint64_t load(const std::byte* sample) {
  std::uint64_t bits = 0;
#pragma GCC unroll 8
  for (std::size_t i = 0; i < Bytes; ++i) {
    bits |= std::to_integer<std::uint64_t>(sample[i])
            << 8 * (Order == std::endian::little ? i : Bytes - 1 - i);
  }
  return bits;
}

template <int Bits>
float from_integer(std::uint64_t bits) {
  return static_cast<float>(static_cast<std::int32_t>(bits << (32 - Bits))) * 0x1p-31F;
}

float from_f32(std::uint64_t bits) {
  return std::bit_cast<float>(static_cast<std::uint32_t>(bits));
}

float from_f64(std::uint64_t bits) {
  constexpr double kLargest = std::numeric_limits<float>::max();
  const auto value = std::bit_cast<double>(bits);
  return static_cast<float>(std::isfinite(value) ? std::clamp(value, -kLargest, kLargest) : value);
}

template <std::size_t Bytes, float (*Convert)(std::uint64_t)>
void decode_as(const std::byte* frames, const FrameLayout& layout, std::span<float> out) {
  const std::byte* first = frames + Bytes * layout.channel;
  const std::size_t stride = Bytes * layout.channels;
  if (layout.byte_order == std::endian::little) {
    for (std::size_t i = 0; i < out.size(); ++i) {
      out[i] = Convert(load<Bytes, std::endian::little>(first + i * stride));
    }
  } else {
    for (std::size_t i = 0; i < out.size(); ++i) {
      out[i] = Convert(load<Bytes, std::endian::big>(first + i * stride));
    }
  }
}

}  // namespace

void decode(const std::byte* frames, const FrameLayout& layout, std::span<float> out) {
  const bool plain = layout.channels == 1 && layout.byte_order == std::endian::native;
  switch (layout.type) {
    case SampleType::kS16:
      if (plain) return kernels::from_s16(frames, out);
      return decode_as<2, from_integer<16>>(frames, layout, out);
    case SampleType::kS24:
      return decode_as<3, from_integer<24>>(frames, layout, out);
    case SampleType::kS24In32:
      return decode_as<4, from_integer<24>>(frames, layout, out);
    case SampleType::kS32:
      return decode_as<4, from_integer<32>>(frames, layout, out);
    case SampleType::kF32:
      if (!plain) return decode_as<4, from_f32>(frames, layout, out);
      std::memcpy(out.data(), frames, out.size_bytes());
      return;
    case SampleType::kF64:
      return decode_as<8, from_f64>(frames, layout, out);
  }
}

}  // namespace suavity
