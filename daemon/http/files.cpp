#include "daemon/http/files.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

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

/// From `begin` to before `end`. Empty if the file has none of the bytes asked for.
struct Part {
  std::size_t begin = 0;
  std::size_t end = 0;
};

/// Nothing unless the header asks for one range of bytes. HTTP lets the whole file answer any
/// other.
std::optional<Part> part_of(std::string_view range, std::size_t size) {
  constexpr std::string_view kUnit = "bytes=";
  const std::size_t dash = range.find('-');
  if (!range.starts_with(kUnit) || dash == std::string_view::npos) return std::nullopt;
  const std::string_view from = range.substr(kUnit.size(), dash - kUnit.size());
  const std::string_view to = range.substr(dash + 1);
  std::uint64_t first = 0;
  std::uint64_t last = UINT64_MAX;
  if (!to.empty() && !parse_number(to, last)) return std::nullopt;
  if (from.empty() && !to.empty()) return Part{size - std::min<std::uint64_t>(last, size), size};
  if (!parse_number(from, first) || last < first) return std::nullopt;
  return first >= size ? Part{} : Part{first, last < size ? last + 1 : size};
}

}  // namespace

void serve_file(SoupServerMessage* message, std::string_view path, std::string_view range) {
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
  const std::string_view version = header(message, "If-Range");
  const auto part = version.empty() || version == tag ? part_of(range, size) : std::nullopt;
  if (!part) {
    respond(message, SOUP_STATUS_OK, type_of(name), {data, size});
  } else if (part->begin == part->end) {
    soup_message_headers_replace(headers, "Content-Range", fmt::format("bytes */{}", size).c_str());
    soup_server_message_set_status(message, SOUP_STATUS_REQUESTED_RANGE_NOT_SATISFIABLE, nullptr);
  } else {
    soup_message_headers_replace(
        headers, "Content-Range",
        fmt::format("bytes {}-{}/{}", part->begin, part->end - 1, size).c_str());
    respond(message, SOUP_STATUS_PARTIAL_CONTENT, type_of(name),
            {data + part->begin, part->end - part->begin});
  }
}

}  // namespace suavity::daemon
