#include "cli/listen/options.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <set>

#include "cli/arguments/parsers.h"
#include "common/config_file.h"
#include "common/text.h"
#include "common/user_files.h"
#include "proto/clip_limits.h"
#include "suavity/signal/samples.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using Kind = Microphone::Kind;

constexpr std::size_t kMaxConfigBytes = 1 << 20;
constexpr std::chrono::nanoseconds kLongestLatency = 10s;

struct Options {
  std::string config;
  std::string uri;
  std::string source_id = g_get_host_name();
  /// An empty id is made from `source_id`.
  std::vector<ChannelSource> sources{{}};
  std::string user;
  std::string password;
  std::string password_file;
  std::string ca_file;
  std::string fingerprint;
  std::string rtp_format;
  Microphone::Transport transport = Microphone::Transport::kAny;
  std::string interface;
  std::chrono::nanoseconds latency = Microphone().latency;
  bool no_publish = false;
  ListenPlan plan;
};

std::vector<ChannelSource> parse_channels(std::string_view list) {
  const auto number = [](std::string_view text) {
    return static_cast<int>(parse_integer(trimmed(text), 0, kMaxChannels - 1));
  };
  std::vector<ChannelSource> sources;
  for (const std::string_view item : common::split_list(list)) {
    if (const std::size_t equals = item.find('='); equals != item.npos) {
      ChannelSource& source = sources.emplace_back(number(item.substr(0, equals)));
      source_id_into(source.source_id)(std::string(trimmed(item.substr(equals + 1))));
    } else {
      const std::size_t dash = item.find('-', 1);
      const int first = number(item.substr(0, dash));
      const int last = dash == item.npos ? first : number(item.substr(dash + 1));
      if (last < first) throw std::invalid_argument("a range must rise, as in 0-7");
      for (int channel = first; channel <= last; ++channel) sources.push_back({channel, ""});
    }
    if (sources.size() > kMaxChannels) {
      throw std::invalid_argument(fmt::format("more than {} channels are listed", kMaxChannels));
    }
  }
  return sources;
}

/// Whether a key's value is a file's path, which the configuration file gives from its own folder.
bool names_a_file(std::string_view key, const std::string& value) {
  if (value.empty()) return false;
  if (key == "uri") return is_path(value);
  if (key == "scale") return !Scale::named(value);
  return key.ends_with("-file") || key.ends_with("-dir") || key.ends_with("-ca") ||
         key.starts_with("tls-");
}

/// The key stands in the place of "--rpm: ".
std::string_view without_option_name(std::string_view message) {
  const std::size_t end = message.find(": ");
  return message.starts_with("--") && end != message.npos ? message.substr(end + 2) : message;
}

void read_config(Command command, Options& options) {
  common::ConfigFile file(common::read_user_file("--config", options.config, kMaxConfigBytes),
                          options.config);
  common::ConfigSection& keys = file.section("");
  options.password = keys.text("password").value_or("");
  for (const std::string& name : command.option_names()) {
    if (name == "config" || name == "check") continue;
    std::string key = name;
    std::ranges::replace(key, '-', '_');
    auto value = keys.text(key);
    if (!value) continue;
    if (names_a_file(name, *value)) {
      value = std::filesystem::absolute(options.config).parent_path() / *value;
    }
    try {
      command.set_unless_given(name, *value);
      // These two are read later, when their lines are no longer known.
      if (name == "uri" && options.uri == *value) parse_microphone(*value);
      if (name == "format" && options.rtp_format == *value) parse_rtp_format(*value);
    } catch (const UsageError& error) {
      keys.fail(key, without_option_name(error.what()));
    } catch (const std::invalid_argument& error) {
      keys.fail(key, error.what());
    }
  }
  file.refuse_unknown();
}

/// As openssl or a browser shows it, or as bare digits.
std::string parse_fingerprint(std::string_view text) {
  std::string digits = common::lower_case(text.substr(text.rfind('=') + 1));
  if (digits.starts_with("sha256:")) digits.erase(0, 7);
  std::erase_if(digits, [](char c) { return c == ':' || c == ' '; });
  if (digits.size() != 64 || digits.find_first_not_of("0123456789abcdef") != digits.npos) {
    throw std::invalid_argument("give the 64 hexadecimal digits of the certificate's SHA-256");
  }
  return digits;
}

/// Unlike any other secret, a camera's password may be empty.
std::string read_password(const std::string& path) {
  const std::string text = common::read_text_file("--password-file", path, common::kMaxSecretBytes);
  return text.find_first_not_of("\r\n") == text.npos
             ? ""
             : common::secret_in(text, "--password-file", path);
}

