"""The plainest detector that is any good: the distance from a clip's mean log-mel spectrum to the
nearest of those that were learned. Like drift, it is blind to the gain."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from clips import Sound, read

BANDS = 64
FRAME_SECONDS = 0.064


def mel(hz: Sound) -> Sound:
    return 2595 * np.log10(1 + hz / 700)


@cache
def log_mel(path: Path, top_hz: float) -> Sound:
    sound, rate = read(path)
    size = round(FRAME_SECONDS * rate)
    frames = np.lib.stride_tricks.sliding_window_view(sound, size)[::size // 2]
    power = np.abs(np.fft.rfft(frames * np.hanning(size))) ** 2
    place = mel(np.fft.rfftfreq(size, 1 / rate)) / mel(np.array(top_hz)) * (BANDS + 1)
    triangles = np.maximum(0, 1 - np.abs(place - np.arange(1, BANDS + 1)[:, None]))
    levels: Sound = np.mean(10 * np.log10(power @ triangles.T + 1e-12), axis=0)
    return levels - levels.mean()


def distances(learned: Sequence[Path], files: Sequence[Path], top_hz: float = 8000) -> list[float]:
    known = np.array([log_mel(path, top_hz) for path in learned])
    return [float(np.linalg.norm(known - log_mel(path, top_hz), axis=1).min()) for path in files]
