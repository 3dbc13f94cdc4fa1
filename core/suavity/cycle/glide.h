#pragma once

#include <cmath>

namespace suavity {

/// A Kalman filter for a frequency that glides. Its state is the frequency and its change from one
/// frame to the next, in any unit.
class Glide {
 public:
  explicit Glide(double frequency)
      : frequency_(frequency),
        variance_(square(kFirstError * frequency)),
        trend_variance_(variance_) {}

  double frequency() const { return frequency_; }
  /// The standard deviation of its error.
  double error() const { return std::sqrt(variance_); }

  /// Moves on by a frame.
  void predict() {
    frequency_ += trend_;
    variance_ += 2 * covariance_ + trend_variance_ + square(kJitter * frequency_);
    covariance_ += trend_variance_;
    trend_variance_ += square(kAcceleration * frequency_);
  }

  /// Takes a measurement whose error has this standard deviation.
  void correct(double measured, double error) {
    const double gain = variance_ / (variance_ + square(error));
    const double trend_gain = covariance_ / (variance_ + square(error));
    trend_ += trend_gain * (measured - frequency_);
    frequency_ += gain * (measured - frequency_);
    trend_variance_ -= trend_gain * covariance_;
    covariance_ *= 1 - gain;
    variance_ *= 1 - gain;
  }

 private:
  /// Standard deviations, as shares of the frequency: of the first frequency and trend, and of
  /// what a frame adds to each.
  static constexpr double kFirstError = 0.01;
  static constexpr double kJitter = 0.003;
  static constexpr double kAcceleration = 0.001;

  static double square(double value) { return value * value; }

  double frequency_;
  double trend_ = 0;
  double variance_;
  double trend_variance_;
  double covariance_ = 0;
};

}  // namespace suavity
