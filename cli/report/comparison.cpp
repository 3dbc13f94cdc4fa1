#include "cli/report/comparison.h"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <filesystem>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "cli/report/charts.h"
#include "cli/report/verdict.h"
#include "cli/report/words.h"

namespace suavity::cli {
namespace {

/// About the least change of level that is plainly heard.
constexpr double kNotableLevelDb = 3;
/// As for the warning about one file.
constexpr double kNotableClipping = 0.001;
/// Takes whose speeds are further apart than this ratio were not made at one working point.
constexpr double kWidestSpeedRatio = 1.15;

/// The takes that a row of the table stands for.
class Group {
 public:
  Group(std::span<const Take> all, std::span<const std::size_t> members, std::string_view name)
      : name_(escaped(name)), size_(members.size()) {
    for (const std::size_t index : members) {
      if (all[index].summary) analysed_.push_back(&*all[index].summary);
      if (all[index].window() != nullptr) scored_.push_back(&*all[index].summary);
    }
  }

  /// As HTML.
  const std::string& name() const { return name_; }
  std::size_t size() const { return size_; }
  std::size_t scored() const { return scored_.size(); }
  std::span<const Reading* const> readings() const { return scored_.empty() ? analysed_ : scored_; }

  /// Needs a scored take.
  DesignScore score(double Suavity::* part = &Suavity::overall) const {
    std::vector<TakeScore> takes;
    takes.reserve(scored_.size());
    for (const Reading* reading : scored_) {
      takes.push_back({reading->window->suavity.*part, reading->window->uncertainty.*part});
    }
    return design_score(takes);
  }

  /// Of a value that a reading may lack.
  template <typename Value>
  std::optional<double> mean(const Value& value_of) const {
    double sum = 0;
    int count = 0;
    for (const Reading* reading : readings()) {
      const std::optional<double> value = value_of(*reading);
      sum += value.value_or(0);
      count += value ? 1 : 0;
    }
    return count > 0 ? std::optional(sum / count) : std::nullopt;
  }

