#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <unordered_map>

#include "daemon/archive/feed.h"
#include "daemon/clips/fetcher.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Decides when a clip is due, applies the entries about clips, and serves ClipService.
class Clips final : public Module {
 public:
  Clips(Context& context, const Feed& feed);

  /// Shared, since a publishing stream may outlive the module.
  [[nodiscard]] std::shared_ptr<ClipFetcher> fetcher() const { return fetcher_; }

  /// The source is owed new normal clips.
  void on_baseline_changed(Transaction& transaction, const std::string& source_id);

  void load(Database& db) override;
  void on_reading(Transaction& transaction, v1::Reading& reading) override;
  void on_source_deleted(Transaction& transaction, const std::string& source_id) override;
  Tidied tidy(Transaction& transaction, bool closing) override;
  void tick() override;

 private:
  class TakeHandler;

  /// A call of TakeClip.
  struct Waiter {
    std::weak_ptr<Call> call;
    std::string source_id;
    SteadyClock::time_point since = SteadyClock::now();
    bool accepted = false;
  };

  /// A source that is owed normal clips, and the run of normal readings that it is in.
  struct NormalWatch {
    std::set<int> duties;
    v1::Reading::Duty duty = v1::Reading::DUTY_UNSPECIFIED;
    std::int64_t first_arrival_ns = 0;
    std::int64_t heard_ns = 0;
    SteadyClock::time_point next_try{};
  };

  void add_kinds();
  void add_methods();
  void take(Call& call, const v1::TakeClipRequest& request);
  void apply_piece(Transaction& transaction, const std::string& payload);
  void on_news(const std::string& clip_id, const std::string& failure);
  void answer(const std::string& clip_id, const Outcome& outcome);
  void wish_for_new_alerts(Database& db);
  /// With the source's present duty.
  [[nodiscard]] v1::Clip new_clip(const SourceView& source, v1::Clip::Kind kind) const;
  /// False for the log's past, which a daemon goes through to catch up.
  [[nodiscard]] bool is_present(std::int64_t time_ns) const;

  Context& context_;
  const Feed& feed_;
  std::shared_ptr<ClipFetcher> fetcher_;

  // Only for the writer's thread.
  std::unordered_map<std::string, NormalWatch> owed_;
  std::optional<std::int64_t> last_alert_;
  /// The clips have grown since they were last found to fit their max_size.
  bool may_be_too_large_ = true;

  std::mutex mutex_;
  /// By the clip's id.
  std::map<std::string, Waiter> waiters_;
};

}  // namespace suavity::daemon
