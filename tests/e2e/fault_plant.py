"""Runs one plant through seeded faults, and checks its readings and alerts. See test_faults.py.

The faults come in rounds. Those of a round overlap; then all are mended, and with no further help
the plant must store every reading and deliver every alert that it owes.
"""

import argparse
import collections
import errno
import json
import os
import random
import shutil
import signal
import sqlite3
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

import alerting
import grpc
from clients import Client, Reading
from computers import SWITCH, Computer, make_switch, shell
from fault_model import Model
from harness import PATIENCE, SUAVITYD, free_port, gst_command, wait_until
from nats_servers import NATS_SERVER
from suavity.v1.admin_pb2 import DaemonStatus
from test_durability import spooled

ELEMENT_INTERVAL_NS = 100_000_000
FAULTS_IN_A_ROUND = 8
# Only on request, since NATS 2.9.10 itself does not always recover (docs/development.md).
NATS_DISKS = os.environ.get("SUAVITY_FAULTS_IN_NATS_DISKS") == "1"
CLOCK_STEPS_SECONDS = [-3 * 86400, -3600, -7, 7, 3600, 3 * 86400]
DISK_FAILURES = [{"writes": errno.ENOSPC}, {"writes": errno.EIO}, {"syncs": errno.EIO},
                 {"reads": errno.EIO, "writes": errno.EIO, "syncs": errno.EIO}]


class Program:
    """The one program of a computer. `busy` is held by a fault that stops it or uses its disk."""

    def __init__(self, computer):
        self.computer, self.name, self.process = computer, computer.name, None
        self.busy, self.messages = threading.Lock(), ""

    def start(self):
        if self.process:
            self.messages = f"{self.messages}{self.process.stderr}(ended)\n"
            assert "Sanitizer" not in self.process.stderr, self.process.stderr
        self.process = self.computer.start(*self.command())

    def check_running(self):
        assert self.process.running, f"{self.name} ended with {self.process.wait()}"

    def kill(self):
        self.check_running()
        self.process.kill()

    def before_power_cut(self):
        self.check_running()


class Server(Program):
    def __init__(self, computer):
        super().__init__(computer)
        self.port, self.route_port, self.peers = free_port(), free_port(), []

    def command(self):
        routes = [f"nats://{each.computer.address}:{each.route_port}" for each in self.peers]
        return [NATS_SERVER, "--addr", self.computer.address, "--port", self.port, "--http_port",
                self.port + 1, "--name", self.name, "--jetstream", "--store_dir",
                self.computer.disk / "nats", "--cluster_name", "plant", "--cluster",
                f"nats://{self.computer.address}:{self.route_port}", "--routes", ",".join(routes)]

    def log_length(self):
        url = f"http://{self.computer.address}:{self.port + 1}/jsz?streams=true"
        try:
            with urllib.request.urlopen(url, timeout=2) as answer:
                accounts = json.load(answer).get("account_details", [])
        except OSError:
            return 0
        return sum(stream["state"]["last_seq"] for account in accounts
                   for stream in account.get("stream_detail", []) if stream["name"] == "SUAVITY")


class Daemon(Program):
    def __init__(self, computer, config):
        super().__init__(computer)
        self.config, port = config, free_port()
        self.address, self.http_address = (f"{computer.address}:{port + n}" for n in (0, 1))

    def command(self):
        return [SUAVITYD, "--insecure", "--listen", self.address, "--http", self.http_address,
                "--data-dir", self.computer.disk / "data", "--config", self.config]

    @contextmanager
    def client(self):
        with grpc.insecure_channel(self.address, [("grpc.use_local_subchannel_pool", 1)]) as each:
            yield Client(each)

    def alerts(self):
        found, token = [], ""
        while True:
            page = alerting.call(self, "AlertService/ListAlerts", show_resolved=True,
                                 page_token=token)
            found += page.get("alerts", [])
            if not (token := page.get("next_page_token")):
                return found

    def status(self):
        with self.client() as client:
            client.options["timeout"] = 2
            try:
                return client.status()
            except grpc.RpcError as error:
                return DaemonStatus(problem=error.details())

    def problem(self):
        status = self.status()
        return status.problem or ("" if status.ready else "not ready")


