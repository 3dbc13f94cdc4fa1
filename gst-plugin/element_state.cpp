#include "gst-plugin/element_state.h"

#include <fmt/core.h>

#include "gst-plugin/plugin.h"
#include "gst-plugin/properties.h"

namespace suavity::gst {
namespace {

constexpr std::chrono::seconds kLargestClockDifference{60};

}  // namespace

void ElementState::set_property(guint id, const GValue* value) {
  properties_.set(id, value);
  if (id <= kLastStreamProperty) reset();
}

void ElementState::get_property(guint id, GValue* value) const {
  if (id == kStats) return g_value_take_boxed(value, stats().release());
  if (id != kLastReading && id != kLastReadingJson) return properties_.copy(id, value);

  std::unique_lock lock(mutex_);
  const std::shared_ptr<const OutgoingReading> outgoing = last_reading_;
  lock.unlock();
  if (!outgoing) return;
  if (id == kLastReading) {
    g_value_take_boxed(value, outgoing->structure(true).release());
  } else {
    g_value_set_string(value, outgoing->json().c_str());
  }
}

Owned<GstStructure> ElementState::stats() const {
  const std::lock_guard lock(mutex_);
  const auto [counts, server] = publisher_ ? publisher_->stats() : final_stats_;
  Owned<GstStructure> structure(
      gst_structure_new("suavity-stats", "server", G_TYPE_STRING, server.c_str(), nullptr));
  for (const auto& [name, count] : {std::pair{"readings", readings_},
                                    {"published", counts.published},
                                    {"recovered", counts.recovered},
                                    {"acknowledged", counts.acknowledged},
                                    {"refused", counts.refused},
                                    {"dropped", counts.dropped},
                                    {"queued", counts.queued},
                                    {"spooled", counts.spooled}}) {
    gst_structure_set(structure.get(), name, G_TYPE_UINT64, guint64{count}, nullptr);
  }
  return structure;
}

void ElementState::set_interrupted(bool interrupted) {
  const std::lock_guard lock(mutex_);
  if (publisher_) publisher_->set_interrupted(interrupted);
}

void ElementState::start() {
  stale_ = false;
  analysis_.emplace(GST_ELEMENT(element_), element_->sinkpad, stream_config(properties_),
                    std::bind_front(&ElementState::deliver, this));
  std::unique_ptr<Publisher> publisher;
  ring_ = clip_ring(properties_);
  if (const auto where = destination(properties_)) {
    publisher = std::make_unique<Publisher>(*where, properties_.count(kMaxQueueReadings),
                                            std::bind_front(&ElementState::tell, this));
  }
  if (!publisher) ring_.reset();
  if (ring_) {
    analysis_->keep_sound(ring_);
    publisher->offer_clips(analysis_->config().source_id, ring_);
  }
  rest_reported_ = clock_reported_ = false;
  const std::lock_guard lock(mutex_);
  publisher_ = std::move(publisher);
  final_stats_ = {};
  last_reading_.reset();
  readings_ = 0;
}

void ElementState::stop() {
  pause();
  analysis_.reset();
  ring_.reset();
  std::unique_lock lock(mutex_);
  const std::unique_ptr<Publisher> publisher = std::move(publisher_);
  if (!publisher) return;
  final_stats_ = {publisher->stats().counts, ""};
  lock.unlock();

  const auto [counts, rest] = publisher->close();
  lock.lock();
  final_stats_.counts = counts;
  lock.unlock();
  if (rest_reported_ || rest.queued + rest.spooled == 0) return;
  tell(Publisher::Severity::kWarning, describe(rest));
  // Few programs still read the bus by now, and a loss must not pass unseen.
  if (rest.queued > 0) g_message("suavity: %s", describe(rest).c_str());
}

void ElementState::play() {
  // Without the stream lock, which a thread that waits downstream for this very change may hold.
  ticker_.emplace([this, resumed = false]() mutable {
    // The streaming thread holds the lock while a buffer passes, and then there is a signal.
    if (!GST_PAD_STREAM_TRYLOCK(element_->sinkpad)) return;
    guarded(element_, [&] {
      // Applying new settings may publish, which for any other stream may wait.
      if (!analysis_.value().live()) return;
      if (!std::exchange(resumed, true)) analysis().resume();
      analysis().tick();
    });
    GST_PAD_STREAM_UNLOCK(element_->sinkpad);
  });
}

StreamAnalysis& ElementState::analysis() {
  if (stale_.load(std::memory_order_relaxed) && stale_.exchange(false)) {
    try {
      const std::string old_id = analysis_.value().config().source_id;
      analysis_.value().reconfigure(stream_config(properties_));
      if (ring_ && analysis_.value().config().source_id != old_id) {
        // One source's sound must not pass for another's.
        ring_ = std::make_shared<ClipRing>(ring_->seconds());
        analysis_.value().keep_sound(ring_);
        publisher_->offer_clips(analysis_.value().config().source_id, ring_);
      }
    } catch (const std::invalid_argument& error) {
      // Two properties that are set one after the other may disagree for a moment.
      GST_ELEMENT_WARNING(element_, RESOURCE, SETTINGS,
                          ("%s; the earlier settings stay in force", error.what()), (nullptr));
    }
  }
  return analysis_.value();
}

void ElementState::deliver(const Reading& reading, nanoseconds stream_time, const Stamp& stamp) {
  const bool no_signal = reading.state == State::kNoSignal;
  std::string remark = properties_.text(no_signal ? kNoSignalReason : kWarning);
  if (no_signal && remark.empty()) remark = "no sound arrives";
  const auto outgoing = std::make_shared<const OutgoingReading>(reading, analysis_->config(),
                                                                stream_time, stamp, remark);
  check_sender_clock(stamp);
  if (publisher_) {
    publisher_->publish(outgoing->serialised(), outgoing->serialised_detail(), analysis_->live());
    rest_reported_ = false;
  }
  {
    const std::lock_guard lock(mutex_);
    last_reading_ = outgoing;
    ++readings_;
  }
  if (properties_.flag(kPostMessages)) {
    gst_element_post_message(
        GST_ELEMENT(element_),
        gst_message_new_element(GST_OBJECT(element_), outgoing->structure(false).release()));
  }
}

/// A camera's wrong clock would file its readings under a time at which nobody looks for them.
void ElementState::check_sender_clock(const Stamp& stamp) {
  if (!analysis_->live() || (stamp.clock != ClockKind::kNtp && stamp.clock != ClockKind::kPtp)) {
    return;
  }
  const auto difference = std::chrono::abs(stamp.time - std::chrono::system_clock::now());
  // Half of it, so that a clock which hovers at the limit is named only once.
  if (difference < kLargestClockDifference / 2) clock_reported_ = false;
  if (difference <= kLargestClockDifference || std::exchange(clock_reported_, true)) return;
  const std::string time = common::format_utc(std::chrono::floor<std::chrono::seconds>(stamp.time));
  GST_ELEMENT_WARNING(element_, CORE, CLOCK,
                      ("the sender's clock says %s, which is over a minute from this computer's; "
                       "readings take its time unless ignore-sender-clock is set",
                       time.c_str()),
                      (nullptr));
}

void ElementState::end_of_stream() {
  analysis().end_of_stream();
  if (!publisher_) return;
  const Undelivered rest = publisher_->drain(nanoseconds(properties_.large_count(kDrainTimeout)));
  if (rest.queued + rest.spooled == 0) return;
  rest_reported_ = true;
  // A script that uploads a recording must be able to tell from the exit status that it failed.
  if (rest.queued > 0 && !analysis_->live()) {
    GST_ELEMENT_ERROR(element_, RESOURCE, WRITE, ("%s", describe(rest).c_str()), (nullptr));
  } else {
    tell(Publisher::Severity::kWarning, describe(rest));
  }
}

std::string ElementState::describe(const Undelivered& rest) const {
  const std::uint64_t count = rest.queued + rest.spooled;
  const std::string text =
      fmt::format("{} not delivered to {}",
                  count == 1 ? "1 reading was" : fmt::format("{} readings were", count),
                  properties_.text(kServer));
  const std::string folder = properties_.text(kSpoolDir);
  if (folder.empty()) return text + "; set spool-dir to keep such readings for the next start";
  if (rest.queued == 0) return fmt::format("{}; {} keeps them for the next start", text, folder);
  return fmt::format("{}; {} keeps {} for the next start, and has no room for the rest", text,
                     folder, rest.spooled);
}

void ElementState::tell(Publisher::Severity severity, const std::string& text) {
  if (severity == Publisher::Severity::kInfo) {
    GST_ELEMENT_INFO(element_, RESOURCE, WRITE, ("%s", text.c_str()), (nullptr));
  } else {
    GST_ELEMENT_WARNING(element_, RESOURCE, WRITE, ("%s", text.c_str()), (nullptr));
  }
}

}  // namespace suavity::gst
