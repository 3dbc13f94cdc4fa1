#!/usr/bin/python3
"""Times the element beside GStreamer's own analysers. Use it in `meson devenv`.

Each figure is the CPU time, user and system, of a whole gst-launch-1.0 process on 48 kHz mono S16
sound: the median of several rounds, in each of which every pipeline runs once.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import tempfile
import time
import wave
from pathlib import Path

RATE = 48000
MINUTES = 10
MACHINE = "suavitytestsrc noise=0.18 jitter=0.005 samples-per-buffer=48000 num-buffers=60"
SOUNDS = {
    "80 ms cycle": MACHINE,
    "20 ms cycle": f"{MACHINE} speed=4",
    "1 s cycle": f"{MACHINE} speed=0.08",
    "screw compressor": f"{MACHINE} machine=screw-compressor",
    "pink noise": "audiotestsrc wave=pink-noise volume=0.2 samplesperbuffer=48000 num-buffers=60",
}
MAIN = "80 ms cycle"
RIVALS = ["identity", "level", "audioconvert ! bpmdetect", "spectrum bands=1024"]


def record(source: list[str], path: Path, minutes: float) -> Path:
    """The source's sound, over and over."""
    sound = subprocess.check_output(
        ["gst-launch-1.0", "-q", *source, "!", "audioconvert", "!", "audioresample", "!",
         f"audio/x-raw,format=S16LE,channels=1,rate={RATE}", "!", "fdsink"])
    size = round(minutes * 60) * RATE * 2
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes((sound * (size // len(sound) + 1))[:size])
    return path


def cpu_seconds(path: Path, element: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(["gst-launch-1.0", "-q", "filesrc", "blocksize=65536", f"location={path}", "!",
                    "wavparse", "!", *element.split(), "!", "fakesink"], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cycles(path: Path) -> int:
    reading = json.loads(subprocess.check_output(["suavity", "analyze", "--json", path]))
    return int(reading.get("cycle", {}).get("count", 0))


def wall_seconds(path: Path, copies: int, jobs: int) -> float:
    start = time.monotonic()
    subprocess.run(["suavity", "analyze", "--jobs", str(jobs), *[path] * copies], check=True,
                   stdout=subprocess.DEVNULL)
    return time.monotonic() - start


def measure(folder: Path, rounds: int) -> None:
    sources = {name: source.split() for name, source in SOUNDS.items()}
    if recordings := os.environ.get("SUAVITY_RECORDINGS"):
        sources["tonal-compressor/run.wav"] = [
            "filesrc", f"location={recordings}/tonal-compressor/run.wav", "!", "decodebin"]
    files = {name: record(source, folder / f"{index}.wav", MINUTES)
             for index, (name, source) in enumerate(sources.items())}
    longer = f"{MAIN}, {4 * MINUTES} minutes"
    files[longer] = record(sources[MAIN], folder / "long.wav", 4 * MINUTES)
    runs = [(MAIN, element) for element in [*RIVALS, "suavity window-cycles=4096"]]
    runs += [(name, "suavity") for name in files]

    times = [[cpu_seconds(files[name], element) for name, element in runs] for _ in range(rounds)]
    medians = dict(zip(runs, map(statistics.median, zip(*times))))
    print(f"{'sound':<28}{'element':<30}{'CPU s':>7}{'ratio':>7}{'cycles scored':>15}")
    for (name, element), seconds in medians.items():
        scored = cycles(files[name]) if element == "suavity" else ""
        print(f"{name:<28}{element:<30}{seconds:7.3f}{seconds / medians[MAIN, 'suavity']:7.2f}"
              f"{scored:>15}")

    cores = len(os.sched_getaffinity(0))
    for jobs in (1, cores):
        seconds = wall_seconds(files[MAIN], 4 * cores, jobs)
        print(f"suavity analyze --jobs {jobs}, {4 * cores} files: {seconds:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), parser.parse_args().rounds)


if __name__ == "__main__":
    main()
