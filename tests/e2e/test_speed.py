"""The tone and the speed, from the sound to each place that shows them."""

import csv
import io

import numpy as np
import pytest

from alerting import publish, reading
from harness import gst_launch, suavity, suavity_json, wait_until
from sounds import machine, noise, wav
from test_http import metrics


def hum(path, frequency_hz):
    time = np.arange(4 * 48000) / 48000
    harmonics = sum(0.1 / n * np.sin(2 * np.pi * n * frequency_hz * time) for n in (1, 2, 3))
    return wav(path, harmonics + noise() / 30)


def shown(*arguments):
    """The table's RPM and TONE_HZ, and the CSV's rpm, fundamental_hz and basis."""
    row = suavity("analyze", *arguments).stdout.splitlines()[1].split()
    (record,) = csv.DictReader(io.StringIO(suavity("analyze", "--csv", *arguments).stdout))
    numbers = [round(float(record[key])) if record[key] else None
               for key in ("rpm", "fundamental_hz")]
    return [*row[4:6], *numbers, record["basis"]]


def test_rpm_is_shown_only_when_the_turn_is_known(tmp_path):
    screw = hum(tmp_path / "screw.wav", 297)
    assert shown(wav(tmp_path / "piston.wav", machine())) == ["500.0", "-", 500, None, "KNOCKS"]
    assert shown(screw) == ["-", "297.0", None, 297, "TONE"]
    assert shown(screw, "--pulses-per-turn", 6) == ["2970.0", "297.0", 2970, 297, "TONE"]
    (result,) = suavity_json("analyze", screw, "--pulses-per-turn", 6)
    assert result["method"]["pulses_per_turn"] == 6


def test_mains_hum_says_so_and_is_no_nameplate_speed(tmp_path):
    mains = hum(tmp_path / "mains.wav", 50)
    assert shown(mains) == ["-", "50.0", None, 50, "MAINS_HUM"]
    assert "mains hum" in suavity("analyze", mains).stdout
    assert suavity_json("analyze", mains, "--rpm", 1450)[0]["state"] == "APERIODIC"


@pytest.mark.parametrize("value", ["-1", "0.1", "1001", "six"])
def test_a_wrong_number_of_pulses_is_refused(tmp_path, value):
    result = suavity("analyze", tmp_path / "any.wav", f"--pulses-per-turn={value}", status=2)
    assert "pulses-per-turn" in result.stderr


def test_the_bus_message_has_the_speed(tmp_path):
    screw = hum(tmp_path / "screw.wav", 297)
    output = gst_launch(f"-m filesrc location={screw} ! wavparse ! suavity pulses-per-turn=6",
                        "! fakesink").stdout.replace("\\", "")
    assert "basis=(string)TONE" in output
    assert "rpm=(double)29" in output


def test_the_metrics_have_what_is_known(daemon):
    def fresh():
        publish(daemon, [reading("screw", cycle={"fundamental_hz": 297, "basis": "TONE"}),
                         reading("piston", cycle={"rpm": 600, "basis": "KNOCKS"})])
        values = metrics(daemon)
        return 'suavity_rpm{source_id="piston"}' in values and values

    values = wait_until(fresh)
    assert values['suavity_rpm{source_id="piston"}'] == 600
    assert values['suavity_fundamental_hz{source_id="screw"}'] == 297
    assert values['suavity_mains_hum{source_id="screw"}'] == 0
    assert 'suavity_rpm{source_id="screw"}' not in values
