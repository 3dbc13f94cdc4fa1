#include "cli/print/output.h"

#include <fmt/core.h>
#include <glib.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <system_error>
#include <utility>

namespace suavity::cli {

std::size_t display_width(const std::string& text) {
  std::size_t width = 0;
  for (const char* at = text.c_str(); *at != '\0'; at = g_utf8_find_next_char(at, nullptr)) {
    const gunichar character = g_utf8_get_char(at);
    if (!g_unichar_iszerowidth(character)) width += g_unichar_iswide(character) ? 2 : 1;
  }
  return width;
}

int score_decimals(double uncertainty) {
  if (uncertainty < 0.005) return 3;
  return uncertainty < 0.1 ? 2 : 1;
}

std::string format_period(double seconds) {
  if (seconds >= 0.99995) return fmt::format("{:.3f} s", seconds);
  return fmt::format("{:#.4g} ms", seconds * 1000);
}

std::string format_age(std::chrono::nanoseconds age) {
  const std::int64_t seconds = std::max<std::int64_t>(0, age / std::chrono::seconds(1));
  if (seconds < 120) return fmt::format("{} s", seconds);
  if (seconds < 2 * 3600) return fmt::format("{} min", seconds / 60);
  if (seconds < 2 * 86400) return fmt::format("{} h", seconds / 3600);
  return fmt::format("{} d", seconds / 86400);
}

void print_line(std::string_view line) {
  if (std::fwrite(line.data(), 1, line.size(), stdout) != line.size() ||
      std::fputc('\n', stdout) == EOF || std::fflush(stdout) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot write the results");
  }
}

void print_message(std::string_view message) {
  std::fputs(fmt::format("suavity: {}\n", printable(message)).c_str(), stderr);
}

std::string printable(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const gunichar character =
        g_utf8_get_char_validated(text.data(), static_cast<gssize>(text.size()));
    std::size_t length = 1;
    if (g_unichar_validate(character) && !g_unichar_iscntrl(character)) {
      length = g_unichar_to_utf8(character, nullptr);
      result += text.substr(0, length);
    } else {
      result += fmt::format("\\x{:02x}", static_cast<unsigned char>(text.front()));
    }
    text.remove_prefix(length);
  }
  return result;
}

std::string csv_text(std::string_view text) {
  const bool formula = text.find_first_of("=+-@\t\r") == 0;
  if (!formula && text.find_first_of(",;\"\t\r\n") == std::string_view::npos) {
    return std::string(text);
  }
  std::string field = formula ? "\"'" : "\"";
  for (const char character : text) field.append(character == '"' ? 2 : 1, character);
  return field + '"';
}

Table::Table(std::vector<Column> columns) : columns_(std::move(columns)) {
  for (Column& column : columns_) {
    column.width = std::max(column.width, display_width(column.heading));
  }
}

void Table::add(Row row, std::string_view remark) {
  row.resize(columns_.size());
  for (std::size_t i = 0; i < row.size(); ++i) {
    row[i] = row[i].empty() ? "-" : printable(row[i]);
    columns_[i].width = std::max(columns_[i].width, display_width(row[i]));
  }
  if (!remark.empty()) row.push_back(printable(remark));
  rows_.push_back(std::move(row));
}

void Table::print() {
  if (rows_.empty()) return;
  if (!std::exchange(headed_, true)) {
    Row headings;
    for (const Column& column : columns_) headings.push_back(column.heading);
    print_row(headings);
  }
  for (const Row& row : std::exchange(rows_, {})) print_row(row);
}

void Table::print_row(const Row& row) const {
  std::string line;
  for (std::size_t i = 0; i < columns_.size(); ++i) {
    const std::string padding(columns_[i].width - display_width(row[i]), ' ');
    line += columns_[i].align == Align::kLeft ? row[i] + padding : padding + row[i];
    line += "  ";
  }
  if (row.size() > columns_.size()) line += row.back();
  line.erase(line.find_last_not_of(' ') + 1);
  print_line(line);
}

}  // namespace suavity::cli
