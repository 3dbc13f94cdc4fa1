#!/usr/bin/python3
"""Runs the element for long, or many times over, with a real daemon. Use it in `meson devenv`.

week: days of sound as fast as it goes, with a packet lost now and then. Every reading must come at
its exact time and be acknowledged, and memory must stay flat.
crowd: hundreds of live streams in one process, each on its own thread.
"""

import argparse
import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

START = datetime(2026, 1, 1)
DAY = 86400
# Memory may grow this much after the first day and count as flat.
SLACK_MB = 2


def resident_mb() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1024


@contextlib.contextmanager
def daemon() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(
            ["suavityd", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--data-dir", folder],
            stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def synthesise(rate: int, frames: int, buffers: int) -> list[Any]:
    pipeline = Gst.parse_launch(
        f"suavitytestsrc noise=0.1 samples-per-buffer={frames} num-buffers={buffers} ! audioconvert"
        f" ! audio/x-raw,format=S16LE,rate={rate} ! appsink name=sink sync=false")
    pipeline.set_state(Gst.State.PLAYING)
    samples = [pipeline.get_by_name("sink").emit("pull-sample") for _ in range(buffers)]
    pipeline.set_state(Gst.State.NULL)
    return samples


def week(server: str, days: float) -> None:
    # Whole cycles, so that it loops without a seam, but no whole number of seconds.
    rate, frames, lost = 44100, 3528 * 157, 44
    [sample] = synthesise(rate, frames, 1)
    pipeline = Gst.parse_launch(
        f"appsrc name=source format=time block=true ! suavity name=element source-id=week"
        f" server={server} start-time={START.isoformat()}Z ! fakesink")
    source, bus = pipeline.get_by_name("source"), pipeline.get_bus()
    source.set_property("caps", sample.get_caps())
    pipeline.set_state(Gst.State.PLAYING)
    count = running = 0
    memory: list[float] = []
    began = time.monotonic()

    def check(reading: Any) -> None:
        nonlocal count, running
        count += 1
        running += reading.get_string("state") == "RUNNING"
        stream_time, stamp = reading.get_uint64("stream_time")[1], reading.get_string("time")
        if (stream_time, stamp) != (count * Gst.SECOND,
                                    f"{(START + timedelta(seconds=count)).isoformat()}Z"):
            raise SystemExit(f"reading {count} has stream time {stream_time} and time {stamp}")
        if count % round(min(DAY, days * DAY / 7)) == 0:
            memory.append(resident_mb())
            print(f"day {count / DAY:.2f}: {memory[-1]:.1f} MB", flush=True)

    total = round(days * DAY) * rate
    for index, position in enumerate(range(0, total, frames)):
        hole = lost if index % 10 == 9 and total - position > frames else 0
        buffer = sample.get_buffer().copy_region(
            Gst.BufferCopyFlags.MEMORY, 2 * hole, 2 * (min(frames, total - position) - hole))
        buffer.pts = (position + hole) * Gst.SECOND // rate
        if hole:
            buffer.set_flags(Gst.BufferFlags.DISCONT)
        source.emit("push-buffer", buffer)
        while message := bus.pop_filtered(Gst.MessageType.ELEMENT):
            check(message.get_structure())
    source.emit("end-of-stream")
    wanted = Gst.MessageType.ELEMENT | Gst.MessageType.EOS | Gst.MessageType.ERROR
    while (message := bus.timed_pop_filtered(Gst.CLOCK_TIME_NONE, wanted)).get_structure():
        check(message.get_structure())
    acknowledged = pipeline.get_by_name("element").props.stats.get_uint64("acknowledged")[1]
    pipeline.set_state(Gst.State.NULL)

    print(f"{count} readings at their exact times, {running} RUNNING, {acknowledged} acknowledged,"
          f" in {time.monotonic() - began:.0f} s")
    if not count == acknowledged == total // rate or max(memory) > memory[0] + SLACK_MB:
        raise SystemExit("readings are missing, or memory grew")


def crowd(server: str, streams: int, seconds: int) -> None:
    """A source feeds a hundred, since GStreamer lets only 255 threads map one buffer at once."""
    before_mb = resident_mb()
    pipeline = Gst.parse_launch(" ".join([
        *("suavitytestsrc is-live=true noise=0.1 samples-per-buffer=960 ! audioconvert"
          f" ! audio/x-raw,format=S16LE ! tee name=t{group}" for group in range(0, streams, 100)),
        *(f"t{number // 100 * 100}. ! queue ! suavity name=e{number} source-id=crowd/{number}"
          f" server={server} ! fakesink" for number in range(streams))]))
    pipeline.get_bus().set_flushing(True)
    pipeline.set_state(Gst.State.PLAYING)
    time.sleep(10)
    before = time.process_time()
    time.sleep(seconds)
    cores, grown_mb = (time.process_time() - before) / seconds, resident_mb() - before_mb
    last = pipeline.get_by_name(f"e{streams - 1}")
    pipeline.set_state(Gst.State.NULL)

    reading = last.props.last_reading
    print(f"{streams} live streams: {cores:.2f} cores, {grown_mb / streams:.2f} MB each")
    print(f"the last one is {reading.get_string('state')} at"
          f" {reading.get_uint64('stream_time')[1] / Gst.SECOND:.0f} s of {seconds + 10} s")
    print(last.props.stats.to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", choices=["week", "crowd"])
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--streams", type=int, default=500)
    parser.add_argument("--seconds", type=int, default=20)
    arguments = parser.parse_args()
    Gst.init(None)
    with daemon() as server:
        if arguments.run == "week":
            week(server, arguments.days)
        else:
            crowd(server, arguments.streams, arguments.seconds)


if __name__ == "__main__":
    main()
