#pragma once

#include <memory>

#include "daemon/config/config.h"
#include "daemon/log/log.h"
#include "daemon/log/writer.h"

namespace suavity::daemon {

/// The log of a cluster: a JetStream stream, which orders and replicates the records of all
/// daemons. An entry is applied only when it comes back from there. Throws for settings that cannot
/// work.
std::unique_ptr<Log> make_jetstream_log(const NatsConfig& config, Writer& writer);

}  // namespace suavity::daemon
