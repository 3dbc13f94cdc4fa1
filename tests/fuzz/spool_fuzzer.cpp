#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <string_view>

#include "gst-plugin/publisher/spool_format.h"
#include "proto/rules.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace suavity::gst;
  const std::string bytes(reinterpret_cast<const char*>(data), size);
  try {
    // Every byte is the header's, a record's or damaged, and no record is made up.
    const SpoolFile file = decode_spool_file(bytes);
    std::size_t rest = size - file.damaged_bytes;
    for (const Record& record : file.records) {
      const std::string encoded = encode_record(record);
      if (bytes.find(encoded) == std::string::npos) std::abort();
      rest -= encoded.size();
    }
    if (rest != 0 && rest != encode_spool_header().size()) std::abort();
  } catch (const std::runtime_error&) {
    return 0;
  }

  // Whatever a record holds, it comes back alone and whole.
  const Record record{{}, 1, bytes.substr(0, suavity::proto::kMaxReadingBytes)};
  const SpoolFile file = decode_spool_file(encode_spool_header() + encode_record(record));
  if (file.records.size() != 1 || file.records.front() != record) std::abort();
  return 0;
}
