"""scripts/demo, on the programs that are already built."""

import os
import re
import shlex
import signal
import socket
import subprocess
import urllib.request

import pytest

from harness import BUILD, SOURCE, free_port, is_listening, wait_until
from sounds import machine, wav


@pytest.fixture
def demo(spawn, tmp_path):
    """Starts the demo, and checks afterwards that it left no file or process behind."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    started = []

    def start(port, *arguments):
        started.append(spawn(SOURCE / "scripts/demo", "--port", port, *arguments, cwd=tmp_path,
                             env={"SUAVITY_BUILD_DIR": BUILD, "TMPDIR": scratch},
                             start_new_session=True))
        return started[-1]

    def is_gone(group):
        try:
            os.killpg(group, 0)
        except ProcessLookupError:
            return True

    yield start
    for process in started:
        process.stop()
        wait_until(lambda: is_gone(process.pid), "the demo's processes to end")
    assert list(scratch.iterdir()) == []


def test_the_plant_ends_with_an_alert_on_the_leaking_machine(demo):
    port = free_port()
    plant = demo(port)
    plant.wait_for_output(f"the dashboard is at http://127.0.0.1:{port + 1}/")
    with urllib.request.urlopen(f"http://127.0.0.1:{port + 1}/") as page:
        assert page.headers.get_content_type() == "text/html"
    assert plant.wait(300) == 0, plant.stderr
    assert len(set(re.findall(r"(\S+) +RUNNING", plant.stdout))) == 3
    (alert,) = [line for line in plant.stdout.splitlines() if " drift " in line]
    assert "hall-1/compressor-1" in alert
    assert re.search(r"compressor-1 .* alert \d+\n", plant.stdout)
    assert re.search(r" STOPPED\n.* s +ON\n", plant.stdout)


def test_a_file_is_played_on_other_ports_when_those_asked_for_are_taken(demo, tmp_path):
    name = "l'usine \"2\" ! à vide.wav"
    wav(tmp_path / name, machine(3))
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        played = demo(port, name)
        assert played.wait() == 0, played.stderr
    *live, _, whole = played.stdout.splitlines()[1:]
    assert len(live) == 3
    assert re.search(r"recording +RUNNING +120\.0 ms", live[-1])
    assert name in whole


def test_on_a_terminal_it_ends_with_the_dashboards_address_and_waits(spawn, tmp_path):
    port = free_port()
    command = [SOURCE / "scripts/demo", "--port", port, wav(tmp_path / "a.wav", machine(3))]
    terminal = spawn("script", "--quiet", "--return", "--command", shlex.join(map(str, command)),
                     "/dev/null", stdin=subprocess.PIPE,
                     env={"SUAVITY_BUILD_DIR": BUILD, "TMPDIR": tmp_path, "SHELL": "/bin/bash"})
    terminal.wait_for_output("Ctrl-C")
    assert is_listening(port + 1)
    assert f"127.0.0.1:{port + 1}" in terminal.stdout.splitlines()[-1]
    # gst-launch-1.0 would write its position over the table.
    assert not re.search(r"\d:\d\d:\d\d\.\d /", terminal.stdout)
    terminal.popen.stdin.write(b"\x03")
    terminal.popen.stdin.flush()
    assert terminal.wait() == 0
    assert not is_listening(port + 1)


def test_ctrl_c_ends_it(demo):
    port = free_port()
    plant = demo(port)
    plant.wait_for_output("yard/generator")
    os.killpg(plant.pid, signal.SIGINT)
    assert plant.wait() == 0
    assert not is_listening(port)


def test_a_file_that_is_not_audio_is_named(demo, tmp_path):
    (tmp_path / "notes.txt").write_text("Serviced on Monday.\n" * 20)
    failed = demo(free_port(), "notes.txt")
    assert failed.wait() == 1
    assert "notes.txt: not audio" in failed.stderr
