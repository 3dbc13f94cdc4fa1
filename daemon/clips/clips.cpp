#include "daemon/clips/clips.h"

#include <fmt/core.h>

#include <cstdlib>

#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/clips/entries.h"
#include "daemon/clips/shelf.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// Sound is fit for a normal clip below this drift, where the default rule resolves its alert.
constexpr double kNormalDrift = 1.5;
/// Longer than a wish can wait for its turn.
constexpr auto kNormalRetry = 6min;
/// TakeClip waits this long for a daemon to say that it has the publisher, and this long in all.
constexpr auto kWaitForDaemon = 8s;
constexpr auto kWaitForClip = 55s;
constexpr std::size_t kMaxWaiters = 100;
/// Generous, since the time may be by another daemon's clock.
constexpr std::int64_t kPresentNs = 5 * kMinuteNs;

std::string path(std::string_view method) {
  return fmt::format("/suavity.v1.ClipService/{}", method);
}

Error not_offered(std::string_view source_id) {
  return {Code::kFailedPrecondition,
          fmt::format("no clip of {}: its publisher is not connected, or keeps no sound; clips are "
                      "off unless clip-seconds is set there",
                      quote(source_id))};
}

}  // namespace

class Clips::TakeHandler final : public Handler {
 public:
  TakeHandler(Clips& clips, Call& call) : clips_(clips), call_(call) {}

  void on_request(std::string request) override {
    clips_.take(call_, parse_request<v1::TakeClipRequest>(request));
  }

 private:
  Clips& clips_;
  Call& call_;
};

Clips::Clips(Context& context, const Feed& feed)
    : context_(context), feed_(feed), fetcher_(std::make_shared<ClipFetcher>(context.log)) {
  add_kinds();
  add_methods();
}

void Clips::add_kinds() {
  Writer& writer = context_.writer;
  writer.add_kind(kWantClipKind, [this](Transaction& transaction, const std::string& payload) {
    transaction.after_commit.emplace_back(
        [this, clip = parse_request<v1::Clip>(payload), time_ns = transaction.time_ns] {
          if (is_present(time_ns)) fetcher_->wish(clip, true);
        });
    return std::string();
  });
  writer.add_kind(kClipNewsKind, [this](Transaction& transaction, const std::string& payload) {
    ByteReader in(payload);
    const std::string clip_id(in.string());
    transaction.after_commit.emplace_back(
        [this, clip_id, failure = std::string(in.rest())] { on_news(clip_id, failure); });
    return std::string();
  });
  writer.add_kind(kClipPieceKind, [this](Transaction& transaction, const std::string& payload) {
    apply_piece(transaction, payload);
    return std::string();
  });
  writer.add_kind(kDeleteClipsKind, [](Transaction& transaction, const std::string& payload) {
    const auto request = parse_request<v1::DeleteClipsRequest>(payload);
    v1::DeleteClipsResponse response;
    response.set_deleted_count(request.has_clip_id()
                                   ? delete_clip(transaction.db, request.clip_id())
                                   : delete_clips_of(transaction.db, request.source_id()));
    return response.SerializeAsString();
  });
}

void Clips::add_methods() {
  Api& api = context_.api;
  // It waits for a publisher, so it must hold none of the threads that other calls need.
  api.stream(
      path("TakeClip"), Role::kClips,
      [this](Call& call) { return std::make_unique<TakeHandler>(*this, call); },
      Api::Shape::kUnary);
  api.query<v1::ListClipsRequest>(path("ListClips"), Role::kClips,
                                  [this](const Caller&, const auto& request) {
                                    return list_clips(*context_.store.read(), request);
                                  });
  api.query<v1::ReadClipRequest>(path("ReadClip"), Role::kClips,
                                 [this](const Caller&, const auto& request) {
                                   return read_clip(*context_.store.read(), request);
                                 });
  api.command<v1::DeleteClipsRequest>(
      path("DeleteClips"), Role::kClips, [this](const Caller&, const auto& request) {
        if (request.which_case() == v1::DeleteClipsRequest::WHICH_NOT_SET) {
          throw Error(Code::kInvalidArgument, "clip_id or source_id is required");
        }
        if (request.has_source_id() && !feed_.find(request.source_id())) {
          throw source_not_found(request.source_id());
        }
        check_text("clip_id", request.clip_id());
        std::string response = context_.log.commit(kDeleteClipsKind, request.SerializeAsString());
        if (request.has_clip_id() &&
            parse_stored<v1::DeleteClipsResponse>(response).deleted_count() == 0) {
          throw Error(Code::kNotFound,
                      fmt::format("there is no clip {}", quote(request.clip_id())));
        }
        return response;
      });
}

