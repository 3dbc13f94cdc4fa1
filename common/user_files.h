#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "suavity/scale/scale.h"

// The small files that users name in the element's properties and on the command line.
// Everything here throws std::invalid_argument naming the setting, the path and the cause.

namespace suavity::common {

inline constexpr std::size_t kMaxSecretBytes = 4096;

/// The file's bytes.
std::string read_user_file(std::string_view setting, const std::string& path,
                           std::size_t max_bytes);

/// The file's text, as decode_text() gives it.
std::string read_text_file(std::string_view setting, const std::string& path,
                           std::size_t max_bytes);

/// A file of one line, without the line's end or a byte order mark. No error quotes it.
std::string read_secret_file(std::string_view setting, const std::string& path);
/// The same, for such a file's text.
std::string secret_in(std::string_view line, std::string_view setting, const std::string& path);

/// A built-in scale by its name, or else the Scala file at that path.
Scale load_scale(const std::string& name_or_path);

}  // namespace suavity::common
