#include <fmt/core.h>
#include <google/protobuf/empty.pb.h>

#include <algorithm>
#include <optional>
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
#include "suavity/v1/source.pb.h"

namespace suavity::cli {
namespace {

struct ListOptions {
  ConnectionOptions connection;
  std::string prefix;
  bool json = false;
};

struct ChangeOptions {
  ConnectionOptions connection;
  std::string source_id;
  std::optional<std::string> display_name;
  std::vector<std::string> labels;
};

void print_table(const std::vector<v1::Source>& sources) {
  const bool named =
      std::ranges::any_of(sources, [](auto& source) { return !source.display_name().empty(); });
  std::vector<Table::Column> columns = {{"SOURCE"}};
  if (named) columns.push_back({"NAME"});
  columns.push_back({"AGE", Table::Align::kRight});

  ReadingPrinter table({}, columns, ReadingPrinter::Drift::kShown);
  const auto now = std::chrono::system_clock::now();
  for (const v1::Source& source : sources) {
    Table::Row cells = {source.source_id()};
    if (named) cells.push_back(source.display_name());
    cells.push_back(format_age(now - proto::from_message(source.last_receive_time())));
    table.add(cells, source.latest_reading());
  }
  table.print();
}

int list(const ListOptions& options) {
  Client client(options.connection);
  v1::ListSourcesRequest request;
  request.set_source_prefix(common::valid_utf8(options.prefix));
  request.set_omit_detail(true);
  std::vector<v1::Source> sources;
  do {
    const auto page = client.call<v1::ListSourcesResponse>("SourceService/ListSources", request);
    sources.insert(sources.end(), page.sources().begin(), page.sources().end());
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());

  if (options.json) {
    for (const v1::Source& source : sources) print_line(proto::to_json(source));
  } else if (!sources.empty()) {
    print_table(sources);
  } else if (options.prefix.empty()) {
    print_message("no sources yet; add one with \"suavity listen\"");
  } else {
    print_message(fmt::format("no source starts with \"{}\"", options.prefix));
  }
  return kExitSuccess;
}

int update(const ChangeOptions& options) {
  if (!options.display_name && options.labels.empty()) {
    throw UsageError("nothing to change; give --display-name or --label");
  }
  Client client(options.connection);
  v1::GetSourceRequest get;
  get.set_source_id(options.source_id);
  v1::UpdateSourceRequest request;
  v1::Source& source = *request.mutable_source();
  source.set_source_id(options.source_id);
  if (options.display_name) {
    source.set_display_name(common::valid_utf8(*options.display_name));
    request.mutable_update_mask()->add_paths("display_name");
  }
  if (!options.labels.empty()) {
    *source.mutable_labels() = client.call<v1::Source>("SourceService/GetSource", get).labels();
    request.mutable_update_mask()->add_paths("labels");
  }
  for (const std::string& given : options.labels) {
    const std::string label = common::valid_utf8(given);
    const std::size_t equals = label.find('=');
    if (equals == std::string::npos) {
      throw UsageError(fmt::format("--label: \"{}\" is not KEY=VALUE", label));
    }
    const std::string key = label.substr(0, equals);
    (*source.mutable_labels())[key] = label.substr(equals + 1);
    if (equals + 1 == label.size()) source.mutable_labels()->erase(key);
  }
  client.call<v1::Source>("SourceService/UpdateSource", request);
  return kExitSuccess;
}

int remove(const ChangeOptions& options) {
  v1::DeleteSourceRequest request;
  request.set_source_id(options.source_id);
  Client(options.connection).call<google::protobuf::Empty>("SourceService/DeleteSource", request);
  return kExitSuccess;
}

ChangeOptions& add_change_options(Command command) {
  auto& options = command.make<ChangeOptions>();
  command.option("SOURCE", "", source_id_into(options.source_id), "The source's id").required();
  return options;
}

void add_update(Command sources) {
  Command command = sources.subcommand("update", "Give a source a display name or labels");
  ChangeOptions& options = add_change_options(command);
  command.option(
      "--display-name", "TEXT",
      [&options](const std::string& text) { options.display_name = text; }, "A name for people");
  command.option("--label", "KEY=VALUE", options.labels,
                 "Set a label, or remove it with KEY=; may be repeated");
  add_connection_options(command, options.connection);
  command.action([&options] { return update(options); });
}

void add_delete(Command sources) {
  Command command = sources.subcommand("delete", "Delete a source and all its readings for good");
  ChangeOptions& options = add_change_options(command);
  add_connection_options(command, options.connection);
  command.action([&options] { return remove(options); });
}

}  // namespace

void add_sources(Command program) {
  Command command = program.subcommand("sources", "List the machines that the daemon has heard");
  auto& options = command.make<ListOptions>();
  command.option("--prefix", "TEXT", options.prefix, "Only sources whose id starts with this");
  command.flag("--json", options.json, "Print sources as JSON, one a line");
  add_connection_options(command, options.connection);
  command.action([&options] { return list(options); });
  add_update(command);
  add_delete(command);
}

}  // namespace suavity::cli
