#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "gst-plugin/publisher/backlog.h"
#include "gst-plugin/publisher/clip_ring.h"
#include "proto/channel.h"

namespace suavity::gst {

/// Publishers with equal destinations share one thread, connection, backlog and set of counts.
struct Destination {
  std::vector<std::string> servers;
  proto::Credentials credentials;
  /// Empty for none.
  std::string spool_dir;
  std::uint64_t max_spool_bytes = kDefaultSpoolBytes;
  std::chrono::milliseconds ack_timeout = std::chrono::seconds(10);
  auto operator<=>(const Destination&) const = default;
};

struct PublisherStats {
  BacklogCounts counts;
  /// The daemon that answers; empty while none does.
  std::string server;
};

/// The readings that no daemon has acknowledged.
struct Undelivered {
  std::uint64_t queued = 0;
  std::uint64_t spooled = 0;
};

class Sender;

/// One element's way to the daemons. It keeps each reading until it is acknowledged.
///
/// One thread at a time may publish and drain; any may call stats() and set_interrupted().
class Publisher {
 public:
  enum class Severity { kInfo, kWarning };
  /// Called on the sending thread, for one of the publishers that share it, and at most once a
  /// minute for each kind of trouble. It may call stats(), but not make or end a publisher.
  using Reporter = std::function<void(Severity, const std::string&)>;

  /// Adds room for `queue_readings` to the queue. Throws for a file or folder that is unusable.
  Publisher(const Destination& destination, std::size_t queue_readings, Reporter reporter);
  Publisher(const Publisher&) = delete;
  Publisher& operator=(const Publisher&) = delete;
  ~Publisher();

  /// Takes a serialised Reading, and another that holds only its detail. When the backlog is full,
  /// a `live` reading pushes out the oldest; any other waits for room.
  void publish(std::string reading, std::string detail, bool live);
  /// Lets the daemon fetch the ring's sound as that source's, in place of any earlier offer.
  void offer_clips(std::string source_id, std::shared_ptr<const ClipRing> ring);
  /// Waits for what this publisher has published, and for what was found in the spool.
  Undelivered drain(std::chrono::nanoseconds limit);
  /// While set, nothing waits.
  void set_interrupted(bool interrupted);
  PublisherStats stats() const;

  struct Closing {
    BacklogCounts counts;
    /// Nothing while other publishers carry on.
    Undelivered rest;
  };
  /// Ends publishing; nothing else may be called after it. The last publisher to leave gives
  /// readings that are on their way a moment to arrive.
  Closing close();

 private:
  std::shared_ptr<Sender> sender_;
  const Destination destination_;
  const std::size_t queue_readings_;
  const Reporter reporter_;
  std::atomic<bool> interrupted_ = false;
  Index newest_ = 0;
};

}  // namespace suavity::gst
