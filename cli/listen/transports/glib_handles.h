#pragma once

#include <gio/gio.h>

#include <functional>
#include <memory>
#include <stop_token>

namespace suavity::cli {

struct Unref {
  void operator()(gpointer object) const { g_object_unref(object); }
};

/// The owner of one reference to a GObject.
template <typename T>
using Object = std::unique_ptr<T, Unref>;

/// Ends GIO's blocking calls when a stop is requested.
class Cancellation {
 public:
  explicit Cancellation(const std::stop_token& stop)
      : cancellable_(g_cancellable_new()),
        on_stop_(stop, [this] { g_cancellable_cancel(get()); }) {}

  GCancellable* get() const { return cancellable_.get(); }

 private:
  Object<GCancellable> cancellable_;
  std::stop_callback<std::function<void()>> on_stop_;
};

}  // namespace suavity::cli
