#include "proto/rules.h"

#include <fmt/format.h>

#include <algorithm>

namespace suavity::proto {
namespace {

bool is_letter_or_digit(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9');
}

bool has_bad_part(std::string_view id) {
  for (std::size_t start = 0; start <= id.size();) {
    const std::size_t end = std::min(id.find('/', start), id.size());
    const std::string_view part = id.substr(start, end - start);
    if (part.empty() || part == "." || part == "..") return true;
    start = end + 1;
  }
  return false;
}

}  // namespace

std::optional<std::string> source_id_problem(std::string_view source_id) {
  if (source_id.empty()) return "the source id is empty; give one such as hall-2/compressor-3";
  if (source_id.size() > kMaxSourceIdBytes) {
    return fmt::format("the source id has {} bytes; the limit is {}", source_id.size(),
                       kMaxSourceIdBytes);
  }
  for (const char c : source_id) {
    if (is_letter_or_digit(c) || std::string_view("-_.:/").find(c) != std::string_view::npos) {
      continue;
    }
    const auto byte = static_cast<unsigned char>(c);
    return fmt::format(
        "the source id contains {}; use only ASCII letters, digits and -_.:/ (a source's display "
        "name can be any text)",
        byte >= ' ' && byte <= '~' ? fmt::format("'{}'", c) : fmt::format("byte {:#04x}", byte));
  }
  if (!is_letter_or_digit(source_id.front())) {
    return fmt::format("the source id '{}' must start with a letter or digit", source_id);
  }
  if (has_bad_part(source_id)) {
    return fmt::format("the source id '{}' has a part between slashes that is empty, '.' or '..'",
                       source_id);
  }
  return std::nullopt;
}

}  // namespace suavity::proto
