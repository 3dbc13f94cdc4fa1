// Usage: daemon_bench SUAVITYD [catch-up|plant|size|cluster]...
//
// Starts its own daemons, in a folder under $TMPDIR, which must be a real disk with 3 GB free.

#include <absl/strings/str_join.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <future>
#include <list>
#include <utility>

#include "tests/bench/daemon/load.h"
#include "tests/support/support.h"

namespace suavity::bench {
namespace {

using namespace std::chrono_literals;
using Words = std::vector<std::string>;

/// A process that ends with this object, or with this program.
class Child {
 public:
  Child(Words command, const std::string& log) {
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
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() { stop(); }

  void stop() {
    if (pid_ <= 0) return;
    kill(pid_, SIGTERM);
    waitpid(std::exchange(pid_, 0), nullptr, 0);
  }

  /// The number after `key` in a file of /proc/PID.
  [[nodiscard]] double figure(const char* file, std::string_view key) const {
    const std::string text = test::read_file(fmt::format("/proc/{}/{}", pid_, file));
    return std::stod(text.substr(text.find(key) + key.size()));
  }

  [[nodiscard]] double cpu_seconds() const {
    clockid_t clock{};
    timespec time{};
    clock_getcpuclockid(pid_, &clock);
    clock_gettime(clock, &time);
    return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
  }

 private:
  pid_t pid_;
};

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

struct Daemon {
  explicit Daemon(const std::string& program, const std::string& config = "") {
    test::write_file(folder / "conf", config);
    process.emplace(Words{program, "--listen", address, "--http", "127.0.0.1:0", "--data-dir",
                          folder.path(), "--config", folder / "conf"},
                    folder / "log");
    wait_until_storing(address);
  }

  [[nodiscard]] double file_bytes() const {
    return static_cast<double>(std::filesystem::file_size(folder / "suavity.db"));
  }

