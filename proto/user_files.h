#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "suavity/scale/scale.h"

// The small files that users name in the element's properties and on the command line.
// Everything here throws std::invalid_argument naming the setting, the path and the cause.

namespace suavity::proto {

inline constexpr std::size_t kMaxSecretBytes = 4096;

/// The file's bytes.
std::string read_user_file(std::string_view setting, const std::string& path,
                           std::size_t max_bytes);

/// A file of one line, without the line's end or a byte order mark. No error quotes it.
std::string read_secret_file(std::string_view setting, const std::string& path);

/// A built-in scale by its name, or else the Scala file at that path.
Scale load_scale(const std::string& name_or_path);

/// `text` without a UTF-8 byte order mark at its start.
std::string_view without_bom(std::string_view text);

/// `text` without white space at either end.
std::string_view trimmed(std::string_view text);

/// The trimmed parts between commas, empty ones included.
std::vector<std::string_view> split_list(std::string_view list);

/// Somebody else's text made fit for a message: quoted, shortened, and with only printable ASCII.
std::string quote(std::string_view text);

}  // namespace suavity::proto
