#include <absl/synchronization/mutex.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>

#include <csignal>
#include <cstdio>

#include "daemon/daemon.h"
#include "daemon/options.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

/// Returns the signals that stop the daemon, blocked so that no other thread takes them.
sigset_t set_up_process() {
  // The store holds token hashes, and the socket beside it makes its users admins.
  umask(0077);
  std::signal(SIGPIPE, SIG_IGN);
  // A write past a limit on file size then fails as on a full disk.
  std::signal(SIGXFSZ, SIG_IGN);
  // Each client takes a descriptor, and the usual soft limit is 1,024.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  // Debian's Abseil is built to look for cycles among all of gRPC's locks, at each use of one. That
  // is a fifth of a message's cost.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGHUP);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

void run(const Config& config) {
  const sigset_t signals = set_up_process();
  Daemon daemon(config);
  const Context& context = daemon.context();
  log_info("the data is in " + config.data_dir.string());
  for (const std::string& line : context.announcements) std::puts(line.c_str());
  std::fflush(stdout);
  sd_notify(0, "READY=1");

  context.health.note_round();
  std::string status;
  const timespec interval{.tv_sec = 0, .tv_nsec = 500'000'000};
  while (sigtimedwait(&signals, nullptr, &interval) < 0) {
    daemon.tick();
    context.health.note_round();
    if (context.writer.responsive()) sd_notify(0, "WATCHDOG=1");
    const std::string problem = in_one_line(context.health.problems(), Effect::kWarning);
    if (std::string now = "STATUS=" + (problem.empty() ? "storing" : problem); now != status) {
      status = std::move(now);
      sd_notify(0, status.c_str());
    }
  }
  sd_notify(0, "STOPPING=1");
}

}  // namespace
}  // namespace suavity::daemon

int main(int argc, char** argv) try {
  const auto options = suavity::daemon::read_options(argc, argv);
  if (const int* exit_code = std::get_if<int>(&options)) return *exit_code;
  suavity::daemon::run(std::get<suavity::daemon::Config>(options));
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "suavityd: %s\n", error.what());
  return 1;
}
