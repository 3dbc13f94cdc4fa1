#include <cstdint>
#include <cstdlib>
#include <string>

#include "daemon/config/config.h"

namespace {

using namespace suavity::daemon;

std::string outcome(const std::string& text) try {
  const Config config = parse_config(text, "fuzz.conf");
  return config.listen.to_string() + config.data_dir.string() +
         std::to_string(config.store.keep_readings.count());
} catch (const ConfigError& error) {
  return error.what();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(reinterpret_cast<const char*>(data), size);
  if (outcome(text) != outcome("\xef\xbb\xbf " + text + "\r\n")) std::abort();
  return 0;
}
