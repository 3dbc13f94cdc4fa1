#pragma once

#include <array>
#include <charconv>
#include <cmath>
#include <string>
#include <string_view>

namespace suavity {

/// The shortest text that reads back as `value`, whatever the locale.
inline std::string number_text(double value) {
  std::array<char, 32> text{};
  const bool plain = std::abs(value) >= 1e-6 && std::abs(value) < 1e15;
  const auto format = plain ? std::chars_format::fixed : std::chars_format::general;
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value, format).ptr};
}

inline std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kSpace = " \t\r\n";
  const auto first = text.find_first_not_of(kSpace);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kSpace) - first + 1);
}

/// Takes a number of the value's type off the front of `text`, whatever the locale. False if there
/// is none.
template <typename Number>
bool take_number(std::string_view& text, Number& value) {
  const auto result = std::from_chars(text.begin(), text.end(), value);
  if (result.ec != std::errc{}) return false;
  text.remove_prefix(result.ptr - text.begin());
  return true;
}

/// Whether all of `text` is a number of the value's type.
template <typename Number>
bool parse_number(std::string_view text, Number& value) {
  return take_number(text, value) && text.empty();
}

}  // namespace suavity
