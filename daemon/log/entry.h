#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/support/status.h"

namespace suavity::daemon {

/// Small enough for NATS's default limit on a message.
inline constexpr std::size_t kMaxPayloadBytes = 512 << 10;

/// A daemon stops before a record of a later version. So raise it with each release whose entries
/// an older daemon would apply otherwise, as by passing over a new field. Release 0.1.0 wrote 1.
inline constexpr std::uint64_t kRecordVersion = 2;

/// A position is a record's sequence, followed by this many bits that count within the record.
inline constexpr int kPositionBits = 12;
inline constexpr int kPositionsPerRecord = 1 << kPositionBits;

constexpr std::int64_t last_position_of(std::int64_t sequence) {
  return sequence * kPositionsPerRecord + kPositionsPerRecord - 1;
}

/// What came of applying an entry.
struct Outcome {
  Status status{};
  /// Whatever the entry's applier returned.
  std::string result{};
};

/// One change of state.
struct Entry {
  /// Chooses the applier. A payload that changes its format needs a new kind.
  std::string kind;
  std::string payload;
  /// By the clock of the daemon that appended it, in whole milliseconds.
  std::int64_t time_ns = 0;

  // The rest is not in the log.

  /// How many readings it holds.
  int weight = 0;
  /// Somebody waits for it, who would sooner hear of a failure than wait for a full disk.
  bool urgent = false;
  /// Its sender does nothing more until it is acknowledged.
  bool awaited = false;
  /// Called once the entry is applied and on disk, on the writer's thread; or, should a cluster's
  /// log be lost with the entry in it, with an error on another. May be empty.
  std::function<void(const Outcome&)> done{};

  [[nodiscard]] std::size_t bytes() const { return payload.size() + 256; }
};

/// Entries that share a sequence, and are applied all or none.
struct Record {
  /// 0: the writer gives it the next one.
  std::int64_t sequence = 0;
  /// Chosen at random by the daemon that made the record.
  std::int64_t stamp = 0;
  std::vector<Entry> entries{};
  std::uint64_t version = kRecordVersion;
};

/// The stamp and the entries, as a message for JetStream.
std::string encode_record(const Record& record);
/// Throws FormatError.
Record decode_record(std::string_view bytes);

}  // namespace suavity::daemon