 private:
  std::string name_;
  std::size_t size_;
  std::vector<const Reading*> analysed_;
  std::vector<const Reading*> scored_;
};

double seconds(const Reading& reading) {
  return std::chrono::duration<double>(reading.duration).count();
}

/// Weighted as the ear hears it, where that is known.
std::optional<double> level_db(const Reading& reading) {
  return reading.sound_quality ? reading.sound_quality->level_dba : reading.level_dbfs;
}

std::string more_takes(const Group& group, std::size_t needed) {
  const auto exact = static_cast<double>(needed - group.scored());
  // Up to two significant digits: it rests on a scatter that is itself an estimate.
  const double unit = std::pow(10.0, std::max(0.0, std::floor(std::log10(exact)) - 1));
  const double more = unit * std::ceil(exact / unit);
  return fmt::format("{:.0f} more {} of {} ({} of sound)", more, more == 1 ? "take" : "takes",
                     group.name(), length_text(more * group.mean(seconds).value_or(0)));
}

std::string what_to_record(const Verdict& verdict, const Group& candidate, const Group& reference) {
  if (verdict.takes_needed == 0) {
    return fmt::format("Any difference is less than {}, so there is no need to record more.",
                       kNotableDifference);
  }
  std::string wanted;
  for (const Group* group : {&reference, &candidate}) {
    if (group->scored() >= verdict.takes_needed) continue;
    wanted += (wanted.empty() ? "" : " and ") + more_takes(*group, verdict.takes_needed);
  }
  // A take's own uncertainty is about two of the standard deviations that its length explains.
  const auto scatters = [](const DesignScore& score) {
    return score.scatter > score.take_uncertainty;
  };
  return fmt::format("To show a difference of {:.2f}, record about {}. {}", verdict.sought, wanted,
                     scatters(candidate.score()) || scatters(reference.score())
                         ? "These takes differ more than their length explains: fewer will do if "
                           "the microphone's place and the load are kept the same."
                         : "Fewer, longer takes do as well.");
}

/// A hum is scored as one chord, which is far higher than most patterns of knocks.
bool hums(const Reading* reading) { return reading->window->basis != Basis::kKnocks; }

/// What is amiss within a design that has a score.
std::string doubts_about(const Group& group) {
  std::string words;
  if (group.scored() < group.size()) {
    words += fmt::format(" Only {} of the {} takes of {} could be scored.", group.scored(),
                         group.size(), group.name());
  }
  const auto repeats_a_second = [](const Reading* reading) {
    return reading->window->fundamental_hz.value_or(1 / reading->window->period_seconds);
  };
  const auto [slowest, fastest] = std::ranges::minmax(group.readings(), {}, repeats_a_second);
  if (repeats_a_second(fastest) > kWidestSpeedRatio * repeats_a_second(slowest)) {
    words += fmt::format(
        " The takes of {} differ in speed or tone, from {} to {}, so they may not be scores of "
        "the same cycle. Keep the speed the same, and give it with <code>--rpm</code>.",
        group.name(), speed_text(*slowest->window), speed_text(*fastest->window));
  }
  if (std::ranges::any_of(group.readings(), [](const Reading* reading) {
        return reading->clipped_share >= kNotableClipping;
      })) {
    words += fmt::format(" A take of {} is clipped, which adds notes.", group.name());
  }
  return words;
}

/// What could make a true verdict mislead.
std::string cautions(const Verdict& verdict, const Group& candidate, const Group& reference) {
  std::string words;
  if (verdict.answer != Verdict::Answer::kCannotTell &&
      candidate.scored() + reference.scored() == 2) {
    words +=
        " This holds for these two recordings. One take of each cannot show what the microphone's "
        "place or the day does: record three of each, and group them with <code>--design</code>.";
  }
  words += doubts_about(reference) + doubts_about(candidate);
  if (std::ranges::any_of(candidate.readings(), hums) !=
      std::ranges::any_of(reference.readings(), hums)) {
    words +=
        " One was scored by its knocks and the other as a steady hum, which tends to score higher.";
  }
  const double louder_db =
      candidate.mean(level_db).value_or(0) - reference.mean(level_db).value_or(0);
  if (std::abs(louder_db) >= kNotableLevelDb) {
    words +=
        fmt::format(" {} is {:.0f}&nbsp;dB {} as recorded, which suavity does not count.",
                    candidate.name(), std::abs(louder_db), louder_db > 0 ? "louder" : "quieter");
  }
  return words.empty() ? "" : fmt::format(R"(<p class="soft">{}</p>)", words);
}

/// Why the scores say nothing about the designs, if so.
std::optional<std::string> obstacle(const Group& candidate, const Group& reference) {
  std::vector<double> bandwidths_hz;
  for (const Group* group : {&reference, &candidate}) {
    if (group->scored() == 0) return fmt::format("{} has no score.", group->name());
    for (const Reading* reading : group->readings()) {
      if (reading->window->basis == Basis::kMainsHum) {
        return fmt::format("A score of {} rests on mains hum, which may not be the machine's.",
                           group->name());
      }
      bandwidths_hz.push_back(reading->bandwidth_hz.value_or(0));
    }
  }
  const auto [narrowest, widest] = std::ranges::minmax(bandwidths_hz);
  if (narrowest == widest) return std::nullopt;
  return fmt::format(
      "One recording ends at {} and another at {}, so their scores cannot be compared. Record all "
      "at the same sample rate.",
      hertz(narrowest), hertz(widest));
}

struct Judgement {
  /// "better", "worse" or "cannot tell".
  std::string_view word;
  std::string html;
};

Judgement judge(const Group& candidate, const Group& reference) {
  Judgement judgement{"cannot tell", ""};
  std::string heading =
      fmt::format("Cannot tell whether {} is better than {}", candidate.name(), reference.name());
  std::string body;
  if (const auto why = obstacle(candidate, reference)) {
    body = fmt::format("<p>{}</p>", *why);
  } else {
    const Verdict verdict = compare(candidate.score(), reference.score());
    const bool decided = verdict.answer != Verdict::Answer::kCannotTell;
    if (decided) {
      judgement.word = verdict.answer == Verdict::Answer::kBetter ? "better" : "worse";
      heading = fmt::format("{} is {} than {}", candidate.name(), judgement.word, reference.name());
    }
    body = fmt::format("<p>Overall differs by <b>{}{:.2f}</b>&nbsp;±&nbsp;{:.2f}. {}</p>{}",
                       verdict.difference <= -0.005 ? "−" : "+", std::abs(verdict.difference),
                       verdict.uncertainty,
                       decided ? "" : what_to_record(verdict, candidate, reference),
                       cautions(verdict, candidate, reference));
  }
  judgement.html =
      fmt::format(R"(<div class="verdict {}"><h2>{}</h2>{}</div>)",
                  judgement.word == "cannot tell" ? "open" : judgement.word, heading, body);
  return judgement;
}

std::string cell(std::optional<double> value, int decimals) {
  return value ? fmt::format("<td>{:.{}f}</td>", *value, decimals) : "<td>–</td>";
}

std::string quality_cells(const Group& group) {
  const auto mean = [&group](auto member) {
    return group.mean([member](const Reading& reading) -> std::optional<double> {
      if (!reading.sound_quality) return std::nullopt;
      return *reading.sound_quality.*member;
    });
  };
  return cell(mean(&SoundQuality::level_dba), 1) + cell(mean(&SoundQuality::loudness_sone), 1) +
         cell(mean(&SoundQuality::sharpness_acum), 2);
}

/// Overall comes first, where a phone shows it without scrolling.
std::string row_cells(const Group& group, std::string_view verdict, bool calibrated) {
  std::string html;
  if (group.scored() == 0) {
    html = fmt::format(
        R"(<td class="soft">{}</td><td>{}</td><td colspan="4"></td>)",
        group.readings().empty() ? "not analysed" : to_string(group.readings().front()->state),
        verdict);
  } else {
    const DesignScore overall = group.score();
    html = fmt::format("<td><b>{}</b></td><td>{}</td>",
                       with_uncertainty(overall.mean, overall.uncertainty()), verdict);
    for (const auto part : {&Suavity::rhythmic, &Suavity::tonal, &Suavity::harmonic}) {
      const DesignScore score = group.score(part);
      html += fmt::format("<td>{}</td>", score_text(score.mean, score.uncertainty()));
    }
    html += fmt::format("<td>{}</td>",
                        group.size() > 1 ? "" : speed_text(*group.readings().front()->window));
  }
  return calibrated ? html + quality_cells(group) : html;
}

/// `take` is the one that the row links to.
std::string row(std::string_view style, std::size_t design, std::size_t take, const Group& group,
                std::string_view verdict, bool calibrated) {
  return fmt::format(R"(<tr class="{} series-{}"><th><a href="#file-{}">{}</a></th>{}</tr>)", style,
                     design % kSeriesColours, take + 1, group.name(),
                     row_cells(group, verdict, calibrated));
}

/// A row for each take that is not a whole design. Its card has the full path.
std::string take_rows(std::span<const Take> takes, std::span<const Design> designs,
                      bool calibrated) {
  std::string html;
  for (std::size_t i = 0; i < designs.size(); ++i) {
    if (designs[i].takes.size() == 1) continue;
    for (const std::size_t& index : designs[i].takes) {
      const std::string name = std::filesystem::path(takes[index].name).filename();
      html += row("take", i, index, {takes, {&index, 1}, name}, "", calibrated);
    }
  }
  return html;
}

/// The mean of the takes' levels, as far up as they all reach.
std::vector<double> mean_spectrum_db(std::span<const Take> takes, const Design& design) {
  std::vector<double> sum_db;
  int count = 0;
  for (const std::size_t index : design.takes) {
    const std::vector<double>& spectrum = takes[index].spectrum;
    if (spectrum.empty()) continue;
    sum_db.resize(count++ == 0 ? spectrum.size() : std::min(sum_db.size(), spectrum.size()));
    for (std::size_t i = 0; i < sum_db.size(); ++i)
      sum_db[i] += 10 * std::log10(spectrum[i] + 1e-20);
  }
  for (double& level : sum_db) level /= count;
  return sum_db;
}

}  // namespace

std::string comparison_section(std::span<const Take> takes, std::span<const Design> designs) {
  const bool calibrated = std::ranges::any_of(
      takes, [](const Take& take) { return take.summary && take.summary->sound_quality; });
  const Group reference(takes, designs[0].takes, designs[0].name);
  std::vector<RadarSeries> series;
  std::string verdicts;
  std::string rows;
  for (std::size_t i = 0; i < designs.size(); ++i) {
    const Group group(takes, designs[i].takes, designs[i].name);
    const Judgement judgement = i == 0 ? Judgement{"reference", ""} : judge(group, reference);
    verdicts += judgement.html;
    rows += row("design", i, designs[i].takes.front(), group, judgement.word, calibrated);
    if (group.scored() > 0) {
      series.push_back(
          {radar(group.score(&Suavity::rhythmic).mean, group.score(&Suavity::tonal).mean,
                 group.score(&Suavity::harmonic).mean),
           i % kSeriesColours});
    }
  }
  rows += take_rows(takes, designs, calibrated);

  // With more designs than colours, nobody could tell whose triangle is whose.
  const bool few = designs.size() <= kSeriesColours;
  const std::string scores = fmt::format(
      R"(<div class="summary"><div><table><thead><tr><th>{}</th><th>Overall</th><th>Verdict</th>)"
      "<th>Rhythmic</th><th>Tonal</th><th>Harmonic</th><th>Speed or tone</th>{}</tr></thead>"
      "<tbody>{}</tbody></table></div>{}</div>",
      designs.size() < takes.size() ? "Design" : "Recording",
      calibrated ? "<th>dB(A)</th><th>sone</th><th>acum</th>" : "", rows,
      few && !series.empty() ? radar_chart(series) : "");
  // One verdict leads. Several would push the scores off a phone's screen.
  std::string html = designs.size() == 2 ? verdicts + scores : scores + verdicts;
  if (!few) {
    html = fmt::format("{}<details><summary>The verdicts in full</summary>{}</details>", scores,
                       verdicts);
  }
  return fmt::format("<section class=\"card comparison\">{}</section>\n", html);
}

std::string spectra_section(std::span<const Take> takes, std::span<const Design> designs,
                            const Settings& settings) {
  std::vector<SpectrumSeries> series;
  std::string legend;
  for (std::size_t i = 0; i < std::min(designs.size(), kSeriesColours); ++i) {
    std::vector<double> levels_db = mean_spectrum_db(takes, designs[i]);
    if (levels_db.empty()) continue;
    for (double& level : levels_db) level += settings.calibration_db_spl.value_or(0);
    series.push_back({std::move(levels_db), i});
    legend += fmt::format(R"(<li class="series-{}">{}</li>)", i, escaped(designs[i].name));
  }
  if (series.empty()) return "";
  return fmt::format(
      R"(<section class="card spectra"><h3>Spectra</h3><figure>{}{}<ul class="legend">{}</ul>)"
      "<figcaption>The mean level in {} per hertz, in 24ths of an octave.{}</figcaption></figure>"
      "</section>\n",
      overlay_chart(series, Screen::kWide), overlay_chart(series, Screen::kNarrow), legend,
      settings.calibration_db_spl ? "dB SPL" : "dBFS",
      designs.size() > kSeriesColours ? fmt::format(" Only the first {} are drawn.", kSeriesColours)
                                      : "");
}

}  // namespace suavity::cli
