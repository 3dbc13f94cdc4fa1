// Usage: daemon_bench SUAVITYD [catch-up|plant|wear|tenfold|size|cluster]...
//
// Starts its own daemons, in a folder under $TMPDIR, which must be a real disk with 4 GB free.
// For a quick look, $SUAVITY_BENCH_SECONDS shortens `plant` and `wear`, which then mislead.

#include <absl/strings/str_join.h>
#include <absl/synchronization/mutex.h>
#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>
#include <future>
#include <list>
#include <thread>
#include <utility>

#include "tests/bench/daemon/growth.h"
#include "tests/bench/daemon/harness.h"
#include "tests/bench/daemon/plant.h"

namespace suavity::bench {
namespace {

using namespace std::chrono_literals;

Seconds length_or(Seconds usual) {
  const char* seconds = std::getenv("SUAVITY_BENCH_SECONDS");
  return seconds == nullptr ? usual : Seconds(std::stod(seconds));
}

std::string rate(const Backlog& backlog, Seconds time) {
  return fmt::format("{:.0f} readings/s",
                     static_cast<double>(backlog.count * backlog.sources) / time.count());
}

Backlog backlog_of(int sources, std::int64_t readings, bool with_detail = false) {
  return {.sources = sources, .count = readings / sources, .with_detail = with_detail};
}

std::vector<Seconds> run_plant(const std::string& address, const Plant::Size& size,
                               Seconds length) {
  Plant plant(address, size);
  std::this_thread::sleep_for(length);
  return plant.finish();
}

/// The peer of live readings: SQLite alone, with a commit for each. The cost is that of one.
BareCost bare_commit() {
  constexpr int kCount = 2000;
  const test::TempDir folder;
  const BareCost cost = insert_bare(folder / "db", backlog_of(10, kCount), 1);
  return {cost.time / kCount, cost.written_bytes / kCount};
}

/// Up to the end of a clean stop, so that no indexing or roll-up is left undone.
void catch_up(const std::string& program) {
  const auto measure = [&](const char* what, const Backlog& backlog, bool with_baselines) {
    Daemon daemon(program);
    if (with_baselines) commission(daemon.address, backlog.prefix, backlog.sources);
    const Seconds time = timed([&] {
      publish(daemon.address, backlog);
      daemon.process->stop();
    });
    report(what, rate(backlog, time), with_baselines ? "" : "30000");
  };
  const Backlog backlog = backlog_of(100, 600'000);
  measure("catch-up, 100 sources", backlog, false);
  measure("  with each reading's detail", backlog_of(100, 600'000, true), false);
  measure("  with baselines", backlog_of(100, 300'000), true);
  measure("catch-up, 2000 sources", backlog_of(2000, 600'000), false);
  const test::TempDir folder;
  report("peer: a bare SQLite loop on the same rows",
         rate(backlog, insert_bare(folder / "db", backlog, 2000).time));
}

/// Long enough for a whole round of housekeeping.
void plant(const std::string& program) {
  constexpr int kSources = 5000;
  const Seconds length = length_or(90s);
  Daemon daemon(program);
  commission(daemon.address, "live", kSources);
  daemon.restart("");
  Plant plant(daemon.address, {kSources, 100, 50});
  const double cpu_before = daemon.process->cpu_seconds();
  std::this_thread::sleep_for(length);
  const double cpu_seconds = daemon.process->cpu_seconds() - cpu_before;
  report_delays("5000 sources, 100 subscribers", plant.finish(), "99 % within 100 ms");
  report("  the daemon's peak memory",
         fmt::format("{:.0f} MB", daemon.process->peak_memory_bytes() / 1e6));
  report("  the daemon's share of one core",
         fmt::format("{:.0f} %", 100 * cpu_seconds / length.count()));
  report("peer: a bare SQLite commit of one reading", ms(bare_commit().time));
}

/// What ten sources cost in a store that is full, so that as much expires as arrives. It is all
/// that a daemon writes from its start to its stop, which hold the two halves of one round of
/// housekeeping, and the last checkpoint.
void wear(const std::string& program) {
  const Seconds length = length_or(1190s);
  const Plant::Size size{10, 1, 10, 3};
  const auto measure = [&](const std::string& setting, bool full) {
    const std::string config = "[store]\n" + setting + "\n";
    const std::string keeping = config + "keep_readings = forever\n";
    Daemon daemon(program, keeping);
    daemon.restart(keeping, "UPDATE progress SET age_ms = 100 * 86400000");
    publish(daemon.address, {.prefix = "live", .sources = size.sources, .count = 1200});
    daemon.restart(
        keeping, "UPDATE spans SET last_position = 0; UPDATE progress SET age_ms = 500 * 86400000");
    commission(daemon.address, "live", size.sources);
    // Enough that no two sources share a page of any roll-up.
    publish(daemon.address, {"live", size.sources, 2, 3000, 1200, false, 120});
    // The clips of normal sound are taken once.
    run_plant(daemon.address, size, 10s);
    // The first readings turn 30 days old one after another, and their minutes are over a year old.
    daemon.restart(
        full ? config : keeping,
        fmt::format("DELETE FROM owed_clips; UPDATE readings SET arrival = "
                    "(SELECT age_ms / 1000 FROM progress) - 30 * 86400 - 120 + number / {} "
                    "FROM (SELECT position, row_number() OVER (ORDER BY position) AS number "
                    "FROM readings WHERE arrival < 200 * 86400) AS old "
                    "WHERE readings.position = old.position",
                    size.sources));
    const Seconds delay = run_plant(daemon.address, size, length).back();
    daemon.process->stop();
    return fmt::format("{:.2f} GB, {:.2f} s",
                       daemon.process->written_bytes() * (24h / length) / 1e9, delay.count());
  };
  auto usual = std::async(std::launch::async, measure, "", true);
  auto usual_growing = std::async(std::launch::async, measure, "", false);
  auto sparing = std::async(std::launch::async, measure, "spare_disk = true", true);
  auto sparing_growing = std::async(std::launch::async, measure, "spare_disk = true", false);
  auto slow = std::async(std::launch::async, measure, "commit_interval = 8s", true);
  auto prompt = std::async(std::launch::async, measure, "commit_interval = 10ms", true);
  report("10 sources: written a day, and the longest delay", usual.get(), "3 GB, 0.6 s");
  report("    until readings expire", usual_growing.get());
  report("  with spare_disk = true", sparing.get(), "0.5 GB");
  report("    until readings expire", sparing_growing.get());
  report("  with commit_interval = 8s", slow.get());
  report("  with commit_interval = 10ms", prompt.get());
  report("peer: bare SQLite with a commit for each reading",
         fmt::format("{:.2f} GB", bare_commit().written_bytes * size.sources * 86'400 / 1e9));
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
  report_delays("cluster, 2000 sources", run_plant(first.address, {2000, 100}, 10s));
  const Backlog backlog = backlog_of(100, 600'000);
  report("cluster: catch-up, 100 sources",
         rate(backlog, timed([&] { publish(first.address, backlog); })));
}

}  // namespace
}  // namespace suavity::bench

int main(int argc, char** argv) try {
  using namespace suavity::bench;
  const std::pair<std::string, void (*)(const std::string&)> parts[] = {
      {"catch-up", catch_up}, {"plant", plant}, {"wear", wear},
      {"tenfold", tenfold},   {"size", size},   {"cluster", cluster}};
  const Words words(argv + 1, argv + argc);
  const auto is_part = [&](const std::string& word) {
    return std::ranges::any_of(parts, [&](const auto& part) { return part.first == word; });
  };
  if (words.empty() || !std::all_of(words.begin() + 1, words.end(), is_part)) {
    std::fputs("usage: daemon_bench SUAVITYD [catch-up|plant|wear|tenfold|size|cluster]...\n",
               stderr);
    return 2;
  }
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  // As in the daemon, whose cores the load shares.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  for (const auto& [name, run] : parts) {
    if (words.size() == 1 || std::ranges::count(words, name) > 0) run(words[0]);
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "daemon_bench: %s\n", error.what());
  return 1;
}
