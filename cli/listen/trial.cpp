#include "cli/listen/trial.h"

#include <fmt/format.h>
#include <google/protobuf/struct.pb.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <deque>
#include <string>
#include <vector>

#include "cli/listen/capture.h"
#include "cli/listen/hum_meter.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "proto/convert.h"
#include "suavity/analysis/analyser.h"
#include "suavity/signal/decode.h"
#include "suavity/signal/rate.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;
using Align = Table::Align;

constexpr nanoseconds kStep = 100ms;
constexpr double kEnoughSeconds = 9;
constexpr nanoseconds kLongestTrial = 11s;
constexpr double kNotableShare = 0.001;
constexpr double kFaintDbfs = -60;
/// Hum is shown from this share of the power, and remarked on from the next.
constexpr double kShownHumShare = 0.001;
constexpr double kNotableHumShare = 0.1;
constexpr nanoseconds kLargestClockError = 60s;

struct Channel {
  Reading reading;
  int mains_hz = 0;
  std::optional<double> hum_dbfs;

  double level_dbfs() const { return reading.level_dbfs.value_or(kLevelFloorDbfs); }
  double lost_share() const { return 1 - reading.received_share; }
};

/// Analyses every channel that comes, not only those asked for.
class Trial : public SoundSink {
 public:
  explicit Trial(const ScoringOptions& options) : settings_(options.analysis.settings) {
    for (const ChannelSource& source : options.sources) {
      needed_ = std::max(needed_, source.channel + 1);
    }
  }

  int channels() const override { return needed_; }

  void take(const TimedBlock& block) override {
    const AudioBlock& sound = block.sound;
    if (sound.sample_rate_hz != rate_hz_ || sound.layout.channels != std::ssize(meters_)) {
      start(sound);
    }
    const std::uint64_t lost =
        block.after_break && end_
            ? frames_in(std::clamp(block.start - *end_, 0ns, kLongestTrial), rate_hz_)
            : 0;
    samples_.resize(sound.count());
    for (FrameLayout layout = sound.layout; layout.channel < layout.channels; ++layout.channel) {
      auto& [analyser, hum] = meters_[layout.channel];
      decode(sound.frames.data(), layout, samples_);
      analyser.skip(lost);
      analyser.push(samples_);
      hum.skip(lost);
      hum.add(samples_);
    }
    end_ = block.start + duration_of(std::ssize(samples_), rate_hz_);
    seconds_ += static_cast<double>(lost + samples_.size()) / rate_hz_;
    if (block.sender_time > common::Time(std::chrono::years(40))) {
      clock_error_ =
          *block.sender_time - (std::chrono::system_clock::now() - (monotonic_now() - block.start));
    }
  }

  /// Any thread may ask. The rest is for when the capture has ended.
  double seconds() const { return seconds_; }
  int rate_hz() const { return rate_hz_; }
  std::optional<nanoseconds> clock_error() const { return clock_error_; }

  std::vector<Channel> finish() {
    std::vector<Channel> channels;
    for (auto& [analyser, meter] : meters_) {
      analyser.finish();
      const HumMeter::Hum hum = meter.hum();
      Channel& channel = channels.emplace_back(analyser.summary(), hum.mains_hz, std::nullopt);
      if (hum.power >= kShownHumShare * std::pow(10, channel.level_dbfs() / 10) &&
          channel.reading.state != State::kSilent) {
        channel.hum_dbfs = 10 * std::log10(hum.power);
      }
    }
    return channels;
  }

 private:
  struct Meters {
    Analyser analyser;
    HumMeter hum;
  };

  void start(const AudioBlock& sound) {
    rate_hz_ = sound.sample_rate_hz;
    meters_.clear();
    for (int i = 0; i < sound.layout.channels; ++i) {
      meters_.push_back({Analyser(settings_, rate_hz_), HumMeter(rate_hz_)});
    }
    end_.reset();
    seconds_ = 0;
  }

  Settings settings_;
  int needed_ = 1;
  int rate_hz_ = 0;
  std::deque<Meters> meters_;
  std::vector<float> samples_;
  std::optional<nanoseconds> end_;
  std::optional<nanoseconds> clock_error_;
  std::atomic<double> seconds_ = 0;
};

struct Findings {
  std::vector<Channel> channels;
  /// What keeps it from being scored, and what would make it better.
  std::vector<std::string> faults;
  std::vector<std::string> advice;
};

