#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace suavity::common {

/// The message starts with the file's name and the line.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The keys under one `[kind]` or `[kind name]` header. Each getter gives nothing for a key that is
/// absent, and throws ConfigError for a value that does not fit.
class ConfigSection {
 public:
  [[nodiscard]] const std::string& name() const { return name_; }
  /// Whether the file has its header.
  [[nodiscard]] bool present() const { return present_; }

  std::optional<std::string> text(std::string_view key);
  /// true, false, yes, no, on or off.
  std::optional<bool> boolean(std::string_view key);
  std::optional<std::int64_t> integer(std::string_view key, std::int64_t min, std::int64_t max);
  /// As parse_duration() reads it; or "forever", which is kForever.
  std::optional<std::chrono::milliseconds> duration(std::string_view key);
  /// A number, perhaps with kB, MB, GB, TB, KiB, MiB, GiB or TiB; or "unlimited", which is 0.
  std::optional<std::int64_t> bytes(std::string_view key);

  /// Throws ConfigError with the key's line, or the header's if the key is absent.
  [[noreturn]] void fail(std::string_view key, std::string_view problem) const;

  static constexpr std::chrono::milliseconds kForever = std::chrono::days(36'500);

 private:
  friend class ConfigFile;
  struct Setting {
    std::string key;
    std::string value;
    int line = 0;
  };

  std::string path_;
  std::string kind_;
  std::string name_;
  int line_ = 0;
  bool present_ = false;
  bool known_ = false;
  std::vector<Setting> settings_;
  std::vector<std::string> known_keys_;
};

/// `key = value` lines under optional headers. A line that starts with '#' or ';' is a comment, and
/// so is the rest of a line from " #". A value in double quotes is taken as it stands.
///
/// A dash in a key reads as an underscore, so an option's name will do for its key. Keys and
/// the kinds of sections may be in capitals.
///
/// A key or section is known by being asked for: read them all, then call refuse_unknown().
class ConfigFile {
 public:
  /// `bytes` are as decode_text() takes them. `path` is only for messages.
  ConfigFile(std::string_view bytes, std::string path);

  /// `[kind]`, which is empty if the file has none. "" is the part before the first header.
  ConfigSection& section(std::string_view kind);
  /// Every `[kind name]`, in the file's order.
  std::vector<ConfigSection*> named_sections(std::string_view kind);

  void refuse_unknown() const;

 private:
  ConfigSection& add_section(std::string_view kind, std::string_view name, int line);
  void parse_header(std::string_view text, int line);
  void parse_setting(std::string_view text, int line);

  std::string path_;
  std::deque<ConfigSection> sections_;
};

}  // namespace suavity::common
