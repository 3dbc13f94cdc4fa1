#pragma once

#include <gst/gst.h>

#include <stdexcept>

GST_DEBUG_CATEGORY_EXTERN(suavity_debug);
#define GST_CAT_DEFAULT suavity_debug

namespace suavity::gst {

GType element_type();
GType test_source_type();

/// Runs `action`, and makes whatever it throws the element's error. Returns whether it went well.
template <typename Action>
bool guarded(gpointer element, const Action& action) noexcept {
  try {
    action();
    return true;
  } catch (const std::invalid_argument& error) {
    GST_ELEMENT_ERROR(element, RESOURCE, SETTINGS, ("%s", error.what()), (nullptr));
  } catch (const std::exception& error) {
    GST_ELEMENT_ERROR(element, RESOURCE, FAILED, ("%s", error.what()), (nullptr));
  }
  return false;
}

}  // namespace suavity::gst
