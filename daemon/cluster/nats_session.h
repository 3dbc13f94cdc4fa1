#pragma once

#include <nats/nats.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>

#include "daemon/config/config.h"
#include "daemon/support/clock.h"
#include "daemon/support/sleep.h"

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
///
/// The library times its waits by the wall clock, so setting that back by an hour makes a wait for
/// a dead server an hour longer. A watchdog therefore closes a session that is not used again soon
/// after its last use, which fails the call that waits.
class NatsSession {
 public:
  /// How long a server may take over anything.
  static constexpr std::chrono::milliseconds kTimeout{2000};

  NatsSession(const NatsConfig& config, const std::string& url);

  /// Its URL, without any password.
  [[nodiscard]] const std::string& server() const { return server_; }
  natsConnection* connection() {
    note_use();
    return connection_.get();
  }
  jsCtx* jetstream() {
    note_use();
    return jetstream_.get();
  }
  void note_use();
  /// Holds the watchdog off until the next use.
  void rest() { deadline_ = SteadyClock::time_point::max(); }
  /// After this, destroying a subscription waits for no answer.
  void close() { natsConnection_Close(connection_.get()); }

 private:
  std::string server_;
  NatsHandle<natsConnection, natsConnection_Destroy> connection_;
  NatsHandle<jsCtx, jsCtx_Destroy> jetstream_;
  std::atomic<SteadyClock::time_point> deadline_ = SteadyClock::time_point::max();
  std::jthread watchdog_;
};

/// Runs `work` on a session until it returns. Each time that it throws, `on_failure` is told why,
/// and it runs again with the next server.
class NatsThread {
 public:
  using Work = std::function<void(NatsSession&, const std::stop_token&)>;
  using OnFailure = std::function<void(const std::exception&)>;

  void start(const NatsConfig& config, const char* name, Work work, OnFailure on_failure);
  void request_stop() { thread_.request_stop(); }
  void join() {
    if (thread_.joinable()) thread_.join();
  }

 private:
  std::jthread thread_;
};

}  // namespace suavity::daemon
