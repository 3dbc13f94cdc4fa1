#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/support/bytes.h"

// The log entries about readings and sources.

namespace suavity::daemon {

/// The payload is a Batch, and the result a BatchResult.
inline constexpr const char* kBatchKind = "readings";
/// The payload is a suavity.v1.UpdateSourceRequest with an explicit mask.
inline constexpr const char* kUpdateSourceKind = "source.update";
/// The payload is the source's id.
inline constexpr const char* kDeleteSourceKind = "source.delete";

/// Readings that have been validated. Its views point into the payload.
struct Batch {
  struct Item {
    /// Ascending.
    std::int64_t sequence = 0;
    /// As in LiveReading.
    std::string_view body;
    std::string_view detail;
  };

  std::string_view run_id;
  /// It travels with the readings, so that all daemons of a cluster refuse the same ones.
  std::int64_t max_sources = 0;
  std::vector<Item> items{};

  /// The start of a payload, to which items are appended.
  static std::string header(std::string_view run_id, std::int64_t max_sources) {
    std::string payload;
    put_string(payload, run_id);
    put_varint(payload, max_sources);
    return payload;
  }

  static void append(std::string& payload, const Item& item) {
    put_varint(payload, item.sequence);
    put_string(payload, item.body);
    put_string(payload, item.detail);
  }

  /// Throws FormatError.
  static Batch decode(std::string_view payload) {
    ByteReader in(payload);
    Batch batch{in.string(), static_cast<std::int64_t>(in.varint())};
    while (!in.done()) {
      batch.items.push_back({static_cast<std::int64_t>(in.varint()), in.string(), in.string()});
    }
    return batch;
  }
};

struct BatchResult {
  std::uint64_t duplicate_count = 0;
  /// The sequences whose source was one too many.
  std::vector<std::uint64_t> over_limit;

  [[nodiscard]] std::string encode() const {
    std::string out;
    put_varint(out, duplicate_count);
    for (const std::uint64_t sequence : over_limit) put_varint(out, sequence);
    return out;
  }

  static BatchResult decode(std::string_view encoded) {
    ByteReader in(encoded);
    BatchResult result{in.varint(), {}};
    while (!in.done()) result.over_limit.push_back(in.varint());
    return result;
  }
};

}  // namespace suavity::daemon
