#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace suavity::daemon {

/// The opaque text by which a watch carries on where it left off.
struct Cursor {
  std::string log_id;
  std::int64_t position = 0;
  /// A watch that began at a time passes over the readings before that time, as far as the log
  /// reached when it began. Later ones are shown whatever their clock says.
  std::int64_t filtered_position = 0;
  std::int64_t start_ns = 0;

  [[nodiscard]] std::string encode() const;
  static std::optional<Cursor> decode(std::string_view text);
  bool operator==(const Cursor&) const = default;
};

}  // namespace suavity::daemon
