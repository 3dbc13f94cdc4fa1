#include "daemon/cluster/roll_call.h"

#include <fmt/format.h>

#include <algorithm>
#include <sstream>

#include "daemon/cluster/stream.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kFormat = "suavity-roll-1";
/// Together well over the pause between one daemon's calls.
constexpr int kRounds = 10;
constexpr auto kRoundTime = 100ms;

}  // namespace

std::size_t count_servers_without_log(const NatsConfig& config, const std::string& first_to_say) {
  std::size_t count = 0;
  for (const std::string& url : config.urls) {
    try {
      NatsSession session(config, url);
      StreamInfo info;
      if (!find_stream(session, config, info)) {
        ++count;
        continue;
      }
    } catch (const std::runtime_error&) {
      continue;
    }
    throw std::runtime_error(fmt::format(
        "the NATS server at {} does not have the log, though another does; check its cluster "
        "settings",
        first_to_say));
  }
  return count;
}

Standing call_roll(NatsSession& session, const NatsConfig& config, Standing own,
                   const std::stop_token& stop) {
  constexpr std::string_view kCalling = "ask the other daemons how far their stores go";
  const std::string subject = "suavity.roll." + config.stream;
  const std::string call = fmt::format("{} {:d} {}", kFormat, own.member, own.sequence);
  NatsHandle<natsSubscription, natsSubscription_Destroy> calls;
  check_nats(natsConnection_SubscribeSync(calls.out(), session.connection(), subject.c_str()),
             kCalling);
  Standing best = own;
  for (int round = 0; round < kRounds; ++round) {
    check_nats(natsConnection_PublishString(session.connection(), subject.c_str(), call.c_str()),
               kCalling);
    if (!sleep_unless_stopped(stop, kRoundTime)) throw std::runtime_error("the daemon is stopping");
    NatsHandle<natsMsg, natsMsg_Destroy> message;
    while (natsSubscription_NextMsg(message.out(), calls.get(), 0) == NATS_OK) {
      std::istringstream words{std::string(data_of(message.get()))};
      std::string format;
      Standing other;
      if (words >> format >> other.member >> other.sequence && format == kFormat) {
        best = std::max(best, other);
      }
    }
  }
  return best;
}

}  // namespace suavity::daemon
