#include "cli/analysis/options.h"

#include <stdexcept>

#include "cli/arguments/parsers.h"
#include "common/user_files.h"
#include "suavity/signal/samples.h"

namespace suavity::cli {
namespace {

constexpr const char* kHeading = "Analysis";

}  // namespace

void add_analysis_options(Command command, AnalysisOptions& options) {
  Settings& settings = options.settings;
  const auto add = [&command](const char* name, const char* value_name, const char* shown_default,
                              const char* help, const Command::Parser& parse) {
    command.option(name, value_name, parse, help).shown_default(shown_default).group(kHeading);
  };
  add("--rpm", "NUMBER", "", "Nameplate cycles a minute: search 10 % either side of it",
      [&settings](const std::string& text) { settings.rpm = parse_decimal(text); });
  add("--pulses-per-turn", "NUMBER", "",
      "Lobes, blades or firings in one turn: gives the speed in rpm",
      [&settings](const std::string& text) { settings.pulses_per_turn = parse_decimal(text); });
  add("--min-period", "DURATION", "10ms", "The shortest cycle to look for",
      duration_into(settings.min_period));
  add("--max-period", "DURATION", "2s", "The longest cycle to look for",
      duration_into(settings.max_period));
  add("--window-cycles", "COUNT", "32", "Cycles in the sliding window",
      integer_into(settings.window_cycles, 1, kMaxWindowCycles));
  add("--interval", "DURATION", "1s", "Sound between one reading and the next",
      duration_into(settings.interval));
  add("--scale", "SCALE", "manet", "manet, euler, euler-example, or a Scala .scl file of ratios",
      [&options](const std::string& text) {
        options.settings.scale = common::load_scale(text);
        options.scale = text;
      });
  add("--tonal-centre", "RULE", "lowest", "lowest, tnr, pr, or a frequency in Hz",
      [&settings](const std::string& text) { settings.tonal_centre = parse_tonal_centre(text); });
  add("--picking", "RULE", "significant", "Which pulses and notes count: significant or all",
      [&settings](const std::string& text) { settings.picking = parse_picking(text); });
  add("--calibration", "DB", "", "Sound pressure level in dB at full scale",
      [&settings](const std::string& text) { settings.calibration_db_spl = parse_decimal(text); });
}

void add_channel_option(Command command, AnalysisOptions& options) {
  const auto parse = integer_into(options.channel, 0, kMaxChannels - 1);
  command.option("--channel", "NUMBER", parse, "The channel to analyse, counted from 0")
      .shown_default("0")
      .group(kHeading);
}

void check(const AnalysisOptions& options) {
  try {
    validate(options.settings);
  } catch (const std::invalid_argument& error) {
    throw UsageError(error.what());
  }
}

}  // namespace suavity::cli
