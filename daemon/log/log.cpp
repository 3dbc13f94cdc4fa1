#include "daemon/log/log.h"

#include <fmt/format.h>

#include <future>

#include "daemon/support/clock.h"

namespace suavity::daemon {
namespace {

constexpr std::size_t kMaxWaitingBytes = 64 << 20;
constexpr std::chrono::seconds kCommitTimeout{10};

}  // namespace

void Log::append(Entry entry) {
  if (entry.payload.size() > kMaxPayloadBytes) {
    throw Error(Code::kResourceExhausted, fmt::format("the change takes {} bytes; the limit is {}",
                                                      entry.payload.size(), kMaxPayloadBytes));
  }
  // Urgent entries are bounded by the threads that wait for them.
  if (!entry.urgent && waiting_bytes() > kMaxWaitingBytes) {
    const std::string cause = problem();
    throw Error(Code::kUnavailable, fmt::format("too much is waiting to be stored ({}); try again",
                                                cause.empty() ? "the daemon is busy" : cause));
  }
  entry.time_ns = floor_divide(now_ns(), kMillisecondNs) * kMillisecondNs;
  enqueue(std::move(entry));
}

std::string Log::commit(std::string kind, std::string payload) {
  // Alone, the writer finds out at once whether this entry fits. A cluster could only wait.
  if (const std::string cause = problem(); clustered() && !cause.empty()) {
    throw Error(Code::kUnavailable, "nothing can be changed at present: " + cause);
  }
  const auto promise = std::make_shared<std::promise<Outcome>>();
  std::future<Outcome> future = promise->get_future();
  append({.kind = std::move(kind),
          .payload = std::move(payload),
          .urgent = true,
          .done = [promise](const Outcome& outcome) { promise->set_value(outcome); }});
  if (future.wait_for(kCommitTimeout) != std::future_status::ready) {
    throw Error(
        Code::kUnavailable,
        "the change was not stored in time, but may still take effect; check, and try again");
  }
  Outcome outcome = future.get();
  if (!outcome.status.ok()) throw Error(outcome.status.code, outcome.status.message);
  return std::move(outcome.result);
}

}  // namespace suavity::daemon
