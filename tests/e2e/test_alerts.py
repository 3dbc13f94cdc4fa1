"""Alerts and webhooks, through a real daemon. tests/daemon has the timing of rules."""

import base64
import http.server
import json
import ssl
import threading
import time

import pytest

from certificates import make_certificates
from clients import connect
from harness import SUAVITYD, run, suavity, suavity_json, wait_until
from nats_servers import Nats, storing
from alerting import (IDLE, LEAKING, LOADED, alerts, call, learn, publish, reading, request,
                      seconds, set_rule, settle)


class Receiver(http.server.ThreadingHTTPServer):
    """Takes webhooks. `answer` gives the HTTP status for an event."""

    def __init__(self, tls=None):
        self.attempts = []
        self.taken = []
        self.answer = lambda event: 204
        super().__init__(("127.0.0.1", 0), self.Handler)
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls.cert, tls.key)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = self.server.answer(event)
            self.server.attempts.append((self.headers, event))
            if status < 300:
                self.server.taken.append(event)
            self.send_response(status)
            self.end_headers()


@pytest.fixture
def receiver(tmp_path):
    with Receiver() as server:
        (tmp_path / "token").write_text("hook-token\n")
        server.config = tmp_path / "suavityd.conf"
        server.config.write_text(
            f"[webhook pager]\nurl = http://127.0.0.1:{server.server_port}/secret-path\n"
            f"token_file = {tmp_path / 'token'}\n")
        yield server
        server.shutdown()


def on(daemon, *arguments, **options):
    return suavity(*arguments, "--server", daemon.address, **options)


def silence_alerts_at_once(daemon):
    on(daemon, "alerts", "set-rule", "quiet", "--on", "state", "--state", "silent", "--hold", "0")


def test_the_default_rules(daemon):
    assert suavity_json("alerts", "rules", "--server", daemon.address) == [
        {"rule_id": "drift", "hold": "30s", "share": 0.6,
         "threshold": {"quantity": "DRIFT", "above": 2, "hysteresis": 0.5}},
        {"rule_id": "offline", "hold": "60s", "offline": {}}]


