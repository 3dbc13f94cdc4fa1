#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <optional>
#include <span>
#include <string>
#include <system_error>
#include <vector>

#include "cli/analysis/analyse_file.h"
#include "cli/analysis/baseline_file.h"
#include "cli/analysis/batch.h"
#include "cli/analysis/recording_examples.h"
#include "cli/arguments/parsers.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "cli/print/reading_printer.h"
#include "cli/report/report.h"
#include "common/text.h"
#include "common/times.h"
#include "proto/baseline.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "proto/verdict.h"

namespace suavity::cli {
namespace {

struct Options {
  std::vector<std::string> files;
  AnalysisOptions analysis;
  ReadingFormat format;
  bool each = false;
  std::string report;
  /// Each --design as it was given: a name, then files.
  std::vector<std::vector<std::string>> design_words;
  std::vector<Design> designs;
  std::string baseline_file;
  std::optional<Baseline> baseline;
  std::string source_id;
  std::optional<common::Time> start_time;
  int jobs = available_cores();
};

v1::Reading message_for(const std::string& file, const Reading& reading, const Options& options) {
  v1::Reading message = proto::to_message(reading, options.analysis.settings);
  message.set_source_id(common::valid_utf8(options.source_id.empty() ? file : options.source_id));
  if (options.start_time) {
    *message.mutable_time() = proto::to_message(*options.start_time + reading.stream_time);
    message.set_clock(v1::Reading::START_TIME);
  }
  return message;
}

ReadingPrinter make_printer(const Options& options) {
  std::size_t width = 0;
  for (const std::string& file : options.files) {
    width = std::max(width, display_width(printable(file)));
  }
  std::vector<Table::Column> columns = {{"FILE", Table::Align::kLeft, width}};
  if (options.each) columns.push_back({"SECONDS", Table::Align::kRight, 8});
  using Shown = ReadingPrinter::Drift;
  using Quality = ReadingPrinter::Quality;
  return {options.format, columns, options.baseline ? Shown::kShown : Shown::kHidden,
          options.analysis.settings.calibration_db_spl ? Quality::kShown : Quality::kHidden};
}

/// Adds the designs' files to the others, each of which is a design of its own.
void gather_designs(Options& options) {
  std::vector<Design>& designs = options.designs;
  for (std::size_t i = 0; i < options.files.size(); ++i) designs.push_back({options.files[i], {i}});
  for (const std::vector<std::string>& words : options.design_words) {
    const std::string& name = words.front();
    std::error_code absent;
    if (words.size() < 2 || name.empty() || std::filesystem::is_regular_file(name, absent)) {
      throw UsageError(
          fmt::format("--design {}: give a name that is no file's, and then its recordings, as in "
                      "--design old old-1.wav old-2.wav",
                      name));
    }
    auto design = std::ranges::find(designs, name, &Design::name);
    if (design == designs.end()) design = designs.insert(designs.end(), {name, {}});
    for (const std::string& file : std::span(words).subspan(1)) {
      // It would count as two takes that agree, and make the verdict too sure.
      const auto same = [&](std::size_t take) {
        return std::filesystem::equivalent(options.files[take], file, absent);
      };
      if (std::ranges::any_of(design->takes, same)) {
        throw UsageError(fmt::format("--design {} has {} twice", name, file));
      }
      design->takes.push_back(options.files.size());
      options.files.push_back(file);
    }
  }
  if (options.files.empty()) throw UsageError("FILE is required");
}

void check_report(const Options& options) {
  if (options.files.size() > kMaxReportFiles) {
    throw UsageError(fmt::format("--report takes at most {} files", kMaxReportFiles));
  }
  // "--report *.wav" must not cost the user a recording.
  const std::filesystem::path path = options.report;
  std::error_code absent;
  if (path.extension() != ".html" && path.extension() != ".htm" &&
      is_regular_file(symlink_status(path, absent)) && file_size(path, absent) > 0) {
    throw UsageError(
        fmt::format("--report would overwrite {}; name an .html file", options.report));
  }
}

void write_report(const std::string& path, std::string_view html, std::ios::openmode mode) {
  std::ofstream file(path, mode);
  if (!(file << html).flush()) {
    throw std::system_error(errno, std::generic_category(), "cannot write " + path);
  }
}

class Analysis {
 public:
  explicit Analysis(const Options& options) : options_(options), printer_(make_printer(options)) {}

  int run() {
    const bool reporting = !options_.report.empty();
    // Finds a folder that is missing or read-only before the work, not after it.
    if (reporting) write_report(options_.report, "", std::ios::app);
    run_batch(options_.files.size(), options_.jobs, [this](Job& job) { analyse(job); });
    if (reporting) {
      write_report(options_.report,
                   report_html(takes_, options_.designs, options_.analysis.settings),
                   std::ios::trunc);
    }
    return status_;
  }

