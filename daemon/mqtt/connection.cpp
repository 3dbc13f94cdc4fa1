#include "daemon/mqtt/connection.h"

#include <fmt/core.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <netdb.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <system_error>
#include <utility>

#include "daemon/config/config.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

constexpr std::chrono::seconds kPatience{10};
/// The broker publishes the will after one and a half of these without a word.
constexpr int kKeepaliveSeconds = 20;
constexpr int kPollMilliseconds = 100;
constexpr int kQos = 1;
constexpr std::size_t kMaxUnanswered = 100;

/// The broker hung up on the login, or said that it does not know the version.
class VersionError : public MqttError {
 public:
  using MqttError::MqttError;
};

std::string without_full_stop(std::string text) {
  if (text.ends_with('.')) text.pop_back();
  return text;
}

const char* or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

/// The wildcard address of the IP version that `host` has besides that of its first address, or
/// null.
const char* other_ip_version(const std::string& host) {
  addrinfo* found = nullptr;
  if (getaddrinfo(host.c_str(), nullptr, nullptr, &found) != 0) return nullptr;
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    if (each->ai_family != found->ai_family) return each->ai_family == AF_INET ? "0.0.0.0" : "::";
  }
  return nullptr;
}

bool is_connected(int socket) {
  sockaddr_storage peer{};
  socklen_t size = sizeof peer;
  return getpeername(socket, reinterpret_cast<sockaddr*>(&peer), &size) == 0;
}

}  // namespace

Broker::Broker(const MqttConfig& mqtt)
    : config(mqtt), password(read_password("mqtt", mqtt.server)) {
  try {
    if (!mqtt.tls_cert.empty()) {
      read_small_file(mqtt.tls_cert, "tls_cert");
      read_small_file(mqtt.tls_key, "tls_key");
    }
  } catch (const std::invalid_argument& error) {
    throw ConfigError(fmt::format("[mqtt]: {}", error.what()));
  }
  static const int kStarted = mosquitto_lib_init();
  if (kStarted != MOSQ_ERR_SUCCESS) throw MqttError(mosquitto_strerror(kStarted));
}

void MqttConnection::Destroy::operator()(mosquitto* client) const { mosquitto_destroy(client); }

MqttConnection::MqttConnection(const Broker& broker, std::stop_token stop,
                               std::optional<MqttMessage> will)
    : broker_(broker), stop_(std::move(stop)), will_(std::move(will)) {
  try {
    connect(nullptr);
  } catch (const MqttError& first) {
    // Unless it may block, the library tries only a name's first address. That of localhost is
    // often ::1, where the broker may not listen. It passes over those that do not suit the local
    // address, and still checks the certificate against the name.
    if (reached_ || stop_.stop_requested()) throw;
    const char* from = other_ip_version(broker_.config.server.address.host);
    if (from == nullptr) throw;
    try {
      connect(from);
    } catch (const MqttError&) {
      if (reached_) throw;
      throw MqttError(first.what());
    }
  }
}

MqttConnection::~MqttConnection() {
  // A goodbye would cancel the will.
  if (!will_) mosquitto_disconnect(client_.get());
}

/// `from` is the local address, or null for any.
void MqttConnection::connect(const char* from) {
  try {
    log_in(from, MQTT_PROTOCOL_V5);
  } catch (const VersionError&) {
    log_in(from, MQTT_PROTOCOL_V311);
  }
}

void MqttConnection::log_in(const char* from, int version) {
  const ServerConfig& server = broker_.config.server;
  welcome_.reset();
  complaint_.clear();
  ERR_clear_error();
  // Every broker takes an id of up to 23 letters and digits.
  client_.reset(mosquitto_new(("suavityd" + random_hex(7)).c_str(), true, this));
  if (!client_) check(MOSQ_ERR_ERRNO);
  mosquitto* client = client_.get();
  set_callbacks();
  check(mosquitto_int_option(client, MOSQ_OPT_PROTOCOL_VERSION, version));
  check(mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1));
  if (!server.user.empty()) {
    check(mosquitto_username_pw_set(client, server.user.c_str(), or_null(broker_.password)));
  }
  if (will_) {
    check(mosquitto_will_set(client, will_->topic.c_str(), static_cast<int>(will_->payload.size()),
                             will_->payload.data(), kQos, will_->retained));
  }
  if (server.tls) set_up_tls();
  check(mosquitto_connect_bind_async(client, server.address.host.c_str(), server.address.port,
                                     kKeepaliveSeconds, from));
  wait_until([this] { return welcome_.has_value(); });
  check(MOSQ_ERR_SUCCESS);
}

void MqttConnection::set_callbacks() {
  mosquitto_connect_callback_set(client_.get(), [](mosquitto*, void* self, int reason) noexcept {
    static_cast<MqttConnection*>(self)->welcome_ = reason;
  });
  mosquitto_publish_v5_callback_set(client_.get(), [](mosquitto*, void* data, int id, int reason,
                                                      const mosquitto_property*) noexcept {
    auto& self = *static_cast<MqttConnection*>(data);
    const auto answered = self.unanswered_.extract(id);
    if (!answered || reason < MQTT_RC_UNSPECIFIED || !self.refusal_.empty()) return;
    self.refusal_ = fmt::format("the broker refused the topic {}: {}", answered.mapped(),
                                mosquitto_reason_string(reason));
  });
  mosquitto_log_callback_set(
      client_.get(), [](mosquitto*, void* self, int level, const char* text) noexcept {
        std::string& complaint = static_cast<MqttConnection*>(self)->complaint_;
        if (level == MOSQ_LOG_ERR && complaint.empty()) complaint = text;
      });
}

