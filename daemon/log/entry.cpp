#include "daemon/log/entry.h"

#include "daemon/support/bytes.h"

namespace suavity::daemon {
namespace {

constexpr std::uint64_t kRecordVersion = 1;

}  // namespace

std::string encode_record(const Record& record) {
  std::string out;
  put_varint(out, kRecordVersion);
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
  if (in.varint() != kRecordVersion) throw FormatError("a record is in an unknown format");
  Record record{.stamp = in.fixed<std::int64_t>()};
  while (!in.done()) {
    Entry& entry = record.entries.emplace_back();
    entry.kind = in.string();
    entry.time_ns = in.signed_varint();
    entry.payload = in.string();
  }
  return record;
}

}  // namespace suavity::daemon
