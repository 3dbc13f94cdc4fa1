#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>

#include "suavity/analysis/reading.h"
#include "suavity/analysis/settings.h"
#include "suavity/signal/samples.h"

namespace suavity {

/// Finds and scores the cycles in one channel of sound, in bounded memory.
///
/// Readings depend on the samples alone, not on how they are cut into calls. An interval's
/// reading comes when the first sample after it does, or at finish(). For another sample rate,
/// other settings or a new start, make a new analyser. One thread at a time may use each.
class Analyser {
 public:
  /// Called from inside push(), skip() and finish(). It must not call the analyser.
  using ReadingHandler = std::function<void(const Reading&)>;

  /// Throws std::invalid_argument for settings or a rate out of range. The handler may be empty.
  Analyser(const Settings& settings, int sample_rate_hz, ReadingHandler on_reading = {});
  Analyser(Analyser&&) noexcept;
  Analyser& operator=(Analyser&&) noexcept;
  ~Analyser();

  /// Takes mono samples with full scale at 1. Samples that are not finite count as lost.
  void push(std::span<const float> samples);
  /// Takes one channel of whole interleaved frames, at any alignment.
  /// Throws std::invalid_argument for a partial frame or a channel that the layout lacks.
  void push(std::span<const std::byte> frames, const FrameLayout& layout);
  /// Passes over lost samples. A short hole is bridged; a long one ends the lock. An interval
  /// without any sample reads kNoSignal.
  void skip(std::uint64_t samples);
  /// Ends the stream with a reading of what came since the last one, if anything did.
  /// Pushing or skipping afterwards throws std::logic_error.
  void finish();

  /// One reading for the whole stream, to be asked for after finish(). It is kRunning when at
  /// least three cycles cover at least half of the time that is not silent, and kAcquiring when
  /// the sound is too short to tell.
  Reading summary() const;

 private:
  class Stream;
  std::unique_ptr<Stream> stream_;
};

}  // namespace suavity
