#pragma once

#include "daemon/log/log.h"
#include "daemon/log/writer.h"

namespace suavity::daemon {

/// The log of a daemon that is alone: the order is that of the writer's own transactions.
class LocalLog final : public Log {
 public:
  /// Throws StoreError if the store belongs to a cluster.
  explicit LocalLog(Writer& writer);

  [[nodiscard]] bool ready() const override { return true; }
  [[nodiscard]] std::string problem() const override { return writer_.problem(); }
  [[nodiscard]] bool clustered() const override { return false; }
  [[nodiscard]] bool leader() const override { return true; }
  [[nodiscard]] std::size_t waiting_bytes() const override { return writer_.waiting_bytes(); }

 private:
  void enqueue(Entry entry) override;

  Writer& writer_;
};

}  // namespace suavity::daemon
