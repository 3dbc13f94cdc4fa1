#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "daemon/support/clock.h"

namespace suavity::daemon {

/// The worst that a problem does, from least to most. As suavity.v1.Problem.Effect.
enum class Effect {
  /// Everything works, but will not for ever, as with a certificate that is soon to expire.
  kWarning = 1,
  /// Something other than alerts has stopped, such as roll-ups or expiry.
  kDegraded,
  /// Alerts are raised, but do not get to where they are sent.
  kNoDelivery,
  kNoAlerts,
  /// Nothing is stored, so no alert is raised either.
  kNoStoring,
};

struct Problem {
  std::string part;
  Effect effect = Effect::kWarning;
  std::string message;
  std::int64_t start_ns = 0;
};

/// What is wrong with the daemon at present. Any part says so here, and it is shown in the log, the
/// status, the metrics, systemd and the dashboard. For any thread; its mutex is the innermost.
///
/// A `part` has one problem at a time. It is a label of the metrics, so it is a fixed name such as
/// "expiry" or "webhook pager". A `message` is read on its own: it names the thing, the cause and,
/// if there is one, the way out. Whoever may read the status sees it, so it holds no secret.
class Health {
 public:
  /// A thread that has not been round its loop for this long hangs.
  static constexpr std::chrono::seconds kHangsAfter{20};

  Health();

  /// The problem stands until clear(). It may be repeated at any rate: it is logged when it begins,
  /// and when its effect changes.
  void report(const std::string& part, Effect effect, std::string message);
  /// Logs the end of the part's problem, if it has one.
  void clear(const std::string& part);

  /// For a part that keeps and logs its own problem: `ask` gives the message, or none when all is
  /// well. It must not block. Call this before any other thread runs.
  void watch(std::string part, Effect effect, std::function<std::string()> ask);

  /// For a thread that could not say that it hangs: the problem stands, and is logged, while
  /// `alive` is false. As for watch(), it must not block, and is given before other threads run.
  void watch_thread(std::string part, Effect effect, std::string message,
                    std::function<bool()> alive);

  /// From the main thread, each time that it has judged the rules. It is watched from the first.
  void note_round() { last_round_ = SteadyClock::now(); }

  /// The worst first.
  std::vector<Problem> problems();

 private:
  struct Watched {
    std::string part;
    Effect effect;
    std::function<std::string()> ask;
    bool logs_itself = true;
  };

  /// Whether that is news.
  bool set(const std::string& part, Effect effect, const std::string& message);

  std::vector<Watched> watched_;
  std::atomic<SteadyClock::time_point> last_round_ = SteadyClock::time_point::max();
  std::mutex mutex_;
  std::map<std::string, Problem> problems_;
};

/// The messages of those that are at least as bad as `least`, in one line. Empty if there are none.
std::string in_one_line(const std::vector<Problem>& problems, Effect least);

/// Whether alerts are raised, though they may not be delivered.
bool alerts_are_raised(const std::vector<Problem>& problems);

/// Whether alerts are raised and delivered.
bool alerts_work(const std::vector<Problem>& problems);

}  // namespace suavity::daemon
