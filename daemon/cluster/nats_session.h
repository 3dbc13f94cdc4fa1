#pragma once

#include <nats/nats.h>

#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>

#include "daemon/config/config.h"

namespace suavity::daemon {

/// Owns an object of the NATS library, which fills it in through out().
template <typename Object, void (*Destroy)(Object*)>
class NatsHandle {
 public:
  NatsHandle() = default;
  NatsHandle(const NatsHandle&) = delete;
  NatsHandle& operator=(const NatsHandle&) = delete;
  ~NatsHandle() { reset(); }

  Object** out() {
    reset();
    return &object_;
  }
  [[nodiscard]] Object* get() const { return object_; }
  Object* operator->() const { return object_; }

 private:
  void reset() {
    if (object_ != nullptr) Destroy(object_);
    object_ = nullptr;
  }

  Object* object_ = nullptr;
};

/// Throws std::runtime_error, with the library's account of this thread's last call, unless OK.
void check_nats(natsStatus status, std::string_view doing);

inline std::string_view data_of(const natsMsg* message) {
  return {natsMsg_GetData(message), static_cast<std::size_t>(natsMsg_GetDataLength(message))};
}

/// Throws std::exception for a URL, certificate or secret that could never work.
void check_nats_config(const NatsConfig& config);

/// A connection to one server. It does not reconnect: the library would stay with a server that is
/// up but cut off from the others, so at any failure a NatsThread goes on to the next.
class NatsSession {
 public:
  /// How long a server may take over anything.
  static constexpr std::chrono::milliseconds kTimeout{2000};

  NatsSession(const NatsConfig& config, const std::string& url);

  /// Its URL, without any password.
  [[nodiscard]] const std::string& server() const { return server_; }
  [[nodiscard]] natsConnection* connection() const { return connection_.get(); }
  [[nodiscard]] jsCtx* jetstream() const { return jetstream_.get(); }
  /// After this, destroying a subscription waits for no answer.
  void close() { natsConnection_Close(connection_.get()); }

 private:
  std::string server_;
  NatsHandle<natsConnection, natsConnection_Destroy> connection_;
  NatsHandle<jsCtx, jsCtx_Destroy> jetstream_;
};

/// Runs `work` on a session until it returns. Each time that it throws, `on_failure` is told why,
/// and it runs again with the next server.
class NatsThread {
 public:
  using Work = std::function<void(NatsSession&, const std::stop_token&)>;
  using OnFailure = std::function<void(const std::exception&)>;

  void start(const NatsConfig& config, const char* name, Work work, OnFailure on_failure);
  /// Fails the call that it waits in, so that it goes on to the next server. From any thread.
  void interrupt();
  void request_stop() { thread_.request_stop(); }
  void join() {
    if (thread_.joinable()) thread_.join();
  }

 private:
  void set_session(NatsSession* session);

  std::mutex mutex_;
  NatsSession* session_ = nullptr;
  std::jthread thread_;
};

/// False if told to stop meanwhile.
bool pause(const std::stop_token& stop, std::chrono::milliseconds time);

}  // namespace suavity::daemon
