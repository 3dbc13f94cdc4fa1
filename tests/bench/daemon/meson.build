daemon_bench = executable('daemon_bench', 'load.cpp', 'main.cpp', dependencies: daemon_dep)
benchmark('daemon', daemon_bench, args: daemon_program, verbose: true, timeout: 1800)
