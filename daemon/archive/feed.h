#pragma once

#include <bitset>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

namespace suavity::daemon {

/// Where a stored reading is.
struct Place {
  std::int64_t time_ns = 0;
  std::int64_t position = 0;
  auto operator<=>(const Place&) const = default;
};

/// A committed reading, serialised once for all who want it.
struct LiveReading {
  Place place;
  std::int64_t source_key = 0;
  /// By the clock of the daemon that took it in.
  std::int64_t receive_ns = 0;
  /// A suavity.v1.Reading without its detail.
  std::string body;
  /// A suavity.v1.Reading with nothing but the detail, to be appended to the body. May be empty.
  std::string detail;
};

struct SourceView {
  /// Stands for the source in the tables.
  std::int64_t key = 0;
  std::string source_id;
  /// A suavity.v1.Source without its latest reading.
  std::shared_ptr<const std::string> profile;
  /// Never null.
  std::shared_ptr<const LiveReading> latest;
};

/// Which sources a watcher wants.
class SourceFilter {
 public:
  using Ids = std::set<std::string, std::less<>>;

  /// With neither, all.
  SourceFilter(Ids source_ids = {}, std::string prefix = {});

  [[nodiscard]] bool matches(std::string_view source_id) const;
  /// A quick first test (a Bloom filter), since every watcher looks at every reading.
  [[nodiscard]] bool may_match(std::size_t id_hash) const {
    return sieve_[id_hash % sieve_.size()];
  }

 private:
  Ids source_ids_;
  std::string prefix_;
  std::bitset<4096> sieve_;
};

/// What has been committed and is wanted too often to be read from the tables: the sources, each
/// one's latest reading, and the last few seconds of the log. The writer tells it of each commit,
/// and any thread may ask.
class Feed {
 public:
  using Readings = std::vector<std::shared_ptr<const LiveReading>>;

  /// A source's readings that are not in its spans and roll-ups yet, by position.
  struct Unsettled {
    SourceView source;
    std::vector<Place> places;
  };

  struct Batch {
    Readings readings;
    /// Everything up to here has been looked at.
    std::int64_t position = 0;
    bool caught_up = false;
  };

  /// `memory_bytes` bounds the recent readings.
  explicit Feed(std::size_t memory_bytes = 16 << 20) : memory_bytes_(memory_bytes) {}

  /// At most `limit` of the sources after `after` whose id starts with `prefix`, by id.
  [[nodiscard]] std::vector<SourceView> sources(std::string_view prefix = {},
                                                std::string_view after = {},
                                                std::size_t limit = SIZE_MAX) const;
  [[nodiscard]] std::optional<SourceView> find(std::string_view source_id) const;
  [[nodiscard]] std::size_t source_count() const;
  /// Ask before opening a snapshot, and pass over those that the snapshot has settled meanwhile.
  [[nodiscard]] std::optional<Unsettled> unsettled(std::string_view source_id) const;

  /// The position of the last reading.
  [[nodiscard]] std::int64_t head() const;
  /// Each matching source's latest reading, by position.
  [[nodiscard]] Batch latest(const SourceFilter& filter) const;
  /// About `max_bytes` of the matching readings after `position`. Nothing if some are no longer in
  /// memory.
  [[nodiscard]] std::optional<Batch> after(std::int64_t position, const SourceFilter& filter,
                                           std::size_t max_bytes) const;

  /// Calls `wake` after each commit with a matching reading, until the result is dropped. It runs
  /// on the writer's thread, and must neither block nor use the Feed.
  [[nodiscard]] std::shared_ptr<void> subscribe(SourceFilter filter, std::function<void()> wake);

  // For the writer.

  /// Before anything else: all up to `position` is only in the tables.
  void start_at(std::int64_t position);
  /// Adds a source, or changes its profile. A new one shows from its first reading on.
  void put_source(const SourceView& source, std::vector<Place> unsettled = {});
  void remove_source(std::int64_t key);
  void add(const Readings& readings);
  /// Sources with `min_count` unsettled readings or with one up to `old_position`, until there are
  /// `max_sources` of them or `max_readings` in all.
  [[nodiscard]] std::vector<Unsettled> due(std::size_t min_count, std::int64_t old_position,
                                           std::size_t max_sources, std::size_t max_readings) const;
  void settled(std::int64_t key, std::int64_t position);
  /// All readings up to here are settled.
  [[nodiscard]] std::int64_t settled_position() const;

 private:
  struct Source {
    SourceView view;
    std::vector<Place> unsettled;
    std::size_t id_hash = 0;
  };
  struct Recent {
    std::int64_t position = 0;
    std::size_t id_hash = 0;
    std::shared_ptr<const LiveReading> reading;
  };
  struct Subscriber {
    SourceFilter filter;
    std::function<void()> wake;
  };

  void wake_subscribers(const std::vector<const Source*>& touched) const;

  const std::size_t memory_bytes_;
  mutable std::mutex mutex_;
  std::unordered_map<std::int64_t, Source> by_key_;
  /// Those that have a reading.
  std::map<std::string, const Source*, std::less<>> by_id_;
  std::deque<Recent> recent_;
  std::size_t recent_bytes_ = 0;
  /// Every reading after this is in recent_.
  std::int64_t floor_ = 0;
  std::int64_t head_ = 0;
  std::set<const Subscriber*> subscribers_;
};

}  // namespace suavity::daemon
