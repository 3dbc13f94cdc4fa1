#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string_view>

#include "cli/audio/sound_body.h"
#include "cli/audio/sound_header.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace suavity::cli;
  std::string_view rest(reinterpret_cast<const char*>(data), size);
  ByteSource source(
      [&rest](std::span<char> room) {
        const std::size_t count = rest.copy(room.data(), room.size());
        rest.remove_prefix(count);
        return count;
      },
      ByteSource::File{"", size});
  try {
    const auto header = read_sound_header(source);
    if (!header) return 0;
    SoundBody body(source, *header);
    PcmDecoder decoder(header->format.value_or(PcmFormat()));
    std::size_t total = header->size;
    for (std::string_view bytes; !(bytes = body.next()).empty(); total += bytes.size()) {
      decoder.decode(bytes);
    }
    if (total > size) std::abort();
    body.truncation();
  } catch (const std::runtime_error&) {
    return 0;
  }
  return 0;
}
