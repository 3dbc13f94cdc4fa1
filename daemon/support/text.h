#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/text.h"

namespace suavity::daemon {

/// A line for the operator, on stderr, which systemd passes to the journal.
void log_info(std::string_view message);
void log_warning(std::string_view message);

using common::quote;

/// Throws an Error that names `field` unless UTF-8 `text` is short and free of control characters.
void check_text(std::string_view field, std::string_view text, std::size_t max_bytes = 256);

/// Takes a dot and a number off the front of a cursor or a page token.
bool take_dotted_number(std::string_view& text, std::int64_t& number);

std::string to_hex(std::string_view bytes);

/// That many unpredictable bytes, as twice as many hexadecimal digits.
std::string random_hex(std::size_t bytes);

}  // namespace suavity::daemon
