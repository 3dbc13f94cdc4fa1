#pragma once

#include <atomic>
#include <future>
#include <string>
#include <vector>

#include "tests/bench/daemon/load.h"

namespace suavity::bench {

/// Sources "live0" and so on, that each send a reading a second with its detail, on a connection of
/// their own, at moments spread evenly over the second. They run until finish().
class Plant {
 public:
  struct Size {
    int sources = 0;
    /// They share the sources between them.
    int subscribers = 0;
    /// So many of the sources keep sound, and send it when they are called.
    int with_clips = 0;
    double clip_seconds = 10;
  };

  /// Returns when all are connected.
  Plant(const std::string& address, const Size& size);
  Plant(const Plant&) = delete;
  Plant& operator=(const Plant&) = delete;
  ~Plant() { stopping_ = true; }

  /// Waits for what has been sent, and returns each reading's delay, ascending: from when it was
  /// due to its delivery, so that a sender which is held up hides nothing.
  std::vector<Seconds> finish();

 private:
  std::atomic<bool> stopping_ = false;
  std::future<std::vector<Seconds>> delays_;
};

}  // namespace suavity::bench
