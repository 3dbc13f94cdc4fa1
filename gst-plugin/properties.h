#pragma once

#include <gst/gst.h>

#include <memory>
#include <optional>

#include "gst-plugin/property_store.h"
#include "gst-plugin/publisher/publisher.h"
#include "gst-plugin/stream_analysis.h"

// The properties of the `suavity` element.

namespace suavity::gst {

enum Property : guint {
  // A change of these restarts the analysis.
  kSourceId = 1,
  kWindowCycles,
  kInterval,
  kMinPeriod,
  kMaxPeriod,
  kRpm,
  kPulsesPerTurn,
  kChannel,
  kScale,
  kTonalCentre,
  kPicking,
  kCalibration,
  kStartTime,
  kIgnoreSenderClock,
  kSignalTimeout,
  kLastStreamProperty = kSignalTimeout,

  // These are read when needed.
  kPostMessages,
  kNoSignalReason,
  kWarning,
  kDrainTimeout,

  // These are read when the element starts.
  kServer,
  kTlsCa,
  kTlsCert,
  kTlsKey,
  kTokenFile,
  kInsecure,
  kSpoolDir,
  kMaxSpoolBytes,
  kMaxQueueReadings,
  kClipSeconds,

  kLastReading,
  kLastReadingJson,
  kStats,
};

void install_properties(GObjectClass* object_class);

// These throw std::invalid_argument, naming the property at fault.
StreamConfig stream_config(const PropertyStore& properties);
/// Nothing without a server.
std::optional<Destination> destination(const PropertyStore& properties);
/// Null while clips are off.
std::shared_ptr<ClipRing> clip_ring(const PropertyStore& properties);

}  // namespace suavity::gst
