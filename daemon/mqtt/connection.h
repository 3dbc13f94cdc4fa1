#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <stop_token>
#include <string>

#include "daemon/config/outputs.h"

struct mosquitto;

namespace suavity::daemon {

/// The connection is of no more use. The message has no secret.
class MqttError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Broker {
  /// On the main thread. Throws ConfigError.
  explicit Broker(const MqttConfig& mqtt);

  const MqttConfig& config;
  std::string password;
};

struct MqttMessage {
  std::string topic;
  std::string payload;
  bool retained = true;
};

/// One connection that publishes with QoS 1, for one thread. Anything throws MqttError when the
/// connection breaks, the broker is silent for 10 s, or the stop is requested.
///
/// It speaks MQTT 5 if the broker does, since only that tells of a message that is not allowed.
class MqttConnection {
 public:
  /// The broker publishes the `will`, if any, however the connection ends.
  MqttConnection(const Broker& broker, std::stop_token stop, std::optional<MqttMessage> will = {});
  MqttConnection(const MqttConnection&) = delete;
  MqttConnection& operator=(const MqttConnection&) = delete;
  ~MqttConnection();

  /// Waits only while too many messages are unanswered.
  void publish(const MqttMessage& message);
  /// Waits until all are answered.
  void flush();
  /// Keeps the connection alive until then.
  void idle_until(std::chrono::steady_clock::time_point time);

  /// What the broker has refused since the last call, and why. Empty if nothing.
  std::string take_refusal();

 private:
  struct Destroy {
    void operator()(mosquitto* client) const;
  };

  void connect(const char* from);
  void log_in(const char* from, int version);
  void set_callbacks();
  void set_up_tls();
  void wait_until(const std::function<bool()>& done);
  void exchange();
  void check(int result) const;

  const Broker& broker_;
  const std::stop_token stop_;
  const std::optional<MqttMessage> will_;
  /// Whether anything has taken a connection.
  bool reached_ = false;
  /// The broker's answer to the login.
  std::optional<int> welcome_;
  /// Topics, by the ids of their messages.
  std::map<int, std::string> unanswered_;
  std::string refusal_;
  /// The library's first complaint, which for TLS says more than its result.
  std::string complaint_;
  std::unique_ptr<mosquitto, Destroy> client_;
};

}  // namespace suavity::daemon
