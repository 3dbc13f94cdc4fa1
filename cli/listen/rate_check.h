#pragma once

#include <string>

#include "cli/listen/pace_meter.h"

namespace suavity::cli {

/// Holds the pace at which sound comes against the rate that it states. With the wrong rate, width
/// or number of channels, sound still decodes: to a wrong period.
class RateCheck {
 public:
  enum class Verdict { kUnsure, kRight, kWrong };

  explicit RateCheck(int stated_hz) : stated_hz_(stated_hz) {}

  void judge(const PaceMeter::Pace& pace);
  /// Asks for proof again, as after an outage.
  void doubt();

  Verdict verdict() const { return verdict_; }
  /// For kWrong, the reason. For kRight, a warning or nothing.
  const std::string& remark() const { return remark_; }

 private:
  /// Sound whose pace is too uneven to judge is let through after so many spans.
  static constexpr int kMostSpansUnsure = 4;

  void settle(Verdict verdict, std::string remark = {});

  int stated_hz_;
  Verdict verdict_ = Verdict::kUnsure;
  std::string remark_;
  int spans_left_ = kMostSpansUnsure;
  /// The doubt arose in mid-stream.
  bool was_right_ = false;
  double last_hz_ = 0;
  /// The latest spans that agree with each other, and those that were a little fast.
  int agreeing_ = 0;
  int fast_ = 0;
};

}  // namespace suavity::cli
