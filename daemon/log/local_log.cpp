#include "daemon/log/local_log.h"

#include "daemon/support/text.h"

namespace suavity::daemon {

LocalLog::LocalLog(Writer& writer) : writer_(writer) {
  const Identity identity = writer_.progress().identity;
  if (identity.restored) {
    // The original went on to use the positions that this copy is about to use for other readings.
    writer_.set_identity({.log_id = random_hex(8)});
  } else if (!identity.stream_id.empty()) {
    throw StoreError(
        "this data folder belongs to a cluster; start with --nats, or to leave the cluster restore "
        "a backup into an empty folder");
  }
}

void LocalLog::enqueue(Entry entry) {
  Record record;
  record.entries.push_back(std::move(entry));
  writer_.push(std::move(record));
}

}  // namespace suavity::daemon
