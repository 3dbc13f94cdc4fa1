#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "proto/channel.h"
#include "suavity/v1/reading.pb.h"

// The load on a daemon, over real gRPC. Failures throw std::runtime_error.

namespace suavity::bench {

using Seconds = std::chrono::duration<double>;

/// The time of a backlog's reading number 0: 2025-01-01.
inline constexpr std::int64_t kStartSeconds = 1'735'689'600;

/// The analyser's readings of a noisy machine whose speed wanders, loaded and idle in turn.
const std::vector<v1::Reading>& samples();

/// Publishers that send as fast as the daemon acknowledges, in batches of 500 on 4 connections.
struct Backlog {
  std::string prefix = "m";
  int sources = 100;
  /// Each source gets the readings with these numbers. It has one every `step_seconds`.
  std::int64_t first = 0;
  std::int64_t count = 0;
  std::int64_t step_seconds = 1;
  bool with_detail = false;
  /// A source goes through this many samples from one reading to the next.
  std::int64_t stride = 1;
};

/// Returns when all is acknowledged.
void publish(const std::string& address, const Backlog& backlog);

struct BareCost {
  Seconds time;
  double written_bytes;
};

/// The rows that the backlog makes, straight into a new SQLite file with durable commits.
BareCost insert_bare(const std::string& path, const Backlog& backlog, int rows_per_commit);

/// Makes unary calls.
class Client {
 public:
  explicit Client(const std::string& address) : connection_(address, {}) {}

  /// `method` is such as "SourceService/GetSource".
  void call(const std::string& method, const google::protobuf::Message& request,
            google::protobuf::Message* response = nullptr) const;

  template <typename Response>
  [[nodiscard]] Response ask(const std::string& method,
                             const google::protobuf::Message& request) const {
    Response response;
    call(method, request, &response);
    return response;
  }

 private:
  proto::Connection connection_;
};

/// Gives the sources `prefix`0 and so on a first reading and a baseline of the samples, and adds
/// alert rules to the default ones.
void commission(const std::string& address, const std::string& prefix, int sources);

void wait_until_storing(const std::string& address);

}  // namespace suavity::bench
