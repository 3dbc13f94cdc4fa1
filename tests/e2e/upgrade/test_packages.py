"""The installed packages under systemd: an upgrade from 0.1.0, and a new install."""

import os
from itertools import pairwise
from pathlib import Path

import pytest
from certificates import make_certificates
from container import Container
from harness import SOURCE, free_port, gst_command, run, wait_until
from outputs import PASSWORD, Broker, MailServer, modbus_client, read_block, recipe
from releases import MACHINE, NEW, OLD, assert_stored_once, parse_readings, report, start_microphone
from test_alerts import Receiver
from test_compatibility import assert_within

SETTINGS = "/etc/suavity/suavityd.conf"
# The tests' network has no such address until a test adds it.
FAR = "10.74.40.1"


@pytest.fixture
def computer():
    if "SUAVITY_CONTAINER_ROOT" not in os.environ:
        pytest.skip("it needs the packages of both releases")
    container = Container(Path(os.environ["SUAVITY_CONTAINER_ROOT"]))
    try:
        container.boot()
        yield container
        print(container.run("journalctl", "--unit=suavity*", "--output=cat").stdout)
    finally:
        container.remove()


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server
        server.shutdown()


def add_microphone(computer, name, settings, server="localhost"):
    computer.write(f"/etc/suavity/microphones/{name}.conf",
                   f"{settings}\nserver = {server}:7440\ntls_ca = /etc/suavity/ca.crt\n"
                   "token_file = token\n")
    computer.run("systemctl", "enable", "--now", f"suavity-listen@{name}")


def give_listeners_a_token(computer, certificates, *more):
    computer.write("/etc/suavity/ca.crt", certificates.ca.read_text(), 0o644)
    computer.write("/etc/suavity/token", computer.suavity("token", "create", "--role", "publish"))
    computer.edit_unit("suavity-listen@.service", "LoadCredential=token:/etc/suavity/token", *more)


def assert_runs_what_is_installed(computer, unit):
    assert [computer.show(unit, key) for key in ("SubState", "NRestarts")] == ["running", "0"]
    pid = computer.show(unit, "MainPID")
    assert "(deleted)" not in computer.run("grep", "/usr/", f"/proc/{pid}/maps").stdout
    # In a container, systemd passes over a sandbox that it cannot set up.
    assert "NoNewPrivs:\t1" in computer.run("cat", f"/proc/{pid}/status").stdout
    assert computer.run("findmnt", "--task", pid, "-no", "VFS-OPTIONS", "/").stdout.startswith("ro")