 private:
  void analyse(Job& job) {
    const std::string& file = options_.files[job.index()];
    RecordingExamples heard(options_.analysis.settings);
    Analyser::ReadingHandler on_reading;
    if (options_.each) {
      on_reading = [&](const Reading& reading) { print(job, file, reading, std::nullopt); };
    } else if (options_.baseline) {
      on_reading = [&](const Reading& reading) { heard.add(reading); };
    }
    FileAnalysis result;
    try {
      result = analyse_file(file, options_.analysis, on_reading,
                            [&job](double share) { job.set_progress(share); });
    } catch (const std::runtime_error& error) {
      conclude(job, {file, std::nullopt, {error.what()}});
      return;
    }
    if (!options_.each) print_summary(job, file, heard, result);
    Take take{file, result.summary, result.warnings};
    if (!options_.report.empty()) {
      study(take, result, options_.analysis.settings, options_.files.size());
    }
    conclude(job, std::move(take));
  }

  void print_summary(Job& job, const std::string& file, const RecordingExamples& heard,
                     FileAnalysis& result) {
    Reading shown = result.summary;
    Verdict verdict;
    if (const std::optional<Baseline>& baseline = options_.baseline) {
      verdict = heard.verdict(shown, *baseline);
      if (verdict.duty != Duty::kStopped && heard.has_neighbours_cycle(shown, *baseline)) {
        shown.window.reset();
        result.warnings.push_back(
            file +
            ": its commonest cycle is a neighbour's, heard while the machine was stopped, "
            "so it has no speed or scores; --each shows the machine's own");
      }
      if (const auto words = heard.unheard(*baseline))
        result.warnings.push_back(file + ": " + *words);
    }
    print(job, file, shown, verdict);
  }

  void conclude(Job& job, Take outcome) {
    job.in_order([this, outcome = std::move(outcome)] {
      for (const std::string& message : outcome.messages) print_message(message);
      if (!outcome.summary) status_ = kExitFailure;
      if (!options_.report.empty()) takes_.push_back(outcome);
    });
  }

  /// Without a verdict, the reading is judged by itself.
  void print(Job& job, const std::string& file, const Reading& reading,
             const std::optional<Verdict>& verdict) {
    v1::Reading message = message_for(file, reading, options_);
    if (options_.baseline) {
      proto::set_verdict(message, verdict ? *verdict : proto::judge(*options_.baseline, message));
    }
    Table::Row cells = {file};
    const std::chrono::duration<double> end = reading.stream_time;
    if (options_.each) cells.push_back(fmt::format("{:.2f}", end.count()));
    job.in_order([this, cells = std::move(cells), message = std::move(message)] {
      printer_.add(cells, message);
      printer_.print();
    });
  }

  const Options& options_;
  // Touched only through Job::in_order().
  ReadingPrinter printer_;
  std::vector<Take> takes_;
  int status_ = kExitSuccess;
};

}  // namespace

void add_analyze(Command program) {
  Command command = program.subcommand("analyze", "Score recordings");
  auto& options = command.make<Options>();
  command.option("FILE", "", options.files, "Audio or video files; - is the standard input");
  add_format_options(command, options.format);
  command.flag("--each", options.each, "A reading for each interval, not one for the whole file");
  command.option("--baseline", "FILE", options.baseline_file,
                 "Tell duty and drift by this baseline, made by \"suavity baseline learn\"");
  const Option report =
      command.option("--report", "FILE.html", options.report,
                     "Also write a page that compares the recordings, and says what would help");
  command
      .option("--design", "NAME FILE...", options.design_words,
              "Takes of one design, for the report; each design is compared with the first")
      .needs(report);
  command.option("--source-id", "ID", options.source_id,
                 "What the readings call the machine, instead of the file's name");
  command.option("--start-time", "TIME", time_into(options.start_time),
                 "When the recording began, to give the readings a time");
  command.option("--jobs,-j", "COUNT", integer_into(options.jobs, 1, 1024),
                 "Files to analyse at once, instead of one for each core");
  add_channel_option(command, options.analysis);
  add_analysis_options(command, options.analysis);
  command.footer(
      std::string(kTimeHelp) +
      "Examples:\n"
      "  suavity analyze compressor.wav\n"
      "  suavity analyze --rpm 1750 --each --json pump.flac\n"
      "  suavity analyze --report compare.html before.m4a after.m4a\n"
      "  suavity analyze --report compare.html --design old old/*.wav --design new new/*.wav");
  command.action([&options] {
    gather_designs(options);
    check(options.analysis);
    options.analysis.settings.measure_sound_quality = true;
    if (!options.report.empty()) {
      check_report(options);
      options.analysis.settings.keep_spectra = true;
      options.analysis.kept_samples = kMaxReportSamples;
      options.jobs = std::min(options.jobs, kMaxReportJobs);
    }
    if (!options.baseline_file.empty()) {
      options.baseline = proto::from_message(read_baseline_file(options.baseline_file));
    }
    return Analysis(options).run();
  });
}

}  // namespace suavity::cli
