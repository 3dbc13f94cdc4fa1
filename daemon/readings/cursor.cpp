#include "daemon/readings/cursor.h"

#include <fmt/format.h>

#include <charconv>

namespace suavity::daemon {
namespace {

// Each starts with its kind and its format's version.
constexpr std::string_view kCursorStart = "c1.";
constexpr std::string_view kPageTokenStart = "p1";

/// Takes a dot and a number off the front.
bool take_number(std::string_view& text, std::int64_t& number) {
  if (!text.starts_with('.')) return false;
  const auto [end, error] = std::from_chars(text.data() + 1, text.data() + text.size(), number);
  text.remove_prefix(end - text.data());
  return error == std::errc();
}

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
  if (!take_number(text, cursor.position) || cursor.position < 0) return std::nullopt;
  if (text.empty()) return cursor;
  const bool valid = take_number(text, cursor.filtered_position) &&
                     take_number(text, cursor.start_ns) && text.empty() &&
                     cursor.position < cursor.filtered_position;
  return valid ? std::optional(cursor) : std::nullopt;
}

std::string encode_page_token(Place place) {
  return fmt::format("{}.{}.{}", kPageTokenStart, place.time_ns, place.position);
}

std::optional<Place> decode_page_token(std::string_view text) {
  if (!text.starts_with(kPageTokenStart)) return std::nullopt;
  text.remove_prefix(kPageTokenStart.size());
  Place place;
  const bool valid =
      take_number(text, place.time_ns) && take_number(text, place.position) && text.empty();
  return valid ? std::optional(place) : std::nullopt;
}

}  // namespace suavity::daemon
