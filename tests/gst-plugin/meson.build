test(
  'publisher',
  executable(
    'publisher_test',
    'publisher_test.cpp',
    'spool_test.cpp',
    dependencies: [publisher_dep, test_support_dep],
    override_options: test_options,
  ),
  timeout: 300,
)

test(
  'element',
  executable(
    'element_test',
    'element_test.cpp',
    cpp_args: '-DSUAVITY_PLUGIN="@0@"'.format(gst_plugin.full_path()),
    dependencies: [
      proto_dep,
      gst_audio_dep,
      dependency('gstreamer-check-1.0', include_type: 'system'),
      test_support_dep,
    ],
    override_options: test_options,
  ),
  depends: gst_plugin,
  suite: 'element',
  # It needs no other plugin, and must not find an installed copy of this one.
  env: {
    'GST_PLUGIN_PATH': '',
    'GST_PLUGIN_SYSTEM_PATH': '',
    'GST_REGISTRY': meson.current_build_dir() / 'registry.bin',
  },
  timeout: 300,
)
