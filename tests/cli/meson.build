test(
  'cli',
  executable(
    'cli_test',
    'cli_test.cpp', 'listen_test.cpp',
    'sound_body_test.cpp',
    'verdict_test.cpp',
    dependencies: [cli_dep, test_support_dep],
    override_options: test_options,
  ),
  timeout: 300,
)
