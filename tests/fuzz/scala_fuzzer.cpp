#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string_view>

#include "suavity/scale/scala.h"
#include "suavity/score/suavity.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace suavity;
  try {
    const Scale scale = parse_scala({reinterpret_cast<const char*>(data), size});
    const Cycle cycle{100, {{0, {100, 137, 911}}, {0.4, {61, 250, 7000}}}};
    const double overall = score(cycle, scale).overall;
    if (!(overall >= 0 && overall <= 1)) std::abort();
  } catch (const std::invalid_argument&) {
    return 0;
  }
  return 0;
}
