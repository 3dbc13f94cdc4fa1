#include "cli/listen/failure.h"

#include <fmt/core.h>

#include <algorithm>
#include <string_view>

#include "cli/audio/pipelines.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

/// The debug text's first line is a place in GStreamer's source. The second has the cause, and
/// then perhaps the URL, with a password in it.
std::string_view cause_in(std::string_view debug) {
  debug.remove_prefix(std::min(debug.find('\n'), debug.size()));
  return trimmed(debug.substr(0, std::min(debug.find(", URL:"), debug.find("://"))));
}

std::string_view without_padding(std::string_view text) {
  for (const std::string_view padding : {" (Generic error)", "."}) {
    if (text.ends_with(padding)) text.remove_suffix(padding.size());
  }
  return text;
}

}  // namespace

Failure explain_error(GstMessage* message, const Microphone& microphone, bool heard) {
  const gst::Owned<GError> error = error_of(message);
  if (g_error_matches(error.get(), GST_RESOURCE_ERROR, GST_RESOURCE_ERROR_NOT_AUTHORIZED)) {
    return {"it does not accept the user and password", true};
  }

  const char* debug = gst_structure_get_string(gst_message_get_structure(message), "debug");
  const std::string_view cause = cause_in(debug != nullptr ? debug : "");
  if (microphone.kind == Microphone::Kind::kHttp) {
    // The HTTP source does not say why it could not connect.
    if (error->domain == GST_STREAM_ERROR && !heard && cause.ends_with("error (-5)")) {
      return {microphone.name.starts_with("https:")
                  ? "it does not answer, or its certificate is not trusted (see --microphone-ca)"
                  : "it does not answer"};
    }
    if (cause.ends_with("not-linked (-1)")) return {kNotSound};
  }
  const std::string_view summary = without_padding(error->message);
  return {cause.empty() ? std::string(summary)
                        : fmt::format("{}: {}", summary, without_padding(cause))};
}

}  // namespace suavity::cli
