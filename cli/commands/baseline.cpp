#include <fmt/core.h>
#include <google/protobuf/empty.pb.h>

#include <algorithm>
#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "cli/analysis/analyse_file.h"
#include "cli/analysis/baseline_file.h"
#include "cli/analysis/batch.h"
#include "cli/analysis/recording_examples.h"
#include "cli/arguments/duty.h"
#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/baseline_table.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "proto/baseline.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "proto/verdict.h"

namespace suavity::cli {
namespace {

struct LearnOptions {
  std::vector<std::string> files;
  /// Each use of --loaded, --idle and --stopped.
  std::vector<std::vector<std::string>> loaded;
  std::vector<std::vector<std::string>> idle;
  std::vector<std::vector<std::string>> stopped;
  std::string output;
  std::string source_id;
  std::optional<common::Time> since;
  std::optional<common::Time> until;
  bool dry_run = false;
  bool include_alerts = false;
  AnalysisOptions analysis;
  ConnectionOptions connection;
};

struct SourceOptions {
  std::string source_id;
  std::string file;
  bool json = false;
  int mode = 0;
  Duty duty = Duty::kOn;
  std::string name;
  ConnectionOptions connection;
};

struct ScheduleOptions {
  std::optional<std::chrono::nanoseconds> provisional;
  std::optional<std::chrono::nanoseconds> settled;
  bool on = false;
  bool off = false;
  bool json = false;
  ConnectionOptions connection;
};

struct Lesson {
  std::string file;
  std::optional<Duty> duty;
};

std::vector<Lesson> lessons_of(const LearnOptions& options) {
  std::vector<Lesson> lessons;
  const auto add = [&](const std::vector<std::string>& files, std::optional<Duty> duty) {
    for (const std::string& file : files) {
      const auto same = std::ranges::find(lessons, file, &Lesson::file);
      if (same != lessons.end() && same->duty != duty) {
        throw UsageError(fmt::format("{} is given twice, with different duties", file));
      }
      if (same == lessons.end()) lessons.push_back({file, duty});
    }
  };
  add(options.files, std::nullopt);
  for (const auto& files : options.loaded) add(files, Duty::kLoaded);
  for (const auto& files : options.idle) add(files, Duty::kIdle);
  for (const auto& files : options.stopped) add(files, Duty::kStopped);
  return lessons;
}

/// Throws std::runtime_error for a file that has none.
std::vector<Example> examples_of(const std::string& file, const AnalysisOptions& options,
                                 Job& job) {
  RecordingExamples heard(options.settings);
  const auto on_reading = [&heard](const Reading& reading) { heard.add(reading); };
  FileAnalysis result =
      analyse_file(file, options, on_reading, [&job](double share) { job.set_progress(share); });
  job.in_order([warnings = std::move(result.warnings)] {
    for (const std::string& warning : warnings) print_message(warning);
  });
  std::vector<Example> examples = heard.to_learn(result.summary);
  if (!examples.empty()) return examples;
  throw std::runtime_error(fmt::format("{}: silent or too short to learn from", file));
}

v1::Baseline learn_from_files(const std::vector<Lesson>& lessons, const LearnOptions& options) {
  std::vector<Passage> passages(lessons.size());
  std::size_t failures = 0;
  run_batch(lessons.size(), available_cores(), [&](Job& job) {
    try {
      const Lesson& lesson = lessons[job.index()];
      passages[job.index()] = {examples_of(lesson.file, options.analysis, job), lesson.duty};
    } catch (const std::runtime_error& error) {
      job.in_order([&failures, message = std::string(error.what())] {
        print_message(message);
        ++failures;
      });
    }
  });
  // The missing one may have been the only recording of a mode.
  if (failures > 0) throw std::runtime_error("no baseline was made; leave out the files above");
  v1::Baseline baseline = proto::to_message(learn_with_duty(passages));
  *baseline.mutable_create_time() = proto::to_message(std::chrono::system_clock::now());
  return baseline;
}

v1::Baseline learn_from_store(const LearnOptions& options) {
  v1::LearnBaselineRequest request;
  request.set_source_id(options.source_id);
  if (options.since) *request.mutable_start_time() = proto::to_message(*options.since);
  if (options.until) *request.mutable_end_time() = proto::to_message(*options.until);
  request.set_format_version(proto::kBaselineFormatVersion);
  request.set_validate_only(options.dry_run);
  request.set_include_alerts(options.include_alerts);
  return Client(options.connection).call<v1::Baseline>("BaselineService/LearnBaseline", request);
}

void give(v1::Baseline baseline, const std::string& source_id,
          const ConnectionOptions& connection) {
  v1::SetBaselineRequest request;
  baseline.set_source_id(source_id);
  *request.mutable_baseline() = std::move(baseline);
  Client(connection).call<v1::Baseline>("BaselineService/SetBaseline", request);
}

std::string local(const google::protobuf::Timestamp& time) {
  return common::format_local(proto::from_message(time));
}

void print_gaps(const v1::Baseline& baseline) {
  for (const v1::Baseline::Gap& gap : baseline.left_out()) {
    print_message(fmt::format("left out {}, from {} to {}",
                              gap.alert_id().empty() ? "maintenance" : "alert " + gap.alert_id(),
                              local(gap.start_time()),
                              gap.has_end_time() ? local(gap.end_time()) : "now"));
  }
}

int learn(const LearnOptions& options) {
  const std::vector<Lesson> lessons = lessons_of(options);
  const bool from_files = !lessons.empty();
  if (options.source_id.empty() && (!from_files || options.output.empty())) {
    throw UsageError("give recordings and --output, or --source-id");
  }
  if (from_files && (options.since || options.until)) {
    throw UsageError("--since and --until choose stored readings, and do not go with recordings");
  }
  check(options.analysis);
  check_baseline_output(options.output);

  const v1::Baseline baseline =
      from_files ? learn_from_files(lessons, options) : learn_from_store(options);
  if (!options.output.empty()) write_baseline_file(options.output, baseline);
  if (from_files && !options.source_id.empty() && !options.dry_run) {
    give(baseline, options.source_id, options.connection);
  }
  std::size_t count = 0;
  for (const v1::BaselineMode& mode : baseline.modes()) count += mode.signature_count();
  print_message(fmt::format("learned {} mode{} from {} signature{}{}", baseline.modes_size(),
                            baseline.modes_size() == 1 ? "" : "s", count, count == 1 ? "" : "s",
                            count < 5 ? "; with so few, the spread is mostly assumed" : ""));
  for (const std::string& line : describe_modes(proto::from_message(baseline))) print_message(line);
  print_gaps(baseline);
  if (options.dry_run) print_message("this was a dry run: the source's baseline is as it was");
  return kExitSuccess;
}

v1::Baseline fetch(const SourceOptions& options) {
  v1::GetBaselineRequest request;
  request.set_format_version(proto::kBaselineFormatVersion);
  request.set_source_id(options.source_id);
  return Client(options.connection).call<v1::Baseline>("BaselineService/GetBaseline", request);
}

int update_mode(const SourceOptions& options, v1::UpdateBaselineModeRequest request) {
  request.set_source_id(options.source_id);
  request.set_mode_index(options.mode - 1);
  Client(options.connection).call<v1::Baseline>("BaselineService/UpdateBaselineMode", request);
  return kExitSuccess;
}

v1::LearningStatus fetch_status(const SourceOptions& options) {
  v1::GetLearningStatusRequest request;
  request.set_source_id(options.source_id);
  return Client(options.connection)
      .call<v1::LearningStatus>("BaselineService/GetLearningStatus", request);
}

int show(const SourceOptions& options) {
  const v1::Baseline baseline = fetch(options);
  if (options.json) {
    print_line(proto::to_json(baseline));
    return kExitSuccess;
  }
  const char* stage = baseline.stage() == v1::Baseline::PROVISIONAL ? ", by itself; provisional"
                      : baseline.stage() == v1::Baseline::SETTLED   ? ", by itself; settled"
                                                                    : "";
  print_line(baseline.has_start_time()
                 ? fmt::format("Learned from {} to {}{}", local(baseline.start_time()),
                               local(baseline.end_time()), stage)
                 : "Learned from recordings");
  std::vector<std::string> remarks;
  for (const v1::BaselineMode& mode : baseline.modes()) {
    const char* gap = mode.name().empty() ? "" : " ";
    remarks.push_back(mode.alert_id().empty()
                          ? mode.name()
                          : fmt::format("{}{}(from alert {})", mode.name(), gap, mode.alert_id()));
  }
  print_modes(proto::from_message(baseline), remarks);
  return kExitSuccess;
}

int undo(const SourceOptions& options) {
  const std::string change = fetch_status(options).last_change();
  v1::UndoBaselineRequest request;
  request.set_source_id(options.source_id);
  const auto response =
      Client(options.connection)
          .call<v1::UndoBaselineResponse>("BaselineService/UndoBaseline", request);
  const int modes = response.baseline().modes_size();
  print_message(fmt::format("undid {}; {} has {}", change, options.source_id,
                            modes == 0   ? "no baseline"
                            : modes == 1 ? "1 mode"
                                         : fmt::format("{} modes", modes)));
  return kExitSuccess;
}

int schedule(const ScheduleOptions& options) {
  Client client(options.connection);
  auto schedule = client.call<v1::LearningSchedule>("BaselineService/GetLearningSchedule",
                                                    v1::GetLearningScheduleRequest());
  if (options.provisional || options.settled || options.on || options.off) {
    v1::SetLearningScheduleRequest request;
    v1::LearningSchedule& next = *request.mutable_schedule();
    if (options.provisional) {
      *next.mutable_provisional_after() = proto::to_message(*options.provisional);
    }
    if (options.settled) *next.mutable_settled_after() = proto::to_message(*options.settled);
    next.set_disabled(options.off || (schedule.disabled() && !options.on));
    schedule = client.call<v1::LearningSchedule>("BaselineService/SetLearningSchedule", request);
  }
  const auto in_words = [](const google::protobuf::Duration& duration) {
    const std::int64_t seconds = duration.seconds();
    if (seconds % 86'400 == 0) return fmt::format("{} d", seconds / 86'400);
    if (seconds % 3600 == 0) return fmt::format("{} h", seconds / 3600);
    return seconds % 60 == 0 ? fmt::format("{} min", seconds / 60) : fmt::format("{} s", seconds);
  };
  print_line(options.json
                 ? proto::to_json(schedule)
                 : fmt::format("{}: provisional after {} of running, settled after {} of listening",
                               schedule.disabled() ? "Off" : "On",
                               in_words(schedule.provisional_after()),
                               in_words(schedule.settled_after())));
  return kExitSuccess;
}

void add_learn(Command baseline) {
  Command command = baseline.subcommand("learn", "Learn from recordings or from stored readings");
  auto& options = command.make<LearnOptions>();
  command.option("FILE", "", options.files, "Recordings of the machine while it was well");
  command.option("--loaded", "FILE...", options.loaded, "Recordings of it under load");
  command.option("--idle", "FILE...", options.idle, "Recordings of it idling");
  command.option("--stopped", "FILE...", options.stopped,
                 "Recordings of the hall while it was off");
  command.option("--output,-o", "FILE", options.output, "Write the baseline to this file");
  const Option source = command.option(
      "--source-id", "ID", source_id_into(options.source_id),
      "Make it this source's baseline; without recordings, learn from its stored readings");
  command.option("--since", "TIME", time_into(options.since), "The start of the stored range");
  command.option("--until", "TIME", time_into(options.until), "The end of the stored range");
  command.flag("--dry-run", options.dry_run, "Only say what it would learn").needs(source);
  command
      .flag("--include-alerts", options.include_alerts,
            "Also learn the times of alerts and maintenance as normal")
      .needs(source);
  add_channel_option(command, options.analysis);
  add_analysis_options(command, options.analysis);
  add_connection_options(command, options.connection);
  command.footer(
      "Include every way in which the machine normally runs, such as loaded and idle.\n"
      "A duty that is not given is guessed.\n\n"
      "Examples:\n"
      "  suavity baseline learn --loaded loaded.wav --idle idle.wav --output compressor.json\n"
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

SourceOptions& add_mode_options(Command command) {
  SourceOptions& options = add_source_options(command);
  command
      .option("MODE", "", integer_into(options.mode, 1, kMaxModesInAll),
              "Its number in \"suavity baseline show\"")
      .required();
  return options;
}

void add_set_duty(Command baseline) {
  Command command = baseline.subcommand("set-duty", "Correct the duty of one of a source's modes");
  SourceOptions& options = add_mode_options(command);
  const auto duty = [&options](const std::string& text) { options.duty = parse_duty(text); };
  command.option("DUTY", "", duty, "stopped, idle, loaded or on").required();
  command.action([&options] {
    v1::UpdateBaselineModeRequest request;
    request.set_duty(proto::to_message(options.duty));
    return update_mode(options, request);
  });
}

void add_set_name(Command baseline) {
  Command command = baseline.subcommand("set-name", "Name one of a source's modes");
  SourceOptions& options = add_mode_options(command);
  command.option("NAME", "", options.name, "Up to 64 bytes").required();
  command.action([&options] {
    v1::UpdateBaselineModeRequest request;
    request.set_name(common::valid_utf8(options.name));
    return update_mode(options, request);
  });
}

void add_undo(Command baseline) {
  Command command = baseline.subcommand("undo", "Take back the last change of a source's baseline");
  const SourceOptions& options = add_source_options(command);
  command.action([&options] { return undo(options); });
}

void add_status(Command baseline) {
  Command command = baseline.subcommand("status", "Say how far a source's baseline has come");
  SourceOptions& options = add_source_options(command);
  command.flag("--json", options.json, "Print JSON");
  command.action([&options] {
    const v1::LearningStatus status = fetch_status(options);
    print_line(options.json ? proto::to_json(status) : printable(status.description()));
    return kExitSuccess;
  });
}

void add_schedule(Command baseline) {
  Command command = baseline.subcommand("schedule", "Show or set when the daemon learns by itself");
  auto& options = command.make<ScheduleOptions>();
  const auto into = [](std::optional<std::chrono::nanoseconds>& target) {
    return [&target](const std::string& text) { target = common::parse_duration(text); };
  };
  command.option("--provisional", "DURATION", into(options.provisional),
                 "Learn a first baseline after this much running");
  command.option("--settled", "DURATION", into(options.settled),
                 "Learn the last one after this much listening");
  const Option on = command.flag("--on", options.on, "Let the daemon learn by itself");
  command.flag("--off", options.off, "Leave all learning to people").excludes(on);
  command.flag("--json", options.json, "Print JSON");
  add_connection_options(command, options.connection);
  command.action([&options] { return schedule(options); });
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
  add_status(command);
  add_set_duty(command);
  add_set_name(command);
  add_undo(command);
  add_schedule(command);
  add_delete(command);
}

}  // namespace suavity::cli
