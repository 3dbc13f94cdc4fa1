"""Baselines from recordings and from stored readings, and the drift that they give."""

import json
import time

import numpy as np
import pytest

import sounds
from harness import gst_launch, suavity, suavity_json
from alerting import HALL, IDLE, LEAKING, LOADED, call, latest, publish, reading, seconds

IDLING = {0: (120, 240), 0.5: (180,)}


def noisy(sound, seed, level=0.003):
    return sound + level * np.random.default_rng(seed).standard_normal(len(sound))


def whistle(samples):
    return 0.01 * np.sin(2 * np.pi * 5000 / 48000 * np.arange(samples))


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    suavity("baseline", "learn", sounds.wav(folder / "loaded.wav", noisy(sounds.machine(12), 4)),
            sounds.wav(folder / "idle.wav", noisy(sounds.machine(12, events=IDLING), 2)),
            "--output", folder / "baseline.json")
    return folder / "baseline.json"


def analyse(baseline, path, sound):
    [result] = suavity_json("analyze", "--baseline", baseline, sounds.wav(path, sound))
    return result


def test_loaded_and_idle_are_normal_at_any_gain(baseline, tmp_path):
    assert len(json.loads(baseline.read_text())["modes"]) == 2
    for events in sounds.EVENTS, IDLING:
        sound = noisy(sounds.machine(events=events), 3)
        loud, soft = (analyse(baseline, tmp_path / "a.wav", gain * sound)["drift"]
                      for gain in (1.5, 0.05))
        assert loud < 1.5 and abs(loud - soft) < 0.1


def test_a_recording_that_alternates_is_normal_until_something_else_lasts(baseline, tmp_path):
    sound = noisy(np.concatenate([sounds.machine(9), sounds.machine(9, events=IDLING)] * 2), 3)
    assert analyse(baseline, tmp_path / "a.wav", sound)["drift"] < 1.5
    sound[-8 * 48000:] += whistle(8 * 48000)
    result = analyse(baseline, tmp_path / "a.wav", sound)
    assert result["drift"] > 3 and result["drift_changes"][0]["band_hz"] == 5000


def test_a_cycle_that_came_and_went_is_not_taken_for_the_machine(tmp_path):
    fan = sounds.noise(40) / 10
    fan[:5 * 48000] += sounds.machine(5) / 2
    path = sounds.wav(tmp_path / "fan.wav", fan)
    assert "RUNNING" in suavity("analyze", "--each", path).stdout
    suavity("baseline", "learn", path, "--output", tmp_path / "b.json")
    commonest = json.loads((tmp_path / "b.json").read_text())["modes"][0]
    assert commonest["duty"] != "STOPPED" and "envelope_db" not in commonest["mean"]


def test_a_new_whistle_is_drift_and_is_named(baseline, tmp_path):
    sound = noisy(sounds.machine(), 3)
    sound += whistle(len(sound))
    result = analyse(baseline, tmp_path / "a.wav", sound)
    assert result["drift"] > 3
    assert result["drift_changes"][0]["band_hz"] == 5000
    assert "new tone at 5" in suavity("analyze", "--baseline", baseline, tmp_path / "a.wav").stdout


def test_any_file_that_is_not_silent_has_drift(baseline, tmp_path):
    result = analyse(baseline, tmp_path / "a.wav", sounds.noise(8))
    assert result["state"] == "APERIODIC" and result["drift"] > 3
    assert analyse(baseline, tmp_path / "a.wav", sounds.noise(0.5))["drift"] > 3
    assert "drift" not in analyse(baseline, tmp_path / "a.wav", np.zeros(96000))


def test_learning_refuses_bad_files_and_spares_recordings(tmp_path):
    good = sounds.wav(tmp_path / "good.wav", sounds.machine())
    silent = sounds.wav(tmp_path / "silent.wav", np.zeros(96000))
    result = suavity("baseline", "learn", good, silent, tmp_path / "none.wav",
                     "--output", tmp_path / "b.json", status=1)
    assert "silent.wav: silent" in result.stderr and "none.wav" in result.stderr
    assert not (tmp_path / "b.json").exists()
    assert "overwrite" in suavity("baseline", "learn", "--output", good, silent, status=2).stderr
    assert "--output" in suavity("baseline", "learn", good, status=2).stderr


