#include "tests/core/recordings.h"

#include <gst/app/gstappsink.h>
#include <gst/gst.h>

#include <cstdlib>
#include <filesystem>
#include <set>
#include <stdexcept>

namespace suavity::test {
namespace {

void append(GstSample* sample, Recording& recording) {
  const GstStructure* format = gst_caps_get_structure(gst_sample_get_caps(sample), 0);
  int channels = 1;
  gst_structure_get_int(format, "channels", &channels);
  gst_structure_get_int(format, "rate", &recording.rate_hz);
  GstBuffer* buffer = gst_sample_get_buffer(sample);
  Sound frames(gst_buffer_get_size(buffer) / sizeof(float));
  gst_buffer_extract(buffer, 0, frames.data(), frames.size() * sizeof(float));
  for (std::size_t i = 0; i < frames.size(); i += channels) recording.sound.push_back(frames[i]);
}

Recording read(const std::filesystem::path& path, int rate_hz) {
  gst_init(nullptr, nullptr);
  const std::string description =
      "filesrc name=file ! decodebin ! audioconvert ! audio/x-raw,format=F32LE,layout=interleaved "
      "! "
      "audioresample quality=8 ! audio/x-raw" +
      (rate_hz == 0 ? "" : ",rate=" + std::to_string(rate_hz)) + " ! appsink name=sink sync=false";
  GstElement* pipeline = gst_parse_launch(description.c_str(), nullptr);
  GstElement* file = gst_bin_get_by_name(GST_BIN(pipeline), "file");
  GstElement* sink = gst_bin_get_by_name(GST_BIN(pipeline), "sink");
  g_object_set(file, "location", path.c_str(), nullptr);
  gst_element_set_state(pipeline, GST_STATE_PLAYING);

  Recording recording{path.filename(), 0, {}};
  while (GstSample* sample = gst_app_sink_try_pull_sample(GST_APP_SINK(sink), 60 * GST_SECOND)) {
    append(sample, recording);
    gst_sample_unref(sample);
  }
  const bool whole = gst_app_sink_is_eos(GST_APP_SINK(sink)) && !recording.sound.empty();
  gst_element_set_state(pipeline, GST_STATE_NULL);
  for (GstElement* element : {sink, file, pipeline}) gst_object_unref(element);
  if (!whole) throw std::runtime_error("cannot decode " + path.string());
  return recording;
}

}  // namespace

bool have_recordings() {
  const char* root = std::getenv("SUAVITY_RECORDINGS");
  return root != nullptr && *root != '\0';
}

std::vector<Recording> recordings(const std::string& folder, int rate_hz) {
  std::set<std::filesystem::path> paths;
  const std::filesystem::path root = std::getenv("SUAVITY_RECORDINGS");
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root / folder)) {
    if (entry.path().extension() == ".wav" || entry.path().extension() == ".ogg" ||
        entry.path().extension() == ".flac")
      paths.insert(entry);
  }
  if (paths.empty()) throw std::runtime_error("no recordings in " + (root / folder).string());
  std::vector<Recording> all;
  all.reserve(paths.size());
  for (const auto& path : paths) all.push_back(read(path, rate_hz));
  return all;
}

}  // namespace suavity::test
