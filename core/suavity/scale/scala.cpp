#include "suavity/scale/scala.h"

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <stdexcept>
#include <string>
#include <vector>

#include "suavity/support/require.h"

namespace suavity {
namespace {

struct Line {
  int number;
  std::string_view text;
};

[[noreturn]] void refuse(const Line& line, const std::string& cause) {
  std::string shown(line.text.substr(0, 40));
  std::ranges::replace_if(shown, [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
  throw std::invalid_argument("line " + std::to_string(line.number) + " (\"" + shown + "\") " +
                              cause);
}

/// Everything that matters in the format is ASCII, so UTF-16 need only be narrowed.
std::string as_ascii(std::string_view text) {
  if (text.starts_with("\xEF\xBB\xBF")) text.remove_prefix(3);
  const bool little = text.starts_with("\xFF\xFE");
  if (!little && !text.starts_with("\xFE\xFF")) return std::string(text);
  std::string narrow;
  for (std::size_t i = 2; i + 1 < text.size(); i += 2) {
    narrow += text[little ? i + 1 : i] == 0 ? text[little ? i : i + 1] : '?';
  }
  return narrow;
}

/// The lines that carry numbers: not comments, nor the description, which may be empty.
std::vector<Line> number_lines(std::string_view text) {
  std::vector<Line> lines;
  bool described = false;
  for (int number = 1; !text.empty(); ++number) {
    const std::size_t end = std::min(text.find_first_of("\r\n"), text.size());
    const std::string_view line = trimmed(text.substr(0, end));
    text.remove_prefix(std::min(text.size(), end + (text.substr(end).starts_with("\r\n") ? 2 : 1)));
    if (line.starts_with('!')) continue;
    if (described && !line.empty()) lines.push_back({number, line});
    described = true;
  }
  return lines;
}

std::string_view first_word(std::string_view text) {
  return text.substr(0, text.find_first_of(" \t!/"));
}

Ratio parse_ratio(const Line& line) {
  const std::string_view numerator = first_word(line.text);
  if (numerator.find('.') != std::string_view::npos) {
    refuse(line,
           "is in cents. Easiness is computed from the prime factors of a ratio, which a pitch in "
           "cents does not have: write each pitch as a ratio, such as 3/2");
  }
  const std::string_view rest = trimmed(line.text.substr(numerator.size()));
  Ratio ratio;
  if (!parse_number(numerator, ratio.numerator) ||
      (rest.starts_with('/') &&
       !parse_number(first_word(trimmed(rest.substr(1))), ratio.denominator)) ||
      ratio.numerator == 0 || ratio.denominator == 0) {
    refuse(line, "is not a ratio of whole numbers from 1 to 4294967295, such as 3/2");
  }
  const std::uint32_t common = std::gcd(ratio.numerator, ratio.denominator);
  return {ratio.numerator / common, ratio.denominator / common};
}

/// FNV-1a, which is fixed for ever, unlike std::hash.
std::string table_name(const std::vector<Ratio>& ratios) {
  std::uint32_t hash = 2166136261U;
  for (const Ratio ratio : ratios) {
    for (const char c :
         std::to_string(ratio.numerator) + "/" + std::to_string(ratio.denominator) + " ") {
      hash = (hash ^ static_cast<unsigned char>(c)) * 16777619U;
    }
  }
  std::string name = "scala-" + std::to_string(ratios.size()) + "-";
  for (int shift = 28; shift >= 0; shift -= 4) name += "0123456789abcdef"[(hash >> shift) & 15];
  return name;
}

}  // namespace

Scale parse_scala(std::string_view text) {
  require_range("the size of a Scala file", static_cast<double>(text.size()), 1, kMaxScalaBytes,
                "bytes");
  const std::string ascii = as_ascii(text);
  const std::vector<Line> lines = number_lines(ascii);
  if (lines.empty()) {
    throw std::invalid_argument(
        "a Scala file needs a line of description, the number of pitches, and the pitches");
  }
  std::size_t count = 0;
  if (!parse_number(lines[0].text.substr(0, lines[0].text.find_first_of(" \t!")), count) ||
      count < 1 || count > kMaxScaleSteps) {
    refuse(lines[0], "should be the number of pitches, from 1 to " +
                         std::to_string(kMaxScaleSteps) + ", after one line of description");
  }
  if (lines.size() <= count) {
    refuse(lines[0],
           "promises more pitches than the " + std::to_string(lines.size() - 1) + " that follow");
  }

  std::vector<Ratio> ratios{{1, 1}};
  for (std::size_t i = 1; i <= count; ++i) ratios.push_back(parse_ratio(lines[i]));
  if (ratios.back().numerator != 2 || ratios.back().denominator != 1) {
    refuse(lines[count], "should be 2/1: the last pitch is the octave, at which a scale repeats");
  }
  ratios.pop_back();
  return {table_name(ratios), ratios};
}

}  // namespace suavity
