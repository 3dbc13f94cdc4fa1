"""Make-believe computers, each with its own network, disk and wall clock, and ways to break them.

Make networks and disks only in a process that `isolated()` started, so that they end with it.
"""

import errno
import fcntl
import functools
import os
import signal
import struct
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from harness import BUILD, Process, run

SHIM = BUILD / "tests/support/libfault_shim.so"
SWITCH = "10.99.0.1"

# From linux/ext4.h: the file system stops dead, and writes neither data nor its journal.
EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2

_UNSHARE = ["unshare", *([] if os.geteuid() == 0 else ["--map-root-user"]), "--net", "--mount",
            "--pid", "--mount-proc", "--fork", "--kill-child"]
_TOOLS = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}


def _can(script):
    with tempfile.TemporaryDirectory() as folder:
        return run(*_UNSHARE, "sh", "-ec", script, cwd=folder, status=None,
                   env=_TOOLS).returncode == 0


@functools.cache
def can_make_networks():
    return _can("mount -t tmpfs tmpfs .; ip link add name a type bridge; ip link add type veth")


@functools.cache
def can_make_disks():
    return can_make_networks() and _can(
        "truncate -s 4m image; mkfs.ext4 -q image; mkdir disk; mount -o loop image disk")


def isolated(spawn, script, *arguments):
    """Starts a Python file of this folder, in namespaces of its own where that is possible."""
    return spawn(*(_UNSHARE if can_make_networks() else []), sys.executable, "-u",
                 Path(__file__).with_name(script), *arguments,
                 env={"PYTHONPATH": os.pathsep.join(sys.path),
                      "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"})


def shell(script, *before):
    subprocess.run([*before, "sh", "-ec", script], check=True)


def make_switch():
    """This process is at SWITCH, on a bridge that joins all computers."""
    shell(f"ip link set lo up; ip link add name switch address 02:00:00:00:00:01 type bridge;"
          f"ip address add {SWITCH}/24 dev switch; ip link set switch up")


class Computer:
    """Without `number` it is on loopback. Without `own_disk` its disk is a plain folder."""

    def __init__(self, name, folder, number=None, own_disk=False):
        self.name, self.address, self.enter = name, "127.0.0.1", []
        self.disk = folder / name
        self.disk.mkdir()
        self._orders = folder / f"{name}.orders"
        self._orders.write_bytes(bytes(32))
        self._image = folder / f"{name}.image"
        self._unplugged, self._plug = 0, threading.Lock()
        if own_disk:
            shell(f"truncate -s 96m {self._image}; mkfs.ext4 -q -m 0 -b 4096 {self._image}")
            self._mount()
        if number:
            self._join_switch(number)

    def _join_switch(self, number):
        self.address = f"10.99.0.{number}"
        self._holder = Process("unshare", "--net", "sh", "-c", "echo up; exec sleep infinity")
        self._holder.wait_for_output("up")
        self.enter = ["nsenter", f"--net=/proc/{self._holder.pid}/ns/net"]
        shell(f"ip link add name {self.name} type veth peer name eth0 netns {self._holder.pid};"
              f"ip link set dev {self.name} master switch up")
        shell(f"ip link set lo up; ip address add {self.address}/24 dev eth0; ip link set eth0 up",
              *self.enter)

    def _mount(self):
        # With no commits on a timer, only what a program syncs is safe.
        shell(f"mount -o loop,commit=600 {self._image} {self.disk}")

    def environment(self):
        """What gives a program this computer's clock and disk."""
        assert SHIM.exists(), f"{SHIM} has not been built"
        return {"LD_PRELOAD": SHIM, "SUAVITY_FAULT_ORDERS": self._orders,
                "SUAVITY_FAULT_DISK": f"{self.disk}/",
                "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}

    def start(self, *command):
        return Process(*self.enter, *command, env=self.environment())

    def _order(self, place, *values):
        with open(self._orders, "r+b", buffering=0) as file:
            file.seek(8 * place)
            file.write(struct.pack(f"{len(values)}q", *values))

    def set_clock(self, offset_seconds):
        self._order(0, offset_seconds)

    def fail_disk(self, reads=0, writes=0, syncs=0):
        """Each is an errno. With none, the disk works again."""
        self._order(1, reads, writes, syncs)

    def fill_disk(self):
        with open(self.disk / "filler", "wb") as file:
            size, step = 0, 64 << 20
            while step >= 4096:
                try:
                    os.posix_fallocate(file.fileno(), size, step)
                    size += step
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                    step //= 4

    def make_room(self):
        (self.disk / "filler").unlink(missing_ok=True)

    def unplug(self):
        """Packets to and from it vanish, until plug_in() has been called as many times."""
        with self._plug:
            self._unplugged += 1
            run("ip", "link", "set", "dev", self.name, "nomaster")

    def plug_in(self):
        with self._plug:
            self._unplugged -= 1
            if not self._unplugged:
                run("ip", "link", "set", "dev", self.name, "master", "switch")

    def set_apart(self, apart):
        """Computers that are set apart reach all others, but not one another."""
        with self._plug:
            if not self._unplugged:
                run("bridge", "link", "set", "dev", self.name, "isolated", "on" if apart else "off")

    def cut_power(self, process):
        """Ends the process, and throws away all that was not synced to the disk."""
        process.send_signal(signal.SIGSTOP)
        folder = os.open(self.disk, os.O_RDONLY)
        fcntl.ioctl(folder, EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        os.close(folder)
        process.kill()
        # A child between fork and exec may still hold one of this process's descriptors.
        shell(f"until umount {self.disk} 2>/dev/null; do sleep 0.05; done")
        self._mount()
