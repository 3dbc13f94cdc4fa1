"""Made-up machines that know which readings and alerts the daemon owes them (docs/alerts.md).

A machine falls ill or gets well only after the alert of its last change has been delivered, and
stays so until the next one is. So each change is owed exactly one event, however long the outage,
and any other event is invented.
"""

import http.server
import json
import random
import threading
import time
import uuid

import grpc
from clients import Client, Reading, batches
from harness import wait_until

INTERVAL_SECONDS = 0.2
HOLD_READINGS = 4


class Machine:
    """One source, with a rule of its own that its readings break while it is ill."""

    def __init__(self, source_id, seed, well, ill, **rule):
        self.source_id, self._fields = source_id, {False: well, True: ill}
        self.rule = {"rule_id": source_id, "source_ids": [source_id],
                     "hold": f"{HOLD_READINGS * INTERVAL_SECONDS:.1f}s", **rule}
        self._random = random.Random(f"{seed} {source_id}")
        self.ill, self.changes, self.events, self.count = False, 0, [], 0
        self._evidence, self._coming, self._blipped = 0, [], False
        # Readings from a clock that has just leapt count neither way, so they end no blip.
        self.clock_is_calm = True

    def settled(self):
        return len(self.events) == self.changes

    def change(self):
        self.ill, self.changes, self._evidence, self._coming = not self.ill, self.changes + 1, 0, []

    def next_fields(self):
        """Among its readings are spells that must change nothing: no signal, and short blips."""
        if not self._coming:
            usual, draw = [self._fields[self.ill]], self._random.random()
            self._coming = usual
            if draw < 0.04:
                self._coming = [{"state": Reading.NO_SIGNAL}] * (HOLD_READINGS + 1) + usual
            elif draw < 0.2 and self.may_change():
                self._blipped = True
                self._coming = [self._fields[not self.ill]] * (HOLD_READINGS - 1) + usual * 2
        fields = self._coming.pop(0)
        if fields is self._fields[self.ill]:
            self._evidence += 1
            self._blipped &= not self.clock_is_calm
        return fields

    def may_change(self):
        return self.settled() and not self._coming and not self._blipped

    def hear(self, kind, outage):
        """Returns what is wrong with the event, if anything."""
        self.events.append(kind)
        if len(self.events) > self.changes or kind != ("RAISED" if self.ill else "RESOLVED"):
            return "it was invented"
        return "it came before the hold was over" if self._evidence < HOLD_READINGS else None


class WaveringMachine(Machine):
    """Every fifth reading is contrary, so only a rule that asks for a share of the time follows."""

    _usual_in_a_row = 0

    def change(self):
        super().change()
        self._usual_in_a_row = 0

    def next_fields(self):
        contrary = self._usual_in_a_row == 4
        counts = self.clock_is_calm and not contrary
        self._usual_in_a_row = self._usual_in_a_row + 1 if counts else 0
        self._coming = [self._fields[self.ill != contrary]]
        return super().next_fields()


class Microphone(Machine):
    """Sends nothing while it is ill. An outage may also make it offline, but nothing else may."""

    def __init__(self, source_id, seed, hold_seconds):
        super().__init__(source_id, seed, {"state": Reading.SILENT}, None, offline={},
                         hold=f"{hold_seconds}s")

    def _open(self):
        return self.events[-1:] == ["RAISED"]

    def settled(self):
        return self._open() == self.ill

    def may_change(self):
        return self.settled() and self.count > 0

    def next_fields(self):
        return self._fields[self.ill]

    def hear(self, kind, outage):
        expected = "RESOLVED" if self._open() else "RAISED"
        owed = not self.settled()
        self.events.append(kind)
        return None if kind == expected and (owed or outage) else "it was invented"


