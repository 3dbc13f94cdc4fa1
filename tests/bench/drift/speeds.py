"""Machines that change speed: the test source's screw compressor, and a drone's motor."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import reference
from clips import Baseline, auc, files_in, over, run
from rows import AUC, Row

SECONDS = 10
NOISES = 0, 0.1


def screw(scratch: Path, speed: float, noise: float, fault: float = 0, seed: int = 1) -> Path:
    path = scratch / f"screw-{speed:.3f}-{noise}-{fault}-{seed}.wav"
    run("gst-launch-1.0", "suavitytestsrc", "machine=screw-compressor", f"speed={speed}",
        f"noise={noise}", f"fault={fault}", f"seed={seed}", "samples-per-buffer=4800",
        f"num-buffers={10 * SECONDS}", "!", "audio/x-raw,rate=48000", "!", "audioconvert", "!",
        "wavenc", "!", "filesink", f"location={path}")
    return path


def screw_rows(_: Path, scratch: Path) -> Iterator[Row]:
    well: list[float] = []
    ill: list[float] = []
    slower: list[float] = []
    for noise in NOISES:
        learned = [screw(scratch, speed, noise) for speed in np.linspace(0.5, 1, 6)]
        baseline = Baseline(scratch, *learned)
        between = np.linspace(0.53, 0.97, 5)
        well += baseline.drifts([screw(scratch, speed, noise, seed=2) for speed in between])
        ill += baseline.drifts([screw(scratch, speed, noise, 0.25, 2) for speed in between])
        slower += Baseline(scratch, learned[-1]).drifts([screw(scratch, 0.97, noise, seed=2)])
    yield Row("screw-found", "the test source's screw, learned at six speeds from half to full: "
              "`fault=0.25` over 2 at others", over(ill))
    yield Row("screw-false", "the same without the fault: over 2", over(well))
    yield Row("screw-slower", "the same, learned at one speed and 3 % slower: drift", max(slower),
              form="{:.1f}")


def drone_rows(recordings: Path, scratch: Path) -> Iterator[Row]:
    throttles = files_in(recordings / "drone-motor")
    damaged = files_in(recordings / "drone-motor-damaged")
    well: list[float] = []
    ill: list[float] = []
    plain_well: list[float] = []
    plain_ill: list[float] = []
    for left_out in throttles[1:-1]:
        learned = [path for path in throttles if path != left_out]
        first, *others = Baseline(scratch, *learned).drifts([left_out, *damaged])
        well.append(first)
        ill += others
        plain_well += reference.distances(learned, [left_out])
        plain_ill += reference.distances(learned, damaged)
    yield Row("drone-auc", "a drone's motor, each inner throttle left out in turn, against a "
              "damaged propeller: AUC", auc(well, ill), auc(plain_well, plain_ill), AUC)
    yield Row("drone-found", "the same: damaged over 2", over(ill))
    yield Row("drone-false", "the same: left out over 2", over(well))
