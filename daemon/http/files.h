#pragma once

#include <libsoup/soup.h>

#include <string_view>

namespace suavity::daemon {

/// Responds with one of the dashboard's files. Throws Error if there is none at `path`.
void serve_file(SoupServerMessage* message, std::string_view path);

}  // namespace suavity::daemon
