#include "daemon/store/store.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sqlite3.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>
#include <fstream>

#include "daemon/support/text.h"

namespace suavity::daemon {
namespace {

namespace fs = std::filesystem;

constexpr std::int64_t kApplicationId = 0x53554156;  // "SUAV"
constexpr std::int64_t kPageBytes = 4096;
/// In still smaller ones, a roll-up would take a page of its own.
constexpr std::int64_t kSmallPageBytes = 2048;
/// The file grows by this at a time.
constexpr int kChunkBytes = 64 << 10;
/// A larger file would keep the daemon from starting for too long.
constexpr std::uintmax_t kMaxCheckedBytes = 512 << 20;
/// The write-ahead log is cut back to this whenever it starts over.
constexpr std::uintmax_t kWalBytes = 16 << 20;
constexpr std::string_view kCopyPrefix = "backup-in-progress-";

std::uintmax_t size_or_zero(const fs::path& path) {
  std::error_code error;
  const std::uintmax_t size = fs::file_size(path, error);
  return error ? 0 : size;
}

/// 0 if there is no such file.
ino_t inode_of(const fs::path& path) {
  struct stat status{};
  return stat(path.c_str(), &status) == 0 ? status.st_ino : 0;
}

/// Whether the header says that this database keeps no write-ahead log, as a backup's does.
bool is_without_wal(const fs::path& path) {
  constexpr int kWriteVersionAt = 18;
  return std::ifstream(path, std::ios::binary).seekg(kWriteVersionAt).get() == 1;
}

}  // namespace

Store::FolderLock::FolderLock(const fs::path& folder) {
  std::error_code error;
  if (fs::create_directories(folder, error)) fs::permissions(folder, fs::perms::owner_all, error);
  descriptor_ = error ? -1 : ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor_ < 0) {
    throw StoreError(fmt::format("cannot use the data folder {}: {}; give another with --data-dir",
                                 folder.string(), error ? error.message() : std::strerror(errno)));
  }
  if (flock(descriptor_, LOCK_EX | LOCK_NB) != 0) {
    close(descriptor_);
    throw StoreError(fmt::format(
        "the data folder {} is in use by another suavityd; stop it, or give another --data-dir",
        folder.string()));
  }
}

Store::FolderLock::~FolderLock() { close(descriptor_); }

void Store::FolderLock::sync() const {
  if (fsync(descriptor_) != 0) throw StoreError(std::strerror(errno));
}

Store::Snapshot::Snapshot(Store& store, std::unique_ptr<Database> database)
    : store_(store), database_(std::move(database)) {
  database_->execute("BEGIN");
}

Store::Snapshot::~Snapshot() {
  database_->rollback();
  const std::lock_guard lock(store_.mutex_);
  store_.idle_readers_.push_back(std::move(database_));
}

Store::Store(const fs::path& folder, std::span<const char* const> scripts, bool small_pages)
    : path_(fs::absolute(folder) / "suavity.db"),
      wal_path_(path_.string() + "-wal"),
      lock_(folder) {
  try {
    open(inspect(scripts.size()), scripts);
    for (const auto& file : fs::directory_iterator(folder)) {
      if (file.path().filename().string().starts_with(kCopyPrefix)) fs::remove(file);
    }
    if (small_pages && page_bytes_ != kSmallPageBytes) shrink_pages(scripts);
  } catch (const StoreError& error) {
    throw StoreError(
        error.damaged()
            ? fmt::format("{} is damaged and was left as it is: {}; restore a backup into an empty "
                          "folder",
                          path_.string(), error.what())
            : fmt::format("cannot use {}: {}", path_.string(), error.what()),
        error.damaged());
  }
}

