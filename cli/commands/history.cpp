#include <fmt/core.h>

#include <optional>
#include <string>

#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/reading_printer.h"
#include "common/times.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "suavity/v1/query.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::string source_id;
  std::optional<common::Time> since;
  std::optional<common::Time> until;
  ReadingFormat format;
};

int history(const Options& options) {
  if (options.since && options.until && *options.since > *options.until) {
    throw UsageError("--since is later than --until");
  }
  Client client(options.connection);
  v1::ListReadingsRequest request;
  request.set_source_id(options.source_id);
  if (options.since) *request.mutable_start_time() = proto::to_message(*options.since);
  if (options.until) *request.mutable_end_time() = proto::to_message(*options.until);

  ReadingPrinter printer(options.format, {{"TIME"}}, ReadingPrinter::Drift::kShown);
  bool found = false;
  do {
    const auto page = client.call<v1::ListReadingsResponse>("ReadingService/ListReadings", request);
    for (const v1::Reading& reading : page.readings()) {
      printer.add({common::format_local(proto::from_message(reading.time()))}, reading);
      found = true;
    }
    printer.print();
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());

  if (!found) print_message(fmt::format("{} has no readings in that time", options.source_id));
  return kExitSuccess;
}

}  // namespace

void add_history(Command program) {
  Command command = program.subcommand("history", "Print a source's stored readings");
  auto& options = command.make<Options>();
  command.option("SOURCE", "", source_id_into(options.source_id), "The source's id").required();
  command.option("--since", "TIME", time_into(options.since), "From this time, not the beginning");
  command.option("--until", "TIME", time_into(options.until), "Up to, but without, this time");
  add_format_options(command, options.format);
  add_connection_options(command, options.connection);
  command.footer(std::string(kTimeHelp) +
                 "Example:\n"
                 "  suavity history hall-2/compressor-3 --since 7d --csv > week.csv");
  command.action([&options] { return history(options); });
}

}  // namespace suavity::cli
