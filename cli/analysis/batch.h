#pragma once

#include <cstddef>
#include <functional>

namespace suavity::cli {

/// One of several jobs that run at once, yet seem from outside to run one after another.
class Job {
 public:
  class Batch;

  Job(Batch& batch, std::size_t index) : batch_(batch), index_(index) {}

  std::size_t index() const { return index_; }

  /// Runs `output` after all the output of the jobs before this one, and never two at once.
  /// It may print, and touch what the jobs share. A job that is far ahead waits here.
  void in_order(std::function<void()> output);

  /// Says how much of the job is done, from 0 to 1, for the progress bar.
  void set_progress(double share);

 private:
  Batch& batch_;
  std::size_t index_;
};

/// The cores that this process may use.
int available_cores();

/// Calls `work` for `count` jobs on up to `threads` threads, with a progress bar if stderr is a
/// terminal. If `work` or an output throws, no more jobs start and the exception comes out here.
void run_batch(std::size_t count, int threads, const std::function<void(Job&)>& work);

}  // namespace suavity::cli
