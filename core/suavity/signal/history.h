#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include "suavity/signal/aligned.h"

namespace suavity {

/// The latest items of an endless series, addressed by their place in it.
template <typename T>
class History {
 public:
  explicit History(std::size_t capacity) : items_(capacity) {}

  /// At most the capacity at a time.
  void append(std::span<const T> items) {
    const std::size_t at = next_;
    const std::size_t first = std::min(items.size(), items_.size() - at);
    std::copy_n(items.data(), first, items_.data() + at);
    std::copy(items.begin() + first, items.end(), items_.begin());
    end_ += std::ssize(items);
    next_ += items.size();
    if (next_ >= items_.size()) next_ -= items_.size();
  }

  /// Appends items that the caller is to write. Every count must divide the capacity, and be the
  /// same.
  std::span<T> extend(std::size_t count) {
    const std::span<T> items(&items_[next_], count);
    end_ += std::ssize(items);
    next_ = next_ + count == items_.size() ? 0 : next_ + count;
    return items;
  }

  std::int64_t begin() const { return std::max<std::int64_t>(0, end_ - std::ssize(items_)); }
  std::int64_t end() const { return end_; }

  /// Places before the history read as zero, and places after it as its last item.
  void read(std::int64_t from, std::span<T> out) const {
    const std::int64_t size = std::ssize(out);
    const std::int64_t before = std::clamp<std::int64_t>(begin() - from, 0, size);
    const std::int64_t inside = std::clamp<std::int64_t>(end_ - from, before, size) - before;
    std::fill_n(out.data(), before, T{});
    const std::size_t at = slot(std::max(from, begin()));
    const std::size_t first = std::min<std::size_t>(inside, items_.size() - at);
    std::copy_n(items_.data() + at, first, out.data() + before);
    std::copy_n(items_.data(), inside - first, out.data() + before + first);
    if (before + inside < size) {
      std::fill(out.begin() + before + inside, out.end(),
                items_[slot(std::max<std::int64_t>(end_ - 1, 0))]);
    }
  }

  /// The same items, without a copy into `room` if they lie in one piece.
  const T* view(std::int64_t from, std::span<T> room) const {
    if (from >= begin() && from + std::ssize(room) <= end_) {
      const std::size_t at = slot(from);
      if (at + room.size() <= items_.size()) return &items_[at];
    }
    read(from, room);
    return room.data();
  }

 private:
  std::size_t slot(std::int64_t place) const {
    const auto back = static_cast<std::size_t>(end_ - std::min(place, end_));
    return back <= next_ ? next_ - back : next_ + items_.size() - back;
  }

  AlignedVector<T> items_;
  std::int64_t end_ = 0;
  /// The slot for the item at `end_`.
  std::size_t next_ = 0;
};

}  // namespace suavity
