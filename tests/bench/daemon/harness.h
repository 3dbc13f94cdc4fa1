#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/bench/daemon/load.h"
#include "tests/support/support.h"

// The processes that are measured, and the table of results.

namespace suavity::bench {

using Words = std::vector<std::string>;

/// A process that ends with this object, or with this program.
class Child {
 public:
  Child(Words command, const std::string& log);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() { stop(); }

  void stop();
  /// In all its life. Only after stop().
  [[nodiscard]] double written_bytes() const { return written_bytes_; }
  [[nodiscard]] double peak_memory_bytes() const;
  [[nodiscard]] double cpu_seconds() const;

 private:
  pid_t pid_;
  double written_bytes_ = 0;
};

int free_port();

struct Daemon {
  explicit Daemon(std::string path, const std::string& config = "");

  /// Stops it, runs `sql` on its database, and starts it again with `config`.
  void restart(const std::string& config, const std::string& sql = "");
  [[nodiscard]] double file_bytes() const;

  std::string program;
  test::TempDir folder;
  std::string address;
  std::optional<Child> process;
};

void report(std::string_view what, std::string_view figure, std::string_view target = "");
/// `delays` ascend.
void report_delays(std::string_view what, const std::vector<Seconds>& delays,
                   std::string_view target = "");
std::string ms(Seconds time);

Seconds timed(const std::function<void()>& work);
Seconds median_time(int rounds, const std::function<void()>& work);

}  // namespace suavity::bench
