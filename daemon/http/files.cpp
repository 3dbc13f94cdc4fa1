#include "daemon/http/files.h"

#include <fmt/core.h>

#include "daemon/http/bridge.h"
#include "daemon/support/glib.h"
#include "daemon/support/text.h"
#include "daemon/web/paths.h"

/// The files of daemon/web, compiled in so that they always match the API.
GResource* suavity_web_get_resource();

namespace suavity::daemon {
namespace {

Owned<GBytes> load(const std::string& path) {
  if (path != "/chart.min.js") {
    return Owned<GBytes>(g_resource_lookup_data(suavity_web_get_resource(), path.c_str(),
                                                G_RESOURCE_LOOKUP_FLAGS_NONE, nullptr));
  }
  // From the system's package, so that its updates reach the dashboard.
  const Owned<GFile> file(g_file_new_for_path(SUAVITY_CHART_JS));
  Failure failure;
  Owned<GBytes> bytes(g_file_load_bytes(file.get(), nullptr, nullptr, failure.out()));
  if (!bytes) throw Error(Code::kUnavailable, failure.message() + "; install libjs-chart.js");
  return bytes;
}

const char* type_of(std::string_view path) {
  if (path.ends_with(".js")) return "text/javascript; charset=utf-8";
  if (path.ends_with(".css")) return "text/css; charset=utf-8";
  if (path.ends_with(".svg")) return "image/svg+xml";
  return path.ends_with(".html") ? "text/html; charset=utf-8" : nullptr;
}

}  // namespace

void serve_file(SoupServerMessage* message, std::string_view path) {
  const std::string name(path == "/" ? "/index.html" : path);
  const Owned<GBytes> bytes = type_of(name) != nullptr ? load(name) : nullptr;
  if (!bytes) throw Error(Code::kNotFound, fmt::format("there is nothing at {}", quote(path)));

  const Owned<char> hash(g_compute_checksum_for_bytes(G_CHECKSUM_SHA1, bytes.get()));
  const std::string tag = fmt::format("\"{}\"", hash.get());
  SoupMessageHeaders* headers = soup_server_message_get_response_headers(message);
  soup_message_headers_replace(headers, "ETag", tag.c_str());
  soup_message_headers_replace(headers, "Cache-Control", "no-cache");
  if (header(message, "If-None-Match") == tag) {
    soup_server_message_set_status(message, SOUP_STATUS_NOT_MODIFIED, nullptr);
    return;
  }
  gsize size = 0;
  const auto* data = static_cast<const char*>(g_bytes_get_data(bytes.get(), &size));
  respond(message, SOUP_STATUS_OK, type_of(name), {data, size});
}

}  // namespace suavity::daemon
