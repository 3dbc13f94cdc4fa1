#include "daemon/ingest/recorder.h"

#include <algorithm>
#include <optional>
#include <unordered_map>

#include "daemon/archive/housekeeper.h"
#include "daemon/archive/packing.h"
#include "daemon/archive/runs.h"
#include "daemon/ingest/entries.h"
#include "suavity/v1/source.pb.h"

namespace suavity::daemon {
namespace {

class Recorder final : public Module {
 public:
  Recorder(Context& context, Feed& feed, ReadingCounts& counts)
      : context_(context),
        feed_(feed),
        counts_(counts),
        housekeeper_(context.config.store, feed, runs_, context.writer.chores(), context.health) {
    housekeeper_.recover(context.store.writable(),
                         last_position_of(context.writer.progress().sequence));
    context.writer.add_kind(kBatchKind, std::bind_front(&Recorder::apply_batch, this));
    context.writer.add_kind(kUpdateSourceKind, std::bind_front(&Recorder::update_source, this));
    context.writer.add_kind(kDeleteSourceKind, std::bind_front(&Recorder::delete_source, this));
  }

  void load(Database& db) override {
    sources_.clear();
    for (Rows rows = db.query("SELECT source_id, key FROM sources"); rows.next();) {
      sources_.emplace(rows.bytes(0), Source{rows.integer(1)});
    }
    runs_.load(db);
    method_keys_.clear();
    fresh_.clear();
  }

  Tidied tidy(Transaction& transaction, bool closing) override {
    // It must outpace the readings that come, however many share a commit.
    const std::int64_t budget = std::max<std::int64_t>(4096, 2 * std::exchange(last_count_, 0));
    return housekeeper_.tidy(transaction, closing, budget);
  }

 private:
  struct Source {
    std::int64_t key = 0;
    /// Of the last reading that was stored whole, and how much sound has come since.
    std::optional<std::int64_t> whole_time_ns{};
    std::int64_t sound_ns = 0;
  };

  std::string apply_batch(Transaction& transaction, const std::string& payload) {
    const Batch batch = Batch::decode(payload);
    if (batch.items.empty()) throw FormatError("a batch in the log is empty");
    BatchResult result;
    for (const Batch::Item& item : batch.items) {
      ++transaction.position;
      if (runs_.contains(transaction.db, batch.run_id, item.sequence)) {
        ++result.duplicate_count;
      } else if (!store(transaction, batch, item)) {
        result.over_limit.push_back(item.sequence);
      }
    }
    // The commit's last batch hands over the readings of all, so that watchers wake once.
    transaction.after_commit.emplace_back([this, number = ++batch_number_] {
      if (number != batch_number_) return;
      feed_.add(fresh_);
      last_count_ = std::ssize(fresh_);
      counts_.stored += last_count_;
      housekeeper_.note_stored(last_count_);
      fresh_.clear();
    });
    return result.encode();
  }

  /// False if its source is one too many.
  bool store(Transaction& transaction, const Batch& batch, const Batch::Item& item) {
    if (!reading_.ParseFromArray(item.body.data(), static_cast<int>(item.body.size()))) {
      throw FormatError("a reading in the log is not a reading");
    }
    auto source = sources_.find(reading_.source_id());
    if (source == sources_.end()) {
      if (std::ssize(sources_) >= batch.max_sources) return false;
      source = sources_.emplace(reading_.source_id(), Source{add_source(transaction)}).first;
    }
    for (Module* module : context_.writer.modules()) module->on_reading(transaction, reading_);

    const std::int64_t time_ns = to_ns(reading_.time());
    auto live = std::make_shared<LiveReading>(LiveReading{{time_ns, transaction.position},
                                                          source->second.key,
                                                          transaction.time_ns,
                                                          reading_.SerializeAsString(),
                                                          std::string(item.detail)});
    const std::string packed = thin_out(source->second, time_ns)
                                   ? pack_reading(reading_.SerializeAsString())
                                   : pack_reading(live->body);
    transaction.db.execute(
        "INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", transaction.position,
        live->source_key, time_ns, method_key(transaction.db), Blob{packed},
        floor_divide(transaction.time_ns, kMillisecondNs) - floor_divide(time_ns, kMillisecondNs),
        transaction.age_seconds, runs_.add(transaction.db, batch.run_id, item.sequence),
        item.sequence);
    fresh_.push_back(std::move(live));
    return true;
  }

