"""A cluster's alerts and heartbeat go on when the daemon that notifies fails in any way."""

import contextlib
import ctypes
import http.server
import json
import os
import threading
from pathlib import Path

import pytest

from alerting import alerts, publish, reading, set_rule
from clients import connect
from harness import wait_until
from nats_servers import Nats, storing

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_ALL = 0x40000000
# A hang takes 20 s to notice, and unsent events 30 s.
LONG = 90


class Monitor(http.server.ThreadingHTTPServer):
    """Notes who sends heartbeats and events, by the path."""

    def __init__(self):
        self.beats, self.events = [], []
        super().__init__(("127.0.0.1", 0), self.Handler)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.beats.append(self.path[1:])
            self.send_response(200)
            self.end_headers()

        def do_POST(self):
            event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.server.events.append((self.path[1:], event["alert"]["source_id"]))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass


@pytest.fixture
def monitor():
    with Monitor() as server:
        yield server
        server.shutdown()


@pytest.fixture
def join(spawn, start_daemon, monitor, tmp_path):
    """Adds a daemon to a cluster. The first holds the lease."""
    nats = Nats(spawn, tmp_path, 1)

    def start(name, webhook=True):
        url = f"url = http://127.0.0.1:{monitor.server_port}/{name}\n"
        config = tmp_path / f"{name}.conf"
        config.write_text(f"[heartbeat]\ninterval = 1s\n{url}"
                          + (f"[webhook pager]\n{url}" if webhook else ""))
        daemon = start_daemon("--nats", nats.urls, "--config", config)
        storing(daemon)
        wait_until(lambda: monitor.beats, "the first heartbeat")
        set_rule(daemon, "quiet", in_state={"states": ["SILENT"]})
        return daemon
    return start


@contextlib.contextmanager
def hanging(daemon, thread):
    """Stops one thread, as a disk that does not answer would."""
    pid = daemon.process.pid
    tasks = {(task / "comm").read_text().strip(): int(task.name)
             for task in Path(f"/proc/{pid}/task").iterdir()}
    task = pid if thread == "main" else tasks[thread]
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(PTRACE_SEIZE, task, None, None) != 0:
        pytest.skip("a child process may not be traced here")
    try:
        assert ptrace(PTRACE_INTERRUPT, task, None, None) == 0
        # Otherwise Popen would take this stop for the daemon's exit, and leave it running.
        os.waitpid(task, WAIT_ALL)
        yield
    finally:
        ptrace(PTRACE_DETACH, task, None, None)


@pytest.mark.parametrize("thread, part", [("writer", "writer"), ("main", "rules")])
def test_a_daemon_that_hangs_says_so_and_hands_over(thread, part, join, monitor):
    first, second = join("first"), join("second")
    assert set(monitor.beats) == {"first"}
    with hanging(first, thread):
        publish(second, [reading("c1", state="SILENT")])
        wait_until(lambda: "second" in monitor.beats, "the other's heartbeat", LONG)
        wait_until(lambda: ("second", "c1") in monitor.events, "the alert")
        [problem] = connect(first).status().problems
        assert problem.part == part
        first.process.wait_for_output(problem.message)
    storing(first)

    second.kill()
    monitor.beats.clear()
    wait_until(lambda: "first" in monitor.beats, "the heartbeat to come back")
    assert len(alerts(first, show_resolved=True)) == 1


def test_a_webhook_that_the_notifying_daemon_lacks_gets_its_events(join, monitor):
    first, second = join("first", webhook=False), join("second")
    publish(first, [reading("c1", state="SILENT")])
    wait_until(lambda: alerts(first), "the alert")
    publish(first, [reading("c2", state="SILENT")])
    wait_until(lambda: len(monitor.events) >= 2, "the events", LONG)
    assert monitor.events == [("second", "c1"), ("second", "c2")]
    second.process.wait_for_output("give it the same [webhook pager]")
