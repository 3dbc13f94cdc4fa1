"""Runs the built programs as a user would, on free loopback ports."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import grpc

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("SUAVITY_BUILD_DIR", SOURCE / "build")).resolve()
SUAVITY = BUILD / "cli/suavity"
SUAVITYD = BUILD / "daemon/suavityd"

# Seconds that anything may take. Only a failing test waits this long.
PATIENCE = int(os.environ.get("SUAVITY_PATIENCE_SECONDS", 90))

_port_claims = []


def set_up_environment():
    """Makes children find what was built, and nothing of the user's own set-up."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name in (
                "SUAVITY_SERVER", "SUAVITY_TOKEN_FILE", "SUAVITY_TLS_CA",
                "NOTIFY_SOCKET", "GST_PLUGIN_PATH_1_0"):
            del os.environ[name]
    os.environ["PATH"] = f"{SUAVITY.parent}:{SUAVITYD.parent}:{os.environ['PATH']}"
    os.environ["GST_PLUGIN_PATH"] = str(BUILD / "gst-plugin")
    os.environ["GST_REGISTRY"] = str(BUILD / "tests/e2e/gst-registry.bin")
    os.environ["TZ"] = "UTC"
    os.environ["LC_ALL"] = "C.UTF-8"


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {what}"
        time.sleep(0.05)
    return value


def free_port():
    """An even port that is free for TCP and UDP, as is the next, and that no other test gets.

    It lies below the kernel's own range, so it stays free while its server restarts.
    """
    while True:
        port = random.SystemRandom().randrange(20000, 32000, 2)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0suavity-test-port-{port}")
            for number in port, port + 1:
                for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM:
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", number))
        except OSError:
            claim.close()
            continue
        _port_claims.append(claim)
        return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def json_lines(text):
    """The objects on the complete lines of `text`."""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def _environment(extra):
    return {**os.environ, **{name: str(value) for name, value in (extra or {}).items()}}


def run(*command, status=0, env=None, timeout=PATIENCE, **options):
    """Runs a command to its end and checks its exit status, unless that is None.

    `env` adds to the environment.
    """
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                            errors="replace", env=_environment(env), timeout=timeout, **options)
    if status is not None:
        assert result.returncode == status, f"{command}\n{result.stdout[-2000:]}\n{result.stderr}"
    return result


def suavity(*arguments, **options):
    return run(SUAVITY, *arguments, **options)


def suavity_json(*arguments, **options):
    return json_lines(suavity(*arguments, "--json", **options).stdout)


def gst_python():
    """A Python that can load the plugin; under ASan, scripts/test provides a wrapper."""
    return shutil.which("gst-python") or sys.executable


def gst_command(*pipeline):
    """The gst-launch-1.0 command. Strings are split at spaces; a list's words are kept whole."""
    words = [word for part in pipeline
             for word in (part if isinstance(part, list) else part.split())]
    return ["gst-launch-1.0", "--no-fault", *words]


def gst_launch(*pipeline, **options):
    return run(*gst_command(*pipeline), **options)


class Process:
    """A command in the background, whose output so far can be read at any time."""

    def __init__(self, *command, env=None, **options):
        self.command = [str(word) for word in command]
        self._files = [tempfile.TemporaryFile("a+b") for _ in range(2)]
        options.setdefault("stdin", subprocess.DEVNULL)
        self.popen = subprocess.Popen(self.command, stdout=self._files[0], stderr=self._files[1],
                                      env=_environment(env), **options)
        self.pid = self.popen.pid

    def _read(self, index):
        descriptor = self._files[index].fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    @property
    def stdout(self):
        return self._read(0)

    @property
    def stderr(self):
        return self._read(1)

    @property
    def running(self):
        return self.popen.poll() is None

    def json(self):
        return json_lines(self.stdout)

    def wait_until(self, condition, what="the condition", timeout=PATIENCE):
        """As wait_until(), but fails at once if the process ends first."""
        def check():
            was_running = self.running
            value = condition()
            assert value or was_running, f"{self.command} ended before {what}:\n{self.stderr}"
            return value
        return wait_until(check, what, timeout)

    def wait_for_output(self, text, timeout=PATIENCE):
        self.wait_until(lambda: text in self.stdout or text in self.stderr, repr(text), timeout)

    def send_signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=PATIENCE):
        return self.popen.wait(timeout)

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        self.send_signal(number)
        self.send_signal(signal.SIGCONT)
        return self.wait()

    def kill(self):
        return self.stop(signal.SIGKILL)

    def close(self):
        """Ends the process, and leaves its messages where pytest shows them after a failure."""
        self.kill()
        messages = self.stderr
        print(f"--- {' '.join(self.command)}\n{messages[-4000:]}")
        for file in self._files:
            file.close()
        assert "Sanitizer" not in messages and "runtime error:" not in messages, messages


class Daemon:
    """A suavityd that keeps its ports and its data from one start to the next."""

    def __init__(self, data_dir, *arguments, command=(SUAVITYD,), **options):
        self.data_dir = Path(data_dir)
        self.command = command
        self.arguments = list(arguments)
        self.port = free_port()
        self.http_port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.http_address = f"127.0.0.1:{self.http_port}"
        self.url = f"http://{self.http_address}"
        self.process = None
        self._options = options
        self._channels = []

    def start(self):
        if self.process:
            self.process.close()
        self.process = Process(*self.command, "--listen", self.address, "--http", self.http_address,
                               "--data-dir", self.data_dir, *self.arguments, **self._options)
        self.process.wait_until(lambda: is_listening(self.port), "suavityd to listen")
        return self

    def stop(self):
        assert self.process.stop() == 0, self.process.stderr

    def kill(self):
        self.process.kill()

    def restart(self):
        self.stop()
        return self.start()

    def channel(self):
        """A new plain gRPC channel, which shares no connection or back-off with earlier ones."""
        self._channels.append(grpc.insecure_channel(self.address, [
            ("grpc.use_local_subchannel_pool", 1), ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 500)]))
        return self._channels[-1]

    def close(self):
        for channel in self._channels:
            channel.close()
        if self.process:
            self.process.close()