  /// To spare the disk, one reading is stored whole in the ten seconds that a signature covers. So
  /// is one that drifts, which may be judged normal and learned. The others keep what trends and
  /// hours are made of. Returns whether it took anything out.
  bool thin_out(Source& source, std::int64_t time_ns) {
    // Where the usual rule lets an alert go.
    constexpr double kLeastKeptDrift = 1.5;
    // Clocks are not quite even.
    constexpr std::int64_t kLeastStepNs = 9500 * kMillisecondNs;
    if (!context_.config.store.spare_disk || !reading_.has_signature()) return false;
    const auto last_ns = source.whole_time_ns;
    // A file's readings may bear the times at which it was played, far faster than it sounds.
    source.sound_ns += std::min(to_ns(reading_.duration()), kLeastStepNs);
    if (!last_ns || time_ns <= *last_ns - kLeastStepNs || time_ns >= *last_ns + kLeastStepNs ||
        source.sound_ns >= kLeastStepNs || reading_.drift() > kLeastKeptDrift) {
      source = {source.key, time_ns};
      return false;
    }
    reading_.clear_signature();
    reading_.clear_prominent_tones();
    reading_.clear_spread();
    reading_.clear_uncertainty();
    return true;
  }

  std::int64_t add_source(Transaction& transaction) {
    v1::Source source;
    source.set_source_id(reading_.source_id());
    set_ns(source.mutable_create_time(), transaction.time_ns);
    const std::string profile = source.SerializeAsString();
    transaction.db.execute("INSERT INTO sources (source_id, profile) VALUES (?, ?)",
                           source.source_id(), Blob{profile});
    const std::int64_t key = transaction.db.last_row_id();
    announce(transaction, key, source.source_id(), profile);
    return key;
  }

  void announce(Transaction& transaction, std::int64_t key, const std::string& source_id,
                const std::string& profile) {
    transaction.after_commit.emplace_back(
        [this, view = SourceView{key, source_id, std::make_shared<std::string>(profile), nullptr}] {
          feed_.put_source(view);
        });
  }

  std::int64_t method_key(Database& db) {
    constexpr std::size_t kMaxRemembered = 10'000;
    if (!reading_.has_method()) return 0;
    reading_.method().SerializeToString(&method_);
    if (const auto known = method_keys_.find(method_); known != method_keys_.end()) {
      return known->second;
    }
    db.execute("INSERT OR IGNORE INTO methods (method) VALUES (?)", Blob{method_});
    if (method_keys_.size() >= kMaxRemembered) method_keys_.clear();
    return method_keys_[method_] =
               *db.integer("SELECT key FROM methods WHERE method = ?", Blob{method_});
  }

  std::int64_t key_of(const std::string& source_id) const {
    const auto found = sources_.find(source_id);
    if (found == sources_.end()) throw source_not_found(source_id);
    return found->second.key;
  }

  std::string update_source(Transaction& transaction, const std::string& payload) {
    const auto request = parse_request<v1::UpdateSourceRequest>(payload);
    const std::int64_t key = key_of(request.source().source_id());
    v1::Source source;
    if (Rows row = transaction.db.query("SELECT profile FROM sources WHERE key = ?", key);
        !row.next() || !source.ParseFromString(std::string(row.bytes(0)))) {
      throw StoreError("a source's profile is missing", true);
    }
    for (const std::string& path : request.update_mask().paths()) {
      if (path == "display_name") source.set_display_name(request.source().display_name());
      if (path == "labels") *source.mutable_labels() = request.source().labels();
    }
    const std::string profile = source.SerializeAsString();
    transaction.db.execute("UPDATE sources SET profile = ? WHERE key = ?", Blob{profile}, key);
    announce(transaction, key, source.source_id(), profile);
    return {};
  }

  std::string delete_source(Transaction& transaction, const std::string& source_id) {
    Database& db = transaction.db;
    const std::int64_t key = key_of(source_id);
    runs_.save(transaction);
    // The housekeeper finds the others by their spans.
    db.execute("DELETE FROM readings WHERE position > ? AND source = ?",
               read_marks(db).settled_position, key);
    db.execute("DELETE FROM sources WHERE key = ?", key);
    db.execute("INSERT INTO deleted_sources VALUES (?)", key);
    sources_.erase(source_id);
    for (Module* module : context_.writer.modules()) {
      module->on_source_deleted(transaction, source_id);
    }
    transaction.after_commit.emplace_back([this, key] { feed_.remove_source(key); });
    return {};
  }

  Context& context_;
  Feed& feed_;
  ReadingCounts& counts_;
  Runs runs_;
  Housekeeper housekeeper_;
  std::unordered_map<std::string, Source> sources_;
  std::unordered_map<std::string, std::int64_t> method_keys_;
  /// The readings of the open transaction.
  Feed::Readings fresh_;
  std::int64_t batch_number_ = 0;
  std::int64_t last_count_ = 0;
  // Kept only to save allocations.
  v1::Reading reading_;
  std::string method_;
};

}  // namespace

std::unique_ptr<Module> make_recorder(Context& context, Feed& feed, ReadingCounts& counts) {
  return std::make_unique<Recorder>(context, feed, counts);
}

}  // namespace suavity::daemon
