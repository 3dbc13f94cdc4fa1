#!/usr/bin/python3
"""Measures how well drift, and suavity, tell a piston compressor's faults from health.

The healthy clips are dealt into two halves. Each half in turn gives a baseline, against which the
other half and all faulty clips are measured. Every clip is cut to its first 1.55 s of sound, since
many faulty ones have a splice after that, and is given a random gain.
"""

import argparse
import json
import os
import random
import subprocess
import tempfile
import wave
from pathlib import Path
from typing import Any

import numpy as np

SECONDS = 1.55
GAINS_DB = (-30, 0)
THRESHOLD = 2
Reading = dict[str, Any]


def cut(source: Path, target: Path, gain_db: float) -> Path:
    with wave.open(str(source)) as clip:
        parameters = clip.getparams()
        if parameters.sampwidth != 2:
            raise SystemExit(f"{source}: not 16-bit sound")
        samples = np.frombuffer(clip.readframes(parameters.nframes), "<i2")[::parameters.nchannels]
    # The sound starts where 10 ms first come within 20 dB of the clip's mean power.
    width = parameters.framerate // 100
    power = np.square(samples[:len(samples) // width * width], dtype=float).reshape(-1, width)
    start = width * int(np.argmax(power.mean(axis=1) > power.mean() / 100))
    sound = samples[start:start + round(SECONDS * parameters.framerate)] * 10 ** (gain_db / 20)
    with wave.open(str(target), "wb") as out:
        out.setparams(parameters._replace(nchannels=1))
        out.writeframes(np.round(sound).astype("<i2").tobytes())
    return target


def suavity(*arguments: str | Path) -> list[Reading]:
    output = subprocess.run(["suavity", *arguments], capture_output=True, text=True)
    if output.returncode != 0:
        raise SystemExit(output.stderr)
    return [json.loads(line) for line in output.stdout.splitlines()]


def auc(pairs: list[tuple[list[float], list[float]]]) -> float | None:
    """The chance that a faulty clip's value is above a healthy one's of the same pair of lists."""
    wins = [(ill > well) + (ill == well) / 2 for healthy, faulty in pairs
            for well in healthy for ill in faulty]
    return sum(wins) / len(wins) if wins else None


def drifts(readings: list[Reading]) -> list[float]:
    return [reading["drift"] for reading in readings]


def harshness(readings: list[Reading]) -> list[float]:
    return [-reading["suavity"]["overall"] for reading in readings if "suavity" in reading]


def measure(recordings: Path, scratch: Path, seed: int) -> dict[str, Any]:
    chance = random.Random(seed)
    clips = {folder.name: [cut(path, scratch / f"{folder.name}-{path.name}",
                               chance.uniform(*GAINS_DB)) for path in sorted(folder.glob("*.wav"))]
             for folder in sorted((recordings / "piston-compressor").iterdir()) if folder.is_dir()}
    healthy = clips.pop("Healthy")
    chance.shuffle(healthy)
    folds = []
    for half in 0, 1:
        baseline = scratch / "baseline.json"
        suavity("baseline", "learn", *healthy[half::2], "--output", baseline)
        folds.append({name: suavity("analyze", "--json", "--baseline", baseline, *paths)
                      for name, paths in {"Healthy": healthy[1 - half::2], **clips}.items()})

    well = [reading for fold in folds for reading in fold["Healthy"]]
    faults = {}
    for name in clips:
        ill = [drift for fold in folds for drift in drifts(fold[name])]
        faults[name] = {
            "drift_auc": auc([(drifts(fold["Healthy"]), drifts(fold[name])) for fold in folds]),
            "suavity_auc": auc([(harshness(well), harshness(folds[0][name]))]),
            "scored": len(harshness(folds[0][name])), "clips": len(clips[name]),
            "misses": sum(drift <= THRESHOLD for drift in ill), "trials": len(ill),
            "lowest_drift": min(ill), "median_drift": float(np.median(ill))}
    return {"faults": faults, "healthy": {
        "false_alarms": sum(drift > THRESHOLD for drift in drifts(well)), "trials": len(well),
        "scored": len(harshness(well)), "highest_drift": max(drifts(well)),
        "median_drift": float(np.median(drifts(well)))}}


def print_table(result: dict[str, Any]) -> None:
    print("| fault | drift AUC | misses | lowest drift | median drift | suavity AUC | scored |")
    print("| --- " * 7 + "|")
    for name, fault in result["faults"].items():
        own = "-" if fault["suavity_auc"] is None else f"{fault['suavity_auc']:.2f}"
        print(f"| {name} | {fault['drift_auc']:.3f} | {fault['misses']} of {fault['trials']} | "
              f"{fault['lowest_drift']:.1f} | {fault['median_drift']:.1f} | {own} | "
              f"{fault['scored']} of {fault['clips']} |")
    print("\nHealthy: {false_alarms} false alarms in {trials} clips; median drift "
          "{median_drift:.1f}, highest {highest_drift:.1f}; {scored} scored."
          .format(**result["healthy"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="?", default=os.environ.get("SUAVITY_RECORDINGS"),
                        help="the folder that holds piston-compressor/; $SUAVITY_RECORDINGS")
    parser.add_argument("--seed", type=int, default=1, help="of the gains and the halves")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if not arguments.recordings or not Path(arguments.recordings, "piston-compressor").is_dir():
        parser.error("name the folder that holds piston-compressor/")
    with tempfile.TemporaryDirectory() as scratch:
        result = measure(Path(arguments.recordings), Path(scratch), arguments.seed)
    if arguments.json:
        print(json.dumps(result))
    else:
        print_table(result)


if __name__ == "__main__":
    main()
