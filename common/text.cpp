#include "common/text.h"

#include <fmt/core.h>
#include <glib.h>

#include <algorithm>
#include <memory>

namespace suavity::common {

std::string_view without_bom(std::string_view text) {
  constexpr std::string_view kBom = "\xEF\xBB\xBF";
  return text.starts_with(kBom) ? text.substr(kBom.size()) : text;
}

std::string decode_text(std::string_view bytes) {
  using namespace std::string_view_literals;
  // Without a mark, the zeros in a first character that is ASCII tell the same.
  std::string zeros;
  for (const char byte : bytes.substr(0, 4)) zeros += byte == '\0' ? '0' : 'x';
  const char* encoding = nullptr;
  if (bytes.starts_with("\xFF\xFE\0\0"sv) || zeros == "x000") {
    encoding = "UTF-32LE";
  } else if (bytes.starts_with("\0\0\xFE\xFF"sv) || zeros == "000x") {
    encoding = "UTF-32BE";
  } else if (bytes.starts_with("\xFF\xFE") || zeros == "x0x0") {
    encoding = "UTF-16LE";
  } else if (bytes.starts_with("\xFE\xFF") || zeros == "0x0x") {
    encoding = "UTF-16BE";
  }
  gsize size = 0;
  const std::unique_ptr<gchar, decltype(&g_free)> converted(
      encoding == nullptr ? nullptr
                          : g_convert(bytes.data(), static_cast<gssize>(bytes.size()), "UTF-8",
                                      encoding, nullptr, &size, nullptr),
      g_free);
  return std::string(without_bom(converted ? std::string_view(converted.get(), size) : bytes));
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  std::ranges::transform(lower, lower.begin(), g_ascii_tolower);
  return lower;
}

std::vector<std::string_view> split_list(std::string_view list) {
  std::vector<std::string_view> parts;
  for (std::size_t start = 0; start <= list.size();) {
    const std::size_t end = std::min(list.find(',', start), list.size());
    parts.push_back(trimmed(list.substr(start, end - start)));
    start = end + 1;
  }
  return parts;
}

std::string quote(std::string_view text) {
  constexpr std::size_t kMaxBytes = 130;
  std::string quoted = "'";
  for (const unsigned char c : text.substr(0, kMaxBytes)) {
    quoted +=
        c >= ' ' && c <= '~' ? std::string(1, static_cast<char>(c)) : fmt::format("\\x{:02x}", c);
  }
  return quoted + (text.size() > kMaxBytes ? "...'" : "'");
}

std::string valid_utf8(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const char* end = nullptr;
    g_utf8_validate_len(bytes.data(), bytes.size(), &end);
    const std::size_t valid = end - bytes.data();
    text += bytes.substr(0, valid);
    if (valid == bytes.size()) break;
    // GLib stops at U+0000 too, which is valid.
    text += bytes[valid] == '\0' ? bytes.substr(valid, 1) : "\uFFFD";
    bytes.remove_prefix(valid + 1);
  }
  return text;
}

}  // namespace suavity::common
