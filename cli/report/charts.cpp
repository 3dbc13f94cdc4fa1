#include "cli/report/charts.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <string_view>
#include <vector>

#include "suavity/quality/long_term_spectrum.h"

namespace suavity::cli {
namespace {

struct Point {
  double x = 0;
  double y = 0;
};

/// `turns` go clockwise from the top.
Point around(Point centre, double radius, double turns) {
  const double angle = 2 * std::numbers::pi * turns;
  return {centre.x + radius * std::sin(angle), centre.y - radius * std::cos(angle)};
}

/// Builds an image. `style` is a class of the style sheet. No text here comes from a user.
class Svg {
 public:
  Svg(std::string_view style, int width, int height, std::string_view label)
      : text_(fmt::format(R"(<svg class="{}" viewBox="0 0 {} {}" role="img" aria-label="{}">)",
                          style, width, height, label)) {}

  void line(std::string_view style, Point from, Point to) {
    shape("polyline", style, std::array{from, to});
  }
  void shape(std::string_view element, std::string_view style, std::span<const Point> points) {
    text_ += fmt::format(R"(<{} class="{}" points=")", element, style);
    for (const Point& point : points) text_ += fmt::format("{:.1f},{:.1f} ", point.x, point.y);
    text_ += "\"/>";
  }
  /// A curve, and the area between it and `floor_y`.
  void area(std::vector<Point> points, double floor_y) {
    if (points.empty()) return;
    shape("polyline", "curve", points);
    points.insert(points.end(), {{points.back().x, floor_y}, {points.front().x, floor_y}});
    shape("polygon", "area", points);
  }
  void dot(std::string_view style, Point at, double radius) {
    text_ += fmt::format(R"(<circle class="{}" cx="{:.1f}" cy="{:.1f}" r="{}"/>)", style, at.x,
                         at.y, radius);
  }
  void text(std::string_view style, Point at, std::string_view words) {
    text_ += fmt::format(R"(<text class="{}" x="{:.1f}" y="{:.1f}">{}</text>)", style, at.x, at.y,
                         words);
  }
  std::string finish() const { return text_ + "</svg>"; }

 private:
  std::string text_;
};

/// 1, 2 or 5 times a power of ten that cuts `span` into at most six parts.
double tick_step(double span) {
  const double power = std::pow(10.0, std::floor(std::log10(span / 6)));
  for (const double factor : {1.0, 2.0, 5.0}) {
    if (span / (factor * power) <= 6) return factor * power;
  }
  return 10 * power;
}

std::string hertz_tick(int hz) {
  return hz < 1000 ? std::to_string(hz) : fmt::format("{}k", hz / 1000);
}

/// The scale's N-gon, on which chords are drawn.
class Wheel {
 public:
  Wheel(int steps, std::string_view label) : steps_(steps), svg_("wheel", 132, 132, label) {
    svg_.shape("polygon", "grid", corners(~StepSet()));
    const int labelled = (steps + 11) / 12;
    for (int step = 0; step <= steps - labelled; step += labelled) {
      svg_.text("tick", corner(step, kRadius + 12), std::to_string(step));
    }
  }

  void polygon(std::string_view style, const StepSet& set) {
    svg_.shape("polygon", style, corners(set));
  }
  void dots(std::string_view style, const StepSet& set, double radius) {
    for (const Point& point : corners(set)) svg_.dot(style, point, radius);
  }
  std::string finish() const { return svg_.finish(); }

 private:
  static constexpr double kRadius = 46;

  Point corner(int step, double radius) const {
    return around({66, 66}, radius, static_cast<double>(step) / steps_);
  }
  std::vector<Point> corners(const StepSet& set) const {
    std::vector<Point> points;
    for (int step = 0; step < steps_; ++step) {
      if (set[step]) points.push_back(corner(step, kRadius));
    }
    return points;
  }

  int steps_;
  Svg svg_;
};

/// Logarithmic frequency across, decibels down.
struct SpectrumAxes {
  static constexpr double kLeft = 26, kRight = 352, kTop = 14, kBottom = 114;
  static constexpr double kFloorDb = -60, kHighestHz = 8000;

  double lowest_hz;

