#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "daemon/support/status.h"

namespace suavity::daemon {

/// How one call's messages and status travel in HTTP bodies.
struct Protocol {
  enum class Framing {
    /// Connect's unary form: the body is the message, and an error has an HTTP status. A stream
    /// of JSON is one message a line.
    kBare,
    /// Connect's streaming form.
    kConnect,
    kGrpcWeb,
    /// gRPC-Web in base64.
    kGrpcWebText,
  };

  Framing framing = Framing::kBare;
  bool json = true;

  /// By the media type of a request, in lower case and without parameters.
  static std::optional<Protocol> of(std::string_view content_type);

  /// The one message in a request's body. Throws Error.
  [[nodiscard]] std::string unwrap(std::string_view body) const;
  [[nodiscard]] std::string wrap(std::string_view message) const;
  /// What ends the body. With kBare that is nothing, or a line with the error.
  [[nodiscard]] std::string ending(const Status& status) const;
};

/// Connect's form: {"code": "not_found", "message": "..."}.
std::string error_json(const Status& status);
int http_status(Code code);

}  // namespace suavity::daemon
