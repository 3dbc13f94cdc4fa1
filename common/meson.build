absl_time_dep = dependency('absl_time', include_type: 'system')

common_deps = [core_dep, fmt_dep, absl_time_dep, dependency('glib-2.0', include_type: 'system')]
common_library = static_library(
  'suavity-common',
  files(
    'address.cpp',
    'config_file.cpp',
    'text.cpp',
    'times.cpp',
    'user_files.cpp',
  ),
  include_directories: root_include,
  dependencies: common_deps,
  gnu_symbol_visibility: 'inlineshidden',
)
common_dep = declare_dependency(
  link_with: common_library,
  include_directories: root_include,
  dependencies: common_deps,
)