void judge_channel(int number, Findings& findings) {
  const Channel& channel = findings.channels[number];
  const Reading& reading = channel.reading;
  const auto say = [&](std::vector<std::string>& list, const std::string& text) {
    list.push_back(fmt::format("channel {} {}", number, text));
  };
  const auto loudest = std::ranges::max_element(findings.channels, {}, &Channel::level_dbfs);
  const std::string other =
      loudest->level_dbfs() >= kFaintDbfs
          ? fmt::format(", or try --channel {}", loudest - findings.channels.begin())
          : "";
  if (reading.state == State::kSilent) {
    return say(findings.faults,
               "is silent; check the microphone's plug, power and mute switch" + other);
  }
  if (channel.level_dbfs() < kFaintDbfs) {
    say(findings.advice, "is faint; raise the gain or move the microphone closer" + other);
  }
  if (reading.clipped_share >= kNotableShare) {
    say(findings.advice,
        fmt::format("has {:.1f} % of its samples clipped, which adds notes; lower the gain",
                    100 * reading.clipped_share));
  }
  const bool hum_is_cycle = reading.window && reading.window->basis == Basis::kMainsHum;
  if (hum_is_cycle ||
      channel.hum_dbfs >= channel.level_dbfs() + 10 * std::log10(kNotableHumShare)) {
    say(findings.advice,
        fmt::format("has strong {} Hz mains hum; if it stays when the machine is off, look for a "
                    "ground loop, or keep the cable away from power lines",
                    channel.mains_hz));
  }
  if (reading.state == State::kAperiodic && channel.level_dbfs() >= kFaintDbfs) {
    say(findings.advice,
        "has no cycle; if the machine is running, move the microphone closer, give --rpm, and turn "
        "off any noise suppression");
  }
}

void judge(const ListenPlan& plan, const Trial& trial, Findings& findings) {
  if (const double lost = findings.channels.front().lost_share(); lost >= kNotableShare) {
    const Microphone::Kind kind = plan.microphone.kind;
    findings.advice.push_back(fmt::format(
        "{:.1f} % of the sound is lost; {}", 100 * lost,
        kind == Microphone::Kind::kRtsp ? "use a cable, --transport tcp or a longer --latency"
        : kind == Microphone::Kind::kRtp
            ? "use a cable, or a longer --latency"
            : "see whether the sender or this computer is overloaded"));
  }
  if (bandwidth_hz_at(trial.rate_hz()) < kHighestNoteHz) {
    findings.advice.push_back(
        fmt::format("it carries nothing above {:g} kHz; set it to 16 kHz or more if it can be",
                    trial.rate_hz() / 2e3));
  }
  if (const auto error = trial.clock_error();
      error && std::chrono::abs(*error) > kLargestClockError && !plan.scoring.ignore_sender_clock) {
    findings.advice.push_back(
        fmt::format("its clock is {} {} this computer's; set it, or give --ignore-sender-clock",
                    format_age(std::chrono::abs(*error)), *error > 0ns ? "ahead of" : "behind"));
  }
  for (const ChannelSource& source : plan.scoring.sources) judge_channel(source.channel, findings);
}

std::string describe_cycle(const Window& window) {
  std::string period = format_period(window.period_seconds);
  if (window.basis == Basis::kMainsHum) return period + ", mains hum";
  if (window.rpm) return fmt::format("{}, {:.0f} rpm", period, *window.rpm);
  if (window.fundamental_hz) return fmt::format("{}, {:.1f} Hz", period, *window.fundamental_hz);
  return period;
}

void print_text(const std::string& name, const Trial& trial, const Findings& findings) {
  const std::size_t count = findings.channels.size();
  if (count == 0) {
    print_line(name + ": no sound that can be scored");
  } else {
    print_line(fmt::format("{}: {} channel{} at {} Hz, heard for {:.1f} s\n", name, count,
                           count == 1 ? "" : "s", trial.rate_hz(), trial.seconds()));
    Table table({{"CHANNEL", Align::kRight},
                 {"STATE"},
                 {"DBFS", Align::kRight},
                 {"CLIPPED", Align::kRight},
                 {"LOST", Align::kRight},
                 {"HUM"},
                 {"CYCLE"}});
    for (std::size_t number = 0; number < count; ++number) {
      const Channel& channel = findings.channels[number];
      const Reading& reading = channel.reading;
      table.add({std::to_string(number), std::string(to_string(reading.state)),
                 fmt::format("{:.1f}", channel.level_dbfs()),
                 fmt::format("{:.1f} %", 100 * reading.clipped_share),
                 fmt::format("{:.1f} %", 100 * channel.lost_share()),
                 channel.hum_dbfs
                     ? fmt::format("{} Hz, {:.1f} dBFS", channel.mains_hz, *channel.hum_dbfs)
                     : "",
                 reading.window ? describe_cycle(*reading.window) : ""});
    }
    table.print();
  }
  print_line(findings.faults.empty() && findings.advice.empty() ? "\nNothing to change."
                                                                : "\nWhat to change:");
  for (const auto* list : {&findings.faults, &findings.advice}) {
    for (const std::string& text : *list) print_line("- " + printable(text));
  }
}

