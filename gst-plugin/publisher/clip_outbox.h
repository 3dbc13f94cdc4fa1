#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "gst-plugin/publisher/clip_ring.h"
#include "suavity/v1/publish.pb.h"

namespace suavity::gst {

/// What a sender has to tell its daemon of clips: which sources keep sound, and the pieces of the
/// clip that was called for.
///
/// One piece is on its way at a time, and a reading can only ever be behind that one. So the pieces
/// are sized, as in delay-based congestion control, to take the link a tenth of a second or so.
class ClipOutbox {
 public:
  // For any thread.
  /// Replaces the offer of that `owner`. A null ring withdraws it.
  void offer(const void* owner, std::string source_id, std::shared_ptr<const ClipRing> ring);

  // For the sending thread.
  /// A new stream knows nothing of the last one's offers or calls.
  void on_connected();
  void on_call(const v1::ClipCall& call);
  void on_acknowledged();
  /// The offers, if the daemon does not know them yet.
  std::optional<v1::ClipUpload> next_offers();
  /// The next piece, if the last message has been acknowledged.
  std::optional<v1::ClipUpload> next_piece();

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::size_t kSmallestPieceBytes = 512;

  struct Offer {
    std::string source_id;
    std::shared_ptr<const ClipRing> ring;
  };
  struct Transfer {
    std::uint64_t call_number = 0;
    ClipRing::Copy clip;
    std::size_t sent_bytes = 0;
  };

  std::mutex mutex_;
  std::map<const void*, Offer> offers_;
  bool offers_changed_ = false;

  std::optional<Transfer> transfer_;
  std::optional<Clock::time_point> sent_at_;
  Clock::duration shortest_round_trip_ = Clock::duration::max();
  std::size_t piece_bytes_ = kSmallestPieceBytes;
};

}  // namespace suavity::gst
