test(
  'proto',
  executable(
    'proto_test',
    'channel_test.cpp',
    'convert_test.cpp',
    dependencies: [proto_dep, test_support_dep],
    override_options: test_options,
  ),
  timeout: 300,
)
