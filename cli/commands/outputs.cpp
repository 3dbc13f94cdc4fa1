#include <fmt/core.h>

#include <chrono>
#include <string>

#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "proto/convert.h"
#include "suavity/v1/output.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::string name;
  bool json = false;
};

int test(const Options& options) {
  v1::TestReceiverRequest request;
  request.set_name(options.name);
  v1::TestReceiverResponse response;
  Client(options.connection)
      .stream(
          "OutputService/TestReceiver", request, response, [] { return true; },
          std::chrono::minutes(2));
  int status = kExitSuccess;
  for (const auto& result : response.results()) {
    const bool sent = result.problem().empty();
    if (!sent) status = kExitFailure;
    if (options.json) {
      print_line(proto::to_json(result));
    } else if (sent) {
      print_line(printable(result.receiver() + ": sent"));
    } else {
      print_message(printable(fmt::format("{}: {}", result.receiver(), result.problem())));
    }
  }
  return status;
}

int list_modbus_blocks(const Options& options) {
  Client client(options.connection);
  Table table({{"UNIT", Table::Align::kRight}, {"ADDRESS", Table::Align::kRight}, {"SOURCE"}});
  bool any = false;
  v1::ListModbusBlocksRequest request;
  do {
    const auto page =
        client.call<v1::ListModbusBlocksResponse>("OutputService/ListModbusBlocks", request);
    for (const v1::ModbusBlock& block : page.blocks()) {
      any = true;
      if (options.json) {
        print_line(proto::to_json(block));
      } else {
        table.add(
            {std::to_string(block.unit_id()), std::to_string(block.address()), block.source_id()},
            block.deleted() ? "deleted" : "");
      }
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());

  if (options.json) return kExitSuccess;
  any ? table.print() : print_message("no sources yet; each gets its block with its first reading");
  return kExitSuccess;
}

}  // namespace

void add_outputs(Command program) {
  Command outputs = program.subcommand("outputs", "Set up e-mail, chat, webhooks, MQTT and Modbus");
  auto& options = outputs.make<Options>();
  const auto add = [&](const char* name, const char* description, int (*action)(const Options&)) {
    Command command = outputs.subcommand(name, description);
    command.flag("--json", options.json, "Print a JSON object on each line");
    add_connection_options(command, options.connection);
    command.action([&options, action] { return action(options); });
    return command;
  };
  add("test", "Have the daemon send a test message, and say how that went", test)
      .option("NAME", "", options.name,
              "That of a [webhook NAME] or [email NAME] section, or mqtt; without it, all");
  add("modbus", "List where each source's Modbus registers are", list_modbus_blocks);
}

}  // namespace suavity::cli
