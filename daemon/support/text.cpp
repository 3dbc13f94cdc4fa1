#include "daemon/support/text.h"

#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

#include "daemon/support/status.h"

namespace suavity::daemon {
namespace {

void log_line(std::string_view priority, std::string_view label, std::string_view message) {
  static const bool to_journal = std::getenv("JOURNAL_STREAM") != nullptr && !isatty(STDERR_FILENO);
  const std::string line = to_journal ? fmt::format("{}{}\n", priority, message)
                                      : fmt::format("suavityd: {}{}\n", label, message);
  // Not fmt::print, which throws when the log's own disk is full.
  std::fputs(line.c_str(), stderr);
}

}  // namespace

void log_info(std::string_view message) { log_line("<6>", "", message); }

void log_warning(std::string_view message) { log_line("<4>", "warning: ", message); }

void check_text(std::string_view field, std::string_view text, std::size_t max_bytes) {
  if (text.size() > max_bytes) {
    throw Error(Code::kInvalidArgument,
                fmt::format("{} has {} bytes; the limit is {}", field, text.size(), max_bytes));
  }
  unsigned char previous = 0;
  for (const unsigned char c : text) {
    // U+0080 to U+009F steer terminals too.
    if (c < ' ' || c == 0x7f || (previous == 0xc2 && c < 0xa0)) {
      throw Error(Code::kInvalidArgument,
                  fmt::format("{} contains a control character; use printable text", field));
    }
    previous = c;
  }
}

bool take_dotted_number(std::string_view& text, std::int64_t& number) {
  if (!text.starts_with('.')) return false;
  text.remove_prefix(1);
  return take_number(text, number);
}

std::string to_hex(std::string_view bytes) {
  std::string hex;
  for (const unsigned char c : bytes) hex += fmt::format("{:02x}", c);
  return hex;
}

std::string random_hex(std::size_t bytes) {
  std::string random(bytes, '\0');
  if (getentropy(random.data(), bytes) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot get random bytes");
  }
  return to_hex(random);
}

}  // namespace suavity::daemon
