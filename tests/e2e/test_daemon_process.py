"""Starting and stopping suavityd, its data folder, and backups."""

import re
import shutil
import signal
import socket
import sqlite3
import sys
import threading
from contextlib import closing

import grpc
import pytest
from clients import Client, Code, Token, connect, failure, heavy_reading, numbers, reading
from harness import PATIENCE, SOURCE, SUAVITYD, run, suavity

ANY_PORTS = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def refusal(folder):
    """The message with which a daemon declines a folder, having changed nothing."""
    before = contents(folder)
    message = run(SUAVITYD, *ANY_PORTS, "--data-dir", folder, status=1).stderr
    assert contents(folder) == before
    return message


def test_it_finds_a_folder_and_ports_and_tells_systemd(spawn, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE)
        process = spawn(SUAVITYD, *ANY_PORTS, env={
            "HOME": tmp_path, "XDG_STATE_HOME": "", "STATE_DIRECTORY": "",
            "NOTIFY_SOCKET": tmp_path / "notify"})
        assert systemd.recv(999) == b"READY=1"
        assert systemd.recv(999) == b"WATCHDOG=1"
        with grpc.insecure_channel(re.match(r"listening on (\S+)", process.stdout)[1]) as channel:
            watch = Client(channel).watch()
            next(watch)
            assert process.stop() == 0
            assert failure(list, watch) == (Code.UNAVAILABLE, "the daemon is stopping")
        while systemd.recv(999) != b"STOPPING=1":
            pass
    folder = tmp_path / ".local/state/suavity"
    assert [path.name for path in folder.iterdir()] == ["suavity.db"]
    assert folder.stat().st_mode & 0o077 == 0


def test_wrong_usage_and_configuration_are_named(daemon, tmp_path):
    assert "--listen" in run(SUAVITYD, "--listen", "7440", status=2).stderr
    assert "--colour" in run(SUAVITYD, "--colour", status=2).stderr
    assert "absent.conf" in run(SUAVITYD, "--config", tmp_path / "absent.conf", status=1).stderr
    (tmp_path / "a.conf").write_bytes(b"\xef\xbb\xbf[store]\r\n\r\n  keep_reading = 1d\r\n")
    message = run(SUAVITYD, "--config", tmp_path / "a.conf", status=1).stderr
    assert "line 3" in message and "'keep_reading'" in message
    message = run(SUAVITYD, "--listen", daemon.address, "--http", "127.0.0.1:0",
                  "--data-dir", tmp_path, status=1).stderr
    assert daemon.address in message and "in use" in message


def test_a_folder_in_use_is_refused_untouched(daemon):
    connect(daemon).status()
    assert "in use by another suavityd" in run(
        SUAVITYD, *ANY_PORTS, "--data-dir", daemon.data_dir, status=1).stderr
    connect(daemon).publish([reading(0)])
    suavity("sources", "--server", f"unix:{daemon.data_dir}/admin.sock")


def test_a_newer_or_foreign_database_is_refused_untouched(daemon):
    daemon.stop()
    for change, words in [("user_version = 999", "upgrade suavityd"),
                          ("application_id = 1", "not a Suavity database")]:
        with closing(sqlite3.connect(daemon.data_dir / "suavity.db")) as database:
            database.execute(f"PRAGMA {change}")
        assert words in refusal(daemon.data_dir)


def test_a_damaged_database_is_refused_untouched(daemon):
    connect(daemon).publish(map(heavy_reading, range(1000)))
    daemon.stop()
    path = daemon.data_dir / "suavity.db"
    whole = path.read_bytes()
    middle = len(whole) // 8192 * 4096
    for damaged in (whole[:middle], whole[:middle] + bytes(8192) + whole[middle + 8192:],
                    b"not a database" * 1000):
        path.write_bytes(damaged)
        assert "is damaged and was left as it is" in refusal(daemon.data_dir)


def test_a_backup_made_under_load_restores(daemon, start_daemon, tmp_path):
    secret = connect(daemon).create_token(Token.ADMIN).secret
    (tmp_path / "token").write_text(secret)
    client = connect(daemon, secret)
    client.publish(map(heavy_reading, range(2000)), run_id="run")
    client.update_source(display_name="Mill")
    cursor = client.catch_up()[1]
    publisher = threading.Thread(target=client.publish, args=[map(reading, range(2000, 4000))],
                                 kwargs={"size": 2})
    publisher.start()
    copy = tmp_path / "restored/suavity.db"
    copy.parent.mkdir()
    command = ["backup", copy, "--server", daemon.address, "--token-file", tmp_path / "token"]
    suavity(*command)
    publisher.join()
    assert "--force" in suavity(*command, status=1).stderr
    assert list(contents(copy.parent)) == ["suavity.db"]
    assert not list(daemon.data_dir.glob("backup*"))

    restored = start_daemon(data_dir=copy.parent)
    assert failure(connect(restored).status)[0] == Code.UNAUTHENTICATED
    client = connect(restored, secret)
    kept = numbers(client.history())
    assert len(kept) >= 2000 and kept == list(range(len(kept)))
    assert client.source().display_name == "Mill"
    assert client.publish([reading(0)], run_id="run")[0].duplicate_count == 1
    assert failure(client.catch_up, cursor=cursor)[0] == Code.OUT_OF_RANGE


def test_a_backup_put_beside_another_databases_log_is_refused_untouched(daemon, tmp_path):
    connect(daemon).publish(map(reading, range(10)))
    suavity("backup", tmp_path / "copy.db", "--server", daemon.address)
    connect(daemon).publish(map(reading, range(10, 20)))
    daemon.kill()
    shutil.copy(tmp_path / "copy.db", daemon.data_dir / "suavity.db")
    assert "into an empty folder" in refusal(daemon.data_dir)


def test_an_interrupted_backup_leaves_no_file(daemon, spawn, tmp_path):
    daemon.process.send_signal(signal.SIGSTOP)
    backup = spawn("suavity", "backup", tmp_path / "copy.db", "--server", daemon.address)
    backup.wait_until(lambda: contents(tmp_path), "the partial file")
    assert backup.stop() == -signal.SIGTERM and not contents(tmp_path)


def test_a_failed_backup_leaves_the_last_one(daemon, tmp_path):
    (tmp_path / "copy.db").write_text("the last one")
    daemon.stop()
    suavity("backup", tmp_path / "copy.db", "--force", "--server", daemon.address, status=1)
    assert contents(tmp_path) == {"copy.db": b"the last one"}


@pytest.mark.parametrize("restart", [False, True])
def test_the_python_client_of_the_manual(daemon, spawn, tmp_path, restart):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (SOURCE / "docs/api.md").read_text(), re.DOTALL)
    [generate] = [text for kind, text in blocks if kind == "sh" and "protoc" in text]
    [program] = [text for kind, text in blocks if kind == "python"]
    (tmp_path / "proto").symlink_to(SOURCE / "proto")
    run("sh", "-ec", generate, cwd=tmp_path)
    (tmp_path / "watch.py").write_text(program)

    connect(daemon).publish([reading(0, "c1", overall=0.25)])
    watcher = spawn(sys.executable, "-u", "watch.py", daemon.address, cwd=tmp_path)
    watcher.wait_for_output("0.250")
    if restart:
        daemon.restart()
    connect(daemon).publish([reading(1, "c1", overall=0.5), reading(2, "c1", overall=0.75)])
    watcher.wait_for_output("0.750")
    assert [line.split()[1:] for line in watcher.stdout.splitlines()] == [
        ["c1", "RUNNING", score] for score in ("0.250", "0.500", "0.750")]
