#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "daemon/support/clock.h"
#include "daemon/support/status.h"
#include "daemon/support/workers.h"

namespace suavity::daemon {

/// The numbers are those of suavity.v1.Token.Role.
enum class Role { kPublish = 1, kRead = 2, kAdmin = 3, kClips = 4, kOperate = 5 };

struct Caller {
  Role role = Role::kAdmin;
  /// Empty where no token was needed.
  std::string token_id{};
  /// The sources that it may publish.
  std::string source_prefix{};
  /// It came through the socket in the data folder.
  bool local = false;
};

/// Carries one call's serialised messages, over gRPC or HTTP. The Call uses it from any thread but
/// from one at a time, and none of its functions may block.
class Transport {
 public:
  virtual ~Transport() = default;
  /// Asks for one request. Answer with Call::received() or Call::received_all().
  virtual void read() = 0;
  /// Answer with Call::sent() once the client has taken it; no other write comes until then.
  virtual void write(std::string message) = 0;
  /// Comes exactly once, and last. With an error, a write may still be unanswered.
  virtual void finish(const Status& status) = 0;
};

/// Serves one call. Its functions run one at a time and must not block. If one throws, the call
/// ends with that error. It is destroyed when the call ends.
class Handler {
 public:
  virtual ~Handler() = default;
  /// The first request comes unasked, and each further one after Call::read().
  virtual void on_request(std::string request) = 0;
  virtual void on_requests_end() {
    throw Error(Code::kInvalidArgument, "the call ended without a request");
  }
  /// The client has taken a message.
  virtual void on_sent() {}
  /// About twice a second, in calls that stream to the client.
  virtual void on_tick() {}
};

/// One call in progress. It stands between a Transport and a Handler, and puts all that happens to
/// the call in one order, so that a Handler needs no locks.
class Call : public std::enable_shared_from_this<Call> {
 public:
  using Task = std::function<void()>;
  /// On which thread the Handler may hear of an event. The caller's own saves waking another, which
  /// takes longer than most tasks; the caller must then hold no lock.
  enum class Where { kElsewhere, kHere };

  Call(std::shared_ptr<Transport> transport, Workers& strands, Workers& queries)
      : transport_(std::move(transport)), strands_(strands), queries_(queries) {}

  // For the Transport, from any thread. All are harmless once the call has ended.

  /// Sets the call going, once the Transport has hold of it.
  void start();
  void received(std::string request, Where where = Where::kElsewhere);
  void received_all();
  void sent(Where where = Where::kElsewhere);
  /// Ends the call now, as when the client has gone.
  void cancel(Status status = {Code::kCancelled, "the client has gone"});

  // For the Handler, within its own functions and posted tasks.

  [[nodiscard]] const Caller& caller() const { return caller_; }
  void read();
  void send(std::string message);
  /// Messages that the client has not taken yet. A stream waits for 0 before it sends more.
  [[nodiscard]] std::size_t unsent() const { return outbox_.size() + (writing_ ? 1 : 0); }
  /// Ends the call with OK, after the unsent messages. To end it with an error, throw.
  void finish();
  /// Runs `work`, which may block and so must not touch the Handler, on another thread; then posts
  /// the task that it returns. If it throws, the call ends.
  void offload(std::function<Task()> work) { offload(queries_, std::move(work)); }
  void offload(Workers& workers, std::function<Task()> work);

  /// From any thread: runs `task` like one of the Handler's functions, unless the call has ended.
  void post(Task task, Where where = Where::kElsewhere);

 private:
  friend class Api;

  void drain();
  void end(const Status& status);
  void tick();

  std::shared_ptr<Transport> transport_;
  Workers& strands_;
  Workers& queries_;
  const SteadyClock::time_point opened_ = SteadyClock::now();

  // Set by the Api before start().
  Caller caller_;
  Task begin_;
  Task on_end_;
  bool ticks_ = false;
  bool streams_ = false;

  // Only within tasks.
  std::unique_ptr<Handler> handler_;
  std::deque<std::string> outbox_;
  bool reading_ = false;
  bool writing_ = false;
  bool finishing_ = false;

  std::atomic<bool> awaits_request_ = true;
  std::atomic<bool> ended_ = false;
  std::mutex mutex_;
  std::vector<Task> tasks_;
  bool draining_ = false;
};

}  // namespace suavity::daemon
