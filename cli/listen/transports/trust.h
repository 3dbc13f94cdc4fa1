#pragma once

#include <gio/gio.h>

#include <optional>
#include <string>
#include <vector>

#include "cli/listen/microphone.h"
#include "cli/listen/transports/glib_handles.h"

namespace suavity::cli {

/// Which certificates a microphone may show, over RTSP and HTTP alike.
class Trust {
 public:
  /// Throws std::runtime_error for a file that cannot be used.
  explicit Trust(const Microphone& microphone);

  /// Those to ask instead of the system's, or null. With a fingerprint there are none in it, so
  /// that every certificate comes to refusal().
  GTlsDatabase* authorities() const { return authorities_.get(); }

  /// For a certificate that the authorities do not vouch for: why it is refused, or nothing if it
  /// is pinned.
  std::optional<std::string> refusal(GTlsCertificate* certificate,
                                     GTlsCertificateFlags faults) const;

 private:
  Object<GTlsDatabase> authorities_;
  std::vector<std::string> pins_;
  bool only_pinned_;
};

}  // namespace suavity::cli
