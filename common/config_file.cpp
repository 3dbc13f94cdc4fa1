#include "common/config_file.h"

#include <absl/strings/str_join.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "common/text.h"
#include "common/times.h"

namespace suavity::common {
namespace {

/// Also that of a file which states none.
constexpr std::int64_t kFormatVersion = 1;

struct Unit {
  std::string_view name;
  double size;
};

constexpr Unit kSizeUnits[] = {{"", 1},         {"B", 1},        {"kB", 1e3},    {"KB", 1e3},
                               {"MB", 1e6},     {"GB", 1e9},     {"TB", 1e12},   {"KiB", 0x1p10},
                               {"MiB", 0x1p20}, {"GiB", 0x1p30}, {"TiB", 0x1p40}};

[[noreturn]] void fail_at(std::string_view path, int line, std::string_view problem) {
  throw ConfigError(fmt::format("{}, line {}: {}", path, line, problem));
}

/// Also removes the no-break spaces and byte order marks that pasted text brings along.
std::string_view trim(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : {" ", "\t", "\xc2\xa0", "\xef\xbb\xbf"}) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string_view without_comment(std::string_view text) {
  return trim(text.substr(0, std::min(text.find(" #"), text.find("\t#"))));
}

std::optional<double> parse_size(std::string_view text) {
  double value = 0;
  if (!take_number(text, value) || !std::isfinite(value)) return std::nullopt;
  const auto* unit = std::ranges::find(kSizeUnits, trim(text), &Unit::name);
  return unit == std::end(kSizeUnits) ? std::nullopt : std::optional(value * unit->size);
}

}  // namespace

std::optional<std::string> ConfigSection::text(std::string_view key) {
  if (std::ranges::find(known_keys_, key) == known_keys_.end()) known_keys_.emplace_back(key);
  const auto setting = std::ranges::find(settings_, key, &Setting::key);
  return setting == settings_.end() ? std::nullopt : std::optional(setting->value);
}

std::optional<bool> ConfigSection::boolean(std::string_view key) {
  const auto value = text(key);
  if (!value) return std::nullopt;
  const std::string word = lower_case(*value);
  if (word == "true" || word == "yes" || word == "on") return true;
  if (word == "false" || word == "no" || word == "off") return false;
  fail(key, fmt::format("{} is neither true nor false", quote(*value)));
}

std::optional<std::int64_t> ConfigSection::integer(std::string_view key, std::int64_t min,
                                                   std::int64_t max) {
  const auto value = text(key);
  if (!value) return std::nullopt;
  std::int64_t parsed = 0;
  if (!parse_number(*value, parsed) || parsed < min || parsed > max) {
    fail(key, fmt::format("{} is not a whole number from {} to {}", quote(*value), min, max));
  }
  return parsed;
}

std::optional<std::chrono::milliseconds> ConfigSection::duration(std::string_view key) {
  const auto value = text(key);
  if (!value) return std::nullopt;
  if (lower_case(*value) == "forever") return kForever;
  std::chrono::nanoseconds parsed{};
  try {
    parsed = parse_duration(*value);
  } catch (const std::invalid_argument&) {
    fail(key,
         fmt::format("{} is not a time such as 500ms, 30s, 5min, 12h, 30d or 1y", quote(*value)));
  }
  if (parsed.count() < 0 || parsed > kForever) fail(key, "must be from 0 to 100y");
  return std::chrono::round<std::chrono::milliseconds>(parsed);
}

std::optional<std::int64_t> ConfigSection::bytes(std::string_view key) {
  const auto value = text(key);
  if (!value) return std::nullopt;
  if (lower_case(*value) == "unlimited") return 0;
  const auto size = parse_size(*value);
  if (!size || *size < 1 || *size > 1e18) {
    fail(key, fmt::format("{} is not a size such as 500MB or 20GiB, or unlimited", quote(*value)));
  }
  return std::llround(*size);
}

void ConfigSection::fail(std::string_view key, std::string_view problem) const {
  const auto setting = std::ranges::find(settings_, key, &Setting::key);
  fail_at(path_, setting == settings_.end() ? line_ : setting->line,
          fmt::format("{}: {}", key, problem));
}

ConfigFile::ConfigFile(std::string_view bytes, std::string path) : path_(std::move(path)) {
  const std::string decoded = decode_text(bytes);
  std::string_view text = decoded;
  if (text.find('\0') != std::string_view::npos) {
    fail_at(path_, 1, "the file is not plain text; save it as UTF-8");
  }
  add_section("", "", 1).known_ = true;
  for (int line = 1; !text.empty(); ++line) {
    const std::size_t end = std::min(text.find_first_of("\r\n"), text.size());
    const std::string_view content = trim(text.substr(0, end));
    text.remove_prefix(end);
    text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<std::size_t>(1, text.size()));
    if (content.empty() || content.front() == '#' || content.front() == ';') continue;
    if (content.front() == '[') {
      parse_header(without_comment(content), line);
    } else {
      parse_setting(content, line);
    }
  }
  const auto version = sections_.front().integer("format_version", 1, 1'000'000);
  if (version > kFormatVersion) {
    sections_.front().fail(
        "format_version",
        fmt::format("this release reads version {} only; upgrade it", kFormatVersion));
  }
}

