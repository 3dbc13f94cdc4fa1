"""Recordings as arrays, and `suavity` as a learner and a judge of them."""

import json
import subprocess
import wave
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

THRESHOLD = 2
Reading = dict[str, Any]
Sound = npt.NDArray[np.float64]


def run(*command: str | Path) -> str:
    output = subprocess.run(command, capture_output=True, text=True)
    if output.returncode != 0:
        raise SystemExit(output.stderr)
    return output.stdout


def files_in(folder: Path) -> list[Path]:
    found = sorted(path for path in folder.glob("*") if path.suffix in (".wav", ".flac"))
    if not found:
        raise SystemExit(f"{folder}: there is no recording here")
    return found


def read(path: Path) -> tuple[Sound, int]:
    """The first channel, and its rate."""
    data = subprocess.run(["sox", path, "-t", "au", "-e", "float", "-b", "32", "-", "remix", "1"],
                          capture_output=True, check=True).stdout
    start, _, _, rate = np.frombuffer(data[4:20], ">u4")
    return np.frombuffer(data[start:], ">f4").astype(float), int(rate)


def write(path: Path, sound: Sound, rate: int) -> Path:
    with wave.open(str(path), "wb") as out:
        out.setparams((1, 2, rate, 0, "NONE", ""))
        out.writeframes(np.clip(np.round(32768 * sound), -32768, 32767).astype("<i2").tobytes())
    return path


class Baseline:
    """Learned with default settings from the arguments of `suavity baseline learn`."""

    def __init__(self, scratch: Path, *arguments: str | Path) -> None:
        self.path = scratch / "baseline.json"
        run("suavity", "baseline", "learn", "--output", self.path, *arguments)

    def judge(self, files: Iterable[Path], *options: str) -> list[Reading]:
        lines = run("suavity", "analyze", "--json", "--baseline", self.path, *options, *files)
        return [json.loads(line) for line in lines.splitlines()]

    def drifts(self, files: Iterable[Path]) -> list[float]:
        """A stop raises no alert, so it counts as 0."""
        return [reading.get("drift", 0) for reading in self.judge(files)]


def auc(normal: Sequence[float], abnormal: Sequence[float]) -> float:
    """The chance that an abnormal clip's value is above a normal one's."""
    return float(np.mean([(ill > well) + (ill == well) / 2 for well in normal for ill in abnormal]))


def over(drifts: Sequence[float]) -> float:
    return float(np.mean(np.greater(drifts, THRESHOLD)))
