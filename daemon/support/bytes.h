#pragma once

#include <bit>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

// The pieces of the daemon's binary formats. They are protobuf's: base-128 varints, zigzag for
// signed values, little-endian floats and length-prefixed strings.

namespace suavity::daemon {

static_assert(std::endian::native == std::endian::little);

class FormatError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

constexpr std::uint64_t zigzag(std::int64_t value) {
  return (static_cast<std::uint64_t>(value) << 1) ^ static_cast<std::uint64_t>(value >> 63);
}

constexpr std::int64_t unzigzag(std::uint64_t value) {
  return static_cast<std::int64_t>((value >> 1) ^ (0 - (value & 1)));
}

/// Wraps around instead of overflowing, whatever a damaged record holds.
constexpr std::int64_t wrapping_add(std::int64_t a, std::int64_t b) {
  return static_cast<std::int64_t>(static_cast<std::uint64_t>(a) + static_cast<std::uint64_t>(b));
}

inline void put_varint(std::string& out, std::uint64_t value) {
  for (; value >= 0x80; value >>= 7) out.push_back(static_cast<char>(value | 0x80));
  out.push_back(static_cast<char>(value));
}

inline void put_signed(std::string& out, std::int64_t value) { put_varint(out, zigzag(value)); }

template <typename T>
void put_fixed(std::string& out, T value) {
  out.append(reinterpret_cast<const char*>(&value), sizeof value);
}

inline void put_string(std::string& out, std::string_view value) {
  put_varint(out, value.size());
  out.append(value);
}

/// Appends a string or serialised message to a serialised protobuf message.
inline void put_field(std::string& out, std::uint64_t number, std::string_view value) {
  put_varint(out, number << 3 | 2);
  put_string(out, value);
}

/// A protobuf message that the daemon itself serialised. Throws FormatError.
template <typename Message>
Message parse_stored(std::string_view bytes) {
  Message message;
  if (!message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
    throw FormatError("a record is not a valid " + message.GetTypeName());
  }
  return message;
}

/// Throws FormatError instead of reading past the end.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  [[nodiscard]] bool done() const { return rest_.empty(); }
  [[nodiscard]] std::string_view rest() const { return rest_; }

  std::string_view take(std::uint64_t count) {
    if (count > rest_.size()) throw FormatError("a record ends too soon");
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }

  std::uint64_t varint() {
    std::uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
      const auto byte = static_cast<std::uint8_t>(take(1).front());
      value |= static_cast<std::uint64_t>(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw FormatError("a number in a record is too long");
  }

  std::int64_t signed_varint() { return unzigzag(varint()); }

  std::string_view string() { return take(varint()); }

  template <typename T>
  T fixed() {
    T value{};
    take(sizeof value).copy(reinterpret_cast<char*>(&value), sizeof value);
    return value;
  }

 private:
  std::string_view rest_;
};

/// One field of a serialised protobuf message.
struct WireField {
  enum Type { kVarint = 0, kFixed64 = 1, kString = 2, kFixed32 = 5 };

  std::uint64_t number = 0;
  int type = kVarint;
  /// The value's bytes, without a string's length.
  std::string_view value{};
  /// With the tag.
  std::string_view whole{};
};

/// Throws FormatError, also for proto2's groups.
inline WireField read_field(ByteReader& in) {
  const std::string_view start = in.rest();
  const std::uint64_t tag = in.varint();
  WireField field{.number = tag >> 3, .type = static_cast<int>(tag & 7)};
  const std::string_view after_tag = in.rest();
  if (field.type == WireField::kVarint) {
    in.varint();
    field.value = after_tag.substr(0, after_tag.size() - in.rest().size());
  } else if (field.type == WireField::kString) {
    field.value = in.string();
  } else if (field.type == WireField::kFixed64 || field.type == WireField::kFixed32) {
    field.value = in.take(field.type == WireField::kFixed64 ? 8 : 4);
  } else {
    throw FormatError("a field has an unknown wire type");
  }
  field.whole = start.substr(0, start.size() - in.rest().size());
  return field;
}

}  // namespace suavity::daemon
