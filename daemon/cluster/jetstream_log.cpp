#include "daemon/cluster/jetstream_log.h"

#include <pthread.h>

#include <array>
#include <utility>

#include "daemon/cluster/follower.h"
#include "daemon/cluster/lease.h"
#include "daemon/cluster/replicas.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// Ends the library's own threads, which must not outlive main().
struct NatsLibrary {
  NatsLibrary() = default;
  NatsLibrary(const NatsLibrary&) = delete;
  NatsLibrary& operator=(const NatsLibrary&) = delete;
  ~NatsLibrary() { nats_CloseAndWait(NatsSession::kTimeout.count()); }
};

class JetStreamLog final : public Log {
 public:
  JetStreamLog(const NatsConfig& config, Writer& writer)
      : config_(config),
        writer_(writer),
        follower_(config, writer, outbox_),
        lease_(config, [&writer] { return alerts_are_raised(writer.health().problems()); }),
        replicas_(config, writer.health()) {
    check_nats_config(config);
  }

  [[nodiscard]] bool ready() const override { return follower_.ready(); }
  [[nodiscard]] bool clustered() const override { return true; }
  [[nodiscard]] bool leader() const override { return lease_.leads(); }

  [[nodiscard]] std::string problem() const override {
    if (std::string problem = writer_.problem(); !problem.empty()) return problem;
    if (std::string problem = follower_.problem(); !problem.empty()) return problem;
    const std::lock_guard lock(mutex_);
    return send_problem_;
  }

  [[nodiscard]] std::string fatal_problem() const override {
    return follower_.refused() ? follower_.problem() : "";
  }

  [[nodiscard]] std::size_t waiting_bytes() const override {
    return outbox_.bytes() + writer_.waiting_bytes();
  }

  void start() override {
    following_.start(config_, "nats-follow", std::bind_front(&Follower::run, &follower_),
                     std::bind_front(&Follower::on_failure, &follower_));
    sending_.start(config_, "nats-send", std::bind_front(&JetStreamLog::send, this),
                   std::bind_front(&JetStreamLog::on_send_failure, this));
    leasing_.start(config_, "nats-lease", std::bind_front(&Lease::run, &lease_),
                   std::bind_front(&Lease::on_failure, &lease_));
    // Whatever fails it fails the follower too, which says so.
    counting_.start(config_, "nats-replicas", std::bind_front(&Replicas::run, &replicas_),
                    [](const std::exception&) {});
    watching_ = std::jthread(std::bind_front(&JetStreamLog::watch, this));
    pthread_setname_np(watching_.native_handle(), "nats-watch");
  }

  void stop() override {
    for (NatsThread* thread : threads()) thread->request_stop();
    for (NatsThread* thread : threads()) thread->join();
    watching_ = {};
  }

 private:
  void enqueue(Entry entry) override { outbox_.add(std::move(entry)); }

  std::array<NatsThread*, 4> threads() { return {&following_, &sending_, &leasing_, &counting_}; }

  /// Apart from the lease's own thread, which a server may hold up.
  void watch(const std::stop_token& stop) {
    while (sleep_unless_stopped(stop, 1s)) {
      if (std::string problem = lease_.problem(); problem.empty()) {
        writer_.health().clear("lease");
      } else {
        writer_.health().report("lease", Effect::kDegraded, std::move(problem));
      }
    }
  }

  /// So that nothing is acknowledged by a server that has another log.
  void check_stream(NatsSession& session) const {
    StreamInfo info;
    get_stream(session, config_, info);
    if (origin_of(*info.get()).stream_id != writer_.progress().identity.stream_id) {
      throw std::runtime_error("the NATS server at " + session.server() + " has another log");
    }
  }

  /// One record at a time, and each until JetStream has it: with two on their way, the later could
  /// overtake one that failed.
  void send(NatsSession& session, const std::stop_token& stop) {
    const std::string subject = log_subject(config_);
    bool checked = false;
    while (unconfirmed_ || (unconfirmed_ = outbox_.take(stop))) {
      if (!std::exchange(checked, true)) check_stream(session);
      const std::string id = std::to_string(unconfirmed_->stamp);
      jsPubOptions options;
      jsPubOptions_Init(&options);
      options.MsgId = id.c_str();
      options.ExpectStream = config_.stream.c_str();
      check_nats(
          js_Publish(nullptr, session.jetstream(), subject.c_str(), unconfirmed_->bytes.data(),
                     static_cast<int>(unconfirmed_->bytes.size()), &options, nullptr),
          "append to the log in JetStream, which may have no quorum");
      session.rest();
      unconfirmed_.reset();
      send_failures_ = 0;
      const std::lock_guard lock(mutex_);
      send_problem_.clear();
    }
  }

  void on_send_failure(const std::exception& error) {
    // With nothing to send nothing is held up, and one dead server is no problem either.
    if (!unconfirmed_ || ++send_failures_ < config_.urls.size()) return;
    const std::lock_guard lock(mutex_);
    if (send_problem_.empty()) log_warning(error.what());
    send_problem_ = error.what();
  }

  const NatsLibrary library_;
  const NatsConfig& config_;
  Writer& writer_;
  Outbox outbox_;
  Follower follower_;
  Lease lease_;
  Replicas replicas_;

  // Only for the sending thread.
  std::optional<Outbox::Message> unconfirmed_;
  std::size_t send_failures_ = 0;

  mutable std::mutex mutex_;
  std::string send_problem_;

  NatsThread following_;
  NatsThread sending_;
  NatsThread leasing_;
  NatsThread counting_;
  std::jthread watching_;
};

}  // namespace

std::unique_ptr<Log> make_jetstream_log(const NatsConfig& config, Writer& writer) {
  return std::make_unique<JetStreamLog>(config, writer);
}

}  // namespace suavity::daemon
