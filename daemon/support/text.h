#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "proto/user_files.h"

namespace suavity::daemon {

/// A line for the operator, on stderr, which systemd passes to the journal.
void log_info(std::string_view message);
void log_warning(std::string_view message);

using proto::quote;

/// Throws an Error that names `field` unless UTF-8 `text` is short and free of control characters.
void check_text(std::string_view field, std::string_view text, std::size_t max_bytes = 256);

std::string to_hex(std::string_view bytes);

/// That many unpredictable bytes, as twice as many hexadecimal digits.
std::string random_hex(std::size_t bytes);

}  // namespace suavity::daemon
