"""Several suavityd on real NATS servers."""

import signal

import alerting
import pytest
from certificates import make_certificates
from clients import (Code, Load, ResumingWatcher, Token, connect, failure, heavy_reading, numbers,
                     reading)
from harness import SUAVITYD, gst_command, run, suavity, suavity_json, wait_until
from nats_servers import Nats, storing
from test_alerts import Receiver


def restore(source, folder):
    folder.mkdir()
    suavity("backup", folder / "suavity.db", "--server", source.address)
    return folder


def test_nothing_is_lost_or_repeated_through_failures(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 3)
    daemons = [start_daemon("--nats", nats.urls) for _ in range(2)]
    for daemon in daemons:
        storing(daemon)
    assert nats.stream()["config"]["num_replicas"] == 3
    watcher = ResumingWatcher(*daemons)
    loads = [Load("a", daemons), Load("b", daemons[::-1])]

    def work_goes_on():
        for load in loads:
            load.progresses()
        watcher.move()

    work_goes_on()
    leader = nats.leader()
    nats.servers[leader].kill()
    work_goes_on()
    nats.start(leader)

    daemons[0].kill()
    work_goes_on()
    storing(daemons[0].start())

    for server in nats.servers[1:]:
        server.send_signal(signal.SIGSTOP)
    client = connect(daemons[1])
    wait_until(lambda: client.status().problem, "the loss of the quorum to show")
    held = [load.acknowledged for load in loads]
    # Reads go on, even on a daemon that starts without a quorum.
    restarted = connect(daemons[0].restart())
    wait_until(lambda: restarted.status().ready, "the restarted daemon to serve")
    assert restarted.history("a") and client.history("b")
    assert failure(client.update_source, "a", display_name="x")[0] == Code.UNAVAILABLE
    assert [load.acknowledged for load in loads] == held
    for server in nats.servers[1:]:
        server.send_signal(signal.SIGCONT)
    work_goes_on()

    for load in loads:
        load.stop()
    total = sum(load.acknowledged for load in loads)
    wait_until(lambda: watcher.count() >= total, "the watcher to catch up")
    watcher.stop()
    assert watcher.moves >= 3
    for load in loads:
        assert numbers(each for each in watcher.readings if each.source_id == load.source_id) == (
            list(range(load.acknowledged)))
    for daemon in daemons:
        client = storing(daemon)
        wait_until(lambda: len(client.catch_up(start_time={})[0]) >= total, "all readings")
        assert client.catch_up(start_time={})[0] == watcher.readings
        for load in loads:
            assert numbers(client.history(load.source_id)) == list(range(load.acknowledged))