def test_an_upgrade_keeps_everything_and_asks_nothing(computer, spawn, receiver, tmp_path, capsys):
    computer.install(OLD)
    # As the manual of 0.1.0 has it.
    certificates = make_certificates(tmp_path / "tls", FAR, "localhost")
    computer.write("/etc/suavity/tls.key", certificates.key.read_text())
    computer.write("/etc/suavity/tls.crt", certificates.cert.read_text(), 0o644)
    computer.edit_unit("suavityd.service", "LoadCredential=tls.key:/etc/suavity/tls.key")
    settings = computer.read(SETTINGS).replace("#keep_readings = 30d", "keep_readings = 90d")
    settings = settings.replace(
        "#listen = 127.0.0.1:7440", "listen = 0.0.0.0:7440\ntls_cert = /etc/suavity/tls.crt\n"
        "tls_key = /run/credentials/suavityd.service/tls.key")
    settings += f"[webhook pager]\nurl = http://127.0.0.1:{receiver.server_port}/\n"
    computer.write(SETTINGS, settings)
    computer.run("systemctl", "restart", "suavityd")
    # The listeners print their readings, to be counted.
    give_listeners_a_token(computer, certificates, "ExecStart=",
                           "ExecStart=suavity listen --json --config %d/microphone.conf",
                           "StandardOutput=append:/var/log/%i.json", "StandardError=journal")
    ports = {"pump": free_port(), "fan": free_port()}
    microphones = {name: start_microphone(spawn, port) for name, port in ports.items()}
    for name, server in ("pump", "localhost"), ("fan", FAR):
        add_microphone(computer, name, f"uri = rtp://127.0.0.1:{ports[name]}\n"
                       "format = L16/48000/1\ninterval = 500ms", server)

    computer.hears("pump", 30)
    computer.suavity("baseline", "learn", "--source-id", "pump")
    computer.suavity("sources", "update", "pump", "--display-name", "Großer Kompressor")
    computer.suavity("alerts", "set-rule", "drift", "--on", "drift", "--above", 2, "--hold", "3s")
    computer.suavity("alerts", "set-rule", "slow", "--on", "rpm", "--below", 800, "--hold", "1s",
                     "--source-id", "pump")
    [alert] = wait_until(lambda: computer.ask("alerts"), "the alert")
    computer.suavity("alerts", "acknowledge", alert["alert_id"], "--comment", "belt slips")
    questions = [("baseline", "show", "pump"), ("alerts", "--all"), ("alerts", "rules"),
                 ("token", "list")]
    answers = [computer.ask(*question) for question in questions]
    history = computer.ask("history", "pump")
    spooled = len(parse_readings(computer.read("/var/log/fan.json")))
    assert [source["source_id"] for source in computer.ask("sources")] == ["pump"]

    def assert_whole():
        for unit in "suavityd", "suavity-listen@pump", "suavity-listen@fan":
            assert_runs_what_is_installed(computer, unit)
        computer.hears("pump", 16)
        for question, answer in zip(questions, answers):
            assert_within(answer, computer.ask(*question), " ".join(question))
        now = computer.ask("history", "pump")
        assert_within(history[:-1], now[:len(history) - 1])
        assert now[-1]["method"]["version"] > history[-1]["method"]["version"]
        assert now[-1]["drift"] < 2

    computer.install(NEW)
    assert_whole()
    assert computer.read(SETTINGS) == settings
    assert not list((computer.root / "etc/suavity").glob("*.dpkg-*"))
    run("ip", "address", "add", FAR, "dev", "lo")
    computer.hears("fan", spooled)
    computer.power_off()
    computer.boot()
    assert_whole()

    microphones["pump"].stop()
    start_microphone(spawn, ports["pump"], "fault=1")
    wait_until(lambda: len(receiver.taken) >= 3, "the old baseline to tell a fault")
    assert [(event["alert"]["rule"]["rule_id"], event["kind"]) for event in receiver.taken] == [
        ("slow", "RAISED"), ("slow", "ACKNOWLEDGED"), ("drift", "RAISED")]

    computer.run("systemctl", "stop", "suavity-listen@pump", "suavity-listen@fan")
    made = {name: parse_readings(computer.read(f"/var/log/{name}.json")) for name in ports}
    for name in ports:
        assert_stored_once(made[name], parse_readings(computer.suavity("history", name, "--json")))
    [gap] = [later.time.ToNanoseconds() - later.duration.ToNanoseconds() - last.time.ToNanoseconds()
             for last, later in pairwise(made["pump"]) if last.method != later.method]
    report(capsys, f"packages: {sum(map(len, made.values()))} live readings, each once, {spooled} "
           f"from a spool of 0.1.0; the upgrade left {gap / 1e9:.1f} s of sound unheard")

    computer.run("apt-get", "purge", "--yes", "suavity", "suavityd")
    assert not (computer.root / SETTINGS[1:]).exists()
    assert (computer.root / "var/lib/suavity/suavity.db").exists()


def install_certificate(computer, certificates):
    """By the manual's own commands."""
    computer.write("/root/key.pem", certificates.key.read_text())
    computer.write("/root/cert.pem", certificates.cert.read_text())
    for line in (SOURCE / "docs/deployment.md").read_text().splitlines():
        if line.startswith("sudo install") and ".pem " in line:
            computer.run("env", "--chdir=/root", *line.split()[1:])
    return certificates.cert.read_text()