class Model:
    """Publishes the machines' readings as an element would, and takes the daemons' webhooks."""

    def __init__(self, seed, webhook_host, offline_seconds):
        def sound(state, level):
            return {"state": state, "level_dbfs": level}

        self.machines = [
            Machine("loud", seed, sound(Reading.APERIODIC, -30), sound(Reading.APERIODIC, -3),
                    threshold={"quantity": "LEVEL_DBFS", "above": -12}),
            Machine("stopped", seed, sound(Reading.APERIODIC, -30), sound(Reading.SILENT, -100),
                    in_state={"states": ["SILENT"]}),
            WaveringMachine("wavering", seed, sound(Reading.APERIODIC, -30),
                            sound(Reading.APERIODIC, -3), hold="2s", share=0.6,
                            threshold={"quantity": "LEVEL_DBFS", "above": -12}),
            Microphone("unplugged", seed, offline_seconds)]
        self.readings, self.acknowledged, self.wrongs = [], 0, []
        self.changing, self.clock_offset, self._calm_at = False, 0, 0
        self._events, self._random = {}, random.Random(seed)
        self._offline_seconds = offline_seconds
        self._last_acknowledged = self._last_outage = self._outages_since = time.monotonic()
        self._lock, self._stopping, self._made = threading.Lock(), False, threading.Event()
        self._threads = []
        model = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                model._hear(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *arguments):
                pass

        server = http.server.ThreadingHTTPServer((webhook_host, 0), Handler, False)
        # Its own server_bind() would look the address up in DNS.
        server.socket.bind(server.server_address)
        server.server_activate()
        self.webhook_url = f"http://{webhook_host}:{server.socket.getsockname()[1]}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def start(self, addresses):
        self._threads = [threading.Thread(target=self._make, daemon=True),
                         threading.Thread(target=self._publish, args=[addresses], daemon=True)]
        for thread in self._threads:
            thread.start()

    def stop(self):
        """Makes no more readings, and returns once all are acknowledged."""
        with self._lock:
            self._stopping = True
            # The end of the readings is owed an alert, like any other silence.
            self.machines[-1].ill = True
        self._threads[0].join()
        self._made.set()
        self._threads[1].join()

    def forget_outages(self, before):
        self._outages_since = before

    def _note_outage(self):
        if time.monotonic() - self._last_acknowledged > self._offline_seconds / 2:
            self._last_outage = time.monotonic()

    def _hear(self, event):
        with self._lock:
            if first := self._events.get(event["event_id"]):
                wrong = None if first == event else f"its id is also that of {first}"
            else:
                self._events[event["event_id"]] = event
                self._note_outage()
                [machine] = [each for each in self.machines
                             if each.source_id == event["alert"]["source_id"]]
                wrong = machine.hear(event["kind"], self._last_outage >= self._outages_since)
            if wrong:
                self.wrongs.append(f"{event}: {wrong}")

    def _make(self):
        due = time.monotonic()
        while not self._stopping:
            with self._lock:
                # After a long step, the daemon may take as long to believe the right time again.
                if self.clock_offset:
                    now = time.monotonic()
                    self._calm_at = min(max(self._calm_at, now) + 3 * INTERVAL_SECONDS, now + 15)
                for machine in self.machines:
                    self._make_reading(machine)
            self._made.set()
            due += INTERVAL_SECONDS
            time.sleep(max(0, due - time.monotonic()))

    def _make_reading(self, machine):
        machine.clock_is_calm = time.monotonic() > self._calm_at
        chance = 0.04 if isinstance(machine, Microphone) else 0.3
        if self.changing and machine.may_change() and self._random.random() < chance:
            machine.change()
        if fields := machine.next_fields():
            reading = Reading(source_id=machine.source_id, stream_time={"seconds": machine.count},
                              duration={"nanos": round(INTERVAL_SECONDS * 1e9)}, **fields)
            reading.time.FromMilliseconds(round(1000 * (time.time() + self.clock_offset)))
            self.readings.append(reading)
            machine.count += 1

    def _publish(self, addresses):
        run_id, turn = uuid.uuid4().hex, 0
        while self._threads[0].is_alive() or self.acknowledged < len(self.readings):
            turn += 1
            with grpc.insecure_channel(addresses[turn % len(addresses)],
                                       [("grpc.use_local_subchannel_pool", 1)]) as channel:
                try:
                    while self._made.wait(1) or self.acknowledged < len(self.readings):
                        self._made.clear()
                        self._send(Client(channel), run_id)
                except grpc.RpcError:
                    time.sleep(0.1)

    def _send(self, client, run_id):
        waiting = self.readings[self.acknowledged:]
        for ack in client.readings.PublishReadings(
                batches(waiting, run_id, self.acknowledged + 1, size=50), timeout=1.5):
            self.wrongs += [f"refused: {each.message}" for each in ack.refusals]
            self._note_outage()
            self.acknowledged, self._last_acknowledged = ack.last_sequence, time.monotonic()

    def owed(self):
        """The machines whose alert has yet to be delivered."""
        assert not self.wrongs, self.wrongs
        with self._lock:
            return [machine.source_id for machine in self.machines if not machine.settled()]

    def check(self, client, list_alerts):
        """A daemon has each reading once and unchanged, and just the alerts that were delivered."""
        def essence(readings):
            return [(each.stream_time.seconds, each.time.ToMilliseconds(), each.state,
                     each.level_dbfs) for each in readings]

        # It may be a moment behind the daemon that notifies.
        delivered = {event["alert"]["alert_id"]: event["alert"] for event in self._events.values()}
        wait_until(lambda: {alert["alert_id"]: alert for alert in list_alerts()} == delivered,
                   "the daemon to list the alerts that were delivered")
        stored = client.catch_up(start_time={})[0]
        for machine in self.machines:
            made, kept, listed = (
                essence(each for each in readings if each.source_id == machine.source_id)
                for readings in (self.readings, stored, client.history(machine.source_id)))
            assert sorted(kept) == sorted(listed) == made, (
                f"{machine.source_id}: made {len(made)}, kept {len(kept)}, listed {len(listed)}; "
                f"lost {sorted(set(made) - set(kept))[:5]}")
            trend = client.trend(machine.source_id)
            assert sum(bucket.reading_count for bucket in trend.buckets) == len(made)
