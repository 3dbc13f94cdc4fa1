"""The sound of a simulated plant: a screw compressor that stops, loads and wanders in speed, a
neighbour that comes and goes, and in the end a whine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

Samples = npt.NDArray[np.float32]

RATE = 16000
TONE_HZ = 297
WHINE_HZ = 2700
# Each duty's level in dBFS, its speed, its harmonics, and the slope of its noise in dB an octave.
RUNNING = {"LOADED": (-20, 0.98, (1, 0.6, 0.45, 0.3, 0.2, 0.1), -2),
           "IDLE": (-26, 1.0, (1, 0.25, 0.3, 0.08, 0.1), -5)}
NOISE_DB = -8
HALL_DBFS = -52
NEIGHBOUR_DBFS = -40
NEIGHBOUR_SECONDS = 0.131
# The standard deviation of the speed, and the time in which it forgets.
WANDER = 0.015
WANDER_SECONDS = 300
WAVE = 4096


class Spell(NamedTuple):
    duty: str
    sound: Samples


def at_level(sound: npt.NDArray[np.float64], dbfs: float) -> Samples:
    return (sound * 10 ** (dbfs / 20) / sound.std()).astype(np.float32)


class Plant:
    """Shifts, stops and the neighbour's visits go by `day_seconds`; load cycles do not."""

    def __init__(self, day_seconds: float, seed: int) -> None:
        self.chance = np.random.default_rng(seed)
        self.day = day_seconds
        self.seconds = 0
        self.hall = self.noise(-4.5, HALL_DBFS)
        self.noises = {duty: self.noise(slope, dbfs + NOISE_DB)
                       for duty, (dbfs, _, _, slope) in RUNNING.items()}
        angle = 2 * np.pi * np.arange(WAVE) / WAVE
        self.waves = {
            duty: at_level(np.sum([height * np.sin((order + 1) * angle + order)
                                   for order, height in enumerate(harmonics)], axis=0), dbfs)
            for duty, (dbfs, _, harmonics, _) in RUNNING.items()}
        since = np.arange(round(NEIGHBOUR_SECONDS * RATE)) / RATE
        self.knock = at_level(np.exp(-since / 0.015) * np.sum(
            [np.sin(2 * np.pi * hz * since) for hz in (410, 1130, 1870)], axis=0), NEIGHBOUR_DBFS)
        self.neighbour = False
        self.neighbour_until = 0.0
        self.wander = 0.0
        self.phase = 0.0

    def noise(self, slope_db: float, dbfs: float) -> Samples:
        """Enough to cut any spell from, at a random place."""
        count = 2 ** 22
        hz = np.maximum(np.fft.rfftfreq(count, 1 / RATE), 80)
        spectrum = np.fft.rfft(self.chance.standard_normal(count)) * hz ** (slope_db / 6.02)
        return at_level(np.fft.irfft(spectrum), dbfs)

    def some_of(self, noise: Samples, count: int) -> Samples:
        start = self.chance.integers(len(noise) - count)
        return noise[start:start + count]

    def tone(self, duty: str, seconds: int) -> Samples:
        speeds = np.empty(seconds)
        for second in range(seconds):
            self.wander += (WANDER * np.sqrt(2 / WANDER_SECONDS) * self.chance.standard_normal()
                            - self.wander / WANDER_SECONDS)
            speeds[second] = RUNNING[duty][1] * (1 + self.wander)
        steps = speeds * TONE_HZ * WAVE / RATE
        starts = (self.phase + RATE * (np.cumsum(steps) - steps)) % WAVE
        self.phase = starts[-1] + RATE * steps[-1]
        places = starts[:, None] + steps[:, None] * np.arange(RATE)
        return self.waves[duty][places.astype(np.int32).ravel() % WAVE]

    def spell(self, duty: str, seconds: int) -> Spell:
        count = seconds * RATE
        sound = self.some_of(self.hall, count).copy()
        if self.seconds >= self.neighbour_until:
            self.neighbour = not self.neighbour
            self.neighbour_until = self.seconds + self.day * self.chance.uniform(0.02, 0.08)
        if self.neighbour:
            sound += np.resize(np.roll(self.knock, -self.seconds * RATE), count)
        if duty in RUNNING:
            sound += self.tone(duty, seconds) + self.some_of(self.noises[duty], count)
        self.seconds += seconds
        return Spell(duty, sound)

    def spells(self) -> Iterator[Spell]:
        """It works from 06:00 to 22:00, and stops by itself after one load cycle in ten."""
        while True:
            if not 6 <= self.seconds / self.day % 1 * 24 < 22:
                yield self.spell("STOPPED", 60)
                continue
            for duty in "LOADED", "IDLE":
                yield self.spell(duty, int(self.chance.integers(15, 150)))
            if self.chance.random() < 0.1:
                yield self.spell("STOPPED", int(self.chance.integers(30, 240)))


def whine(seconds: int, db: float) -> Samples:
    """Against the idling machine."""
    second = np.sin(2 * np.pi * WHINE_HZ * np.arange(RATE) / RATE)
    return np.tile(at_level(second, RUNNING["IDLE"][0] + db), seconds)
