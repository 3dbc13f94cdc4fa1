#include <fmt/core.h>
#include <google/protobuf/empty.pb.h>

#include <algorithm>
#include <cctype>
#include <stdexcept>
#include <string>
#include <vector>

#include "cli/arguments/duty.h"
#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/alert_judging.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "proto/verdict.h"
#include "suavity/v1/admin.pb.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::cli {
namespace {

using Rule = v1::AlertRule;

constexpr const char* kConditions =
    "drift, overall, rhythmic, tonal, harmonic, rpm, level-dbfs, level-db-spl, clipped-share, "
    "received-share, starts-per-hour, state, duty or offline";

struct Options {
  ConnectionOptions connection;
  /// Of a source, an alert or a rule.
  std::string id;
  bool json = false;
  bool all = false;
  bool follow = false;
};

struct RuleOptions {
  ConnectionOptions connection;
  std::string rule_id;
  std::string on;
  Rule::Threshold threshold;
  std::vector<std::string> states;
  std::vector<std::string> duties;
  std::chrono::nanoseconds hold = std::chrono::seconds(30);
  double share = 0;
  std::vector<std::string> source_ids;
  std::string prefix;
};

/// "no-signal" as "NO_SIGNAL".
std::string enum_name(std::string word) {
  for (char& c : word) c = c == '-' ? '_' : std::toupper(static_cast<unsigned char>(c));
  return word;
}

std::string word_for(std::string name) {
  for (char& c : name) c = c == '_' ? '-' : std::tolower(static_cast<unsigned char>(c));
  return name;
}

std::string local(const google::protobuf::Timestamp& time) {
  return common::format_local(proto::from_message(time));
}

int follow(const Options& options) {
  v1::WatchAlertsRequest request;
  request.set_source_id(options.id);
  v1::WatchAlertsResponse response;
  constexpr auto kLeft = Table::Align::kLeft;
  Table table({{"TIME"},
               {"EVENT", kLeft, 12},
               {"ID", kLeft, 4},
               {"SOURCE", kLeft, 20},
               {"RULE", kLeft, 8}});
  Client(options.connection).follow("AlertService/WatchAlerts", request, response, [&] {
    if (request.cursor().empty()) print_message("waiting for alerts to change");
    request.set_cursor(response.cursor());
    for (const v1::AlertEvent& event : response.events()) {
      if (options.json) {
        print_line(proto::to_json(event));
        continue;
      }
      const v1::Alert& alert = event.alert();
      table.add({local(event.time()), word_for(v1::AlertEvent::Kind_Name(event.kind())),
                 alert.alert_id(), alert.source_id(), alert.rule().rule_id()},
                event.kind() == v1::AlertEvent::RESOLVED ? alert.resolution() : alert.summary());
      table.print();
    }
    return true;
  });
  return kExitSuccess;
}

/// No alerts may mean that the daemon cannot raise any.
void print_problems(Client& client) {
  const auto status =
      client.call<v1::DaemonStatus>("AdminService/GetDaemonStatus", v1::GetDaemonStatusRequest());
  for (const v1::Problem& problem : status.problems()) {
    print_message("the daemon has a problem: " + problem.message());
  }
  // 0.1.0 has no list.
  if (status.problems().empty() && !status.problem().empty()) {
    print_message("the daemon has a problem: " + status.problem());
  }
}

const char* status_of(const v1::Alert& alert) {
  if (alert.has_resolve_time()) return "resolved";
  if (alert.judgement() == v1::Alert::REAL_FAULT) return "fault";
  if (alert.has_acknowledge_time()) return "acknowledged";
  return alert.silenced() ? "silenced" : "open";
}

int list(const Options& options) {
  Client client(options.connection);
  print_problems(client);
  v1::ListAlertsRequest request;
  request.set_source_id(options.id);
  request.set_show_resolved(options.all);
  Table table({{"ID"}, {"SOURCE"}, {"RULE"}, {"SINCE"}, {"STATUS"}});
  bool any = false;
  do {
    const auto page = client.call<v1::ListAlertsResponse>("AlertService/ListAlerts", request);
    for (const v1::Alert& alert : page.alerts()) {
      any = true;
      if (options.json) {
        print_line(proto::to_json(alert));
        continue;
      }
      table.add({alert.alert_id(), alert.source_id(), alert.rule().rule_id(),
                 local(alert.start_time()), status_of(alert)},
                alert.summary());
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  if (options.json) return kExitSuccess;
  if (any) table.print();
  if (!any) print_message(options.all ? "no alerts" : "no open alerts");
  return kExitSuccess;
}

/// In the words of set-rule's options.
std::string condition_of(const Rule& rule) {
  if (rule.has_offline()) return "offline";
  std::string text =
      rule.has_in_state() ? "state" : word_for(Rule::Quantity_Name(rule.threshold().quantity()));
  if (rule.has_in_duty()) text = "duty";
  for (const int duty : rule.in_duty().duties()) text += " " + v1::Reading::Duty_Name(duty);
  for (const int state : rule.in_state().states()) text += " " + v1::Reading::State_Name(state);
  const Rule::Threshold& threshold = rule.threshold();
  if (threshold.has_below()) text += fmt::format(" below {}", threshold.below());
  if (threshold.has_below() && threshold.has_above()) text += " or";
  if (threshold.has_above()) text += fmt::format(" above {}", threshold.above());
  if (threshold.hysteresis() > 0) text += fmt::format(", hysteresis {}", threshold.hysteresis());
  if (rule.share() > 0) text += fmt::format(", share {}", rule.share());
  return text;
}

int list_rules(const Options& options) {
  const auto response = Client(options.connection)
                            .call<v1::ListAlertRulesResponse>("AlertService/ListAlertRules",
                                                              v1::ListAlertRulesRequest());
  Table table({{"RULE"}, {"CONDITION"}, {"HOLD", Table::Align::kRight}, {"SOURCES"}});
  for (const Rule& rule : response.rules()) {
    if (options.json) print_line(proto::to_json(rule));
    std::string sources = rule.source_prefix().empty() ? "" : rule.source_prefix() + "*";
    for (const std::string& id : rule.source_ids()) sources += (sources.empty() ? "" : " ") + id;
    const std::chrono::duration<double> hold = proto::from_message(rule.hold());
    table.add({rule.rule_id(), condition_of(rule), fmt::format("{} s", hold.count()),
               sources.empty() ? "all" : sources});
  }
  if (!options.json) table.print();
  return kExitSuccess;
}

Rule rule_from(const RuleOptions& options) {
  Rule rule;
  Rule::Quantity quantity{};
  const bool bounded = options.threshold.has_above() || options.threshold.has_below();
  if (options.on == "offline") {
    rule.mutable_offline();
  } else if (options.on == "state") {
    for (const std::string& word : options.states) {
      v1::Reading::State state{};
      if (!v1::Reading::State_Parse(enum_name(word), &state)) {
        throw UsageError(fmt::format(
            "--state: \"{}\" is not ACQUIRING, RUNNING, APERIODIC, SILENT or NO_SIGNAL", word));
      }
      rule.mutable_in_state()->add_states(state);
    }
  } else if (options.on == "duty") {
    try {
      for (const std::string& word : options.duties) {
        rule.mutable_in_duty()->add_duties(proto::to_message(parse_duty(word)));
      }
    } catch (const std::invalid_argument& error) {
      throw UsageError(fmt::format("--duty: {}", error.what()));
    }
  } else if (Rule::Quantity_Parse(enum_name(options.on), &quantity)) {
    if (!bounded)
      throw UsageError(fmt::format("--on {} needs --above, --below or both", options.on));
    *rule.mutable_threshold() = options.threshold;
    rule.mutable_threshold()->set_quantity(quantity);
  } else {
    throw UsageError(fmt::format("--on: \"{}\" is not {}", options.on, kConditions));
  }
  if ((options.on == "state") == options.states.empty()) {
    throw UsageError("--on state and --state go together");
  }
  if ((options.on == "duty") == options.duties.empty()) {
    throw UsageError("--on duty and --duty go together");
  }
  if (!rule.has_threshold() && (bounded || options.threshold.hysteresis() != 0)) {
    throw UsageError(fmt::format("--on {} takes no --above, --below or --hysteresis", options.on));
  }
  rule.set_rule_id(common::valid_utf8(options.rule_id));
  for (const std::string& id : options.source_ids) rule.add_source_ids(common::valid_utf8(id));
  rule.set_source_prefix(common::valid_utf8(options.prefix));
  *rule.mutable_hold() = proto::to_message(options.hold);
  rule.set_share(options.share);
  return rule;
}

void add_set_rule(Command alerts) {
  Command command = alerts.subcommand("set-rule", "Create or replace a rule");
  auto& options = command.make<RuleOptions>();
  const auto number = [&options](void (Rule::Threshold::*set)(double)) {
    return
        [&options, set](const std::string& text) { (options.threshold.*set)(parse_decimal(text)); };
  };
  command.option("RULE", "", options.rule_id, "A name for it, in lower case").required();
  command.option("--on", "WHAT", options.on, kConditions).required();
  command.option("--above", "NUMBER", number(&Rule::Threshold::set_above), "Alert above this");
  command.option("--below", "NUMBER", number(&Rule::Threshold::set_below), "Alert below this");
  command
      .option("--hysteresis", "NUMBER", number(&Rule::Threshold::set_hysteresis),
              "How far back the value must come to resolve the alert")
      .shown_default("0");
  command.option("--state", "STATE", options.states, "Alert in this state; may be repeated");
  command.option("--duty", "DUTY", options.duties, "Alert in this duty; may be repeated");
  command
      .option("--hold", "DURATION", duration_into(options.hold),
              "How long the condition must last, or be gone")
      .shown_default("30s");
  const auto share = [&options](const std::string& text) {
    options.share = parse_decimal(text);
    if (options.share > 0 && options.share <= 1) return;
    throw std::invalid_argument("it must be above 0 and at most 1, as 0.6 for 60 %");
  };
  command.option("--share", "NUMBER", share, "For how much of the hold the condition must be true")
      .shown_default("1");
  command.option("--source-id", "ID", options.source_ids, "For this source; may be repeated");
  command.option("--prefix", "TEXT", options.prefix, "For sources whose id starts with this");
  add_connection_options(command, options.connection);
  command.footer(
      "Examples:\n"
      "  suavity alerts set-rule speed --on rpm --below 1400 --above 1550 --hysteresis 20\n"
      "  suavity alerts set-rule stopped --on duty --duty stopped --hold 10m --prefix hall-2/");
  command.action([&options] {
    v1::SetAlertRuleRequest request;
    *request.mutable_rule() = rule_from(options);
    const auto rule = Client(options.connection).call<Rule>("AlertService/SetAlertRule", request);
    if (options.share < 1 && rule.share() != options.share) {
      throw std::runtime_error(
          "the rule is set, but without its --share, which this daemon is too old for");
    }
    return kExitSuccess;
  });
}

Options& add_options(Command command) {
  auto& options = command.make<Options>();
  add_connection_options(command, options.connection);
  return options;
}

void add_rules(Command alerts) {
  Command command = alerts.subcommand("rules", "List the rules");
  Options& options = add_options(command);
  command.flag("--json", options.json, "Print rules as JSON, one a line");
  command.action([&options] { return list_rules(options); });
}

void add_delete_rule(Command alerts) {
  Command command = alerts.subcommand("delete-rule", "Delete a rule, and resolve its alerts");
  Options& options = add_options(command);
  command.option("RULE", "", options.id, "The rule's name").required();
  command.action([&options] {
    v1::DeleteAlertRuleRequest request;
    request.set_rule_id(common::valid_utf8(options.id));
    Client(options.connection)
        .call<google::protobuf::Empty>("AlertService/DeleteAlertRule", request);
    return kExitSuccess;
  });
}

}  // namespace

void add_alerts(Command program) {
  Command command = program.subcommand("alerts", "List and judge alerts, and manage their rules");
  Options& options = add_options(command);
  command.option("--source-id", "ID", source_id_into(options.id), "Only this source's");
  const Option all = command.flag("--all", options.all, "Resolved alerts too");
  command.flag("--follow,-f", options.follow, "Print changes as they happen").excludes(all);
  command.flag("--json", options.json, "Print JSON, one object a line");
  command.action([&options] { return options.follow ? follow(options) : list(options); });
  add_alert_judging(command);
  add_rules(command);
  add_set_rule(command);
  add_delete_rule(command);
}

}  // namespace suavity::cli
