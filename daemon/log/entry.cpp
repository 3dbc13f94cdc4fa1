#include "daemon/log/entry.h"

#include <fmt/core.h>

#include "daemon/support/bytes.h"

namespace suavity::daemon {

std::string encode_record(const Record& record) {
  std::string out;
  put_varint(out, record.version);
  put_fixed(out, record.stamp);
  for (const Entry& entry : record.entries) {
    put_string(out, entry.kind);
    put_signed(out, entry.time_ns);
    put_string(out, entry.payload);
  }
  return out;
}

Record decode_record(std::string_view bytes) {
  ByteReader in(bytes);
  const std::uint64_t version = in.varint();
  if (version == 0 || version > kRecordVersion) {
    throw FormatError(fmt::format(
        "the log has a record of the unknown format {}; upgrade this suavityd", version));
  }
  Record record{.stamp = in.fixed<std::int64_t>(), .version = version};
  while (!in.done()) {
    Entry& entry = record.entries.emplace_back();
    entry.kind = in.string();
    entry.time_ns = in.signed_varint();
    entry.payload = in.string();
  }
  return record;
}

}  // namespace suavity::daemon
