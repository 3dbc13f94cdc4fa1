#include "daemon/clips/fetcher.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "daemon/api/api.h"
#include "daemon/api/fields.h"
#include "daemon/clips/entries.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "proto/clip_limits.h"
#include "suavity/signal/samples.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// Clips in memory.
constexpr std::size_t kMaxClipsAtOnce = 8;
constexpr std::size_t kMaxWishes = 10'000;
/// A wish waits this long for a publisher that is changing daemons, and this long for its turn.
constexpr auto kWaitForOffer = 30s;
constexpr auto kWaitForTurn = 5min;
/// Less than TakeClip waits, so that no clip is taken after its caller was told that there is none.
constexpr auto kWaitOfCaller = 5s;
constexpr auto kWaitForPiece = 20s;
/// Small enough to add little to a commit of readings.
constexpr std::size_t kLogPieceBytes = 128 << 10;
/// With more than this waiting in the log, readings are behind.
constexpr std::size_t kBusyLogBytes = 256 << 10;
constexpr std::int64_t kMaxAgeSeconds = 1'000'000'000;

std::string wav_header(std::uint32_t sample_rate_hz, std::uint32_t data_bytes) {
  constexpr std::uint16_t kPcm = 1;
  constexpr std::uint16_t kFrameBytes = proto::kClipSampleBytes;
  std::string format;
  put_fixed(format, kPcm);
  put_fixed<std::uint16_t>(format, 1);
  put_fixed(format, sample_rate_hz);
  put_fixed(format, sample_rate_hz * kFrameBytes);
  put_fixed(format, kFrameBytes);
  put_fixed<std::uint16_t>(format, 8 * kFrameBytes);

  std::string body = "WAVEfmt ";
  put_fixed<std::uint32_t>(body, format.size());
  body += format + "data";
  put_fixed(body, data_bytes);
  std::string header = "RIFF";
  put_fixed<std::uint32_t>(header, body.size() + data_bytes);
  return header + body;
}

/// Why a clip that begins so cannot be used. Empty if it can.
std::string fault_of(const v1::ClipUpload::Piece& first) {
  if (first.total_bytes() == 0) return "its publisher has heard no sound yet";
  const bool valid = first.total_bytes() <= proto::kMaxClipBytes &&
                     first.total_bytes() % proto::kClipSampleBytes == 0 &&
                     first.lost_samples() <= first.total_bytes() / proto::kClipSampleBytes &&
                     first.sample_rate_hz() >= kMinSampleRateHz &&
                     first.sample_rate_hz() <= kMaxSampleRateHz && first.age().seconds() >= 0 &&
                     first.age().seconds() <= kMaxAgeSeconds && first.age().nanos() >= 0;
  return valid ? "" : "its publisher sent a size, a sample rate or an age that is out of range";
}

}  // namespace

void ClipFetcher::take(Call& call, std::string_view upload) {
  const auto message = parse_request<v1::ClipUpload>(std::string(upload));
  std::unique_lock lock(mutex_);
  if (message.has_offers()) take_offers(call, message.offers());
  if (message.has_piece()) take_piece(call, message.piece());
  advance(std::move(lock));
}

void ClipFetcher::take_offers(Call& call, const v1::ClipUpload::Offers& offers) {
  if (offers.seconds().size() > proto::kMaxClipOffers) {
    throw Error(Code::kInvalidArgument,
                fmt::format("clips.offers has over {} sources", proto::kMaxClipOffers));
  }
  std::erase_if(offers_, [&](const auto& offer) { return offer.second.key == &call; });
  for (const auto& [source_id, seconds] : offers.seconds()) {
    check_source_id(source_id);
    if (!(seconds > 0 && seconds <= proto::kMaxClipSeconds)) {
      throw Error(Code::kInvalidArgument,
                  fmt::format("clips.offers: seconds must be above 0, and at most {}",
                              proto::kMaxClipSeconds));
    }
    // The readings of any other source are refused, which tells its publisher why.
    if (!source_id.starts_with(call.caller().source_prefix)) continue;
    offers_[source_id] = {&call, call.weak_from_this(), seconds};
  }
}

void ClipFetcher::take_piece(const Call& call, const v1::ClipUpload::Piece& piece) {
  const auto found = arriving_.find(&call);
  if (found == arriving_.end() || found->second.call_number != piece.call_number()) return;
  Wish& wish = found->second;
  v1::Clip& clip = wish.clip;
  std::string fault = wish.file.empty() ? fault_of(piece) : "";
  if (wish.file.empty() && fault.empty()) {
    const double rate_hz = piece.sample_rate_hz();
    wish.file = wav_header(piece.sample_rate_hz(), piece.total_bytes());
    clip.set_size_bytes(wish.file.size() + piece.total_bytes());
    clip.set_sample_rate_hz(piece.sample_rate_hz());
    clip.set_seconds(piece.total_bytes() / rate_hz / proto::kClipSampleBytes);
    clip.set_lost_seconds(piece.lost_samples() / rate_hz);
    set_ns(clip.mutable_end_time(), to_ns(clip.create_time()) - to_ns(piece.age()));
  }
  if (fault.empty() &&
      (piece.samples().empty() || wish.file.size() + piece.samples().size() > clip.size_bytes())) {
    fault = "its publisher sent pieces that do not add up to total_bytes";
  }
  if (!fault.empty()) {
    tell(wish, fault);
    arriving_.erase(found);
    return;
  }
  wish.file += piece.samples();
  wish.since = SteadyClock::now();
  if (wish.file.size() < clip.size_bytes()) return;
  arrived_.push_back(std::move(wish));
  arriving_.erase(found);
}

