#include "daemon/outputs/notice.h"

#include <fmt/core.h>
#include <google/protobuf/wrappers.pb.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"
#include "proto/convert.h"
#include "suavity/v1/source.pb.h"

namespace suavity::daemon {
namespace {

using Event = v1::AlertEvent;

/// Leaves room in a title for the change.
constexpr std::size_t kMaxNameBytes = 128;

/// A summary may quote a microphone's own words, which may have any character.
std::string one_line(std::string_view text, std::size_t max_bytes) {
  std::string line = common::valid_utf8(text);
  std::ranges::replace_if(line, [](unsigned char c) { return c < ' ' || c == 0x7f; }, ' ');
  if (line.size() <= max_bytes) return line;
  return std::string(utf8_prefix(line, max_bytes - 3)) + "...";
}

/// With its zone, since the reader may be in another.
std::string local_time(const google::protobuf::Timestamp& time) {
  const std::time_t seconds = time.seconds();
  std::tm parts{};
  std::array<char, 64> text{};
  localtime_r(&seconds, &parts);
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T %Z", &parts)};
}

}  // namespace

Notice notice_of(const Event& event, const Feed& feed, const std::string& public_url) {
  const v1::Alert& alert = event.alert();
  const std::string& id = alert.source_id();
  Notice notice;
  notice.kind = event.kind();
  if (alert.alert_id().empty()) {
    notice.title = "Suavity: test message";
    notice.lines = {alert.summary(), "Sent: " + local_time(event.time())};
    if (!public_url.empty()) notice.link = public_url + "/#/alerts";
    return notice;
  }

  const auto source = feed.find(id);
  const std::string name = source ? name_of(*source) : id;
  const char* change = event.kind() == Event::RESOLVED       ? "resolved: "
                       : event.kind() == Event::ACKNOWLEDGED ? "acknowledged: "
                                                             : "";
  notice.title =
      one_line(fmt::format("{}: {}{}", one_line(name, kMaxNameBytes), change, alert.summary()),
               Notice::kMaxTitleBytes);
  const auto add = [&](std::string_view label, std::string_view text, std::string_view more = {}) {
    notice.lines.push_back(one_line(
        fmt::format("{}: {}{}", label, text, more.empty() ? "" : fmt::format(" ({})", more)),
        Notice::kMaxLineBytes));
  };
  add("Machine", name, name == id ? std::string_view() : id);
  add("Alert", alert.summary());
  if (event.kind() == Event::RAISED) {
    if (!alert.explanation().empty()) add("What it means", alert.explanation());
    if (!alert.advice().empty()) add("What to do", alert.advice());
  }
  add("Rule", alert.rule().rule_id());
  add("Raised", local_time(alert.create_time()));
  if (alert.has_acknowledge_time()) {
    add("Acknowledged", local_time(alert.acknowledge_time()), alert.comment());
  }
  if (alert.has_resolve_time()) {
    add("Resolved", local_time(alert.resolve_time()), alert.resolution());
  }
  if (!public_url.empty()) notice.link = fmt::format("{}/#/alert/{}", public_url, alert.alert_id());
  return notice;
}

Event test_event(const std::string& source_prefix) {
  Event event;
  event.set_event_id("test-" + random_hex(8));
  event.set_kind(Event::RAISED);
  set_ns(event.mutable_time(), now_ns());
  v1::Alert& alert = *event.mutable_alert();
  alert.set_source_id(source_prefix + "test");
  alert.mutable_rule()->set_rule_id("test");
  alert.set_summary("This is a test of the way that alerts take. Nothing is wrong.");
  *alert.mutable_start_time() = *alert.mutable_create_time() = event.time();
  return event;
}

std::string name_of(const SourceView& source) {
  const auto profile = parse_stored<v1::Source>(*source.profile);
  return profile.display_name().empty() ? source.source_id : profile.display_name();
}

std::string_view utf8_prefix(std::string_view text, std::size_t max_bytes) {
  if (text.size() <= max_bytes) return text;
  while (max_bytes > 0 && (text[max_bytes] & 0xc0) == 0x80) --max_bytes;
  return text.substr(0, max_bytes);
}

std::string json_string(std::string_view text) {
  google::protobuf::StringValue value;
  value.set_value(common::valid_utf8(text));
  return proto::to_json(value);
}

}  // namespace suavity::daemon