std::size_t Store::inspect(std::size_t newest_version) const {
  const std::uintmax_t bytes = size_or_zero(path_);
  const bool has_wal = size_or_zero(wal_path_) > 0;
  if (bytes == 0 && has_wal) throw StoreError("only its write-ahead log is left", true);
  if (bytes == 0) return 0;
  // SQLite would lay the other database's pages over it.
  if (has_wal && is_without_wal(path_)) {
    throw StoreError(
        "suavity.db-wal beside it belongs to another database; restore a backup into an empty "
        "folder");
  }

  Database database(path_, has_wal ? Database::Mode::kRead : Database::Mode::kImmutable);
  const auto version = static_cast<std::size_t>(*database.integer("PRAGMA user_version"));
  const bool has_tables = database.integer("SELECT count(*) FROM sqlite_schema") > 0;
  // A first start that was cut short leaves just a header.
  if (version == 0 && !has_tables && bytes == kPageBytes) return 0;
  if (version == 0 || database.integer("PRAGMA application_id") != kApplicationId) {
    throw StoreError("it is not a Suavity database; move it away, or give another --data-dir");
  }
  if (version > newest_version) {
    throw StoreError(fmt::format(
        "it has schema version {}, which is newer than this suavityd's {}; upgrade suavityd",
        version, newest_version));
  }
  if (bytes <= kMaxCheckedBytes) {
    Rows rows = database.query("PRAGMA quick_check(1)");
    if (rows.next() && rows.bytes(0) != "ok") {
      const std::string_view report = rows.bytes(0);
      throw StoreError(std::string(report.substr(report.rfind('\n') + 1)), true);
    }
  }
  return version;
}

void Store::open(std::size_t version, std::span<const char* const> scripts) {
  room_.reset();
  writable_ = std::make_unique<Database>(path_, Database::Mode::kWrite);
  room_.emplace(path_);
  // Anything less than FULL can lose acknowledged commits at a power cut.
  writable_->script(
      fmt::format("PRAGMA page_size = {}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                  "PRAGMA cache_size = -32768; PRAGMA journal_size_limit = {};"
                  "PRAGMA temp_store = MEMORY; PRAGMA secure_delete = FAST",
                  kPageBytes, kWalBytes));
  int chunk_bytes = kChunkBytes;
  sqlite3_file_control(writable_->handle(), "main", SQLITE_FCNTL_CHUNK_SIZE, &chunk_bytes);

  if (version < scripts.size()) {
    writable_->execute("BEGIN IMMEDIATE");
    for (const char* script : scripts.subspan(version)) writable_->script(script);
    writable_->script(fmt::format("PRAGMA application_id = {}; PRAGMA user_version = {}",
                                  kApplicationId, scripts.size()));
    writable_->execute("COMMIT");
    // From here on the file is recognisable without its write-ahead log.
    writable_->script("PRAGMA wal_checkpoint");
    if (version > 0) {
      log_info(fmt::format("migrated the database from version {} to {}", version, scripts.size()));
    }
  }
  page_bytes_ = *writable_->integer("PRAGMA page_size");
  used_bytes_ = used_bytes(*writable_);
  inode_ = inode_of(path_);
  wal_inode_ = inode_of(wal_path_);
}

/// The copy takes the database's name only once it is whole and on disk.
void Store::shrink_pages(std::span<const char* const> scripts) {
  fs::path target;
  try {
    target = path_for_copy("a copy");
    log_info("rewriting the database with small pages, to spare the disk");
    writable_->script(fmt::format("PRAGMA page_size = {}", kSmallPageBytes));
    writable_->execute("VACUUM INTO ?", target.string());
    const int file = ::open(target.c_str(), O_RDONLY | O_CLOEXEC);
    const bool synced = fsync(file) == 0;
    close(file);
    if (!synced) throw StoreError("the copy cannot be synced");
    // The last to close a database folds the write-ahead log in, and removes it.
    writable_.reset();
    if (fs::exists(wal_path_)) throw StoreError("another program has it open");
    lock_.sync();
    fs::rename(target, path_);
  } catch (const std::runtime_error& error) {
    std::error_code ignored;
    fs::remove(target, ignored);
    log_warning(
        fmt::format("the database keeps its large pages until a later start: {}", error.what()));
  }
  writable_.reset();
  lock_.sync();
  open(scripts.size(), scripts);
}

