#include "gst-plugin/publisher/spool_format.h"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <optional>
#include <stdexcept>

#include "proto/rules.h"

namespace suavity::gst {
namespace {

constexpr std::string_view kMagic = "SUAVSPL\n";
constexpr std::size_t kHeaderBytes = 16;

constexpr std::string_view kMarker = "RDNG";
constexpr std::size_t kCrcAt = 4;
constexpr std::size_t kLengthAt = 8;
constexpr std::size_t kRunIdAt = 12;
constexpr std::size_t kSequenceAt = 28;
constexpr std::size_t kReadingAt = 36;
constexpr std::uint64_t kMaxSequence = std::uint64_t{1} << 62;

template <typename Number>
void put(std::string& bytes, Number value) {
  for (std::size_t i = 0; i < sizeof(Number); ++i) bytes += static_cast<char>(value >> (8 * i));
}

template <typename Number>
Number get(std::string_view bytes, std::size_t at) {
  Number value = 0;
  for (std::size_t i = 0; i < sizeof(Number); ++i) {
    value |= Number{static_cast<std::uint8_t>(bytes[at + i])} << (8 * i);
  }
  return value;
}

std::uint32_t checksum(std::string_view bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

/// The record at the start of `bytes`, if it is whole.
std::optional<Record> decode_record(std::string_view bytes) {
  if (bytes.size() < kReadingAt) return std::nullopt;
  const std::size_t length = get<std::uint32_t>(bytes, kLengthAt);
  if (length > proto::kMaxReadingBytes || length > bytes.size() - kReadingAt) return std::nullopt;
  bytes = bytes.substr(0, kReadingAt + length);
  if (checksum(bytes.substr(kLengthAt)) != get<std::uint32_t>(bytes, kCrcAt)) return std::nullopt;

  Record record;
  std::copy_n(bytes.begin() + kRunIdAt, record.run_id.size(), record.run_id.begin());
  record.sequence = get<std::uint64_t>(bytes, kSequenceAt);
  // The daemon would end the stream for it, and so never get to the readings behind.
  if (record.sequence == 0 || record.sequence > kMaxSequence) return std::nullopt;
  record.reading = bytes.substr(kReadingAt);
  return record;
}

}  // namespace

std::string encode_spool_header() {
  std::string bytes(kMagic);
  put(bytes, kSpoolVersion);
  put(bytes, ~kSpoolVersion);
  return bytes;
}

std::string encode_record(const Record& record) {
  std::string body;
  put(body, static_cast<std::uint32_t>(record.reading.size()));
  body.append(record.run_id.begin(), record.run_id.end());
  put(body, record.sequence);
  body += record.reading;

  std::string bytes(kMarker);
  put(bytes, checksum(body));
  return bytes + body;
}

SpoolFile decode_spool_file(std::string_view bytes) {
  SpoolFile file;
  file.damaged_bytes = bytes.size();
  if (bytes.size() >= kHeaderBytes && bytes.starts_with(kMagic)) {
    // The complement tells a later version from a flipped bit.
    const auto version = get<std::uint32_t>(bytes, kMagic.size());
    if (~version == get<std::uint32_t>(bytes, kMagic.size() + sizeof(version))) {
      if (version > kSpoolVersion) {
        throw std::runtime_error(fmt::format(
            "it has format version {}, and this release reads up to {}; upgrade, or move it away",
            version, kSpoolVersion));
      }
      file.damaged_bytes -= kHeaderBytes;
      bytes.remove_prefix(kHeaderBytes);
    }
  }
  for (std::size_t at = 0; (at = bytes.find(kMarker, at)) != std::string_view::npos;) {
    auto record = decode_record(bytes.substr(at));
    if (!record) {
      ++at;
      continue;
    }
    const std::size_t size = kReadingAt + record->reading.size();
    file.records.push_back(*std::move(record));
    file.damaged_bytes -= size;
    at += size;
  }
  return file;
}

}  // namespace suavity::gst
