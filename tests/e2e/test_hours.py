"""Hours, starts, load cycles and leaks, from made-up readings whose duty is known."""

import csv
import random
import time
from datetime import datetime, timezone

import pytest
from alerting import alerts, call, publish, seconds, settle
from duties import MIDNIGHT, play, teach
from harness import suavity, suavity_json, wait_until

KINDS = {"loaded": "L", "idle": "I", "stopped": "S"}


def iso(at):
    return datetime.fromtimestamp(at, timezone.utc).isoformat()


def span(daemon, start, end):
    return "--since", iso(MIDNIGHT + start), "--until", iso(MIDNIGHT + end), \
        "--server", daemon.address


def hours(daemon, start, end):
    [total] = suavity_json("hours", "c1", *span(daemon, start, end))
    return {key: value for key, value in total.items() if not key.endswith("_time")}


def test_any_range_is_exact_whatever_the_order_and_however_readings_are_kept(start_daemon,
                                                                             tmp_path):
    config = tmp_path / "suavityd.conf"
    config.write_text("")
    daemon = start_daemon("--config", config)
    teach(daemon)
    rng = random.Random(1)
    letters = "".join(letter * rng.randint(1, 20) for letter in rng.choices("LIS? ", k=60))
    readings = play(letters, MIDNIGHT - 300)
    # Some come twice, as from two gateways.
    readings += readings[100:200]
    rng.shuffle(readings)
    publish(daemon, readings[:300])
    daemon.restart()
    publish(daemon, readings[300:])

    def check():
        for _ in range(4):
            start, end = sorted(rng.sample(range(len(letters)), 2))
            found, part = hours(daemon, start - 300, end - 300), letters[start:end]
            assert {kind: found[f"{kind}_seconds"] for kind in KINDS} == {
                kind: part.count(letter) for kind, letter in KINDS.items()}
            assert found["unknown_seconds"] == part.count("?") + part.count(" ")
            assert found["on_seconds"] == 0
        return hours(daemon, -300, 900)

    before = check()
    config.write_text("[store]\nkeep_readings = 1s\nkeep_minutes = 1s\n")
    daemon.restart()
    wait_until(lambda: not suavity_json("history", "c1", "--server", daemon.address), "expiry")
    assert check() == before and before["starts"] > 0
    config.write_text("[store]\nkeep_readings = 1s\nkeep_minutes = 1s\nkeep_hours = 1s\n")
    daemon.restart()
    wait_until(lambda: hours(daemon, -300, 900)["unknown_seconds"] == 1200, "the hours to expire")


def test_what_counts_as_a_start_and_as_a_load_cycle(daemon):
    teach(daemon)
    stop, idle, load = "S" * 9, "I" * 9, "L" * 9
    cases = [(stop + idle + load + idle + load + stop + load, 2, 3),
             (stop + "LL" + stop + "I" + stop, 0, 0), (load + "SS" + load + "I" + load, 0, 0),
             (stop + "LSI?" + load, 1, 1), (load + " " * 30 + load + "?" * 90 + load, 0, 0),
             (stop + " " * 90 + load, 0, 0), (load, 0, 0)]
    for index, (letters, starts, load_cycles) in enumerate(cases):
        publish(daemon, play(letters, MIDNIGHT + 1000 * index))
        found = hours(daemon, 1000 * index, 1000 * index + 999)
        assert (found["starts"], found["load_cycles"]) == (starts, load_cycles), letters
    # A start belongs to the range in which it began, though it is confirmed later.
    assert [hours(daemon, *each)["starts"] for each in ((0, 9), (9, 10), (10, 40))] == [0, 1, 0]
    timeline = suavity_json("hours", "c1", "--timeline", *span(daemon, 5, 20))
    assert [(each["duty"], each["end_time"][-3:]) for each in timeline] == [
        ("STOPPED", "09Z"), ("IDLE", "18Z"), ("LOADED", "20Z")]


