#include "cli/print/baseline_table.h"

#include <fmt/core.h>

#include <algorithm>

#include "cli/print/output.h"

namespace suavity::cli {
namespace {

std::string duty_of(const Mode& mode) {
  if (!mode.duty) return "";
  const bool guessed = mode.duty_guessed && mode.duty != Duty::kOn;
  return std::string(to_string(*mode.duty)) + (guessed ? " (guessed)" : "");
}

/// What the baseline cannot do. Empty if there is nothing to say.
std::string shortcoming_of(const Baseline& baseline) {
  if (!has_duty(baseline)) return "it is of format 1, and cannot tell a stop; learn it again";
  const auto coarse = [](const Mode& mode) { return !mode.profile && mode.duty != Duty::kStopped; };
  if (std::ranges::none_of(baseline.modes, coarse)) return {};
  return "it has only the mean of each band, as from release 0.1.0 or less than a second of sound, "
         "and will miss tones, knocks and hiss; learn it again from newer or longer sound";
}

}  // namespace

void print_modes(const Baseline& baseline, const std::vector<std::string>& remarks) {
  constexpr auto kRight = Table::Align::kRight;
  Table table({{"MODE"},
               {"SIGNATURES", kRight},
               {"CYCLE"},
               {"LOUDEST BAND", kRight},
               {"DBFS", kRight},
               {"DUTY"}});
  std::size_t index = 0;
  for (const Mode& mode : baseline.modes) {
    const auto& bands = mode.mean.bands_db;
    table.add(
        {std::to_string(index + 1), std::to_string(mode.signature_count),
         mode.mean.envelope_db ? "yes" : "no",
         fmt::format("{} Hz", nominal_band_hz(std::ranges::max_element(bands) - bands.begin())),
         mode.level ? fmt::format("{:.1f}", mode.level->usual_dbfs) : "", duty_of(mode)},
        remarks.at(index));
    ++index;
  }
  table.print();
  if (const std::string words = shortcoming_of(baseline); !words.empty()) print_message(words);
}

std::vector<std::string> describe_modes(const Baseline& baseline) {
  std::vector<std::string> lines;
  for (const Mode& mode : baseline.modes) {
    if (!mode.level) continue;
    lines.push_back(fmt::format("mode {}: {}, at {:.1f} dBFS, {} a cycle", lines.size() + 1,
                                duty_of(mode), mode.level->usual_dbfs,
                                mode.mean.envelope_db ? "with" : "without"));
  }
  if (std::string words = shortcoming_of(baseline); !words.empty())
    lines.push_back(std::move(words));
  return lines;
}

}  // namespace suavity::cli
