#pragma once

#include <functional>
#include <mutex>
#include <utility>
#include <vector>

#include "daemon/support/glib.h"

namespace suavity::daemon {

/// The GLib main context of the HTTP thread, and the way to hand that thread a task.
class Loop {
 public:
  /// From any thread. Tasks run in order, must not throw, and are dropped after quit().
  void post(std::function<void()> task) {
    const std::lock_guard lock(mutex_);
    if (quitting_) return;
    tasks_.push_back(std::move(task));
    g_main_context_wakeup(context());
  }

  /// From any thread.
  void quit() {
    const std::lock_guard lock(mutex_);
    quitting_ = true;
    g_main_context_wakeup(context());
  }

  /// Returns after quit(), once the tasks posted before it have run.
  void run() {
    for (bool last = false; !last;) {
      g_main_context_iteration(context(), TRUE);
      std::unique_lock lock(mutex_);
      const auto tasks = std::exchange(tasks_, {});
      last = quitting_;
      lock.unlock();
      for (const auto& task : tasks) task();
    }
  }

  [[nodiscard]] GMainContext* context() const { return context_.get(); }

 private:
  Owned<GMainContext> context_{g_main_context_new()};
  std::mutex mutex_;
  std::vector<std::function<void()>> tasks_;
  bool quitting_ = false;
};

}  // namespace suavity::daemon
