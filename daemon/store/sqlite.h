#pragma once

#include <concepts>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>

struct sqlite3;
struct sqlite3_stmt;

namespace suavity::daemon {

class StoreError : public std::runtime_error {
 public:
  explicit StoreError(const std::string& message, bool damaged = false)
      : std::runtime_error(message), damaged_(damaged) {}
  /// The file's content is at fault, so that trying again will not help.
  [[nodiscard]] bool damaged() const { return damaged_; }

 private:
  bool damaged_;
};

/// Binds as a BLOB, where a plain string binds as TEXT.
struct Blob {
  std::string_view bytes;
};

/// A statement in progress. Views of a row last until the next call of next().
class Rows {
 public:
  explicit Rows(sqlite3_stmt* statement) : statement_(statement) {}

  bool next();
  [[nodiscard]] bool is_null(int column) const;
  [[nodiscard]] std::int64_t integer(int column) const;
  /// Of TEXT or a BLOB.
  [[nodiscard]] std::string_view bytes(int column) const;

 private:
  friend class Database;
  struct Reset {
    void operator()(sqlite3_stmt* statement) const;
  };

  void bind(int index, std::integral auto value) { bind_integer(index, value); }
  void bind(int index, std::string_view text);
  void bind(int index, Blob blob);
  void bind_integer(int index, std::int64_t value);
  void check(int result) const;

  std::unique_ptr<sqlite3_stmt, Reset> statement_;
};

/// One SQLite connection, for one thread at a time. Failures throw StoreError.
class Database {
 public:
  enum class Mode {
    kWrite,
    kRead,
    /// Creates no file beside the database, and ignores its write-ahead log.
    kImmutable,
  };

  Database(const std::string& path, Mode mode);

  /// `sql` must be a string literal: it is prepared once and found again by its address. So a
  /// statement cannot be nested in itself. The values, for its '?'s, are copied.
  template <typename... Values>
  [[nodiscard]] Rows query(const char* sql, const Values&... values) {
    Rows rows(prepare(sql));
    [[maybe_unused]] int index = 0;
    (rows.bind(++index, values), ...);
    return rows;
  }

  /// As query(), for a statement without results. Returns the number of rows that it changed.
  template <typename... Values>
  std::int64_t execute(const char* sql, const Values&... values) {
    Rows rows = query(sql, values...);
    while (rows.next()) {
    }
    return changes();
  }

  /// The first column of the first row; nothing if there is no row or it is NULL.
  template <typename... Values>
  std::optional<std::int64_t> integer(const char* sql, const Values&... values) {
    Rows rows = query(sql, values...);
    return rows.next() && !rows.is_null(0) ? std::optional(rows.integer(0)) : std::nullopt;
  }

  /// Any number of statements, without values.
  void script(const std::string& sql);
  /// Does nothing outside a transaction.
  void rollback() noexcept;

  [[nodiscard]] std::int64_t last_row_id() const;
  [[nodiscard]] sqlite3* handle() const { return connection_.get(); }

 private:
  struct Close {
    void operator()(sqlite3* connection) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  sqlite3_stmt* prepare(const char* sql);
  [[nodiscard]] std::int64_t changes() const;

  std::unique_ptr<sqlite3, Close> connection_;
  std::unordered_map<const char*, std::unique_ptr<sqlite3_stmt, Close>> statements_;
};

}  // namespace suavity::daemon
