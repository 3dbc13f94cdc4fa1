#include "daemon/alerts/explanation.h"

#include <gtest/gtest.h>

#include <string>

namespace suavity::daemon {
namespace {

std::string advice_on(v1::DriftChange::Kind kind, float change_db) {
  v1::Alert alert;
  alert.mutable_rule()->mutable_threshold()->set_quantity(v1::AlertRule::DRIFT);
  v1::DriftChange& change = *alert.add_drift_changes();
  change.set_kind(kind);
  change.set_band_hz(4000);
  change.set_change_db(change_db);
  explain(alert);
  return alert.advice();
}

TEST(Explanation, ASteadierSoundIsNotBlamedOnSomethingUnsteady) {
  for (const auto kind :
       {v1::DriftChange::SWAY, v1::DriftChange::FLUTTER, v1::DriftChange::CREST}) {
    EXPECT_NE(advice_on(kind, -3).find("a steady noise"), std::string::npos);
    EXPECT_EQ(advice_on(kind, 3).find("a steady noise"), std::string::npos);
  }
}

}  // namespace
}  // namespace suavity::daemon
