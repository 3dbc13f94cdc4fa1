"""The two releases that scripts/upgrade names, and live gateways of either."""

import json
import os
import re
import signal
from pathlib import Path

from google.protobuf import json_format
from harness import free_port, gst_command, json_lines, run, wait_until
from suavity.v1 import reading_pb2

MACHINE = "suavitytestsrc is-live=true jitter=0.01 noise=0.05 samples-per-buffer=4800"


class Release:
    """The programs in a build folder, or in a folder of packages that the script has unpacked."""

    def __init__(self, name):
        folder = Path(os.environ[f"SUAVITY_{name}"])
        unpacked = Path(os.environ["SUAVITY_UNPACKED"], name)
        self.name = name.lower()
        self.packages = sorted(folder.glob("*.deb"))
        environment = ["env", f"GST_REGISTRY={unpacked}.registry"]
        if self.packages:
            [plugins] = unpacked.glob("usr/lib/*/gstreamer-1.0")
            environment.append(f"LD_LIBRARY_PATH={plugins.parent}")
            programs = unpacked / "usr/bin/suavity", unpacked / "usr/bin/suavityd"
        else:
            plugins = folder / "gst-plugin"
            programs = folder / "cli/suavity", folder / "daemon/suavityd"
        self.environment = [*environment, f"GST_PLUGIN_PATH={plugins}"]
        self.suavity, self.suavityd = ([*self.environment, program] for program in programs)

    def __repr__(self):
        return self.name

    def ask(self, daemon, *arguments, **options):
        return run(*self.suavity, *arguments, "--server", daemon.address, **options)

    def ask_json(self, daemon, *arguments):
        return json_lines(self.ask(daemon, *arguments, "--json").stdout)


OLD, NEW = Release("OLD"), Release("NEW")


def start_microphone(spawn, port, settings=""):
    """Sends a machine's sound as L16/48000/1."""
    return spawn(*NEW.environment, *gst_command(
        MACHINE, settings, "! audioconvert ! audio/x-raw,rate=48000,channels=1 ! rtpL16pay",
        f"! udpsink host=127.0.0.1 port={port}"))


def parse_readings(text):
    return [json_format.Parse(json.dumps(each), reading_pb2.Reading()) for each in json_lines(text)]


def assert_stored_once(made, stored):
    def identities(readings):
        return sorted((each.time.ToNanoseconds(), each.stream_time.ToNanoseconds(), each.state)
                      for each in readings)

    assert made and identities(stored) == identities(made)


def report(capsys, text):
    with capsys.disabled():
        print(f"\n{text}")


class Gateway:
    """Publishes four readings a second through a spool, and notes each that it makes."""

    def __init__(self, spawn, folder, source_id, daemons):
        self.source_id, self.spool = source_id, folder / f"{source_id}.spool"
        self._spawn, self._runs = spawn, []
        self._server = ",".join(daemon.address for daemon in daemons)

    def start(self, release):
        self._runs.append(self._spawn(*self._command(release)))
        self.goes_on()
        return self

    def stop(self):
        assert self._runs[-1].stop(signal.SIGINT) == 0, self._runs[-1].stderr

    def made(self):
        return [each for process in self._runs for each in self._parse(process.stdout)]

    def goes_on(self, count=4):
        target = len(self.made()) + count
        self._runs[-1].wait_until(lambda: len(self.made()) >= target, "more readings")

    def reaches(self, client):
        """Waits until the daemon has all that has been made so far, and a little more."""
        target = len(self.made()) + 2
        wait_until(lambda: any(each.source_id == self.source_id
                               for each in client.list_sources().sources)
                   and len(client.history(self.source_id)) >= target, f"{self.source_id} to arrive")


class Element(Gateway):
    def _command(self, release):
        return [*release.environment, *gst_command(
            "-e -m", MACHINE, f"! suavity source-id={self.source_id} interval=250000000",
            [f"server={self._server}", f"spool-dir={self.spool}"],
            "clip-seconds=2" * (release is NEW), "! fakesink")]

    @staticmethod
    def _parse(text):
        for line in re.findall(r"\(element\): suavity(, .*)\n", text):
            fields = dict(re.findall(r', (time|stream_time|state)=\(\w+\)"?([^,"]*)', line))
            reading = reading_pb2.Reading(state=fields["state"])
            reading.time.FromJsonString(fields["time"].replace("\\", ""))
            reading.stream_time.FromNanoseconds(int(fields["stream_time"]))
            yield reading


class Listener(Gateway):
    def __init__(self, spawn, *arguments):
        super().__init__(spawn, *arguments)
        self._port = free_port()
        self.microphone = start_microphone(spawn, self._port, "machine=screw-compressor")

    def _command(self, release):
        return [*release.suavity, "listen", f"rtp://127.0.0.1:{self._port}", "--json", "--format",
                "L16/48000/1", "--source-id", self.source_id, "--interval", "250ms", "--server",
                self._server, "--spool-dir", self.spool, *["--clip-seconds", 2] * (release is NEW)]

    _parse = staticmethod(parse_readings)