def test_a_baseline_file_may_be_edited_but_not_broken(baseline, tmp_path):
    sound = sounds.wav(tmp_path / "a.wav", sounds.machine())
    good = json.loads(baseline.read_text())
    edited = tmp_path / "edited.json"
    edited.write_text("\ufeff" + json.dumps(good, indent=2), newline="\r\n")
    assert suavity_json("analyze", "--baseline", edited, sound) == suavity_json(
        "analyze", "--baseline", baseline, sound)
    for text, words in [
        (json.dumps({**good, "format_version": 3, "novelty": 1}), "format_version is 3"),
        (json.dumps({**good, "modes": []}), "1 to 8 modes"),
        (json.dumps({**good, "modes": [{"mean": {"bands_db": [1]}}]}), "modes[0].mean"),
        (baseline.read_text()[:200], "edited.json"),
        ("{}", "not a baseline"),
        ("RIFF", "not JSON"),
    ]:
        edited.write_text(text)
        assert words in suavity("analyze", "--baseline", edited, sound, status=1).stderr


def test_a_caller_that_knows_only_version_1_is_given_it_and_loses_nothing(baseline, daemon):
    publish(daemon, [reading("c1")])
    whole = {**json.loads(baseline.read_text()), "source_id": "c1"}
    assert call(daemon, "BaselineService/SetBaseline", baseline=whole) == whole
    old = call(daemon, "BaselineService/GetBaseline", source_id="c1")
    assert old == {**whole, "format_version": 1}
    assert call(daemon, "BaselineService/SetBaseline", baseline=old) == old
    assert suavity_json("baseline", "show", "c1", "--server", daemon.address) == [whole]
    assert whole["format_version"] == 2


def test_a_source_is_given_a_baseline_from_a_file(baseline, daemon, tmp_path):
    server = "--server", daemon.address
    assert "no source" in suavity("baseline", "set", "c1", baseline, *server, status=1).stderr
    publish(daemon, [reading("c1")])
    suavity("baseline", "set", "c1", baseline, *server)
    assert "recordings" in suavity("baseline", "show", "c1", *server).stdout
    [shown] = suavity_json("baseline", "show", "c1", *server)
    assert shown["modes"] == json.loads(baseline.read_text())["modes"]

    sound = sounds.wav(tmp_path / "a.wav", noisy(sounds.machine(6), 3))
    gst_launch(f"filesrc location={sound} ! wavparse",
               f"! suavity source-id=c1 server={daemon.address} ! fakesink")
    assert latest(daemon, "c1")["drift"] < 2


def test_learning_from_a_stored_range(daemon, tmp_path):
    server = "--source-id", "c1", "--server", daemon.address
    now = time.time()
    publish(daemon, seconds("c1", 100, now - 7200, bands=LEAKING) + seconds("c1", 100, now - 300)
            + seconds("c1", 100, now - 200, state="APERIODIC", bands=HALL, level_dbfs=-50)
            + seconds("c1", 50, now - 150, bands=IDLE))
    assert "at least 5" in suavity("baseline", "learn", *server, "--since", "1m", status=1).stderr
    suavity("baseline", "learn", *server, "--dry-run", "--output", tmp_path / "all.json")
    assert len(json.loads((tmp_path / "all.json").read_text())["modes"]) == 4
    call(daemon, "BaselineService/GetBaseline", 404, source_id="c1")

    said = suavity("baseline", "learn", *server, "--since", "1h").stderr
    assert "3 modes from 250" in said and said.count("STOPPED (guessed), at -50.0 dBFS") == 1
    daemon.restart()
    for bands, normal in (LOADED, True), (IDLE, True), (LEAKING, False):
        publish(daemon, [reading("c1", bands=bands, drift=99)])
        assert (latest(daemon, "c1")["drift"] < 2) == normal
    compared = call(daemon, "BaselineService/CompareBaseline", source_id="c1")
    changes = np.subtract(compared["reading"]["signature"]["bands_db"],
                          compared["mode"]["mean"]["bands_db"])
    assert (compared["mode"]["signature_count"], changes.argmax()) == (100, 19)

    suavity("baseline", "delete", "c1", "--server", daemon.address)
    publish(daemon, [reading("c1", drift=99)])
    assert "drift" not in latest(daemon, "c1")


def test_a_long_range_is_sampled_to_its_end(daemon):
    call(daemon, "BaselineService/SetLearningSchedule", schedule={"disabled": True})
    now = time.time()
    minute = seconds("c1", 60)
    readings = []
    for index in range(54_000):
        readings.append(type(minute[0])())
        readings[-1].CopyFrom(minute[index % 60])
        readings[-1].time.FromSeconds(int(now) - 57_000 + index)
    publish(daemon, readings + seconds("c1", 2000, now, bands=IDLE))
    modes = call(daemon, "BaselineService/LearnBaseline", source_id="c1")["modes"]
    assert len(modes) == 2 and sum(mode["signature_count"] for mode in modes) <= 50_000