v1::Clip Clips::new_clip(const SourceView& source, v1::Clip::Kind kind) const {
  v1::Clip clip;
  clip.set_clip_id(random_hex(6));
  clip.set_source_id(source.source_id);
  clip.set_kind(kind);
  clip.set_duty(parse_stored<v1::Reading>(source.latest->body).duty());
  return clip;
}

bool Clips::is_present(std::int64_t time_ns) const {
  return context_.log.ready() && std::abs(now_ns() - time_ns) < kPresentNs;
}

void Clips::take(Call& call, const v1::TakeClipRequest& request) {
  check_source_id(request.source_id());
  const auto source = feed_.find(request.source_id());
  if (!source) throw source_not_found(request.source_id());
  if (const std::string cause = context_.log.problem(); !cause.empty()) {
    throw Error(Code::kUnavailable, "no clip can be stored at present: " + cause);
  }
  if (!context_.log.clustered() && !fetcher_->offered_seconds(request.source_id())) {
    throw not_offered(request.source_id());
  }
  v1::Clip clip = new_clip(*source, request.normal() ? v1::Clip::NORMAL : v1::Clip::REQUESTED);
  clip.set_token_id(call.caller().token_id);
  {
    const std::lock_guard lock(mutex_);
    if (waiters_.size() >= kMaxWaiters) {
      throw Error(Code::kResourceExhausted,
                  fmt::format("{} clips are being waited for; try again later", kMaxWaiters));
    }
    waiters_[clip.clip_id()] = {call.weak_from_this(), clip.source_id()};
  }
  context_.log.append({.kind = kWantClipKind, .payload = clip.SerializeAsString()});
}

void Clips::on_news(const std::string& clip_id, const std::string& failure) {
  if (!failure.empty()) return answer(clip_id, {{Code::kFailedPrecondition, failure}});
  const std::lock_guard lock(mutex_);
  if (const auto found = waiters_.find(clip_id); found != waiters_.end()) {
    found->second.accepted = true;
  }
}

void Clips::answer(const std::string& clip_id, const Outcome& outcome) {
  std::unique_lock lock(mutex_);
  const auto waiter = waiters_.extract(clip_id);
  lock.unlock();
  const std::shared_ptr<Call> call = waiter ? waiter.mapped().call.lock() : nullptr;
  if (!call) return;
  if (!outcome.status.ok()) return call->cancel(outcome.status);
  call->post([&open = *call, response = outcome.result] {
    open.send(response);
    open.finish();
  });
}

void Clips::tick() {
  fetcher_->tick();
  const auto now = SteadyClock::now();
  std::map<std::string, Waiter> overdue;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [clip_id, waiter] : waiters_) {
      if (now - waiter.since > (waiter.accepted ? kWaitForClip : kWaitForDaemon)) {
        overdue.emplace(clip_id, waiter);
      }
    }
  }
  for (const auto& [clip_id, waiter] : overdue) {
    const bool slow = waiter.accepted || !context_.log.problem().empty();
    const Status late{Code::kDeadlineExceeded,
                      fmt::format("clip {} has not arrived in time; if it still does, it will be "
                                  "in the list of clips",
                                  clip_id)};
    answer(clip_id, {slow ? late : not_offered(waiter.source_id).status()});
  }
}

void Clips::apply_piece(Transaction& transaction, const std::string& payload) {
  ByteReader in(payload);
  const auto clip = parse_stored<v1::Clip>(in.string());
  const auto offset = static_cast<std::int64_t>(in.varint());
  const bool whole = shelve_piece(transaction, clip, offset, in.rest());
  may_be_too_large_ = true;
  if (clip.kind() == v1::Clip::NORMAL && offset + std::ssize(in.rest()) >= clip.size_bytes()) {
    transaction.db.execute("DELETE FROM owed_clips WHERE source_id = ? AND duty = ?",
                           clip.source_id(), int{clip.duty()});
    if (const auto found = owed_.find(clip.source_id()); found != owed_.end()) {
      found->second.duties.erase(clip.duty());
      found->second.next_try = {};
    }
  }
  if (!whole) return;
  transaction.after_commit.emplace_back(
      [this, clip] { answer(clip.clip_id(), {.result = clip.SerializeAsString()}); });
}

