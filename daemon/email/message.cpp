#include "daemon/email/message.h"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <glib.h>

#include <algorithm>
#include <map>

#include "daemon/outputs/notice.h"
#include "daemon/support/glib.h"

namespace suavity::daemon {
namespace {

/// As Base64 they make a line of 76 characters, the most that MIME allows.
constexpr std::size_t kBodyLineBytes = 57;
/// With "Subject: " and the marks around an encoded word, they stay within 76 too.
constexpr std::size_t kWordBytes = 39;

bool is_ascii(std::string_view text) {
  return std::ranges::all_of(text, [](unsigned char c) { return c < 0x80; });
}

std::string base64(std::string_view bytes) {
  return Owned<char>(g_base64_encode(reinterpret_cast<const guchar*>(bytes.data()), bytes.size()))
      .get();
}

/// As it is, or as encoded words (RFC 2047) if it is not ASCII or could pass for one.
std::string header_text(std::string_view text) {
  if (is_ascii(text) && text.find("=?") == std::string_view::npos) return std::string(text);
  std::string words;
  while (!text.empty()) {
    const std::string_view word = utf8_prefix(text, kWordBytes);
    words += fmt::format("{}=?UTF-8?B?{}?=", words.empty() ? "" : "\r\n ", base64(word));
    text.remove_prefix(word.size());
  }
  return words;
}

/// The last header, and the body.
std::string encoded_body(std::string_view text) {
  if (is_ascii(text)) return fmt::format("Content-Transfer-Encoding: 7bit\r\n\r\n{}", text);
  std::string body = "Content-Transfer-Encoding: base64\r\n\r\n";
  for (std::size_t at = 0; at < text.size(); at += kBodyLineBytes) {
    body += base64(text.substr(at, kBodyLineBytes)) + "\r\n";
  }
  return body;
}

/// The event for the subject: some machine's last. A raised alert goes before other news, and a
/// machine that seldom changes before one that flaps.
const v1::AlertEvent& headline_of(Events events) {
  struct Machine {
    const v1::AlertEvent* last = nullptr;
    int count = 0;
  };
  std::map<std::string_view, Machine> machines;
  for (const v1::AlertEvent& event : events) {
    Machine& machine = machines[event.alert().source_id()];
    machine = {&event, machine.count + 1};
  }
  const auto rank = [&](const auto& each) {
    const auto& [last, count] = each.second;
    return std::tuple(last->kind() == v1::AlertEvent::RAISED, -count, last);
  };
  return *std::ranges::max_element(machines, {}, rank)->second.last;
}

}  // namespace

std::string compose_mail(Events events, const EmailConfig& config, const Feed& feed,
                         const std::string& public_url) {
  std::string subject = notice_of(headline_of(events), feed, public_url).title;
  std::string text;
  if (events.size() > 1) {
    subject += fmt::format(" (and {} more)", events.size() - 1);
    text = fmt::format("{} changes, the oldest first.\r\n", events.size());
  }
  for (const v1::AlertEvent& event : events) {
    const Notice notice = notice_of(event, feed, public_url);
    text += fmt::format("{}{}\r\n\r\n  {}\r\n", text.empty() ? "" : "\r\n", notice.title,
                        fmt::join(notice.lines, "\r\n  "));
    if (!notice.link.empty()) text += fmt::format("  {}\r\n", notice.link);
  }
  // A repeat has the same id, by which many mail systems drop it. Another section's mail has not.
  const std::string id =
      fmt::format("{}.{}.{:x}{}", events.front().event_id(), events.size(),
                  std::hash<std::string>()(config.name), config.from.substr(config.from.find('@')));
  const std::string date = fmt::format("{:%a, %d %b %Y %H:%M:%S} +0000",
                                       fmt::gmtime(std::time_t{events.back().time().seconds()}));
  return fmt::format(
      "Date: {}\r\nFrom: Suavity <{}>\r\nTo: {}\r\nSubject: {}\r\nMessage-ID: <{}>\r\n"
      "Auto-Submitted: auto-generated\r\nMIME-Version: 1.0\r\n"
      "Content-Type: text/plain; charset=UTF-8\r\n{}",
      date, config.from, fmt::join(config.to, ",\r\n "), header_text(subject), id,
      encoded_body(text));
}

}  // namespace suavity::daemon
