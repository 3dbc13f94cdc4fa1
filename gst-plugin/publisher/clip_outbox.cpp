#include "gst-plugin/publisher/clip_outbox.h"

#include <algorithm>
#include <utility>

#include "proto/clip_limits.h"
#include "proto/time_messages.h"

namespace suavity::gst {
namespace {

constexpr std::size_t kLargestPieceBytes = 64 << 10;
/// Pieces grow while they add under half of this to a round trip, and shrink when they add more.
constexpr std::chrono::milliseconds kPieceTime{100};

}  // namespace

void ClipOutbox::offer(const void* owner, std::string source_id,
                       std::shared_ptr<const ClipRing> ring) {
  const std::lock_guard lock(mutex_);
  offers_changed_ |= offers_.erase(owner) > 0 || ring != nullptr;
  if (ring) offers_[owner] = {std::move(source_id), std::move(ring)};
}

void ClipOutbox::on_connected() {
  transfer_.reset();
  sent_at_.reset();
  shortest_round_trip_ = Clock::duration::max();
  const std::lock_guard lock(mutex_);
  offers_changed_ = !offers_.empty();
}

void ClipOutbox::on_call(const v1::ClipCall& call) {
  std::shared_ptr<const ClipRing> ring;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [owner, offer] : offers_) {
      if (offer.source_id == call.source_id()) ring = offer.ring;
    }
  }
  transfer_ = Transfer{call.call_number(), ring ? ring->copy() : ClipRing::Copy{}};
  piece_bytes_ = kSmallestPieceBytes;
}

void ClipOutbox::on_acknowledged() {
  if (!sent_at_) return;
  const Clock::duration round_trip = Clock::now() - *sent_at_;
  sent_at_.reset();
  shortest_round_trip_ = std::min(shortest_round_trip_, round_trip);
  const Clock::duration added = round_trip - shortest_round_trip_;
  if (added < kPieceTime / 2) piece_bytes_ = std::min(2 * piece_bytes_, kLargestPieceBytes);
  if (added > kPieceTime) piece_bytes_ = std::max(piece_bytes_ / 2, kSmallestPieceBytes);
}

std::optional<v1::ClipUpload> ClipOutbox::next_offers() {
  const std::lock_guard lock(mutex_);
  if (sent_at_ || !std::exchange(offers_changed_, false)) return std::nullopt;
  v1::ClipUpload upload;
  auto& seconds = *upload.mutable_offers()->mutable_seconds();
  for (const auto& [owner, offer] : offers_) {
    if (seconds.size() < proto::kMaxClipOffers) seconds[offer.source_id] = offer.ring->seconds();
  }
  sent_at_ = Clock::now();
  return upload;
}

std::optional<v1::ClipUpload> ClipOutbox::next_piece() {
  if (sent_at_ || !transfer_) return std::nullopt;
  const ClipRing::Copy& clip = transfer_->clip;
  v1::ClipUpload upload;
  v1::ClipUpload::Piece& piece = *upload.mutable_piece();
  piece.set_call_number(transfer_->call_number);
  if (transfer_->sent_bytes == 0) {
    piece.set_total_bytes(clip.samples.size());
    piece.set_sample_rate_hz(clip.sample_rate_hz);
    piece.set_lost_samples(clip.lost_samples);
    *piece.mutable_age() = proto::to_message(clip.age);
  }
  piece.set_samples(clip.samples.substr(transfer_->sent_bytes, piece_bytes_));
  transfer_->sent_bytes += piece.samples().size();
  if (transfer_->sent_bytes == clip.samples.size()) transfer_.reset();
  sent_at_ = Clock::now();
  return upload;
}

}  // namespace suavity::gst
