gst_audio_dep = dependency('gstreamer-audio-1.0', include_type: 'system')
zlib_dep = dependency('zlib')

# The publisher knows nothing of GStreamer, and is tested on its own.
publisher_deps = [proto_dep, threads_dep, zlib_dep]
publisher_library = static_library(
  'suavity-publisher',
  files(
    'publisher/backlog.cpp',
    'publisher/clip_outbox.cpp',
    'publisher/clip_ring.cpp',
    'publisher/publisher.cpp',
    'publisher/sender.cpp',
    'publisher/spool.cpp',
    'publisher/spool_format.cpp',
    'publisher/uplink.cpp',
  ),
  dependencies: publisher_deps,
  gnu_symbol_visibility: 'inlineshidden',
)
publisher_dep = declare_dependency(link_with: publisher_library, dependencies: publisher_deps)

gst_plugin = shared_library(
  'gstsuavity',
  files(
    'element.cpp',
    'element_state.cpp',
    'outgoing_reading.cpp',
    'plugin.cpp',
    'properties.cpp',
    'property_store.cpp',
    'reading_clock.cpp',
    'stream_analysis.cpp',
    'test_source.cpp',
    'ticker.cpp',
  ),
  dependencies: [publisher_dep, gst_audio_dep],
  gnu_symbol_visibility: 'inlineshidden',
  install: true,
  install_dir: get_option('libdir') / 'gstreamer-1.0',
)

devenv.prepend('GST_PLUGIN_PATH', meson.current_build_dir())
