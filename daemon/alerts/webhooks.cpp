#include "daemon/alerts/webhooks.h"

#include "daemon/alerts/endpoint.h"
#include "daemon/chat/formats.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

std::string body_of(const v1::AlertEvent& event, const WebhookConfig& webhook, const Feed& feed,
                    const std::string& public_url) {
  switch (webhook.format) {
    case WebhookConfig::Format::kSlack:
      return slack_body(notice_of(event, feed, public_url));
    case WebhookConfig::Format::kTeams:
      return teams_body(notice_of(event, feed, public_url));
    case WebhookConfig::Format::kNtfy:
      return ntfy_body(notice_of(event, feed, public_url), webhook.ntfy_topic);
    case WebhookConfig::Format::kJson:
      break;
  }
  return proto::to_json(event);
}

Attempt outcome_of(const Endpoint::Answer& answer) {
  if (answer.ok()) return {};
  // Bad Request, Content Too Large and Unprocessable Content.
  const bool refused = answer.status == 400 || answer.status == 413 || answer.status == 422;
  return {refused ? Attempt::Result::kRefused : Attempt::Result::kFailed, answer.words};
}

}  // namespace

void add_webhooks(const Config& config, const Feed& feed, Receivers& receivers) {
  for (const WebhookConfig& webhook : config.outputs.webhooks) {
    const std::string section = "webhook " + webhook.name;
    auto post = [&, endpoint = Endpoint(section, webhook)](Events events,
                                                           const std::stop_token& stop) {
      const std::string body = body_of(events[0], webhook, feed, config.outputs.public_url);
      return outcome_of(endpoint.post(body, events[0].event_id(), stop));
    };
    receivers.add({.section = section,
                   .part = section,
                   .key = webhook.name,
                   .source_prefix = webhook.source_prefix,
                   .send = std::move(post)});
  }
}

}  // namespace suavity::daemon
