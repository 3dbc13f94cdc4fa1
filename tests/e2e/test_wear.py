"""The daemon spares its disk, and forgets nothing by that."""

import re
import sqlite3
import time
from contextlib import closing

import alerting
from clients import batches, connect, numbers, reading, take
from harness import wait_until


def commits(daemon):
    text = alerting.request(daemon, "GET", "/metrics").data.decode()
    return int(re.search(r"^suavityd_commits_total (\d+)", text, re.MULTILINE)[1])


def stored(daemon, sql):
    with closing(sqlite3.connect(f"file:{daemon.data_dir}/suavity.db?mode=ro", uri=True)) as store:
        return store.execute(sql).fetchone()[0]


def test_live_readings_share_commits(daemon):
    client = connect(daemon)
    client.publish([reading(0)])
    before, start = commits(daemon), time.monotonic()
    requests, call = client.open_publish()
    for request in batches(map(reading, range(1, 51)), size=1):
        requests.put(request)
        time.sleep(0.04)
    requests.put(None)
    assert len(list(call)) == 50
    # Two a second, each followed by another if a reading seems to have waited for it.
    assert commits(daemon) - before <= 4 * (time.monotonic() - start) + 4


def test_a_crash_forgets_neither_the_runs_nor_the_place_in_the_log(daemon):
    def duplicates(source_id, count):
        acks = connect(daemon).publish(
            [reading(number, source_id) for number in range(count)], run_id=source_id, size=1)
        return sum(ack.duplicate_count for ack in acks)

    assert duplicates("m", 3) == 0
    cursor = connect(daemon).catch_up()[1]
    daemon.kill()
    daemon.start()
    assert duplicates("m", 5) == 3 and duplicates("gone", 2) == 0
    assert numbers(connect(daemon).catch_up(cursor=cursor, source_ids=["m"])[0]) == [3, 4]
    connect(daemon).delete_source("gone")
    daemon.kill()
    daemon.start()
    assert duplicates("gone", 2) == 2 and duplicates("m", 5) == 5


def test_expired_readings_are_still_recognised_after_a_crash(start_daemon, tmp_path):
    (tmp_path / "conf").write_text("[store]\nkeep_readings = 1s\n")
    daemon = start_daemon("--config", tmp_path / "conf")
    connect(daemon).publish([reading(0)], run_id="run")
    wait_until(lambda: stored(daemon, "SELECT count(*) FROM readings") == 0, "the expiry")
    daemon.kill()
    daemon.start()
    assert connect(daemon).publish([reading(0)], run_id="run")[0].duplicate_count == 1


def test_spare_disk_keeps_what_was_stored_and_then_one_signature_in_ten(start_daemon, tmp_path):
    daemon = start_daemon()
    early = alerting.seconds("c1", 20, time.time() - 1000)
    alerting.publish(daemon, early)
    daemon.kill()
    (tmp_path / "conf").write_text("[store]\nspare_disk = true\n")
    daemon = start_daemon("--config", tmp_path / "conf", data_dir=daemon.data_dir)
    assert stored(daemon, "PRAGMA page_size") == 2048
    client = connect(daemon)
    assert client.history("c1") == early

    watch = client.watch()
    next(watch)
    # Enough to be a backlog, which does not wait for the interval.
    late = alerting.seconds("c1", 900)
    for each in late:
        each.warning = "x" * 200
    call = client.readings.PublishReadings(batches(late, size=900), **client.options)
    assert dict(call.initial_metadata())["suavity-commit-interval-ms"] == "8000"
    assert len(list(call)) == 1 and take(watch, 900) == late
    for index, each in enumerate(late):
        if index % 10:
            each.ClearField("signature")
    assert client.history("c1") == early + late
    baseline = alerting.call(daemon, "BaselineService/LearnBaseline", source_id="c1")
    assert [mode["signature_count"] for mode in baseline["modes"]] == [20 + 90]

    # A file's readings come in a moment. All that drift stay whole, since they may be learned.
    start = time.time() + 20
    played = [alerting.reading("c1", start + index / 1000, warning="x" * 200,
                               bands=alerting.LOADED if index < 880 else alerting.LEAKING)
              for index in range(900)]
    assert len(list(client.readings.PublishReadings(batches(played, size=900),
                                                    **client.options))) == 1
    whole = [each.HasField("signature") for each in client.history("c1")[-900:]]
    assert all(whole[880:]) and 88 <= sum(whole[:880]) < 120
