"""The public interface of the built programs, as lines that a later release may only add to."""

import importlib
import json
import re
import struct
from decimal import Decimal

import alerting
import duties
from google.protobuf import descriptor_pb2
from harness import (BUILD, SOURCE, SUAVITY, SUAVITYD, free_port, gst_command, gst_launch, run,
                     suavity, suavity_json, wait_until)
from outputs import Subscriber, modbus_client

Field = descriptor_pb2.FieldDescriptorProto
INHERITED_PROPERTIES = {"name", "parent", "qos", "blocksize", "do-timestamp", "typefind"}
# The host's name.
VARYING_DEFAULTS = {"source-id"}
# Their values vary.
AGE_REGISTER, DRIFT_REGISTERS = 5, (14, 15)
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
    # GStreamer 1.26 shows an action as its call. This puts it the way 1.22 does.
    for signal, result, arguments in re.findall(
            r'^  "([\w-]+)" -> (.*?) +: +g_signal_emit_by_name \(element, "\1"(.*)\);', text,
            re.MULTILINE):
        yield f"signal {name} {signal} is {result} user_function (GstElement* object{arguments})"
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
        "! suavity calibration=120 rpm=5940 warning=doubted ! fakesink").stdout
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
    headers = ["", "[store]", "[limits]", "[nats]", "[clips]", "[modbus]",
               "[webhook NAME]\nurl = http://127.0.0.1/", "[heartbeat]\nurl = http://127.0.0.1/",
               "[mqtt]\nurl = mqtt://127.0.0.1",
               "[email NAME]\nurl = smtp://127.0.0.1\nfrom = a@plant.example\nto = b@plant.example"]
    for command, header in [*(([SUAVITYD], each) for each in headers), ([SUAVITY, "listen"], "")]:
        path.write_text(f"{header}\nunknown = 1\n")
        message = run(*command, "--config", path, status=None).stderr
        owner = " ".join([command[0].name, *command[1:], *header.splitlines()[:1]])
        for key in re.search(r"unknown key 'unknown'.* are (.*)", message)[1].split(", "):
            yield f"configuration of {owner} has {key}"


def headers():
    for path in json.loads((BUILD / "meson-info/intro-installed.json").read_text()).values():
        if path.endswith(".h"):
            yield f"library has {path.split('/include/')[-1]}"


