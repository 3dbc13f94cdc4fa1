// What the daemon reads back from clients, from JetStream and from its own tables.

#include <cstdint>
#include <cstdlib>

#include "daemon/archive/history.h"
#include "daemon/archive/packing.h"
#include "daemon/archive/summary.h"
#include "daemon/archive/tables.h"
#include "daemon/cluster/membership.h"
#include "daemon/ingest/entries.h"
#include "daemon/watch/cursor.h"

namespace {

using namespace suavity::daemon;

void survive(const std::function<void()>& decode) try { decode(); } catch (const FormatError&) {
  return;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  if (const auto cursor = Cursor::decode(bytes)) {
    if (Cursor::decode(cursor->encode()) != cursor) std::abort();
  }
  if (const auto place = decode_page_token(bytes)) {
    if (decode_page_token(encode_page_token(*place)) != place) std::abort();
  }
  if (const auto origin = Origin::decode(bytes)) fit_of({}, *origin, 1, 1);
  survive([&] {
    for (const Entry& entry : decode_record(bytes).entries) Batch::decode(entry.payload);
  });
  survive([&] {
    std::string reading;
    unpack_reading(bytes, reading);
  });
  survive([&] {
    Summary summary;
    summary.add_encoded(bytes);
    summary.add_encoded(summary.encode());
  });
  survive([&] { decode_places(0, bytes); });
  return 0;
}
