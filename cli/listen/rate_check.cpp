#include "cli/listen/rate_check.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace suavity::cli {
namespace {

/// Well short of the 8 % between 44.1 and 48 kHz, and wide enough for one span on a busy network.
constexpr double kTolerance = 0.03;
constexpr double kAgreement = 0.02;
constexpr int kUsualRatesHz[] = {8000,  11025, 12000, 16000, 22050, 24000,  32000,
                                 44100, 48000, 64000, 88200, 96000, 176400, 192000};
constexpr double kCommonRateTolerance = 0.012;
/// A clock that is fast by this much for this many spans gets a warning. A slow one shows as loss.
constexpr double kFastClock = 1.01;
constexpr int kSpansOfFastClock = 6;
/// Beyond 192 kHz sent as 8 kHz: a file is being served.
constexpr double kFasterThanAnyMicrophone = 25;
/// A span with such a pause may show any rate.
constexpr std::chrono::milliseconds kHoldUp{250};

bool is_near(double value, double target, double tolerance) {
  return std::abs(value / target - 1) <= tolerance;
}

/// A usual rate, or what the stated one becomes with another width or number of channels. 0 for any
/// other.
int likely_rate_near(double measured_hz, int stated_hz) {
  for (const int rate_hz : kUsualRatesHz) {
    if (is_near(measured_hz, rate_hz, kCommonRateTolerance)) return rate_hz;
  }
  for (const int twelfths : {3, 4, 6, 8, 18, 24, 36, 48}) {
    const int rate_hz = stated_hz * twelfths / 12;
    if (is_near(measured_hz, rate_hz, kCommonRateTolerance)) return rate_hz;
  }
  return 0;
}

}  // namespace

void RateCheck::settle(Verdict verdict, std::string remark) {
  verdict_ = verdict;
  remark_ = std::move(remark);
}

void RateCheck::doubt() {
  if (verdict_ == Verdict::kRight) settle(Verdict::kUnsure);
  spans_left_ = kMostSpansUnsure;
  was_right_ = false;
}

void RateCheck::judge(const PaceMeter::Pace& pace) {
  const double ratio = pace.rate_hz / stated_hz_;
  const bool agrees = is_near(std::exchange(last_hz_, pace.rate_hz), pace.rate_hz, kAgreement);
  agreeing_ = agrees ? std::min(agreeing_ + 1, kMostSpansUnsure) : 1;
  fast_ = ratio > kFastClock ? std::min(fast_ + 1, kSpansOfFastClock) : 0;

  if (is_near(ratio, 1, kTolerance)) {
    return settle(Verdict::kRight,
                  fast_ < kSpansOfFastClock
                      ? ""
                      : "its clock is over 1 % fast, so speeds read that much too low");
  }
  if (ratio > kFasterThanAnyMicrophone) {
    return settle(Verdict::kRight,
                  "it sends far faster than a microphone would, so the readings' times mean "
                  "nothing; for a recording, use \"suavity analyze\"");
  }
  const int likely_hz = likely_rate_near(pace.rate_hz, stated_hz_);
  if (likely_hz != 0 ? agreeing_ >= 2 : ratio > 1 && agreeing_ >= kMostSpansUnsure) {
    if (verdict_ == Verdict::kWrong && agreeing_ > 2) return;
    return settle(
        Verdict::kWrong,
        fmt::format("it sends at {}{:.0f} Hz, and the format says {} Hz; correct the format's "
                    "rate, or its width or channels, at the sender or with --format",
                    likely_hz != 0 ? "" : "about ",
                    likely_hz != 0 ? likely_hz : 10 * std::round(pace.rate_hz / 10), stated_hz_));
  }
  // Steadily too little, at no likely rate, is loss.
  if (ratio < 1 && agreeing_ >= 2) return settle(Verdict::kRight);
  if (verdict_ == Verdict::kUnsure) {
    if (--spans_left_ <= 0 || (was_right_ && likely_hz == 0)) settle(Verdict::kRight);
  } else if (verdict_ == Verdict::kRight && likely_hz != 0 && pace.longest_pause < kHoldUp) {
    // The span in which a rate changes shows neither. Any longer would read as an outage.
    settle(Verdict::kUnsure);
    spans_left_ = 2;
    was_right_ = true;
  }
}

}  // namespace suavity::cli