def _fields(scope, value):
    """For JSON that no .proto file describes."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _fields(f"{scope}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            yield from _fields(f"{scope}[]", each)
    else:
        kind = {bool: "true or false", str: "text"}.get(type(value), "a number")
        yield f"JSON of {scope} is {kind}"


def _columns(command, text):
    for index, column in enumerate(text.splitlines()[0].split(",")):
        yield f"CSV of {command} has {column} as column {index + 1}"


def listen_check(spawn):
    port = free_port()
    sender = spawn(*gst_command(
        "suavitytestsrc is-live=true ! audioconvert ! audio/x-raw,rate=16000,channels=1",
        f"! rtpL16pay ! udpsink host=127.0.0.1 port={port}"))
    [report] = suavity_json("listen", "--check", f"rtp://127.0.0.1:{port}", "--format=L16/16000/1")
    sender.stop()
    # What it advises depends on how well this computer keeps up.
    yield from _fields("listen --check", {**report, "advice": ["text"]})


def publish_sample(daemon):
    """The source "metered" gets a reading with every value, each of its own size."""
    reading = alerting.reading("metered", level_dbfs=-20, level_db_spl=80, clipped_share=0,
                               received_share=1)
    reading.cycle.MergeFrom(type(reading.cycle)(rpm=600, fundamental_hz=50, basis="TONE"))
    # So that it is still fresh, however slow this computer is.
    reading.duration.seconds = 3600
    alerting.publish(daemon, [reading])


def metrics(daemon):
    """The daemon must have a webhook, an open alert, and a certificate that it warns of."""
    text = alerting.request(daemon, "GET", "/metrics").data.decode()
    kinds = dict(re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE))
    for name, labels in re.findall(r"^(\w+)(\{.*\})?", text, re.MULTILINE):
        yield f"metric {name} is a {kinds[name]}"
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            fixed = label in ("state", "score", "result", "duty")
            yield f"metric {name} has the label {label}{f'={value}' * fixed}"


def tables(daemon, folder):
    server = "--server", daemon.address
    history = suavity("history", "metered", "--csv", *server).stdout
    for column in history.splitlines()[0].split(","):
        yield f"CSV has the column {column}"
    yield from _columns("history", history)
    yield from _columns("hours", suavity("hours", "--csv", *server).stdout)
    source = "hours", "metered", "--since", "2h", *server
    yield from _columns("hours SOURCE", suavity(*source, "--csv").stdout)
    yield from _fields("hours SOURCE", suavity_json(*source)[0])
    yield from _columns("analyze --calibration", suavity(
        "analyze", "--calibration", 120, "--csv", folder / "off.wav").stdout)


def routes(daemon, surroundings):
    for path in "/", "/metrics":
        response = alerting.request(daemon, "GET", path)
        yield f"GET {path} gives {response.status} {response.headers.get_content_type()}"
    # Old mail must still lead to its alert.
    text = surroundings.wait_for_mail("hall-2/fan").get_content()
    yield f"mail links to {re.search(r'https://monitor.example:7441(/[^0-9]*)', text)[1]}ID"


def mqtt(daemon, surroundings):
    with Subscriber(surroundings.broker) as subscriber:
        alerting.set_rule(daemon, "sample", source_ids=["metered"],
                          threshold={"quantity": "LEVEL_DB_SPL", "above": 0})
        publish_sample(daemon)
        for leaf, key in ("duty", "duty"), ("alerts", "alerts"), ("event", "alert"):
            wait_until(lambda: subscriber.last(f"plant/metered/{leaf}").get(key), f"{leaf} on MQTT")
        yield "MQTT topic plant/metered/event is sent"
    for topic, payload in surroundings.broker.retained().items():
        if "metered" in topic or topic == "plant/status":
            yield f"MQTT topic {topic} is retained"
            if topic.endswith("/config"):
                yield f"MQTT topic {topic} has the id {payload['unique_id']}"
            elif topic.endswith("/status"):
                yield f"MQTT topic {topic} says {payload}"
            else:
                yield from (f"MQTT topic {topic} has {key}" for key in payload)


def modbus(daemon, surroundings):
    """The sample's registers, but for those that are spare or vary."""
    [block] = wait_until(lambda: [each for each in alerting.call(
        daemon, "OutputService/ListModbusBlocks")["blocks"] if each["source_id"] == "metered"])
    drift = struct.unpack(">2H", struct.pack(">f", alerting.latest(daemon, "metered")["drift"]))
    with modbus_client(surroundings.modbus_port) as client:
        registers = client.read_input_registers(block["address"], count=100, slave=1).registers
    if tuple(registers[offset] for offset in DRIFT_REGISTERS) == drift:
        yield f"Modbus registers {DRIFT_REGISTERS} of the sample are its drift"
    for offset, value in enumerate(registers):
        if value != 0xffff and offset not in (AGE_REGISTER, *DRIFT_REGISTERS):
            yield f"Modbus register {offset:02} of the sample is {value}"


def describe(daemon, surroundings, folder):
    duties.teach(daemon, "metered")
    publish_sample(daemon)
    lines = sorted({*protos(), *element("suavity"), *element("suavitytestsrc"), *bus_fields(),
                    *options(SUAVITY), *options(SUAVITYD), *configuration_keys(folder), *headers(),
                    *listen_check(surroundings.spawn), *metrics(daemon), *tables(daemon, folder),
                    *routes(daemon, surroundings), *mqtt(daemon, surroundings),
                    *modbus(daemon, surroundings)})
    alerting.call(daemon, "SourceService/DeleteSource", source_id="metered")
    alerting.call(daemon, "AlertService/DeleteAlertRule", rule_id="sample")
    return lines


def broken(promised, present):
    """The promised lines that no longer hold. A range holds within a wider one."""
    ranges = {match[1]: match for match in map(RANGE.fullmatch, present) if match}

    def within_a_range(line):
        old = RANGE.fullmatch(line)
        new = old and ranges.get(old[1])
        return new and Decimal(new[2]) <= Decimal(old[2]) and Decimal(old[3]) <= Decimal(new[3])

    return [line for line in promised if line not in present and not within_a_range(line)]
