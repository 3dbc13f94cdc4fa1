#include <systemd/sd-daemon.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <deque>
#include <mutex>

#include "cli/commands/commands.h"
#include "cli/listen/options.h"
#include "cli/listen/supervisor.h"
#include "cli/listen/trial.h"
#include "cli/print/reading_printer.h"
#include "common/times.h"
#include "proto/convert.h"
#include "proto/time_messages.h"

namespace suavity::cli {
namespace {

/// Carries readings from the streaming threads to the main one, so that a slow reader of stdout
/// holds up neither the sound nor its publishing.
class ReadingOutput {
 public:
  ReadingOutput(ReadingFormat format, std::size_t source_width)
      : printer_(format, {{"TIME"}, {"SOURCE", Table::Align::kLeft, source_width}},
                 ReadingPrinter::Drift::kHidden) {}

  void add(const char* json) noexcept {
    const std::lock_guard lock(mutex_);
    if (waiting_.size() < kMaxWaiting) waiting_.emplace_back(json);
  }

  void print() {
    std::unique_lock lock(mutex_);
    const std::deque<std::string> lines = std::exchange(waiting_, {});
    lock.unlock();
    v1::Reading reading;
    for (const std::string& line : lines) {
      proto::from_json(line, reading);
      printer_.add({common::format_local(proto::from_message(reading.time())), reading.source_id()},
                   reading);
    }
    if (!lines.empty()) printer_.print();
  }

 private:
  static constexpr std::size_t kMaxWaiting = 10'000;

  ReadingPrinter printer_;
  std::mutex mutex_;
  std::deque<std::string> waiting_;
};

/// Leaves the signals that end the program to wait_for_stop(). Threads made later inherit this.
sigset_t block_stop_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

bool wait_for_stop(const sigset_t& signals, std::chrono::nanoseconds limit) {
  const timespec timeout{0, static_cast<long>(limit.count())};
  return sigtimedwait(&signals, nullptr, &timeout) > 0;
}

int listen(const ListenPlan& plan, const sigset_t& signals) {
  std::size_t source_width = 0;
  for (const ChannelSource& source : plan.scoring.sources) {
    source_width = std::max(source_width, source.source_id.size());
  }
  ReadingOutput output(plan.format, source_width);
  Scoring::ReadingHandler on_reading;
  if (!plan.quiet) on_reading = [&output](const char* json) { output.add(json); };
  Scoring scoring(plan.scoring, plan.microphone.latency, on_reading);

  // Ready even while the microphone is down: the readings say so, and the boot must go on.
  sd_notify(0, "READY=1");
  std::uint64_t watchdog_us = 0;
  const bool watched = sd_watchdog_enabled(0, &watchdog_us) > 0;
  {
    Supervisor supervisor(plan.microphone, scoring);
    std::chrono::steady_clock::time_point next_sign_of_life;
    do {
      supervisor.step();
      output.print();
      if (const auto now = std::chrono::steady_clock::now(); watched && now >= next_sign_of_life) {
        sd_notify(0, "WATCHDOG=1");
        next_sign_of_life = now + std::chrono::microseconds(watchdog_us / 4);
      }
    } while (!wait_for_stop(signals, Supervisor::kStep));
    sd_notify(0, "STOPPING=1");
    // Should stopping hang, a second signal ends the program.
    pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
  }
  scoring.finish();
  output.print();
  return kExitSuccess;
}

}  // namespace

void add_listen(Command program) {
  Command command =
      program.subcommand("listen", "Score a microphone without end, and publish the readings");
  const auto make_plan = add_listen_options(command);
  command.footer(
      "URI is one of:\n"
      "  rtsp://HOST/PATH, rtsps://...   a camera or another RTSP server\n"
      "  rtp://ADDRESS:PORT              RTP, unicast or multicast; needs --format\n"
      "  FILE.sdp                        RTP as a session description gives it\n"
      "  http://HOST/PATH, https://...   a stream of sound\n"
      "  alsa:DEVICE, pipewire:NODE      a local device; without a name, the default one\n"
      "It starts again by itself whenever the sound stops, and ends at SIGINT or SIGTERM.\n"
      "Try a new microphone with --check first.");
  command.action([make_plan] {
    // gRPC would log each failed handshake, for years. The elements' warnings give the cause.
    setenv("GRPC_VERBOSITY", "NONE", 0);
    const sigset_t signals = block_stop_signals();
    const ListenPlan plan = make_plan();
    if (!plan.check) return listen(plan, signals);
    return try_microphone(plan, std::bind_front(wait_for_stop, signals)) ? kExitSuccess
                                                                         : kExitFailure;
  });
}

}  // namespace suavity::cli
