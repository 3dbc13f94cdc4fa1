#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "cli/analyse_file.h"
#include "cli/batch.h"
#include "cli/commands/commands.h"
#include "cli/output.h"
#include "cli/parsers.h"
#include "cli/reading_printer.h"
#include "proto/convert.h"
#include "proto/times.h"

namespace suavity::cli {
namespace {

struct Options {
  std::vector<std::string> files;
  AnalysisOptions analysis;
  ReadingFormat format;
  bool each = false;
  std::string source_id;
  std::optional<proto::Time> start_time;
  int jobs = available_cores();
};

v1::Reading message_for(const std::string& file, const Reading& reading, const Options& options) {
  v1::Reading message = proto::to_message(reading, options.analysis.settings);
  message.set_source_id(proto::valid_utf8(options.source_id.empty() ? file : options.source_id));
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
  return {options.format, columns, ReadingPrinter::Drift::kHidden};
}

class Analysis {
 public:
  explicit Analysis(const Options& options) : options_(options), printer_(make_printer(options)) {}

  int run() {
    run_batch(options_.files.size(), options_.jobs, [this](Job& job) { analyse(job); });
    return status_;
  }

 private:
  void analyse(Job& job) {
    const std::string& file = options_.files[job.index()];
    const auto on_reading = [&](const Reading& reading) { print(job, file, reading); };
    FileAnalysis result;
    try {
      result = analyse_file(file, options_.analysis,
                            options_.each ? on_reading : Analyser::ReadingHandler(),
                            [&job](double share) { job.set_progress(share); });
    } catch (const std::runtime_error& error) {
      job.in_order([this, message = std::string(error.what())] {
        print_message(message);
        status_ = kExitFailure;
      });
      return;
    }
    if (!options_.each) print(job, file, result.summary);
    job.in_order([result = std::move(result)] {
      for (const std::string& warning : result.warnings) print_message(warning);
    });
  }

  void print(Job& job, const std::string& file, const Reading& reading) {
    Table::Row cells = {file};
    const std::chrono::duration<double> end = reading.stream_time;
    if (options_.each) cells.push_back(fmt::format("{:.2f}", end.count()));
    job.in_order([this, cells = std::move(cells), message = message_for(file, reading, options_)] {
      printer_.add(cells, message);
      printer_.print();
    });
  }

  const Options& options_;
  // Touched only through Job::in_order().
  ReadingPrinter printer_;
  int status_ = kExitSuccess;
};

}  // namespace

void add_analyze(Command program) {
  Command command = program.subcommand("analyze", "Score recordings");
  auto& options = command.make<Options>();
  command.option("FILE", "", options.files, "Audio or video files; - is the standard input")
      .required();
  add_format_options(command, options.format);
  command.flag("--each", options.each, "A reading for each interval, not one for the whole file");
  command.option("--source-id", "NAME", options.source_id,
                 "What the readings call the machine, instead of the file's name");
  command.option("--start-time", "TIME", time_into(options.start_time),
                 "When the recording began, to give the readings a time");
  command.option("--jobs,-j", "COUNT", integer_into(options.jobs, 1, 1024),
                 "Files to analyse at once, instead of one for each core");
  add_channel_option(command, options.analysis);
  add_analysis_options(command, options.analysis);
  command.footer(
      "Examples:\n"
      "  suavity analyze compressor.wav\n"
      "  suavity analyze --rpm 1750 --each --json pump.flac\n"
      "  suavity analyze --report compare.html before.m4a after.m4a");
  command.action([&options] {
    check(options.analysis);
    return Analysis(options).run();
  });
}

}  // namespace suavity::cli
