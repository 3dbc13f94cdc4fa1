"""A cluster whose log or lease is lost, cut short or split keeps its best copy, and its alerts."""

import re
import resource
import shutil
import signal

import alerting
from clients import Code, Token, connect, failure, heavy_reading, numbers, reading
from computers import Computer
from harness import suavity, wait_until
from nats_servers import Nats, complaining, storing


def configure(daemon, folder, text):
    path = folder / f"{daemon.port}.conf"
    path.write_text(f"[nats]\n{text}\n")
    daemon.arguments += [] if path in daemon.arguments else ["--config", path]
    return daemon


def advice(status):
    return re.search(r"found_from = \S+", status.problem)[0]


def test_only_the_store_that_the_operator_names_founds_a_log(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    best, stale = (start_daemon("--nats", nats.urls) for _ in range(2))
    admin = storing(best).create_token(Token.ADMIN).secret
    leaked = connect(best, admin).create_token(Token.ADMIN)
    wait_until(lambda: storing(stale, admin).status().tokens_required, "the tokens")
    stale.stop()
    connect(best, admin).revoke_token(leaked.token_id)
    connect(best, admin).publish([reading(0)])
    best.process.send_signal(signal.SIGSTOP)
    nats.wipe()
    nats.start(0)

    # Alone, the stale daemon cannot know that it is stale.
    wrong_word = advice(complaining(stale.start(), "found_from", admin))
    wait_until(lambda: connect(stale, admin).status().ready, "the stale store to be served")
    watch = connect(stale, leaked.secret).watch()
    next(watch)
    best.process.send_signal(signal.SIGCONT)
    status = complaining(stale, "a better copy", leaked.secret)
    assert not (status.ready or status.caller_role or status.store_bytes)
    assert failure(list, watch)[0] == Code.UNAVAILABLE
    assert failure(connect(stale, leaked.secret).list_sources)[0] == Code.UNAVAILABLE
    # Neither a new daemon nor the operator's mistake gets past a better copy that is running.
    empty = start_daemon("--nats", nats.urls)
    configure(stale, tmp_path, wrong_word).restart()
    configure(best, tmp_path, wrong_word)
    assert not complaining(empty, "a better copy").ready
    assert not complaining(stale, "a better copy", admin).ready
    empty.stop()
    stale.stop()
    word = advice(complaining(best.restart(), "found_from", admin))
    assert not nats.stream()

    client = storing(configure(best, tmp_path, word).restart(), admin)
    client.publish([reading(1)])
    assert numbers(client.history()) == [0, 1]
    assert not complaining(stale.start(), "does not reach back", admin).ready

    # The word is spent, and the stale daemon remembers what it is.
    nats.wipe()
    stale.restart()
    client = connect(best.restart(), admin)
    wait_until(lambda: client.status().ready, "the best copy to be served without a log")
    assert failure(connect(stale, leaked.secret).list_sources)[0] == Code.UNAVAILABLE
    nats.start(0)
    assert advice(complaining(best, "found_from", admin)) != word and not nats.stream()


def test_a_log_founded_without_the_best_copy_does_not_lock_it_out(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    best = start_daemon("--nats", nats.urls)
    storing(best).publish([reading(0)])
    best.stop()
    nats.wipe()
    nats.start(0)
    storing(start_daemon("--nats", nats.urls))

    client = connect(best.start())
    wait_until(lambda: client.status().ready, "the best copy to be served")
    assert numbers(client.history()) == [0]
    assert "keep its folder" in complaining(best, "never had").problem


def test_a_store_that_is_not_served_still_gives_a_backup(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    behind, best = (start_daemon("--nats", nats.urls) for _ in range(2))
    storing(behind).publish([reading(0)])
    behind.stop()
    storing(best).publish([reading(1)])
    nats.wipe()
    nats.start(0)
    complaining(behind.start(), "a better copy")

    (tmp_path / "alone").mkdir()
    copy = tmp_path / "alone" / "suavity.db"
    assert "not ready" in suavity("backup", copy, "--server", behind.address, status=1).stderr
    suavity("backup", copy, "--server", f"unix:{behind.data_dir}/admin.sock")
    assert numbers(connect(start_daemon(data_dir=copy.parent)).history()) == [0]


def test_a_log_that_lost_entries_is_noticed_and_replaced(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    daemon = start_daemon("--nats", nats.urls)
    storing(daemon).publish([reading(0)])
    nats.servers[0].stop()
    shutil.copytree(tmp_path / "nats-0", tmp_path / "earlier")
    nats.start(0)
    connect(daemon).publish([reading(1)])
    daemon.stop()
    # As after a power cut at all servers; and another daemon then uses the lost place.
    nats.wipe()
    shutil.copytree(tmp_path / "earlier", tmp_path / "nats-0")
    nats.start(0)
    storing(start_daemon("--nats", nats.urls)).publish([reading(7), reading(8)], size=1)

    client = connect(daemon.start())
    wait_until(lambda: client.status().ready, "the store to be served")
    word = advice(complaining(daemon, "has lost"))
    assert numbers(client.history()) == [0, 1]
    storing(configure(daemon, tmp_path, f"stream = SUAVITY2\n{word}").restart()).publish(
        [reading(2)])
    assert numbers(connect(daemon).history()) == [0, 1, 2]


def test_a_server_that_comes_back_alone_is_not_used(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 3)
    daemon = start_daemon("--nats", nats.urls)
    storing(daemon).publish([reading(0)])
    wait_until(lambda: nats.stream(2).get("state", {}).get("messages"), "the third replica")
    nats.servers[2].stop()
    nats.start(2, alone=True)

    for server in nats.servers[:2]:
        server.kill()
    new = start_daemon("--nats", nats.urls)
    for each in daemon, new:
        complaining(each, "on none of the NATS servers")
    assert failure(connect(daemon).update_source, display_name="x")[0] == Code.UNAVAILABLE

    for index in range(2):
        nats.start(index)
    storing(daemon).publish([reading(1)])
    wait_until(lambda: numbers(storing(new).history()) == [0, 1], "the new daemon to catch up")
    assert not nats.stream(2)


def test_replicas_are_made_and_missed(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 3)
    (tmp_path / "a.conf").write_text("[nats]\nreplicas = 1\n")
    daemon = start_daemon("--nats", nats.urls, "--config", tmp_path / "a.conf")
    daemon.process.wait_for_output("now notifies")
    (tmp_path / "a.conf").write_text("[nats]\nreplicas = 3\n")
    daemon.restart()
    wait_until(lambda: all(nats.stream(index, name) for index in range(3)
                           for name in ("SUAVITY", "KV_SUAVITY")), "three replicas of each")

    nats.servers[2].kill()
    client = connect(daemon)
    wait_until(lambda: any(each.part == "replicas" and "n2" in each.message
                           for each in client.status().problems), "the warning")
    nats.start(2)
    wait_until(lambda: not client.status().problems, "the warning to end")


def test_alerts_go_on_loudly_while_the_lease_cannot_be_written(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    daemons = [start_daemon("--nats", nats.urls) for _ in range(2)]
    for daemon in daemons:
        storing(daemon)
    bucket = wait_until(lambda: nats.stream(name="KV_SUAVITY"), "the bucket")["config"]
    nats.ask("STREAM.UPDATE.KV_SUAVITY", {**bucket, "max_msg_size": 1})
    for daemon in daemons:
        complaining(daemon, "no daemon holds the cluster's lease")

    alerting.set_rule(daemons[0], "quiet", in_state={"states": ["SILENT"]})
    alerting.publish(daemons[1], [alerting.reading("c1", state="SILENT")])
    wait_until(lambda: alerting.alerts(daemons[0]), "the alert")

    nats.ask("STREAM.DELETE.KV_SUAVITY")
    for daemon in daemons:
        storing(daemon)
        assert len(alerting.alerts(daemon, show_resolved=True)) == 1


def test_a_daemon_that_cannot_store_leaves_the_log_with_jetstream(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    well, full = (start_daemon("--nats", nats.urls) for _ in range(2))
    client = storing(well)
    storing(full)
    resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    count = 20_000
    client.publish(map(heavy_reading, range(count)))

    # With no consumer of its own, it is sent nothing.
    wait_until(lambda: nats.stream()["state"]["consumer_count"] == 1, "it to stop reading")
    assert connect(full).status().problem
    resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert numbers(storing(full).history()) == list(range(count))


def test_a_daemon_replaces_a_consumer_that_is_gone(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    daemon = start_daemon("--nats", nats.urls)
    client = storing(daemon)
    client.publish([reading(0)])
    for name in nats.ask("CONSUMER.NAMES.SUAVITY")["consumers"]:
        nats.ask(f"CONSUMER.DELETE.SUAVITY.{name}")
    client.publish([reading(1)])
    assert numbers(storing(daemon).history()) == [0, 1]
    assert "JetStream has stopped delivering the log" in daemon.process.stderr


def test_a_clock_that_is_set_back_does_not_hide_a_dead_server(spawn, start_daemon, tmp_path):
    nats, computer = Nats(spawn, tmp_path, 1), Computer("computer", tmp_path)
    computer.set_clock(86400)
    daemon = start_daemon("--nats", nats.urls, env=computer.environment())
    storing(daemon)
    nats.servers[0].send_signal(signal.SIGSTOP)
    computer.set_clock(0)
    complaining(daemon, "cannot")
    nats.servers[0].send_signal(signal.SIGCONT)
    storing(daemon).publish([reading(0)])
