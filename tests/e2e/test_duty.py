"""Duty from sound to rules, roll-ups, CSV, metrics and tables, and drift on real recordings."""

import contextlib
import csv
import io
import json
import sqlite3
import sys

import numpy as np
import pytest

import sounds
from alerting import alerts, call, latest, request, set_rule, settle
from harness import SOURCE, gst_launch, run, suavity, suavity_json, wait_until

BENCH = SOURCE / "tests/bench/drift"
RATE = 48000


def hum(seconds, hz, harmonics, level, seed):
    time = np.arange(seconds * RATE) / RATE
    tone = sum(height * np.sin(2 * np.pi * hz * (order + 1) * time)
               for order, height in enumerate(harmonics))
    return level * (tone + 0.05 * np.random.default_rng(seed).standard_normal(len(time)))


def loaded(seconds, seed=1):
    return hum(seconds, 1480, (1, 0.5, 0.3), 0.2, seed)


def idle(seconds, seed=2):
    return hum(seconds, 1500, (1, 0.05), 0.08, seed)


def neighbour(seconds):
    return sounds.machine(seconds, events={0: (150, 210), 0.3: (180,)}) / 20


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("duty")
    suavity("baseline", "learn", "--loaded", sounds.wav(folder / "loaded.wav", loaded(20)),
            "--idle", sounds.wav(folder / "idle.wav", idle(20)), "--output", folder / "b.json")
    return folder / "b.json"


def play(daemon, path, sound):
    gst_launch(f"filesrc location={sounds.wav(path, sound)} ! wavparse",
               f"! suavity source-id=c1 server={daemon.address} ! fakesink")


@pytest.fixture
def judged(baseline, daemon, tmp_path):
    play(daemon, tmp_path / "first.wav", np.zeros(RATE))
    suavity("baseline", "set", "c1", baseline, "--server", daemon.address)
    return daemon


def test_analyze_gives_each_file_its_duty(baseline, tmp_path):
    files = [sounds.wav(tmp_path / f"{name}.wav", sound) for name, sound in
             [("a", loaded(3, 3)), ("b", idle(3, 4)), ("c", neighbour(3)), ("d", np.zeros(RATE))]]
    results = suavity_json("analyze", "--baseline", baseline, *files)
    assert [each.get("duty") for each in results] == ["LOADED", "IDLE", "STOPPED", None]
    assert ["drift" in each for each in results] == [True, True, False, False]
    assert results[2]["state"] == "RUNNING"

    rows = csv.DictReader(io.StringIO(suavity("analyze", "--csv", "--baseline", baseline,
                                              *files).stdout))
    assert [row["duty"] for row in rows] == ["LOADED", "IDLE", "STOPPED", ""]
    stopped = suavity("analyze", "--baseline", baseline, files[2]).stdout.splitlines()[1]
    assert stopped.endswith("STOPPED") and " ms" not in stopped


def test_a_recording_with_stops_is_judged_by_its_running(baseline, tmp_path):
    def verdict(running):
        sound = np.concatenate([neighbour(12), running, neighbour(12)])
        path = sounds.wav(tmp_path / "a.wav", sound)
        [result] = suavity_json("analyze", "--baseline", baseline, path)
        return result["duty"], result["drift"] > 2

    assert verdict(loaded(12, 5)) == ("LOADED", False)
    assert verdict(loaded(12, 5) + hum(12, 5300, (1,), 0.02, 6)) == ("LOADED", True)


def test_a_neighbour_does_not_score_a_recording_with_stops(baseline, tmp_path):
    def analyse(stopped, running):
        sound = np.concatenate([neighbour(stopped), loaded(running, 5)])
        result = suavity("analyze", "--json", "--baseline", baseline,
                         sounds.wav(tmp_path / "a.wav", sound))
        return json.loads(result.stdout), result.stderr

    reading, message = analyse(30, 5)
    assert reading["duty"] == "LOADED" and "cycle" not in reading and "suavity" not in reading
    assert "a neighbour's" in message
    reading, message = analyse(4, 15)
    assert reading["cycle"]["period_seconds"] < 0.02 and "neighbour" not in message


