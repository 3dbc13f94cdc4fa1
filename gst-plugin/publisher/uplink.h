#pragma once

#include <chrono>
#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "gst-plugin/publisher/clip_outbox.h"
#include "gst-plugin/publisher/spool.h"
#include "proto/channel.h"

namespace suavity::gst {

/// The publishing stream to one daemon of a list, which is opened again whenever it breaks.
///
/// Nothing but wait() blocks. One thread uses it; any thread may call wake().
class Uplink {
 public:
  static constexpr std::size_t kBatchReadings = 100;

  /// A daemon answers. Whatever was sent before and not acknowledged must be sent again.
  struct Connected {
    std::string server;
    /// How long it says that it holds readings back to spare its disk. 0 if it does not say.
    std::chrono::milliseconds commit_interval{0};
  };
  /// All entries up to `through` are settled.
  struct Acknowledged {
    Index through = 0;
    /// The reason for each reading that the daemon will never take.
    std::vector<std::string> refusals;
  };
  struct Failed {
    std::string server;
    std::string cause;
  };
  using Event = std::variant<std::monostate, Connected, Acknowledged, Failed>;

  /// A daemon that leaves a batch unanswered for `ack_timeout` is given up for the next.
  Uplink(std::vector<std::string> servers, proto::Credentials credentials,
         std::chrono::milliseconds ack_timeout, ClipOutbox& clips);
  ~Uplink();

  bool can_send() const;
  /// Sends as many of the first entries as make one batch, and returns the last one's index.
  Index send(std::span<const Entry> entries);
  /// Sends what is next about clips, if anything is. Only when can_send().
  void send_clips(bool readings_wait);
  /// Returns at an event, at wake(), or when `limit` has passed, if not before.
  Event wait(std::chrono::milliseconds limit);
  void wake();

 private:
  class Driver;
  std::unique_ptr<Driver> driver_;
};

}  // namespace suavity::gst
