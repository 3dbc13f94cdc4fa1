#pragma once

#include <list>
#include <mutex>
#include <stop_token>
#include <string>

#include "daemon/alerts/delivery.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Runs a Delivery for each receiver of alert events, and sends them test messages.
class Receivers final : public Module {
 public:
  explicit Receivers(Context& context);

  /// Before start().
  void add(Receiver receiver) { deliveries_.emplace_back(context_, std::move(receiver)); }

  void start() override;
  void stop() override;

 private:
  /// Returns a TestReceiverResponse.
  std::string test(const std::string& name);

  Context& context_;
  std::list<Delivery> deliveries_;
  /// A test keeps one of the few threads for commands waiting.
  std::mutex testing_;
  std::stop_source stopping_;
};

}  // namespace suavity::daemon
