#include "common/user_files.h"

#include <fmt/core.h>

#include <array>
#include <cerrno>
#include <fstream>
#include <stdexcept>
#include <system_error>

#include "common/text.h"
#include "suavity/scale/scala.h"

namespace suavity::common {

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

std::string read_text_file(std::string_view setting, const std::string& path,
                           std::size_t max_bytes) {
  return decode_text(read_user_file(setting, path, max_bytes));
}

std::string read_secret_file(std::string_view setting, const std::string& path) {
  return secret_in(read_text_file(setting, path, kMaxSecretBytes), setting, path);
}

std::string secret_in(std::string_view line, std::string_view setting, const std::string& path) {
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
      read_text_file("the scale is not manet, euler or euler-example, nor a Scala file at",
                     name_or_path, kMaxScalaBytes);
  try {
    return parse_scala(text);
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("{}: {}", name_or_path, error.what()));
  }
}

}  // namespace suavity::common
