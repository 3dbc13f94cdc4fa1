"""What is wrong with the daemon shows everywhere, and the heartbeat stops when alerts do."""

import http.server
import resource
import socket
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from alerting import alerts, call, publish, reading, request, seconds, set_rule
from harness import suavity, wait_until


class Monitor(http.server.ThreadingHTTPServer):
    """Counts heartbeats, and takes webhooks."""

    def __init__(self):
        self.beats = 0
        self.beat_status = self.hook_status = 200
        super().__init__(("127.0.0.1", 0), self.Handler)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.beats += self.headers["Authorization"] == "Bearer beat-token"
            self.send_response(self.server.beat_status)
            self.end_headers()

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(self.server.hook_status)
            self.end_headers()

        def log_message(self, *_):
            pass

    def wait_for_beat(self):
        before = self.beats
        wait_until(lambda: self.beats > before, "a heartbeat")


@pytest.fixture
def monitor(tmp_path):
    with Monitor() as server:
        url = f"http://127.0.0.1:{server.server_port}/secret-path"
        (tmp_path / "token").write_text("beat-token\n")
        server.config = tmp_path / "suavityd.conf"
        server.config.write_text(f"[heartbeat]\nurl = {url}\ninterval = 1s\ntoken_file = token\n"
                                 f"[webhook pager]\nurl = {url}\n")
        yield server
        server.shutdown()


def status(daemon):
    return call(daemon, "AdminService/GetDaemonStatus")


def problems(daemon):
    return {each["part"]: each["effect"] for each in status(daemon).get("problems", [])}


def metrics(daemon):
    return request(daemon, "GET", "/metrics").data.decode().splitlines()


def test_a_damaged_page_stops_expiry_alone_and_says_so(start_daemon, browser, tmp_path):
    daemon = start_daemon()
    set_rule(daemon, "fast", threshold={"quantity": "RPM", "above": 700}, hold="3s")
    # Learning would read the damaged page too.
    call(daemon, "BaselineService/SetLearningSchedule", schedule={"disabled": True})
    publish(daemon, seconds("old", 500, time.time() - 9000))
    daemon.stop()
    path = daemon.data_dir / "suavity.db"
    with closing(sqlite3.connect(path)) as database:
        [[page]] = database.execute("SELECT pageno FROM dbstat WHERE name = 'readings' AND "
                                    "pagetype = 'leaf' ORDER BY path LIMIT 1 OFFSET 3")
    with open(path, "r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))
        # Too large to be checked at the start.
        file.truncate(600 << 20)
    (tmp_path / "conf").write_text("[store]\nkeep_readings = 1s\n")

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(daemon.data_dir / "notify"))
        systemd.settimeout(30)
        daemon = start_daemon("--config", tmp_path / "conf", data_dir=daemon.data_dir,
                              env={"NOTIFY_SOCKET": daemon.data_dir / "notify"})
        while not systemd.recv(2000).startswith(b"STATUS=cannot expire old readings"):
            pass
    assert problems(daemon) == {"expiry": "DEGRADED"} and "malformed" in status(daemon)["problem"]
    assert {'suavityd_problem{part="expiry",effect="DEGRADED"} 1', "suavityd_problems 1",
            "suavityd_alerting 1"} <= set(metrics(daemon))
    browser.get(daemon.url)
    wait_until(lambda: "cannot expire old readings" in browser.execute_script(
        "return document.querySelector('#banner:not([hidden])')?.textContent ?? ''"), "the banner")
    browser.get("about:blank")

    def failures():
        return [line for line in metrics(daemon) if line.startswith("suavityd_commit_failures")]

    publish(daemon, seconds("c1", 2, rpm=800))
    before = failures()
    wait_until(lambda: failures() != before, "expiry to fail in the middle of the hold")
    publish(daemon, [reading("c1", rpm=800)])
    wait_until(lambda: alerts(daemon, source_id="c1"), "the alert")
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        wait_until(lambda: database.execute("SELECT count(DISTINCT source) FROM minutes")
                   .fetchall() == [(2,)], "the roll-up")


@pytest.mark.parametrize("name", ["suavity.db", "suavity.db-wal"])
def test_nothing_is_stored_in_a_file_that_has_lost_its_name(name, start_daemon, monitor):
    daemon = start_daemon("--config", monitor.config)
    monitor.wait_for_beat()
    path, away = daemon.data_dir / name, daemon.data_dir / "away"
    path.rename(away)
    wait_until(lambda: f"{name} has been moved" in status(daemon).get("problem", ""))
    assert problems(daemon)["store"] == "NO_STORING"
    away.rename(path)
    publish(daemon, [reading("c1")])
    wait_until(lambda: not problems(daemon))


def test_the_heartbeat_stops_while_a_webhook_fails(start_daemon, monitor):
    daemon = start_daemon("--config", monitor.config)
    monitor.wait_for_beat()
    monitor.hook_status = 503
    set_rule(daemon, "quiet", in_state={"states": ["SILENT"]})
    publish(daemon, [reading("c1", state="SILENT")])
    wait_until(lambda: problems(daemon) == {"webhook pager": "NO_DELIVERY"})
    assert status(daemon)["problem"] == "webhook pager: the answer was HTTP 503; trying again"
    assert "a problem: webhook pager" in suavity("alerts", "--server", daemon.address).stderr
    assert "suavityd_alerting 0" in metrics(daemon)
    assert_no_heartbeat(monitor)
    monitor.hook_status = 200
    monitor.wait_for_beat()
    assert problems(daemon) == {}


def test_the_heartbeat_stops_when_an_idle_daemon_could_not_store(start_daemon, monitor):
    daemon = start_daemon("--config", monitor.config)
    monitor.wait_for_beat()
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
    wait_until(lambda: problems(daemon).get("store") == "NO_STORING")
    assert_no_heartbeat(monitor)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    monitor.wait_for_beat()

    monitor.beat_status = 404
    wait_until(lambda: problems(daemon) == {"heartbeat": "DEGRADED"})
    assert "secret-path" not in status(daemon)["problem"] + daemon.process.stderr
    monitor.beat_status = 200
    wait_until(lambda: not problems(daemon))


def assert_no_heartbeat(monitor):
    before = monitor.beats
    time.sleep(2.5)
    # One may have been on its way.
    assert monitor.beats <= before + 1
