test_support_dep = declare_dependency(
  include_directories: root_include,
  dependencies: [gtest_dep, threads_dep],
)
