#pragma once

#include <string_view>
#include <vector>

#include "daemon/log/entry.h"
#include "suavity/v1/publish.pb.h"

namespace suavity::daemon {

/// A publisher's batch, checked and cut into log entries.
struct Admission {
  /// The acknowledgement, with the refusals that are known so far.
  v1::PublishReadingsResponse response;
  /// None if no reading is left.
  std::vector<Entry> entries;
  /// A serialised suavity.v1.ClipUpload, inside the request. Empty if there is none.
  std::string_view clips;
};

/// Takes a serialised suavity.v1.PublishReadingsRequest. Each reading is parsed by itself, so that
/// even one that protobuf rejects is refused alone. Throws Error for a fault in the batch itself.
Admission admit(std::string_view request, std::string_view allowed_prefix,
                std::int64_t max_sources);

}  // namespace suavity::daemon
