#!/usr/bin/python3
"""Times `suavity listen` beside GStreamer's level meter on 1 ms L24 packets. Use `meson devenv`.

Both get the same packets on loopback at the same time, one each millisecond. Each figure is the
CPU time, user and system, of the whole process once it has started, over the time that passed.
"""

import argparse
import socket
import struct
import subprocess
import time
from pathlib import Path

RATE = 48000
FRAMES = RATE // 1000
PORTS = (45004, 45006)
SETTLING_PACKETS = 4000


def cpu_seconds(pid: int) -> float:
    """From the scheduler, which counts nanoseconds and not ticks."""
    tasks = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def measure(channels: int, seconds: int) -> list[float]:
    sound = subprocess.check_output(
        "gst-launch-1.0 -q suavitytestsrc noise=0.18 jitter=0.005 samples-per-buffer=48000"
        f" num-buffers=12 ! audioconvert ! audio/x-raw,format=S24BE,channels={channels} ! fdsink",
        shell=True)
    commands = [
        f"suavity listen rtp://127.0.0.1:{PORTS[0]} --format L24/{RATE}/{channels} --no-publish"
        " --json",
        f"gst-launch-1.0 -q udpsrc address=127.0.0.1 port={PORTS[1]} caps=application/x-rtp,"
        f"media=audio,encoding-name=L24,clock-rate={RATE},channels={channels} ! rtpjitterbuffer"
        " ! rtpL24depay ! audioconvert ! level ! fakesink"]
    rivals = [subprocess.Popen(each.split(), stdout=subprocess.PIPE) for each in commands]
    size = 3 * FRAMES * channels
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            began = time.monotonic()
            for number in range(SETTLING_PACKETS + 1000 * seconds):
                if number == SETTLING_PACKETS:
                    before = [cpu_seconds(each.pid) for each in rivals]
                time.sleep(max(0, began + number / 1000 - time.monotonic()))
                at = number * size % len(sound)
                header = struct.pack(">BBHII", 0x80, 96, number % 65536, number * FRAMES, 1)
                for port in PORTS:
                    sender.sendto(header + sound[at:at + size], ("127.0.0.1", port))
        used = [cpu_seconds(each.pid) - start for each, start in zip(rivals, before)]
    finally:
        for each in rivals:
            each.terminate()
    scored = rivals[0].communicate()[0].count(b'"RUNNING"')
    rivals[1].communicate()
    if scored < seconds:
        raise SystemExit(f"only {scored} readings were RUNNING")
    return [each / seconds for each in used]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, choices=range(1, 41), metavar="1..40")
    seconds = parser.parse_args().seconds
    print("channels  listen  level  ratio  (% of a core)")
    for channels in 1, 2:
        ours, theirs = measure(channels, seconds)
        print(f"{channels:8}  {100 * ours:6.2f}  {100 * theirs:5.2f}  {ours / theirs:5.2f}")


if __name__ == "__main__":
    main()
