#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace suavity::daemon {

/// Threads that run tasks in the order of their posting. Tasks must not throw.
class Workers {
 public:
  Workers(const char* name, int threads);
  ~Workers() { stop(); }

  void post(std::function<void()> task);
  /// Runs what has been posted, and ends the threads. Later tasks are dropped.
  void stop();

 private:
  void run();

  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::function<void()>> tasks_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace suavity::daemon