def test_analyze_says_what_another_sample_rate_hides(baseline, tmp_path):
    def message(by, path):
        return suavity("analyze", "--baseline", by, path).stderr

    wide = sounds.wav(tmp_path / "wide.wav", loaded(3))
    narrow = sounds.wav(tmp_path / "narrow.wav", loaded(3)[::3], rate=RATE // 3)
    suavity("baseline", "learn", narrow, "--output", tmp_path / "narrow.json")
    assert "lower sample rate" in message(baseline, narrow)
    assert "higher sample rate" in message(tmp_path / "narrow.json", wide)
    assert "sample rate" not in message(baseline, wide)


def test_a_stored_reading_of_real_sound_takes_at_most_300_bytes(recordings, judged):
    for name in ("tonal-compressor/rest.wav", "tonal-compressor/run.wav"):
        gst_launch(f"filesrc location={recordings / name} ! wavparse",
                   f"! suavity source-id=c1 server={judged.address} ! fakesink")
    judged.stop()
    with contextlib.closing(sqlite3.connect(judged.data_dir / "suavity.db")) as store:
        rows, size = store.execute("SELECT sum(ncell), sum(pgsize - unused) FROM dbstat "
                                   "WHERE name = 'readings' AND pagetype = 'leaf'").fetchone()
    assert rows > 100 and size / rows <= 300


def test_impacts_are_counted_to_a_turn(baseline, tmp_path):
    since = np.arange(6 * RATE) / RATE % (1 / 107)
    path = sounds.wav(tmp_path / "a.wav", loaded(6, 3)
                      + 0.1 * np.exp(-since / 0.0007) * np.sin(2 * np.pi * 6100 * since))
    table = suavity("analyze", "--baseline", baseline, "--pulses-per-turn", 50, path).stdout
    assert "impacts 107 times a second, 3.6 to a turn" in table


def test_a_file_has_one_duty(tmp_path):
    path = sounds.wav(tmp_path / "a.wav", idle(2))
    output = "--output", tmp_path / "b.json"
    assert "twice" in suavity("baseline", "learn", "--idle", path, "--loaded", path, *output,
                              status=2).stderr
    assert "machine runs" in suavity("baseline", "learn", "--stopped", path, *output,
                                     status=1).stderr


def test_a_neighbour_stays_out_of_trends_rules_and_metrics(judged, tmp_path):
    set_rule(judged, "slow", threshold={"quantity": "RPM", "below": 1000}, hold="2s")
    suavity("alerts", "set-rule", "off", "--on", "duty", "--duty", "stopped", "--hold", "2s",
            "--server", judged.address)
    play(judged, tmp_path / "a.wav", neighbour(8))
    reading = latest(judged, "c1")
    assert (reading["state"], reading["duty"]) == ("RUNNING", "STOPPED") and "drift" not in reading

    [alert] = wait_until(lambda: alerts(judged), "the alert")
    assert alert["summary"] == "The machine is STOPPED"
    settle(judged)
    assert [each["rule"]["rule_id"] for each in alerts(judged, source_id="c1")] == ["off"]

    metrics = request(judged, "GET", "/metrics").data.decode()
    assert 'suavity_duty{source_id="c1",duty="STOPPED"} 1' in metrics
    assert "suavity_score" not in metrics and "suavity_period_seconds" not in metrics

    play(judged, tmp_path / "a.wav", idle(5))
    # The second time, it comes from the roll-ups.
    for _ in range(2):
        [bucket] = call(judged, "ReadingService/GetTrend", source_id="c1", max_buckets=1)["buckets"]
        assert [(each["duty"], each["duration"]) for each in bucket["duties"]] == [
            ("STOPPED", "8s"), ("IDLE", "5s")]
        assert bucket["period_seconds"]["max"] < 0.02 and bucket["overall"]["count"] <= 5
        judged.restart()


def test_a_modes_duty_can_be_corrected(judged, tmp_path):
    server = "--server", judged.address
    [number] = [line.split()[0] for line in suavity("baseline", "show", "c1", *server)
                .stdout.splitlines() if line.endswith("IDLE")]
    suavity("baseline", "set-duty", "c1", number, "stopped", *server)
    play(judged, tmp_path / "a.wav", idle(3))
    assert latest(judged, "c1")["duty"] == "STOPPED"
    assert "no mode 9" in suavity("baseline", "set-duty", "c1", 9, "idle", *server, status=1).stderr
    assert "not stopped" in suavity("baseline", "set-duty", "c1", 1, "off", *server,
                                    status=2).stderr


def table(*arguments):
    return json.loads(run(sys.executable, BENCH / "table.py", "--json", *arguments).stdout)


def test_drift_follows_the_test_sources_speed():
    figures = table("--only", "screw")
    assert figures["screw-found"] >= 0.9 and figures["screw-false"] <= 0.05
    assert figures["screw-slower"] < 2


@pytest.mark.parametrize("part, least, most", [
    ("compressor", {"off": 0.99, "duty": 0.95, "whine": 0.9, "knock": 0.9, "hiss": 0.9},
     {"next-day": 0.02}),
    ("factory", {"small-auc": 0.8, "slider-auc": 0.97, "slider-found": 0.51, "fan-auc": 0.93,
                 "fan-found": 0.51}, {"small-false": 0.1}),
    ("drone", {"drone-found": 1}, {"drone-false": 0}),
    ("piston", {"piston-auc": 0.998}, {"piston-false": 0.04}),
])
def test_duty_and_drift_on_real_recordings(recordings, part, least, most):
    figures = table("--only", part, "--recordings", recordings)
    assert {key: figures[key] for key in least if figures[key] < least[key]} == {}
    assert {key: figures[key] for key in most if figures[key] > most[key]} == {}
