daemon_bench = executable(
  'daemon_bench',
  'growth.cpp',
  'harness.cpp',
  'load.cpp',
  'main.cpp',
  'plant.cpp',
  dependencies: daemon_dep,
)
benchmark('daemon', daemon_bench, args: daemon_program, verbose: true, timeout: 3600)