Store::Snapshot Store::read() {
  std::unique_ptr<Database> database;
  {
    const std::lock_guard lock(mutex_);
    if (!idle_readers_.empty()) {
      database = std::move(idle_readers_.back());
      idle_readers_.pop_back();
    }
  }
  if (!database) database = std::make_unique<Database>(path_, Database::Mode::kRead);
  return {*this, std::move(database)};
}

std::int64_t Store::used_bytes(Database& database) {
  return (*database.integer("PRAGMA page_count") - *database.integer("PRAGMA freelist_count")) *
         *database.integer("PRAGMA page_size");
}

/// SQLite would go on writing to a file that has lost its name, and all of that would be gone at
/// the next start.
void Store::check_files() const {
  const bool in_place = inode_of(path_) == inode_;
  if (in_place && inode_of(wal_path_) == wal_inode_) return;
  throw StoreError(fmt::format(
      "{} has been moved, deleted or replaced while in use; move it back, or restart the daemon",
      (in_place ? wal_path_ : path_).string()));
}

void Store::commit() {
  check_files();
  // With room for every page claimed beforehand, a checkpoint cannot run out of space. So on a full
  // disk the write-ahead log can be used over again, and deleting things stays possible.
  sqlite3_int64 file_bytes = *writable_->integer("PRAGMA page_count") * page_bytes_;
  if (room_) room_->claim((file_bytes + kChunkBytes - 1) / kChunkBytes * kChunkBytes);
  // Where that has failed, SQLite tries its own way.
  if (sqlite3_file_control(writable_->handle(), "main", SQLITE_FCNTL_SIZE_HINT, &file_bytes) !=
      SQLITE_OK) {
    throw StoreError("the database cannot grow: the disk is full or failing");
  }
  const std::int64_t used = file_bytes - *writable_->integer("PRAGMA freelist_count") * page_bytes_;
  writable_->execute("COMMIT");
  used_bytes_ = used;
  restart_long_wal();
}

/// The write-ahead log starts over only at a moment when nobody reads it, which busy readers may
/// never leave. So past a size this waits for them, while new ones read the database itself.
void Store::restart_long_wal() {
  const std::uintmax_t bytes = size_or_zero(wal_path_);
  if (bytes <= kWalBytes) held_wal_bytes_ = 0;
  if (bytes <= 2 * std::max(kWalBytes, held_wal_bytes_)) return;
  const int result = sqlite3_wal_checkpoint_v2(writable_->handle(), nullptr,
                                               SQLITE_CHECKPOINT_TRUNCATE, nullptr, nullptr);
  held_wal_bytes_ = result == SQLITE_OK ? 0 : bytes;
}

void Store::abandon() noexcept {
  writable_->rollback();
  sqlite3_wal_checkpoint_v2(writable_->handle(), nullptr, SQLITE_CHECKPOINT_PASSIVE, nullptr,
                            nullptr);
}

fs::path Store::path_for_copy(const char* purpose) const {
  const fs::path folder = path_.parent_path();
  const auto needed = static_cast<std::uintmax_t>(used_bytes() + used_bytes() / 10);
  if (fs::space(folder).available < needed) {
    throw StoreError(
        fmt::format("{} needs {} MB free in the data folder while it is made; make room", purpose,
                    needed / 1'000'000 + 1));
  }
  return folder / (std::string(kCopyPrefix) + random_hex(8));
}

fs::path Store::copy(const std::atomic<bool>& cancelled) {
  fs::path target = path_for_copy("a backup");
  try {
    Database source(path_, Database::Mode::kRead);
    sqlite3_progress_handler(
        source.handle(), 100,
        [](void* flag) { return static_cast<std::atomic<bool>*>(flag)->load() ? 1 : 0; },
        const_cast<std::atomic<bool>*>(&cancelled));
    source.execute("VACUUM INTO ?", target.string());
    Database(target, Database::Mode::kWrite)
        .script("PRAGMA synchronous = OFF; UPDATE progress SET restored = 1");
  } catch (...) {
    std::error_code ignored;
    fs::remove(target, ignored);
    throw;
  }
  return target;
}

}  // namespace suavity::daemon
