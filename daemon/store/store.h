#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "daemon/store/room.h"
#include "daemon/store/schema.h"
#include "daemon/store/sqlite.h"

namespace suavity::daemon {

/// The data folder and the SQLite file in it: one connection that writes, and any that read.
class Store {
 public:
  /// A consistent view of what has been committed. An open one keeps the write-ahead log growing:
  /// read a page and let go, and never hold one while waiting for a client.
  class Snapshot {
   public:
    Snapshot(Store& store, std::unique_ptr<Database> database);
    Snapshot(const Snapshot&) = delete;
    Snapshot& operator=(const Snapshot&) = delete;
    ~Snapshot();

    Database& operator*() const { return *database_; }
    Database* operator->() const { return database_.get(); }

   private:
    Store& store_;
    std::unique_ptr<Database> database_;
  };

  /// Creates or migrates the database. Throws StoreError, having changed nothing, if the folder is
  /// in use or the database is newer, damaged or somebody else's. With `small_pages`, which make
  /// commits cheaper and queries slower, one that has others is rewritten if there is room.
  explicit Store(const std::filesystem::path& folder,
                 std::span<const char* const> scripts = migrations(), bool small_pages = false);

  /// From any thread.
  Snapshot read();

  /// Only for the Writer, which is the one to change the database.
  Database& writable() { return *writable_; }
  /// Commits the writable connection's transaction, and returns once it is on disk.
  void commit();
  /// After a failure: undoes the transaction, and makes what room it can.
  void abandon() noexcept;

  /// As of the last commit, without free pages. From any thread.
  [[nodiscard]] std::int64_t used_bytes() const { return used_bytes_; }

  /// Writes a consistent copy to a new file in the folder, whose name it returns, unless
  /// `cancelled` is set meanwhile. From any thread.
  std::filesystem::path copy(const std::atomic<bool>& cancelled);

  /// Without free pages, and with the changes of the connection's own transaction.
  static std::int64_t used_bytes(Database& database);

 private:
  /// Keeps a second daemon out, and ends with the process however that ends.
  class FolderLock {
   public:
    explicit FolderLock(const std::filesystem::path& folder);
    FolderLock(const FolderLock&) = delete;
    FolderLock& operator=(const FolderLock&) = delete;
    ~FolderLock();

    /// Makes the changes of names in the folder durable.
    void sync() const;

   private:
    int descriptor_;
  };

  [[nodiscard]] std::size_t inspect(std::size_t newest_version) const;
  void open(std::size_t version, std::span<const char* const> scripts);
  void shrink_pages(std::span<const char* const> scripts);
  /// Throws StoreError if there is no room for it.
  [[nodiscard]] std::filesystem::path path_for_copy(const char* purpose) const;
  void check_files() const;
  void restart_long_wal();

  std::filesystem::path path_;
  std::filesystem::path wal_path_;
  std::int64_t page_bytes_ = 0;
  /// Of the two files that were opened.
  ino_t inode_ = 0;
  ino_t wal_inode_ = 0;
  /// The size at which a long read, such as a backup's, last kept the write-ahead log as it was.
  std::uintmax_t held_wal_bytes_ = 0;
  FolderLock lock_;
  std::optional<Room> room_;
  // Declared before the readers so that it closes last, and folds the write-ahead log in.
  std::unique_ptr<Database> writable_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Database>> idle_readers_;
  std::atomic<std::int64_t> used_bytes_ = 0;
};

}  // namespace suavity::daemon
