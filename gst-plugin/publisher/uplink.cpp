#include "gst-plugin/publisher/uplink.h"

#include <fmt/core.h>
#include <grpc/grpc.h>
#include <grpcpp/alarm.h>
#include <grpcpp/channel.h>

#include <algorithm>
#include <deque>
#include <mutex>
#include <optional>

#include "common/text.h"
#include "proto/slow_commits.h"
#include "suavity/v1/reading_service.grpc.pb.h"

namespace suavity::gst {
namespace {

using Clock = std::chrono::steady_clock;
using std::chrono::milliseconds;

/// With this many unacknowledged, no more are sent. It counts readings, since live ones go one to a
/// batch, and none of them should have to wait for the commit of those before.
constexpr std::size_t kReadingsInFlight = 4 * Uplink::kBatchReadings;
constexpr milliseconds kFirstBackoff{100};
constexpr milliseconds kLongestBackoff{1000};

enum class Operation : std::uintptr_t { kWake = 1, kStart, kWrite, kRead, kFinish };

void* tag(Operation operation) { return reinterpret_cast<void*>(operation); }

/// On the monotonic clock, since a gateway's wall clock may jump by decades.
gpr_timespec after(milliseconds delay) {
  return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                      gpr_time_from_millis(std::max<std::int64_t>(delay.count(), 0), GPR_TIMESPAN));
}

v1::PublishReadingsRequest empty_batch() {
  v1::PublishReadingsRequest request;
  request.set_run_id("probe");
  request.set_first_sequence(1);
  return request;
}

milliseconds commit_interval_in(const grpc::ClientContext& context) {
  const auto& headers = context.GetServerInitialMetadata();
  const auto header = headers.find(proto::kCommitIntervalHeader);
  std::uint32_t count = 0;
  if (header == headers.end() ||
      !parse_number(std::string_view(header->second.data(), header->second.size()), count)) {
    return {};
  }
  return std::min(milliseconds(count), proto::kLongestCommitInterval);
}

/// One attempt to publish to one daemon.
struct Call {
  struct Batch {
    /// 0 for an empty batch, which tests the stream or is about clips.
    Index last_index;
    std::uint64_t last_sequence;
    std::size_t readings = 0;
  };

  Call(const std::string& server, const proto::Credentials& credentials)
      : connection(server, credentials), stub(connection.channel()) {
    connection.authorise(context);
  }

  proto::Connection connection;
  v1::ReadingService::Stub stub;
  grpc::ClientContext context;
  std::unique_ptr<
      grpc::ClientAsyncReaderWriter<v1::PublishReadingsRequest, v1::PublishReadingsResponse>>
      stream;
  v1::PublishReadingsResponse response;
  grpc::Status status;

  std::deque<Batch> unanswered;
  std::size_t unanswered_readings = 0;
  Clock::time_point waiting_since = Clock::now();
  /// The call must outlive every operation that gRPC has not handed back.
  int operations = 0;
  bool answered = false;
  bool writing = false;
  bool ending = false;
  /// Why this side ended it.
  std::string given_up;
};

}  // namespace

class Uplink::Driver {
 public:
  Driver(std::vector<std::string> servers, proto::Credentials credentials, milliseconds ack_timeout,
         ClipOutbox& clips)
      : servers_(std::move(servers)),
        credentials_(std::move(credentials)),
        ack_timeout_(ack_timeout),
        clips_(clips) {
    // Never undone: gRPC shuts down on a thread of its own, which would race with exit().
    static std::once_flag once;
    std::call_once(once, grpc_init);
  }

  ~Driver() {
    if (call_) give_up("stopped");
    void* got = nullptr;
    bool ok = false;
    while (call_ && queue_.Next(&got, &ok)) complete(got, ok);
    queue_.Shutdown();
    while (queue_.Next(&got, &ok)) {
    }
  }

  bool can_send() const {
    return call_ && call_->answered && !call_->writing && !call_->ending &&
           call_->unanswered_readings < kReadingsInFlight;
  }

  Index send(std::span<const Entry> entries) {
    const Record& first = entries.front().record;
    v1::PublishReadingsRequest request;
    for (const unsigned byte : first.run_id)
      *request.mutable_run_id() += fmt::format("{:02x}", byte);
    request.set_first_sequence(first.sequence);
    Call::Batch batch{0, first.sequence - 1};
    for (const Entry& entry : entries.first(std::min(entries.size(), kBatchReadings))) {
      if (entry.record.run_id != first.run_id || entry.record.sequence != batch.last_sequence + 1) {
        break;
      }
      // One that does not parse goes as an empty reading, to be refused and counted.
      v1::Reading& reading = *request.add_readings();
      if (!reading.ParseFromString(entry.record.reading)) reading.Clear();
      batch = {entry.index, entry.record.sequence, batch.readings + 1};
    }
    write(request, batch);
    return batch.last_index;
  }

  void send_clips(bool readings_wait) {
    std::optional<v1::ClipUpload> upload = clips_.next_offers();
    if (!upload && !readings_wait) upload = clips_.next_piece();
    if (!upload) return;
    v1::PublishReadingsRequest request = empty_batch();
    *request.mutable_clips() = std::move(*upload);
    write(request, {0, 0});
  }

  Event wait(milliseconds limit) {
    if (!call_ && Clock::now() >= next_attempt_) {
      try {
        start();
      } catch (const std::invalid_argument& error) {
        return fail(error.what());
      }
    }
    const std::optional<Clock::time_point> deadline = next_deadline();
    if (deadline) {
      limit = std::min(limit, std::chrono::ceil<milliseconds>(*deadline - Clock::now()));
    }
    void* got = nullptr;
    bool ok = false;
    const bool completed =
        queue_.AsyncNext(&got, &ok, after(limit)) == grpc::CompletionQueue::GOT_EVENT;
    if (completed && got != tag(Operation::kWake)) return complete(got, ok);
    if (completed) complete(got, ok);
    if (call_ && deadline && Clock::now() >= *deadline) {
      give_up(call_->answered ? "it acknowledges nothing; its disk may be full"
                              : "it does not answer");
    }
    return {};
  }

