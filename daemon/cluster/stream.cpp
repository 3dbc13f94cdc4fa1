#include "daemon/cluster/stream.h"

#include <fmt/format.h>

#include <algorithm>
#include <tuple>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// The library uses this value, but has no name for it.
constexpr auto kNoErrorCode = static_cast<jsErrCode>(0);

void set_retention(jsStreamConfig& stream, const NatsConfig& config) {
  const std::chrono::nanoseconds keep = config.keep;
  stream.MaxAge = config.keep == ConfigSection::kForever ? 0 : keep.count();
  stream.MaxBytes = config.max_bytes == 0 ? -1 : config.max_bytes;
  stream.Duplicates = std::min<std::chrono::nanoseconds>(keep, 2min).count();
  if (config.replicas != 0) stream.Replicas = config.replicas;
}

}  // namespace

std::string log_subject(const NatsConfig& config) { return "suavity.log." + config.stream; }

bool find_stream(NatsSession& session, const NatsConfig& config, StreamInfo& info) {
  jsErrCode code = kNoErrorCode;
  const natsStatus status =
      js_GetStreamInfo(info.out(), session.jetstream(), config.stream.c_str(), nullptr, &code);
  if (code == JSStreamNotFoundErr) return false;
  check_nats(status, "reach the log in JetStream, which may have no quorum");
  return true;
}

void get_stream(NatsSession& session, const NatsConfig& config, StreamInfo& info) {
  if (find_stream(session, config, info)) return;
  throw std::runtime_error(fmt::format("the NATS server at {} does not have the stream {}",
                                       session.server(), config.stream));
}

Origin origin_of(const jsStreamInfo& info) {
  const char* const description = info.Config->Description;
  const auto origin = Origin::decode(description != nullptr ? description : "");
  if (origin) return *origin;
  throw std::runtime_error(fmt::format(
      "the stream {} is not a log that this suavityd knows; set another stream under [nats]",
      info.Config->Name));
}

void create_stream(NatsSession& session, const NatsConfig& config, const Origin& origin) {
  const std::string subject = log_subject(config);
  const std::string description = origin.encode();
  const char* subjects[] = {subject.c_str()};
  jsStreamConfig stream;
  jsStreamConfig_Init(&stream);
  stream.Name = config.stream.c_str();
  stream.Description = description.c_str();
  stream.Subjects = subjects;
  stream.SubjectsLen = 1;
  stream.Storage = js_FileStorage;
  stream.Replicas = 3;
  // A hole in the middle would stop every daemon that has yet to pass it.
  stream.DenyDelete = true;
  set_retention(stream, config);

  jsErrCode code = kNoErrorCode;
  natsStatus status = js_AddStream(nullptr, session.jetstream(), &stream, nullptr, &code);
  // One of several servers that runs alone has lost its cluster, and the log may be with the rest.
  if (code == JSStreamReplicasNotSupportedErr && config.replicas == 0 && config.urls.size() == 1) {
    stream.Replicas = 1;
    status = js_AddStream(nullptr, session.jetstream(), &stream, nullptr, &code);
  }
  if (status != NATS_OK && code == JSStreamNameExistErr) return;
  check_nats(status, fmt::format("create the JetStream stream {} with {} replicas at {}",
                                 config.stream, stream.Replicas, session.server()));
  log_info(fmt::format("created the JetStream stream {} (replicas: {})", config.stream,
                       stream.Replicas));
}

void reconfigure_stream(NatsSession& session, const NatsConfig& config, jsStreamConfig stream) {
  const auto before = std::tuple(stream.MaxAge, stream.MaxBytes, stream.Replicas);
  set_retention(stream, config);
  if (before == std::tuple(stream.MaxAge, stream.MaxBytes, stream.Replicas)) return;
  check_nats(js_UpdateStream(nullptr, session.jetstream(), &stream, nullptr, nullptr),
             "give the stream the settings under [nats]");
  log_info("gave the stream the settings under [nats]");
}

}  // namespace suavity::daemon
