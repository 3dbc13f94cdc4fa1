#pragma once

#include <libsoup/soup.h>

#include <string_view>

namespace suavity::daemon {

/// Responds with one of the dashboard's files, or with the part that `range`, a Range header, asks
/// for. Throws Error if there is none at `path`.
void serve_file(SoupServerMessage* message, std::string_view path, std::string_view range);

}  // namespace suavity::daemon
