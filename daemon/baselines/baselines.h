#pragma once

#include <functional>
#include <string>
#include <unordered_map>

#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "suavity/baseline/baseline.h"

namespace suavity::v1 {
class Baseline;
}

namespace suavity::daemon {

/// Keeps each source's baseline, serves BaselineService, and gives new readings their duty and
/// drift.
class Baselines final : public Module {
 public:
  /// Called on the writer's thread when a source's baseline is set or deleted.
  using ChangeHandler = std::function<void(Transaction&, const std::string& source_id)>;

  Baselines(Context& context, const Feed& feed, ChangeHandler on_change);

  void load(Database& db) override;
  void on_reading(Transaction& transaction, v1::Reading& reading) override;
  void on_source_deleted(Transaction& transaction, const std::string& source_id) override;

 private:
  void add_methods();
  void apply_set(Transaction& transaction, const std::string& payload);
  void apply_delete(Transaction& transaction, const std::string& source_id);
  [[nodiscard]] v1::Baseline stored(const std::string& source_id) const;

  Context& context_;
  const Feed& feed_;
  ChangeHandler on_change_;
  /// Only for the writer's thread.
  std::unordered_map<std::string, Baseline> baselines_;
};

}  // namespace suavity::daemon
