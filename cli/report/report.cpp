#include "cli/report/report.h"

#include <fmt/core.h>

#include <string_view>

#include "cli/report/card.h"
#include "cli/report/charts.h"
#include "cli/report/comparison.h"
#include "cli/report/style.h"
#include "cli/report/words.h"
#include "suavity-version.h"

namespace suavity::cli {
namespace {

constexpr std::string_view kGuide = R"(<footer class="card"><h3>How to read this</h3>
<dl class="guide">
<div><dt>Scores</dt><dd>Each goes from 0 (harsh) to 1 (suave). It is the mean over the recording's
cycles, ± half its 95 % interval. Overall is the triangle's share of the radar, and Spread its
standard deviation from one cycle to the next.</dd></div>
<div><dt>Verdict</dt><dd>Each design is compared with the first. It is better or worse only if the
95 % interval of the difference leaves out 0, allowing for the scatter between takes.</dd></div>
<div><dt>Advice</dt><dd>It was tried: the sound was changed in several ways and analysed again.
Whether the machine can be built so is for the engineer to judge.</dd></div>
<div><dt>Listening</dt><dd>All recordings play about equally loud, whatever their level. After has
the same gain as Before.</dd></div>
<div><dt>Rhythmic</dt><dd>The share of the cycle's beats that have a pulse. Evenly spaced events
score 1.</dd></div>
<div><dt>Tonal</dt><dd>How simple the ratios between the notes are. The sound from one pulse to the
next is a chord, and the lower its easiness, the more consonant it is.</dd></div>
<div><dt>Harmonic</dt><dd>How well each chord turns (R) or mirrors (S) into the next on the scale's
polygon, whose corners are the steps above the chord's bass.</dd></div>
<div><dt>What it is not</dt><dd>Suavity says how a machine sounds, not whether it is healthy or
loud. The method is V. Manet's, <i>Measurement of the beauty of periodic noises</i>,
arXiv:1207.4770.</dd></div>
{}</dl></footer>)";

constexpr std::string_view kQualityGuide = R"(<div><dt>dB(A), sone, acum</dt><dd>The A-weighted
level, stationary loudness after ISO 532-1 in a free field, and sharpness after DIN 45692. They are
not certified to conform.</dd></div>)";

std::string cards(std::span<const Take> takes, std::span<const Design> designs) {
  std::string html = R"(<div class="files">)";
  for (std::size_t i = 0; i < designs.size(); ++i) {
    for (const std::size_t index : designs[i].takes) {
      const bool named = designs[i].name != takes[index].name;
      html += take_card(takes[index], index + 1, named ? designs[i].name : "", i % kSeriesColours);
    }
  }
  return html + "</div>";
}

}  // namespace

std::string report_html(std::span<const Take> takes, std::span<const Design> designs,
                        const Settings& settings) {
  std::string html = fmt::format(
      R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; media-src data:">
<title>Suavity report: {}</title><style>{}</style></head>
<body class="{}"><header><h1>Suavity report</h1>
<p class="soft">Scale {} · tonal centre {} · picking {} · method {} · suavity {}</p></header>
<main>)",
      takes.size() == 1 ? escaped(takes[0].name) : fmt::format("{} recordings", takes.size()),
      kReportStyle, takes.size() > 2 ? "wide" : "", escaped(settings.scale.name()),
      to_string(settings.tonal_centre), to_string(settings.picking), kMethodVersion,
      SUAVITY_VERSION);
  const std::string spectra = spectra_section(takes, designs, settings);
  if (takes.size() > 1) {
    html += comparison_section(takes, designs) + spectra + cards(takes, designs);
  } else {
    html += cards(takes, designs) + spectra;
  }
  html += "</main>\n";
  html += fmt::format(kGuide, settings.calibration_db_spl ? kQualityGuide : "");
  return html + "\n</body></html>\n";
}

}  // namespace suavity::cli
