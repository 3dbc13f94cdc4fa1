"""A gRPC client of the daemon, and readings to feed it, for the daemon's own tests."""

import itertools
import queue
import random
import threading
import time
import uuid

import grpc
import pytest
from harness import PATIENCE, wait_until
from suavity.v1 import (admin_pb2, admin_service_pb2_grpc, publish_pb2, query_pb2, reading_pb2,
                        reading_service_pb2_grpc, source_pb2, source_service_pb2_grpc)

Code = grpc.StatusCode
Reading = reading_pb2.Reading
Token = admin_pb2.Token

# 2026-01-01T00:00:00Z.
START = 1767225600


def reading(number, source_id="m", time=None, overall=0.5, **fields):
    """A reading with `number` as its `stream_time`, and by default as its seconds since START."""
    return Reading(**{
        "source_id": source_id, "state": Reading.RUNNING, "stream_time": {"seconds": number},
        "time": {"seconds": START + number if time is None else time}, "duration": {"seconds": 1},
        "suavity": {"rhythmic": 0.75, "tonal": 0.36, "harmonic": 0.61, "overall": overall},
        "method": {"version": 1, "scale": "manet"}, **fields})


def heavy_reading(number, source_id="m"):
    """One that takes a kilobyte, in the store too."""
    return reading(number, source_id, state=Reading.NO_SIGNAL, suavity=None,
                   no_signal_reason="x" * 1000)


def numbers(readings):
    return [each.stream_time.seconds for each in readings]


def batches(readings, run_id=None, first_sequence=1, size=500):
    run_id = run_id or uuid.uuid4().hex
    readings = iter(readings)
    while batch := list(itertools.islice(readings, size)):
        yield publish_pb2.PublishReadingsRequest(
            run_id=run_id, first_sequence=first_sequence, readings=batch)
        first_sequence += len(batch)


def failure(action, *arguments, **fields):
    """The code and the message with which a call fails."""
    with pytest.raises(grpc.RpcError) as caught:
        action(*arguments, **fields)
    return caught.value.code(), caught.value.details()


class Client:
    def __init__(self, channel, secret=None):
        self.options = {"timeout": PATIENCE,
                        "metadata": [("authorization", f"Bearer {secret}")] if secret else []}
        self.readings = reading_service_pb2_grpc.ReadingServiceStub(channel)
        self.sources = source_service_pb2_grpc.SourceServiceStub(channel)
        self.admin = admin_service_pb2_grpc.AdminServiceStub(channel)

    def publish(self, readings, **options):
        """Returns the acknowledgements."""
        return list(self.readings.PublishReadings(batches(readings, **options), **self.options))

    def open_publish(self):
        """A queue to put requests into, with None at the end, and the call."""
        requests = queue.Queue()
        return requests, self.readings.PublishReadings(iter(requests.get, None), **self.options)

    def watch(self, **fields):
        return self.readings.WatchReadings(query_pb2.WatchReadingsRequest(**fields), **self.options)

    def catch_up(self, **fields):
        """The readings up to the present, and the cursor after them."""
        call, readings = self.watch(**fields), []
        for response in call:
            readings += response.readings
            if response.caught_up:
                call.cancel()
                return readings, response.cursor

    def page(self, source_id="m", **fields):
        return self.readings.ListReadings(
            query_pb2.ListReadingsRequest(source_id=source_id, **fields), **self.options)

    def history(self, source_id="m", **fields):
        readings, token = [], ""
        while True:
            page = self.page(source_id, page_token=token, **fields)
            readings += page.readings
            if not (token := page.next_page_token):
                return readings

    def trend(self, source_id="m", **fields):
        return self.readings.GetTrend(
            query_pb2.GetTrendRequest(source_id=source_id, **fields), **self.options)

    def list_sources(self, **fields):
        return self.sources.ListSources(source_pb2.ListSourcesRequest(**fields), **self.options)

    def source(self, source_id="m"):
        return self.sources.GetSource(
            source_pb2.GetSourceRequest(source_id=source_id), **self.options)

    def update_source(self, source_id="m", mask=(), **fields):
        return self.sources.UpdateSource(source_pb2.UpdateSourceRequest(
            source={"source_id": source_id, **fields}, update_mask={"paths": mask}), **self.options)

    def delete_source(self, source_id="m"):
        self.sources.DeleteSource(
            source_pb2.DeleteSourceRequest(source_id=source_id), **self.options)

    def status(self):
        return self.admin.GetDaemonStatus(admin_pb2.GetDaemonStatusRequest(), **self.options)

    def create_token(self, role, **fields):
        return self.admin.CreateToken(
            admin_pb2.CreateTokenRequest(token=Token(role=role, **fields)), **self.options)

    def revoke_token(self, token_id):
        return self.admin.RevokeToken(
            admin_pb2.RevokeTokenRequest(token_id=token_id), **self.options)


def connect(daemon, secret=None):
    return Client(daemon.channel(), secret)


def take(call, count):
    """The next `count` or more readings of a watch."""
    readings = []
    while len(readings) < count:
        readings += next(call).readings
    return readings


class Load:
    """Publishes one source without pause, and resends elsewhere what is not acknowledged soon."""

    def __init__(self, source_id, daemons):
        self.source_id, self._daemons = source_id, daemons
        self.acknowledged = 0
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        run_id, rng, turn = uuid.uuid4().hex, random.Random(self.source_id), 0
        # It stops only after a round that succeeds, and each round covers what the last one sent.
        while True:
            address = self._daemons[turn % len(self._daemons)].address
            first = self.acknowledged
            readings = [reading(number, self.source_id) for number in range(first, first + 40)]
            requests = batches(readings, run_id, first + 1, rng.randint(1, 20))
            with grpc.insecure_channel(address, [("grpc.use_local_subchannel_pool", 1)]) as channel:
                try:
                    for ack in Client(channel).readings.PublishReadings(requests, timeout=5):
                        self.acknowledged = ack.last_sequence
                    if self._stopping:
                        return
                except grpc.RpcError:
                    turn += 1
            time.sleep(0.05)

    def progresses(self):
        target = self.acknowledged + 100
        wait_until(lambda: self.acknowledged >= target, f"{self.source_id} to be acknowledged")

    def stop(self):
        self._stopping = True
        wait_until(lambda: not self._thread.is_alive(), "the last acknowledgement")


class ResumingWatcher:
    """Watches everything from now on, going to the next daemon whenever its call ends."""

    def __init__(self, *daemons):
        self.readings = []
        self.moves = 0
        self._cursor = connect(daemons[0]).catch_up()[1]
        self._daemons = daemons
        self._fault = None
        self._call = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        for daemon in itertools.cycle(self._daemons):
            with grpc.insecure_channel(
                    daemon.address, [("grpc.use_local_subchannel_pool", 1)]) as channel:
                self._call = Client(channel).watch(cursor=self._cursor, omit_detail=True)
                try:
                    for response in self._call:
                        self.readings += response.readings
                        self._cursor = response.cursor
                        if self._stopped.is_set():
                            return
                except grpc.RpcError as error:
                    if error.code() in (Code.OUT_OF_RANGE, Code.INVALID_ARGUMENT, Code.DATA_LOSS):
                        self._fault = error
                        return
            self.moves += 1
            if self._stopped.wait(0.05):
                return

    def move(self):
        if self._call:
            self._call.cancel()

    def count(self):
        assert not self._fault
        return len(self.readings)

    def stop(self):
        self._stopped.set()
        self.move()
        self._thread.join()
