#include "cli/report/report.h"

#include <fmt/core.h>
#include <glib.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <memory>
#include <string_view>

#include "cli/print/output.h"
#include "cli/report/charts.h"
#include "cli/report/style.h"
#include "suavity-version.h"
#include "suavity/score/advice.h"

namespace suavity::cli {
namespace {

constexpr std::string_view kGuide = R"(<footer class="card"><h3>How to read this</h3>
<dl class="guide">
<div><dt>Scores</dt><dd>Each goes from 0 (harsh) to 1 (suave). It is the mean over the recording's
cycles, ± its standard deviation from one cycle to the next. Overall is the triangle's share of the
radar.</dd></div>
<div><dt>Rhythmic</dt><dd>The share of the cycle's beats that have a pulse. Evenly spaced events
score 1.</dd></div>
<div><dt>Tonal</dt><dd>How simple the ratios between the notes are. The sound from one pulse to the
next is a chord, and the lower its easiness, the more consonant it is.</dd></div>
<div><dt>Harmonic</dt><dd>How well each chord turns (R) or mirrors (S) into the next on the scale's
polygon, whose corners are the steps above the chord's bass.</dd></div>
<div><dt>What it is not</dt><dd>Suavity says how a machine sounds, not whether it is healthy or
loud. The method is V. Manet's, <i>Measurement of the beauty of periodic noises</i>,
arXiv:1207.4770.</dd></div>
</dl></footer>)";

std::string escaped(std::string_view text) {
  const std::unique_ptr<gchar, decltype(&g_free)> html(
      g_markup_escape_text(printable(text).c_str(), -1), g_free);
  return html.get();
}

std::string hertz(double hz) { return fmt::format("{:.{}f}&nbsp;Hz", hz, hz < 1000 ? 1 : 0); }

/// By way of a reading's four decimals, so that the page agrees with the table printed beside it.
std::string score_text(double score) {
  return fmt::format("{:.3f}", std::round(score * 1e4) / 1e4);
}

std::string with_spread(double score, double spread) {
  return fmt::format("{} <small>± {}</small>", score_text(score), score_text(spread));
}

std::string step_list(const StepSet& set) {
  std::string list;
  for (const int step : steps_of(set)) list += fmt::format("{}{}", list.empty() ? "" : ", ", step);
  return "{" + list + "}";
}

std::string place_in_cycle(double share, double period_seconds) {
  return fmt::format("{:.{}f}&nbsp;ms ({:.0f}°)", share * period_seconds * 1000,
                     period_seconds < 0.02 ? 2 : 1, share * 360);
}

std::string describe(const Advice& advice, double period_seconds) {
  const std::size_t number = advice.chord + 1;
  switch (advice.change) {
    case Advice::Change::kDropNote:
      return fmt::format("Drop the note at {} from chord {}", hertz(advice.from), number);
    case Advice::Change::kMoveNote:
      return fmt::format("Move the note at {} in chord {} to {}", hertz(advice.from), number,
                         hertz(advice.to));
    case Advice::Change::kAddEvent:
      return fmt::format("Add an event at {} that sounds like chord {}",
                         place_in_cycle(advice.to, period_seconds), number);
    case Advice::Change::kMoveEvent:
      return fmt::format("Move event {} from {} to {}", number,
                         place_in_cycle(advice.from, period_seconds),
                         place_in_cycle(advice.to, period_seconds));
  }
  return {};
}

std::string advice_box(const CycleDetail& detail, const std::optional<Advice>& advice) {
  const std::string words =
      advice ? fmt::format(
                   "<strong>{}.</strong> Rescored, this cycle goes from {} to <b>{}</b> overall.",
                   describe(*advice, detail.period_seconds),
                   score_text(detail.score.suavity.overall), score_text(advice->suavity.overall))
             : "<strong>None.</strong> No single change to a note or an event raises this cycle's "
               "score.";
  return R"(<div class="advice"><h3>The change that would help most</h3>)" + words + "</div>";
}

std::string scores_section(const Window& window, std::size_t colour) {
  const RadarSeries series{window.suavity, colour};
  const Suavity& mean = window.suavity;
  const Suavity& spread = window.spread;
  return fmt::format(
      R"(<section><h3>Scores</h3><div class="scores">{}<dl><dt class="overall">Overall</dt>)"
      R"(<dd class="overall">{}</dd><dt>Rhythmic</dt><dd>{}</dd><dt>Tonal</dt><dd>{}</dd>)"
      "<dt>Harmonic</dt><dd>{}</dd></dl></div></section>",
      radar_chart({&series, 1}), with_spread(mean.overall, spread.overall),
      with_spread(mean.rhythmic, spread.rhythmic), with_spread(mean.tonal, spread.tonal),
      with_spread(mean.harmonic, spread.harmonic));
}

std::string cycle_section(const CycleDetail& detail, const std::optional<Advice>& advice) {
  const std::size_t pulses = detail.cycle.chords.size();
  const std::string caption =
      pulses == 1 ? "One pulse, so the whole cycle is one chord."
                  : fmt::format("{} pulses on {} equal beats (dotted). Each pulse starts a chord.",
                                pulses, detail.score.beats);
  return fmt::format(
      "<section><h3>A typical cycle</h3><figure>{}<figcaption>{} It scores {}.</figcaption>"
      "</figure></section>",
      cycle_chart(detail, advice), caption, score_text(detail.score.suavity.overall));
}

std::string chords_section(const CycleDetail& detail, const std::optional<Advice>& advice) {
  std::string html = R"(<section><h3>Chords</h3><div class="pair chords">)";
  for (std::size_t i = 0; i < detail.cycle.chords.size(); ++i) {
    const ChordScore& score = detail.score.chords[i];
    html += fmt::format(
        R"(<div class="chord"><h4>Chord {}</h4> <small>{:.0f} % of the cycle · easiness {} · )"
        R"(suavity {:.2f}</small><div>{}{}</div><ul class="notes">)",
        i + 1, 100 * score.duration, score.easiness, score.suavity,
        spectrum_chart(detail, i, advice), chord_polygon(score.compact_form, detail.score.steps));
    for (const double hz : detail.cycle.chords[i].notes_hz) {
      html += fmt::format("<li{}>{}</li>", changes_note(advice, i, hz) ? R"( class="advised")" : "",
                          hertz(hz));
    }
    html += "</ul></div>";
  }
  return html + "</div></section>";
}

std::string describe(const Decomposition& parts) {
  if (!parts.transformation) return "no turn or mirror fits";
  std::string words = to_string(*parts.transformation);
  if (parts.added.any()) words += " plus " + step_list(parts.added);
  if (parts.removed.any()) words += " less " + step_list(parts.removed);
  return words;
}

std::string transitions_section(const CycleScore& score) {
  std::string html = R"(<section><h3>Transitions</h3><div class="transitions">)";
  for (std::size_t i = 0; i < score.chords.size(); ++i) {
    const std::size_t next = (i + 1) % score.chords.size();
    const Transition& transition = score.chords[i].to_next;
    html += fmt::format(
        "<figure>{}<figcaption><b>{} → {}: {:.2f}</b>{}</figcaption></figure>",
        transition_polygon(score.chords[i].compact_form, score.chords[next].compact_form,
                           transition.decomposition, score.steps),
        i + 1, next + 1, transition.suavity, describe(transition.decomposition));
  }
  return html + R"(</div><p class="soft">The first chord, turned or mirrored (dashed), lies over )"
                "the second (filled). ● is a step added, ○ one removed.</p></section>";
}

std::string facts(const Reading& reading) {
  std::string html = R"(<dl class="facts">)";
  const auto add = [&html](std::string_view name, std::string_view value) {
    html += fmt::format("<div><dt>{}</dt><dd>{}</dd></div>", name, value);
  };
  if (const auto& window = reading.window) {
    add("Period", format_period(window->period_seconds));
    add("Speed", fmt::format("{:.1f} rpm", 60 / window->period_seconds));
    add("Cycles", std::to_string(window->count));
    add("Tonal centre", hertz(window->tonal_centre_hz));
  } else {
    add("State", to_string(reading.state));
    add("Length", fmt::format("{:.2f} s", std::chrono::duration<double>(reading.duration).count()));
  }
  if (reading.level_db_spl) {
    add("Level", fmt::format("{:.1f} dB SPL", *reading.level_db_spl));
  } else if (reading.level_dbfs) {
    add("Level", fmt::format("{:.1f} dBFS", *reading.level_dbfs));
  }
  if (reading.bandwidth_hz.value_or(8000) < 8000) add("Narrow band", hertz(*reading.bandwidth_hz));
  if (!reading.prominent_tones.empty()) {
    add("Prominent tone", hertz(reading.prominent_tones.front().frequency_hz));
  }
  return html + "</dl>";
}

std::string_view why_unscored(const ReportedFile& file) {
  if (!file.summary) return "The file could not be analysed.";
  switch (file.summary->state) {
    case State::kAperiodic:
      return "No lasting cycle was found, so there is nothing to score. If the machine's speed is "
             "known, --rpm narrows the search.";
    case State::kAcquiring:
      return "The recording is too short to score. It needs at least three cycles.";
    default:
      return "The recording holds no sound to score.";
  }
}

std::string file_card(const ReportedFile& file, std::size_t index, const Scale& scale) {
  const std::size_t colour = index % kSeriesColours;
  std::string html =
      fmt::format(R"(<article class="card file series-{}" id="file-{}"><header><h2>{}</h2>)",
                  colour, index + 1, escaped(file.name));
  if (file.summary) html += facts(*file.summary);
  for (std::string_view message : file.messages) {
    if (message.starts_with(file.name + ": ")) message.remove_prefix(file.name.size() + 2);
    html += fmt::format(R"(<p class="message">{}</p>)", escaped(message));
  }
  html += "</header>";
  if (!file.summary || !file.summary->window || !file.summary->detail) {
    return fmt::format("{}<p>{}</p></article>\n", html, why_unscored(file));
  }

  const CycleDetail& detail = *file.summary->detail;
  const std::optional<Advice> advice = best_change(detail.cycle, scale);
  return fmt::format("{}\n<div class=\"pair\">{}\n{}</div>\n{}\n{}\n{}</article>\n", html,
                     scores_section(*file.summary->window, colour), cycle_section(detail, advice),
                     advice_box(detail, advice), chords_section(detail, advice),
                     transitions_section(detail.score));
}

std::string comparison(std::span<const ReportedFile> files) {
  std::vector<RadarSeries> series;
  std::string rows;
  for (std::size_t i = 0; i < files.size(); ++i) {
    const std::optional<Reading>& summary = files[i].summary;
    rows += fmt::format(R"(<tr class="series-{}"><th><a href="#file-{}">{}</a></th>)",
                        i % kSeriesColours, i + 1, escaped(files[i].name));
    if (summary && summary->window) {
      const Window& window = *summary->window;
      series.push_back({window.suavity, i % kSeriesColours});
      rows += fmt::format("<td>{}</td><td>{}</td><td>{}</td><td>{}</td><td><b>{}</b></td></tr>",
                          format_period(window.period_seconds), score_text(window.suavity.rhythmic),
                          score_text(window.suavity.tonal), score_text(window.suavity.harmonic),
                          with_spread(window.suavity.overall, window.spread.overall));
    } else {
      rows += fmt::format(R"(<td colspan="5" class="soft">{}</td></tr>)",
                          summary ? to_string(summary->state) : "not analysed");
    }
  }
  // With more files than colours, nobody could tell whose triangle is whose.
  const bool drawn = !series.empty() && files.size() <= kSeriesColours;
  return fmt::format(
      R"(<section class="card comparison">{}<div><table><thead><tr><th>Recording</th>)"
      "<th>Period</th><th>Rhythmic</th><th>Tonal</th><th>Harmonic</th><th>Overall</th></tr>"
      "</thead><tbody>{}</tbody></table></div></section>\n",
      drawn ? radar_chart(series) : "", rows);
}

}  // namespace

std::string report_html(std::span<const ReportedFile> files, const Settings& settings) {
  std::string html = fmt::format(
      R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Suavity report: {}</title><style>{}</style></head>
<body class="{}"><header><h1>Suavity report</h1>
<p class="soft">Scale {} · tonal centre {} · picking {} · method {} · suavity {}</p></header>
<main>)",
      files.size() == 1 ? escaped(files[0].name) : fmt::format("{} recordings", files.size()),
      kReportStyle, files.size() > 2 ? "wide" : "", escaped(settings.scale.name()),
      to_string(settings.tonal_centre), to_string(settings.picking), kMethodVersion,
      SUAVITY_VERSION);
  if (files.size() > 1) html += comparison(files);
  html += R"(<div class="files">)";
  for (std::size_t i = 0; i < files.size(); ++i) html += file_card(files[i], i, settings.scale);
  return fmt::format("{}</div></main>\n{}\n</body></html>\n", html, kGuide);
}

}  // namespace suavity::cli
