"""Follows docs/cluster.md to the letter on three make-believe computers, for a test of that page.

Only systemd is stood in for: `systemctl restart` starts the packaged unit's command as its user.
"""

import os
import re
import shutil
import sys
import textwrap
from pathlib import Path

import grpc
from certificates import NEW
from clients import Client, heavy_reading, numbers
from computers import Computer, make_switch, shell
from harness import SOURCE, Process, run, wait_until

MANUAL = (SOURCE / "docs/cluster.md").read_text()
BLOCKS = [textwrap.dedent(text) for text in re.findall(r"```\w+\n(.*?) *```", MANUAL, re.DOTALL)]
UNIT = dict(re.findall(r"(\w+)=(.*)", Path("/lib/systemd/system/nats-server.service").read_text()))
unused, processes = set(BLOCKS), []


def block(words):
    text = next(each for each in BLOCKS if words in each)
    unused.discard(text)
    return text


class Host:
    """A computer with its own /etc/nats-server.conf and /var/lib, and a user's folder."""

    def __init__(self, folder, name, number):
        computer = Computer(f"host-{name}", folder, number)
        self.name, self.address, self.home = name, computer.address, computer.disk
        (self.home / "nats.conf").write_text(
            block("server_name").replace("server_name: a", f"server_name: {name}"))
        holder = Process(*computer.enter, "unshare", "--mount", "sh", "-ec",
                         "mount -t tmpfs -o mode=755 tmpfs /var/lib; "
                         "mount --bind nats.conf /etc/nats-server.conf; echo up; sleep infinity",
                         cwd=self.home)
        holder.wait_for_output("up")
        self.enter = ["nsenter", "--target", holder.pid, "--net", "--mount", f"--wd={self.home}"]
        self.nats = self.daemon = None
        shutil.copy(folder / "ca.pem", self.home)
        run(*NEW, "-subj", f"/CN={name}", "-keyout", "key.pem", "-out", "cert.pem", "-CA", "ca.pem",
            "-CAkey", folder / "ca.key", "-addext", f"subjectAltName=DNS:{name}.example",
            cwd=self.home)
        (self.home / "cluster.conf").write_text(block("password_file"))
        (self.home / "nats.password").write_text("DAEMON-PASSWORD\n")

    def type(self, text):
        for line in text.splitlines():
            if line == "systemctl restart nats-server":
                self.nats = self._start("setpriv", "--reuid", UNIT["User"], "--regid",
                                        UNIT["Group"], "--clear-groups", *UNIT["ExecStart"].split())
                self.nats.wait_for_output("Server is ready")
            elif line.startswith("suavityd "):
                self.daemon = self._start(*line.split())
            elif line != "systemctl enable nats-server":
                self.output = run(*self.enter, "sh", "-ec", line).stdout

    def _start(self, *command):
        processes.append(Process(*self.enter, *command))
        return processes[-1]

    def wait_until_serving(self):
        self.daemon.wait_for_output("listening on")
        self.daemon.wait_for_output("following the cluster's log")

    def client(self, secret):
        self.wait_until_serving()
        return Client(grpc.secure_channel(
            f"{self.address}:7440",
            grpc.ssl_channel_credentials((self.home / "ca.pem").read_bytes()),
            [("grpc.ssl_target_name_override", f"{self.name}.example"),
             ("grpc.use_local_subchannel_pool", 1)]), secret)


def main(folder):
    make_switch()
    (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(
        f"10.99.0.{number} {name}.example\n" for number, name in enumerate("abc", 2)))
    (folder / "hosts").chmod(0o644)
    shell(f"mount --bind {folder / 'hosts'} /etc/hosts")
    run(*NEW, "-subj", "/CN=plant", "-keyout", "ca.key", "-out", "ca.pem", cwd=folder)
    a, b, c = hosts = [Host(folder, name, number) for number, name in enumerate("abc", 2)]

    for host in hosts:
        host.type(block("install -d"))
    for host in a, b:
        host.type(block("suavityd --config"))
    for host in a, b:
        host.wait_until_serving()
    a.type(block("token create"))
    secret = (a.home / "admin.token").read_text().strip()
    # Enough for JetStream's flow control to be used.
    a.client(secret).publish(map(heavy_reading, range(4000)))
    wait_until(lambda: "now notifies" in a.daemon.stderr + b.daemon.stderr, "a holder of the lease")

    shutil.copy(a.home / "admin.token", c.home)
    with open(c.home / "cluster.conf", "a") as file:
        file.write("keep = 3d\n")
    c.type(block("suavity backup"))
    assert numbers(c.client(secret).history()) == list(range(4000))
    assert "gave the stream the settings" in c.daemon.stderr

    for host in hosts:
        host.nats.kill()
        host.type("rm -r /var/lib/nats")
    for host in hosts:
        host.type(block("install -d"))
    assert a.daemon.stop() == 0
    a.type(block("SELECT sequence"))
    with open(a.home / "cluster.conf", "a") as file:
        file.write(a.output.split("|")[1])
    a.type(block("suavityd --config"))
    a.client(secret).publish([heavy_reading(4000)])
    client = b.client(secret)
    wait_until(lambda: not client.status().problem and len(client.history()) == 4001, "the others")

    assert not unused, unused
    assert not any("Violation" in process.stderr for process in processes)


if __name__ == "__main__":
    os.umask(0o022)
    try:
        main(Path(sys.argv[1]))
    finally:
        for each in processes:
            print(f"--- {' '.join(each.command[6:])}\n{each.stderr[-2000:]}")