RtpFormat rtp_format_of(const Options& options) {
  try {
    return parse_rtp_format(options.rtp_format);
  } catch (const std::invalid_argument& error) {
    throw UsageError(fmt::format("--format: {}", error.what()));
  }
}

Microphone microphone_of(const Options& options) {
  if (options.uri.empty()) {
    throw UsageError("give the microphone's URI, or a --config file with one");
  }
  Microphone microphone = parse_microphone(options.uri);
  const auto refuse_unless = [](bool fits, bool given, const char* option, const char* kinds) {
    if (given && !fits) throw UsageError(fmt::format("{} is only for {}", option, kinds));
  };
  const bool rtsp = microphone.kind == Kind::kRtsp;
  const bool rtp = microphone.kind == Kind::kRtp;
  refuse_unless(rtsp, options.transport != Microphone::Transport::kAny, "--transport", "RTSP");
  refuse_unless(rtsp || rtp, !options.interface.empty(), "--interface", "RTP and RTSP");
  const bool http = microphone.kind == Kind::kHttp;
  refuse_unless(rtsp || rtp || http, !options.rtp_format.empty(), "--format", "RTP, RTSP and HTTP");
  if (!options.rtp_format.empty()) {
    microphone.format = rtp_format_of(options);
    refuse_unless(!http, !microphone.format->pcm, "a compressed --format", "RTP and RTSP");
  } else if (rtp && microphone.formats.empty()) {
    throw UsageError("RTP does not say what it carries; add --format, such as L24/48000/2");
  }
  if (options.latency > kLongestLatency) throw UsageError("--latency is at most 10s");
  const bool tls = microphone.name.starts_with("rtsps:") || microphone.name.starts_with("https:");
  refuse_unless(tls, !options.ca_file.empty(), "--microphone-ca", "rtsps:// and https://");
  refuse_unless(tls, !options.fingerprint.empty(), "--microphone-fingerprint",
                "rtsps:// and https://");
  microphone.fingerprint = options.fingerprint;
  if (!options.ca_file.empty()) {
    common::read_user_file("--microphone-ca", options.ca_file, kMaxConfigBytes);
    microphone.ca_file = std::filesystem::absolute(options.ca_file);
  }
  microphone.transport = options.transport;
  microphone.interface = options.interface;
  microphone.latency = options.latency;

  if (!options.user.empty()) microphone.user = options.user;
  if (!options.password.empty()) microphone.password = options.password;
  if (!options.password_file.empty()) {
    microphone.password = read_password(options.password_file);
  }
  if (microphone.user.empty() && !microphone.password.empty()) {
    throw UsageError("a password needs a user; add --user");
  }
  return microphone;
}

/// As far as is known before any sound comes.
int most_channels(const Microphone& microphone) {
  const auto channels = [](const RtpFormat& format) {
    return format.pcm ? format.channels : kMaxChannels;
  };
  if (microphone.format) return channels(*microphone.format);
  int most = microphone.formats.empty() ? kMaxChannels : 0;
  for (const auto& [type, format] : microphone.formats) most = std::max(most, channels(format));
  return most;
}

std::vector<ChannelSource> sources_of(const Options& options, const Microphone& microphone) {
  std::vector<ChannelSource> sources = options.sources;
  std::set<std::string> ids;
  for (ChannelSource& source : sources) {
    if (source.source_id.empty()) {
      source_id_into(source.source_id)(
          sources.size() == 1 ? options.source_id
                              : fmt::format("{}/{}", options.source_id, source.channel));
    }
    if (!ids.insert(source.source_id).second) {
      throw UsageError(fmt::format("--channel lists the source {} twice", source.source_id));
    }
    if (source.channel >= most_channels(microphone)) {
      throw UsageError(fmt::format("--channel {} is not among the stream's {}, counted from 0",
                                   source.channel, most_channels(microphone)));
    }
  }
  return sources;
}

ListenPlan make_plan(Command command, Options& options) {
  for (const std::string& secret : secrets_in(options.uri)) command.conceal(secret);
  if (!options.config.empty()) read_config(command, options);

  ListenPlan& plan = options.plan;
  plan.microphone = microphone_of(options);
  ScoringOptions& scoring = plan.scoring;
  check(scoring.analysis);
  scoring.sources = sources_of(options, plan.microphone);
  if (plan.check && plan.format.csv)
    throw UsageError("--check prints a table or --json, not --csv");
  if (options.no_publish || plan.check) {
    scoring.connection = {};
    scoring.spool_dir.clear();
  } else {
    if (scoring.connection.server.empty()) scoring.connection.server = kDefaultServer;
    proto::check(proto::parse_servers(scoring.connection.server), scoring.connection.credentials);
  }
  return plan;
}

