#pragma once

#include <string>

#include "daemon/log/entry.h"

namespace suavity::daemon {

/// The one ordered log, from which all tables follow. It gives entries their order and hands them
/// to the Writer, here and on every other daemon of a cluster. For any thread.
class Log {
 public:
  virtual ~Log() = default;

  /// Does not block. Entries are applied in the order of these calls; while that is impossible they
  /// wait. Throws Error if too many are waiting.
  void append(Entry entry);

  /// Appends, waits until the entry is applied here, and returns the applier's result. Throws the
  /// applier's Error, or one of its own within 10 s; after that the entry may still take effect.
  /// Never call it on the writer's thread.
  std::string commit(std::string kind, std::string payload);

  /// False while the tables are too far behind the log to be served.
  [[nodiscard]] virtual bool ready() const = 0;
  /// Why nothing can be stored at present. Empty when all is well.
  [[nodiscard]] virtual std::string problem() const = 0;
  [[nodiscard]] virtual bool clustered() const = 0;
  /// Whether this is the daemon to do what only one of a cluster should, such as notifying. When it
  /// dies, another takes over within seconds.
  [[nodiscard]] virtual bool leader() const = 0;
  /// Of the entries appended here that are not yet applied.
  [[nodiscard]] virtual std::size_t waiting_bytes() const = 0;

  virtual void start() {}
  virtual void stop() {}
  /// Why the daemon cannot go on at all. Empty if it can.
  [[nodiscard]] virtual std::string fatal_problem() const { return {}; }

 private:
  virtual void enqueue(Entry entry) = 0;
};

}  // namespace suavity::daemon
