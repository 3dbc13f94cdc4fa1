cli_deps = [
  proto_dep,
  threads_dep,
  dependency('CLI11', include_type: 'system'),
  dependency('gstreamer-1.0', include_type: 'system'),
  dependency('gstreamer-app-1.0', include_type: 'system'),
  dependency('gstreamer-audio-1.0', include_type: 'system'),
  dependency('gstreamer-pbutils-1.0', include_type: 'system'),
  dependency('gstreamer-sdp-1.0', include_type: 'system'),
  dependency('gio-2.0', include_type: 'system'),
  dependency('libsystemd'),
]

# Everything but main(), so that the tests can link it.
cli_library = static_library(
  'suavity-cli',
  files(
    'analyse_file.cpp',
    'analysis_options.cpp',
    'audio/decoder.cpp',
    'audio/file_pipeline.cpp',
    'audio/formats.cpp',
    'audio/wav_header.cpp',
    'baseline_file.cpp',
    'batch.cpp',
    'command.cpp',
    'commands/alerts.cpp',
    'commands/analyze.cpp',
    'commands/baseline.cpp',
    'commands/backup.cpp',
    'commands/history.cpp',
    'commands/listen.cpp',
    'commands/sources.cpp',
    'commands/token.cpp',
    'commands/watch.cpp',
    'connection.cpp',
    'listen/capture.cpp',
    'listen/microphone.cpp',
    'listen/options.cpp',
    'listen/scoring.cpp',
    'listen/supervisor.cpp',
    'output.cpp',
    'reading_printer.cpp',
    'recording_signatures.cpp',
    'report/charts.cpp',
    'report/report.cpp',
  ),
  dependencies: cli_deps,
)
cli_dep = declare_dependency(link_with: cli_library, dependencies: cli_deps)

cli_program = executable('suavity', 'main.cpp', dependencies: cli_dep, install: true)