void add_microphone_options(Command command, Options& options) {
  const char* heading = "Microphone";
  command.option("--user", "NAME", options.user, "For RTSP and HTTP").group(heading);
  command.option("--password-file", "FILE", options.password_file, "A file that holds the password")
      .group(heading);
  command
      .option("--microphone-ca", "FILE", options.ca_file,
              "The authorities to trust for rtsps:// and https://")
      .group(heading);
  const auto pin = [&options](const std::string& text) {
    options.fingerprint = parse_fingerprint(text);
  };
  command
      .option("--microphone-fingerprint", "SHA256", pin, "Trust this one certificate, and no other")
      .group(heading);
  command
      .option("--format", "FORMAT", options.rtp_format,
              "What it sends, such as L24/48000/2, whatever it says itself")
      .group(heading);
  const auto parse_transport = [&options](const std::string& given) {
    const std::string text = common::lower_case(given);
    if (text != "udp" && text != "tcp") throw std::invalid_argument("choose udp or tcp");
    options.transport = text == "udp" ? Microphone::Transport::kUdp : Microphone::Transport::kTcp;
  };
  command
      .option("--transport", "udp|tcp", parse_transport,
              "For RTSP, instead of trying one after the other")
      .group(heading);
  command.option("--interface", "NAME", options.interface, "The network interface for multicast")
      .group(heading);
  command
      .option("--latency", "DURATION", duration_into(options.latency),
              "How long to wait for a late packet")
      .shown_default("200ms")
      .group(heading);
  command
      .flag("--ignore-sender-clock", options.plan.scoring.ignore_sender_clock,
            "Take the time from this computer, even if the sender gives one")
      .group(heading);
}

}  // namespace

std::function<ListenPlan()> add_listen_options(Command command) {
  auto& options = command.make<Options>();
  command.option("URI", "", options.uri, "The microphone");
  command.option("--config", "FILE", options.config,
                 "Options, uri and password, as \"key = value\" lines");
  command
      .option("--source-id", "ID", source_id_into(options.source_id), "What the machine is called")
      .shown_default("the host's name")
      .environment("SUAVITY_SOURCE_ID");
  const auto parse = [&options](const std::string& text) {
    options.sources = parse_channels(text);
  };
  command
      .option("--channel", "LIST", parse,
              "Counted from 0, each a source: like 1, 0-7 or 0=pump,1=fan")
      .shown_default("0");
  command
      .option("--spool-dir", "FOLDER", options.plan.scoring.spool_dir,
              "Keep undelivered readings here across restarts")
      .environment("STATE_DIRECTORY");
  const auto parse_spool_limit = [&options](const std::string& text) {
    options.plan.scoring.max_spool_bytes =
        parse_integer(text, gst::kSmallestSpoolBytes, gst::kLargestSpoolBytes);
  };
  command
      .option("--max-spool-bytes", "COUNT", parse_spool_limit,
              "The most that the spool takes on disk")
      .shown_default(std::to_string(gst::kDefaultSpoolBytes));
  const auto parse_clip_seconds = [&options](const std::string& text) {
    const double seconds = parse_decimal(text);
    if (!(seconds >= 0 && seconds <= proto::kMaxClipSeconds)) {
      throw std::invalid_argument(fmt::format("must be from 0 to {}", proto::kMaxClipSeconds));
    }
    options.plan.scoring.clip_seconds = seconds;
  };
  command
      .option("--clip-seconds", "SECONDS", parse_clip_seconds,
              "Keep this much sound, voices too, for the daemon to fetch")
      .shown_default("0, off");
  command.flag("--check", options.plan.check,
               "Try it for ten seconds, and say what arrives and what to change");
  command.flag("--no-publish", options.no_publish, "Send the readings to no daemon");
  command.flag("--quiet", options.plan.quiet, "Print no readings");
  add_format_options(command, options.plan.format);
  add_microphone_options(command, options);
  add_analysis_options(command, options.plan.scoring.analysis);
  add_connection_options(command, options.plan.scoring.connection);

  return [command, &options] {
    try {
      return make_plan(command, options);
    } catch (const std::invalid_argument& error) {
      throw UsageError(error.what());
    } catch (const common::ConfigError& error) {
      throw UsageError(error.what());
    }
  };
}

}  // namespace suavity::cli
