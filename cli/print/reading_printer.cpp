#include "cli/print/reading_printer.h"

#include <fmt/core.h>

#include <utility>

#include "common/times.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "proto/verdict.h"

namespace suavity::cli {
namespace {

using Align = Table::Align;

std::vector<Table::Column> with_reading_columns(std::vector<Table::Column> columns,
                                                ReadingPrinter::Drift drift,
                                                ReadingPrinter::Quality quality) {
  columns.insert(columns.end(), {{"STATE", Align::kLeft, 9},
                                 {"PERIOD", Align::kRight, 9},
                                 {"RPM", Align::kRight, 6},
                                 {"TONE_HZ", Align::kRight},
                                 {"RHYTHMIC", Align::kRight},
                                 {"TONAL", Align::kRight},
                                 {"HARMONIC", Align::kRight},
                                 {"OVERALL", Align::kRight, 12},
                                 {"SPREAD", Align::kRight},
                                 {"DBFS", Align::kRight, 6}});
  if (quality == ReadingPrinter::Quality::kShown) {
    columns.insert(
        columns.end(),
        {{"DBA", Align::kRight, 5}, {"SONE", Align::kRight, 6}, {"ACUM", Align::kRight}});
  }
  if (drift == ReadingPrinter::Drift::kShown) {
    columns.insert(columns.end(), {{"DRIFT", Align::kRight}, {"DUTY", Align::kLeft, 7}});
  }
  return columns;
}

std::string fixed(bool known, double value, int decimals) {
  return known ? fmt::format("{:.{}f}", value, decimals) : "";
}

template <typename Number>
std::string exact(bool known, Number value) {
  return known ? fmt::format("{}", value) : "";
}

std::string seconds(const google::protobuf::Duration& duration) {
  return exact(true, std::chrono::duration<double>(proto::from_message(duration)).count());
}

std::string duty_name(const v1::Reading& reading) {
  return reading.duty() == v1::Reading::DUTY_UNSPECIFIED ? ""
                                                         : v1::Reading::Duty_Name(reading.duty());
}

/// Each column's heading beside its value, so that the two cannot fall out of step.
std::vector<std::pair<const char*, std::string>> csv_fields(const v1::Reading& reading) {
  const v1::Suavity& scores = reading.suavity();
  const v1::Cycle& cycle = reading.cycle();
  const v1::Method& method = reading.method();
  const v1::SoundQuality& quality = reading.sound_quality();
  const bool running = reading.has_suavity();
  return {
      {"source_id", csv_text(reading.source_id())},
      {"time", reading.has_time() ? common::format_utc(proto::from_message(reading.time())) : ""},
      {"state", v1::Reading::State_Name(reading.state())},
      {"rhythmic", exact(running, scores.rhythmic())},
      {"tonal", exact(running, scores.tonal())},
      {"harmonic", exact(running, scores.harmonic())},
      {"overall", exact(running, scores.overall())},
      {"overall_spread", exact(reading.has_spread(), reading.spread().overall())},
      {"period_seconds", exact(cycle.has_period_seconds(), cycle.period_seconds())},
      {"period_stddev_seconds",
       exact(cycle.has_period_stddev_seconds(), cycle.period_stddev_seconds())},
      {"count", exact(cycle.has_count(), cycle.count())},
      {"confidence", exact(cycle.has_confidence(), cycle.confidence())},
      {"tonal_centre_hz", exact(reading.has_tonal_centre_hz(), reading.tonal_centre_hz())},
      {"level_dbfs", exact(reading.has_level_dbfs(), reading.level_dbfs())},
      {"level_db_spl", exact(reading.has_level_db_spl(), reading.level_db_spl())},
      {"clipped_share", exact(reading.has_clipped_share(), reading.clipped_share())},
      {"received_share", exact(reading.has_received_share(), reading.received_share())},
      {"bandwidth_hz", exact(reading.has_bandwidth_hz(), reading.bandwidth_hz())},
      {"drift", exact(reading.has_drift(), reading.drift())},
      {"clock", reading.has_time() ? v1::Reading::Clock_Name(reading.clock()) : ""},
      {"stream_time_seconds", seconds(reading.stream_time())},
      {"duration_seconds", seconds(reading.duration())},
      {"method_version", exact(reading.has_method(), method.version())},
      {"scale", csv_text(method.scale())},
      {"tonal_centre", csv_text(method.tonal_centre())},
      {"picking", csv_text(method.picking())},
      {"no_signal_reason", csv_text(reading.no_signal_reason())},
      {"level_dba", exact(quality.has_level_dba(), quality.level_dba())},
      {"loudness_sone", exact(quality.has_loudness_sone(), quality.loudness_sone())},
      {"sharpness_acum", exact(quality.has_sharpness_acum(), quality.sharpness_acum())},
      {"overall_uncertainty", exact(reading.has_uncertainty(), reading.uncertainty().overall())},
      {"fundamental_hz", exact(cycle.has_fundamental_hz(), cycle.fundamental_hz())},
      {"rpm", exact(cycle.has_rpm(), cycle.rpm())},
      {"basis",
       cycle.basis() == v1::Cycle::BASIS_UNSPECIFIED ? "" : v1::Cycle::Basis_Name(cycle.basis())},
      {"duty", duty_name(reading)},
      {"warning", csv_text(reading.warning())},
  };
}

template <typename Part>
std::string csv_line(const v1::Reading& reading, Part part) {
  std::string line;
  for (const auto& field : csv_fields(reading)) line.append(part(field)).push_back(',');
  line.back() = '\n';
  return line;
}

std::string rpm_text(const v1::Cycle& cycle) {
  // Release 0.1.0 gave the period alone.
  const bool old = cycle.period_seconds() > 0 && !cycle.has_rpm() && !cycle.has_fundamental_hz();
  const double rpm = old ? 60 / cycle.period_seconds() : cycle.rpm();
  return fixed(old || cycle.has_rpm(), rpm, rpm > 6000 ? 0 : 1);
}

/// What is heard while the machine is stopped is not its own.
v1::Reading without_neighbour(v1::Reading reading) {
  if (proto::may_be_running(reading)) return reading;
  reading.clear_cycle();
  reading.clear_suavity();
  reading.clear_spread();
  reading.clear_uncertainty();
  return reading;
}

std::string note_on(const v1::Reading& reading) {
  if (!reading.warning().empty()) return reading.warning();
  if (reading.drift() > kDriftThreshold) return proto::describe(reading.drift_changes());
  if (reading.cycle().basis() == v1::Cycle::MAINS_HUM) return "mains hum, perhaps not the machine";
  return reading.no_signal_reason();
}

Table::Row table_row(Table::Row row, const v1::Reading& reading, ReadingPrinter::Quality quality) {
  const double period = reading.cycle().period_seconds();
  const bool cyclic = period > 0;
  const v1::Suavity& uncertainty = reading.uncertainty();
  const auto score = [&](double (v1::Suavity::*part)() const) {
    return fixed(reading.has_suavity(), (reading.suavity().*part)(),
                 score_decimals((uncertainty.*part)()));
  };
  const int decimals = score_decimals(uncertainty.overall());
  std::string overall = score(&v1::Suavity::overall);
  if (reading.has_uncertainty()) overall += " ±" + fixed(true, uncertainty.overall(), decimals);
  row.insert(
      row.end(),
      {v1::Reading::State_Name(reading.state()), cyclic ? format_period(period) : "",
       rpm_text(reading.cycle()),
       fixed(reading.cycle().has_fundamental_hz(), reading.cycle().fundamental_hz(), 1),
       score(&v1::Suavity::rhythmic), score(&v1::Suavity::tonal), score(&v1::Suavity::harmonic),
       overall, fixed(reading.has_spread(), reading.spread().overall(), decimals),
       fixed(reading.has_level_dbfs(), reading.level_dbfs(), 1)});
  if (quality == ReadingPrinter::Quality::kShown) {
    const v1::SoundQuality& sound = reading.sound_quality();
    row.insert(row.end(), {fixed(sound.has_level_dba(), sound.level_dba(), 1),
                           fixed(sound.has_loudness_sone(), sound.loudness_sone(), 2),
                           fixed(sound.has_sharpness_acum(), sound.sharpness_acum(), 2)});
  }
  row.push_back(fixed(reading.has_drift(), reading.drift(), 1));
  row.push_back(duty_name(reading));
  return row;
}

}  // namespace

void add_format_options(Command command, ReadingFormat& format) {
  const Option json = command.flag("--json", format.json, "Print readings as JSON, one a line");
  command.flag("--csv", format.csv, "Print readings as CSV").excludes(json);
}

ReadingPrinter::ReadingPrinter(ReadingFormat format, std::vector<Table::Column> first_columns,
                               Drift drift, Quality quality)
    : format_(format),
      quality_(quality),
      table_(with_reading_columns(std::move(first_columns), drift, quality)) {
  if (format_.csv) lines_ = csv_line({}, [](const auto& field) { return field.first; });
}

void ReadingPrinter::add(Table::Row first_cells, const v1::Reading& reading) {
  if (format_.json) {
    lines_.append(proto::to_json(reading)).push_back('\n');
  } else if (format_.csv) {
    lines_ += csv_line(reading, [](const auto& field) { return field.second; });
  } else {
    const v1::Reading shown = without_neighbour(reading);
    table_.add(table_row(std::move(first_cells), shown, quality_), note_on(shown));
  }
}

void ReadingPrinter::print() {
  table_.print();
  if (lines_.empty()) return;
  lines_.pop_back();
  print_line(std::exchange(lines_, {}));
}

}  // namespace suavity::cli