  test::TempDir folder;
  std::string address = fmt::format("127.0.0.1:{}", free_port());
  std::optional<Child> process;
};

void report(std::string_view what, const std::string& figure) {
  fmt::print("{:<70} {}\n", what, figure);
  std::fflush(stdout);
}

std::string ms(Seconds time) { return fmt::format("{:.1f} ms", time.count() * 1000); }

double total(const Backlog& backlog) {
  return static_cast<double>(backlog.count * backlog.sources);
}

std::string rate(const Backlog& backlog, Seconds time) {
  return fmt::format("{:.0f} readings/s", total(backlog) / time.count());
}

Seconds timed(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::steady_clock::now() - start;
}

Backlog backlog_of(int sources, std::int64_t readings, bool with_detail = false) {
  return {.sources = sources, .count = readings / sources, .with_detail = with_detail};
}

/// Up to the end of a clean stop, so that no indexing or roll-up is left undone.
void catch_up(const std::string& program) {
  for (const Backlog& backlog :
       {backlog_of(100, 600'000), backlog_of(100, 600'000, true), backlog_of(2000, 600'000)}) {
    Daemon daemon(program);
    const Seconds time = timed([&] {
      publish(daemon.address, backlog);
      daemon.process->stop();
    });
    report(fmt::format("catch-up, {} sources, {} detail", backlog.sources,
                       backlog.with_detail ? "with" : "without"),
           rate(backlog, time));
  }
  const test::TempDir folder;
  const Backlog backlog = backlog_of(100, 600'000);
  report("a bare SQLite loop on the same rows", rate(backlog, insert_bare(folder / "db", backlog)));
}

void report_delays(std::string_view what, const std::vector<Seconds>& delays) {
  report(fmt::format("{}: delay, median / 99 % / most", what),
         fmt::format("{} / {} / {}", ms(delays[delays.size() / 2]),
                     ms(delays[delays.size() * 99 / 100]), ms(delays.back())));
}

/// Long enough for every source to be settled once. The two small plants run beside the large one.
void plant(const std::string& program) {
  constexpr auto kLength = 75s;
  const auto wear = [&](const char* interval) {
    const Daemon daemon(program, fmt::format("[store]\ncommit_interval = {}\n", interval));
    const double before = daemon.process->figure("io", "\nwrite_bytes:");
    run_plant(daemon.address, {10, 0, kLength});
    return (daemon.process->figure("io", "\nwrite_bytes:") - before) * (24h / kLength) / 1e9;
  };
  auto usual = std::async(std::launch::async, wear, "10ms");
  auto sparing = std::async(std::launch::async, wear, "2s");

  const Daemon daemon(program);
  report_delays("2000 sources, 100 subscribers", run_plant(daemon.address, {2000, 100, kLength}));
  report("  the daemon's peak memory",
         fmt::format("{:.0f} MB", daemon.process->figure("status", "VmHWM:") * 1024 / 1e6));
  report("  the daemon's share of one core",
         fmt::format("{:.0f} %", 100 * daemon.process->cpu_seconds() / kLength.count()));
  report("10 sources: written a day", fmt::format("{:.2f} GB", usual.get()));
  report("  with commit_interval = 2s", fmt::format("{:.2f} GB", sparing.get()));
}

void size(const std::string& program) {
  constexpr std::int64_t kYear = 365 * 86'400;
  Daemon daemon(program);
  // A year's trend reads the hours, which are as many and as large whatever the readings' rate.
  publish(daemon.address,
          {.prefix = "year", .sources = 1, .count = kYear / 1200, .step_seconds = 1200});
  double stored = kYear / 1200.0;
  Backlog backlog;
  const auto add = [&](std::int64_t readings) {
    backlog.first += backlog.count;
    backlog.count = readings / backlog.sources;
    stored += total(backlog);
    return timed([&] { publish(daemon.address, backlog); });
  };
  for (const std::int64_t millions : {1, 10}) {
    add(millions * 1'000'000 - static_cast<std::int64_t>(stored));
    const std::string with = fmt::format("with {} million stored: ", millions);
    const Seconds time = add(1'000'000);
    report(with + "catch-up", rate(backlog, time));
    report(with + "a year's trend", ms(time_trend(daemon.address, "year0", kYear)));
    report(with + "a trend of 1,000 seconds", ms(time_trend(daemon.address, "m7", 1000)));
    report(with + "a page of 1,000 readings", ms(time_history(daemon.address, "m7")));
  }
  daemon.process->stop();
  report("on disk, with roll-ups and indexes",
         fmt::format("{:.0f} bytes a reading", daemon.file_bytes() / stored));
}

/// Three servers and two daemons, all on this computer.
void cluster(const std::string& program) {
  const test::TempDir folder;
  Words urls;
  Words routes;
  for (int index = 0; index < 3; ++index) {
    urls.push_back(fmt::format("nats://127.0.0.1:{}", free_port()));
    routes.push_back(fmt::format("nats://127.0.0.1:{}", free_port()));
  }
  std::list<Child> servers;
  for (int index = 0; index < 3; ++index) {
    const std::string name = fmt::format("n{}", index);
    servers.emplace_back(
        Words{"/usr/sbin/nats-server", "--addr", "127.0.0.1", "--port",
              urls[index].substr(urls[index].rfind(':') + 1), "--name", name, "--jetstream",
              "--store_dir", folder / name, "--cluster_name", "bench", "--cluster", routes[index],
              "--routes", absl::StrJoin(routes, ",")},
        folder / (name + ".log"));
  }
  const std::string config = fmt::format("[nats]\nurls = {}\n", absl::StrJoin(urls, ","));
  const Daemon first(program, config);
  const Daemon second(program, config);
  report_delays("cluster, 200 sources, 10 subscribers", run_plant(first.address, {200, 10, 10s}));
  const Backlog backlog = backlog_of(100, 600'000);
  report("cluster: catch-up, 100 sources, without detail",
         rate(backlog, timed([&] { publish(first.address, backlog); })));
}

}  // namespace
}  // namespace suavity::bench

int main(int argc, char** argv) try {
  using namespace suavity::bench;
  const std::pair<std::string, void (*)(const std::string&)> parts[] = {
      {"catch-up", catch_up}, {"plant", plant}, {"size", size}, {"cluster", cluster}};
  const Words words(argv + 1, argv + argc);
  const auto is_part = [&](const std::string& word) {
    return std::ranges::any_of(parts, [&](const auto& part) { return part.first == word; });
  };
  if (words.empty() || !std::all_of(words.begin() + 1, words.end(), is_part)) {
    std::fputs("usage: daemon_bench SUAVITYD [catch-up|plant|size|cluster]...\n", stderr);
    return 2;
  }
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  for (const auto& [name, run] : parts) {
    if (words.size() == 1 || std::ranges::count(words, name) > 0) run(words[0]);
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "daemon_bench: %s\n", error.what());
  return 1;
}
