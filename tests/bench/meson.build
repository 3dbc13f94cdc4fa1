subdir('daemon')

# Only scripts/bench builds it.
executable(
  'element_bench',
  'element_bench.cpp',
  dependencies: [
    core_dep,
    dependency('benchmark'),
    dependency('gstreamer-check-1.0', include_type: 'system'),
  ],
  build_by_default: false,
)
