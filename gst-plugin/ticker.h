#pragma once

#include <chrono>
#include <functional>

namespace suavity::gst {

/// Calls a function regularly for as long as it lives, from one thread that all tickers share.
class Ticker {
 public:
  /// Calls are never closer together than this, even after the process was held up.
  static constexpr std::chrono::milliseconds kPeriod{250};

  /// `tick` must neither throw, block, nor make or end a ticker.
  explicit Ticker(std::function<void()> tick);
  Ticker(const Ticker&) = delete;
  Ticker& operator=(const Ticker&) = delete;
  /// Waits for a call in progress.
  ~Ticker();

 private:
  const std::function<void()> tick_;
};

}  // namespace suavity::gst