void print_json(const std::string& name, const Trial& trial, const Findings& findings) {
  google::protobuf::Struct result;
  auto& fields = *result.mutable_fields();
  fields["microphone"].set_string_value(common::valid_utf8(name));
  fields["usable"].set_bool_value(findings.faults.empty());
  fields["seconds"].set_number_value(proto::rounded(trial.seconds(), 2));
  if (trial.rate_hz() != 0) fields["sample_rate_hz"].set_number_value(trial.rate_hz());
  auto& channels = *fields["channels"].mutable_list_value();
  for (const Channel& channel : findings.channels) {
    auto& entry = *channels.add_values()->mutable_struct_value()->mutable_fields();
    const auto set = [&entry](const char* key, std::optional<double> value, int decimals) {
      if (value) entry[key].set_number_value(proto::rounded(*value, decimals));
    };
    const Reading& reading = channel.reading;
    entry["state"].set_string_value(std::string(to_string(reading.state)));
    set("channel", channels.values_size() - 1, 0);
    set("level_dbfs", reading.level_dbfs, 1);
    set("clipped_share", reading.clipped_share, 4);
    set("received_share", reading.received_share, 4);
    set("hum_dbfs", channel.hum_dbfs, 1);
    if (channel.hum_dbfs) set("hum_hz", channel.mains_hz, 0);
    if (!reading.window) continue;
    set("period_seconds", reading.window->period_seconds, 6);
    set("fundamental_hz", reading.window->fundamental_hz, 2);
    set("rpm", reading.window->rpm, 2);
  }
  auto& advice = *fields["advice"].mutable_list_value();
  for (const auto* list : {&findings.faults, &findings.advice}) {
    for (const std::string& text : *list)
      advice.add_values()->set_string_value(common::valid_utf8(text));
  }
  print_line(proto::to_json(result));
}

std::string why_nothing_comes(const Microphone& microphone) {
  return microphone.kind == Microphone::Kind::kRtp
             ? "no packets come; check the address and port that the sender aims at, the firewall, "
               "and for multicast --interface"
             : "no sound comes; check that the microphone is turned on, and for a camera try "
               "--transport tcp";
}

}  // namespace

bool try_microphone(const ListenPlan& plan, const std::function<bool(nanoseconds)>& wait) {
  Trial trial(plan.scoring);
  Findings findings;
  bool refused = false;
  {
    Capture capture(plan.microphone, trial);
    const nanoseconds deadline = monotonic_now() + kLongestTrial + plan.microphone.latency;
    Feed::Status status;
    nanoseconds active_at{0};
    while (!status.failure && trial.seconds() < kEnoughSeconds && monotonic_now() < deadline &&
           !wait(kStep)) {
      if (std::exchange(status, capture.status()).activity != status.activity) {
        active_at = monotonic_now();
      }
      findings.advice.insert(findings.advice.end(), status.warnings.begin(), status.warnings.end());
    }
    refused = !status.refusal.empty();
    if (refused) findings.faults.push_back(status.refusal);
    if (status.failure) {
      findings.faults.push_back(status.failure->reason);
    } else if (status.activity == 0) {
      findings.faults.push_back(why_nothing_comes(plan.microphone));
    } else if (monotonic_now() - active_at > 2s + plan.microphone.latency) {
      findings.faults.emplace_back("the sound stopped coming; check the sender and the network");
    }
  }
  // What got through before a wrong format was found would be measured wrongly.
  if (!refused) findings.channels = trial.finish();
  if (!findings.channels.empty()) {
    judge(plan, trial, findings);
  } else if (findings.faults.empty()) {
    findings.faults.emplace_back("too little sound came to judge it");
  }
  (plan.format.json ? print_json : print_text)(plan.microphone.name, trial, findings);
  return findings.faults.empty();
}

}  // namespace suavity::cli
