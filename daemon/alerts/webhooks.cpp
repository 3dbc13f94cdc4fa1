#include "daemon/alerts/webhooks.h"

#include <list>

#include "daemon/alerts/delivery.h"
#include "daemon/alerts/endpoint.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

Attempt post(const Endpoint& endpoint, const v1::AlertEvent& event, const std::stop_token& stop) {
  const Endpoint::Answer answer = endpoint.post(proto::to_json(event), event.event_id(), stop);
  if (answer.ok()) return {};
  // Bad Request, Content Too Large and Unprocessable Content.
  const bool refused = answer.status == 400 || answer.status == 413 || answer.status == 422;
  return {refused ? Attempt::Result::kRefused : Attempt::Result::kFailed, answer.words};
}

class Webhooks final : public Module {
 public:
  explicit Webhooks(Context& context) {
    for (const WebhookConfig& config : context.config.webhooks) {
      const std::string part = "webhook " + config.name;
      deliveries_.emplace_back(context, part, config.name,
                               std::bind_front(post, Endpoint(part, config)));
    }
  }

  void start() override {
    for (Delivery& delivery : deliveries_) delivery.start();
  }

  void stop() override {
    for (Delivery& delivery : deliveries_) delivery.stop();
  }

 private:
  std::list<Delivery> deliveries_;
};

}  // namespace

std::unique_ptr<Module> make_webhooks(Context& context) {
  return std::make_unique<Webhooks>(context);
}

}  // namespace suavity::daemon
