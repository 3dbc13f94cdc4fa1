#include "daemon/archive/packing.h"

#include <cmath>
#include <optional>
#include <span>

#include "daemon/archive/series.h"

namespace suavity::daemon {
namespace {

constexpr double kPowersOfTen[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                   1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};
constexpr std::uint64_t kWholeDouble = std::size(kPowersOfTen);

enum class Kind {
  kLeftOut,
  kVarint,
  kString,
  kMessage,
  /// A double with a known number of decimals.
  kFixedPoint,
  kDecimal,
  /// Packed floats in tenths, each close to the one before.
  kDecibels,
  /// Packed floats in steps of 1 / `usual`, as a few bits each.
  kSeries,
};

struct Slot {
  std::uint64_t number;
  Kind kind;
  int decimals = 0;
  /// The usual value, in units of the last decimal.
  std::int64_t usual = 0;
  std::span<const Slot> slots{};
};

constexpr Slot message(std::uint64_t number, std::span<const Slot> slots) {
  return {.number = number, .kind = Kind::kMessage, .slots = slots};
}
constexpr Slot share(std::uint64_t number, std::int64_t usual = 5000) {
  return {number, Kind::kFixedPoint, 4, usual};
}
constexpr Slot decibels(std::uint64_t number) { return {number, Kind::kFixedPoint, 1}; }
constexpr Slot series(std::uint64_t number, std::int64_t steps) {
  return {number, Kind::kSeries, 0, steps};
}
constexpr Slot hertz(std::uint64_t number, std::int64_t usual = 0) {
  return {number, Kind::kFixedPoint, 2, usual};
}

// These tables are part of the schema. A slot never changes, and new ones go at the end, so that
// what an earlier version packed reads the same. Version 2 added those after each "2". A field that
// is added to reading.proto needs no slot.
constexpr Slot kDuration[] = {{1, Kind::kVarint}, {2, Kind::kVarint}};
constexpr Slot kSuavity[] = {share(1), share(2), share(3), share(4)};
constexpr Slot kCycle[] = {{1, Kind::kDecimal},
                           {2, Kind::kDecimal},
                           {3, Kind::kVarint},
                           share(4),
                           // 2
                           hertz(5),
                           {6, Kind::kFixedPoint, 2},
                           {7, Kind::kVarint}};
constexpr Slot kTone[] = {hertz(1), decibels(2), decibels(3)};
constexpr Slot kUncertainty[] = {share(1, 0), share(2, 0), share(3, 0), share(4, 0)};
constexpr Slot kFine[] = {{1, Kind::kFixedPoint, 1, 102},
                          decibels(2),
                          series(3, 2),
                          series(4, 20),
                          series(5, 20),
                          series(6, 10),
                          series(7, 1),
                          series(8, 2),
                          series(9, 20),
                          series(10, 2)};
constexpr Slot kSignature[] = {{1, Kind::kDecibels},
                               {2, Kind::kDecibels},
                               // 2
                               message(3, kFine)};
constexpr Slot kReading[] = {{1, Kind::kLeftOut},
                             {2, Kind::kLeftOut},
                             message(3, kDuration),
                             {4, Kind::kVarint},
                             message(5, kSuavity),
                             message(6, kCycle),
                             decibels(7),
                             share(8, 0),
                             share(9, 10'000),
                             {10, Kind::kDecimal},
                             message(11, kSuavity),
                             hertz(12),
                             message(13, kTone),
                             message(13, kTone),
                             message(13, kTone),
                             message(13, kTone),
                             message(14, kSignature),
                             {15, Kind::kVarint},
                             {16, Kind::kLeftOut},
                             {17, Kind::kLeftOut},
                             message(18, kDuration),
                             decibels(19),
                             hertz(20, 800'000),
                             {21, Kind::kString},
                             {22, Kind::kLeftOut},
                             // 2
                             message(25, kUncertainty),
                             {30, Kind::kVarint}};

int wire_type(Kind kind) {
  if (kind == Kind::kVarint) return WireField::kVarint;
  const bool is_double = kind == Kind::kFixedPoint || kind == Kind::kDecimal;
  return is_double ? WireField::kFixed64 : WireField::kString;
}

std::uint64_t tag_of(const Slot& slot) { return slot.number << 3 | wire_type(slot.kind); }

template <typename Real>
Real from_units(std::int64_t units, int decimals) {
  return static_cast<Real>(static_cast<double>(units) / kPowersOfTen[decimals]);
}

/// The value in units of that decimal, if that gives it back exactly.
template <typename Real>
std::optional<std::int64_t> to_units(Real value, int decimals) {
  const double scaled = value * kPowersOfTen[decimals];
  if (!(std::abs(scaled) < 1e12) || (value == 0 && std::signbit(value))) return std::nullopt;
  const auto units = static_cast<std::int64_t>(scaled + std::copysign(0.5, scaled));
  return from_units<Real>(units, decimals) == value ? std::optional(units) : std::nullopt;
}

/// Writes the difference from `base` plus one, or else 0 and all the bits. Returns the next base.
template <typename Real>
std::int64_t put_fixed_point(std::string& out, Real value, int decimals, std::int64_t base) {
  const auto units = to_units(value, decimals);
  put_varint(out, units ? zigzag(*units - base) + 1 : 0);
  if (!units) put_fixed(out, value);
  return units.value_or(base);
}

template <typename Real>
Real read_fixed_point(ByteReader& in, int decimals, std::int64_t& base) {
  const std::uint64_t code = in.varint();
  if (code == 0) return in.fixed<Real>();
  base = wrapping_add(base, unzigzag(code - 1));
  return from_units<Real>(base, decimals);
}

void insert_varint(std::string& out, std::size_t at, std::uint64_t value) {
  std::string bytes;
  put_varint(bytes, value);
  out.insert(at, bytes);
}

void pack_message(std::string_view wire, std::span<const Slot> slots, std::string& out);

void pack_value(const Slot& slot, std::string_view value, std::string& out) {
  ByteReader in(value);
  switch (slot.kind) {
    case Kind::kLeftOut:
      break;
    case Kind::kVarint:
      out.append(value);
      break;
    case Kind::kString:
      put_string(out, value);
      break;
    case Kind::kMessage:
      pack_message(value, slot.slots, out);
      break;
    case Kind::kFixedPoint:
      put_fixed_point(out, in.fixed<double>(), slot.decimals, slot.usual);
      break;
    case Kind::kDecimal:
      put_decimal(out, in.fixed<double>());
      break;
    case Kind::kDecibels:
      put_varint(out, value.size() / sizeof(float));
      for (std::int64_t base = 0; !in.done();)
        base = put_fixed_point(out, in.fixed<float>(), 1, base);
      break;
    case Kind::kSeries:
      pack_series(value, slot.usual, out);
      break;
  }
}

/// A mask of the slots that are filled, then their values. The mask's lowest bit says that the rest
/// of the message follows as it was.
void pack_message(std::string_view wire, std::span<const Slot> slots, std::string& out) {
  const std::size_t start = out.size();
  std::uint64_t mask = 0;
  std::size_t next = 0;
  for (ByteReader in(wire); !in.done(); wire = in.rest()) {
    // By the tag alone: a field without a slot may be of a type that read_field() does not know.
    const std::uint64_t tag = ByteReader(wire).varint();
    while (next < slots.size() && slots[next].number < tag >> 3) ++next;
    if (next == slots.size() || tag != tag_of(slots[next])) break;
    const WireField field = read_field(in);
    if (slots[next].kind == Kind::kLeftOut) continue;
    pack_value(slots[next], field.value, out);
    mask |= std::uint64_t{2} << next++;
  }
  if (!wire.empty()) {
    mask |= 1;
    put_string(out, wire);
  }
  insert_varint(out, start, mask);
}

void unpack_message(ByteReader& in, std::span<const Slot> slots, std::string& out) {
  const std::uint64_t mask = in.varint();
  for (std::size_t index = 0; index < slots.size(); ++index) {
    if ((mask & std::uint64_t{2} << index) == 0) continue;
    const Slot& slot = slots[index];
    put_varint(out, tag_of(slot));
    const std::size_t start = out.size();
    std::int64_t base = slot.usual;
    switch (slot.kind) {
      case Kind::kLeftOut:
        throw FormatError("a packed reading has a field that is never packed");
      case Kind::kVarint:
        put_varint(out, in.varint());
        break;
      case Kind::kString:
        out.append(in.string());
        break;
      case Kind::kMessage:
        unpack_message(in, slot.slots, out);
        break;
      case Kind::kFixedPoint:
        put_fixed(out, read_fixed_point<double>(in, slot.decimals, base));
        break;
      case Kind::kDecimal:
        put_fixed(out, read_decimal(in));
        break;
      case Kind::kDecibels:
        for (std::uint64_t count = in.varint(); count > 0; --count) {
          put_fixed(out, read_fixed_point<float>(in, 1, base));
        }
        break;
      case Kind::kSeries:
        unpack_series(in, slot.usual, out);
        break;
    }
    if (wire_type(slot.kind) == WireField::kString) insert_varint(out, start, out.size() - start);
  }
  if ((mask & 1) != 0) out.append(in.string());
}

}  // namespace

std::string pack_reading(std::string_view reading) {
  std::string packed;
  packed.reserve(reading.size());
  pack_message(reading, kReading, packed);
  return packed;
}

void unpack_reading(std::string_view packed, std::string& reading) {
  ByteReader in(packed);
  unpack_message(in, kReading, reading);
  if (!in.done()) throw FormatError("a packed reading is too long");
}

void put_decimal(std::string& out, double value) {
  for (std::uint64_t decimals = 0; decimals < kWholeDouble; ++decimals) {
    if (const auto units = to_units(value, static_cast<int>(decimals))) {
      put_varint(out, zigzag(*units) << 4 | decimals);
      return;
    }
  }
  put_varint(out, kWholeDouble);
  put_fixed(out, value);
}

double read_decimal(ByteReader& in) {
  const std::uint64_t code = in.varint();
  if ((code & 15) == kWholeDouble) return in.fixed<double>();
  return from_units<double>(unzigzag(code >> 4), static_cast<int>(code & 15));
}

}  // namespace suavity::daemon
