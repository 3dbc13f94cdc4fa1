#include "daemon/cluster/follower.h"

#include <fmt/format.h>

#include <utility>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// With more than this waiting for the writer, flow control holds JetStream back.
constexpr std::size_t kMaxWaitingBytes = 16 << 20;
/// A member that cannot reach the log for this long after its start serves what it has.
constexpr auto kStaleAfter = 3s;
/// The library uses this value, but has no name for it.
constexpr auto kNoErrorCode = static_cast<jsErrCode>(0);

/// An ordered consumer of the stream, which ends with its session.
class Subscription {
 public:
  Subscription(NatsSession& session, const NatsConfig& config, std::int64_t first)
      : session_(session) {
    jsSubOptions options;
    jsSubOptions_Init(&options);
    options.Stream = config.stream.c_str();
    options.Ordered = true;
    options.Config.DeliverPolicy = js_DeliverByStartSequence;
    options.Config.OptStartSeq = first;
    check_nats(js_SubscribeSync(subscription_.out(), session.jetstream(),
                                log_subject(config).c_str(), nullptr, &options, nullptr),
               "read the log in JetStream");
    // JetStream's flow control is the bound.
    natsSubscription_SetPendingLimits(subscription_.get(), -1, -1);
  }
  Subscription(const Subscription&) = delete;
  Subscription& operator=(const Subscription&) = delete;
  ~Subscription() { session_.close(); }

  /// Null if none comes soon. It lasts until the next call.
  natsMsg* next() {
    const natsStatus status = natsSubscription_NextMsg(message_.out(), subscription_.get(), 100);
    if (status != NATS_TIMEOUT) check_nats(status, "read the log in JetStream");
    return message_.get();
  }

 private:
  NatsSession& session_;
  NatsHandle<natsSubscription, natsSubscription_Destroy> subscription_;
  NatsHandle<natsMsg, natsMsg_Destroy> message_;
};

void set_retention(jsStreamConfig& stream, const NatsConfig& config) {
  const std::chrono::nanoseconds keep = config.keep;
  stream.MaxAge = config.keep == ConfigSection::kForever ? 0 : keep.count();
  stream.MaxBytes = config.max_bytes == 0 ? -1 : config.max_bytes;
  stream.Duplicates = std::min<std::chrono::nanoseconds>(keep, 2min).count();
  if (config.replicas != 0) stream.Replicas = config.replicas;
}

}  // namespace

std::string log_subject(const NatsConfig& config) { return "suavity.log." + config.stream; }

Follower::Follower(const NatsConfig& config, Writer& writer, Outbox& outbox)
    : config_(config), writer_(writer), outbox_(outbox), given_(writer.progress()) {}

void Follower::run(NatsSession& session, const std::stop_token& stop) {
  StreamInfo info;
  jsErrCode code = kNoErrorCode;
  const auto ask = [&] {
    return js_GetStreamInfo(info.out(), session.jetstream(), config_.stream.c_str(), nullptr,
                            &code);
  };
  constexpr std::string_view kAsking = "reach the log in JetStream, which may have no quorum";
  natsStatus status = ask();
  if (code == JSStreamNotFoundErr) {
    create_stream(session);
    status = ask();
  }
  check_nats(status, kAsking);
  const std::int64_t target = join(*info.get());
  if (!reconfigured_) reconfigure(session, *info->Config);
  if (!problem().empty()) set_problem("catching up with the cluster's log");

  // From the last record that the store has, to see that the stream still agrees on it.
  Subscription subscription(
      session, config_,
      std::max<std::int64_t>(
          {given_.sequence - base_, static_cast<std::int64_t>(info->State.FirstSeq), 1}));
  bool agreed = given_.sequence - base_ < std::max<std::int64_t>(info->State.FirstSeq, 1);
  auto last_heard = SteadyClock::now();
  for (int missed = 0; !stop.stop_requested();) {
    if (agreed) note_if_caught_up(target);
    if (writer_.waiting_bytes() > kMaxWaitingBytes) {
      pause(stop, 2ms);
    } else if (natsMsg* message = subscription.next()) {
      receive(message);
      agreed = true;
      missed = 0;
      last_heard = SteadyClock::now();
    } else if (SteadyClock::now() > last_heard + 1s) {
      // Silence may be an idle plant, or a consumer that died with its server.
      check_nats(ask(), kAsking);
      const std::string stream_id = given_.identity.stream_id;
      missed = join(*info.get()) > given_.sequence || !agreed ? missed + 1 : 0;
      if (missed > 1 || stream_id != given_.identity.stream_id) {
        throw std::runtime_error("JetStream has stopped delivering the log");
      }
      last_heard = SteadyClock::now();
    }
  }
}

