#pragma once

#include <gst/gst.h>

#include <mutex>
#include <string>
#include <vector>

namespace suavity::gst {

/// The values of the properties that a class has installed, for any thread. They are found by
/// their ids, and start at their defaults.
class PropertyStore {
 public:
  explicit PropertyStore(GType owner);
  PropertyStore(const PropertyStore&) = delete;
  PropertyStore& operator=(const PropertyStore&) = delete;
  ~PropertyStore();

  void set(guint id, const GValue* value);
  void copy(guint id, GValue* value) const;

  /// An unset string is empty.
  std::string text(guint id) const;
  bool flag(guint id) const { return read(id, g_value_get_boolean); }
  int choice(guint id) const { return read(id, g_value_get_enum); }
  guint count(guint id) const { return read(id, g_value_get_uint); }
  guint64 large_count(guint id) const { return read(id, g_value_get_uint64); }
  double number(guint id) const { return read(id, g_value_get_double); }

 private:
  template <typename T>
  T read(guint id, T (*get)(const GValue*)) const {
    const std::lock_guard lock(mutex_);
    return get(&values_.at(id));
  }

  mutable std::mutex mutex_;
  std::vector<GValue> values_;
};

/// The flags of a property that can be read and written. `more` says when.
constexpr GParamFlags settable(int more) {
  return static_cast<GParamFlags>(G_PARAM_READWRITE | G_PARAM_STATIC_STRINGS | more);
}

}  // namespace suavity::gst
