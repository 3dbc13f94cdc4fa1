#include <cstdint>
#include <cstdlib>
#include <sstream>
#include <stdexcept>

#include "cli/audio/wav_header.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  std::istringstream file(std::string(reinterpret_cast<const char*>(data), size));
  try {
    const auto header = suavity::cli::read_wav_header(file);
    if (header && header->data_offset + header->data_bytes > size) std::abort();
  } catch (const std::runtime_error&) {
    return 0;
  }
  return 0;
}
