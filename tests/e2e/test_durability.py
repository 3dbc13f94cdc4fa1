"""No reading is lost: to kill -9, to a full disk, or to a subscriber that has stopped.

SUAVITY_KILLS and SUAVITY_SEED set the length and the course of the test with kills.
"""

import os
import random
import resource
import signal
import sqlite3
import struct
import subprocess
import threading
import time
import zlib
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import grpc
import pytest
from clients import (Client, Load, Reading, ResumingWatcher, batches, connect, heavy_reading,
                     numbers, reading, take)
from harness import SUAVITY, SUAVITYD, free_port, gst_command, run, wait_until

INTERVAL_NS = 20_000_000


def spooled(folder):
    """The source and stream time of each whole record in a spool."""
    found = set()
    for path in folder.iterdir():
        data = path.read_bytes()
        at = 16
        while at + 36 <= len(data):
            checksum, length = struct.unpack_from("<II", data, at + 4)
            if zlib.crc32(data[at + 8:at + 36 + length]) != checksum:
                break
            each = Reading.FromString(data[at + 36:at + 36 + length])
            found.add((each.source_id, each.stream_time.ToNanoseconds()))
            at += 36 + length
    return found


def test_kills_at_random_moments_lose_and_repeat_nothing(daemon, spawn, tmp_path):
    kills = int(os.environ.get("SUAVITY_KILLS", 8))
    rng = random.Random(os.environ.get("SUAVITY_SEED", "1"))
    watcher = ResumingWatcher(daemon)
    load = Load("load", [daemon])
    lives = []

    def pipeline(index, source):
        lives.append(f"p{index}/life-{len(lives)}")
        return gst_command(f"suavitytestsrc {source} ! suavity source-id={lives[-1]}",
                           f"interval={INTERVAL_NS} server={daemon.address}",
                           [f"spool-dir={tmp_path / str(index)}"], "! fakesink")

    def start(index):
        process = spawn(*pipeline(index, "is-live=true"))
        process.wait_for_output("New clock")
        return process

    publishers = [start(index) for index in range(2)]
    in_spools = set()

    def kill_publisher(index):
        assert publishers[index].kill() == -signal.SIGKILL, publishers[index].stderr
        in_spools.update(spooled(tmp_path / str(index)))

    for _ in range(kills):
        # The moment of a kill is the thing that is tested, so these waits are for a time.
        time.sleep(rng.uniform(0.1, 1))
        daemon.kill()
        time.sleep(rng.uniform(0, 0.3))
        daemon_first = rng.random() < 0.5
        if daemon_first:
            daemon.start()
            time.sleep(rng.uniform(0, 1))
        index = rng.randrange(2)
        kill_publisher(index)
        publishers[index] = start(index)
        if not daemon_first:
            daemon.start()

    load.progresses()
    load.stop()
    for index in range(2):
        kill_publisher(index)
        # At its end a pipeline delivers what it found in the spool.
        run(*pipeline(index, "num-buffers=10"))
    client = connect(daemon)
    stored = client.catch_up(start_time={}, omit_detail=True)[0]
    wait_until(lambda: watcher.count() >= len(stored), "the watcher to catch up")
    watcher.stop()
    assert watcher.readings == stored

    times = defaultdict(list)
    for each in stored:
        # One without samples is made by a timer, when this computer is too busy to play.
        if each.state != Reading.NO_SIGNAL:
            times[each.source_id].append(each.stream_time.ToNanoseconds())
    assert times.pop("load") == [number * 10**9 for number in range(load.acknowledged)]
    for source_id, each in times.items():
        assert each[:-1] == list(range(INTERVAL_NS, each[-1], INTERVAL_NS)), source_id
    assert in_spools and in_spools <= {
        (each.source_id, each.stream_time.ToNanoseconds()) for each in stored}
    for source in client.list_sources().sources:
        own = [each for each in stored if each.source_id == source.source_id]
        assert len(client.history(source.source_id)) == len(own)
        buckets = client.trend(source.source_id).buckets
        assert sum(bucket.reading_count for bucket in buckets) == len(own)
    daemon.stop()
    with closing(sqlite3.connect(daemon.data_dir / "suavity.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    print(f"{kills} kills each; {len(stored)} readings, {len(in_spools)} found in spools")


@pytest.fixture
def small_disk(spawn, tmp_path):
    """A daemon on a file system of 12 MB, most of which `filler` takes."""
    isolate = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    mount = 'mount -t tmpfs -o size=12m tmpfs "$0" && fallocate -l 7m "$0/filler"'
    if subprocess.run([*isolate, "sh", "-c", mount, tmp_path]).returncode != 0:
        pytest.skip("cannot mount a small file system")
    address = f"127.0.0.1:{free_port()}"
    process = spawn(*isolate, "sh", "-c", mount + ' && exec "$@"', tmp_path, SUAVITYD,
                    "--listen", address, "--http", "127.0.0.1:0", "--data-dir", tmp_path)
    process.wait_for_output("listening on")
    with grpc.insecure_channel(address) as channel:
        yield SimpleNamespace(client=Client(channel), process=process,
                              filler=Path(f"/proc/{process.pid}/root{tmp_path}/filler"))


class Filling:
    """Publishes a batch at a time, until one is not acknowledged because the disk is full."""

    def __init__(self, client):
        self._requests, call = client.open_publish()
        self.sent = self.acknowledged = 0
        self._thread = threading.Thread(target=self._read, args=[call], daemon=True)
        self._thread.start()
        for request in batches(map(heavy_reading, range(20_000)), size=50):
            self._requests.put(request)
            self.sent += 50
            wait_until(lambda: self.acknowledged == self.sent or client.status().problem)
            # The first failure may only be the write-ahead log's, whose room is then used again.
            deadline = time.monotonic() + 3
            wait_until(lambda: self.acknowledged == self.sent or time.monotonic() > deadline)
            if self.acknowledged < self.sent and client.status().problem:
                return
        raise AssertionError("the disk did not fill")

    def _read(self, call):
        for ack in call:
            self.acknowledged = ack.last_sequence

    def finish(self):
        self._requests.put(None)
        self._thread.join()
        assert self.acknowledged == self.sent


def test_a_full_disk_withholds_acknowledgements_until_there_is_room(small_disk):
    client = small_disk.client
    watch = client.watch()
    next(watch)
    filling = Filling(client)
    assert "full" in client.status().problem and filling.acknowledged == filling.sent - 50
    assert numbers(client.history()) == list(range(filling.sent - 50))
    assert sum(bucket.reading_count for bucket in client.trend().buckets) == filling.sent - 50

    small_disk.filler.unlink()
    filling.finish()
    assert numbers(client.history()) == numbers(take(watch, filling.sent)) == (
        list(range(filling.sent)))
    wait_until(lambda: not client.status().problem, "the problem to clear")
    assert small_disk.process.stop() == 0


def test_deleting_a_source_makes_room_on_a_full_disk(small_disk):
    client = small_disk.client
    client.publish((heavy_reading(0, "old") for _ in range(300)), size=50)
    filling = Filling(client)
    client.delete_source("old")
    filling.finish()
    assert numbers(client.history()) == list(range(filling.sent))


def test_a_daemon_that_cannot_write_still_stops_cleanly(daemon):
    client = connect(daemon)
    client.publish([reading(0)])
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    requests, _ = client.open_publish()
    requests.put(next(batches([reading(1)])))
    wait_until(lambda: client.status().problem, "the failure to show")
    assert numbers(connect(daemon.restart()).history()) == [0]
    requests.put(None)


def test_a_stopped_subscriber_holds_nobody_up_and_misses_nothing(daemon, spawn):
    client = connect(daemon)
    client.publish([reading(0)])
    stopped = spawn(SUAVITY, "watch", "--json", "--server", daemon.address)
    number = 0
    while not stopped.stdout:
        number += 1
        client.publish([reading(number)])
    stopped.send_signal(signal.SIGSTOP)
    unread, lively = connect(daemon).watch(), ResumingWatcher(daemon)
    next(unread)

    # More than the daemon's memory of recent readings, and any socket's buffers, can hold.
    expected = list(range(number + 1, number + 25_001))
    client.publish(map(heavy_reading, expected))
    wait_until(lambda: lively.count() >= len(expected), "the lively watcher")
    lively.stop()
    assert numbers(lively.readings) == numbers(take(unread, len(expected))) == expected

    stopped.send_signal(signal.SIGCONT)
    stopped.wait_for_output(f'"{expected[-1]}s"')
    seen = [int(each["stream_time"][:-1]) for each in stopped.json()]
    assert seen == list(range(seen[0], expected[-1] + 1))


def test_a_stalled_watcher_does_not_keep_the_daemon_from_stopping(daemon):
    with grpc.insecure_channel(daemon.address, [("grpc.http2.bdp_probe", 0)]) as channel:
        stalled = Client(channel).watch()
        next(stalled)
        connect(daemon).publish(map(heavy_reading, range(3000)))
        daemon.stop()