  double x(double hz) const {
    const double share = std::log(hz / lowest_hz) / std::log(kHighestHz / lowest_hz);
    return std::lerp(kLeft, kRight, std::clamp(share, 0.0, 1.0));
  }
  static double y(double db) { return std::lerp(kTop, kBottom, std::clamp(db / kFloorDb, 0., 1.)); }
};

/// The highest bin in each unit of width, so that no peak is lost and the page stays small.
std::vector<Point> spectrum_points(const Spectrum& spectrum, const SpectrumAxes& axes) {
  std::vector<Point> points;
  for (std::size_t bin = 1; bin < spectrum.power_db.size(); ++bin) {
    const double hz = static_cast<double>(bin) * spectrum.bin_hz;
    if (hz < axes.lowest_hz || hz > SpectrumAxes::kHighestHz) continue;
    const Point point{axes.x(hz), SpectrumAxes::y(spectrum.power_db[bin])};
    if (points.empty() || std::floor(points.back().x) != std::floor(point.x)) {
      points.push_back(point);
    } else if (point.y < points.back().y) {
      points.back() = point;
    }
  }
  return points;
}

double power_db_at(const Spectrum& spectrum, double hz) {
  const auto bin = static_cast<std::size_t>(std::lround(hz / spectrum.bin_hz));
  return bin < spectrum.power_db.size() ? spectrum.power_db[bin] : SpectrumAxes::kFloorDb;
}

}  // namespace

bool drops_note(const std::optional<TriedAdvice>& advice, double note_hz) {
  return advice && advice->change == Advice::Change::kDropNote && advice->cut.low_hz < note_hz &&
         note_hz < advice->cut.high_hz;
}

std::string radar_chart(std::span<const RadarSeries> series) {
  constexpr Point kCentre{130, 134};
  constexpr double kRadius = 108;
  const auto triangle = [&](double rhythmic, double tonal, double harmonic) {
    return std::array{around(kCentre, kRadius * rhythmic, 0),
                      around(kCentre, kRadius * tonal, 1.0 / 3),
                      around(kCentre, kRadius * harmonic, 2.0 / 3)};
  };

  Svg svg("radar", 260, 214, "Radar of the rhythmic, tonal and harmonic scores");
  for (const double ring : {0.25, 0.5, 0.75, 1.0}) {
    svg.shape("polygon", "grid", triangle(ring, ring, ring));
  }
  const auto corners = triangle(1, 1, 1);
  for (const Point& corner : corners) svg.line("grid", kCentre, corner);
  svg.text("label", {corners[0].x, corners[0].y - 12}, "Rhythmic");
  svg.text("label", {corners[1].x, corners[1].y + 14}, "Tonal");
  svg.text("label", {corners[2].x, corners[2].y + 14}, "Harmonic");
  for (const auto& [scores, colour] : series) {
    const auto points = triangle(scores.rhythmic, scores.tonal, scores.harmonic);
    svg.shape("polygon", fmt::format("figure series-{}", colour), points);
    for (const Point& point : points) svg.dot(fmt::format("mark series-{}", colour), point, 3);
  }
  return svg.finish();
}

std::string cycle_chart(const CycleDetail& detail, const std::optional<TriedAdvice>& advice) {
  constexpr double kLeft = 12, kRight = 476, kTop = 28, kBottom = 134;
  const auto x = [&](double share) { return std::lerp(kLeft, kRight, share); };
  Svg svg("cycle", 490, 156, "Amplitude through one cycle, with its pulses");

  std::vector<Point> points;
  const std::size_t size = detail.envelope.size();
  for (std::size_t i = 0; size > 0 && i <= size; ++i) {
    points.push_back({x(static_cast<double>(i) / static_cast<double>(size)),
                      std::lerp(kBottom, kTop, double{detail.envelope[i % size]})});
  }
  svg.area(points, kBottom);

  for (int beat = 0; beat < detail.score.beats; ++beat) {
    const double share =
        std::fmod(detail.cycle.chords.front().pulse + 1.0 * beat / detail.score.beats, 1.0);
    svg.line("beat", {x(share), kTop - 6}, {x(share), kBottom});
  }
  svg.line("axis", {kLeft, kBottom}, {kRight, kBottom});
  const double period_ms = detail.period_seconds * 1000;
  const double step_ms = tick_step(period_ms);
  for (int tick = 0; tick * step_ms < 0.93 * period_ms; ++tick) {
    const double at = x(tick * step_ms / period_ms);
    svg.line("axis", {at, kBottom}, {at, kBottom + 4});
    svg.text("tick", {at, kBottom + 13}, fmt::format("{:g}", tick * step_ms));
  }
  svg.text("tick", {kRight, kBottom + 13}, "ms");

  const auto flag = [&](std::string_view style, double share, std::string_view words) {
    svg.line(fmt::format("stem {}", style), {x(share), 12}, {x(share), kBottom});
    svg.dot(fmt::format("mark {}", style), {x(share), 11}, 9);
    svg.text("inverse", {x(share), 11}, words);
  };
  for (std::size_t i = 0; i < detail.cycle.chords.size(); ++i) {
    flag("pulse", detail.cycle.chords[i].pulse, std::to_string(i + 1));
  }
  if (advice && advice->change == Advice::Change::kAddEvent) flag("advised", advice->to, "+");
  if (advice && advice->change == Advice::Change::kMoveEvent) {
    flag("advised", advice->to, std::to_string(advice->chord + 1));
  }
  return svg.finish();
}

std::string spectrum_chart(const CycleDetail& detail, std::size_t chord,
                           const std::optional<TriedAdvice>& advice) {
  using Axes = SpectrumAxes;
  Axes axes{40};
  for (const Chord& each : detail.cycle.chords) {
    axes.lowest_hz = std::min(axes.lowest_hz, 0.8 * std::ranges::min(each.notes_hz));
  }
  Svg svg("spectrum", 360, 134, fmt::format("Spectrum and notes of chord {}", chord + 1));
  for (const double db : {0.0, -20.0, -40.0, -60.0}) {
    svg.line("grid", {Axes::kLeft, Axes::y(db)}, {Axes::kRight, Axes::y(db)});
    svg.text("tick", {12, Axes::y(db)}, db == 0 ? "0 dB" : fmt::format("−{}", -db));
  }
  for (const int hz : {10, 20, 50, 100, 200, 500, 1000, 2000, 5000}) {
    if (hz < axes.lowest_hz) continue;
    svg.line("axis", {axes.x(hz), Axes::kBottom}, {axes.x(hz), Axes::kBottom + 4});
    svg.text("tick", {axes.x(hz), Axes::kBottom + 12}, hertz_tick(hz));
  }
  svg.text("tick", {Axes::kRight - 2, Axes::kBottom + 12}, "Hz");

  const Spectrum& spectrum = detail.spectra.at(chord);
  svg.area(spectrum_points(spectrum, axes), Axes::kBottom);
  for (const double hz : detail.cycle.chords[chord].notes_hz) {
    const bool advised = drops_note(advice, hz);
    const Point peak{axes.x(hz), Axes::y(power_db_at(spectrum, hz))};
    svg.line("stem pulse", peak, {peak.x, Axes::kBottom});
    svg.dot(advised ? "mark note advised" : "mark note", peak, advised ? 4.5 : 3);
  }
  return svg.finish();
}

std::string overlay_chart(std::span<const SpectrumSeries> series, Screen screen) {
  constexpr int kHeight = 220;
  constexpr double kLeft = 34, kTop = 8, kBottom = kHeight - 22, kGridDb = 10, kRangeDb = 70;
  const int width = screen == Screen::kWide ? 900 : 330;
  const double right = width - 4;

  // The top is the highest peak, and the range is counted from the lowest series' peak.
  double top_db = -1e9;
  double bottom_db = 1e9;
  std::size_t bands = 2;
  for (const SpectrumSeries& each : series) {
    const auto [lowest, highest] = std::ranges::minmax(each.levels_db);
    top_db = std::max(top_db, kGridDb * std::floor(highest / kGridDb + 1));
    bottom_db =
        std::min(bottom_db, kGridDb * std::floor(std::max(lowest, highest - kRangeDb) / kGridDb));
    bands = std::max(bands, each.levels_db.size());
  }
  const double lowest_hz = long_term_band_hz(0);
  const double highest_hz = long_term_band_hz(static_cast<double>(bands - 1));
  const auto x = [&](double hz) {
    return std::lerp(kLeft, right, std::log(hz / lowest_hz) / std::log(highest_hz / lowest_hz));
  };
  const auto y = [&](double db) {
    return std::lerp(kTop, kBottom, std::min((top_db - db) / (top_db - bottom_db), 1.0));
  };

  Svg svg(screen == Screen::kWide ? "overlay wide" : "overlay narrow", width, kHeight,
          "Long-term spectra, one over the other");
  const double step_db = kGridDb * std::ceil((top_db - bottom_db) / (9 * kGridDb));
  for (int line = 0; top_db - line * step_db >= bottom_db; ++line) {
    const double db = top_db - line * step_db;
    svg.line("grid", {kLeft, y(db)}, {right, y(db)});
    svg.text("tick", {16, y(db)}, fmt::format("{}{:.0f}", db < 0 ? "−" : "", std::abs(db)));
  }
  for (const int hz : {50, 100, 200, 500, 1000, 2000, 5000, 10000}) {
    if (hz > highest_hz) break;
    svg.line("grid", {x(hz), kTop}, {x(hz), kBottom});
    svg.text("tick", {x(hz), kBottom + 12}, hertz_tick(hz));
  }
  svg.text("tick", {kLeft + 6, kBottom + 12}, "Hz");
  for (const auto& [levels_db, colour] : series) {
    std::vector<Point> points;
    points.reserve(levels_db.size());
    for (std::size_t band = 0; band < levels_db.size(); ++band) {
      points.push_back({x(long_term_band_hz(static_cast<double>(band))), y(levels_db[band])});
    }
    svg.shape("polyline", fmt::format("curve series-{}", colour), points);
  }
  return svg.finish();
}

std::string chord_polygon(const StepSet& chord, int steps) {
  Wheel wheel(steps, "The chord's steps above its bass");
  wheel.polygon("figure", chord);
  wheel.dots("mark", chord, 3);
  return wheel.finish();
}

std::string transition_polygon(const StepSet& from, const StepSet& to, const Decomposition& parts,
                               int steps) {
  Wheel wheel(steps, "One chord laid over the next");
  wheel.polygon("figure", to);
  wheel.polygon("image", parts.transformation ? apply(*parts.transformation, from, steps) : from);
  wheel.dots("mark", to & ~parts.added, 3);
  wheel.dots("mark pulse", parts.added, 4);
  wheel.dots("hollow pulse", parts.removed, 3.5);
  return wheel.finish();
}

}  // namespace suavity::cli
