#include "cli/report/card.h"

#include <fmt/core.h>
#include <glib.h>

#include <chrono>
#include <cmath>
#include <memory>
#include <optional>

#include "cli/print/output.h"
#include "cli/report/charts.h"
#include "cli/report/words.h"

namespace suavity::cli {
namespace {

std::string player(std::string_view mp3, std::string_view label) {
  const std::unique_ptr<gchar, decltype(&g_free)> base64(
      g_base64_encode(reinterpret_cast<const guchar*>(mp3.data()), mp3.size()), g_free);
  return fmt::format(
      R"(<figure class="player"><figcaption>{0}</figcaption><audio controls preload="none" )"
      R"(aria-label="{0}" src="data:audio/mpeg;base64,{1}"></audio></figure>)",
      label, base64.get());
}

std::string recording_player(const Clip& clip) {
  return player(clip.mp3, clip.start_seconds == 0
                              ? fmt::format("Listen to {}", length_text(clip.seconds))
                              : fmt::format("Listen to {}, from {} on", length_text(clip.seconds),
                                            length_text(clip.start_seconds)));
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

std::string describe(const TriedAdvice& advice, double period_seconds) {
  if (advice.change == Advice::Change::kDropNote) {
    return fmt::format("Drop the note at {}", hertz(advice.from));
  }
  if (advice.change == Advice::Change::kAddEvent) {
    return fmt::format("Add an event at {} that sounds like chord {}",
                       place_in_cycle(advice.to, period_seconds), advice.chord + 1);
  }
  return fmt::format("Move event {} from {} to {}", advice.chord + 1,
                     place_in_cycle(advice.from, period_seconds),
                     place_in_cycle(advice.to, period_seconds));
}

std::string advice_words(const Take& take, const CycleDetail& detail) {
  const std::string part = take.studied_seconds ? "the first " + length_text(*take.studied_seconds)
                                                : "the whole recording";
  if (!take.advice_tried) {
    return fmt::format(
        "<strong>None was tried.</strong> Changes can be tried on {} only, and that part scores "
        "unlike the rest. Analyse a shorter recording.",
        part);
  }
  if (!take.advice) {
    return "<strong>None.</strong> No change that was tried raises the score reliably, by more "
           "than its uncertainty.";
  }
  const TriedAdvice& advice = *take.advice;
  std::string how =
      "Measured on a synthesised copy of the cycle below, which scores as the recording does.";
  if (advice.change == Advice::Change::kDropNote) {
    how = fmt::format("Measured on {}, with everything from {} to {} filtered out.", part,
                      hertz(advice.cut.low_hz), hertz(advice.cut.high_hz));
    if (std::log2(advice.cut.high_hz / advice.cut.low_hz) > kWidestNotchOctaves) {
      how += " The note is broad, so a plain notch will not do.";
    }
  }
  return fmt::format("<strong>{}.</strong> Overall goes from {:.2f} to <b>{:.2f}</b>. {}",
                     describe(advice, detail.period_seconds), advice.promise.before,
                     advice.promise.after, how);
}

std::string advice_box(const Take& take, const CycleDetail& detail) {
  std::string html =
      fmt::format(R"(<div class="advice{}"><h3>The change that would help most</h3>{})",
                  take.advice ? "" : " none", advice_words(take, detail));
  if (take.clip && !take.clip->mp3_as_advised.empty()) {
    html += fmt::format(R"(<div class="players">{}{}</div>)", player(take.clip->mp3, "Before"),
                        player(take.clip->mp3_as_advised, "After"));
  }
  return html + "</div>";
}

std::string scores_section(const Window& window, std::size_t colour) {
  const RadarSeries series{window.suavity, colour};
  const auto shown = [&window](double Suavity::* part) {
    return with_uncertainty(window.suavity.*part, window.uncertainty.*part);
  };
  return fmt::format(
      R"(<section><h3>Scores</h3><div class="scores">{}<dl><dt>Rhythmic</dt><dd>{}</dd>)"
      "<dt>Tonal</dt><dd>{}</dd><dt>Harmonic</dt><dd>{}</dd></dl></div></section>",
      radar_chart({&series, 1}), shown(&Suavity::rhythmic), shown(&Suavity::tonal),
      shown(&Suavity::harmonic));
}

std::string cycle_section(const CycleDetail& detail, const std::optional<TriedAdvice>& advice) {
  const std::size_t pulses = detail.cycle.chords.size();
  const std::string caption =
      pulses == 1 ? "One pulse, so the whole cycle is one chord."
                  : fmt::format("{} pulses on {} equal beats (dotted). Each pulse starts a chord.",
                                pulses, detail.score.beats);
  return fmt::format(
      "<section><h3>A typical cycle</h3><figure>{}<figcaption>{} It scores {:.2f}.</figcaption>"
      "</figure></section>",
      cycle_chart(detail, advice), caption, detail.score.suavity.overall);
}

std::string chords_section(const CycleDetail& detail, const std::optional<TriedAdvice>& advice) {
  std::string html = R"(<section><h3>Chords</h3><div class="pair chords">)";
  for (std::size_t i = 0; i < detail.cycle.chords.size(); ++i) {
    const ChordScore& score = detail.score.chords[i];
    html += fmt::format(
        R"(<div class="chord"><h4>Chord {}</h4> <small>{:.0f} % of the cycle · easiness {} · )"
        R"(suavity {:.2f}</small><div>{}{}</div><ul class="notes">)",
        i + 1, 100 * score.duration, score.easiness, score.suavity,
        spectrum_chart(detail, i, advice), chord_polygon(score.compact_form, detail.score.steps));
    for (const double hz : detail.cycle.chords[i].notes_hz) {
      html += fmt::format("<li{}>{}</li>", drops_note(advice, hz) ? R"( class="advised")" : "",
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
    if (window->rpm) add("Speed", speed_text(*window));
    if (window->fundamental_hz) {
      add(window->basis == Basis::kMainsHum ? "Mains hum" : "Tone", hertz(*window->fundamental_hz));
    }
    add("Cycles", std::to_string(window->count));
    add("Spread", fmt::format("{:.2f}", window->spread.overall));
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
  if (const auto& quality = reading.sound_quality) {
    add("A-weighted", fmt::format("{:.1f} dB(A)", quality->level_dba));
    add("Loudness", fmt::format("{:.2f} sone", quality->loudness_sone));
    if (quality->sharpness_acum)
      add("Sharpness", fmt::format("{:.2f} acum", *quality->sharpness_acum));
  }
  if (reading.bandwidth_hz.value_or(8000) < 8000) add("Narrow band", hertz(*reading.bandwidth_hz));
  if (!reading.prominent_tones.empty()) {
    add("Prominent tone", hertz(reading.prominent_tones.front().frequency_hz));
  }
  return html + "</dl>";
}

std::string_view why_unscored(const Take& take) {
  if (!take.summary) return "The file could not be analysed.";
  switch (take.summary->state) {
    case State::kAperiodic:
      return "No lasting cycle was found, so there is nothing to score. If the machine's speed is "
             "known, --rpm narrows the search.";
    case State::kAcquiring:
      return "The recording is too short to score. It needs at least three cycles.";
    default:
      return "The recording holds no sound to score.";
  }
}

std::string header(const Take& take, std::string_view design) {
  std::string html = "<header>";
  if (!design.empty()) html += fmt::format(R"(<p class="design">{}</p>)", escaped(design));
  html += fmt::format("<h2>{}</h2>", escaped(take.name));
  if (const Window* window = take.window()) {
    html += fmt::format(R"(<dl class="headline"><dt>Overall</dt><dd class="overall">{}</dd></dl>)",
                        with_uncertainty(window->suavity.overall, window->uncertainty.overall));
  }
  if (take.summary) html += facts(*take.summary);
  for (std::string_view message : take.messages) {
    if (message.starts_with(take.name + ": ")) message.remove_prefix(take.name.size() + 2);
    html += fmt::format(R"(<p class="message">{}</p>)", escaped(message));
  }
  if (take.clip) html += recording_player(*take.clip);
  return html + "</header>";
}

}  // namespace

std::string take_card(const Take& take, std::size_t number, std::string_view design,
                      std::size_t colour) {
  const std::string start = fmt::format(R"(<article class="card file series-{}" id="file-{}">{})",
                                        colour, number, header(take, design));
  if (!take.summary || !take.summary->window || !take.summary->detail) {
    return fmt::format("{}<p>{}</p></article>\n", start, why_unscored(take));
  }
  const CycleDetail& detail = *take.summary->detail;
  return fmt::format("{}\n{}\n<div class=\"pair\">{}\n{}</div>\n{}\n{}</article>\n", start,
                     advice_box(take, detail), scores_section(*take.summary->window, colour),
                     cycle_section(detail, take.advice), chords_section(detail, take.advice),
                     transitions_section(detail.score));
}

}  // namespace suavity::cli
