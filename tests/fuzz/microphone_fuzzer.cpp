#include <gst/gst.h>

#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string>

#include "cli/listen/microphone.h"

namespace {

template <typename Action>
void allowing_refusal(const Action& action) {
  try {
    action();
  } catch (const std::invalid_argument&) {
    return;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace suavity::cli;
  if (!gst_is_initialized()) {
    setenv("GST_REGISTRY_DISABLE", "yes", 1);
    gst_init(nullptr, nullptr);
  }
  const std::string text(reinterpret_cast<const char*>(data), size);
  allowing_refusal([&] { parse_sdp(text, "input"); });
  allowing_refusal([&] { parse_rtp_format(text); });
  secrets_in(text);
  // The name goes into logs and readings, so nothing of the user, password or path may be in it.
  allowing_refusal([&] {
    if (parse_microphone("rtsp://" + text).name.find_first_of("@/?", 7) != std::string::npos) {
      std::abort();
    }
  });
  return 0;
}
