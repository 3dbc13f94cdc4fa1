#include "daemon/archive/series.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <span>

// A series starts with twice its count, and then has the code's order in kOrderBits and the codes,
// from each byte's lowest bit. One that is kept as it is starts with twice its bytes, plus one.

namespace suavity::daemon {
namespace {

constexpr std::size_t kMostValues = 63;
constexpr double kMostUnits = 1 << 22;
constexpr int kOrderBits = 4;
/// No code has more zeros than this before its first one.
constexpr int kMostZeros = 25;

float from_units(std::int64_t units, std::int64_t steps) {
  return static_cast<float>(static_cast<double>(units) / static_cast<double>(steps));
}

class BitWriter {
 public:
  explicit BitWriter(std::string& out) : out_(out) {}

  /// At most 32 bits.
  void put(std::uint64_t bits, int count) {
    pending_ |= bits << count_;
    for (count_ += count; count_ >= 8; count_ -= 8, pending_ >>= 8) {
      out_.push_back(static_cast<char>(pending_));
    }
  }
  void finish() { put(0, 7); }

 private:
  std::string& out_;
  std::uint64_t pending_ = 0;
  int count_ = 0;
};

class BitReader {
 public:
  explicit BitReader(ByteReader& in) : in_(in) {}

  /// At most 48 bits.
  std::uint64_t take(int count) {
    for (; count_ < count; count_ += 8) {
      pending_ |= std::uint64_t{in_.fixed<std::uint8_t>()} << count_;
    }
    const std::uint64_t bits = pending_ & ((std::uint64_t{1} << count) - 1);
    pending_ >>= count;
    count_ -= count;
    return bits;
  }

 private:
  ByteReader& in_;
  std::uint64_t pending_ = 0;
  int count_ = 0;
};

/// False if a value is not a whole number of steps.
bool to_differences(std::string_view floats, std::int64_t steps, std::span<std::uint64_t> codes) {
  ByteReader in(floats);
  std::int64_t last = 0;
  for (std::uint64_t& code : codes) {
    const auto value = in.fixed<float>();
    const double scaled = static_cast<double>(value) * static_cast<double>(steps);
    if (!(std::abs(scaled) < kMostUnits)) return false;
    const auto units = static_cast<std::int64_t>(scaled + std::copysign(0.5, scaled));
    if (std::bit_cast<std::uint32_t>(from_units(units, steps)) !=
        std::bit_cast<std::uint32_t>(value)) {
      return false;
    }
    code = zigzag(units - last);
    last = units;
  }
  return true;
}

/// About the best: one less than the codes' mean width.
int order_for(std::span<const std::uint64_t> codes) {
  std::size_t widths = 0;
  for (const std::uint64_t code : codes) widths += std::bit_width(code);
  return std::clamp(
      static_cast<int>((2 * widths - std::min(2 * widths, codes.size())) / (2 * codes.size())), 0,
      (1 << kOrderBits) - 1);
}

}  // namespace

void pack_series(std::string_view floats, std::int64_t steps, std::string& out) {
  std::array<std::uint64_t, kMostValues> room{};
  const std::span codes(room.data(), std::min(floats.size() / sizeof(float), kMostValues));
  if (codes.empty() || codes.size() * sizeof(float) != floats.size() ||
      !to_differences(floats, steps, codes)) {
    put_varint(out, floats.size() << 1 | 1);
    out.append(floats);
    return;
  }
  put_varint(out, codes.size() << 1);
  const int order = order_for(codes);
  BitWriter bits(out);
  bits.put(order, kOrderBits);
  for (const std::uint64_t code : codes) {
    const std::uint64_t shifted = code + (std::uint64_t{1} << order);
    const int width = static_cast<int>(std::bit_width(shifted)) - 1;
    bits.put(std::uint64_t{1} << (width - order), width - order + 1);
    bits.put(shifted - (std::uint64_t{1} << width), width);
  }
  bits.finish();
}

void unpack_series(ByteReader& in, std::int64_t steps, std::string& floats) {
  const std::uint64_t header = in.varint();
  if ((header & 1) != 0) {
    floats.append(in.take(header >> 1));
    return;
  }
  if (header >> 1 > kMostValues) throw FormatError("a packed series is too long");
  BitReader bits(in);
  const auto order = static_cast<int>(bits.take(kOrderBits));
  std::int64_t units = 0;
  for (std::uint64_t count = header >> 1; count > 0; --count) {
    int width = order;
    while (bits.take(1) == 0) {
      if (++width - order > kMostZeros) throw FormatError("a number in a series is too long");
    }
    units += unzigzag((std::uint64_t{1} << width) + bits.take(width) - (std::uint64_t{1} << order));
    put_fixed(floats, from_units(units, steps));
  }
}

}  // namespace suavity::daemon
