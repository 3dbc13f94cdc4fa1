"""`suavity analyze --calibration`: A-weighted level, loudness and sharpness."""

import csv
import io

import numpy as np
import pytest

from harness import suavity, suavity_json
from sounds import wav

FULL_SCALE_DB = 100
CALIBRATED = ("analyze", "--calibration", str(FULL_SCALE_DB))


def tone(hz, db, seconds=2, rate=48000):
    time = np.arange(seconds * rate) / rate
    return 2 ** 0.5 * 10 ** ((db - FULL_SCALE_DB) / 20) * np.sin(2 * np.pi * hz * time)


def test_every_format_has_the_figures(tmp_path):
    path = wav(tmp_path / "a.wav", tone(250, 80), kind="f4")
    quality = suavity_json(*CALIBRATED, path)[0]["sound_quality"]
    assert quality["level_dba"] == pytest.approx(80 - 8.7, abs=0.11)
    assert quality["loudness_sone"] == pytest.approx(14.655, rel=0.05)

    (record,) = csv.DictReader(io.StringIO(suavity(*CALIBRATED, "--csv", path).stdout))
    assert {name: float(record[name]) for name in quality} == quality
    heading, row = (line.split() for line in suavity(*CALIBRATED, path).stdout.splitlines())
    assert heading[-3:] == ["DBA", "SONE", "ACUM"]
    assert list(map(float, row[-3:])) == pytest.approx(list(quality.values()), abs=0.0051)

    assert "sound_quality" not in suavity_json("analyze", path)[0]
    assert "SONE" not in suavity("analyze", path).stdout


def test_sound_above_the_band_of_the_scores_counts(tmp_path):
    path = wav(tmp_path / "a.wav", np.append(tone(1000, 60), tone(10000, 70)), kind="f4")
    low, high = (reading["sound_quality"]
                 for reading in suavity_json(*CALIBRATED, "--each", "--interval", "2s", path))
    assert (low["level_dba"], high["level_dba"]) == pytest.approx((60, 67.5), abs=0.11)
    assert low["sharpness_acum"] == pytest.approx(1, abs=0.1)
    assert high["sharpness_acum"] > 5


def test_a_narrow_band_is_pointed_out(tmp_path):
    path = wav(tmp_path / "a.wav", tone(1000, 60, rate=16000), rate=16000)
    assert "nothing above 8 kHz" in suavity(*CALIBRATED, path).stderr
