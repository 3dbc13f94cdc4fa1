"""Test sound that owes nothing to the code under test, and WAV files of any layout."""

import struct

import numpy as np

PERIOD = 0.12
EVENTS = {0: (300, 600, 1500), 0.25: (450, 1200), 0.5: (400, 1010, 2140)}


def machine(seconds=4, rate=48000, period=PERIOD, events=EVENTS):
    """Knocks that ring with their notes, at shares of the cycle, over faint noise."""
    time = np.arange(round(seconds * rate)) / rate
    sound = noise(seconds, rate) / 50
    for index, (share, notes) in enumerate(events.items()):
        since = (time - share * period) % period
        ring = sum(np.sin(2 * np.pi * note * since) for note in notes)
        sound += 0.15 * 0.8 ** index * np.exp(-since / (period / 12)) * ring
    return sound


def noise(seconds=4, rate=48000):
    return 0.1 * np.random.default_rng(1).standard_normal(round(seconds * rate))


def wav(path, *channels, rate=48000, kind="i2", order="<", bits=None, stated=None, rf64=False):
    """`kind` is u1, i2, i3, i4, f4 or f8. With fewer `bits`, the high ones are left unused."""
    width = int(kind[1])
    bits = bits or 8 * width
    samples = np.stack(channels, axis=1).ravel()
    if kind[0] != "f":
        full = 2 ** (bits - 1)
        samples = np.clip(np.round(samples * full), -full, full - 1) + (full if width == 1 else 0)
    if width == 3:
        wide = samples.astype(order + "i4").view("u1").reshape(-1, 4)
        data = (wide[:, :3] if order == "<" else wide[:, 1:]).tobytes()
    else:
        data = samples.astype(order + kind).tobytes()

    size = len(data) if stated is None else stated
    frame = width * len(channels)
    body = b"WAVE"
    if rf64:
        body += struct.pack("<4sIQQQI", b"ds64", 28, size + 72, size, len(channels[0]), 0)
        size = 0xFFFFFFFF
    body += struct.pack(order + "4sIHHIIHH", b"fmt ", 16, 3 if kind[0] == "f" else 1,
                        len(channels), rate, rate * frame, frame, bits)
    body += struct.pack(order + "4sI", b"data", size) + data
    magic = b"RF64" if rf64 else b"RIFF" if order == "<" else b"RIFX"
    path.write_bytes(magic + struct.pack(order + "I", len(body)) + body)
    return path
