# Making hours of test sound takes too long without optimisation.
test_machines_dep = declare_dependency(
  link_with: static_library(
    'test-machines',
    'test_machines.cpp',
    include_directories: root_include,
    dependencies: [core_dep, fftw_dep],
    cpp_args: cpp.get_supported_arguments('-fcx-limited-range'),
    override_options: ['optimization=2'],
  ),
  include_directories: root_include,
  dependencies: core_dep,
)

test(
  'core',
  executable(
    'core-test',
    files(
      'allocation_test.cpp',
      'analyser_test.cpp',
      'baseline_test.cpp',
      'drift_test.cpp',
      'kernels_test.cpp',
      'paper_test.cpp',
      'picking_test.cpp',
      'quality_test.cpp',
      'score_test.cpp',
      'signal_test.cpp',
      'speed_test.cpp',
      'tones_test.cpp',
      'tracking_test.cpp',
    ),
    dependencies: [test_machines_dep, gtest_dep, cpp.find_library('rapidcheck')],
    override_options: test_options,
  ),
  protocol: 'gtest',
  suite: 'core',
  timeout: 900,
)

test(
  'accuracy',
  executable(
    'accuracy-test',
    files('accuracy_test.cpp', 'lock_accuracy_test.cpp', 'recordings.cpp', 'steadiness_test.cpp'),
    dependencies: [
      test_machines_dep,
      gtest_dep,
      fmt_dep,
      dependency('gstreamer-app-1.0', include_type: 'system'),
    ],
    override_options: test_options,
  ),
  protocol: 'gtest',
  suite: 'core',
  timeout: 1800,
)
