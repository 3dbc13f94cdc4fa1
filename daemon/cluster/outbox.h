#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>
#include <random>
#include <stop_token>
#include <unordered_map>

#include "daemon/log/entry.h"

namespace suavity::daemon {

/// This daemon's entries, from their appending until they come back in the log.
class Outbox {
 public:
  struct Message {
    std::int64_t stamp = 0;
    std::string bytes;
  };

  void add(Entry entry);

  /// Waits for entries, and makes one record of as many as fit. Nothing if told to stop.
  std::optional<Message> take(const std::stop_token& stop);

  /// If the record was made here, gives its entries their callbacks back.
  void claim(Record& record);

  /// Nothing is taken while it is shut, which it is at first.
  void set_open(bool open);

  /// For when the stream has been replaced: fails the entries that will not come back.
  void abandon_sent();

  [[nodiscard]] std::size_t bytes() const { return bytes_; }

 private:
  std::mutex mutex_;
  std::condition_variable_any wake_;
  std::deque<Entry> waiting_;
  /// By their record's stamp.
  std::unordered_map<std::int64_t, std::vector<Entry>> sent_;
  bool open_ = false;
  std::random_device random_;
  std::atomic<std::size_t> bytes_ = 0;
};

}  // namespace suavity::daemon