def test_a_new_cluster_has_the_default_rule_on_every_daemon(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    # Having run alone does not make a store differ.
    alone = start_daemon()
    alone.stop()
    first = start_daemon("--nats", nats.urls)
    storing(first)
    learn(first, "c1")
    publish(first, seconds("c1", 30, bands=LEAKING))
    [alert] = wait_until(lambda: [each for each in alerts(first) if each["rule"].get("share")])
    late = start_daemon("--nats", nats.urls, data_dir=alone.data_dir)
    storing(late)
    assert alerts(late) == [alert]
    assert call(late, "AlertService/ListAlertRules") == call(first, "AlertService/ListAlertRules")


def test_the_life_of_a_drift_alert(daemon, spawn):
    learn(daemon, "c1")
    watcher = spawn("suavity", "alerts", "--follow", "--json", "--server", daemon.address)
    watcher.wait_for_output("waiting")
    publish(daemon, seconds("c1", 29, bands=LEAKING))
    settle(daemon)
    assert alerts(daemon) == []

    publish(daemon, seconds("c1", 1, bands=LEAKING))
    [alert] = wait_until(lambda: alerts(daemon))
    assert "Drift rose to" in alert["summary"]
    assert "(threshold 2): hiss at 4 kHz, " in alert["summary"]
    assert alert["drift_changes"][0]["band_hz"] == 4000
    assert alert["summary"] in on(daemon, "alerts").stdout
    on(daemon, "alerts", "acknowledge", alert["alert_id"], "--comment", "valve ordered")
    on(daemon, "alerts", "acknowledge", alert["alert_id"], "--comment", "too late")

    daemon.kill()
    daemon.start()
    publish(daemon, seconds("c1", 40, bands=LEAKING))
    settle(daemon)
    [kept] = alerts(daemon, show_resolved=True)
    assert (kept["alert_id"], kept["comment"]) == (alert["alert_id"], "valve ordered")
    assert "resolve_time" not in kept

    publish(daemon, seconds("c1", 30))
    watcher.wait_for_output("back to normal")
    assert [event["kind"] for event in watcher.json() if event["alert"]["source_id"] == "c1"] == [
        "RAISED", "ACKNOWLEDGED", "RESOLVED"]
    assert "no open alerts" in on(daemon, "alerts").stderr
    assert "resolved" in on(daemon, "alerts", "--all").stdout


def test_drift_that_dips_now_and_then_raises_the_default_alert_only(daemon):
    on(daemon, "alerts", "set-rule", "unbroken", "--on", "drift", "--above", "2")
    learn(daemon, "c1")
    now = time.time()
    publish(daemon, [reading("c1", now - ago, bands=LOADED if ago % 4 == 3 else LEAKING)
                     for ago in range(129, -1, -1)])
    settle(daemon)
    assert [alert["rule"]["rule_id"] for alert in alerts(daemon)] == ["drift"]


def test_events_that_share_a_commit_each_raise_an_alert(start_daemon, tmp_path):
    (tmp_path / "conf").write_text("[store]\ncommit_interval = 2s\n")
    daemon = start_daemon("--config", tmp_path / "conf")
    set_rule(daemon, "fast", threshold={"quantity": "RPM", "above": 700})
    speeds, now = [600, 710, 600, 720, 600, 730, 600], time.time()
    connect(daemon).publish([reading("c1", now - 3 + index / 2, rpm=rpm)
                             for index, rpm in enumerate(speeds)], size=1)
    wait_until(lambda: len(alerts(daemon, show_resolved=True)) == 3 and not alerts(daemon))
    assert [round(alert["value"]) for alert in alerts(daemon, show_resolved=True)] == [
        730, 720, 710]


def test_a_summary_has_the_decimals_that_tell_the_value_from_the_threshold(daemon):
    set_rule(daemon, "speed", threshold={"quantity": "RPM", "below": 590, "above": 610})
    publish(daemon, [reading("fast", rpm=610.03), reading("slow", rpm=512.34)])
    wait_until(lambda: len(alerts(daemon)) == 2)
    assert {alert["summary"] for alert in alerts(daemon)} == {
        "Speed rose to 610.03 rpm (threshold 610)", "Speed fell to 512.3 rpm (threshold 590)"}


def test_a_stopped_machine_raises_no_drift_alert(daemon):
    learn(daemon, "c1")
    publish(daemon, seconds("c1", 100, state="SILENT")
            + seconds("c1", 100, state="APERIODIC", bands=IDLE, level_dbfs=-50))
    settle(daemon)
    assert alerts(daemon, show_resolved=True) == []


def test_a_fault_that_drowns_the_cycle_raises_a_drift_alert(daemon):
    learn(daemon, "c1")
    publish(daemon, seconds("c1", 100, state="APERIODIC", bands=LEAKING))
    [alert] = wait_until(lambda: alerts(daemon), "the alert")
    assert alert["rule"]["rule_id"] == "drift"


def test_a_backlog_raises_only_what_is_true_at_its_end(daemon):
    set_rule(daemon, "harsh", threshold={"quantity": "OVERALL", "below": 0.2}, hold="5s")
    now = time.time()
    for hours_ago in range(6, -1, -1):
        for source_id, last in ("mended", 0.3), ("broken", 0.1):
            values = [0.1, 0.3] * 3 + [last if hours_ago == 0 else [0.1, 0.3][hours_ago % 2]]
            end = (now if hours_ago else time.time()) - 3600 * hours_ago
            publish(daemon, [each for index, overall in enumerate(values) for each in
                             seconds(source_id, 20, end - 20 * (6 - index), overall=overall)])
        settle(daemon)
    assert [alert["source_id"] for alert in alerts(daemon, show_resolved=True)] == ["broken"]


def test_a_source_is_offline_without_readings_or_without_signal(daemon):
    on(daemon, "alerts", "set-rule", "offline", "--on", "offline", "--hold", "1s")
    publish(daemon, [reading("gone")])

    def both():
        publish(daemon, [reading("deaf", state="NO_SIGNAL", no_signal_reason="refused")])
        return len(alerts(daemon)) == 2

    wait_until(both)
    assert {alert["source_id"]: alert["summary"] for alert in alerts(daemon)} == {
        "gone": "Offline: no readings arrive",
        "deaf": "Offline: no signal from the microphone (refused)"}
    publish(daemon, [reading("gone")])
    wait_until(lambda: alerts(daemon, source_id="gone", show_resolved=True)[-1].get("resolution")
               == "heard again")


def test_an_alert_ends_with_its_rule_baseline_or_source(daemon):
    for source_id in "c1", "c2", "c3":
        learn(daemon, source_id)
        publish(daemon, seconds(source_id, 30, bands=LEAKING))
    wait_until(lambda: len(alerts(daemon)) == 3)
    on(daemon, "baseline", "delete", "c1")
    on(daemon, "sources", "delete", "c2")
    on(daemon, "alerts", "delete-rule", "drift")
    daemon.restart()
    assert {alert["source_id"]: alert["resolution"]
            for alert in alerts(daemon, show_resolved=True)} == {
        "c1": "the baseline was changed", "c3": "the rule was deleted"}
    assert "drift" not in on(daemon, "alerts", "rules").stdout


def test_alerts_come_in_pages(daemon):
    silence_alerts_at_once(daemon)
    publish(daemon, [reading(f"c{index}", state="SILENT") for index in range(1200)])
    wait_until(lambda: "next_page_token" in call(daemon, "AlertService/ListAlerts"))
    settle(daemon)
    listed = suavity_json("alerts", "--server", daemon.address)
    assert len({alert["source_id"] for alert in listed}) == len(listed) == 1200


def test_bad_rules_and_ids_are_refused_with_the_reason(daemon):
    for arguments, status, words in [
        ("set-rule a --on loudness", 2, "level-dbfs"),
        ("set-rule a --on drift", 2, "--above"),
        ("set-rule a --on state --state asleep", 2, "APERIODIC"),
        ("set-rule a --on offline --above 3", 2, "takes no"),
        ("set-rule <script> --on offline", 1, "rule_id"),
        ("set-rule a --on overall --below 30", 1, "from 0 to 1"),
        ("set-rule a --on rpm --below 1500 --above 1400", 1, "every value"),
        ("set-rule a --on drift --above 3 --hysteresis 4", 1, "no value could resolve"),
        ("set-rule a --on offline --hold 1y", 1, "30 days"),
        ("set-rule a --on offline --source-id =cmd()", 1, "contains '='"),
        ("set-rule a --on drift --above 2 --share 60", 2, "0.6 for 60 %"),
        ("set-rule a --on drift --above 2 --share 0.5 --hold 0", 1, "at least 1 s"),
        ("set-rule a --on offline --share 0.5", 1, "does not go with offline"),
        ("delete-rule a", 1, "no rule"),
        ("acknowledge 7", 1, "no alert"),
    ]:
        assert words in on(daemon, "alerts", *arguments.split(), status=status).stderr
    assert call(daemon, "AlertService/WatchAlerts", 400, cursor="5-5")["code"] == "out_of_range"
    assert call(daemon, "AlertService/WatchAlerts", 400, cursor="x")["code"] == "invalid_argument"


def test_a_webhook_is_retried_with_one_id_across_a_crash(start_daemon, receiver):
    receiver.answer = lambda event: 503
    daemon = start_daemon("--config", receiver.config)
    silence_alerts_at_once(daemon)
    publish(daemon, [reading("c1", state="SILENT")])
    wait_until(lambda: len(receiver.attempts) >= 2)
    publish(daemon, [reading("c1")])
    wait_until(lambda: not alerts(daemon))
    assert "webhook pager" in daemon.process.stderr and "secret-path" not in daemon.process.stderr
    daemon.kill()
    receiver.answer = lambda event: 204
    daemon.start()
    wait_until(lambda: len(receiver.taken) == 2)
    assert [event["kind"] for event in receiver.taken] == ["RAISED", "RESOLVED"]
    assert len({json.dumps(event) for _, event in receiver.attempts}) == 2
    for headers, event in receiver.attempts:
        assert headers["Idempotency-Key"] == event["event_id"]
        assert headers["Authorization"] == "Bearer hook-token"

    # What was delivered stays delivered. The last event alone may have been cut short by the stop.
    daemon.restart()
    publish(daemon, [reading("c2", state="SILENT")])
    wait_until(lambda: receiver.taken[-1]["alert"]["source_id"] == "c2")
    assert [event["kind"] for event in receiver.taken].count("RAISED") == 2


def test_a_webhook_over_tls_needs_the_right_authority(start_daemon, tmp_path):
    tls, other = make_certificates(tmp_path / "plant"), make_certificates(tmp_path / "other")
    with Receiver(tls) as receiver:
        place = f"127.0.0.1:{receiver.server_port}/"
        (tmp_path / "conf").write_text(
            f"[webhook right]\nurl = https://shift:p%40ss@{place}\ntls_ca = {tls.ca}\n"
            f"[webhook wrong]\nurl = https://{place}\ntls_ca = {other.ca}\n")
        daemon = start_daemon("--config", tmp_path / "conf")
        silence_alerts_at_once(daemon)
        publish(daemon, [reading("c1", state="SILENT")])
        daemon.process.wait_for_output("webhook wrong: Unacceptable TLS certificate: the "
                                       "certificate CN=suavity test is not vouched for")
        wait_until(lambda: receiver.taken)
        receiver.shutdown()
    assert {headers["Authorization"] for headers, _ in receiver.attempts} == {
        "Basic " + base64.b64encode(b"shift:p@ss").decode()}
    waiting = b'suavityd_webhook_waiting_events{webhook="wrong"} 1\n'
    assert waiting in request(daemon, "GET", "/metrics").data


def test_a_webhook_cannot_borrow_the_tls_session_of_another(start_daemon, tmp_path):
    tls, other = make_certificates(tmp_path / "plant"), make_certificates(tmp_path / "other")
    with Receiver(tls) as receiver:
        url = f"https://127.0.0.1:{receiver.server_port}/"
        (tmp_path / "conf").write_text(
            f"[webhook right]\nurl = {url}\ntls_ca = {tls.ca}\nsource_prefix = first\n"
            f"[webhook wrong]\nurl = {url}\ntls_ca = {other.ca}\nsource_prefix = second\n")
        daemon = start_daemon("--config", tmp_path / "conf")
        silence_alerts_at_once(daemon)
        publish(daemon, [reading("first", state="SILENT")])
        wait_until(lambda: receiver.taken)
        publish(daemon, [reading("second", state="SILENT")])
        daemon.process.wait_for_output("webhook wrong: Unacceptable TLS certificate: the "
                                       "certificate CN=suavity test is not vouched for")
        publish(daemon, [reading("first2", state="SILENT")])
        wait_until(lambda: len(receiver.attempts) > 1)
        receiver.shutdown()
    assert [event["alert"]["source_id"] for _, event in receiver.attempts] == ["first", "first2"]


def test_a_new_webhook_is_not_told_of_the_past(start_daemon, receiver):
    daemon = start_daemon()
    silence_alerts_at_once(daemon)
    publish(daemon, [reading("old", state="SILENT")])
    wait_until(lambda: alerts(daemon))
    daemon.arguments += ["--config", receiver.config]
    daemon.restart()
    publish(daemon, [reading("new", state="SILENT")])
    assert wait_until(lambda: receiver.taken)[0]["alert"]["source_id"] == "new"


def test_an_event_that_is_never_accepted_does_not_block_the_next(start_daemon, receiver):
    receiver.answer = lambda event: 400 if event["alert"]["source_id"] == "odd" else 200
    daemon = start_daemon("--config", receiver.config)
    silence_alerts_at_once(daemon)
    for source_id in "odd", "plain":
        publish(daemon, [reading(source_id, state="SILENT")])
        wait_until(lambda: alerts(daemon, source_id=source_id))
    assert wait_until(lambda: receiver.taken)[0]["alert"]["source_id"] == "plain"
    assert "gave up on event" in daemon.process.stderr


def test_a_webhook_that_hangs_does_not_hold_up_the_stop(start_daemon, receiver):
    asked, release = threading.Event(), threading.Event()
    receiver.answer = lambda event: (asked.set(), release.wait(), 500)[-1]
    daemon = start_daemon("--config", receiver.config)
    silence_alerts_at_once(daemon)
    publish(daemon, [reading("c1", state="SILENT")])
    try:
        wait_until(asked.is_set)
        daemon.stop()
    finally:
        release.set()


@pytest.mark.parametrize("text, words", [
    ("[webhook a]\nurl = ftp://127.0.0.1/", "http://"),
    ("[webhook a]\nurl = http://127.0.0.1:1/\ntoken_file = missing", "missing"),
    ("[heartbeat]\ninterval = 10s", "url"),
    ("[heartbeat]\nurl = http://127.0.0.1:1/\ninterval = 10ms", "from 1s to 24h"),
    ("http_origins = https://scada.example/page", "origin"),
])
def test_bad_configuration_is_refused(tmp_path, text, words):
    (tmp_path / "conf").write_text(text)
    result = run(SUAVITYD, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--data-dir", "data",
                 "--config", "conf", cwd=tmp_path, status=None)
    assert result.returncode != 0 and words in result.stderr
