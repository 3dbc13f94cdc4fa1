#include "daemon/options.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "suavity-version.h"

namespace suavity::daemon {

std::variant<Config, int> read_options(int argc, const char* const* argv) {
  constexpr int kExitUsage = 2;
  CLI::App app("Stores the readings of Suavity's elements, and serves them.", "suavityd");
  app.set_version_flag("--version", "suavityd " SUAVITY_VERSION);

  // They are applied once the file has been read, wherever --config stands.
  std::vector<std::function<void(Config&)>> changes;
  const auto add = [&](const std::string& name, const char* value_name, const char* help,
                       const std::function<void(Config&, const std::string&)>& apply) {
    const auto take = [&changes, name, apply](const std::string& value) {
      try {
        if (value.empty()) throw std::invalid_argument("the value is empty");
        Config trial;
        apply(trial, value);
      } catch (const std::invalid_argument& error) {
        throw CLI::ValidationError(name, error.what());
      }
      changes.emplace_back([apply, value](Config& config) { apply(config, value); });
    };
    app.add_option_function<std::string>(name, take, help)->type_name(value_name);
  };
  using Text = const std::string&;

  add("--listen", "HOST:PORT", "Address for gRPC; port 0 takes a free one (127.0.0.1:7440)",
      [](Config& config, Text value) { config.listen = Address::parse(value); });
  add("--http", "HOST:PORT", "Address for the dashboard, gRPC-Web and /metrics (127.0.0.1:7441)",
      [](Config& config, Text value) { config.http = Address::parse(value); });
  add("--data-dir", "DIR", "Folder of the database (~/.local/state/suavity)",
      [](Config& config, Text value) { config.data_dir = value; });
  std::string path;
  const CLI::Option* has_path =
      app.add_option("--config", path, "Configuration file; options override it")
          ->type_name("FILE");
  add("--nats", "URL,URL", "NATS servers whose JetStream holds a cluster's log",
      [](Config& config, Text value) { config.nats.urls = parse_list(value); });
  add("--tls-cert", "FILE", "PEM certificate chain; turns TLS on for both addresses",
      [](Config& config, Text value) { config.tls.cert = value; });
  add("--tls-key", "FILE", "PEM key of the certificate",
      [](Config& config, Text value) { config.tls.key = value; });
  add("--tls-client-ca", "FILE", "Require client certificates signed by these PEM authorities",
      [](Config& config, Text value) { config.tls.client_ca = value; });
  bool insecure = false;
  const CLI::Option* has_insecure = app.add_flag(
      "--insecure", insecure, "Allow addresses other than loopback without TLS and tokens");

  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }
  Config config = parse_config(*has_path ? read_small_file(path, "config") : "", path);
  for (const auto& change : changes) change(config);
  if (*has_insecure) config.insecure = insecure;
  complete_config(config);
  return config;
}

}  // namespace suavity::daemon
