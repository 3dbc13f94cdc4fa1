"""What each release promised still holds. tests/compatibility/README.md explains its folders."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import interface
import alerting
import pytest
from clients import connect, reading
from harness import SOURCE, free_port, gst_launch, suavity, suavity_json, wait_until
from test_alerts import Receiver

RELEASES = sorted(path for path in (SOURCE / "tests/compatibility").iterdir() if path.is_dir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

DAEMON_CONFIGURATION = """\
format_version = 1
http_hosts = monitor.example, plant.example
http_origins = https://scada.example:8443
insecure = no

[store]
keep_readings = 90d  # a quarter
keep_minutes = 2y
keep_hours = forever
max_size = 1.5GB
commit_interval = 20ms

[limits]
max_sources = 4
max_calls = 500
max_watches = 50

[nats]
stream = PLANT
replicas = 3
keep = 2w
max_size = 2GiB

[webhook pager]
url = "http://hooks.example/suavity"
"""
MICROPHONE_CONFIGURATION = """\
format_version = 1
uri = rtp://microphone.example
format = L24/48000/2
source_id = hall-2/pump
channel = 1
rpm = 1750
scale = euler
interval = 500ms
quiet = true
"""
QUESTIONS = [
    ("SourceService/ListSources", {}),
    ("ReadingService/ListReadings", {"source_id": "hall-2/piston"}),
    ("ReadingService/ListReadings", {"source_id": "hall-2/screw", "page_size": 2}),
    *(("ReadingService/GetTrend", {"source_id": "hall-2/piston", "bucket_duration": length})
      for length in ("30s", "60s", "3600s")),
    ("BaselineService/GetBaseline", {"source_id": "hall-2/piston"}),
    ("AlertService/ListAlertRules", {}),
    ("AlertService/ListAlerts", {"show_resolved": True}),
    ("AdminService/ListTokens", {}),
]


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server
        server.shutdown()


@pytest.fixture
def start_configured(start_daemon, receiver, tmp_path):
    def start(release, **options):
        (tmp_path / "suavityd.conf").write_text((release / "suavityd.conf").read_text().replace(
            "hooks.example", f"127.0.0.1:{receiver.server_port}"))
        return start_daemon("--config", tmp_path / "suavityd.conf", **options)
    return start


def sound(seconds, settings="machine=piston-compressor"):
    return (f"suavitytestsrc {settings} jitter=0.01 noise=0.05 samples-per-buffer=4800 "
            f"num-buffers={10 * seconds} ! audio/x-raw,rate=48000 !")


def deliver(release, daemon, folder, *properties):
    shutil.copytree(release / "spool", folder)
    gst_launch("suavitytestsrc num-buffers=0 ! suavity drain-timeout=60000000000",
               [f"server={daemon.address}", f"spool-dir={folder}", *properties], "! fakesink")


def assert_within(old, new, path=""):
    """All that was there still is. Objects may have gained fields."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{path}.{key}"
            assert_within(value, new[key], f"{path}.{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), path
        for index, pair in enumerate(zip(old, new)):
            assert_within(*pair, f"{path}[{index}]")
    else:
        assert old == new, path


def record(release, start_configured, scratch):
    """Fills a release's folder from this build."""
    def play(seconds, start_time, settings="machine=piston-compressor", source_id="hall-2/piston"):
        gst_launch(sound(seconds, settings), f"suavity source-id={source_id} calibration=120",
                   f"interval=10000000000 start-time={start_time} drain-timeout=60000000000",
                   f"server={daemon.address} ! fakesink")

    release.mkdir()
    (release / "suavityd.conf").write_text(DAEMON_CONFIGURATION)
    (release / "microphone.conf").write_text(MICROPHONE_CONFIGURATION)
    gst_launch(sound(20), "wavenc ! filesink", [f"location={scratch}/well.wav"])
    suavity("baseline", "learn", scratch / "well.wav", "--output", release / "baseline.json")
    gst_launch(sound(4, "machine=screw-compressor"), "suavity source-id=hall-2/screw",
               f"start-time=2026-01-01T00:00:00Z drain-timeout=0 server=127.0.0.1:{free_port()}",
               [f"spool-dir={release}/spool"], "! fakesink")

    daemon = start_configured(release)
    server = ["--server", daemon.address]
    alerting.call(daemon, "AlertService/DeleteAlertRule", rule_id="offline")
    alerting.set_rule(daemon, "quiet", source_prefix="hall-2/", in_state={"states": ["SILENT"]})
    deliver(release, daemon, scratch / "spool")
    spooled = suavity_json("history", "hall-2/screw", *server)
    play(30, "2026-01-01T00:59:00Z")
    suavity("baseline", "set", "hall-2/piston", release / "baseline.json", *server)
    suavity("sources", "update", "hall-2/piston", "--display-name", "Großer Kompressor",
            "--label", "line=3", *server)
    cursor = connect(daemon).catch_up()[1]
    play(40, "2026-01-01T00:59:30Z")
    alerting.publish(daemon, [alerting.reading("hall-2/fan", state="SILENT")])
    [alert] = wait_until(lambda: alerting.alerts(daemon), "the alert")
    alerting.call(daemon, "AlertService/AcknowledgeAlert", alert_id=alert["alert_id"],
                  comment="stopped for repair")
    lines = interface.describe(daemon, scratch)
    (release / "interface.txt").write_text("".join(f"{line}\n" for line in lines))

    # Those readings are now rolled up. These are not, as after a power cut.
    daemon.restart()
    play(20, "2026-01-01T01:00:10Z")
    wait_until(lambda: b'{webhook="pager"} 0' in alerting.request(daemon, "GET", "/metrics").data,
               "the webhook to be noted as sent")
    secret = alerting.make_tokens(daemon)["ADMIN"]
    daemon.kill()
    with closing(sqlite3.connect(daemon.data_dir / "suavity.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    shutil.copy(daemon.data_dir / "suavity.db", release)

    daemon.start()
    answers = [{"method": method, "request": request,
                "response": alerting.call(daemon, method, secret=secret, **request)}
               for method, request in QUESTIONS]
    (release / "expected.json").write_text(json.dumps({
        "secret": secret, "cursor": cursor, "spooled": spooled, "answers": answers,
        "readings_after_cursor": len(connect(daemon, secret).catch_up(cursor=cursor)[0])}) + "\n")
    return lines


def test_the_interface_has_only_grown(start_configured, tmp_path):
    folder = Path(os.environ.get("SUAVITY_RECORD", tmp_path / "release")).absolute()
    present = record(folder, start_configured, tmp_path)
    assert RELEASES or "SUAVITY_RECORD" in os.environ
    for release in RELEASES:
        assert interface.broken((release / "interface.txt").read_text().splitlines(), present) == []


def test_additions_pass_and_other_changes_do_not():
    promised = ["a has b", "c ranges from 1 to 1e+3"]
    assert interface.broken(promised, ["a has b", "a has z", "c ranges from 0 to 1001"]) == []
    assert interface.broken(promised, ["a has z", "c ranges from 2 to 1001"]) == promised
    assert interface.broken(promised, ["a has b", "c ranges from 1 to 999"]) == promised[1:]


@each_release
def test_its_database_opens_whole(release, start_configured, receiver, tmp_path):
    expected = json.loads((release / "expected.json").read_text())
    secret = expected["secret"]
    (tmp_path / "token").write_text(secret)
    (tmp_path / "data").mkdir()
    shutil.copy(release / "suavity.db", tmp_path / "data")

    def assert_whole():
        for answer in expected["answers"]:
            response = alerting.call(daemon, answer["method"], secret=secret, **answer["request"])
            assert_within(answer["response"], response, answer["method"])
        assert len(connect(daemon, secret).catch_up(cursor=expected["cursor"])[0]) == (
            expected["readings_after_cursor"])

    daemon = start_configured(release, data_dir=tmp_path / "data")
    alerting.call(daemon, "SourceService/ListSources", status=401)
    assert_whole()
    # It has these already.
    deliver(release, daemon, tmp_path / "spool", f"token-file={tmp_path}/token")
    assert_whole()

    connect(daemon, secret).publish([alerting.reading("hall-2/fan")])
    wait_until(lambda: receiver.taken, "the webhook")
    assert [event["kind"] for event in receiver.taken] == ["RESOLVED"]


@each_release
def test_its_spool_is_delivered_whole(release, daemon, tmp_path):
    deliver(release, daemon, tmp_path / "spool")
    assert_within(json.loads((release / "expected.json").read_text())["spooled"],
                  suavity_json("history", "hall-2/screw", "--server", daemon.address))


@each_release
def test_its_baseline_is_read_whole_and_still_tells_a_fault(release, daemon, tmp_path):
    baseline, server = release / "baseline.json", ["--server", daemon.address]
    connect(daemon).publish([reading(0)])
    suavity("baseline", "set", "m", baseline, *server)
    assert_within(json.loads(baseline.read_text())["modes"],
                  suavity_json("baseline", "show", "m", *server)[0]["modes"])

    files = [tmp_path / "well.wav", tmp_path / "leaking.wav"]
    for fault, path in enumerate(files):
        gst_launch(sound(10, f"seed=2 fault={fault}"), "wavenc ! filesink", [f"location={path}"])
    well, leaking = suavity_json("analyze", "--baseline", baseline, *files)
    assert well["drift"] < 2 < leaking["drift"]


@each_release
def test_its_configurations_still_take_effect(release, start_configured, spawn, tmp_path):
    daemon = start_configured(release)
    assert alerting.request(daemon, "GET", "/", Host="plant.example").status == 200

    (tmp_path / "microphone.conf").write_text((release / "microphone.conf").read_text().replace(
        "microphone.example", f"127.0.0.1:{free_port()}"))
    listener = spawn("suavity", "listen", "--config", tmp_path / "microphone.conf",
                     "--server", daemon.address)
    client = connect(daemon)
    [source] = listener.wait_until(lambda: client.list_sources().sources, "a reading")
    method = source.latest_reading.method
    assert (source.source_id, method.rpm, method.scale) == ("hall-2/pump", 1750, "euler")

    [ack] = client.publish(reading(0, name) for name in "abcd")
    assert [refusal.sequence for refusal in ack.refusals] == [4]
