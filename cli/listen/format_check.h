#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "cli/listen/microphone.h"

namespace suavity::cli {

/// Plain RTP does not say what it carries, and with the wrong width, channels or rate it still
/// decodes: to a wrong period. This holds the packets against the format that the user gave.
///
/// One thread observes; any may ask.
class FormatCheck {
 public:
  struct Packet {
    std::uint16_t sequence = 0;
    std::uint32_t timestamp = 0;
    std::uint32_t payload_bytes = 0;
    std::chrono::nanoseconds arrival{0};
  };

  explicit FormatCheck(const RtpFormat& format)
      : frame_bytes_(format.sample_bytes * format.channels), rate_hz_(format.rate_hz) {}

  void observe(const Packet& packet);
  bool fits() const { return !frame_bytes_.differs() && !rate_hz_.differs(); }
  /// For the user; empty while it fits.
  std::string mismatch() const;

 private:
  /// A value as the format states it, and as the packets show it.
  struct Evidence {
    explicit Evidence(int value) : stated(value), shown(value) {}
    /// Another value than the stated one is believed once it has come `needed` times in a row.
    void add(int value, int needed);
    bool differs() const { return shown != stated; }

    const int stated;
    std::atomic<int> shown;
    int latest = 0;
    int repeats = 0;
  };

  void check_frames(const Packet& packet);
  void check_rate(const Packet& packet);

  Evidence frame_bytes_;
  Evidence rate_hz_;
  std::optional<Packet> previous_;
  std::optional<Packet> span_start_;
};

}  // namespace suavity::cli
