#include "cli/commands/alert_judging.h"

#include <fmt/core.h>

#include <stdexcept>
#include <string>

#include "cli/arguments/author.h"
#include "cli/arguments/duty.h"
#include "cli/client/connection.h"
#include "cli/print/note_lines.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "proto/verdict.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::cli {
namespace {

struct Options {
  ConnectionOptions connection;
  std::string alert_id;
  std::string comment;
  std::string author;
  v1::Alert::Judgement judgement{};
  std::string mode_name;
  v1::Reading::Duty duty{};
  bool dry_run = false;
  bool json = false;
};

std::string local(const google::protobuf::Timestamp& time) {
  return common::format_local(proto::from_message(time));
}

int show(const Options& options) {
  v1::GetAlertRequest request;
  request.set_alert_id(common::valid_utf8(options.alert_id));
  const auto alert = Client(options.connection).call<v1::Alert>("AlertService/GetAlert", request);
  if (options.json) {
    print_line(proto::to_json(alert));
    return kExitSuccess;
  }
  const std::string end =
      alert.has_resolve_time()
          ? fmt::format("resolved {} ({})", local(alert.resolve_time()), alert.resolution())
          : "open";
  print_line(printable(fmt::format("Alert {} on {}, by the rule {}: since {}, {}", alert.alert_id(),
                                   alert.source_id(), alert.rule().rule_id(),
                                   local(alert.start_time()), end)));
  print_line(printable(alert.explanation()));
  print_line(printable(alert.advice()));
  if (alert.silenced()) print_line("It was raised during maintenance, and not notified.");
  if (alert.judgement() == v1::Alert::REAL_FAULT) print_line("It was judged a real fault.");
  if (alert.judgement() == v1::Alert::NORMAL) print_line("It was judged normal.");
  if (!alert.notes().empty()) print_line("");
  for (const v1::Note& note : alert.notes()) print_note(note);
  return kExitSuccess;
}

void print_outcome(const v1::JudgeAlertResponse& response, bool dry_run) {
  const v1::Alert& alert = response.alert();
  if (alert.judgement() == v1::Alert::REAL_FAULT && !alert.advice().empty()) {
    print_line(printable(alert.advice()));
  }
  if (!response.has_baseline()) {
    if (alert.judgement() != v1::Alert::NORMAL) return;
    print_message(fmt::format(
        "there is no sound to add to a baseline, so this can recur; if it should not, change the "
        "rule {}",
        alert.rule().rule_id()));
    return;
  }
  int number = 0;
  for (const v1::BaselineMode& mode : response.baseline().modes()) {
    ++number;
    if (mode.alert_id() != alert.alert_id()) continue;
    const auto duty = proto::from_message(mode.duty());
    print_message(fmt::format("{} mode {} from {} signatures{}{}", dry_run ? "would add" : "added",
                              number, mode.signature_count(), duty ? ", as " : "",
                              duty ? to_string(*duty) : ""));
  }
  if (alert.judgement() == v1::Alert::REAL_FAULT) {
    print_message(fmt::format("its sound {} out of the baseline", dry_run ? "would go" : "is"));
  }
  if (!dry_run) print_message("to take this back: suavity baseline undo " + alert.source_id());
}

int judge(const Options& options) {
  v1::JudgeAlertRequest request;
  request.set_alert_id(common::valid_utf8(options.alert_id));
  request.set_judgement(options.judgement);
  request.set_comment(common::valid_utf8(options.comment));
  request.set_author(author_of(options.author, options.connection));
  request.set_mode_name(common::valid_utf8(options.mode_name));
  request.set_duty(options.duty);
  request.set_validate_only(options.dry_run);
  print_outcome(
      Client(options.connection).call<v1::JudgeAlertResponse>("AlertService/JudgeAlert", request),
      options.dry_run);
  return kExitSuccess;
}

Options& add_options(Command command) {
  auto& options = command.make<Options>();
  command.option("ID", "", options.alert_id, "The alert's id").required();
  add_connection_options(command, options.connection);
  return options;
}

void add_show(Command alerts) {
  Command command = alerts.subcommand("show", "Say what changed, what to check, and the notes");
  Options& options = add_options(command);
  command.flag("--json", options.json, "Print the alert as JSON");
  command.action([&options] { return show(options); });
}

void add_acknowledge(Command alerts) {
  Command command = alerts.subcommand("acknowledge", "Record that an alert has been seen");
  Options& options = add_options(command);
  command.option("--comment", "TEXT", options.comment, "What is being done; it becomes a note");
  add_author_option(command, options.author);
  command.action([&options] {
    v1::AcknowledgeAlertRequest request;
    request.set_alert_id(common::valid_utf8(options.alert_id));
    request.set_comment(common::valid_utf8(options.comment));
    request.set_author(author_of(options.author, options.connection));
    const auto alert =
        Client(options.connection).call<v1::Alert>("AlertService/AcknowledgeAlert", request);
    if (!request.comment().empty() && alert.comment() != request.comment() &&
        alert.notes().empty()) {
      throw std::runtime_error(
          "the alert was acknowledged already, and this daemon is too old to keep a second "
          "comment; upgrade it");
    }
    return kExitSuccess;
  });
}

void add_judge(Command alerts) {
  Command command = alerts.subcommand("judge", "Say whether an alert was a real fault");
  Options& options = add_options(command);
  const auto judgement = [&options](const std::string& text) {
    if (text != "fault" && text != "normal") {
      throw std::invalid_argument(common::quote(text) + " is not fault or normal");
    }
    options.judgement = text == "fault" ? v1::Alert::REAL_FAULT : v1::Alert::NORMAL;
  };
  const auto duty = [&options](const std::string& text) {
    options.duty = proto::to_message(parse_duty(text));
  };
  command
      .option("JUDGEMENT", "", judgement, "fault; or normal, which adds its sound to the baseline")
      .required();
  command.option("--comment", "TEXT", options.comment, "What was found; it becomes a note");
  add_author_option(command, options.author);
  command.option("--name", "TEXT", options.mode_name, "A name for the normal sound");
  command.option("--duty", "DUTY", duty, "Its duty: stopped, idle, loaded or on")
      .shown_default("the nearest mode's");
  command.flag("--dry-run", options.dry_run, "Only say what it would add");
  command.footer(
      "Examples:\n"
      "  suavity alerts judge 12 fault --comment \"Drain valve stuck open\"\n"
      "  suavity alerts judge 13 normal --name \"Dryer purging\"");
  command.action([&options] { return judge(options); });
}

}  // namespace

void add_alert_judging(Command alerts) {
  add_show(alerts);
  add_acknowledge(alerts);
  add_judge(alerts);
}

}  // namespace suavity::cli
