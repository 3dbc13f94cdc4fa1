#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

namespace suavity::cli {

/// A file, a pipe or an HTTP body, read once from start to end, with a look ahead.
/// Views are valid until the next peek() or some().
class ByteSource {
 public:
  /// Waits for at least one byte, and gives 0 at the end. What it throws comes out of the calls.
  using Reader = std::function<std::size_t(std::span<char>)>;
  /// A source that is a regular file, and so can be opened again.
  struct File {
    std::string path;
    std::uint64_t size = 0;
  };

  explicit ByteSource(Reader read, std::optional<File> file = {})
      : read_(std::move(read)), file_(std::move(file)) {}

  const std::optional<File>& file() const { return file_; }
  std::uint64_t position() const { return position_; }

  /// The next `count` bytes, or fewer at the end.
  std::string_view peek(std::size_t count) {
    while (end_ - start_ < count && !ended_) read_more();
    return held().substr(0, count);
  }
  /// What is at hand, up to `most` bytes; empty only at the end.
  std::string_view some(std::size_t most) {
    peek(1);
    return held().substr(0, most);
  }
  /// Passes over bytes that have been seen.
  void skip(std::size_t count) {
    count = std::min(count, end_ - start_);
    start_ += count;
    position_ += count;
  }

 private:
  static constexpr std::size_t kReadBytes = 256 << 10;

  std::string_view held() const { return {buffer_.data() + start_, end_ - start_}; }

  void read_more() {
    if (start_ > 0) std::copy_n(&buffer_[start_], end_ - start_, buffer_.data());
    end_ -= std::exchange(start_, 0);
    buffer_.resize(std::max(buffer_.size(), end_ + kReadBytes));
    const std::size_t count = read_({&buffer_[end_], kReadBytes});
    end_ += count;
    ended_ = count == 0;
  }

  Reader read_;
  std::optional<File> file_;
  std::string buffer_;
  std::size_t start_ = 0;
  std::size_t end_ = 0;
  std::uint64_t position_ = 0;
  bool ended_ = false;
};

}  // namespace suavity::cli
