test_support_dep = declare_dependency(
  include_directories: root_include,
  dependencies: [gtest_dep, threads_dep],
)

# For tests/e2e/computers.py. It is loaded before a sanitizer's runtime, so it must not need one.
shared_module(
  'fault_shim',
  'fault_shim.cpp',
  dependencies: threads_dep,
  override_options: ['b_sanitize=none'],
)
