#include "daemon/chat/formats.h"

#include <fmt/format.h>

#include <vector>

namespace suavity::daemon {
namespace {

using Event = v1::AlertEvent;

// Slack takes 10 texts in a block and 3,000 characters in a text; escaping makes up to five of one.
static_assert(Notice::kMaxLines <= 10 && 5 * Notice::kMaxLineBytes <= 3000);
// ntfy makes an attachment of a message of more than 4,096 bytes.
static_assert(Notice::kMaxLines * (Notice::kMaxLineBytes + 1) <= 4096);

std::string slack_escaped(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    escaped += c == '&' ? "&amp;" : c == '<' ? "&lt;" : c == '>' ? "&gt;" : std::string(1, c);
  }
  return escaped;
}

std::string slack_text(std::string_view text) {
  return fmt::format(R"({{"type":"plain_text","emoji":false,"text":{}}})",
                     json_string(slack_escaped(text)));
}

/// A TextBlock would read Markdown; a TextRun does not.
std::string teams_text(std::string_view text, std::string_view style = {}) {
  return fmt::format(R"({{"type":"RichTextBlock","inlines":[{{"type":"TextRun","text":{}{}}}]}})",
                     json_string(text), style);
}

}  // namespace

std::string slack_body(const Notice& notice) {
  std::vector<std::string> details;
  details.reserve(notice.lines.size());
  for (const std::string& line : notice.lines) details.push_back(slack_text(line));
  std::vector blocks = {
      fmt::format(R"({{"type":"section","text":{}}})", slack_text(notice.title)),
      fmt::format(R"({{"type":"context","elements":[{}]}})", fmt::join(details, ","))};
  if (!notice.link.empty()) {
    blocks.push_back(fmt::format(R"({{"type":"section","text":{{"type":"mrkdwn","text":{}}}}})",
                                 json_string(fmt::format("<{}|Open in Suavity>", notice.link))));
  }
  // `text` is what a phone's notification shows.
  return fmt::format(R"({{"text":{},"mrkdwn":false,"unfurl_links":false,"blocks":[{}]}})",
                     json_string(slack_escaped(notice.title)), fmt::join(blocks, ","));
}

std::string teams_body(const Notice& notice) {
  const char* colour = notice.kind == Event::RAISED     ? "attention"
                       : notice.kind == Event::RESOLVED ? "good"
                                                        : "default";
  std::vector body = {
      teams_text(notice.title, fmt::format(R"(,"weight":"bolder","color":"{}")", colour))};
  for (const std::string& line : notice.lines) body.push_back(teams_text(line));
  const std::string action =
      notice.link.empty()
          ? ""
          : fmt::format(R"({{"type":"Action.OpenUrl","title":"Open in Suavity","url":{}}})",
                        json_string(notice.link));
  return fmt::format(
      R"({{"type":"message","attachments":[{{)"
      R"("contentType":"application/vnd.microsoft.card.adaptive","contentUrl":null,"content":{{)"
      R"("$schema":"http://adaptivecards.io/schemas/adaptive-card.json",)"
      R"("type":"AdaptiveCard","version":"1.2","body":[{}],"actions":[{}]}}}}]}})",
      fmt::join(body, ","), action);
}

std::string ntfy_body(const Notice& notice, const std::string& topic) {
  const bool raised = notice.kind == Event::RAISED;
  const char* emoji = raised                           ? "warning"
                      : notice.kind == Event::RESOLVED ? "heavy_check_mark"
                                                       : "eyes";
  return fmt::format(R"({{"topic":{},"title":{},"message":{},"priority":{},"tags":["{}"]{}}})",
                     json_string(topic), json_string(notice.title),
                     json_string(fmt::to_string(fmt::join(notice.lines, "\n"))), raised ? 4 : 3,
                     emoji, notice.link.empty() ? "" : R"(,"click":)" + json_string(notice.link));
}

}  // namespace suavity::daemon
