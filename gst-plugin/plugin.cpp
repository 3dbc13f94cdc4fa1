#include "gst-plugin/plugin.h"

#include "suavity-version.h"

GST_DEBUG_CATEGORY(suavity_debug);

namespace {

// The registry's scanner runs this too, so it must start nothing.
gboolean register_elements(GstPlugin* plugin) {
  GST_DEBUG_CATEGORY_INIT(suavity_debug, "suavity", 0, "Suavity of machine sound");
  return gst_element_register(plugin, "suavity", GST_RANK_NONE, suavity::gst::element_type()) &&
         gst_element_register(plugin, "suavitytestsrc", GST_RANK_NONE,
                              suavity::gst::test_source_type());
}

}  // namespace

// GST_PLUGIN_DEFINE takes the source package's name from this.
#define PACKAGE "suavity"

// GPL, because FFTW is.
GST_PLUGIN_DEFINE(GST_VERSION_MAJOR, GST_VERSION_MINOR, suavity,
                  "Scores the sound of periodic machines", register_elements, SUAVITY_VERSION,
                  "GPL", "Suavity", "Suavity")