def test_all_daemons_have_the_same_state(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    first, second = (start_daemon("--nats", nats.urls) for _ in range(2))
    one, two = storing(first), storing(second)
    assert one.status().clustered
    # It is larger than a NATS message.
    one.publish(map(heavy_reading, range(1000)), run_id="run", size=1000)
    [ack] = two.publish(map(heavy_reading, range(1000)), run_id="run", size=1000)
    assert ack.duplicate_count == 1000
    two.update_source(labels={"site": "north"})
    token = one.create_token(Token.ADMIN)
    wait_until(lambda: connect(second, token.secret).status().tokens_required, "the token")
    assert failure(two.status)[0] == Code.UNAUTHENTICATED

    # A new daemon catches up by itself.
    clients = [storing(each, token.secret) for each in (first, start_daemon("--nats", nats.urls))]
    assert clients[1].source() == clients[0].source() and clients[0].source().labels
    assert clients[1].catch_up(start_time={})[0] == clients[0].history()

    watch = clients[1].watch()
    next(watch)
    clients[0].revoke_token(token.token_id)
    assert failure(list, watch)[0] == Code.UNAUTHENTICATED


def test_a_single_daemon_moves_into_a_cluster_and_out(spawn, start_daemon, tmp_path):
    founder = start_daemon()
    cursor = connect(founder).catch_up()[1]
    connect(founder).publish([reading(0)], run_id="run")
    nats = Nats(spawn, tmp_path, 1)
    founder.arguments = ["--nats", nats.urls]
    storing(founder.restart()).publish([reading(1)])

    empty = connect(start_daemon("--nats", nats.urls))
    wait_until(lambda: "restore a fresh backup" in empty.status().problem, "the advice")
    assert not empty.status().ready and failure(empty.list_sources)[0] == Code.UNAVAILABLE

    folder = restore(founder, tmp_path / "second")
    connect(founder).publish([reading(2)])
    second = start_daemon("--nats", nats.urls, data_dir=folder)
    client = storing(second)
    assert numbers(client.catch_up(cursor=cursor)[0]) == [0, 1, 2]
    assert client.publish([reading(0)], run_id="run")[0].duplicate_count == 1

    founder.stop()
    assert len(suavity_json("history", "m", "--server", f"{founder.address},{second.address}")) == 3
    ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    assert "belongs to a cluster" in run(
        SUAVITYD, *ports, "--data-dir", founder.data_dir, status=1).stderr
    alone = start_daemon(data_dir=restore(second, tmp_path / "alone"))
    connect(alone).publish([reading(3)])
    assert numbers(connect(alone).history()) == [0, 1, 2, 3]
    alone.stop()
    assert "not from the cluster's log" in run(
        SUAVITYD, *ports, "--data-dir", alone.data_dir, "--nats", nats.urls, status=1).stderr


def test_a_wiped_daemon_needs_a_backup_once_the_log_is_cut(spawn, start_daemon, tmp_path):
    import health_pb2
    import health_pb2_grpc

    nats = Nats(spawn, tmp_path, 1)
    (tmp_path / "a.conf").write_text(f"[nats]\nurls = {nats.urls}\nmax_size = 2MB\n")
    first = start_daemon("--config", tmp_path / "a.conf")
    client = storing(first)
    for start in range(0, 3000, 500):
        client.publish(map(heavy_reading, range(start, start + 500)))

    wiped = start_daemon("--config", tmp_path / "a.conf")
    wiped.process.wait_for_output("does not reach back")
    answer = health_pb2_grpc.HealthStub(wiped.channel()).Check(health_pb2.HealthCheckRequest())
    assert answer.status == answer.NOT_SERVING
    folder = restore(first, tmp_path / "restored")
    restored = start_daemon("--config", tmp_path / "a.conf", data_dir=folder)
    assert numbers(storing(restored).history()) == list(range(3000))


def test_alerts_are_shared_and_notified_by_one_living_daemon(spawn, start_daemon, tmp_path):
    def alerts_of(daemon):
        return alerting.alerts(daemon, source_id="c1")

    def notified():
        return [(event["alert"]["source_id"], event["kind"]) for event in receiver.taken]

    nats = Nats(spawn, tmp_path, 1)
    with Receiver() as receiver:
        (tmp_path / "a.conf").write_text(
            f"[nats]\nurls = {nats.urls}\n"
            f"[webhook pager]\nurl = http://127.0.0.1:{receiver.server_port}/\n")
        first = start_daemon("--config", tmp_path / "a.conf")
        first.process.wait_for_output("now notifies for the cluster")
        second = start_daemon("--config", tmp_path / "a.conf")
        storing(second)
        alerting.call(second, "AlertService/DeleteAlertRule", rule_id="offline")
        alerting.set_rule(second, "quiet", in_state={"states": ["SILENT"]})
        alerting.learn(first, "c2")
        alerting.publish(second, [alerting.reading("c2"),
                                  alerting.reading("c1", state="SILENT")])
        [alert] = wait_until(lambda: alerts_of(second), "the alert")
        alerting.call(second, "AlertService/AcknowledgeAlert", alert_id=alert["alert_id"])
        wait_until(lambda: len(notified()) >= 2, "the webhooks")
        assert notified() == [("c1", "RAISED"), ("c1", "ACKNOWLEDGED")]
        assert alerts_of(first) == alerts_of(second)
        assert alerting.latest(first, "c2")["drift"] == alerting.latest(second, "c2")["drift"]

        first.kill()
        alerting.publish(second, [alerting.reading("c1")])
        wait_until(lambda: ("c1", "RESOLVED") in notified(), "the other daemon to notify")
        # Only the event that was under way at the kill may come again, and then with its id.
        assert notified().count(("c1", "RAISED")) == 1
        assert len({event["event_id"] for event in receiver.taken}) == 3
        receiver.shutdown()


def test_an_element_fails_over_between_daemons(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    daemons = [start_daemon("--nats", nats.urls) for _ in range(2)]
    for daemon in daemons:
        storing(daemon)
    spawn(*gst_command("suavitytestsrc is-live=true ! suavity source-id=m interval=50000000",
                       f"server={daemons[0].address},{daemons[1].address} ! fakesink"))

    def times(daemon):
        return [each.stream_time.ToMilliseconds() for each in storing(daemon).catch_up(
            start_time={})[0] if each.state != each.NO_SIGNAL]

    for dead, alive in daemons, daemons[::-1]:
        wait_until(lambda: times(dead), "readings")
        dead.kill()
        count = len(times(alive))
        wait_until(lambda: len(times(alive)) > count + 20, "readings through the other daemon")
        dead.start()
    stored = times(daemons[0])
    assert stored == list(range(50, stored[-1] + 1, 50))


def test_a_nats_server_with_another_hosts_certificate_is_refused(spawn, start_daemon, tmp_path):
    tls = make_certificates(tmp_path / "tls", "127.0.0.2")
    nats = Nats(spawn, tmp_path, 1, "--tls", "--tlscert", tls.cert, "--tlskey", tls.key)
    (tmp_path / "a.conf").write_text(f"[nats]\nurls = {nats.urls}\ntls_ca = {tls.ca}\n")
    daemon = start_daemon("--config", tmp_path / "a.conf")
    daemon.process.wait_for_output("SSL")
    assert not connect(daemon).status().ready


@pytest.mark.parametrize("kind", ["password", "token"])
def test_tls_and_credentials_to_nats(kind, spawn, start_daemon, tmp_path):
    tls, other = make_certificates(tmp_path / "tls"), make_certificates(tmp_path / "other")
    nats = Nats(spawn, tmp_path, 1, "--tlsverify", "--tlscert", tls.cert, "--tlskey", tls.key,
                "--tlscacert", tls.ca,
                *(["--auth", "s3cret"] if kind == "token" else ["--user", "u", "--pass", "s3cret"]))

    def start(name, secret, ca):
        (tmp_path / f"{name}.secret").write_text(secret + "\n")
        (tmp_path / name).write_text(
            f"[nats]\nurls = {nats.urls}\ntls_ca = {ca}\ntls_cert = {tls.cert}\n"
            f"tls_key = {tls.key}\n{kind}_file = {tmp_path / name}.secret\n"
            + ("user = u\n" if kind == "password" else ""))
        return start_daemon("--config", tmp_path / name)

    storing(start("right", "s3cret", tls.ca)).publish([reading(0)])
    for daemon, words in [(start("secret", "gue55", tls.ca), "Authorization Violation"),
                          (start("authority", "s3cret", other.ca), "SSL")]:
        daemon.process.wait_for_output(words)
        assert not connect(daemon).status().ready
        assert "s3cret" not in daemon.process.stderr and "gue55" not in daemon.process.stderr
