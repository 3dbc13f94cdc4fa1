#include "gst-plugin/property_store.h"

#include <span>

namespace suavity::gst {

PropertyStore::PropertyStore(GType owner) {
  guint count = 0;
  GParamSpec** specs =
      g_object_class_list_properties(G_OBJECT_CLASS(g_type_class_peek(owner)), &count);
  for (GParamSpec* spec : std::span(specs, count)) {
    if (spec->owner_type != owner) continue;
    if (values_.size() <= spec->param_id) values_.resize(spec->param_id + 1);
    g_param_value_set_default(spec, g_value_init(&values_[spec->param_id], spec->value_type));
  }
  g_free(specs);
}

PropertyStore::~PropertyStore() {
  for (GValue& value : values_) g_value_unset(&value);
}

void PropertyStore::set(guint id, const GValue* value) {
  const std::lock_guard lock(mutex_);
  g_value_copy(value, &values_[id]);
}

void PropertyStore::copy(guint id, GValue* value) const {
  const std::lock_guard lock(mutex_);
  g_value_copy(&values_[id], value);
}

std::string PropertyStore::text(guint id) const {
  const std::lock_guard lock(mutex_);
  const gchar* text = g_value_get_string(&values_.at(id));
  return text != nullptr ? text : "";
}

}  // namespace suavity::gst
