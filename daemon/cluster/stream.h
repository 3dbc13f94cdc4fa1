#pragma once

#include <string>

#include "daemon/cluster/membership.h"
#include "daemon/cluster/nats_session.h"

// The JetStream stream that holds the log. Every function throws std::runtime_error if it fails.

namespace suavity::daemon {

using StreamInfo = NatsHandle<jsStreamInfo, jsStreamInfo_Destroy>;

/// The subject of the stream's messages.
std::string log_subject(const NatsConfig& config);

/// False if the server says that there is no such stream.
bool find_stream(NatsSession& session, const NatsConfig& config, StreamInfo& info);

/// As find_stream(), for one that must be there.
void get_stream(NatsSession& session, const NatsConfig& config, StreamInfo& info);

Origin origin_of(const jsStreamInfo& info);

/// Does nothing if another daemon was quicker.
void create_stream(NatsSession& session, const NatsConfig& config, const Origin& origin);

/// Gives the stream the settings under [nats].
void reconfigure_stream(NatsSession& session, const NatsConfig& config, jsStreamConfig stream);

}  // namespace suavity::daemon
