#include "daemon/ingest/publishing.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "daemon/clips/fetcher.h"
#include "daemon/ingest/admission.h"
#include "daemon/ingest/entries.h"

namespace suavity::daemon {
namespace {

/// With this much unacknowledged, a stream is not read on, and flow control holds its client back.
constexpr std::size_t kMaxOpenBatches = 256;
constexpr std::size_t kMaxOpenBytes = 4 << 20;
/// A batch that follows an acknowledgement so closely has been waiting for it.
constexpr std::chrono::milliseconds kTurnaround{10};

class PublishHandler final : public Handler {
 public:
  PublishHandler(Context& context, ReadingCounts& counts, std::shared_ptr<ClipFetcher> clips,
                 Call& call)
      : context_(context), counts_(counts), clips_(std::move(clips)), call_(call) {}
  PublishHandler(const PublishHandler&) = delete;
  PublishHandler& operator=(const PublishHandler&) = delete;
  ~PublishHandler() override {
    if (has_clips_) clips_->hang_up(call_);
  }

  void on_request(std::string request) override {
    Admission admission =
        admit(request, call_.caller().source_prefix, context_.config.limits.max_sources);
    // A publisher that has only one thing to say, or sends no more until it is answered, would gain
    // nothing by a slow commit but the wait.
    const bool awaited = !acknowledged_at_ || SteadyClock::now() < *acknowledged_at_ + kTurnaround;
    // A deque's items stay where they are, and this one stays until its entries are done.
    Open& batch =
        open_.emplace_back(std::move(admission.response), admission.entries.size(), request.size());
    open_bytes_ += batch.bytes;
    for (Entry& entry : admission.entries) {
      entry.awaited = awaited;
      entry.done = [this, &batch, weak = call_.weak_from_this()](const Outcome& outcome) {
        if (const auto call = weak.lock()) {
          call->post([this, &batch, outcome] { on_applied(batch, outcome); });
        }
      };
      context_.log.append(std::move(entry));
    }
    if (!admission.clips.empty()) {
      has_clips_ = true;
      clips_->take(call_, admission.clips);
    }
    advance();
  }

  void on_requests_end() override {
    requests_ended_ = true;
    advance();
  }

  void on_sent() override { advance(); }

 private:
  struct Open {
    v1::PublishReadingsResponse response;
    std::size_t waiting_entries;
    std::size_t bytes;
  };

  void on_applied(Open& batch, const Outcome& outcome) {
    if (!outcome.status.ok()) throw Error(outcome.status.code, outcome.status.message);
    const BatchResult result = BatchResult::decode(outcome.result);
    batch.response.set_duplicate_count(batch.response.duplicate_count() + result.duplicate_count);
    for (const std::uint64_t sequence : result.over_limit) {
      v1::Refusal& refusal = *batch.response.add_refusals();
      refusal.set_sequence(sequence);
      refusal.set_reason(v1::Refusal::TOO_MANY_SOURCES);
      refusal.set_message(
          fmt::format("the daemon has its max_sources of {}; delete a source, or raise the limit",
                      context_.config.limits.max_sources));
    }
    --batch.waiting_entries;
    acknowledged_at_ = SteadyClock::now();
    advance();
  }

  void advance() {
    for (; !open_.empty() && open_.front().waiting_entries == 0; open_.pop_front()) {
      v1::PublishReadingsResponse& response = open_.front().response;
      auto& refusals = *response.mutable_refusals();
      std::sort(refusals.pointer_begin(), refusals.pointer_end(),
                [](const auto* a, const auto* b) { return a->sequence() < b->sequence(); });
      counts_.refused += refusals.size();
      counts_.duplicate += response.duplicate_count();
      open_bytes_ -= open_.front().bytes;
      call_.send(response.SerializeAsString());
    }
    if (requests_ended_) {
      if (open_.empty()) call_.finish();
    } else if (open_.size() + call_.unsent() < kMaxOpenBatches && open_bytes_ < kMaxOpenBytes) {
      call_.read();
    }
  }

  Context& context_;
  ReadingCounts& counts_;
  std::shared_ptr<ClipFetcher> clips_;
  Call& call_;
  bool has_clips_ = false;
  std::deque<Open> open_;
  std::size_t open_bytes_ = 0;
  std::optional<SteadyClock::time_point> acknowledged_at_;
  bool requests_ended_ = false;
};

}  // namespace

void serve_publishing(Context& context, ReadingCounts& counts, std::shared_ptr<ClipFetcher> clips) {
  context.api.stream(
      "/suavity.v1.ReadingService/PublishReadings", Role::kPublish,
      [&, clips = std::move(clips)](Call& call) {
        return std::make_unique<PublishHandler>(context, counts, clips, call);
      },
      Api::Shape::kTwoWayStream);
}

}  // namespace suavity::daemon
