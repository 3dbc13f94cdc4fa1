test(
  'daemon',
  executable(
    'daemon_test',
    'commits_test.cpp',
    'evaluator_test.cpp',
    'explanation_test.cpp',
    'formats_test.cpp',
    'pace_test.cpp',
    'threads_test.cpp',
    dependencies: [daemon_dep, test_support_dep],
    override_options: test_options,
  ),
  timeout: 300,
)