void Follower::create_stream(NatsSession& session) {
  const std::string subject = log_subject(config_);
  const std::string description = Origin::founded_on(given_).encode();
  const char* subjects[] = {subject.c_str()};
  jsStreamConfig stream;
  jsStreamConfig_Init(&stream);
  stream.Name = config_.stream.c_str();
  stream.Description = description.c_str();
  stream.Subjects = subjects;
  stream.SubjectsLen = 1;
  stream.Storage = js_FileStorage;
  stream.Replicas = 3;
  // A hole in the middle would stop every daemon that has yet to pass it.
  stream.DenyDelete = true;
  set_retention(stream, config_);

  jsErrCode code = kNoErrorCode;
  natsStatus status = js_AddStream(nullptr, session.jetstream(), &stream, nullptr, &code);
  if (code == JSStreamReplicasNotSupportedErr && config_.replicas == 0) {
    stream.Replicas = 1;
    status = js_AddStream(nullptr, session.jetstream(), &stream, nullptr, &code);
  }
  // Another daemon was quicker.
  if (status != NATS_OK && code == JSStreamNameExistErr) return;
  check_nats(status, fmt::format("create the JetStream stream {} with {} replicas", config_.stream,
                                 stream.Replicas));
  log_info(fmt::format("created the JetStream stream {} (replicas: {})", config_.stream,
                       stream.Replicas));
}

void Follower::reconfigure(NatsSession& session, jsStreamConfig stream) try {
  reconfigured_ = true;
  const auto before = std::tuple(stream.MaxAge, stream.MaxBytes, stream.Replicas);
  set_retention(stream, config_);
  if (before == std::tuple(stream.MaxAge, stream.MaxBytes, stream.Replicas)) return;
  check_nats(js_UpdateStream(nullptr, session.jetstream(), &stream, nullptr, nullptr),
             "give the stream the settings under [nats]");
  log_info("gave the stream the settings under [nats]");
} catch (const std::runtime_error& error) {
  log_warning(error.what());
}

/// Returns the sequence of the log's last record.
std::int64_t Follower::join(const jsStreamInfo& info) {
  const char* const description = info.Config->Description;
  const auto origin = Origin::decode(description != nullptr ? description : "");
  if (!origin) {
    throw std::runtime_error(fmt::format(
        "the stream {} is not a log that this suavityd knows; set another stream under [nats]",
        config_.stream));
  }
  const auto last = static_cast<std::int64_t>(info.State.LastSeq);
  const Fit fit = fit_of(given_, *origin, static_cast<std::int64_t>(info.State.FirstSeq), last);
  if (fit != Fit::kFollows) reject(fit);
  if (given_.identity.stream_id != origin->stream_id) {
    given_.identity = {origin->log_id, origin->stream_id, true};
    writer_.set_identity(given_.identity);
    outbox_.abandon_sent();
    diverged_ = false;
  }
  if (diverged_) reject(Fit::kAhead);
  base_ = origin->base;
  replicas_ = static_cast<int>(info.Config->Replicas);
  return base_ + last;
}

void Follower::receive(natsMsg* message) {
  NatsHandle<jsMsgMetaData, jsMsgMetaData_Destroy> about;
  check_nats(natsMsg_GetMetaData(about.out(), message), "read the log in JetStream");
  Record record = decode_record(
      {natsMsg_GetData(message), static_cast<std::size_t>(natsMsg_GetDataLength(message))});
  record.sequence = base_ + static_cast<std::int64_t>(about->Sequence.Stream);
  if (record.sequence == given_.sequence && record.stamp != given_.stamp) {
    diverged_ = true;
    reject(Fit::kAhead);
  }
  if (record.sequence <= given_.sequence) return;
  if (record.sequence != given_.sequence + 1) {
    throw std::runtime_error("JetStream passed over a part of the log");
  }
  given_.sequence = record.sequence;
  given_.stamp = record.stamp;
  outbox_.claim(record);
  writer_.push(std::move(record));
}

void Follower::note_if_caught_up(std::int64_t target) {
  if (problem().empty() || writer_.progress().sequence < target) return;
  given_.identity.restored = false;
  writer_.set_identity(given_.identity);
  const bool was_ready = ready_.exchange(true);
  if (std::exchange(warned_, false) || !was_ready) log_info("following the cluster's log");
  unfit_ = false;
  set_problem("");
  outbox_.set_open(true);
}

void Follower::reject(Fit fit) {
  outbox_.set_open(false);
  if (fit == Fit::kAhead) {
    // What it has is still worth serving, and may be the only copy.
    throw std::runtime_error(
        "this store has entries that JetStream has lost; start a new log from the fullest store, "
        "as the manual's page on clusters says");
  }
  unfit_ = true;
  const std::string problem = fmt::format(
      "{}; restore a fresh backup of another daemon of the cluster into an empty data folder",
      fit == Fit::kForeign ? "this data folder holds data that is not from the cluster's log"
                           : "the cluster's log does not reach back to this store");
  set_problem(problem);
  if (fit == Fit::kTooOld) ready_ = false;
  refused_ = fit == Fit::kForeign && !ready_;
  throw std::runtime_error(problem);
}

void Follower::on_failure(const std::exception& error) {
  if (refused_) return;
  set_problem(error.what());
  const auto now = SteadyClock::now();
  if (now >= next_warning_) {
    log_warning(error.what());
    next_warning_ = now + 10s;
    warned_ = true;
  }
  const bool was_member = !given_.identity.stream_id.empty() && !given_.identity.restored;
  if (was_member && !unfit_ && now > started_ + kStaleAfter) ready_ = true;
}

std::string Follower::problem() const {
  const std::lock_guard lock(mutex_);
  return problem_;
}

void Follower::set_problem(std::string problem) {
  const std::lock_guard lock(mutex_);
  problem_ = std::move(problem);
}

}  // namespace suavity::daemon
