#pragma once

#include <string>

// The parts that set a large store against a small one. Each takes the path of suavityd.

namespace suavity::bench {

/// Catch-up, trends and history, with one and ten million readings.
void size(const std::string& program);
/// Learning, hours, trends and clips, at a usual size and at ten times that.
void tenfold(const std::string& program);

}  // namespace suavity::bench
