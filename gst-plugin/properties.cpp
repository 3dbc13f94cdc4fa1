#include "gst-plugin/properties.h"

#include <fmt/core.h>

#include <stdexcept>

#include "common/user_files.h"
#include "proto/clip_limits.h"
#include "proto/rules.h"

namespace suavity::gst {
namespace {

using namespace std::chrono_literals;

constexpr GParamFlags kAnyTime = settable(GST_PARAM_MUTABLE_PLAYING);
constexpr GParamFlags kBeforeStart = settable(GST_PARAM_MUTABLE_READY);
constexpr auto kReadOnly = static_cast<GParamFlags>(G_PARAM_READABLE | G_PARAM_STATIC_STRINGS);

GType picking_type() {
  static const GEnumValue values[] = {
      {static_cast<int>(Picking::kSignificant), "Those that stand out of the noise and recur",
       "significant"},
      {static_cast<int>(Picking::kAll), "Every local extremum", "all"},
      {},
  };
  static const GType type = g_enum_register_static("GstSuavityPicking", values);
  return type;
}

/// Any value can be set, since GObject would pass over one out of range and carry on with the
/// old one. Starting then fails with the range.
GParamSpec* duration_spec(const char* name, const char* nick, const char* blurb,
                          nanoseconds initial) {
  return g_param_spec_uint64(name, nick, blurb, 0, G_MAXINT64, initial.count(), kAnyTime);
}

void install_analysis(GObjectClass* target) {
  const Settings initial;
  const auto add = [target](Property id, GParamSpec* spec) {
    g_object_class_install_property(target, id, spec);
  };
  add(kSourceId, g_param_spec_string("source-id", "Source id",
                                     "What the machine is called, in letters, digits and -_.:/",
                                     g_get_host_name(), kAnyTime));
  add(kWindowCycles, g_param_spec_uint("window-cycles", "Window", "Cycles in the sliding window", 1,
                                       kMaxWindowCycles, initial.window_cycles, kAnyTime));
  add(kInterval,
      duration_spec("interval", "Interval", "Stream time between readings, in ns (10 ms to 24 h)",
                    initial.interval));
  add(kMinPeriod,
      duration_spec("min-period", "Shortest period",
                    "The shortest cycle to look for, in ns (1 ms or more)", initial.min_period));
  add(kMaxPeriod,
      duration_spec("max-period", "Longest period",
                    "The longest cycle to look for, in ns (10 s or less)", initial.max_period));
  add(kRpm, g_param_spec_double(
                "rpm", "Nameplate speed",
                "Cycles a minute: search 10 % either side of it (0 = search the whole range)", 0,
                G_MAXDOUBLE, initial.rpm, kAnyTime));
  add(kPulsesPerTurn, g_param_spec_double("pulses-per-turn", "Pulses per turn",
                                          "Lobes, blades or firings in one turn (0 = unknown)", 0,
                                          G_MAXDOUBLE, initial.pulses_per_turn, kAnyTime));
  add(kChannel, g_param_spec_uint("channel", "Channel", "The channel to analyse, counted from 0", 0,
                                  kMaxChannels - 1, 0, kAnyTime));
  add(kScale,
      g_param_spec_string("scale", "Scale",
                          "manet, euler, euler-example, or the path of a Scala .scl file of ratios",
                          "manet", kAnyTime));
  add(kTonalCentre,
      g_param_spec_string("tonal-centre", "Tonal centre", "lowest, tnr, pr, or a frequency in Hz",
                          "lowest", kAnyTime));
  add(kPicking, g_param_spec_enum("picking", "Picking", "Which pulses and notes count",
                                  picking_type(), static_cast<int>(initial.picking), kAnyTime));
  add(kCalibration, g_param_spec_double("calibration", "Calibration",
                                        "Sound pressure level in dB at full scale (0 = unknown)", 0,
                                        G_MAXDOUBLE, 0, kAnyTime));
  add(kStartTime, g_param_spec_string("start-time", "Start time",
                                      "When a recording began, such as 2026-12-18T20:00:00Z",
                                      nullptr, kAnyTime));
  add(kIgnoreSenderClock,
      g_param_spec_boolean("ignore-sender-clock", "Ignore the sender's clock",
                           "Take the time from this computer, even if the sender gives one", FALSE,
                           kAnyTime));
  add(kSignalTimeout,
      duration_spec(
          "signal-timeout", "Signal time-out",
          "Time without buffers after which a live stream is NO_SIGNAL, in ns (0 = never)", 2s));
  add(kPostMessages, g_param_spec_boolean("post-messages", "Post messages",
                                          "Post each reading on the bus", TRUE, kAnyTime));
  add(kNoSignalReason, g_param_spec_string("no-signal-reason", "Reason for no signal",
                                           "Why the source is down, for NO_SIGNAL readings to say",
                                           nullptr, kAnyTime));
  add(kWarning,
      g_param_spec_string("warning", "Warning",
                          "Why the sound is in doubt, for the readings to say", nullptr, kAnyTime));
  add(kLastReading,
      g_param_spec_boxed("last-reading", "Last reading", "The latest reading, with its detail",
                         GST_TYPE_STRUCTURE, kReadOnly));
  add(kLastReadingJson,
      g_param_spec_string("last-reading-json", "Last reading as JSON",
                          "The latest reading, with its detail, as a line of JSON", nullptr,
                          kReadOnly));
}

void install_publishing(GObjectClass* target) {
  const auto add = [target](Property id, GParamSpec* spec) {
    g_object_class_install_property(target, id, spec);
  };
  const auto add_text = [&add](Property id, const char* name, const char* nick, const char* blurb) {
    add(id, g_param_spec_string(name, nick, blurb, nullptr, kBeforeStart));
  };
  add_text(kServer, "server", "Server",
           "HOST:PORT of the daemon; several, with commas between, for failover");
  add_text(kTlsCa, "tls-ca", "Authorities",
           "PEM file of the authorities that may vouch for the daemon; it turns TLS on");
  add_text(kTlsCert, "tls-cert", "Certificate", "PEM file of the certificate for mutual TLS");
  add_text(kTlsKey, "tls-key", "Private key", "PEM file of the private key for mutual TLS");
  add_text(kTokenFile, "token-file", "Token file", "A file that holds a token for publishing");
  add(kInsecure, g_param_spec_boolean("insecure", "Insecure",
                                      "Let the token go to another computer without TLS", FALSE,
                                      kBeforeStart));
  add_text(kSpoolDir, "spool-dir", "Spool folder",
           "A folder that keeps unacknowledged readings across restarts");
  add(kMaxSpoolBytes,
      g_param_spec_uint64("max-spool-bytes", "Spool limit", "The most that the spool takes on disk",
                          kSmallestSpoolBytes, kLargestSpoolBytes, kDefaultSpoolBytes,
                          kBeforeStart));
  add(kMaxQueueReadings, g_param_spec_uint("max-queue-readings", "Queue limit",
                                           "The most unacknowledged readings that wait in memory",
                                           1, 10'000'000, 3600, kBeforeStart));
  add(kClipSeconds,
      g_param_spec_double("clip-seconds", "Clip length",
                          "Seconds of recent sound that the daemon may fetch, up to 60 (0 = none)",
                          0, G_MAXDOUBLE, 0, kBeforeStart));
  add(kDrainTimeout,
      g_param_spec_uint64("drain-timeout", "Drain time-out",
                          "How long EOS waits for the last acknowledgements, in ns", 0,
                          nanoseconds(24h).count(), nanoseconds(10s).count(), kAnyTime));
  add(kStats, g_param_spec_boxed("stats", "Statistics", "What has become of the readings",
                                 GST_TYPE_STRUCTURE, kReadOnly));
}

}  // namespace

void install_properties(GObjectClass* object_class) {
  install_analysis(object_class);
  install_publishing(object_class);
}

StreamConfig stream_config(const PropertyStore& properties) {
  const auto duration = [&](Property id) { return nanoseconds(properties.large_count(id)); };
  StreamConfig config;
  config.source_id = properties.text(kSourceId);
  if (const auto problem = proto::source_id_problem(config.source_id)) {
    throw std::invalid_argument("source-id: " + *problem);
  }

  Settings& settings = config.settings;
  settings.window_cycles = static_cast<int>(properties.count(kWindowCycles));
  settings.interval = duration(kInterval);
  settings.min_period = duration(kMinPeriod);
  settings.max_period = duration(kMaxPeriod);
  settings.rpm = properties.number(kRpm);
  settings.pulses_per_turn = properties.number(kPulsesPerTurn);
  settings.scale = common::load_scale(properties.text(kScale));
  settings.tonal_centre = parse_tonal_centre(properties.text(kTonalCentre));
  settings.picking = static_cast<Picking>(properties.choice(kPicking));
  if (const double level = properties.number(kCalibration); level != 0) {
    settings.calibration_db_spl = level;
  }
  validate(settings);

  config.channel = static_cast<int>(properties.count(kChannel));
  if (const std::string text = properties.text(kStartTime); !text.empty()) {
    try {
      config.start_time = common::parse_time(text);
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument(fmt::format("start-time: {}", error.what()));
    }
  }
  config.ignore_sender_clock = properties.flag(kIgnoreSenderClock);
  config.signal_timeout = std::min<nanoseconds>(duration(kSignalTimeout), kLongestInterval);
  return config;
}

std::optional<Destination> destination(const PropertyStore& properties) {
  Destination result;
  result.spool_dir = properties.text(kSpoolDir);
  const std::string servers = properties.text(kServer);
  if (servers.empty()) {
    if (result.spool_dir.empty()) return std::nullopt;
    throw std::invalid_argument("spool-dir keeps readings for a daemon; set server too");
  }
  result.servers = proto::parse_servers(servers);
  result.credentials = {.tls_ca = properties.text(kTlsCa),
                        .tls_cert = properties.text(kTlsCert),
                        .tls_key = properties.text(kTlsKey),
                        .token_file = properties.text(kTokenFile),
                        .insecure = properties.flag(kInsecure)};
  result.max_spool_bytes = properties.large_count(kMaxSpoolBytes);
  return result;
}

std::shared_ptr<ClipRing> clip_ring(const PropertyStore& properties) {
  const double seconds = properties.number(kClipSeconds);
  if (seconds > proto::kMaxClipSeconds) {
    throw std::invalid_argument(fmt::format("clip-seconds is {}, but must be from 0 to {}", seconds,
                                            proto::kMaxClipSeconds));
  }
  return seconds > 0 ? std::make_shared<ClipRing>(seconds) : nullptr;
}

}  // namespace suavity::gst
