#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "suavity/analysis/reading.h"
#include "suavity/trial/trial.h"

// Each returns an <svg> element. Colours and type come from the page's style sheet.

namespace suavity::cli {

/// The style sheet has this many colours, as the classes series-0 and up.
inline constexpr std::size_t kSeriesColours = 6;

struct RadarSeries {
  Suavity suavity;
  std::size_t colour = 0;
};

/// A triangle for each series.
std::string radar_chart(std::span<const RadarSeries> series);

/// The envelope with its pulses and beats, and where the advice would put an event.
std::string cycle_chart(const CycleDetail& detail, const std::optional<TriedAdvice>& advice);

/// A chord's spectrum with its notes, and the note that the advice would drop.
std::string spectrum_chart(const CycleDetail& detail, std::size_t chord,
                           const std::optional<TriedAdvice>& advice);

/// A chord's compact form on the scale's polygon: a dodecagon for twelve steps.
std::string chord_polygon(const StepSet& chord, int steps);

/// The image of one chord over the next, with the steps that are added and removed.
std::string transition_polygon(const StepSet& from, const StepSet& to, const Decomposition& parts,
                               int steps);

struct SpectrumSeries {
  /// For each band of a long-term spectrum.
  std::vector<double> levels_db;
  std::size_t colour = 0;
};

/// The style sheet shows the chart that fits, so that its lettering keeps its size.
enum class Screen { kWide, kNarrow };

/// A curve for each series, of which there must be one.
std::string overlay_chart(std::span<const SpectrumSeries> series, Screen screen);

bool drops_note(const std::optional<TriedAdvice>& advice, double note_hz);

}  // namespace suavity::cli