class Gateway(Program):
    """A live pipeline with a spool. Each of its lives is a source of its own."""

    def __init__(self, computer, daemons):
        super().__init__(computer)
        self.spool = computer.disk / "spool"
        self._servers = ",".join(daemon.address for daemon in daemons)
        # What the spool has promised to deliver, as sources and stream times.
        self.promised, self.lives = set(), 0

    def command(self):
        self.lives += 1
        return gst_command(
            "-e audiotestsrc is-live=true wave=silence samplesperbuffer=800 !",
            f"audio/x-raw,rate=16000 ! suavity source-id=life-{self.lives}",
            f"interval={ELEMENT_INTERVAL_NS} server={self._servers} max-spool-bytes=1000000",
            f"drain-timeout={PATIENCE * 10**9}", [f"spool-dir={self.spool}"], "! fakesink")

    def start(self):
        super().start()
        self.process.wait_for_output("New clock")

    def _spooled(self):
        while True:
            try:
                return spooled(self.spool)
            except FileNotFoundError:
                pass

    def kill(self):
        super().kill()
        self.promised |= self._spooled()

    def before_power_cut(self):
        """What has been in the spool for a second must survive. The rest is thrown away."""
        def wait_for_more():
            before = self._spooled()
            self.process.wait_until(lambda: self._spooled() - before, "the spool to grow")

        wait_for_more()
        self.promised |= self._spooled()
        time.sleep(1.1)
        # The thread that writes also syncs, so it has had its turn, however busy this machine is.
        wait_for_more()
        wait_for_more()

    def check(self, client):
        """No life has a reading twice, nor a gap before one that was promised."""
        times, last = collections.defaultdict(list), collections.Counter()
        for each in client.catch_up(start_time={}, omit_detail=True)[0]:
            if each.source_id.startswith("life-"):
                times[each.source_id].append((each.stream_time.ToNanoseconds(), each.state))
        lost = self.promised - {(life, ns) for life in times for ns, _ in times[life]}
        assert not lost, f"the spool lost {sorted(lost)[:10]}"
        for life, ns in self.promised:
            last[life] = max(last[life], ns)
        for life, each in times.items():
            # One without samples is made by a timer, when this machine is too busy to play.
            heard = sorted(ns for ns, state in each if state != Reading.NO_SIGNAL)
            assert len(heard) == len(set(heard)), f"{life} has a reading twice"
            gaps = set(range(ELEMENT_INTERVAL_NS, last[life], ELEMENT_INTERVAL_NS)) - set(heard)
            assert not gaps, f"{life} lacks {sorted(gaps)[:10]}"
        return sum(map(len, times.values()))


