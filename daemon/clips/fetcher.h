#pragma once

#include <deque>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/api/call.h"
#include "daemon/log/log.h"
#include "suavity/v1/clip.pb.h"
#include "suavity/v1/publish.pb.h"

namespace suavity::daemon {

/// Gets clips from the publishers of this daemon, and puts them into the log. For any thread.
///
/// Every daemon of a cluster is told of every wish, and the one that has the source's stream acts
/// on it. Readings go first: a clip's pieces are held in memory, so that no acknowledgement waits
/// for them, and enter the log one at a time, while little else does.
class ClipFetcher {
 public:
  explicit ClipFetcher(Log& log) : log_(log) {}

  // For a publishing stream.

  /// Takes a serialised suavity.v1.ClipUpload. Throws Error.
  void take(Call& call, std::string_view upload);
  void hang_up(const Call& call);

  /// `clip` has its id, source, kind and what else is known beforehand. If somebody `waits` for it,
  /// the log is told how it goes.
  void wish(v1::Clip clip, bool waits);
  /// How much a source's publisher keeps, if it is connected to this daemon.
  [[nodiscard]] std::optional<double> offered_seconds(const std::string& source_id) const;

  /// About twice a second.
  void tick();

 private:
  struct Wish {
    v1::Clip clip;
    bool waits = false;
    /// When it was made, or its last piece came.
    SteadyClock::time_point since = SteadyClock::now();
    bool accepted = false;
    std::uint64_t call_number = 0;
    /// The WAV file so far, and how much of it has gone into the log.
    std::string file{};
    std::size_t logged_bytes = 0;
  };
  struct Offer {
    const Call* key = nullptr;
    std::weak_ptr<Call> call;
    double seconds = 0;
  };

  // With the mutex held.
  void take_offers(Call& call, const v1::ClipUpload::Offers& offers);
  void take_piece(const Call& call, const v1::ClipUpload::Piece& piece);
  void place_calls();
  void log_next_piece();
  void tell(const Wish& wish, const std::string& failure);
  /// Does what can be done, lets go of the mutex, and appends what has come of it.
  void advance(std::unique_lock<std::mutex> lock);
  void on_logged(const Status& status);

  Log& log_;
  mutable std::mutex mutex_;
  /// By source. The newest stream has the say.
  std::map<std::string, Offer> offers_;
  std::list<Wish> waiting_;
  std::map<const Call*, Wish> arriving_;
  std::deque<Wish> arrived_;
  bool piece_in_log_ = false;
  std::uint64_t call_count_ = 0;
  std::vector<Entry> outgoing_;
};

}  // namespace suavity::daemon
