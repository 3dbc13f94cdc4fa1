"""Real NATS servers on loopback, for the tests of clusters."""

import base64
import json
import shutil
import socket
import urllib.request

from clients import connect
from harness import PATIENCE, free_port, is_listening, wait_until

NATS_SERVER = shutil.which("nats-server") or "/usr/sbin/nats-server"


class Nats:
    """`count` servers with JetStream, which form a cluster if there is more than one."""

    def __init__(self, spawn, folder, count, *arguments):
        self._spawn, self.folder, self._arguments = spawn, folder, arguments
        self._ports = [(free_port(), free_port()) for _ in range(count)]
        self.urls = ",".join(f"nats://127.0.0.1:{port}" for port, _ in self._ports)
        self.servers = [None] * count
        for index in range(count):
            self.start(index)

    def start(self, index, alone=False):
        port, route = self._ports[index]
        cluster = ["--cluster_name", "test", "--cluster", f"nats://127.0.0.1:{route}", "--routes",
                   ",".join(f"nats://127.0.0.1:{other}" for _, other in self._ports)]
        self.servers[index] = self._spawn(
            NATS_SERVER, "--addr", "127.0.0.1", "--port", port, "--http_port", port + 1, "--name",
            f"n{index}", "--jetstream", "--store_dir", self.folder / f"nats-{index}",
            *(cluster if len(self._ports) > 1 and not alone else []), *self._arguments)
        self.servers[index].wait_until(lambda: is_listening(port), "nats-server to listen")

    def wipe(self, index=0):
        """Kills a server, and empties its disk."""
        self.servers[index].kill()
        shutil.rmtree(self.folder / f"nats-{index}")

    def stream(self, index=0, name="SUAVITY"):
        """A stream, as one server sees it."""
        url = f"http://127.0.0.1:{self._ports[index][0] + 1}/jsz?streams=true&config=true"
        with urllib.request.urlopen(url, timeout=30) as answer:
            accounts = json.load(answer).get("account_details", [])
        return next((stream for account in accounts for stream in account.get("stream_detail", [])
                     if stream["name"] == name), {})

    def leader(self):
        return int(wait_until(lambda: self.stream().get("cluster", {}).get("leader"))[1:])

    def _request(self, subject, body):
        with socket.create_connection(("127.0.0.1", self._ports[0][0]), PATIENCE) as connection:
            connection.sendall(
                f'CONNECT {{"verbose":false}}\r\nSUB answer 1\r\n'
                f'PUB {subject} answer {len(body)}\r\n'.encode() + body + b"\r\n")
            lines = connection.makefile()
            next(line for line in lines if line.startswith("MSG"))
            answer = json.loads(next(lines))
        assert "error" not in answer, answer
        return answer

    def ask(self, subject, body=None):
        """A request to JetStream's API, as an operator's tool would make it."""
        return self._request(f"$JS.API.{subject}", json.dumps(body).encode() if body else b"")

    def save(self, name):
        """A stream's settings and its messages."""
        info = self.ask(f"STREAM.INFO.{name}")
        return {"config": info["config"], "messages": [
            self.ask(f"STREAM.MSG.GET.{name}", {"seq": 1 + index})["message"]["data"]
            for index in range(info["state"]["last_seq"])]}

    def restore(self, stream):
        config = stream["config"]
        self.ask(f"STREAM.CREATE.{config['name']}", config)
        for message in stream["messages"]:
            self._request(config["subjects"][0], base64.b64decode(message))


def storing(daemon, secret=None):
    """A client, once the daemon follows the log."""
    client = connect(daemon, secret)
    daemon.process.wait_until(lambda: (status := client.status()).ready and not status.problem,
                              "the daemon to follow the log")
    return client


def complaining(daemon, words, secret=None):
    """The daemon's status, once its problem has those words."""
    client = connect(daemon, secret)
    return daemon.process.wait_until(
        lambda: words in (status := client.status()).problem and status, repr(words))
