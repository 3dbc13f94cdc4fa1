#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

// CLI11 takes longer to compile than the rest of a subcommand, so only command.cpp sees it.
namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace suavity::cli {

inline constexpr int kExitSuccess = 0;
inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;

/// Wrong usage that only an action can see. It ends in kExitUsage, any other exception in
/// kExitFailure.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A handle to an option or a positional argument.
class Option {
 public:
  explicit Option(CLI::Option* option) : option_(option) {}

  Option required();
  Option needs(Option other);
  Option excludes(Option other);
  /// An environment variable that gives the value when the command line does not.
  Option environment(const std::string& variable);
  /// The default to show in the help.
  Option shown_default(const std::string& text);
  /// The heading to list it under in the help.
  Option group(const std::string& heading);

 private:
  CLI::Option* option_;
};

/// A handle to the program or a subcommand.
///
/// `names` is like "--output,-o", or a word such as "SOURCE" for a positional argument.
/// `value_name` stands for the value in the help. Targets must outlive the parsing: take them
/// from make().
class Command {
 public:
  /// Throws std::invalid_argument, which is shown as wrong usage after the option's name.
  using Parser = std::function<void(const std::string&)>;
  /// Returns the exit code. An exception's message goes to stderr.
  using Action = std::function<int()>;

  Command subcommand(const std::string& name, const std::string& description);

  Option flag(const std::string& names, bool& target, const std::string& help);
  Option option(const std::string& names, const std::string& value_name, const Parser& parse,
                const std::string& help);
  Option option(const std::string& names, const std::string& value_name, std::string& target,
                const std::string& help);
  /// A positional argument with any number of values, or an option that may be repeated.
  Option option(const std::string& names, const std::string& value_name,
                std::vector<std::string>& target, const std::string& help);
  /// An option that may be repeated, and each time takes all the values up to the next option.
  Option option(const std::string& names, const std::string& value_name,
                std::vector<std::vector<std::string>>& target, const std::string& help);

  /// Text to show below the options in the help, such as examples.
  void footer(const std::string& text);
  /// What to do when this is the innermost command given. Without one, a subcommand is required.
  void action(Action action);

  // For an action that also reads its options from a file.

  /// Without dashes, and in lower case for a positional argument.
  std::vector<std::string> option_names() const;
  /// Sets one of option_names() unless the command line did; a flag takes "true" or "false".
  /// Throws UsageError.
  void set_unless_given(const std::string& name, const std::string& value);

  /// For an action: overwrites `secret` in the URLs that the process list shows.
  void conceal(std::string_view secret);

  /// A value that lives until the action has returned.
  template <typename T>
  T& make() {
    auto value = std::make_shared<T>();
    keep(value);
    return *value;
  }

  /// Lets `define` add the subcommands, runs the one that `argv` names, and returns the exit code.
  static int run(int argc, char** argv, const std::function<void(Command)>& define);

 private:
  struct Program;

  Command(CLI::App* app, Program* program) : app_(app), program_(program) {}
  void keep(std::shared_ptr<void> value);

  CLI::App* app_;
  Program* program_;
};

/// For parsers. They take the whole text, in any locale, or throw std::invalid_argument.
std::int64_t parse_integer(std::string_view text, std::int64_t min, std::int64_t max);
double parse_decimal(std::string_view text);

}  // namespace suavity::cli