void ClipFetcher::hang_up(const Call& call) {
  const std::lock_guard lock(mutex_);
  std::erase_if(offers_, [&](const auto& offer) { return offer.second.key == &call; });
  if (auto broken = arriving_.extract(&call)) {
    // The publisher will most likely be back at once.
    waiting_.push_front({std::move(broken.mapped().clip), broken.mapped().waits});
  }
}

void ClipFetcher::wish(v1::Clip clip, bool waits) {
  std::unique_lock lock(mutex_);
  if (waiting_.size() >= kMaxWishes) return;
  const bool offered = offers_.contains(clip.source_id());
  waiting_.insert(waits ? waiting_.begin() : waiting_.end(), {std::move(clip), waits});
  if (offered) advance(std::move(lock));
}

std::optional<double> ClipFetcher::offered_seconds(const std::string& source_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = offers_.find(source_id);
  return found == offers_.end() ? std::nullopt : std::optional(found->second.seconds);
}

void ClipFetcher::tick() {
  const auto now = SteadyClock::now();
  std::unique_lock lock(mutex_);
  std::erase_if(arriving_, [&](const auto& each) {
    const bool stalled = now - each.second.since > kWaitForPiece;
    if (stalled) tell(each.second, "its publisher has stopped sending it");
    return stalled;
  });
  waiting_.remove_if([&](const Wish& wish) {
    if (!offers_.contains(wish.clip.source_id())) {
      return now - wish.since > (wish.waits && !wish.accepted ? kWaitOfCaller : kWaitForOffer);
    }
    const bool overdue = now - wish.since > kWaitForTurn;
    if (overdue) tell(wish, "too many other clips were being fetched");
    return overdue;
  });
  advance(std::move(lock));
}

void ClipFetcher::tell(const Wish& wish, const std::string& failure) {
  const std::string text =
      failure.empty() ? ""
                      : fmt::format("no clip of {}: {}", quote(wish.clip.source_id()), failure);
  if (wish.waits) {
    std::string payload;
    put_string(payload, wish.clip.clip_id());
    outgoing_.push_back({.kind = kClipNewsKind, .payload = payload + text});
  } else if (!text.empty()) {
    log_warning(text);
  }
}

void ClipFetcher::place_calls() {
  for (auto next = waiting_.begin(); next != waiting_.end();) {
    const auto wish = next++;
    const auto offer = offers_.find(wish->clip.source_id());
    if (offer == offers_.end()) continue;
    if (!std::exchange(wish->accepted, true)) tell(*wish, "");
    if (arriving_.contains(offer->second.key) ||
        arriving_.size() + arrived_.size() >= kMaxClipsAtOnce) {
      continue;
    }
    std::shared_ptr<Call> call = offer->second.call.lock();
    if (!call) continue;
    wish->call_number = ++call_count_;
    wish->since = SteadyClock::now();
    set_ns(wish->clip.mutable_create_time(), now_ns());
    v1::PublishReadingsResponse response;
    response.mutable_clip_call()->set_call_number(wish->call_number);
    response.mutable_clip_call()->set_source_id(wish->clip.source_id());
    call->post([&stream = *call, bytes = response.SerializeAsString()] { stream.send(bytes); });
    arriving_.emplace(offer->second.key, std::move(*wish));
    waiting_.erase(wish);
  }
}

void ClipFetcher::log_next_piece() {
  if (piece_in_log_ || arrived_.empty() || log_.waiting_bytes() > kBusyLogBytes) return;
  Wish& wish = arrived_.front();
  std::string payload;
  put_string(payload, wish.clip.SerializeAsString());
  put_varint(payload, wish.logged_bytes);
  payload.append(wish.file, wish.logged_bytes, kLogPieceBytes);
  wish.logged_bytes += kLogPieceBytes;
  piece_in_log_ = true;
  outgoing_.push_back({.kind = kClipPieceKind,
                       .payload = std::move(payload),
                       .done = [this](const Outcome& outcome) { on_logged(outcome.status); }});
}

void ClipFetcher::on_logged(const Status& status) {
  std::unique_lock lock(mutex_);
  piece_in_log_ = false;
  const Wish& wish = arrived_.front();
  if (!status.ok()) tell(wish, status.message);
  if (!status.ok() || wish.logged_bytes >= wish.file.size()) arrived_.pop_front();
  // After a failure the log itself is the caller, so the rest waits for a tick.
  if (status.ok()) advance(std::move(lock));
}

void ClipFetcher::advance(std::unique_lock<std::mutex> lock) {
  place_calls();
  log_next_piece();
  std::vector<Entry> entries = std::exchange(outgoing_, {});
  lock.unlock();
  for (Entry& entry : entries) {
    const bool is_piece = static_cast<bool>(entry.done);
    try {
      log_.append(std::move(entry));
    } catch (const Error& error) {
      if (is_piece) on_logged(error.status());
    }
  }
}

}  // namespace suavity::daemon