  void wake() {
    const std::lock_guard lock(wake_mutex_);
    if (!std::exchange(waking_, true)) {
      alarm_.Set(&queue_, gpr_inf_past(GPR_CLOCK_MONOTONIC), tag(Operation::kWake));
    }
  }

 private:
  std::optional<Clock::time_point> next_deadline() const {
    if (!call_) return next_attempt_;
    if (!call_->given_up.empty() || (call_->answered && call_->unanswered.empty())) {
      return std::nullopt;
    }
    return call_->waiting_since + ack_timeout_;
  }

  void* begin(Operation operation) {
    ++call_->operations;
    return tag(operation);
  }

  void start() {
    call_ = std::make_unique<Call>(servers_[current_], credentials_);
    call_->stream = call_->stub.PrepareAsyncPublishReadings(&call_->context, &queue_);
    call_->stream->StartCall(begin(Operation::kStart));
  }

  void write(const v1::PublishReadingsRequest& request, Call::Batch batch) {
    if (call_->unanswered.empty()) call_->waiting_since = Clock::now();
    call_->unanswered.push_back(batch);
    call_->unanswered_readings += batch.readings;
    call_->writing = true;
    call_->stream->Write(request, begin(Operation::kWrite));
  }

  /// A stream that opens proves little: only an answer shows that the token was accepted.
  void probe() { write(empty_batch(), {0, 0}); }

  void give_up(const std::string& cause) {
    call_->ending = true;
    call_->given_up = cause;
    call_->context.TryCancel();
  }

  Event complete(void* got, bool ok) {
    const auto operation = static_cast<Operation>(reinterpret_cast<std::uintptr_t>(got));
    if (operation == Operation::kWake) {
      const std::lock_guard lock(wake_mutex_);
      waking_ = false;
      return {};
    }
    --call_->operations;
    Event event;
    if (operation == Operation::kWrite) {
      call_->writing = false;
      call_->ending |= !ok;
    } else if (operation != Operation::kFinish && !ok) {
      call_->ending = true;
      call_->stream->Finish(&call_->status, begin(Operation::kFinish));
    } else if (operation != Operation::kFinish) {
      if (operation == Operation::kStart) probe();
      if (operation == Operation::kRead) event = take_answer();
      call_->stream->Read(&call_->response, begin(Operation::kRead));
    }
    if (call_->operations > 0) return event;

    if (!call_->given_up.empty()) return fail(call_->given_up);
    return fail(call_->status.ok() ? "it closed the stream" : call_->status.error_message());
  }

  Event take_answer() {
    if (!call_->given_up.empty()) return {};
    if (call_->response.has_clip_call()) {
      clips_.on_call(call_->response.clip_call());
      return {};
    }
    if (call_->unanswered.empty() ||
        call_->unanswered.front().last_sequence != call_->response.last_sequence()) {
      give_up("it acknowledged something that was not sent");
      return {};
    }
    Acknowledged answer{call_->unanswered.front().last_index, {}};
    call_->unanswered_readings -= call_->unanswered.front().readings;
    call_->unanswered.pop_front();
    call_->waiting_since = Clock::now();
    if (!std::exchange(call_->answered, true)) {
      clips_.on_connected();
      return Connected{servers_[current_], commit_interval_in(call_->context)};
    }
    if (answer.through == 0) {
      clips_.on_acknowledged();
      return {};
    }

    failures_ = 0;
    backoff_ = kFirstBackoff;
    for (const v1::Refusal& refusal : call_->response.refusals()) {
      answer.refusals.push_back(refusal.message());
    }
    return answer;
  }

  /// Moves on to the next server, with a pause only after all have been tried.
  Event fail(std::string cause) {
    call_.reset();
    Failed failure{servers_[current_], std::move(cause)};
    current_ = (current_ + 1) % servers_.size();
    next_attempt_ = Clock::now();
    if (++failures_ % servers_.size() == 0) {
      next_attempt_ += backoff_;
      backoff_ = std::min(2 * backoff_, kLongestBackoff);
    }
    return failure;
  }

  const std::vector<std::string> servers_;
  const proto::Credentials credentials_;
  const milliseconds ack_timeout_;
  ClipOutbox& clips_;
  grpc::CompletionQueue queue_;

  std::mutex wake_mutex_;
  grpc::Alarm alarm_;
  bool waking_ = false;

  std::unique_ptr<Call> call_;
  std::size_t current_ = 0;
  std::size_t failures_ = 0;
  milliseconds backoff_ = kFirstBackoff;
  Clock::time_point next_attempt_;
};

Uplink::Uplink(std::vector<std::string> servers, proto::Credentials credentials,
               milliseconds ack_timeout, ClipOutbox& clips)
    : driver_(std::make_unique<Driver>(std::move(servers), std::move(credentials), ack_timeout,
                                       clips)) {}

Uplink::~Uplink() = default;

bool Uplink::can_send() const { return driver_->can_send(); }

Index Uplink::send(std::span<const Entry> entries) { return driver_->send(entries); }

void Uplink::send_clips(bool readings_wait) { driver_->send_clips(readings_wait); }

Uplink::Event Uplink::wait(milliseconds limit) { return driver_->wait(limit); }

void Uplink::wake() { driver_->wake(); }

}  // namespace suavity::gst
