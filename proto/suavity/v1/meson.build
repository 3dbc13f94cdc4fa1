# Messages and services are in separate files, so that most code sees no gRPC header.
message_protos = ['reading', 'publish', 'query', 'source', 'admin', 'baseline', 'logbook', 'alert']
service_protos = ['reading_service', 'source_service', 'admin_service', 'baseline_service', 'alert_service']
message_protos += ['clip', 'hours']
service_protos += ['clip_service', 'hours_service']

message_protos += 'output'
service_protos += 'output_service'
service_protos += 'logbook_service'

proto_root = meson.project_source_root() / 'proto'
generated_root = meson.project_build_root() / 'proto'

proto_files = []
foreach name : message_protos + service_protos
  proto_files += files(name + '.proto')
endforeach

generated_sources = []
generated_headers = []
foreach name : message_protos + service_protos
  outputs = [name + '.pb.cc', name + '.pb.h']
  arguments = ['--proto_path', proto_root, '--cpp_out', generated_root]
  if name in service_protos
    outputs += [name + '.grpc.pb.cc', name + '.grpc.pb.h']
    arguments += ['--grpc_out', generated_root]
    arguments += ['--plugin=protoc-gen-grpc=' + grpc_plugin.full_path()]
  endif
  generated = custom_target(
    output: outputs,
    command: [protoc, arguments, proto_root / 'suavity/v1' / name + '.proto'],
    depend_files: proto_files,
  )
  foreach output : generated.to_list()
    if output.full_path().endswith('.h')
      generated_headers += output
    else
      generated_sources += output
    endif
  endforeach
endforeach

install_data(proto_files, install_dir: get_option('includedir') / 'suavity/v1')
