"""The public interface of the built programs, as lines that a later release may only add to."""

import importlib
import re
from decimal import Decimal

import alerting
from google.protobuf import descriptor_pb2
from harness import SOURCE, SUAVITY, SUAVITYD, gst_launch, run, suavity

Field = descriptor_pb2.FieldDescriptorProto
INHERITED_PROPERTIES = {"name", "parent", "qos", "blocksize", "do-timestamp", "typefind"}
# The host's name.
VARYING_DEFAULTS = {"source-id"}
RANGE = re.compile(r"(.*) ranges from (\S+) to (\S+)")


def _declarations(scope, messages, enums):
    for enum in enums:
        for value in enum.value:
            yield f"enum {scope}.{enum.name} has {value.name} = {value.number}"
    for message in messages:
        name = f"{scope}.{message.name}"
        for field in message.field:
            label = ("repeated " if field.label == Field.LABEL_REPEATED else
                     "optional " if field.proto3_optional else
                     f"oneof {message.oneof_decl[field.oneof_index].name}: "
                     if field.HasField("oneof_index") else "")
            kind = field.type_name[1:] or Field.Type.Name(field.type).removeprefix("TYPE_").lower()
            yield f"message {name} has {field.name} = {field.number} ({label}{kind})"
        yield from _declarations(name, message.nested_type, message.enum_type)


def protos():
    for path in (SOURCE / "proto/suavity/v1").glob("*.proto"):
        file = descriptor_pb2.FileDescriptorProto.FromString(
            importlib.import_module(f"suavity.v1.{path.stem}_pb2").DESCRIPTOR.serialized_pb)
        # Clients import each by its file.
        for each in *file.message_type, *file.enum_type, *file.service:
            yield f"file {file.name} has {each.name}"
        yield from _declarations(file.package, file.message_type, file.enum_type)
        for service in file.service:
            for method in service.method:
                yield (f"rpc {file.package}.{service.name}/{method.name}"
                       f"({'stream ' * method.client_streaming}{method.input_type[1:]}) returns "
                       f"({'stream ' * method.server_streaming}{method.output_type[1:]})")


def element(name):
    text = run("gst-inspect-1.0", "--no-colors", name).stdout
    for signal, signature in re.findall(r'^  "([\w-]+)" : +(.*);', text, re.MULTILINE):
        yield f"signal {name} {signal} is {signature}"
    properties = text.split("Element Properties:")[1]
    for key, flags, value, more in re.findall(
            r"^  ([a-z][\w-]*) *: .*\n +flags: (.*)\n +(.*)\n((?: {20,}.*\n)*)", properties,
            re.MULTILINE):
        if key in INHERITED_PROPERTIES:
            continue
        subject = f"property {name} {key}"
        yield f"{subject} is {re.match('[A-Za-z0-9 ]+', value)[0].strip()}"
        for flag in re.findall("readable|writable|controllable|PLAYING", flags):
            yield f"{subject} is {flag.replace('PLAYING', 'changeable while playing')}"
        if (default := re.search(r"Default: +(.*\S)", value)) and key not in VARYING_DEFAULTS:
            yield f"{subject} defaults to {default[1]}"
        if bounds := re.search(r"Range: +(\S+) - +(\S+)", value):
            yield f"{subject} ranges from {bounds[1]} to {bounds[2]}"
        for part in re.findall(r"^ +(\(\d+\): \S+|\w+(?=:))", more, re.MULTILINE):
            yield f"{subject} has {part}"


def _structure(scope, text):
    for name, kind, value in re.findall(
            r', (\w+)=\((\w+)\)(<[^>]*>|"(?:\\.|[^"])*"|[^,;]*)', text):
        yield f"bus field {scope}.{name} is {'an array of ' * value.startswith('<')}{kind}"
        if kind == "structure":
            yield from _structure(f"{scope}.{name}", re.sub(r"\\(.)", r"\1", value))


def bus_fields():
    # Tones, a nameplate speed and a calibration each bring fields of their own.
    output = gst_launch(
        "-m suavitytestsrc machine=screw-compressor num-buffers=200",
        "! suavity calibration=120 rpm=5940 ! fakesink").stdout
    for name, fields in re.findall(r"\(element\): (\w+)(, .*)", output):
        yield from _structure(name, fields)


def options(program, *words):
    command = " ".join([program.name, *words])
    text = run(program, *words, "--help").stdout
    for names, value, rest in re.findall(
            r"^  (-\S+)( (?!Needs|Excludes)\w\S*)?(.*(?:\n {3,}.*)*)", text, re.MULTILINE):
        for name in names.split(","):
            yield f"command {command} has {name}{' VALUE' if value else ''}"
        if variable := re.search(r"\[\$(\w+)\]", rest):
            yield f"command {command} reads ${variable[1]}"
    for section in re.findall(r"^Subcommands:\n((?: .*\n)+)", text, re.MULTILINE):
        for name in re.findall(r"^  (\S+)", section, re.MULTILINE):
            yield from options(program, *words, name)


def configuration_keys(folder):
    """The message about an unknown key lists those that are known."""
    path = folder / "unknown.conf"
    for command, header in [
            *(([SUAVITYD], header) for header in ("", "[store]", "[limits]", "[nats]")),
            ([SUAVITYD], "[webhook NAME]\nurl = http://hooks.example/"), ([SUAVITY, "listen"], "")]:
        path.write_text(f"{header}\nunknown = 1\n")
        message = run(*command, "--config", path, status=None).stderr
        owner = " ".join([command[0].name, *command[1:], *header.splitlines()[:1]])
        for key in re.search(r"unknown key 'unknown'.* are (.*)", message)[1].split(", "):
            yield f"configuration of {owner} has {key}"


def metrics(daemon):
    """The daemon must have a webhook and an open alert."""
    alerting.learn(daemon, "metered")
    reading = alerting.reading("metered", level_db_spl=80, clipped_share=0, received_share=1)
    # So that it is still fresh, however slow this computer is.
    reading.duration.seconds = 3600
    alerting.publish(daemon, [reading])
    text = alerting.request(daemon, "GET", "/metrics").data.decode()
    kinds = dict(re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE))
    for name, labels in re.findall(r"^(\w+)(\S*)", text, re.MULTILINE):
        yield f"metric {name} is a {kinds[name]}"
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            fixed = label in ("state", "score", "result")
            yield f"metric {name} has the label {label}{f'={value}' * fixed}"
    header = suavity("history", "metered", "--csv", "--server", daemon.address).stdout
    for column in header.splitlines()[0].split(","):
        yield f"CSV has the column {column}"
    alerting.call(daemon, "SourceService/DeleteSource", source_id="metered")


def describe(daemon, folder):
    return sorted({*protos(), *element("suavity"), *element("suavitytestsrc"), *bus_fields(),
                   *options(SUAVITY), *options(SUAVITYD), *configuration_keys(folder),
                   *metrics(daemon)})


def broken(promised, present):
    """The promised lines that no longer hold. A range holds within a wider one."""
    ranges = {match[1]: match for match in map(RANGE.fullmatch, present) if match}

    def within_a_range(line):
        old = RANGE.fullmatch(line)
        new = old and ranges.get(old[1])
        return new and Decimal(new[2]) <= Decimal(old[2]) and Decimal(old[3]) <= Decimal(new[3])

    return [line for line in promised if line not in present and not within_a_range(line)]