ConfigSection& ConfigFile::add_section(std::string_view kind, std::string_view name, int line) {
  ConfigSection& added = sections_.emplace_back();
  added.path_ = path_;
  added.kind_ = kind;
  added.name_ = name;
  added.line_ = line;
  return added;
}

void ConfigFile::parse_header(std::string_view text, int line) {
  if (!text.ends_with(']')) fail_at(path_, line, "a section's header must end with ]");
  text = trim(text.substr(1, text.size() - 2));
  const std::string kind = lower_case(text.substr(0, text.find_first_of(" \t")));
  const std::string_view name = trim(text.substr(kind.size()));
  if (kind.empty()) fail_at(path_, line, "a section's header is empty");
  for (const ConfigSection& other : sections_) {
    if (other.kind_ == kind && other.name_ == name) {
      fail_at(path_, line,
              fmt::format("section {} is also on line {}; join the two", quote(text), other.line_));
    }
  }
  add_section(kind, name, line).present_ = true;
}

void ConfigFile::parse_setting(std::string_view text, int line) {
  const std::size_t equals = text.find('=');
  // The line is not repeated in the message, since it may hold a password.
  if (equals == std::string_view::npos) fail_at(path_, line, "expected key = value, or [section]");
  std::string key = lower_case(trim(text.substr(0, equals)));
  std::ranges::replace(key, '-', '_');
  std::string_view value = trim(text.substr(equals + 1));
  if (value.starts_with('"')) {
    const std::size_t close = value.find('"', 1);
    if (close == std::string_view::npos || !without_comment(value.substr(close + 1)).empty()) {
      fail_at(path_, line, fmt::format("the value of {} must end with its second \"", quote(key)));
    }
    value = value.substr(1, close - 1);
  } else {
    value = without_comment(text.substr(equals + 1));
  }
  // A path in another encoding would name another file, or make another data folder.
  if (valid_utf8(value) != value) {
    fail_at(path_, line,
            fmt::format("the value of {} is not UTF-8; save the file as UTF-8", quote(key)));
  }
  auto& settings = sections_.back().settings_;
  const auto other = std::ranges::find(settings, key, &ConfigSection::Setting::key);
  if (other != settings.end()) {
    fail_at(path_, line,
            fmt::format("{} is also set on line {}; keep one of the two", quote(key), other->line));
  }
  settings.push_back({key, std::string(value), line});
}

ConfigSection& ConfigFile::section(std::string_view kind) {
  const auto found = std::ranges::find_if(sections_, [&](const ConfigSection& candidate) {
    return candidate.kind_ == kind && candidate.name_.empty();
  });
  ConfigSection& wanted = found == sections_.end() ? add_section(kind, "", 1) : *found;
  wanted.known_ = true;
  return wanted;
}

std::vector<ConfigSection*> ConfigFile::named_sections(std::string_view kind) {
  std::vector<ConfigSection*> found;
  for (ConfigSection& candidate : sections_) {
    if (candidate.kind_ != kind) continue;
    if (candidate.name_.empty()) {
      fail_at(path_, candidate.line_, fmt::format("this section needs a name: [{} NAME]", kind));
    }
    candidate.known_ = true;
    found.push_back(&candidate);
  }
  return found;
}

void ConfigFile::refuse_unknown() const {
  for (const ConfigSection& each : sections_) {
    if (!each.known_) {
      const std::string header = each.name_.empty() ? each.kind_ : each.kind_ + " " + each.name_;
      fail_at(path_, each.line_,
              fmt::format("unknown section {}; the manual lists the sections", quote(header)));
    }
    for (const auto& setting : each.settings_) {
      if (std::ranges::find(each.known_keys_, setting.key) != each.known_keys_.end()) continue;
      fail_at(path_, setting.line,
              fmt::format("unknown key {}; the keys {} are {}", quote(setting.key),
                          each.kind_.empty() ? "before the first section" : "of this section",
                          absl::StrJoin(each.known_keys_, ", ")));
    }
  }
}

}  // namespace suavity::common
