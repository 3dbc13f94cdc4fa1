"""A compressor that is learned on one day and judged on the next, with and without added faults."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import reference
from clips import Baseline, Reading, Sound, auc, files_in, over, read, write
from rows import AUC, Row

TONE_HZ = 495
# Gives the sound of a fault at those times.
Fault = Callable[[Sound, np.random.Generator], Sound]


def whine(time: Sound, chance: np.random.Generator) -> Sound:
    while True:
        hz = 700 * (6000 / 700) ** chance.random()
        if 0.1 < hz / TONE_HZ % 1 < 0.9:
            return np.sin(2 * np.pi * hz * time)


def knock(time: Sound, chance: np.random.Generator) -> Sound:
    since = (time + chance.random()) % 0.2
    ring: Sound = np.exp(-since / 0.004) * np.sin(2 * np.pi * chance.uniform(1000, 4000) * since)
    return ring


def hiss(time: Sound, chance: np.random.Generator) -> Sound:
    spectrum = np.fft.rfft(chance.standard_normal(len(time)))
    spectrum[np.fft.rfftfreq(len(time), time[1]) < 9000] = 0
    return np.fft.irfft(spectrum, len(time))


FAULTS: dict[str, tuple[Fault, float, str]] = {
    "whine": (whine, -20, "a whine from 700 Hz to 6 kHz"),
    "knock": (knock, -25, "a knock five times a second"),
    "hiss": (hiss, -30, "hiss above 9 kHz"),
}


def share_with(duty: str, readings: list[Reading]) -> list[bool]:
    return [reading.get("duty") == duty for reading in readings]


def rows(recordings: Path, scratch: Path) -> Iterator[Row]:
    days = recordings / "compressor-days"
    learned = {kind: files_in(days / "march-29" / kind) for kind in ("run", "rest")}
    baseline = Baseline(scratch, "--loaded", *learned["run"], "--idle", *learned["rest"])

    off = [*files_in(days / "march-29/off"), *files_in(days / "march-30/off"),
           days / "march-02-off.flac"]
    yield Row("off", "a compressor that is off: seconds that are `STOPPED`",
              float(np.mean(share_with("STOPPED", baseline.judge(off, "--each")))))
    rests = files_in(days / "march-30/rest")
    run, rest = baseline.judge(files_in(days / "march-30/run")), baseline.judge(rests)
    yield Row("duty", "the next day's loaded and idle clips: the right duty",
              float(np.mean(share_with("LOADED", run) + share_with("IDLE", rest))))
    yield Row("next-day", "the same: over 2", over([each.get("drift", 0) for each in run + rest]))

    known = learned["run"] + learned["rest"]
    top_hz = read(rests[0])[1] / 2
    well = reference.distances(known, rests, top_hz)
    chance = np.random.default_rng(1)
    for key, (fault, db, words) in FAULTS.items():
        files = []
        for path in rests:
            sound, rate = read(path)
            added = fault(np.arange(len(sound)) / rate, chance)
            sound += added * sound.std() / added.std() * 10 ** (db / 20)
            files.append(write(scratch / f"{key}-{path.stem}.wav", sound, rate))
        drifts = baseline.drifts(files)
        yield Row(key, f"{words} at {db} dB added to its idling: over 2".replace("-", "−"),
                  over(drifts))
        yield Row(f"{key}-auc", "the same: AUC",
                  auc([each.get("drift", 0) for each in rest], drifts),
                  auc(well, reference.distances(known, files, top_hz)), AUC)
