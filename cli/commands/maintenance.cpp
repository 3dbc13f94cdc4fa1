#include <fmt/core.h>

#include <chrono>
#include <string>

#include "cli/arguments/author.h"
#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "suavity/v1/logbook.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::string source_id;
  std::chrono::nanoseconds duration{};
  std::string reason;
  std::string author;
  bool json = false;
};

std::string local(const google::protobuf::Timestamp& time) {
  return common::format_local(proto::from_message(time));
}

void offer_learning(const v1::Maintenance& window) {
  print_message(
      fmt::format("if the work changed the sound of {0}, let it run well for a while, and then:\n"
                  "  suavity baseline learn --source-id {0} --since {1} --include-alerts",
                  window.source_id(), common::format_utc(proto::from_message(window.end_time()))));
}

int list(const Options& options) {
  Client client(options.connection);
  v1::ListMaintenanceRequest request;
  request.set_source_id(options.source_id);
  Table table({{"SOURCE"}, {"STATUS"}, {"FROM"}, {"UNTIL"}, {"BY"}});
  v1::Maintenance last;
  do {
    const auto page =
        client.call<v1::ListMaintenanceResponse>("LogbookService/ListMaintenance", request);
    for (const v1::Maintenance& window : page.windows()) {
      last = window;
      if (options.json) print_line(proto::to_json(window));
      table.add({window.source_id(), window.active() ? "active" : "ended",
                 local(window.start_time()), local(window.end_time()), window.author()},
                window.reason());
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  if (options.json) return kExitSuccess;
  if (last.source_id().empty()) {
    print_message("no maintenance in the last 7 days");
    return kExitSuccess;
  }
  table.print();
  if (!options.source_id.empty() && !last.active()) offer_learning(last);
  return kExitSuccess;
}

Options& add_change_options(Command command) {
  auto& options = command.make<Options>();
  command.option("SOURCE", "", source_id_into(options.source_id), "The source's id").required();
  add_author_option(command, options.author);
  add_connection_options(command, options.connection);
  return options;
}

void add_start(Command maintenance) {
  Command command = maintenance.subcommand("start", "Send no notifications of a source for a time");
  Options& options = add_change_options(command);
  command.option("--for", "DURATION", duration_into(options.duration), "From now, up to 30d")
      .required();
  command.option("--reason", "TEXT", options.reason, "What is being done");
  command.footer(
      "Example:\n"
      "  suavity maintenance start hall-2/compressor-3 --for 4h --reason \"Oil and filters\"");
  command.action([&options] {
    v1::StartMaintenanceRequest request;
    request.set_source_id(options.source_id);
    *request.mutable_duration() = proto::to_message(options.duration);
    request.set_reason(common::valid_utf8(options.reason));
    request.set_author(author_of(options.author, options.connection));
    const auto window = Client(options.connection)
                            .call<v1::Maintenance>("LogbookService/StartMaintenance", request);
    print_message(fmt::format("new alerts of {} are not notified until {}", window.source_id(),
                              local(window.end_time())));
    return kExitSuccess;
  });
}

void add_end(Command maintenance) {
  Command command = maintenance.subcommand("end", "End a source's maintenance early");
  const Options& options = add_change_options(command);
  command.action([&options] {
    v1::EndMaintenanceRequest request;
    request.set_source_id(options.source_id);
    request.set_author(author_of(options.author, options.connection));
    offer_learning(
        Client(options.connection).call<v1::Maintenance>("LogbookService/EndMaintenance", request));
    return kExitSuccess;
  });
}

}  // namespace

void add_maintenance(Command program) {
  Command command = program.subcommand("maintenance", "List, start and end maintenance");
  auto& options = command.make<Options>();
  command.option("--source-id", "ID", source_id_into(options.source_id), "Only this source's");
  command.flag("--json", options.json, "Print JSON, one object a line");
  add_connection_options(command, options.connection);
  command.action([&options] { return list(options); });
  add_start(command);
  add_end(command);
}

}  // namespace suavity::cli
