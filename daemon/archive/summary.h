#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace suavity::v1 {
class Reading;
class TrendBucket;
}  // namespace suavity::v1

namespace suavity::daemon {

class ByteReader;
class Database;

/// Fetches a stored reading for summing up, without its source, time and method. Returns the
/// method's key.
std::int64_t read_stored(Database& db, std::int64_t position, v1::Reading& reading);

/// What a roll-up or a trend's bucket knows of its readings. They can be added in any order, so a
/// late one needs nothing special.
class Summary {
 public:
  void add(const v1::Reading& reading);
  /// Adds all the readings of an encoded summary. Throws FormatError.
  void add_encoded(std::string_view encoded);

  [[nodiscard]] std::string encode() const;
  [[nodiscard]] std::int64_t reading_count() const;
  /// All but the start and the methods.
  void fill(v1::TrendBucket& bucket) const;

 private:
  struct Stay {
    std::uint64_t count = 0;
    std::uint64_t duration_ns = 0;
    void add(const Stay& other);
    void encode(std::string& out) const;
    void add_encoded(ByteReader& in);
  };
  struct Values {
    std::uint64_t count = 0;
    double min = 0;
    double max = 0;
    double sum = 0;
    void add(const Values& other);
    void encode(std::string& out) const;
    void add_encoded(ByteReader& in);
  };

  /// By the state's number.
  std::array<Stay, 6> states_{};
  /// In the order of the fields of TrendBucket.
  std::array<Values, 14> values_{};
  /// By the duty's number, from STOPPED.
  std::array<Stay, 4> duties_{};
};

}  // namespace suavity::daemon
