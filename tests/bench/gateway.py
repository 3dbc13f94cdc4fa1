#!/usr/bin/python3
"""Sizes a gateway from real `suavity listen` processes. Use it in `meson devenv`.

Each listener has a stream of its own on loopback, keeps a spool, and publishes to a daemon.
CPU time and memory are the listeners' alone, with shared pages counted once.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from endurance import daemon
from listening import cpu_seconds

FIRST_PORT = 45100
SETTLING_SECONDS = 15
CAMERA = Path(__file__).parents[1] / "e2e" / "rtsp_server.py"


def memory_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) / 1024


def aes67(count: int) -> tuple[list[str], list[str]]:
    """The command that sends, and each listener's arguments."""
    addresses = [f"127.0.0.1:{FIRST_PORT + 2 * number}" for number in range(count)]
    sender = ("gst-launch-1.0 -q suavitytestsrc is-live=true noise=0.18 samples-per-buffer=48"
              " ! audioconvert ! rtpL24pay min-ptime=1000000 max-ptime=1000000"
              f" ! multiudpsink clients={','.join(addresses)}")
    return sender.split(), [f"rtp://{address} --format L24/48000/1" for address in addresses]


def rtsp(count: int) -> tuple[list[str], list[str]]:
    return ([sys.executable, str(CAMERA), str(FIRST_PORT)],
            [f"rtsp://127.0.0.1:{FIRST_PORT}/L16"] * count)


def measure(kind: str, count: int, seconds: int) -> None:
    sender, microphones = {"aes67": aes67, "rtsp": rtsp}[kind](count)
    with contextlib.ExitStack() as stack:
        def start(command: list[str]) -> int:
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(process.terminate)
            return process.pid

        server = stack.enter_context(daemon())
        spools = stack.enter_context(tempfile.TemporaryDirectory())
        start(sender)
        listeners = [
            start(["suavity", "listen", *microphone.split(), "--quiet", "--server", server,
                   "--source-id", f"m{number}", "--spool-dir", f"{spools}/{number}"])
            for number, microphone in enumerate(microphones)]
        time.sleep(SETTLING_SECONDS)
        before = sum(map(cpu_seconds, listeners))
        time.sleep(seconds)
        cores = (sum(map(cpu_seconds, listeners)) - before) / seconds
        memory = sum(map(memory_mb, listeners))
        readings = [json.loads(line) for number in range(count) for line in subprocess.check_output(
            ["suavity", "history", f"m{number}", "--server", server, "--json"]
        ).splitlines()[-seconds:]]
    whole = sum(each["state"] == "RUNNING" and each["received_share"] == 1 for each in readings)
    print(f"{kind:6}{count:10}{cores:7.2f}{memory:8.0f}{whole:9} of {count * seconds}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--listeners", type=int, nargs="+", default=[1, 10, 40])
    parser.add_argument("--seconds", type=int, default=15)
    arguments = parser.parse_args()
    print("kind   listeners  cores      MB  readings RUNNING with nothing lost")
    for kind in "aes67", "rtsp":
        for count in arguments.listeners:
            measure(kind, count, arguments.seconds)


if __name__ == "__main__":
    main()