class Plant:
    def __init__(self, options):
        self.options, self.random = options, random.Random(options.seed)
        self.faults, self.story, self._began = collections.Counter(), [], time.monotonic()
        self._numbers, self._deck = iter(range(2, 250)), []
        self._damaged, self._emptied, self._repairs = None, None, collections.Counter()
        if options.networks:
            shell(f"mount -t tmpfs tmpfs {options.folder}")
            make_switch()
        self.servers = [Server(self._computer(f"nats-{n}")) for n in range(3 * options.cluster)]
        # In a cluster, a leader that is cut off needs some seconds to find that out.
        self.model = Model(options.seed, SWITCH if options.networks else "127.0.0.1",
                           offline_seconds=5 if options.cluster else 2)
        config = options.folder / "suavityd.conf"
        urls = ",".join(f"nats://{each.computer.address}:{each.port}" for each in self.servers)
        config.write_text(f"[webhook model]\nurl = {self.model.webhook_url}\n"
                          + (f"[nats]\nurls = {urls}\nmax_size = 16MB\n" if urls else ""))
        self.daemons = [Daemon(self._computer(f"daemon-{n}"), config)
                        for n in range(1 + options.cluster)]
        self.gateway = Gateway(self._computer("gateway"), self.daemons)
        self.programs = [*self.servers, *self.daemons, self.gateway]
        for server in self.servers:
            server.peers = self.servers

    def _computer(self, name):
        return Computer(name, self.options.folder,
                        next(self._numbers) if self.options.networks else None, self.options.disks)

    def run(self):
        for program in self.programs:
            program.start()
        wait_until(lambda: not any(each.problem() for each in self.daemons), "the daemons")
        if self.options.disks:
            # As for a plant that was set up some minutes ago.
            shell(f"sync -f {' '.join(str(each.computer.disk) for each in self.servers)} "
                  f"{self.options.folder}")
        alerting.call(self.daemons[0], "AlertService/DeleteAlertRule", rule_id="offline")
        for machine in self.model.machines:
            alerting.set_rule(self.daemons[0], **machine.rule)
        self.model.start([daemon.address for daemon in self.daemons])
        self.recover()
        last_round = time.monotonic()
        while (left := self.options.faults - self.faults.total()) > 0:
            self.model.forget_outages(before=last_round)
            last_round = time.monotonic()
            self.play_round(min(left, FAULTS_IN_A_ROUND))
        return self.check()

    def tell(self, text):
        self.story.append(f"{time.monotonic() - self._began:7.1f} s  {text}")

    @contextmanager
    def fault(self, kind, where, detail=""):
        self.tell(f"{kind} at {where} {detail}")
        self.faults[kind] += 1
        yield
        self.tell(f"mended: {kind} at {where}")

    # The faults. Each has a generator of its own, so that a seed's plan is always the same.

    def hold(self, rng):
        """Mostly short. Now and then it outlasts a cluster's lease."""
        long = self.options.cluster and rng.random() < 0.06
        time.sleep(rng.uniform(8, 11) if long else rng.uniform(0.05, 1))

    def kill(self, program, rng):
        with program.busy, self.fault("kill", program.name):
            program.kill()
            self.hold(rng)
            program.start()
            time.sleep(rng.uniform(0, 0.4))

    def power_cut(self, program, rng, held=False):
        with nullcontext() if held else program.busy:
            # A gateway's spool matters only for what it could not send.
            program.computer.unplug()
            program.before_power_cut()
            with self.fault("power cut", program.name):
                program.computer.cut_power(program.process)
                program.computer.fail_disk()
                program.computer.make_room()
                self.hold(rng)
                program.computer.plug_in()
                program.start()
                time.sleep(rng.uniform(0, 0.4))

    def failing_disk(self, program, rng):
        failure = rng.choice(DISK_FAILURES)
        with program.busy:
            # One that cannot read its own files at its start rightly exits.
            program.process.wait_for_output("New clock" if program is self.gateway else "listening")
            with self.fault("failing disk", program.name, failure):
                program.computer.fail_disk(**failure)
                self.hold(rng)
                if rng.random() < 0.3 and self.options.disks and program is not self.gateway:
                    self.power_cut(program, rng, held=True)
                program.computer.fail_disk()

    def full_disk(self, program, rng):
        with program.busy:
            program.process.wait_for_output("New clock" if program is self.gateway else "listening")
            with self.fault("full disk", program.name):
                program.computer.fill_disk()
                self.hold(rng)
                self.hold(rng)
                program.computer.make_room()

    def lose_server(self, server, rng):
        """A NATS server loses what it had not synced, its whole disk, or its room on it."""
        how = rng.choice(["power cut", "lost disk", "full disk"])
        self._damaged = server
        if how == "power cut":
            return self.power_cut(server, rng)
        with self.fault(how, server.name):
            if how == "full disk":
                server.computer.fill_disk()
                time.sleep(rng.uniform(1, 3))
                server.computer.make_room()
            # After a full disk, too, it needs a restart.
            server.kill()
            if how == "lost disk":
                shutil.rmtree(server.computer.disk / "nats")
            self.hold(rng)
            server.start()

    def partition(self, program, rng):
        other = rng.choice([each for each in self.programs if each is not program])
        partial = self.options.cluster and rng.random() < 0.4
        with self.fault("partition", program.name, f"from {other.name if partial else 'all'}"):
            if partial:
                for each in program, other:
                    each.computer.set_apart(True)
                self.hold(rng)
                for each in program, other:
                    each.computer.set_apart(False)
            else:
                program.computer.unplug()
                self.hold(rng)
                program.computer.plug_in()

    def clock_step(self, program, rng):
        """Some clocks stay wrong until the plant has recovered. No program: the machines' clock."""
        step, stays = rng.choice(CLOCK_STEPS_SECONDS), rng.random() < 0.1
        self.tell(f"clock step at {program.name if program else 'the machines'}: {step} s")
        self.faults["clock step"] += 1
        self.set_clock(program, step)
        if not stays:
            self.hold(rng)
            self.set_clock(program, 0)

    def set_clock(self, program, offset):
        if program:
            program.computer.set_clock(offset)
        else:
            self.model.clock_offset = offset

    def draw(self):
        """From a deck, so that even a short run has each kind of fault at most places."""
        if not self._deck:
            own = [*self.daemons, self.gateway]
            places = {self.kill: self.programs, self.failing_disk: own,
                      self.clock_step: [*own, None],
                      self.partition: self.programs * self.options.networks,
                      self.full_disk: own * self.options.disks,
                      self.power_cut: (own + self.daemons) * self.options.disks,
                      self.lose_server: self.servers[:2] * self.options.disks * NATS_DISKS}
            self._deck = [(fault, place) for fault in places for place in places[fault]]
            self.random.shuffle(self._deck)
        return self._deck.pop()

    def play_round(self, count):
        plan = [self.draw() for _ in range(count)]
        if self.lose_server in dict(plan):
            # NATS may lose entries if that befalls one while another is away (docs/cluster.md).
            plan = [(fault, place) for fault, place in plan if place not in self.servers]
            plan.append((self.lose_server, self.random.choice(self.servers)))

        def play(fault, place, rng):
            time.sleep(rng.uniform(0, 1.5))
            fault(place, rng)

        self.model.changing = True
        with ThreadPoolExecutor(len(plan)) as threads:
            for each in [threads.submit(play, *step, random.Random(self.random.random()))
                         for step in plan]:
                each.result()
        self.model.changing = False
        self.recover()
        for program in [*self.daemons, self.gateway, None]:
            self.set_clock(program, 0)

    def recover(self, more_readings=True):
        made = len(self.model.readings) + more_readings
        length = max((server.log_length() for server in self.servers), default=0)

        def wanting():
            for program in self.programs:
                program.check_running()
            wants = {"alerts": self.model.owed(),
                     "acknowledgements": self.model.acknowledged < made,
                     "replicas": [each.name for each in self.servers if each.log_length() < length],
                     **{daemon.name: daemon.problem() for daemon in self.daemons}}
            return {what: value for what, value in wants.items() if value}

        began, told, self._emptied = time.monotonic(), None, None
        while want := wanting():
            assert time.monotonic() < began + PATIENCE, f"waited {PATIENCE} s in vain for: {want}"
            if want != told:
                self.tell(f"waiting for {(told := want)}")
            if self._damaged and want == {"replicas": [self._damaged.name]}:
                self.repair(self._damaged, (self._emptied or began) + 25 < time.monotonic())
            time.sleep(0.2)
        self._damaged = None
        self.tell("recovered")

    def repair(self, server, overdue):
        """The one help that a plant gets: what the manual says of a server that NATS has broken."""
        warned = any(each.part == "replicas" and server.name in each.message
                     for daemon in self.daemons for each in daemon.status().problems)
        # A warning may outlast its cause by some seconds.
        if overdue or (warned and not self._emptied):
            self.tell(f"emptied {server.name}")
            self._repairs[f"NATS servers emptied {'after' if warned else 'without'} a warning"] += 1
            server.kill()
            shutil.rmtree(server.computer.disk / "nats")
            server.start()
            self._emptied = time.monotonic()

    def check(self):
        # At its end a pipeline delivers all that is in its spool.
        self.gateway.promised |= spooled(self.gateway.spool)
        assert self.gateway.process.stop(signal.SIGINT) == 0
        self.programs.remove(self.gateway)
        self.recover()
        self.model.stop()
        self.recover(more_readings=False)
        for daemon in self.daemons:
            with daemon.client() as client:
                self.model.check(client, daemon.alerts)
                from_element = self.gateway.check(client)
        for daemon in self.daemons:
            assert daemon.process.stop() == 0
            with closing(sqlite3.connect(daemon.computer.disk / "data/suavity.db")) as database:
                assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return {"faults": self.faults, "readings": len(self.model.readings) + from_element,
                "alert events": sum(len(machine.events) for machine in self.model.machines),
                **self._repairs}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("seed")
    for name in "faults", "cluster", "networks", "disks":
        parser.add_argument(name, type=int)
    plant = Plant(parser.parse_args())
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def started():
        return [program for program in plant.programs if program.process]

    try:
        print(json.dumps(plant.run()))
    except BaseException:
        story = plant.options.folder.with_suffix(".txt")
        story.write_text("\n".join(plant.story + [
            f"--- {each.name}\n{each.messages}{each.process.stderr}" for each in started()]))
        print(*plant.story[-16:], f"All faults and messages are in {story}", sep="\n",
              file=sys.stderr)
        raise
    finally:
        for program in started():
            program.process.kill()


if __name__ == "__main__":
    main()
