"""What each release promised still holds. tests/compatibility/README.md explains its folders."""

import json
import os
import re
import shutil
from pathlib import Path

import alerting
import interface
import pytest
from certificates import make_certificates
from clients import connect, reading
from harness import SOURCE, free_port, gst_launch, suavity, suavity_json, wait_until
from nats_servers import Nats, storing
from outputs import Broker, MailServer, modbus_client
from release import deliver, hall, record, sound
from test_alerts import Receiver

RELEASES = sorted(path for path in (SOURCE / "tests/compatibility").iterdir() if path.is_dir())


def each_release(having="interface.txt"):
    return pytest.mark.parametrize(
        "release", [path for path in RELEASES if (path / having).exists()],
        ids=lambda path: path.name)


class Surroundings:
    """The servers that a release's configuration names."""

    def __init__(self, receiver, mail, spawn, start_daemon, folder):
        self.receiver, self.mail, self.spawn = receiver, mail, spawn
        self.broker, self.modbus_port = Broker(spawn, folder), free_port()
        self._start_daemon, self._folder = start_daemon, folder
        make_certificates(folder)

    def start_daemon(self, release, *arguments, **options):
        ports = {"hooks": self.receiver.server_port, "mail": self.mail.port,
                 "broker": self.broker.port, "modbus": self.modbus_port}
        text = (release / "suavityd.conf").read_text()
        for name, port in ports.items():
            text = text.replace(f"{name}.example", f"127.0.0.1:{port}")
        (self._folder / "suavityd.conf").write_text(text)
        return self._start_daemon("--config", self._folder / "suavityd.conf", *arguments, **options)

    def wait_for_mail(self, words):
        return wait_until(lambda: next((mail for mail in self.mail.inbox("shift@plant.example")
                                        if words in mail.get_content()), None), "the mail")


class BeatReceiver(Receiver):
    beats = 0

    class Handler(Receiver.Handler):
        def do_GET(self):
            self.server.beats += 1
            self.send_response(204)
            self.end_headers()


@pytest.fixture
def surroundings(spawn, start_daemon, tmp_path):
    with BeatReceiver() as receiver, MailServer() as mail:
        yield Surroundings(receiver, mail, spawn, start_daemon, tmp_path)
        receiver.shutdown()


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


def assert_answers(daemon, secret, answers):
    for answer in answers:
        response = alerting.call(daemon, answer["method"], secret=secret, **answer["request"])
        assert_within(answer["response"], response, answer["method"])


def test_the_interface_has_only_grown(surroundings, spawn, tmp_path):
    folder = Path(os.environ.get("SUAVITY_RECORD", tmp_path / "release")).absolute()
    present = record(folder, surroundings, Nats(spawn, tmp_path, 1), tmp_path)
    assert RELEASES or "SUAVITY_RECORD" in os.environ
    for release in RELEASES:
        assert interface.broken((release / "interface.txt").read_text().splitlines(), present) == []


def test_additions_pass_and_other_changes_do_not():
    promised = ["a has b", "c ranges from 1 to 1e+3"]
    assert interface.broken(promised, ["a has b", "a has z", "c ranges from 0 to 1001"]) == []
    assert interface.broken(promised, ["a has z", "c ranges from 2 to 1001"]) == promised
    assert interface.broken(promised, ["a has b", "c ranges from 1 to 999"]) == promised[1:]


@each_release()
def test_its_database_opens_whole(release, surroundings, tmp_path):
    expected = json.loads((release / "expected.json").read_text())
    secret = expected["secret"]
    (tmp_path / "token").write_text(secret)
    (tmp_path / "data").mkdir()
    shutil.copy(release / "suavity.db", tmp_path / "data")

    def assert_whole():
        assert_answers(daemon, secret, expected["answers"])
        assert len(connect(daemon, secret).catch_up(cursor=expected["cursor"])[0]) == (
            expected["readings_after_cursor"])

    daemon = surroundings.start_daemon(release, data_dir=tmp_path / "data")
    alerting.call(daemon, "SourceService/ListSources", status=401)
    assert_whole()
    # It has these already.
    deliver(release, daemon, tmp_path / "spool", f"token-file={tmp_path}/token")
    assert_whole()

    assert_answers(daemon, secret, expected.get("changes", []))

    connect(daemon, secret).publish([alerting.reading("hall-2/fan")])
    wait_until(lambda: surroundings.receiver.taken, "the webhook")
    assert [event["kind"] for event in surroundings.receiver.taken] == ["RESOLVED"]


@each_release(having="log.json")
def test_its_clusters_log_gives_the_same_answers(release, surroundings, spawn, tmp_path):
    log = json.loads((release / "log.json").read_text())
    nats = Nats(spawn, tmp_path, 1)
    nats.restore(log["stream"])
    daemon = surroundings.start_daemon(release, "--nats", nats.urls)
    storing(daemon, log["secret"])
    assert_answers(daemon, log["secret"], log["answers"])


@each_release()
def test_its_spool_is_delivered_whole(release, daemon, tmp_path):
    deliver(release, daemon, tmp_path / "spool")
    assert_within(json.loads((release / "expected.json").read_text())["spooled"],
                  suavity_json("history", "hall-2/screw", "--server", daemon.address))


@each_release()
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
    if any("duty" in mode for mode in json.loads(baseline.read_text())["modes"]):
        off = suavity_json("analyze", "--baseline", baseline, hall(tmp_path / "off.wav"))[0]
        assert (well["duty"], off["duty"]) == ("LOADED", "STOPPED")


@each_release()
def test_its_configurations_still_take_effect(release, surroundings, spawn, tmp_path):
    daemon, settings = surroundings.start_daemon(release), (release / "suavityd.conf").read_text()
    assert alerting.request(daemon, "GET", "/", Host="plant.example").status == 200

    (tmp_path / "microphone.conf").write_text((release / "microphone.conf").read_text().replace(
        "microphone.example", f"127.0.0.1:{free_port()}"))
    listener = spawn("suavity", "listen", "--config", tmp_path / "microphone.conf",
                     "--server", daemon.address)
    client = connect(daemon)
    [source] = listener.wait_until(lambda: client.list_sources().sources, "a reading")
    method = source.latest_reading.method
    assert (source.source_id, method.rpm, method.scale) == ("hall-2/pump", 1750, "euler")

    most = int(re.search(r"max_sources = (\d+)", settings)[1])
    [ack] = client.publish(reading(0, f"m{number}") for number in range(most))
    assert [refusal.sequence for refusal in ack.refusals] == [most]

    if release.name != "0.1.0":
        assert method.pulses_per_turn == 6
        assert alerting.call(daemon, "OutputService/TestReceiver", name="shift") == {
            "results": [{"receiver": "email shift"}]}
        surroundings.wait_for_mail("https://monitor.example:7441/")
        wait_until(lambda: "plant/hall-2/pump/reading" in surroundings.broker.retained(), "MQTT")
        wait_until(lambda: surroundings.receiver.beats, "the heartbeat")
        with modbus_client(surroundings.modbus_port) as modbus:
            wait_until(lambda: modbus.read_input_registers(0, count=1, slave=1).registers == [2],
                       "the listener's lack of signal on Modbus")
