#pragma once

#include <string>
#include <string_view>
#include <vector>

// trimmed() and parse_number() are the core's, which reads text too.
#include "suavity/support/text.h"

namespace suavity::common {

/// `text` without a UTF-8 byte order mark at its start.
std::string_view without_bom(std::string_view text);

/// A text file's bytes as UTF-8 without a byte order mark. UTF-16 and UTF-32, as Windows saves
/// them, are converted; any other bytes are left as they are.
std::string decode_text(std::string_view bytes);

/// Only ASCII letters change.
std::string lower_case(std::string_view text);

/// The trimmed parts between commas, empty ones included.
std::vector<std::string_view> split_list(std::string_view list);

/// Somebody else's text made fit for a message: quoted, shortened, and with only printable ASCII.
std::string quote(std::string_view text);

/// `bytes` made fit for a string field: each byte that is not UTF-8 becomes U+FFFD.
std::string valid_utf8(std::string_view bytes);

}  // namespace suavity::common
