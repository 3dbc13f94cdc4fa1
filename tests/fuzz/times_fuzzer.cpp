#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string_view>

#include "common/times.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace suavity::common;
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  try {
    const Time time = parse_time(text, Time());
    if (parse_time(format_utc(time)) != time) std::abort();
    if (parse_duration(text).count() < 0) std::abort();
  } catch (const std::invalid_argument&) {
    return 0;
  }
  return 0;
}
