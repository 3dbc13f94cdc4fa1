#include "proto/user_files.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <fstream>
#include <stdexcept>
#include <system_error>

#include "suavity/scale/scala.h"

namespace suavity::proto {

std::string read_user_file(std::string_view setting, const std::string& path,
                           std::size_t max_bytes) {
  std::ifstream file(path, std::ios::binary);
  std::string bytes;
  for (std::array<char, 4096> block; file && bytes.size() <= max_bytes;) {
    file.read(block.data(), block.size());
    bytes.append(block.data(), file.gcount());
  }
  if (!file.is_open() || file.bad()) {
    throw std::invalid_argument(
        fmt::format("{} {}: {}", setting, path, std::generic_category().message(errno)));
  }
  if (bytes.size() > max_bytes) {
    throw std::invalid_argument(
        fmt::format("{} {}: it is longer than the limit of {} bytes", setting, path, max_bytes));
  }
  return bytes;
}

std::string read_secret_file(std::string_view setting, const std::string& path) {
  const std::string bytes = read_user_file(setting, path, kMaxSecretBytes);
  std::string_view line = without_bom(bytes);
  while (line.ends_with('\n') || line.ends_with('\r')) line.remove_suffix(1);
  if (line.empty() || line.find_first_of(std::string_view("\r\n\0", 3)) != std::string_view::npos) {
    throw std::invalid_argument(
        fmt::format("{} {}: it must hold one line of UTF-8 text", setting, path));
  }
  return std::string(line);
}

Scale load_scale(const std::string& name_or_path) {
  if (auto scale = Scale::named(name_or_path)) return *std::move(scale);

  const std::string text =
      read_user_file("the scale is not manet, euler or euler-example, nor a Scala file at",
                     name_or_path, kMaxScalaBytes);
  try {
    return parse_scala(text);
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("{}: {}", name_or_path, error.what()));
  }
}

std::string_view without_bom(std::string_view text) {
  constexpr std::string_view kBom = "\xEF\xBB\xBF";
  return text.starts_with(kBom) ? text.substr(kBom.size()) : text;
}

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kSpace = " \t\r\n";
  const std::size_t first = text.find_first_not_of(kSpace);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kSpace) - first + 1);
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

}  // namespace suavity::proto
