#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "daemon/log/writer.h"

namespace suavity::daemon {

/// How a stream began. It is kept as the stream's description, and tells a daemon whether its own
/// store is a state of this log.
struct Origin {
  /// New for every stream, so that one which was lost and made again is not taken for the old.
  std::string stream_id;
  std::string log_id;
  /// The log of the store that the stream carries on from, and that store's sequence. The stream's
  /// first message is the record after it.
  std::string parent_log_id;
  std::int64_t base = 0;
  /// Of the record at `base`. Streams of release 0.1.0 do not give it.
  std::optional<std::int64_t> stamp{};

  /// For a new stream that carries on from this store.
  static Origin founded_on(const Progress& store);

  [[nodiscard]] std::string encode() const;
  static std::optional<Origin> decode(std::string_view description);
};

enum class Fit {
  /// The store is a state of this log, and the stream has all that follows.
  kFollows,
  /// It would be, but the stream does not reach back to it.
  kTooOld,
  /// It has records that the stream has lost, or that the stream's founder never had.
  kAhead,
  /// It holds data, and has never been in a cluster.
  kForeign,
};

/// Names one state of a cluster's store, for `found_from` under [nats].
std::string state_name(const Progress& store);

/// `first` and `last` are the stream's own sequences, as JetStream reports them.
Fit fit_of(const Progress& store, const Origin& origin, std::int64_t first, std::int64_t last);

}  // namespace suavity::daemon
