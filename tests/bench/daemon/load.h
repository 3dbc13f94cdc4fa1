#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

// The load on a daemon, over real gRPC. Failures throw std::runtime_error.

namespace suavity::bench {

using Seconds = std::chrono::duration<double>;

/// Publishers that send as fast as the daemon acknowledges, in batches of 500 on 4 connections.
struct Backlog {
  std::string prefix = "m";
  int sources = 100;
  /// Each source gets the readings with these numbers. It has one every `step_seconds`.
  std::int64_t first = 0;
  std::int64_t count = 0;
  std::int64_t step_seconds = 1;
  bool with_detail = false;
};

/// Returns when all is acknowledged.
void publish(const std::string& address, const Backlog& backlog);

/// The rows that the backlog makes, straight into a new SQLite file with durable commits.
Seconds insert_bare(const std::string& path, const Backlog& backlog);

/// Sources that each send a reading a second, with its detail, on a connection of their own.
struct Plant {
  int sources = 0;
  /// Each watches its own 20 sources.
  int subscribers = 0;
  std::chrono::seconds length{0};
};

/// From publishing to delivery, for each reading that a subscriber got; ascending.
std::vector<Seconds> run_plant(const std::string& address, const Plant& plant);

/// The median of 21 calls, of a trend of 1,000 buckets or a page of 1,000 readings.
Seconds time_trend(const std::string& address, const std::string& source_id, std::int64_t seconds);
Seconds time_history(const std::string& address, const std::string& source_id);

void wait_until_storing(const std::string& address);

}  // namespace suavity::bench
