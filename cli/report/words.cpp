#include "cli/report/words.h"

#include <fmt/core.h>
#include <glib.h>

#include <algorithm>
#include <cmath>
#include <memory>

#include "cli/print/output.h"

namespace suavity::cli {

std::string escaped(std::string_view text) {
  const std::unique_ptr<gchar, decltype(&g_free)> html(
      g_markup_escape_text(printable(text).c_str(), -1), g_free);
  return html.get();
}

std::string hertz(double hz) { return fmt::format("{:.{}f}&nbsp;Hz", hz, hz < 1000 ? 1 : 0); }

std::string length_text(double seconds) {
  if (seconds < 9.95) return fmt::format("{:.2g}&nbsp;s", seconds);
  if (seconds < 120) return fmt::format("{:.0f}&nbsp;s", seconds);
  if (seconds < 7200) return fmt::format("{:.0f}&nbsp;min", seconds / 60);
  return fmt::format("{:.1f}&nbsp;h", seconds / 3600);
}

// By way of a reading's four decimals, so that the page agrees with the table printed beside it.
std::string score_text(double score, double uncertainty) {
  const auto as_read = [](double value) { return std::round(value * 1e4) / 1e4; };
  return fmt::format("{:.{}f}", as_read(score), score_decimals(as_read(uncertainty)));
}

std::string with_uncertainty(double score, double uncertainty) {
  return fmt::format("{}&nbsp;<small>±&nbsp;{}</small>", score_text(score, uncertainty),
                     score_text(std::min(uncertainty, 1.0), uncertainty));
}

std::string speed_text(const Window& window) {
  if (window.rpm) return fmt::format("{:.1f}&nbsp;rpm", *window.rpm);
  if (window.basis == Basis::kMainsHum) return "mains hum";
  return window.fundamental_hz ? hertz(*window.fundamental_hz) : "";
}

}  // namespace suavity::cli
