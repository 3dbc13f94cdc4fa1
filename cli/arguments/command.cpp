#include "cli/arguments/command.h"

#include <fmt/core.h>
#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <algorithm>
#include <cmath>
#include <iterator>
#include <map>
#include <span>
#include <utility>

#include "cli/print/output.h"
#include "common/text.h"
#include "suavity-version.h"

namespace suavity::cli {
namespace {

/// Keeps the left column to a name and its value. CLI11 would write "--channel LIST=0 (Env:X)".
class HelpFormatter : public CLI::Formatter {
 public:
  HelpFormatter() { column_width(32); }

  std::string make_option_opts(const CLI::Option* option) const override {
    const std::string value = option->get_type_name();
    return option->get_items_expected_max() == 0 || value.empty() ? "" : " " + value;
  }

  std::string make_option_desc(const CLI::Option* option) const override {
    std::string text = option->get_description();
    if (option->get_required() && !option->get_positional()) text += " (required)";
    if (!option->get_default_str().empty()) text += " (default: " + option->get_default_str() + ")";
    if (!option->get_envname().empty()) text += " [$" + option->get_envname() + "]";
    return text;
  }
};

/// The innermost command on the command line, and the words that name it.
std::pair<CLI::App*, std::string> chosen_command(CLI::App& root) {
  CLI::App* app = &root;
  std::string words = root.get_name();
  while (!app->get_subcommands().empty()) {
    app = app->get_subcommands().front();
    words += " " + app->get_name();
  }
  return {app, words};
}

/// CLI11 would split a value like "[a,b]" into a list. A NUL, which no argument can hold, shields
/// it.
std::string shielded(std::string value) {
  if (value.starts_with('[') && value.ends_with(']')) value += '\0';
  return value;
}

std::string key_of(const CLI::Option& option) {
  return CLI::detail::to_lower(option.get_single_name());
}

/// In "sources --server B delete X" the option is not that of the command which runs, so X would
/// be deleted elsewhere than on B.
void refuse_options_before(const CLI::App& command) {
  for (const CLI::App* outer = command.get_parent(); outer; outer = outer->get_parent()) {
    if (outer->parse_order().empty()) continue;
    throw UsageError(fmt::format("put {} after \"{}\"", outer->parse_order().front()->get_name(),
                                 command.get_name()));
  }
}

/// CLI11 takes its arguments backwards.
std::vector<std::string> arguments_of(int argc, const char* const* argv) {
  std::vector<std::string> arguments;
  for (int i = argc - 1; i > 0; --i) arguments.push_back(shielded(argv[i]));
  return arguments;
}

std::string unshielded(const std::string& value) { return value.substr(0, value.find('\0')); }

int wrong_usage(CLI::App& root, std::string_view cause) {
  print_message(cause);
  fmt::print(stderr, "Try \"{} --help\".\n", chosen_command(root).second);
  return kExitUsage;
}

}  // namespace

struct Command::Program {
  std::map<const CLI::App*, Action> actions;
  std::vector<std::shared_ptr<void>> values;
  std::span<char*> arguments;
};

Option Option::required() { return Option(option_->required()); }
Option Option::needs(Option other) { return Option(option_->needs(other.option_)); }
Option Option::excludes(Option other) { return Option(option_->excludes(other.option_)); }
Option Option::environment(const std::string& variable) {
  return Option(option_->envname(variable));
}
Option Option::shown_default(const std::string& text) { return Option(option_->default_str(text)); }
Option Option::group(const std::string& heading) { return Option(option_->group(heading)); }

Command Command::subcommand(const std::string& name, const std::string& description) {
  app_->require_subcommand(0, 1);
  return {app_->add_subcommand(name, description)->footer(""), program_};
}

Option Command::flag(const std::string& names, bool& target, const std::string& help) {
  return Option(app_->add_flag_callback(names, [&target] { target = true; }, help));
}

Option Command::option(const std::string& names, const std::string& value_name, const Parser& parse,
                       const std::string& help) {
  const std::string name = names.substr(0, names.find(','));
  const CLI::callback_t callback = [name, parse](const CLI::results_t& values) {
    try {
      parse(unshielded(values.back()));
    } catch (const std::invalid_argument& error) {
      throw UsageError(fmt::format("{}: {}", name, error.what()));
    }
    return true;
  };
  return Option(app_->add_option(names, callback, help)->type_name(value_name));
}

Option Command::option(const std::string& names, const std::string& value_name, std::string& target,
                       const std::string& help) {
  return option(names, value_name, [&target](const std::string& text) { target = text; }, help);
}

Option Command::option(const std::string& names, const std::string& value_name,
                       std::vector<std::string>& target, const std::string& help) {
  const CLI::callback_t callback = [&target](const CLI::results_t& values) {
    for (const std::string& value : values) target.push_back(unshielded(value));
    return true;
  };
  CLI::Option* option = app_->add_option(names, callback, help)->type_name(value_name);

  if (option->get_positional()) option->expected(1, -1)->allow_extra_args();
  return Option(option->multi_option_policy(CLI::MultiOptionPolicy::TakeAll));
}

Option Command::option(const std::string& names, const std::string& value_name,
                       std::vector<std::vector<std::string>>& target, const std::string& help) {
  const CLI::callback_t callback = [&target](const CLI::results_t& values) {
    std::ranges::transform(values, std::back_inserter(target.emplace_back()), unshielded);
    return true;
  };
  CLI::Option* option = app_->add_option(names, callback, help)->type_name(value_name);
  return Option(option->expected(1, -1)->allow_extra_args()->trigger_on_parse());
}

void Command::footer(const std::string& text) { app_->footer(text); }
void Command::action(Action action) { program_->actions[app_] = std::move(action); }
void Command::keep(std::shared_ptr<void> value) { program_->values.push_back(std::move(value)); }

std::vector<std::string> Command::option_names() const {
  std::vector<std::string> names;
  for (const CLI::Option* option : std::as_const(*app_).get_options()) {
    if (option != app_->get_help_ptr()) names.push_back(key_of(*option));
  }
  return names;
}

void Command::set_unless_given(const std::string& name, const std::string& value) {
  CLI::Option* option =
      app_->get_options([&name](CLI::Option* each) { return key_of(*each) == name; }).at(0);
  // What came from the environment is not in this list.
  if (std::ranges::count(app_->parse_order(), option) > 0) return;
  try {
    option->clear();
    option->add_result(shielded(value));
    option->run_callback();
  } catch (const CLI::ConversionError&) {
    throw UsageError(fmt::format("{} must be true or false", name));
  }
}

void Command::conceal(std::string_view secret) {
  if (secret.empty()) return;
  for (char* argument : program_->arguments) {
    const std::string_view text = argument;
    if (text.find("://") == text.npos) continue;
    for (auto at = text.find(secret); at != text.npos; at = text.find(secret, at + 1)) {
      std::fill_n(argument + at, secret.size(), '*');
    }
  }
}

int Command::run(int argc, char** argv, const std::function<void(Command)>& define) {
  Program program;
  program.arguments = std::span(argv, argc);
  CLI::App root("Scores how a machine sounds, and follows it over time.", "suavity");
  try {
    root.set_version_flag("--version", "suavity " SUAVITY_VERSION);
    root.formatter(std::make_shared<HelpFormatter>());
    define(Command(&root, &program));
    root.parse(arguments_of(argc, argv));

    const auto [app, words] = chosen_command(root);
    refuse_options_before(*app);
    const auto action = program.actions.find(app);
    if (action == program.actions.end()) {
      fmt::print(stderr, "{}", root.help());
      return kExitUsage;
    }
    return action->second();
  } catch (const CLI::Success& request) {
    return root.exit(request);
  } catch (const CLI::ParseError& error) {
    return wrong_usage(root, error.what());
  } catch (const UsageError& error) {
    return wrong_usage(root, error.what());
  } catch (const std::exception& error) {
    print_message(error.what());
    return kExitFailure;
  }
}

std::int64_t parse_integer(std::string_view text, std::int64_t min, std::int64_t max) {
  std::int64_t value = 0;
  if (!parse_number(text, value) || value < min || value > max) {
    throw std::invalid_argument(
        fmt::format("\"{}\" is not a whole number from {} to {}", text, min, max));
  }
  return value;
}

double parse_decimal(std::string_view text) {
  double value = 0;
  if (!parse_number(text, value) || !std::isfinite(value)) {
    throw std::invalid_argument(fmt::format("\"{}\" is not a number like 1750 or 93.5", text));
  }
  return value;
}

}  // namespace suavity::cli
