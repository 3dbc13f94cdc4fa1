protobuf_dep = dependency('protobuf', include_type: 'system')
grpc_dep = dependency('grpc++', include_type: 'system')
openssl_dep = dependency('openssl', include_type: 'system')
protoc = find_program('protoc')
grpc_plugin = find_program('grpc_cpp_plugin')

subdir('suavity/v1')

# A process that holds two copies of a .proto file's code aborts, so it all lives in this library.
proto_include = include_directories('.', is_system: true)
proto_library = shared_library(
  'suavity-proto',
  files(
    'baseline.cpp',
    'certificate.cpp',
    'channel.cpp',
    'convert.cpp',
    'profile.cpp',
    'rules.cpp',
    'signature.cpp',
    'time_messages.cpp',
    'tls_fault.cpp',
    'verdict.cpp',
  ),
  generated_sources,
  generated_headers,
  include_directories: [root_include, proto_include],
  dependencies: [common_dep, protobuf_dep, grpc_dep, openssl_dep],
  # Thousands of symbols would otherwise be looked up in every library whenever a program starts.
  link_args: '-Wl,-Bsymbolic-functions',
  version: meson.project_version(),
  install: true,
)
proto_dep = declare_dependency(
  link_with: proto_library,
  sources: generated_headers,
  include_directories: [root_include, proto_include],
  dependencies: [common_dep, protobuf_dep, grpc_dep],
)
