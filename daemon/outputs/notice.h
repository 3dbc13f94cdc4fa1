#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/archive/feed.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {

/// An alert event in words, for mail and chat. Each text is one line of plain UTF-8.
struct Notice {
  static constexpr std::size_t kMaxTitleBytes = 240;
  static constexpr std::size_t kMaxLineBytes = 500;
  static constexpr std::size_t kMaxLines = 8;

  v1::AlertEvent::Kind kind = v1::AlertEvent::RAISED;
  /// Names the machine and the change.
  std::string title;
  std::vector<std::string> lines;
  /// To the alert's page. Empty without a public URL.
  std::string link;
};

Notice notice_of(const v1::AlertEvent& event, const Feed& feed, const std::string& public_url);

/// A made-up RAISED event, which tells itself from a real one by having no `alert_id`.
v1::AlertEvent test_event(const std::string& source_prefix);

/// The source's display name, or else its id.
std::string name_of(const SourceView& source);

/// The first `max_bytes` or fewer of UTF-8 `text`, without part of a character.
std::string_view utf8_prefix(std::string_view text, std::size_t max_bytes);

/// `text` as a JSON string, with its quotes.
std::string json_string(std::string_view text);

}  // namespace suavity::daemon
