#include "daemon/watch/cursor.h"

#include <fmt/format.h>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

/// The kind of text, and its format's version.
constexpr std::string_view kCursorStart = "c1.";

}  // namespace

std::string Cursor::encode() const {
  std::string text = fmt::format("{}{}.{}", kCursorStart, log_id, position);
  if (position < filtered_position) text += fmt::format(".{}.{}", filtered_position, start_ns);
  return text;
}

std::optional<Cursor> Cursor::decode(std::string_view text) {
  if (!text.starts_with(kCursorStart)) return std::nullopt;
  text.remove_prefix(kCursorStart.size());
  Cursor cursor{std::string(text.substr(0, text.find('.')))};
  text.remove_prefix(cursor.log_id.size());
  if (!take_dotted_number(text, cursor.position) || cursor.position < 0) return std::nullopt;
  if (text.empty()) return cursor;
  const bool valid = take_dotted_number(text, cursor.filtered_position) &&
                     take_dotted_number(text, cursor.start_ns) && text.empty() &&
                     cursor.position < cursor.filtered_position;
  return valid ? std::optional(cursor) : std::nullopt;
}

}  // namespace suavity::daemon
