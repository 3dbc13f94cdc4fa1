#include <fmt/core.h>

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/reading_printer.h"
#include "common/text.h"
#include "common/times.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "suavity/v1/query.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::vector<std::string> source_ids;
  std::string prefix;
  bool latest = false;
  std::optional<common::Time> since;
  /// 0 for no end.
  int count = 0;
  ReadingFormat format;
};

v1::WatchReadingsRequest first_request(const Options& options) {
  v1::WatchReadingsRequest request;
  for (const std::string& source_id : options.source_ids) {
    try {
      source_id_into (*request.add_source_ids())(source_id);
    } catch (const std::invalid_argument& error) {
      throw UsageError(error.what());
    }
  }
  request.set_source_prefix(common::valid_utf8(options.prefix));
  request.set_omit_detail(!options.format.json);
  if (options.latest) request.set_latest(true);
  if (options.since) *request.mutable_start_time() = proto::to_message(*options.since);
  return request;
}

int watch(const Options& options) {
  v1::WatchReadingsRequest request = first_request(options);
  v1::WatchReadingsResponse response;
  Client client(options.connection);
  const std::size_t source_width = options.source_ids.size() == 1 ? 0 : 20;
  ReadingPrinter printer(options.format, {{"TIME"}, {"SOURCE", Table::Align::kLeft, source_width}},
                         ReadingPrinter::Drift::kShown);
  std::int64_t left = options.count > 0 ? options.count : INT64_MAX;
  std::set<std::string> opened_with;
  google::protobuf::Timestamp last_heard;

  const auto on_response = [&] {
    for (const v1::Reading& reading : response.readings()) {
      // The latest readings have no cursor until all have come, so a break makes them come again.
      if (request.latest() && !opened_with.insert(reading.SerializeAsString()).second) continue;
      printer.add({common::format_local(proto::from_message(reading.time())), reading.source_id()},
                  reading);
      if (--left == 0) break;
    }
    printer.print();
    if (!response.cursor().empty()) request.set_cursor(response.cursor());
    last_heard = response.send_time();
    return left > 0;
  };
  while (left > 0) {
    try {
      client.follow("ReadingService/WatchReadings", request, response, on_response);
    } catch (const CallError& error) {
      if (error.kind() != CallError::Kind::kOutOfRange || !request.has_cursor()) throw;
      print_message(fmt::format("readings may be missing here ({})", error.what()));
      *request.mutable_start_time() = last_heard;
    }
  }
  return kExitSuccess;
}

}  // namespace

void add_watch(Command program) {
  Command command = program.subcommand("watch", "Print readings as they arrive");
  auto& options = command.make<Options>();
  command.option("SOURCE", "", options.source_ids, "The sources to watch, instead of all");
  command.option("--prefix", "TEXT", options.prefix, "Watch the sources whose id starts with this");
  const Option latest =
      command.flag("--latest", options.latest, "Begin with each source's latest reading");
  command
      .option("--since", "TIME", time_into(options.since),
              "Begin with the stored readings from this time")
      .excludes(latest);
  command.option("--count", "COUNT", integer_into(options.count, 1, INT32_MAX),
                 "Exit after this many readings");
  add_format_options(command, options.format);
  add_connection_options(command, options.connection);
  command.footer(std::string(kTimeHelp) +
                 "When the connection breaks it reconnects, and goes on where it left off.");
  command.action([&options] { return watch(options); });
}

}  // namespace suavity::cli
