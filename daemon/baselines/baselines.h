#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "daemon/context.h"
#include "suavity/baseline/baseline.h"
#include "suavity/v1/alert.pb.h"
#include "suavity/v1/baseline.pb.h"

namespace suavity::daemon {

/// A source's baseline as it is stored.
struct CurrentBaseline {
  std::optional<v1::Baseline> baseline;
  /// Names the last change that is still in effect; 0 if none is known.
  std::int64_t revision = 0;
};

CurrentBaseline current_baseline(Database& db, const std::string& source_id);
Error no_baseline(std::string_view source_id);

/// Throws Error for one that cannot be used, or shown as JSON.
Baseline checked(const v1::Baseline& baseline);

/// A change that can be undone. It is worked out on one daemon, and the log carries its result.
struct BaselineChange {
  /// The numbers are stored.
  enum class Cause {
    kLearning = 1,
    kSetting = 2,
    kDeletion = 3,
    kEditing = 4,
    kJudgement = 5,
    kSelfLearning = 6,
  };

  Cause cause = Cause::kLearning;
  std::string source_id;
  /// Absent for kDeletion.
  std::optional<v1::Baseline> baseline{};
  /// If it builds on what the source had: that one's revision.
  std::optional<std::int64_t> revision{};

  [[nodiscard]] std::string encode() const;
  static BaselineChange decode(std::string_view payload);
};

/// Throws the applier's Error.
void commit(Log& log, const BaselineChange& change);
/// Returns a serialised suavity.v1.UndoBaselineResponse.
std::string commit_undo(Log& log, const std::string& source_id);

/// A stored baseline, converted once for all who compare with it.
struct UsableBaseline {
  Baseline baseline;
  /// In the order of its modes.
  std::vector<std::string> mode_names;
};

/// Keeps each source's baseline and the ones before it, and gives new readings their duty and
/// drift.
class Baselines final : public Module {
 public:
  /// Called on the writer's thread when what is normal for a source has changed.
  using ChangeHandler = std::function<void(Transaction&, const std::string& source_id)>;

  Baselines(Context& context, ChangeHandler on_change);

  /// As of the last commit; null if the source has none. From any thread.
  [[nodiscard]] std::shared_ptr<const UsableBaseline> find(const std::string& source_id) const;

  // For appliers.

  /// Throws Error if the change cannot be made.
  void check(Database& db, const BaselineChange& change) const;
  /// Of a change that has been checked. `judged` is the alert that it is for, as it was before.
  void apply(Transaction& transaction, const BaselineChange& change,
             const v1::Alert* judged = nullptr);

  void load(Database& db) override;
  void on_reading(Transaction& transaction, v1::Reading& reading) override;
  void on_source_deleted(Transaction& transaction, const std::string& source_id) override;

 private:
  using BySource = std::unordered_map<std::string, std::shared_ptr<const UsableBaseline>>;

  std::string apply_undo(Transaction& transaction, const std::string& source_id);
  /// Returns whether the same sound may now have another drift.
  bool replace(Transaction& transaction, const std::string& source_id,
               const std::optional<v1::Baseline>& baseline);

  ChangeHandler on_change_;
  /// Only for the writer's thread.
  BySource baselines_;
  bool loaded_ = false;
  mutable std::mutex mutex_;
  /// Only the writer changes it.
  BySource committed_;
};

}  // namespace suavity::daemon
