#include <fmt/format.h>

#include <cmath>
#include <optional>
#include <string>

#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "suavity/v1/hours.pb.h"

namespace suavity::cli {
namespace {

using common::Time;
using Row = Table::Row;

constexpr int kMaxDays = 10'000;
constexpr const char* kCsvHours =
    "start_time,end_time,loaded_hours,idle_hours,on_hours,stopped_hours,unknown_hours,starts,"
    "load_cycles";

struct Options {
  ConnectionOptions connection;
  std::string source_id;
  std::optional<Time> since;
  std::optional<Time> until;
  bool daily = false;
  bool timeline = false;
  bool leak = false;
  bool json = false;
  bool csv = false;
};

/// The dashboard rounds in the same way.
std::string in_hours(double seconds) {
  return fmt::format("{:.2f}", std::round(seconds / 36) / 100);
}

Row figures(const v1::Hours& hours) {
  return {in_hours(hours.loaded_seconds()),   in_hours(hours.idle_seconds()),
          in_hours(hours.on_seconds()),       in_hours(hours.stopped_seconds()),
          in_hours(hours.unknown_seconds()),  std::to_string(hours.starts()),
          std::to_string(hours.load_cycles())};
}

Row joined(Row row, const Row& more) {
  row.insert(row.end(), more.begin(), more.end());
  return row;
}

Table hours_table(std::vector<Table::Column> columns, const Row& further = {}) {
  for (const std::string& heading :
       joined({"LOADED_H", "IDLE_H", "ON_H", "STOPPED_H", "UNKNOWN_H", "STARTS", "LOAD_CYCLES"},
              further)) {
    columns.push_back({heading, Table::Align::kRight});
  }
  return Table(std::move(columns));
}

std::string local(const google::protobuf::Timestamp& time) {
  return common::format_local(proto::from_message(time));
}

std::string utc(const google::protobuf::Timestamp& time) {
  return common::format_utc(proto::from_message(time));
}

std::string csv_of(const v1::Hours& hours) {
  return fmt::format("{},{},{}", utc(hours.start_time()), utc(hours.end_time()),
                     fmt::join(figures(hours), ","));
}

std::string local_day(Time time) {
  const std::string text = common::format_local(time);
  return text.substr(0, text.find(' '));
}

/// The start of the next local day, which need not be 24 hours away.
Time next_midnight(Time time) {
  const Time noon = common::parse_time(local_day(time) + " 12:00");
  return common::parse_time(local_day(noon + std::chrono::hours(24)));
}

v1::GetHoursResponse get(Client& client, const Options& options, bool by_day) {
  v1::GetHoursRequest request;
  request.set_source_id(options.source_id);
  request.set_timeline(options.timeline);
  if (options.since) *request.mutable_start_time() = proto::to_message(*options.since);
  if (options.until) *request.mutable_end_time() = proto::to_message(*options.until);
  auto whole = client.call<v1::GetHoursResponse>("HoursService/GetHours", request);
  if (!by_day) return whole;

  *request.mutable_start_time() = whole.total().start_time();
  *request.mutable_end_time() = whole.total().end_time();
  for (Time day = next_midnight(proto::from_message(request.start_time()));
       day < proto::from_message(request.end_time()); day = next_midnight(day)) {
    if (request.split_times_size() == kMaxDays) {
      throw UsageError(fmt::format("the range has over {} days; give a later --since", kMaxDays));
    }
    *request.add_split_times() = proto::to_message(day);
  }
  return client.call<v1::GetHoursResponse>("HoursService/GetHours", request);
}

void print_days(const v1::GetHoursResponse& response, const Options& options) {
  if (options.csv) print_line(fmt::format("source_id,day,{}", kCsvHours));
  Table table = hours_table({{"DAY"}});
  for (const v1::Hours& hours : response.parts()) {
    const std::string day = local_day(proto::from_message(hours.start_time()));
    if (options.json) print_line(proto::to_json(hours));
    if (options.csv) print_line(fmt::format("{},{},{}", options.source_id, day, csv_of(hours)));
    table.add(joined({day}, figures(hours)));
  }
  table.add(joined({"total"}, figures(response.total())));
  if (!options.json && !options.csv) table.print();
}

void print_timeline(const v1::GetHoursResponse& response, const Options& options) {
  if (options.csv) print_line("source_id,start_time,end_time,duty");
  Table table({{"FROM"}, {"UNTIL"}, {"FOR", Table::Align::kRight}, {"DUTY"}});
  for (const v1::DutyStretch& each : response.timeline()) {
    const std::string duty = v1::Reading::Duty_Name(each.duty());
    if (options.json) print_line(proto::to_json(each));
    if (options.csv) {
      print_line(fmt::format("{},{},{},{}", options.source_id, utc(each.start_time()),
                             utc(each.end_time()), duty));
    }
    const auto length =
        proto::from_message(each.end_time()) - proto::from_message(each.start_time());
    table.add({local(each.start_time()), local(each.end_time()), format_age(length), duty});
  }
  if (!options.json && !options.csv && !response.timeline().empty()) table.print();
}

int print_leak(const v1::GetHoursResponse& response, const Options& options) {
  const v1::LeakEstimate& leak = response.leak();
  if (!leak.has_share()) throw std::runtime_error("no leak estimate: " + leak.doubt());
  print_line(options.json ? proto::to_json(leak)
                          : fmt::format("{:.0f} % of the compressor's capacity leaks away (load "
                                        "cycles: {})",
                                        100 * leak.share(), response.total().load_cycles()));
  if (!leak.doubt().empty()) print_message(leak.doubt());
  print_message(
      "this is loaded time over all time. It holds only if nobody used air, and this was the only "
      "compressor; it does not suit variable speed or a modulating inlet");
  return kExitSuccess;
}

int one_machine(Client& client, const Options& options) {
  const bool by_day = !options.timeline && !options.leak && (options.daily || !options.json);
  const v1::GetHoursResponse response = get(client, options, by_day);
  if (options.leak) return print_leak(response, options);
  const v1::Hours& total = response.total();
  if (options.timeline) {
    print_timeline(response, options);
  } else if (by_day) {
    print_days(response, options);
  } else {
    print_line(proto::to_json(total));
  }
  if (total.loaded_seconds() + total.idle_seconds() + total.on_seconds() +
          total.stopped_seconds() ==
      0) {
    print_message(fmt::format(
        "no reading of {} in that time has a duty; readings get one once there is a baseline",
        options.source_id));
  }
  return kExitSuccess;
}

int all_machines(Client& client, const Options& options) {
  v1::ListHoursRequest request;
  if (options.since) *request.mutable_start_time() = proto::to_message(*options.since);
  if (options.until) *request.mutable_end_time() = proto::to_message(*options.until);
  Table table = hours_table({{"SOURCE"}, {"NAME"}}, {"ALERTS", "OPEN"});
  bool any = false;
  do {
    const auto page = client.call<v1::ListHoursResponse>("HoursService/ListHours", request);
    if (options.csv && request.page_token().empty()) {
      print_line(
          fmt::format("source_id,display_name,{},alerts,open_alerts,alert_summaries", kCsvHours));
    }
    for (const v1::MachineHours& machine : page.machines()) {
      any = true;
      // So that every page is of the same range.
      *request.mutable_end_time() = machine.hours().end_time();
      const Row alerts{std::to_string(machine.alert_count()),
                       std::to_string(machine.open_alert_count())};
      if (options.json) print_line(proto::to_json(machine));
      if (options.csv) {
        print_line(
            fmt::format("{},{},{},{},{}", machine.source_id(), csv_text(machine.display_name()),
                        csv_of(machine.hours()), fmt::join(alerts, ","),
                        csv_text(fmt::format("{}", fmt::join(machine.alert_summaries(), " | ")))));
      }
      table.add(joined(
          joined({machine.source_id(), machine.display_name()}, figures(machine.hours())), alerts));
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  if (!any) print_message("no sources yet");
  if (any && !options.json && !options.csv) table.print();
  return kExitSuccess;
}

int run(const Options& options) {
  if (options.since && options.until && *options.since > *options.until) {
    throw UsageError("--since is later than --until");
  }
  Client client(options.connection);
  return options.source_id.empty() ? all_machines(client, options) : one_machine(client, options);
}

}  // namespace

void add_hours(Command program) {
  Command command =
      program.subcommand("hours", "Say how long machines ran, and how often they started");
  auto& options = command.make<Options>();
  const Option source = command.option("SOURCE", "", source_id_into(options.source_id),
                                       "The source's id; without one, a line for every machine");
  const Option since =
      command.option("--since", "TIME", time_into(options.since),
                     "From this time, not the beginning (for every machine: not the last 7 days)");
  command.option("--until", "TIME", time_into(options.until), "Up to this time, not now");
  const Option json = command.flag("--json", options.json, "Print JSON: one object for the range");
  const Option csv = command.flag("--csv", options.csv, "Print CSV").excludes(json);
  const Option daily =
      command.flag("--daily", options.daily, "With --json: an object for each day").needs(source);
  const Option timeline =
      command.flag("--timeline", options.timeline, "Print each stretch of one duty")
          .needs(source)
          .excludes(daily);
  command.flag("--leak", options.leak, "Estimate leaks, over a range in which no air was used")
      .needs(source)
      .needs(since)
      .excludes(daily)
      .excludes(timeline)
      .excludes(csv);
  add_connection_options(command, options.connection);
  command.footer(
      std::string(kTimeHelp) +
      "Examples:\n"
      "  suavity hours hall-2/compressor-3 --since 7d\n"
      "  suavity hours hall-2/compressor-3 --leak --since 2026-12-13 --until 2026-12-14\n"
      "  suavity hours --csv > week.csv");
  command.action([&options] { return run(options); });
}

}  // namespace suavity::cli
