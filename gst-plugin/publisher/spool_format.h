#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

// A spool file, with all numbers little-endian:
//
//   header  "SUAVSPL\n", u32 version, u32 its complement
//   record  "RDNG", u32 CRC-32 of all that follows in the record, u32 length of the reading,
//           16 bytes of run id, u64 sequence, a serialised suavity.v1.Reading
//
// Each record stands alone, so damage costs only the records that it touches.

namespace suavity::gst {

inline constexpr std::uint32_t kSpoolVersion = 1;

using RunId = std::array<std::uint8_t, 16>;

/// A reading with the name that makes sending it twice harmless.
struct Record {
  RunId run_id{};
  std::uint64_t sequence = 0;
  std::string reading;
  bool operator==(const Record&) const = default;
};

struct SpoolFile {
  std::vector<Record> records;
  /// Bytes that belong neither to the header nor to a whole record.
  std::size_t damaged_bytes = 0;
};

std::string encode_spool_header();
std::string encode_record(const Record& record);

/// Finds every whole record. Throws std::runtime_error only for a file of a later version.
SpoolFile decode_spool_file(std::string_view bytes);

}  // namespace suavity::gst
