#pragma once

#include <gst/base/gstbasetransform.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>

#include "gst-plugin/outgoing_reading.h"
#include "gst-plugin/property_store.h"
#include "gst-plugin/publisher/publisher.h"
#include "gst-plugin/stream_analysis.h"
#include "gst-plugin/ticker.h"

namespace suavity::gst {

/// All that a `suavity` element owns: it joins the analysis to the bus and the publisher.
///
/// The analysis is guarded by the sink pad's stream lock, which the streaming thread holds anyway,
/// so a buffer takes no lock of ours but the clip ring's. Lock order: the tickers' mutex, the
/// stream lock, mutex_, the publisher's. No message is posted with mutex_ held.
class ElementState {
 public:
  ElementState(GstBaseTransform* element, GType type) : element_(element), properties_(type) {}

  // For any thread.
  void set_property(guint id, const GValue* value);
  void get_property(guint id, GValue* value) const;
  /// Makes the analysis start afresh with the next buffer.
  void reset() { stale_ = true; }
  /// While set, the streaming thread does not wait for the publisher.
  void set_interrupted(bool interrupted);

  // For changes of state.
  void start();
  void stop();
  void play();
  void pause() { ticker_.reset(); }

  // For the streaming thread.
  /// The analysis, with any change of the properties applied.
  StreamAnalysis& analysis();
  void end_of_stream();

 private:
  void deliver(const Reading& reading, nanoseconds stream_time, const Stamp& stamp);
  void check_sender_clock(const Stamp& stamp);
  void tell(Publisher::Severity severity, const std::string& text);
  std::string describe(const Undelivered& rest) const;
  Owned<GstStructure> stats() const;

  GstBaseTransform* element_;
  PropertyStore properties_;
  std::atomic<bool> stale_ = false;
  std::optional<StreamAnalysis> analysis_;
  /// Null unless sound is kept for a daemon.
  std::shared_ptr<ClipRing> ring_;
  /// Whether the last EOS has already named the readings that are left.
  bool rest_reported_ = false;
  bool clock_reported_ = false;

  mutable std::mutex mutex_;
  /// Only start() and stop() change it, so the streaming thread reads it without the mutex.
  std::unique_ptr<Publisher> publisher_;
  /// What the publisher said last, once it is gone.
  PublisherStats final_stats_;
  std::shared_ptr<const OutgoingReading> last_reading_;
  std::uint64_t readings_ = 0;

  std::optional<Ticker> ticker_;
};

}  // namespace suavity::gst
