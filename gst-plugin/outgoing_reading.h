#pragma once

#include <gst/gst.h>

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "gst-plugin/handles.h"
#include "gst-plugin/stream_analysis.h"

namespace suavity::v1 {
class Reading;
}

namespace suavity::gst {

/// A reading in the forms in which it leaves the element. All come from the one protobuf message,
/// so their fields cannot differ.
class OutgoingReading {
 public:
  /// `remark` is the reason for NO_SIGNAL, or in any other state a warning.
  OutgoingReading(const Reading& reading, const StreamConfig& config, nanoseconds stream_time,
                  const Stamp& stamp, std::string_view remark);
  ~OutgoingReading();

  /// The serialised message without its detail, and one with nothing else.
  std::string serialised() const;
  std::string serialised_detail() const;
  std::string json() const;

  /// Named "suavity", with the fields of the JSON. Messages are structures, lists are arrays,
  /// durations are nanoseconds, and times and enumerations are text.
  Owned<GstStructure> structure(bool with_detail) const;

 private:
  v1::Reading whole() const;

  std::unique_ptr<v1::Reading> message_;
  /// Converted only if someone asks for it.
  std::optional<CycleDetail> detail_;
};

}  // namespace suavity::gst