void MqttConnection::set_up_tls() {
  const MqttConfig& config = broker_.config;
  const bool own_ca = !config.server.tls_ca.empty();
  // Without a callback, OpenSSL would ask the terminal for an encrypted key's passphrase.
  const int result = mosquitto_tls_set(
      client_.get(), or_null(config.server.tls_ca), own_ca ? nullptr : X509_get_default_cert_dir(),
      or_null(config.tls_cert), or_null(config.tls_key), [](char*, int, int, void*) { return 0; });
  if (result != MOSQ_ERR_SUCCESS) throw MqttError("tls_ca, tls_cert or tls_key cannot be read");
}

void MqttConnection::publish(const MqttMessage& message) {
  wait_until([this] { return unanswered_.size() < kMaxUnanswered; });
  int id = 0;
  check(mosquitto_publish(client_.get(), &id, message.topic.c_str(),
                          static_cast<int>(message.payload.size()), message.payload.data(), kQos,
                          message.retained));
  unanswered_[id] = message.topic;
}

void MqttConnection::flush() {
  while (const std::size_t count = unanswered_.size()) {
    wait_until([&] { return unanswered_.size() < count; });
  }
}

void MqttConnection::idle_until(SteadyClock::time_point time) {
  while (SteadyClock::now() < time) exchange();
}

std::string MqttConnection::take_refusal() { return std::exchange(refusal_, {}); }

void MqttConnection::wait_until(const std::function<bool()>& done) {
  const auto deadline = SteadyClock::now() + kPatience;
  while (!done()) {
    if (SteadyClock::now() > deadline) {
      throw MqttError(fmt::format("the broker at {} has not answered for {} s",
                                  broker_.config.server.address.to_string(), kPatience.count()));
    }
    exchange();
  }
}

/// As mosquitto_loop(), whose select() cannot take a busy daemon's high descriptors.
void MqttConnection::exchange() {
  if (stop_.stop_requested()) throw MqttError("the daemon is stopping");
  mosquitto* client = client_.get();
  pollfd watched{.fd = mosquitto_socket(client), .events = POLLIN, .revents = 0};
  if (watched.fd < 0) check(MOSQ_ERR_CONN_LOST);
  // Null again once the library has closed the connection.
  const auto tls = [client] { return static_cast<const SSL*>(mosquitto_ssl_get(client)); };
  const auto shaking_hands = [&] { return tls() != nullptr && SSL_is_init_finished(tls()) == 0; };
  if (shaking_hands() ? SSL_want_write(tls()) : mosquitto_want_write(client)) {
    watched.events |= POLLOUT;
  }
  const bool buffered = tls() != nullptr && SSL_pending(tls()) > 0;
  poll(&watched, 1, buffered ? 0 : kPollMilliseconds);
  reached_ = reached_ || is_connected(watched.fd);
  // Only the library's reading carries a handshake on, even one that waits to write.
  if (buffered || watched.revents != 0) check(mosquitto_loop_read(client, 1));
  // It takes a socket that never connected for one whose handshake is slow.
  if ((watched.revents & POLLHUP) != 0 && shaking_hands()) check(MOSQ_ERR_TLS);
  if (mosquitto_want_write(client)) check(mosquitto_loop_write(client, 1));
  check(mosquitto_loop_misc(client));
}

/// Throws unless the library's `result` and the broker's welcome are both good.
void MqttConnection::check(int result) const {
  const int error = errno;
  if (result == MOSQ_ERR_SUCCESS && welcome_.value_or(0) == 0) return;
  const std::string broker = "the broker at " + broker_.config.server.address.to_string();
  if (const int reason = welcome_.value_or(0); reason != 0) {
    const std::string message = fmt::format(
        "{} refused the login: {}", broker,
        reason < MQTT_RC_UNSPECIFIED ? without_full_stop(mosquitto_connack_string(reason))
                                     : mosquitto_reason_string(reason));
    if (reason == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION ||
        reason == CONNACK_REFUSED_PROTOCOL_VERSION) {
      throw VersionError(message);
    }
    throw MqttError(message + "; check user and password_file");
  }
  if (!complaint_.empty()) {
    throw MqttError(fmt::format("{}: {}; check the url, tls_ca and tls_cert", broker,
                                without_full_stop(complaint_)));
  }
  if (result == MOSQ_ERR_TLS && !welcome_) {
    throw MqttError(broker + " refused a TLS connection, or cannot be reached");
  }
  // To a client of MQTT 5, the refusal of an older broker is too short to be a packet.
  const bool hung_up = result == MOSQ_ERR_CONN_LOST || result == MOSQ_ERR_PROTOCOL ||
                       result == MOSQ_ERR_MALFORMED_PACKET ||
                       (result == MOSQ_ERR_ERRNO && error == ECONNRESET);
  if (hung_up && !welcome_) {
    throw VersionError(broker + " hung up; check the url's port, and whether it needs mqtts://");
  }
  throw MqttError(fmt::format("{}: {}", broker,
                              result == MOSQ_ERR_ERRNO
                                  ? std::generic_category().message(error)
                                  : without_full_stop(mosquitto_strerror(result))));
}

}  // namespace suavity::daemon
