"""A piston compressor's seven faults against its health.

The healthy clips are dealt into two halves. Each half in turn gives a baseline, against which the
other half and all faulty clips are measured. Every clip is cut to its first 1.55 s of sound, since
many faulty ones have a splice after that, and is given a random gain.
"""

import random
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import reference
from clips import Baseline, auc, files_in, over, read, write
from rows import Row

SECONDS = 1.55
GAINS_DB = (-30, 0)
HEALTHY = "Healthy"
DEALS = 2


def cut(source: Path, target: Path, gain_db: float) -> Path:
    samples, rate = read(source)
    # The sound starts where 10 ms first come within 20 dB of the clip's mean power.
    width = rate // 100
    power = np.square(samples[:len(samples) // width * width]).reshape(-1, width).mean(axis=1)
    start = width * int(np.argmax(power > power.mean() / 100))
    return write(target, samples[start:start + round(SECONDS * rate)] * 10 ** (gain_db / 20), rate)


def rows(recordings: Path, scratch: Path) -> Iterator[Row]:
    chance = random.Random(1)
    clips = {folder.name: [cut(path, scratch / f"{folder.name}-{path.name}",
                               chance.uniform(*GAINS_DB)) for path in files_in(folder)]
             for folder in sorted((recordings / "piston-compressor").iterdir()) if folder.is_dir()}
    healthy = clips.pop(HEALTHY)
    drifts: dict[str, list[float]] = {name: [] for name in [HEALTHY, *clips]}
    plain: dict[str, list[float]] = {name: [] for name in drifts}
    for _ in range(DEALS):
        chance.shuffle(healthy)
        for half in 0, 1:
            baseline = Baseline(scratch, *healthy[half::2])
            for name, paths in {HEALTHY: healthy[1 - half::2], **clips}.items():
                drifts[name] += baseline.drifts(paths)
                plain[name] += reference.distances(healthy[half::2], paths)
    yield Row("piston-auc", "seven piston faults: the lowest AUC",
              min(auc(drifts[HEALTHY], drifts[name]) for name in clips),
              min(auc(plain[HEALTHY], plain[name]) for name in clips), "{:.3f}")
    yield Row("piston-found", "the same: faulty clips over 2",
              over([drift for name in clips for drift in drifts[name]]))
    yield Row("piston-false", "the same: healthy clips over 2", over(drifts[HEALTHY]))
