daemon_deps = [
  proto_dep,
  threads_dep,
  dependency('libcrypto', include_type: 'system'),
  dependency('libsoup-3.0', version: '>= 3.2', include_type: 'system'),
  dependency('prometheus-cpp-core', include_type: 'system'),
  dependency('libnats', include_type: 'system'),
  dependency('sqlite3', include_type: 'system'),
  cpp.find_library('grpc++_reflection'),
]

daemon_sources = files(
  'admin/admin.cpp',
  'admin/sources.cpp',
  'admin/tokens.cpp',
  'alerts/alerts.cpp',
  'alerts/evaluator.cpp',
  'alerts/rule.cpp',
  'alerts/service.cpp',
  'alerts/webhooks.cpp',
  'api/api.cpp',
  'api/call.cpp',
  'api/fields.cpp',
  'api/grpc_server.cpp',
  'api/preflight.cpp',
  'archive/feed.cpp',
  'archive/history.cpp',
  'archive/housekeeper.cpp',
  'archive/packing.cpp',
  'archive/queries.cpp',
  'archive/runs.cpp',
  'archive/summary.cpp',
  'archive/tables.cpp',
  'archive/trend.cpp',
  'baselines/baselines.cpp',
  'cluster/follower.cpp',
  'cluster/jetstream_log.cpp',
  'cluster/lease.cpp',
  'cluster/membership.cpp',
  'cluster/nats_session.cpp',
  'cluster/outbox.cpp',
  'config/config.cpp',
  'daemon.cpp',
  'http/acceptor.cpp',
  'http/bridge.cpp',
  'http/files.cpp',
  'http/guard.cpp',
  'http/protocol.cpp',
  'http/server.cpp',
  'ingest/admission.cpp',
  'ingest/publishing.cpp',
  'ingest/recorder.cpp',
  'ingest/validation.cpp',
  'log/entry.cpp',
  'log/local_log.cpp',
  'log/log.cpp',
  'log/writer.cpp',
  'metrics/metrics.cpp',
  'store/schema.cpp',
  'store/sqlite.cpp',
  'store/store.cpp',
  'support/text.cpp',
  'support/workers.cpp',
  'watch/cursor.cpp',
  'watch/watching.cpp',
)

subdir('web')
daemon_sources += [web_resource, web_paths_header]

# Everything but main(), so that the tests can link it.
daemon_library = static_library('suavity-daemon', daemon_sources, dependencies: daemon_deps)
daemon_dep = declare_dependency(link_with: daemon_library, dependencies: daemon_deps)

daemon_program = executable(
  'suavityd',
  files('main.cpp', 'options.cpp'),
  dependencies: [
    daemon_dep,
    dependency('CLI11', include_type: 'system'),
    dependency('libsystemd', include_type: 'system'),
  ],
  install: true,
)