def test_days_are_local_and_a_short_one_is_short(daemon):
    teach(daemon)
    publish(daemon, play("SL" * 15, MIDNIGHT - 3600, step=3600))
    days = list(csv.DictReader(suavity(
        "hours", "c1", "--csv", *span(daemon, -3600, 29 * 3600),
        env={"TZ": "Europe/Berlin"}).stdout.splitlines()))
    assert [(day["day"], day["loaded_hours"], day["stopped_hours"], day["starts"])
            for day in days] == [("2026-03-28", "0.00", "1.00", "0"),
                                 ("2026-03-29", "12.00", "11.00", "12"),
                                 ("2026-03-30", "3.00", "3.00", "3")]
    table = suavity("hours", "c1", "--server", daemon.address).stdout.splitlines()
    assert table[1].startswith("2026-03-28") and table[-1].split()[:2] == ["total", "15.00"]


def test_a_leak_is_estimated_only_from_a_range_that_can_tell(daemon):
    teach(daemon)
    publish(daemon, play(("I" * 10 + "S" * 20 + "L" * 10) * 6))
    result = suavity("hours", "c1", "--leak", *span(daemon, 0, 240))
    assert result.stdout.startswith("25 % ") and "variable speed" in result.stderr
    assert "rough" in suavity("hours", "c1", "--leak", *span(daemon, 0, 80)).stderr
    for start, end, why in (0, 400, "unknown"), (0, 30, "never loaded"), (32, 40, "no load cycle"):
        assert why in suavity("hours", "c1", "--leak", *span(daemon, start, end), status=1).stderr


def test_without_a_baseline_all_is_unknown_and_bad_requests_are_named(daemon):
    publish(daemon, play("L" * 20))
    result = suavity("hours", "c1", "--json", *span(daemon, 0, 20))
    assert '"unknown_seconds":20' in result.stdout and "baseline" in result.stderr
    assert "no source" in suavity("hours", "c2", "--server", daemon.address, status=1).stderr
    suavity("hours", "c1", *span(daemon, 20, 0), status=2)
    refusal = call(daemon, "HoursService/GetHours", 400, source_id="c1", start_time=iso(MIDNIGHT),
                   split_times=[iso(MIDNIGHT - 1)])
    assert "split_times" in refusal["message"]


@pytest.mark.parametrize("restart", [False, True])
def test_too_many_starts_raise_an_alert_which_the_week_lists(daemon, restart):
    server = "--server", daemon.address
    teach(daemon)
    suavity("alerts", "set-rule", "starts", "--on", "starts-per-hour", "--above", "3",
            "--hold", "0s", *server)
    cycle = "S" * 6 + "L" * 6
    # The first of these five starts is over an hour before the last.
    now = round(time.time())
    readings = play(cycle + "L" * 3600 + cycle * 4, now - 3660)
    publish(daemon, readings[:-6])
    settle(daemon)
    assert alerts(daemon) == []
    if restart:
        daemon.kill()
        daemon.start()
    publish(daemon, readings[-6:])
    [alert] = wait_until(lambda: alerts(daemon), "the alert")
    assert alert["summary"] == "Starts in an hour rose to 4 (threshold 3)"
    assert "receiver" in alert["advice"]

    name = '=Süd, "alt"'
    call(daemon, "SourceService/UpdateSource", source={"source_id": "c1", "display_name": name})
    publish(daemon, [each for number in range(101) for each in seconds(f"m{number}", 1)])
    week = list(csv.DictReader(suavity("hours", "--csv", *server).stdout.splitlines()))
    assert len(week) == 102 and len({row["start_time"] for row in week}) == 1
    assert [week[0][key] for key in (
        "display_name", "loaded_hours", "starts", "alerts", "open_alerts", "alert_summaries")] == [
        "'" + name, "1.01", "5", "1", "1", alert["summary"]]
    assert (week[1]["unknown_hours"], week[1]["alerts"]) == ("168.00", "0")
