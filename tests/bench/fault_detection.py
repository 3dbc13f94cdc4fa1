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
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

SECONDS = 1.55
GAINS_DB = (-30, 0)
THRESHOLD = 2
HEALTHY = "Healthy"
Reading = dict[str, Any]
# The readings against one baseline, by the machine's condition.
Fold = dict[str, list[Reading]]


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


def auc(pairs: list[tuple[list[float], list[float]]]) -> float:
    """The chance that a faulty clip's value is above a healthy one's of the same pair of lists."""
    wins = [(ill > well) + (ill == well) / 2 for healthy, faulty in pairs
            for well in healthy for ill in faulty]
    return sum(wins) / len(wins) if wins else float("nan")


def drifts(readings: list[Reading]) -> list[float]:
    return [reading["drift"] for reading in readings]


def harshness(readings: list[Reading]) -> list[float]:
    return [-reading["suavity"]["overall"] for reading in readings if "suavity" in reading]


def deal(recordings: Path, scratch: Path, seed: int) -> list[Fold]:
    chance = random.Random(seed)
    clips = {folder.name: [cut(path, scratch / f"{folder.name}-{path.name}",
                               chance.uniform(*GAINS_DB)) for path in sorted(folder.glob("*.wav"))]
             for folder in sorted((recordings / "piston-compressor").iterdir()) if folder.is_dir()}
    healthy = clips.pop(HEALTHY)
    chance.shuffle(healthy)
    folds = []
    for half in 0, 1:
        baseline = scratch / "baseline.json"
        suavity("baseline", "learn", *healthy[half::2], "--output", baseline)
        folds.append({name: suavity("analyze", "--json", "--baseline", baseline, *paths)
                      for name, paths in {HEALTHY: healthy[1 - half::2], **clips}.items()})
    return folds


def summarise(deals: list[list[Fold]], name: str) -> dict[str, Any]:
    def auc_of(values: Callable[[list[Reading]], list[float]], folds: list[Fold]) -> float:
        return auc([(values(fold[HEALTHY]), values(fold[name])) for fold in folds])

    folds = [fold for each in deals for fold in each]
    readings = [reading for fold in folds for reading in fold[name]]
    return {"drift_auc": auc_of(drifts, folds),
            "worst_drift_auc": min(auc_of(drifts, each) for each in deals),
            "suavity_auc": auc_of(harshness, folds),
            "alarms": sum(drift > THRESHOLD for drift in drifts(readings)),
            "scored": len(harshness(readings)), "trials": len(readings),
            "median_drift": float(np.median(drifts(readings)))}


def print_table(result: dict[str, Any]) -> None:
    print("| fault | drift AUC | in the worst deal | missed | median drift | suavity AUC |")
    print("| --- " * 6 + "|")
    for name, fault in result["faults"].items():
        print(f"| {name} | {fault['drift_auc']:.3f} | {fault['worst_drift_auc']:.3f} | "
              f"{fault['trials'] - fault['alarms']} of {fault['trials']} | "
              f"{fault['median_drift']:.1f} | {fault['suavity_auc']:.2f} |")
    print("\nHealthy: {alarms} false alarms in {trials} trials; median drift {median_drift:.1f}."
          .format(**result["healthy"]))
    kinds = [result["healthy"], *result["faults"].values()]
    share = sum(kind["scored"] for kind in kinds) / sum(kind["trials"] for kind in kinds)
    print(f"Suavity's AUC is of the {share:.0%} of trials in which a cycle was found.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="?", default=os.environ.get("SUAVITY_RECORDINGS"),
                        help="the folder that holds piston-compressor/; $SUAVITY_RECORDINGS")
    parser.add_argument("--deals", type=int, default=10,
                        help="how often to draw the gains and the halves; 10")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if not arguments.recordings or not Path(arguments.recordings, "piston-compressor").is_dir():
        parser.error("name the folder that holds piston-compressor/")
    with tempfile.TemporaryDirectory() as scratch:
        deals = [deal(Path(arguments.recordings), Path(scratch), seed)
                 for seed in range(1, max(1, arguments.deals) + 1)]
    faults = {name: summarise(deals, name) for name in deals[0][0]}
    result = {"healthy": faults.pop(HEALTHY), "faults": faults}
    if arguments.json:
        print(json.dumps(result))
    else:
        print_table(result)


if __name__ == "__main__":
    main()
