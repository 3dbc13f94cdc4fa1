"""A cluster of 0.1.0 is upgraded under live gateways, as docs/cluster.md says."""

import time

import alerting
import pytest
from clients import connect
from harness import wait_until
from nats_servers import Nats, complaining, storing
from releases import NEW, OLD, Element, Listener, assert_stored_once, report
from test_alerts import Receiver


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server
        server.shutdown()


def readings(daemon):
    """All, in the log's order, without what a daemon only keeps in memory."""
    stored = connect(daemon).catch_up(start_time={}, omit_detail=True)[0]
    for reading in stored:
        reading.ClearField("drift_changes")
    return stored


def state(daemon):
    """All that the daemons of a cluster must agree on."""
    answers = {method: alerting.call(daemon, method, **request) for method, request in {
        "SourceService/ListSources": {"omit_detail": True},
        "AlertService/ListAlertRules": {}, "AlertService/ListAlerts": {"show_resolved": True},
        "BaselineService/GetBaseline": {"source_id": "leaking"},
        "LogbookService/ListNotes": {}}.items()}
    for source in answers["SourceService/ListSources"]["sources"]:
        # The next reading replaces them, and 0.1.0 gave them no words.
        source["latest_reading"].pop("drift_changes", None)
        answers[source["source_id"]] = alerting.call(
            daemon, "BaselineService/GetLearningStatus", source_id=source["source_id"])
    return {**answers, "readings": readings(daemon)}


def upgrade(daemon):
    daemon.command = NEW.suavityd
    return storing(daemon.start())


@pytest.mark.parametrize("way", ["one by one", "all at once"])
def test_nothing_is_lost_and_all_agree(way, spawn, start_daemon, receiver, tmp_path, capsys):
    nats = Nats(spawn, tmp_path, 3)
    (tmp_path / "suavityd.conf").write_text(
        f"[webhook pager]\nurl = http://127.0.0.1:{receiver.server_port}/\n")
    options = "--nats", nats.urls, "--config", tmp_path / "suavityd.conf"
    first, second, laggard = daemons = [
        start_daemon(*options, command=OLD.suavityd) for _ in range(3)]
    for daemon in daemons:
        storing(daemon)
    alerting.call(first, "AlertService/DeleteAlertRule", rule_id="offline")
    # So it is the new release that applies, on this one, what the old one did on the others.
    laggard.stop()

    # Most begin with the daemon that stays old for longest, and one knows no other.
    gateways = [kind(spawn, tmp_path, name, servers).start(release)
                for kind, name, servers, release in [
                    (Element, "old-element", [second, first], OLD),
                    (Listener, "old-listener", [first, second], OLD),
                    (Listener, "new-listener", [second, first], NEW),
                    (Element, "lone-element", [second], OLD)]]
    *roaming, lone = gateways
    for gateway in gateways:
        gateway.reaches(connect(first))

    def raise_alert(daemon, source_id):
        alerting.publish(daemon, alerting.seconds(source_id, 3, time.time() + 1,
                                                  bands=alerting.LEAKING))
        return wait_until(lambda: alerting.alerts(daemon, source_id=source_id), "the alert")[0]

    alerting.set_rule(first, "drift", source_ids=["leaking", "later"],
                      threshold={"quantity": "DRIFT", "above": 2})
    alerting.learn(first, "leaking")
    alerting.call(first, "AlertService/AcknowledgeAlert", comment="seen",
                  alert_id=raise_alert(first, "leaking")["alert_id"])
    OLD.ask(first, "baseline", "learn", "--source-id", "old-listener")
    OLD.ask(first, "backup", tmp_path / "before.db")

    first.stop()
    if way == "all at once":
        second.stop()
        for gateway in gateways:
            gateway.goes_on()
    client = upgrade(first)
    # Release 0.1.0 would take this rule without its share.
    alerting.set_rule(first, "loud", share=0.6, hold="60s",
                      threshold={"quantity": "LEVEL_DBFS", "above": -1})
    alerting.learn(first, "later")
    raise_alert(first, "later")
    for gateway in roaming:
        gateway.reaches(client)

    if way == "one by one":
        complaining(second, "a record is in an unknown format")
        assert "a record is in an unknown format" in second.process.stderr
        assert "loud" not in OLD.ask(second, "alerts", "rules").stdout
        assert "nothing can be changed" in OLD.ask(
            second, "alerts", "delete-rule", "drift", status=1).stderr
        # What it still serves is the beginning of what the other has.
        old, new = readings(second), readings(first)
        assert 0 < len(old) < len(new) and old == new[:len(old)]
        second.stop()

    # Its spool is full of what no daemon has acknowledged.
    lone.stop()
    lone.start(NEW)
    upgrade(second)
    upgrade(laggard)
    daemons.append(start_daemon(*options, command=NEW.suavityd))
    for gateway in gateways:
        gateway.reaches(client)
        gateway.stop()

    total = sum(len(gateway.made()) for gateway in gateways)
    count = len(readings(first))
    for daemon in daemons:
        each = storing(daemon)
        wait_until(lambda: len(readings(daemon)) >= count, "all readings")
        for gateway in gateways:
            assert_stored_once(gateway.made(), each.history(gateway.source_id))
        assert state(daemon) == state(first)
    events = {("leaking", "RAISED"), ("leaking", "ACKNOWLEDGED"), ("later", "RAISED")}
    wait_until(lambda: events == {(event["alert"]["source_id"], event["kind"])
                                  for event in receiver.taken}, "the webhook's events")
    assert len({event["event_id"] for event in receiver.taken}) == len(events)
    report(capsys, f"a cluster, {way}: {total} live readings, once on each of its daemons")
