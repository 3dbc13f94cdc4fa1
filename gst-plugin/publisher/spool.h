#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <optional>
#include <utility>
#include <vector>

#include "gst-plugin/publisher/spool_format.h"

namespace suavity::gst {

inline constexpr std::int64_t kSmallestSpoolBytes = 64 << 10;
inline constexpr std::int64_t kDefaultSpoolBytes = 256 << 20;
inline constexpr std::int64_t kLargestSpoolBytes = std::int64_t{64} << 30;

/// A record's place in the order of sending, from 1. It means nothing to another process.
using Index = std::uint64_t;

struct Entry {
  Index index = 0;
  Record record;
};

/// Unacknowledged readings in a folder of small files, which go as a whole once acknowledged.
///
/// A file that was acknowledged in part is sent whole after a restart, which does no harm.
/// One thread at a time may use it.
class Spool {
 public:
  /// Makes and locks the folder, and takes over what is in it under the indices from 1 to size().
  /// Throws std::runtime_error.
  Spool(std::filesystem::path folder, std::uint64_t max_bytes);
  Spool(const Spool&) = delete;
  Spool& operator=(const Spool&) = delete;
  ~Spool();

  /// The readings held.
  std::uint64_t size() const { return size_; }
  /// Whether it is at its limit. Appending still works.
  bool full() const { return bytes_ >= max_bytes_; }
  /// The bytes that were passed over when the folder was opened.
  std::uint64_t damaged_bytes() const { return damaged_bytes_; }

  /// Indices must rise. The entry then survives the process, and after sync() the computer.
  /// Throws std::system_error, and then holds nothing of it.
  void append(const Entry& entry);
  /// Throws std::system_error.
  void sync();

  /// Up to `limit` of the first entries after `index`; none only if there are none. Readings whose
  /// file has been damaged or removed since it was written leave size(). While a file cannot be
  /// read it throws std::exception, and after a minute gives that file's readings up too.
  std::vector<Entry> read_after(Index index, std::size_t limit);
  /// Forgets the entries up to and including `index`.
  void release(Index index);
  /// Forgets the oldest file's entries.
  void drop_oldest();

 private:
  class Descriptor {
   public:
    explicit Descriptor(int number = -1) : number_(number) {}
    Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
    Descriptor& operator=(Descriptor&& other) noexcept;
    ~Descriptor();
    int get() const { return number_; }
    explicit operator bool() const { return number_ >= 0; }

   private:
    int number_;
  };

  /// One file. It holds the indices from `first` up to `end`, of which those from `oldest` count.
  struct Segment {
    std::uint64_t number = 0;
    std::uint64_t bytes = 0;
    Index first = 0;
    Index oldest = 0;
    Index end = 0;
    bool synced = true;
    /// Kept only for the file being written and the one being read.
    std::vector<Record> records;
  };

  std::filesystem::path path_of(std::uint64_t number) const;
  void recover();
  void load(Segment& segment);
  void open_segment(Index first);
  void close_segment();
  void write(const std::string& bytes);
  bool is_open(const Segment& segment) const { return file_ && &segment == &segments_.back(); }

  std::filesystem::path folder_;
  std::uint64_t max_bytes_;
  Descriptor lock_;
  /// The last segment, while it is being written.
  Descriptor file_;
  std::deque<Segment> segments_;
  std::uint64_t next_number_ = 1;
  std::uint64_t size_ = 0;
  std::uint64_t bytes_ = 0;
  std::uint64_t damaged_bytes_ = 0;
  bool folder_synced_ = true;
  std::optional<std::chrono::steady_clock::time_point> unreadable_since_;
};

}  // namespace suavity::gst
