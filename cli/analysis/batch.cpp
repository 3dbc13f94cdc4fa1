#include "cli/analysis/batch.h"

#include <fmt/core.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace suavity::cli {
namespace {

/// Outputs that may wait for an earlier job, which bounds the memory that they hold.
constexpr std::size_t kMaxWaitingOutputs = 20'000;

/// One line on stderr, if that is a terminal.
class ProgressBar {
 public:
  ProgressBar() {
    const char* terminal = std::getenv("TERM");
    enabled_ = isatty(STDERR_FILENO) && (terminal == nullptr || std::string(terminal) != "dumb");
  }
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() { erase(); }

  void draw(double share, std::size_t done, std::size_t count) {
    if (!enabled_) return;
    std::string label = fmt::format(" {:3.0f} %", 100 * share);
    if (count > 1) label += fmt::format("  {}/{} files", done, count);
    winsize size{};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    const int room = (size.ws_col > 0 ? size.ws_col : 80) - static_cast<int>(label.size()) - 3;
    const int width = std::clamp(room, 0, 40);
    std::string bar(static_cast<std::size_t>(share * width), '#');
    bar.resize(width, '.');
    std::string line = fmt::format("\r[{}]{}", bar, label);
    if (line == shown_) return;
    std::fputs(line.c_str(), stderr);
    shown_ = std::move(line);
  }

  void erase() {
    if (!shown_.empty()) std::fputs("\r\033[K", stderr);
    shown_.clear();
  }

 private:
  bool enabled_;
  std::string shown_;
};

}  // namespace

class Job::Batch {
 public:
  explicit Batch(std::size_t count) : slots_(count) {}

  /// Runs jobs until none is left.
  void serve(const std::function<void(Job&)>& work) {
    std::unique_lock lock(mutex_);
    while (next_ < slots_.size() && !failure_) {
      Job job(*this, next_++);
      try {
        lock.unlock();
        work(job);
        lock.lock();
        finish(job.index());
      } catch (...) {
        if (!lock) lock.lock();
        fail();
      }
    }
  }

  void in_order(std::size_t index, std::function<void()> output) {
    std::unique_lock lock(mutex_);
    moved_on_.wait(lock,
                   [&] { return failure_ || index == head_ || waiting_ < kMaxWaitingOutputs; });
    if (failure_) std::rethrow_exception(failure_);
    slots_[index].outputs.push_back(std::move(output));
    ++waiting_;
    if (index == head_) flush_head();
  }

  void set_progress(std::size_t index, double share) {
    const std::lock_guard lock(mutex_);
    advance(index, share);
  }

  void rethrow_failure() const {
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  struct Slot {
    std::vector<std::function<void()>> outputs;
    double progress = 0;
    bool finished = false;
  };

  void fail() {
    if (!failure_) failure_ = std::current_exception();
    moved_on_.notify_all();
  }

  void flush_head() {
    for (const auto& output : std::exchange(slots_[head_].outputs, {})) {
      --waiting_;
      bar_.erase();
      try {
        output();
      } catch (...) {
        fail();
        throw;
      }
    }
  }

  void finish(std::size_t index) {
    if (failure_) return;
    slots_[index].finished = true;
    ++finished_;
    while (head_ < slots_.size() && slots_[head_].finished) {
      if (++head_ < slots_.size()) flush_head();
    }
    advance(index, 1);
    moved_on_.notify_all();
  }

  void advance(std::size_t index, double share) {
    progress_ += share - std::exchange(slots_[index].progress, share);
    const double total = std::clamp(progress_ / static_cast<double>(slots_.size()), 0.0, 1.0);
    bar_.draw(total, finished_, slots_.size());
  }

  std::mutex mutex_;
  std::condition_variable moved_on_;
  std::vector<Slot> slots_;
  /// The first job that has not finished: the only one whose output runs at once.
  std::size_t head_ = 0;
  std::size_t next_ = 0;
  std::size_t finished_ = 0;
  std::size_t waiting_ = 0;
  double progress_ = 0;
  ProgressBar bar_;
  std::exception_ptr failure_;
};

void Job::in_order(std::function<void()> output) { batch_.in_order(index_, std::move(output)); }
void Job::set_progress(double share) { batch_.set_progress(index_, share); }

int available_cores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores);
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

void run_batch(std::size_t count, int threads, const std::function<void(Job&)>& work) {
  Job::Batch batch(count);
  {
    std::vector<std::jthread> helpers;
    for (std::size_t i = 1; i < std::min<std::size_t>(count, threads); ++i) {
      helpers.emplace_back([&] { batch.serve(work); });
    }
    batch.serve(work);
  }
  batch.rethrow_failure();
}

}  // namespace suavity::cli