def add_sound_card(computer, spawn):
    """ALSA's device `mic`, fed through a pipe."""
    os.mkfifo(computer.root / "srv/sound")
    (computer.root / "srv/sound").chmod(0o644)
    spawn(*NEW.environment, *gst_command(
        MACHINE, "! audioconvert ! audio/x-raw,format=S16LE,rate=48000,channels=1 ! filesink",
        "buffer-mode=unbuffered", [f"location={computer.root}/srv/sound"]))
    computer.write("/etc/asound.conf", """
        pcm.pipe { type file; slave.pcm { type null }; file /dev/null; infile "/srv/sound" }
        pcm.mic { type plug; slave { pcm pipe; format S16_LE; rate 48000; channels 1 } }""", 0o644)


def test_a_new_install_does_everything_within_its_sandboxes(computer, spawn, tmp_path):
    computer.install(NEW)
    assert computer.run("suavity", "sources", "--json").stdout == ""
    certificates = make_certificates(tmp_path / "tls", name="localhost")
    install_certificate(computer, certificates)
    broker = Broker(spawn, tmp_path, certificates)
    with MailServer("starttls", certificates) as mail:
        secrets = "smtp.password", "mqtt.password"
        for name in secrets:
            computer.write(f"/etc/suavity/{name}", PASSWORD + "\n")
        computer.edit_unit(
            "suavityd.service", *(f"LoadCredential={name}:/etc/suavity/{name}" for name in secrets),
            "CapabilityBoundingSet=CAP_NET_BIND_SERVICE",
            "AmbientCapabilities=CAP_NET_BIND_SERVICE")
        computer.write("/etc/suavity/ca.crt", certificates.ca.read_text(), 0o644)
        trust = {"tls_ca": "/etc/suavity/ca.crt"}
        computer.write(SETTINGS, computer.read(SETTINGS).replace(
            "#listen = 127.0.0.1:7440", "listen = 0.0.0.0:7440\ntls_cert = /etc/suavity/tls.crt\n"
            "tls_key = /etc/suavity/tls.key\nhttp = 0.0.0.0:7441")
            + recipe("email maintenance", url=f"smtp://localhost:{mail.port}", **trust)
            + recipe("mqtt", url=f"mqtts://localhost:{broker.tls_port}", **trust)
            + recipe("modbus", listen="127.0.0.1:502"))
        computer.run("systemctl", "restart", "suavityd")
        give_listeners_a_token(computer, certificates)
        add_sound_card(computer, spawn)
        add_microphone(computer, "card", "uri = alsa:mic\nclip_seconds = 2")

        computer.hears("card", 3)
        computer.suavity("alerts", "set-rule", "slow", "--on", "rpm", "--below", 800, "--hold", 1)
        wait_until(lambda: mail.inbox("shift@plant.example"), "the mail")

    wait_until(lambda: "suavity/card/reading" in broker.retained(), "the reading on MQTT")
    with modbus_client(502) as client:
        wait_until(lambda: read_block(client, 0)["alerts"] == 1, "the alert on Modbus")
    [clip] = wait_until(lambda: computer.ask("clip", "--list"), "the alert's clip")
    computer.suavity("clip", "card", "--alert", clip["alert_id"], "--output", "/root/clip.wav")
    assert computer.run("suavity", "analyze", "/root/clip.wav").stdout.count("RUNNING") == 1

    renewed = install_certificate(computer, make_certificates(tmp_path / "new", name="localhost"))
    for port in 7440, 7441:
        wait_until(lambda: renewed in run("openssl", "s_client", "-alpn", "h2,http/1.1", "-connect",
                                          f"127.0.0.1:{port}", status=None).stdout,
                   "the new certificate")
    for unit in "suavityd", "suavity-listen@card":
        assert_runs_what_is_installed(computer, unit)
    assert "suavity" not in computer.run("systemctl", "--failed").stdout
