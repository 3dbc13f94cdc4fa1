#pragma once

#include <chrono>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace suavity::cli {

/// Writes a line of results to stdout at once, so that a pipe sees it as it comes.
/// Throws std::system_error if it cannot, as on a full disk.
void print_line(std::string_view line);

/// Writes "suavity: MESSAGE" to stderr.
void print_message(std::string_view message);

/// `text` with control characters and stray bytes spelled out, so that it cannot drive a terminal.
std::string printable(std::string_view text);

/// The terminal columns that printable text takes.
std::size_t display_width(const std::string& text);

/// As many as a score with this uncertainty supports.
int score_decimals(double uncertainty);
/// "4.167 ms", "431.2 ms" or "1.500 s".
std::string format_period(double seconds);
/// "3 s", "12 min", "5 h" or "40 d".
std::string format_age(std::chrono::nanoseconds age);

/// `text` as one CSV field that a spreadsheet will not take for a formula.
std::string csv_text(std::string_view text);

/// Aligned columns on stdout.
class Table {
 public:
  enum class Align { kLeft, kRight };
  struct Column {
    std::string heading;
    Align align = Align::kLeft;
    /// It grows to fit. Set it when rows are printed as they come.
    std::size_t width = 0;
  };
  using Row = std::vector<std::string>;

  explicit Table(std::vector<Column> columns);

  /// Holds a row, with one cell for each column. An empty cell shows as "-". A remark follows
  /// the last column.
  void add(Row row, std::string_view remark = {});
  /// Prints the rows held, after the headings if these are the first.
  void print();

 private:
  void print_row(const Row& row) const;

  std::vector<Column> columns_;
  std::vector<Row> rows_;
  bool headed_ = false;
};

}  // namespace suavity::cli
