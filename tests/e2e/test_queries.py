"""`suavity sources`, `history` and `watch` against a real daemon."""

import csv
import io
import signal
import time

import pytest

from clients import Reading, connect
from harness import free_port, suavity, suavity_json

START = int(time.time()) // 3600 * 3600 - 3 * 3600


def utc(number):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(START + number))


def reading(source_id, number, **fields):
    """Its number is its stream time, and its time after START."""
    fields = fields or {
        "state": "RUNNING", "level_dbfs": -21.3,
        "suavity": {"rhythmic": 0.75, "tonal": 0.36, "harmonic": 0.61, "overall": 0.315},
        "cycle": {"period_seconds": 0.109, "period_stddev_seconds": 0, "count": 9, "confidence": 1}}
    return Reading(source_id=source_id, time={"seconds": START + number},
                   stream_time={"seconds": number}, duration={"seconds": 1}, **fields)


def publish(daemon, readings):
    assert not any(answer.refusals for answer in connect(daemon).publish(readings))


def publish_range(daemon, source_id, *bounds):
    publish(daemon, [reading(source_id, number) for number in range(*bounds)])


def numbers(readings):
    return [int(each["stream_time"].removesuffix("s")) for each in readings]


def test_history_gives_every_page_or_a_range(daemon):
    publish_range(daemon, "c1", 2500)
    publish_range(daemon, "c2", 5)
    history = ("history", "c1", "--server", daemon.address)
    assert numbers(suavity_json(*history)) == list(range(2500))
    assert numbers(suavity_json(*history, "--since", utc(7), "--until", utc(10))) == [7, 8, 9]
    assert len(suavity(*history, "--since", "5h").stdout.splitlines()) == 2501
    nothing = suavity(*history, "--since", "1m")
    assert nothing.stdout == "" and "no readings" in nothing.stderr


def test_history_as_csv_and_as_a_table(daemon):
    reason = '=cmd("a,b")'
    publish(daemon, [reading("c1", 1),
                     reading("c1", 2, state="NO_SIGNAL", no_signal_reason=reason)])
    history = ("history", "c1", "--server", daemon.address)
    running, down = csv.DictReader(io.StringIO(suavity(*history, "--csv").stdout))
    assert (running["time"], running["overall"], running["period_seconds"]) == (
        utc(1), "0.315", "0.109")
    assert (down["state"], down["overall"], down["level_dbfs"]) == ("NO_SIGNAL", "", "")
    assert down["no_signal_reason"] == "'" + reason

    _, running, down = suavity(*history, env={"TZ": "Etc/GMT-2"}).stdout.splitlines()
    assert running.split() == [*utc(7201)[:-1].split("T"), "RUNNING", "109.0", "ms", "550.5", "-",
                               "0.750", "0.360", "0.610", "0.315", "-", "-21.3", "-", "-"]
    assert down.endswith(reason)


def test_sources_are_listed_named_and_deleted(daemon):
    env = {"SUAVITY_SERVER": daemon.address}
    assert "suavity listen" in suavity("sources", env=env).stderr
    ids = [f"hall-{number % 2}/c{number}" for number in range(1100)]
    publish(daemon, [reading(source_id, 1) for source_id in ids])
    assert [source["source_id"] for source in suavity_json("sources", env=env)] == sorted(ids)

    update = ("sources", "update", "hall-1/c1099")
    suavity(*update, "--display-name", "Großer Kompressor", "--label", "a=1", "--label", "b=2",
            env=env)
    suavity(*update, "--label", "a=", "--label", "c=x=y", env=env)
    listing = ("sources", "--prefix", "hall-1/c1099")
    (source,) = suavity_json(*listing, env=env)
    assert source["labels"] == {"b": "2", "c": "x=y"}
    assert source["latest_reading"]["suavity"]["overall"] == 0.315
    assert "Großer Kompressor" in suavity(*listing, env=env).stdout

    suavity("sources", "delete", "hall-1/c1099", env=env)
    assert suavity_json(*listing, env=env) == []
    assert "hall-1/c1099" in suavity("history", "hall-1/c1099", env=env, status=1).stderr


def test_an_absent_daemon_is_named_or_passed_over(daemon):
    absent = f"127.0.0.1:{free_port()}"
    assert f"reach suavityd at {absent}" in suavity("sources", "--server", absent, status=1).stderr
    publish_range(daemon, "c1", 1)
    assert len(suavity_json("sources", "--server", f"{absent},{daemon.address}")) == 1


@pytest.mark.parametrize("arguments", [
    ["history"], ["history", "<script>"], ["history", "c1", "--since", "01/02/2026"],
    ["history", "c1", "--since", "1h", "--until", "2h"], ["watch", "a b"],
    ["watch", "--latest", "--since", "1h"], ["sources", "update", "c1"],
    ["sources", "--token-file", "/nonexistent"],
], ids=" ".join)
def test_wrong_usage_is_seen_without_a_daemon(arguments):
    suavity(*arguments, "--server", f"127.0.0.1:{free_port()}", status=2)


def test_watch_begins_where_it_is_told(daemon):
    publish_range(daemon, "a/1", 5)
    publish_range(daemon, "b/1", 10, 15)
    watch = ("watch", "--server", daemon.address)
    assert sorted(numbers(suavity_json(*watch, "--latest", "--count", 2))) == [4, 14]
    assert numbers(suavity_json(*watch, "b/1", "--since", utc(0), "--count", 2)) == [10, 11]
    assert numbers(suavity_json(*watch, "--prefix", "b/", "--latest", "--count", 1)) == [14]


def test_watch_resumes_with_no_gap_or_repeat(daemon, spawn):
    publish_range(daemon, "c1", 3)
    watch = spawn("suavity", "watch", "c1", "--latest", "--json", "--server", daemon.address)
    watch.wait_until(watch.json, "the latest reading")
    publish_range(daemon, "c1", 3, 6)
    for end, first in (daemon.kill, 6), (daemon.stop, 9):
        # Frozen, it is sure to miss what comes before it has reconnected.
        watch.send_signal(signal.SIGSTOP)
        end()
        publish_range(daemon.start(), "c1", first, first + 3)
        watch.send_signal(signal.SIGCONT)
        watch.wait_until(lambda: first + 2 in numbers(watch.json()), "the missed readings")
    assert watch.stop(signal.SIGINT) == 0
    assert numbers(watch.json()) == list(range(2, 12))
    assert watch.stderr.count("trying again") == watch.stderr.count("connected to") == 2


def test_watch_waits_for_a_daemon_and_says_when_it_cannot_resume(daemon, spawn, tmp_path):
    daemon.stop()
    watch = spawn("suavity", "watch", "--json", "--server", daemon.address)
    watch.wait_for_output("cannot reach")
    daemon.start()
    watch.wait_for_output("connected to")
    publish_range(daemon, "c1", 1)
    watch.wait_until(watch.json, "a reading")

    daemon.stop()
    daemon.data_dir = tmp_path
    daemon.start()
    watch.wait_for_output("readings may be missing")
    later = int(time.time()) - START + 1
    publish_range(daemon, "c1", later, later + 1)
    watch.wait_until(lambda: numbers(watch.json()) == [0, later], "the new store's reading")
