#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <initializer_list>
#include <stdexcept>
#include <string>

namespace suavity {

/// A vector that holds its elements in place, so that scoring a cycle allocates nothing.
/// Growing past `Capacity` throws std::length_error.
template <typename T, std::size_t Capacity>
class BoundedVector {
 public:
  using value_type = T;
  using iterator = T*;
  using const_iterator = const T*;

  BoundedVector() = default;
  BoundedVector(std::initializer_list<T> items) {
    for (const T& item : items) push_back(item);
  }

  void push_back(const T& item) {
    if (full()) throw std::length_error("at most " + std::to_string(Capacity) + " items fit");
    items_[size_++] = item;
  }
  void erase(T* item) {
    std::move(item + 1, end(), item);
    --size_;
  }
  void clear() { size_ = 0; }

  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  bool full() const { return size_ == Capacity; }

  T* data() { return items_.data(); }
  const T* data() const { return items_.data(); }
  T* begin() { return data(); }
  const T* begin() const { return data(); }
  T* end() { return data() + size_; }
  const T* end() const { return data() + size_; }
  T& operator[](std::size_t index) { return items_[index]; }
  const T& operator[](std::size_t index) const { return items_[index]; }
  T& front() { return items_[0]; }
  const T& front() const { return items_[0]; }
  T& back() { return items_[size_ - 1]; }
  const T& back() const { return items_[size_ - 1]; }

  bool operator==(const BoundedVector& other) const {
    return std::equal(begin(), end(), other.begin(), other.end());
  }

 private:
  std::array<T, Capacity> items_{};
  std::size_t size_ = 0;
};

}  // namespace suavity
