#include "daemon/api/api.h"

#include <fmt/format.h>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

std::string_view name_of(Role role) {
  if (role == Role::kOperate) return "operate";
  if (role == Role::kClips) return "clips";
  return role == Role::kPublish ? "publish" : role == Role::kRead ? "read" : "admin";
}

bool includes(Role held, Role needed) {
  if (held == needed || held == Role::kAdmin) return true;
  if (needed == Role::kRead) return held != Role::kPublish;
  // A token has one role, and whoever hears an alert is the one to judge it.
  return needed == Role::kOperate && held == Role::kClips;
}

class UnaryHandler final : public Handler {
 public:
  using Serve = std::function<std::string(const Caller&, const std::string&)>;

  UnaryHandler(Call& call, Workers& workers, const Serve& serve)
      : call_(call), workers_(workers), serve_(serve) {}

  void on_request(std::string request) override {
    call_.offload(workers_, [&call = call_, &serve = serve_, request = std::move(request)] {
      return [&call, response = serve(call.caller(), request)]() mutable {
        call.send(std::move(response));
        call.finish();
      };
    });
  }

 private:
  Call& call_;
  Workers& workers_;
  const Serve& serve_;
};

}  // namespace

Api::Method& Api::stream(std::string path, Role role, HandlerFactory make_handler, Shape shape) {
  return methods_[std::move(path)] = {role, shape, std::move(make_handler)};
}

Api::Method& Api::unary(std::string path, Role role, Workers& workers, Unary serve) {
  return stream(
      std::move(path), role,
      [&workers, serve = std::move(serve)](Call& call) {
        return std::make_unique<UnaryHandler>(call, workers, serve);
      },
      Shape::kUnary);
}

Caller Api::authorise(const Credentials& credentials, Role role) const {
  try {
    Caller caller = authenticate_(credentials);
    if (!includes(caller.role, role)) {
      throw Error(Code::kPermissionDenied,
                  fmt::format("this needs a token with the role {}, and token {} has the role {}",
                              name_of(role), caller.token_id, name_of(caller.role)));
    }
    return caller;
  } catch (const Error&) {
    ++denial_count_;
    throw;
  }
}

bool Api::needs_tokens() const try {
  authenticate_({});
  return false;
} catch (const Error&) {
  return true;
}

std::shared_ptr<Call> Api::open(std::string_view path, const Credentials& credentials,
                                std::shared_ptr<Transport> transport) {
  auto call = std::make_shared<Call>(std::move(transport), strands_, queries_);
  try {
    const auto method = methods_.find(path);
    if (method == methods_.end()) {
      throw Error(Code::kUnimplemented, fmt::format("there is no method {}", quote(path)));
    }
    admit(call, method->second, credentials);
  } catch (const Error& error) {
    call->begin_ = [error] { throw error; };
  }
  return call;
}

void Api::admit(const std::shared_ptr<Call>& call, const Method& method,
                const Credentials& credentials) {
  // Before the token, which a daemon that is catching up may not know yet.
  if (method.needs_ready && (method.local_needs_ready || !credentials.local) && !log_.ready()) {
    throw Error(Code::kUnavailable, "this daemon is not ready: " + log_.problem());
  }
  // The token is checked under the lock, so that a revocation either refuses the call or finds it.
  const std::lock_guard lock(mutex_);
  if (closed_) throw Error(Code::kUnavailable, "the daemon is stopping");
  call->caller_ = authorise(credentials, method.role);
  const bool is_watch = method.shape == Shape::kServerStream;
  const auto check_limit = [&](std::size_t count, std::int64_t limit, std::string_view key) {
    // The local socket stays open to the admin who comes to revoke a greedy token.
    if (static_cast<std::int64_t>(count) < limit || credentials.local) return;
    throw Error(Code::kResourceExhausted,
                fmt::format("the daemon has reached its {} of {}; try later, or raise it under "
                            "[limits] in the configuration",
                            key, limit));
  };
  check_limit(calls_.size(), limits_.max_calls, "max_calls");
  if (is_watch) check_limit(watch_count_, limits_.max_watches, "max_watches");

  call->ticks_ = is_watch;
  call->streams_ = method.shape != Shape::kUnary;
  // A publisher may open its stream long before it has anything to say.
  call->awaits_request_ = method.shape != Shape::kTwoWayStream;
  call->begin_ = [&method, &self = *call] { self.handler_ = method.make_handler(self); };
  call->on_end_ = [this, is_watch, key = call.get()] {
    const std::lock_guard end_lock(mutex_);
    calls_.erase(key);
    watch_count_ -= is_watch ? 1 : 0;
    call_ended_.notify_all();
  };
  calls_.emplace(call.get(), call);
  watch_count_ += is_watch ? 1 : 0;
}

std::vector<std::shared_ptr<Call>> Api::open_calls() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::shared_ptr<Call>> calls;
  calls.reserve(calls_.size());
  for (const auto& [key, call] : calls_) calls.push_back(call);
  return calls;
}

void Api::cancel_if(const std::function<bool(const Caller&)>& pick, const Status& status) {
  for (const auto& call : open_calls()) {
    // A unary call is about to end anyway, and may be the very one that asked for this.
    if (call->streams_ && pick(call->caller())) call->cancel(status);
  }
}

std::size_t Api::call_count() const {
  const std::lock_guard lock(mutex_);
  return calls_.size();
}

std::size_t Api::watch_count() const {
  const std::lock_guard lock(mutex_);
  return watch_count_;
}

void Api::tick() {
  // Its watchers would wait for ever, and their tokens may have been revoked.
  if (!log_.ready()) {
    cancel_if([](const Caller& caller) { return !caller.local; },
              {Code::kUnavailable, "this daemon is no longer ready: " + log_.problem()});
  }
  for (const auto& call : open_calls()) call->tick();
}

void Api::close() {
  {
    const std::lock_guard lock(mutex_);
    closed_ = true;
  }
  for (const auto& call : open_calls())
    call->cancel({Code::kUnavailable, "the daemon is stopping"});
  std::unique_lock lock(mutex_);
  call_ended_.wait(lock, [this] { return calls_.empty(); });
}

void Api::stop() {
  commands_.stop();
  queries_.stop();
  strands_.stop();
}

}  // namespace suavity::daemon
