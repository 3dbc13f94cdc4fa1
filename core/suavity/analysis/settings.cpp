#include "suavity/analysis/settings.h"

#include <stdexcept>

#include "suavity/support/require.h"

namespace suavity {
namespace {

double seconds(std::chrono::nanoseconds time) {
  return std::chrono::duration<double>(time).count();
}

void check_fixed_centre(double frequency_hz) {
  require_range("tonal-centre", frequency_hz, 1, 8000, "Hz");
}

}  // namespace

void validate(const Settings& settings) {
  require_range("window-cycles", settings.window_cycles, 1, kMaxWindowCycles);
  require_range("interval", seconds(settings.interval), seconds(kShortestInterval),
                seconds(kLongestInterval), "s");
  require_range("min-period", seconds(settings.min_period), seconds(kShortestPeriod),
                seconds(kLongestPeriod), "s");
  require_range("max-period", seconds(settings.max_period), seconds(kShortestPeriod),
                seconds(kLongestPeriod), "s");
  if (settings.min_period >= settings.max_period) {
    throw std::invalid_argument("min-period (" + number_text(seconds(settings.min_period)) +
                                " s) must be below max-period (" +
                                number_text(seconds(settings.max_period)) + " s)");
  }
  if (settings.rpm != 0) {
    require_range("rpm", settings.rpm, 60 / seconds(kLongestPeriod), 60 / seconds(kShortestPeriod));
  }
  if (settings.pulses_per_turn != 0) {
    require_range("pulses-per-turn", settings.pulses_per_turn, 0.5, 1000);
  }
  if (settings.tonal_centre.rule == TonalCentre::Rule::kFixed) {
    check_fixed_centre(settings.tonal_centre.fixed_hz);
  }
  if (settings.calibration_db_spl) {
    require_range("calibration", *settings.calibration_db_spl, 0, 250, "dB SPL");
  }
}

Picking parse_picking(std::string_view text) {
  for (const Picking picking : {Picking::kSignificant, Picking::kAll}) {
    if (text == to_string(picking)) return picking;
  }
  throw std::invalid_argument("picking is \"" + std::string(text) +
                              "\"; it must be significant or all");
}

std::string to_string(Picking picking) { return picking == Picking::kAll ? "all" : "significant"; }

TonalCentre parse_tonal_centre(std::string_view text) {
  using enum TonalCentre::Rule;
  for (const auto rule : {kLowest, kToneToNoise, kProminenceRatio}) {
    if (text == to_string(TonalCentre{rule})) return {rule};
  }
  TonalCentre centre{kFixed};
  if (!parse_number(trimmed(text.ends_with("Hz") ? text.substr(0, text.size() - 2) : text),
                    centre.fixed_hz)) {
    throw std::invalid_argument("tonal-centre is \"" + std::string(text) +
                                "\"; it must be lowest, tnr, pr or a frequency in Hz");
  }
  check_fixed_centre(centre.fixed_hz);
  return centre;
}

std::string to_string(const TonalCentre& centre) {
  switch (centre.rule) {
    case TonalCentre::Rule::kLowest:
      return "lowest";
    case TonalCentre::Rule::kToneToNoise:
      return "tnr";
    case TonalCentre::Rule::kProminenceRatio:
      return "pr";
    case TonalCentre::Rule::kFixed:
      break;
  }
  return number_text(centre.fixed_hz);
}

}  // namespace suavity
