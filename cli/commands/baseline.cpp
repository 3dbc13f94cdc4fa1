#include <fmt/core.h>
#include <google/protobuf/empty.pb.h>

#include <optional>
#include <string>
#include <vector>

#include "cli/analysis/analyse_file.h"
#include "cli/analysis/baseline_file.h"
#include "cli/analysis/batch.h"
#include "cli/analysis/recording_signatures.h"
#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "proto/convert.h"
#include "proto/time_messages.h"

namespace suavity::cli {
namespace {

struct LearnOptions {
  std::vector<std::string> files;
  std::string output;
  std::string source_id;
  std::optional<common::Time> since;
  std::optional<common::Time> until;
  bool dry_run = false;
  AnalysisOptions analysis;
  ConnectionOptions connection;
};

struct SourceOptions {
  std::string source_id;
  std::string file;
  bool json = false;
  ConnectionOptions connection;
};

/// Throws std::runtime_error for a file that has none.
std::vector<Signature> signatures_of(const std::string& file, const AnalysisOptions& options,
                                     Job& job) {
  RecordingSignatures heard(options.settings.interval);
  const auto on_reading = [&heard](const Reading& reading) { heard.add(reading); };
  FileAnalysis result =
      analyse_file(file, options, on_reading, [&job](double share) { job.set_progress(share); });
  job.in_order([warnings = std::move(result.warnings)] {
    for (const std::string& warning : warnings) print_message(warning);
  });
  const auto examples = heard.examples(result.summary);
  if (!examples.empty()) return {examples.begin(), examples.end()};
  throw std::runtime_error(fmt::format("{}: silent or too short to learn from", file));
}

v1::Baseline learn_from_files(const LearnOptions& options) {
  std::vector<Signature> signatures;
  std::size_t failures = 0;
  run_batch(options.files.size(), available_cores(), [&](Job& job) {
    try {
      auto found = signatures_of(options.files[job.index()], options.analysis, job);
      job.in_order([&signatures, found = std::move(found)] {
        signatures.insert(signatures.end(), found.begin(), found.end());
      });
    } catch (const std::runtime_error& error) {
      job.in_order([&failures, message = std::string(error.what())] {
        print_message(message);
        ++failures;
      });
    }
  });
  // The missing one may have been the only recording of a mode.
  if (failures > 0) throw std::runtime_error("no baseline was made; leave out the files above");
  v1::Baseline baseline = proto::to_message(learn_baseline(signatures));
  *baseline.mutable_create_time() = proto::to_message(std::chrono::system_clock::now());
  return baseline;
}

v1::Baseline learn_from_store(const LearnOptions& options) {
  v1::LearnBaselineRequest request;
  request.set_source_id(options.source_id);
  if (options.since) *request.mutable_start_time() = proto::to_message(*options.since);
  if (options.until) *request.mutable_end_time() = proto::to_message(*options.until);
  request.set_validate_only(options.dry_run);
  return Client(options.connection).call<v1::Baseline>("BaselineService/LearnBaseline", request);
}

void give(v1::Baseline baseline, const std::string& source_id,
          const ConnectionOptions& connection) {
  v1::SetBaselineRequest request;
  baseline.set_source_id(source_id);
  *request.mutable_baseline() = std::move(baseline);
  Client(connection).call<v1::Baseline>("BaselineService/SetBaseline", request);
}

int learn(const LearnOptions& options) {
  const bool from_files = !options.files.empty();
  if (options.source_id.empty() && (!from_files || options.output.empty())) {
    throw UsageError("give recordings and --output, or --source-id");
  }
  if (from_files && (options.since || options.until)) {
    throw UsageError("--since and --until choose stored readings, and do not go with recordings");
  }
  check(options.analysis);
  check_baseline_output(options.output);

  const v1::Baseline baseline = from_files ? learn_from_files(options) : learn_from_store(options);
  if (!options.output.empty()) write_baseline_file(options.output, baseline);
  if (from_files && !options.source_id.empty() && !options.dry_run) {
    give(baseline, options.source_id, options.connection);
  }
  std::size_t count = 0;
  for (const v1::BaselineMode& mode : baseline.modes()) count += mode.signature_count();
  print_message(fmt::format("learned {} mode{} from {} signature{}{}", baseline.modes_size(),
                            baseline.modes_size() == 1 ? "" : "s", count, count == 1 ? "" : "s",
                            count < 5 ? "; with so few, the spread is mostly assumed" : ""));
  if (!has_cycle(proto::from_message(baseline))) {
    print_message(
        "the sound has no cycle, so a stop counts as drift unless stops were learned too");
  }
  return kExitSuccess;
}

int show(const SourceOptions& options) {
  v1::GetBaselineRequest request;
  request.set_source_id(options.source_id);
  const auto baseline =
      Client(options.connection).call<v1::Baseline>("BaselineService/GetBaseline", request);
  if (options.json) {
    print_line(proto::to_json(baseline));
    return kExitSuccess;
  }
  const auto local = [](const auto& time) {
    return common::format_local(proto::from_message(time));
  };
  print_line(baseline.has_start_time()
                 ? fmt::format("Learned from {} to {}", local(baseline.start_time()),
                               local(baseline.end_time()))
                 : "Learned from recordings");
  constexpr auto kRight = Table::Align::kRight;
  Table table({{"MODE"}, {"SIGNATURES", kRight}, {"CYCLE"}, {"LOUDEST BAND", kRight}});
  int number = 0;
  for (const Mode& mode : proto::from_message(baseline).modes) {
    const auto& bands = mode.mean.bands_db;
    table.add(
        {std::to_string(++number), std::to_string(mode.signature_count),
         mode.mean.envelope_db ? "yes" : "no",
         fmt::format("{} Hz", nominal_band_hz(std::ranges::max_element(bands) - bands.begin()))});
  }
  table.print();
  return kExitSuccess;
}

void add_learn(Command baseline) {
  Command command = baseline.subcommand("learn", "Learn from recordings or from stored readings");
  auto& options = command.make<LearnOptions>();
  command.option("FILE", "", options.files, "Recordings of the machine while it was well");
  command.option("--output,-o", "FILE", options.output, "Write the baseline to this file");
  const Option source = command.option(
      "--source-id", "ID", source_id_into(options.source_id),
      "Make it this source's baseline; without recordings, learn from its stored readings");
  command.option("--since", "TIME", time_into(options.since), "The start of the stored range");
  command.option("--until", "TIME", time_into(options.until), "The end of the stored range");
  command.flag("--dry-run", options.dry_run, "Leave the source's own baseline as it is")
      .needs(source);
  add_channel_option(command, options.analysis);
  add_analysis_options(command, options.analysis);
  add_connection_options(command, options.connection);
  command.footer(
      "Include every way in which the machine normally runs, such as loaded and idle.\n\n"
      "Examples:\n"
      "  suavity baseline learn loaded.wav idle.wav --output compressor.json\n"
      "  suavity baseline learn --source-id hall-2/compressor-3 --since 24h");
  command.action([&options] { return learn(options); });
}

SourceOptions& add_source_options(Command command) {
  auto& options = command.make<SourceOptions>();
  command.option("SOURCE", "", source_id_into(options.source_id), "The source's id").required();
  add_connection_options(command, options.connection);
  return options;
}

void add_set(Command baseline) {
  Command command = baseline.subcommand("set", "Give a source the baseline in a file");
  SourceOptions& options = add_source_options(command);
  command.option("FILE", "", options.file, "From \"suavity baseline learn --output\"").required();
  command.action([&options] {
    give(read_baseline_file(options.file), options.source_id, options.connection);
    return kExitSuccess;
  });
}

void add_show(Command baseline) {
  Command command = baseline.subcommand("show", "Describe a source's baseline");
  SourceOptions& options = add_source_options(command);
  command.flag("--json", options.json, "Print all of it, as a baseline file");
  command.action([&options] { return show(options); });
}

void add_delete(Command baseline) {
  Command command = baseline.subcommand("delete", "Take a source's baseline away");
  const SourceOptions& options = add_source_options(command);
  command.action([&options] {
    v1::DeleteBaselineRequest request;
    request.set_source_id(options.source_id);
    Client(options.connection)
        .call<google::protobuf::Empty>("BaselineService/DeleteBaseline", request);
    return kExitSuccess;
  });
}

}  // namespace

void add_baseline(Command program) {
  const Command command =
      program.subcommand("baseline", "Learn what a machine sounds like when it is well");
  add_learn(command);
  add_set(command);
  add_show(command);
  add_delete(command);
}

}  // namespace suavity::cli
