#include "daemon/health/health.h"

#include <algorithm>
#include <utility>

#include "daemon/support/glib.h"
#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kMaxMessageBytes = 1000;

/// A message may quote another program. Protobuf needs UTF-8, and systemd a single line.
std::string printable(std::string text) {
  if (text.size() > kMaxMessageBytes) text.resize(kMaxMessageBytes);
  std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c == 0x7f; }, ' ');
  return Owned<char>(g_utf8_make_valid(text.c_str(), -1)).get();
}

}  // namespace

Health::Health() {
  watch_thread("rules", Effect::kNoAlerts,
               "the rules are not being judged, since the daemon's main thread hangs, perhaps on a "
               "file or on its own log; restart the daemon",
               [this] { return SteadyClock::now() - kHangsAfter < last_round_.load(); });
}

void Health::report(const std::string& part, Effect effect, std::string message) {
  message = printable(std::move(message));
  if (set(part, effect, message)) log_warning(message);
}

void Health::clear(const std::string& part) {
  std::unique_lock lock(mutex_);
  if (problems_.erase(part) == 0) return;
  lock.unlock();
  log_info(part + ": in order again");
}

void Health::watch(std::string part, Effect effect, std::function<std::string()> ask) {
  watched_.push_back({std::move(part), effect, std::move(ask)});
}

void Health::watch_thread(std::string part, Effect effect, std::string message,
                          std::function<bool()> alive) {
  auto ask = [message = std::move(message), alive = std::move(alive)] {
    return alive() ? std::string() : message;
  };
  watched_.push_back({std::move(part), effect, std::move(ask), false});
}

bool Health::set(const std::string& part, Effect effect, const std::string& message) {
  const std::lock_guard lock(mutex_);
  const auto [place, added] = problems_.try_emplace(part, Problem{part, effect, "", now_ns()});
  place->second.message = message;
  return std::exchange(place->second.effect, effect) != effect || added;
}

std::vector<Problem> Health::problems() {
  for (const Watched& watched : watched_) {
    std::string message = watched.ask();
    if (!watched.logs_itself) {
      message.empty() ? clear(watched.part) : report(watched.part, watched.effect, message);
    } else if (!message.empty()) {
      set(watched.part, watched.effect, printable(std::move(message)));
    } else {
      const std::lock_guard lock(mutex_);
      problems_.erase(watched.part);
    }
  }
  std::vector<Problem> problems;
  const std::lock_guard lock(mutex_);
  problems.reserve(problems_.size());
  for (const auto& [part, problem] : problems_) problems.push_back(problem);
  std::ranges::sort(problems, [](const Problem& a, const Problem& b) {
    return a.effect != b.effect ? a.effect > b.effect : a.part < b.part;
  });
  return problems;
}

std::string in_one_line(const std::vector<Problem>& problems, Effect least) {
  std::string line;
  for (const Problem& problem : problems) {
    if (problem.effect >= least) line += (line.empty() ? "" : " | ") + problem.message;
  }
  return line;
}

bool alerts_are_raised(const std::vector<Problem>& problems) {
  return std::ranges::none_of(
      problems, [](const Problem& problem) { return problem.effect >= Effect::kNoAlerts; });
}

bool alerts_work(const std::vector<Problem>& problems) {
  return std::ranges::none_of(
      problems, [](const Problem& problem) { return problem.effect >= Effect::kNoDelivery; });
}

}  // namespace suavity::daemon
