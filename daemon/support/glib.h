#pragma once

#include <glib-object.h>

#include <memory>
#include <string>

namespace suavity::daemon {

struct GlibRelease {
  void operator()(gpointer object) const { g_object_unref(object); }
  void operator()(char* text) const { g_free(text); }
  void operator()(GBytes* bytes) const { g_bytes_unref(bytes); }
  void operator()(GMainContext* context) const { g_main_context_unref(context); }
  void operator()(GSource* source) const { g_source_unref(source); }
  void operator()(GUri* uri) const { g_uri_unref(uri); }
};

/// Holds one reference to a GObject, or to one of the other types above.
template <typename T>
using Owned = std::unique_ptr<T, GlibRelease>;

/// Receives a GError: `some_call(..., failure.out())`.
class Failure {
 public:
  Failure() = default;
  Failure(const Failure&) = delete;
  Failure& operator=(const Failure&) = delete;
  ~Failure() { g_clear_error(&error_); }

  GError** out() {
    g_clear_error(&error_);
    return &error_;
  }
  [[nodiscard]] std::string message() const { return error_ != nullptr ? error_->message : ""; }

 private:
  GError* error_ = nullptr;
};

}  // namespace suavity::daemon
