#include <cstdint>
#include <cstdlib>
#include <string_view>

#include "daemon/http/protocol.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace suavity::daemon;
  const std::string_view body(reinterpret_cast<const char*>(data), size);
  for (const char* type : {"application/connect+json", "application/grpc-web-text"}) {
    const Protocol protocol = *Protocol::of(type);
    if (protocol.unwrap(protocol.wrap(body)) != body) std::abort();
    if (protocol.ending({Code::kInternal, std::string(body)}).empty()) std::abort();
    try {
      if (protocol.unwrap(body).size() >= size) std::abort();
    } catch (const Error&) {
      continue;
    }
  }
  return 0;
}
