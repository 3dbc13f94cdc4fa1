#include "tests/bench/daemon/harness.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "daemon/store/sqlite.h"

namespace suavity::bench {

Child::Child(Words command, const std::string& log) {
  std::vector<char*> argv;
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);
  pid_ = fork();
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const int file = creat(log.c_str(), 0600);
  dup2(file, STDOUT_FILENO);
  dup2(file, STDERR_FILENO);
  execv(argv[0], argv.data());
  _exit(127);
}

void Child::stop() {
  if (pid_ <= 0) return;
  kill(pid_, SIGTERM);
  rusage usage{};
  wait4(std::exchange(pid_, 0), nullptr, 0, &usage);
  // The write_bytes of /proc/PID/io, in sectors.
  written_bytes_ = 512 * static_cast<double>(usage.ru_oublock);
}

double Child::peak_memory_bytes() const {
  constexpr std::string_view kKey = "VmHWM:";
  const std::string text = test::read_file(fmt::format("/proc/{}/status", pid_));
  return 1024 * std::stod(text.substr(text.find(kKey) + kKey.size()));
}

double Child::cpu_seconds() const {
  clockid_t clock{};
  timespec time{};
  clock_getcpuclockid(pid_, &clock);
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

int free_port() {
  const int probe = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof address;
  const bool found = bind(probe, reinterpret_cast<sockaddr*>(&address), size) == 0 &&
                     getsockname(probe, reinterpret_cast<sockaddr*>(&address), &size) == 0;
  close(probe);
  if (!found) throw std::runtime_error("there is no free port");
  return ntohs(address.sin_port);
}

Daemon::Daemon(std::string path, const std::string& config)
    : program(std::move(path)), address(fmt::format("127.0.0.1:{}", free_port())) {
  restart(config);
}

void Daemon::restart(const std::string& config, const std::string& sql) {
  process.reset();
  if (!sql.empty()) {
    daemon::Database(folder / "suavity.db", daemon::Database::Mode::kWrite).script(sql);
  }
  test::write_file(folder / "conf", config);
  process.emplace(Words{program, "--listen", address, "--http", "127.0.0.1:0", "--data-dir",
                        folder.path(), "--config", folder / "conf"},
                  folder / "log");
  wait_until_storing(address);
}

double Daemon::file_bytes() const {
  return static_cast<double>(std::filesystem::file_size(folder / "suavity.db"));
}

void report(std::string_view what, std::string_view figure, std::string_view target) {
  fmt::print(
      "{:<62} {}\n", what,
      target.empty() ? std::string(figure) : fmt::format("{:<32} target: {}", figure, target));
  std::fflush(stdout);
}

void report_delays(std::string_view what, const std::vector<Seconds>& delays,
                   std::string_view target) {
  report(fmt::format("{}: delay, median / 99 % / most", what),
         fmt::format("{} / {} / {}", ms(delays.at(delays.size() / 2)),
                     ms(delays[delays.size() * 99 / 100]), ms(delays.back())),
         target);
}

std::string ms(Seconds time) { return fmt::format("{:.1f} ms", time.count() * 1000); }

Seconds timed(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::steady_clock::now() - start;
}

Seconds median_time(int rounds, const std::function<void()>& work) {
  std::vector<Seconds> times(rounds);
  std::ranges::generate(times, [&] { return timed(work); });
  std::ranges::sort(times);
  return times[rounds / 2];
}

}  // namespace suavity::bench