void Clips::load(Database& db) {
  if (!last_alert_) last_alert_ = db.integer("SELECT max(key) FROM alerts").value_or(0);
  may_be_too_large_ = true;
  owed_.clear();
  for (Rows rows = db.query("SELECT source_id, duty FROM owed_clips"); rows.next();) {
    owed_[std::string(rows.bytes(0))].duties.insert(static_cast<int>(rows.integer(1)));
  }
}

void Clips::on_baseline_changed(Transaction& transaction, const std::string& source_id) {
  NormalWatch& watch = owed_[source_id] = {};
  for (const int duty :
       {v1::Reading::DUTY_UNSPECIFIED, v1::Reading::IDLE, v1::Reading::LOADED, v1::Reading::ON}) {
    transaction.db.execute("INSERT OR IGNORE INTO owed_clips VALUES (?, ?)", source_id, duty);
    watch.duties.insert(duty);
  }
}

// A baseline may be of last week, and the machine stopped or ill by now. So a normal clip waits
// until all the sound that the publisher keeps has matched the baseline, at one duty.
void Clips::on_reading(Transaction& transaction, v1::Reading& reading) {
  const auto found = owed_.find(reading.source_id());
  if (found == owed_.end()) return;
  NormalWatch& watch = found->second;
  const bool fit = reading.has_drift() && reading.drift() < kNormalDrift &&
                   watch.duties.contains(reading.duty());
  if (!fit || watch.first_arrival_ns == 0 || reading.duty() != watch.duty) {
    watch.duty = reading.duty();
    watch.first_arrival_ns = fit ? transaction.time_ns : 0;
    watch.heard_ns = 0;
    return;
  }
  watch.heard_ns = std::min(watch.heard_ns + to_ns(reading.duration()), kHourNs);
  // A backlog brings much sound at once, and says nothing of what the publisher hears now.
  const std::int64_t normal_ns =
      std::min(watch.heard_ns, transaction.time_ns - watch.first_arrival_ns);
  const auto seconds = fetcher_->offered_seconds(reading.source_id());
  if (!seconds || static_cast<double>(normal_ns) < *seconds * kSecondNs ||
      SteadyClock::now() < watch.next_try || !is_present(transaction.time_ns)) {
    return;
  }
  watch.next_try = SteadyClock::now() + kNormalRetry;
  transaction.after_commit.emplace_back([this, source_id = reading.source_id(), duty = watch.duty] {
    const auto source = feed_.find(source_id);
    if (!source) return;
    v1::Clip clip = new_clip(*source, v1::Clip::NORMAL);
    clip.set_duty(duty);
    fetcher_->wish(std::move(clip), false);
  });
}

void Clips::on_source_deleted(Transaction& transaction, const std::string& source_id) {
  delete_clips_of(transaction.db, source_id);
  transaction.db.execute("DELETE FROM owed_clips WHERE source_id = ?", source_id);
  owed_.erase(source_id);
}

void Clips::wish_for_new_alerts(Database& db) {
  for (Rows rows = db.query("SELECT key, alert FROM alerts WHERE key > ? ORDER BY key",
                            last_alert_.value_or(0));
       rows.next();) {
    last_alert_ = rows.integer(0);
    const auto alert = parse_stored<v1::Alert>(rows.bytes(1));
    const auto source = feed_.find(alert.source_id());
    if (!source || !is_present(to_ns(alert.create_time()))) continue;
    v1::Clip clip = new_clip(*source, v1::Clip::ALERT);
    clip.set_alert_id(alert.alert_id());
    fetcher_->wish(std::move(clip), false);
  }
}

Tidied Clips::tidy(Transaction& transaction, bool closing) {
  if (closing) return Tidied::kNothing;
  return context_.writer.chores().run("clips", "fetch or expire clips", [&] {
    wish_for_new_alerts(transaction.db);
    const ClipsConfig& config = context_.config.clips;
    if (expire_clips(transaction, config) > 0) return Tidied::kMoreToDo;
    may_be_too_large_ = may_be_too_large_ && trim_clips(transaction.db, config) > 0;
    return may_be_too_large_ ? Tidied::kMoreToDo : Tidied::kNothing;
  });
}

}  // namespace suavity::daemon
