# Each name is NAME_fuzzer.cpp, with what it links and optional inputs in seeds/NAME/.
fuzzers = {
  'daemon_config': [daemon_dep],
  'daemon_formats': [daemon_dep],
  'daemon_publish': [daemon_dep],
  'microphone': [cli_dep],
  'scala': [core_dep],
  'spool': [publisher_dep],
  'http_body': [daemon_dep],
  'times': [common_dep],
  'wav_header': [cli_dep],
}

# scripts/fuzz builds them with libFuzzer. Any other build only replays the seeds, so that they
# keep compiling and a fault that one found stays mended.
replay = static_library('replay', 'replay.cpp', include_directories: root_include)
foreach name, dependencies : fuzzers
  fuzzer = executable(
    name + '_fuzzer',
    name + '_fuzzer.cpp',
    dependencies: dependencies,
    include_directories: root_include,
    link_with: get_option('fuzzers') ? [] : replay,
    link_args: get_option('fuzzers') ? ['-fsanitize=fuzzer'] : [],
    override_options: test_options,
  )
  if not get_option('fuzzers')
    test(name + ' seeds', fuzzer, args: meson.current_source_dir() / 'seeds' / name, suite: 'fuzz')
  endif
endforeach
