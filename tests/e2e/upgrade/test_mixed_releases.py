"""Gateways and commands of one release, with the daemon of the other."""

import json

import alerting
import pytest
from clients import connect
from duties import play, teach
from harness import gst_command, run, wait_until
from releases import NEW, OLD, Element, Listener, assert_stored_once, report

either_way = pytest.mark.parametrize("client, server", [(OLD, NEW), (NEW, OLD)], ids=repr)


@either_way
def test_gateways_deliver_each_reading_once(client, server, spawn, start_daemon, tmp_path, capsys):
    daemon = start_daemon(command=server.suavityd)
    daemon.stop()
    element, listener = gateways = [kind(spawn, tmp_path, kind.__name__, [daemon]).start(client)
                                    for kind in (Element, Listener)]
    for gateway in gateways:
        gateway.stop()
        assert list(gateway.spool.glob("*.spool"))
        gateway.start(client)
    for _ in range(2):
        daemon.kill()
        element.goes_on()
        stored = connect(daemon.start())
        for gateway in gateways:
            gateway.reaches(stored)

    for gateway in gateways:
        gateway.goes_on(20)
        client.ask(daemon, "baseline", "learn", "--source-id", gateway.source_id)
        wait_until(lambda: "drift" in alerting.latest(daemon, gateway.source_id), "a drift")
    listener.microphone.stop()
    wait_until(lambda: alerting.latest(daemon, "Listener")["state"] == "NO_SIGNAL", "no signal")
    for gateway in gateways:
        gateway.stop()
        assert_stored_once(gateway.made(), stored.history(gateway.source_id))

    # Fields that the daemon does not know come back too.
    def content(reading):
        for field in "detail", "drift", "drift_changes", "duty":
            reading.ClearField(field)
        return reading

    assert list(map(content, stored.history("Listener"))) == list(map(content, listener.made()))
    total = sum(len(gateway.made()) for gateway in gateways)
    report(capsys, f"{client} gateways, {server} daemon: {total} live readings, each once")


def test_an_old_gateway_waits_for_a_daemon_that_spares_its_disk(spawn, start_daemon, tmp_path):
    (tmp_path / "suavityd.conf").write_text("[store]\nspare_disk = true\n")
    daemon = start_daemon("--config", tmp_path / "suavityd.conf", command=NEW.suavityd)
    gateway, stored = Element(spawn, tmp_path, "m", [daemon]).start(OLD), connect(daemon)
    for _ in range(2):
        gateway.reaches(stored)
    gateway.stop()
    # What it could not wait for at its end is in its spool.
    run(*OLD.environment, *gst_command(
        "suavitytestsrc num-buffers=0 ! suavity drain-timeout=60000000000",
        [f"server={daemon.address}", f"spool-dir={gateway.spool}"], "! fakesink"))
    assert_stored_once(gateway.made(), stored.history("m"))


@either_way
def test_the_commands_of_0_1_0_work(client, server, start_daemon, tmp_path):
    daemon = start_daemon(command=server.suavityd)

    def ask(*arguments):
        return client.ask_json(daemon, *arguments)

    alerting.publish(daemon, alerting.seconds("m", 60))
    client.ask(daemon, "sources", "update", "m", "--display-name", "Pump")
    assert [source["display_name"] for source in ask("sources")] == ["Pump"]
    assert ask("watch", "--latest", "--count", 1) == ask("history", "m")[-1:]
    assert len(client.ask(daemon, "history", "m", "--csv").stdout.splitlines()) == 61

    client.ask(daemon, "baseline", "learn", "--source-id", "m")
    [baseline] = ask("baseline", "show", "m")
    (tmp_path / "baseline.json").write_text(json.dumps(baseline))
    client.ask(daemon, "baseline", "delete", "m")
    client.ask(daemon, "baseline", "set", "m", tmp_path / "baseline.json")
    assert ask("baseline", "show", "m")[0]["modes"] == baseline["modes"]

    client.ask(daemon, "alerts", "set-rule", "drift", "--on", "drift", "--above", 2, "--hold", 0)
    assert [rule["rule_id"] for rule in ask("alerts", "rules")] == ["drift", "offline"]
    alerting.publish(daemon, [alerting.reading("m", bands=alerting.LEAKING)])
    [alert] = wait_until(lambda: ask("alerts"), "the alert")
    client.ask(daemon, "alerts", "acknowledge", alert["alert_id"], "--comment", "seen")
    assert ask("alerts")[0]["comment"] == "seen"

    (tmp_path / "restored").mkdir()
    client.ask(daemon, "backup", tmp_path / "restored/suavity.db")
    restored = start_daemon(data_dir=tmp_path / "restored", command=server.suavityd)
    assert client.ask_json(restored, "history", "m") == ask("history", "m")

    (tmp_path / "token").write_text(client.ask(daemon, "token", "create", "--role", "admin").stdout)
    assert len(ask("token", "list", "--token-file", tmp_path / "token")) == 1


def test_old_commands_list_what_only_the_new_daemon_has(start_daemon, tmp_path):
    daemon = start_daemon(command=NEW.suavityd)
    teach(daemon)
    alerting.publish(daemon, play("LLIISS"))
    NEW.ask(daemon, "alerts", "set-rule", "stop", "--on", "duty", "--duty", "stopped", "--hold", 0)
    NEW.ask(daemon, "alerts", "set-rule", "starts", "--on", "starts-per-hour", "--above", 6)
    alerting.publish(daemon, [alerting.reading("c1", state="APERIODIC", bands=alerting.HALL,
                                               level_dbfs=-55)])
    wait_until(lambda: alerting.alerts(daemon), "the alert")
    for form in [], ["--json"]:
        for command, word in [(["sources"], "c1"), (["history", "c1"], "RUNNING"),
                              (["alerts"], "stop"), (["alerts", "rules"], "starts"),
                              (["baseline", "show", "c1"], "60")]:
            assert word in OLD.ask(daemon, *command, *form).stdout


def test_new_commands_say_what_the_old_daemon_cannot_do(start_daemon):
    daemon = start_daemon(command=OLD.suavityd)
    alerting.publish(daemon, alerting.seconds("m", 10))
    for command in ["hours m", "clip m --list", "notes", "baseline status m", "outputs test",
                    "maintenance start m --for 1h",
                    "alerts set-rule drift --on drift --above 3 --share 0.6"]:
        assert "too old" in NEW.ask(daemon, *command.split(), status=1).stderr, command
    NEW.ask(daemon, "token", "create", "--role", "operate", status=1)
    NEW.ask(daemon, "alerts", "set-rule", "stop", "--on", "duty", "--duty", "stopped", status=1)
