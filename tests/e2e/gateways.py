"""A publisher that offers clips, written from publish.proto alone."""

import queue
import threading

import numpy as np
from clients import connect
from harness import wait_until
from suavity.v1 import publish_pb2

RATE = 16000


def samples(sound):
    return np.round(np.asarray(sound) * 32767).astype("<i2").tobytes()


class Gateway:
    """Answers each call with `sound`, as its first piece describes it with `first`."""

    def __init__(self, daemon, sound, source_id="c1", seconds=1, secret=None, rate=RATE):
        self.sound, self.first, self.answers = samples(sound), {"sample_rate_hz": rate}, True
        self.calls, self.acknowledged = [], 0
        self._requests = queue.Queue()
        client = connect(daemon, secret)
        self._call = client.readings.PublishReadings(iter(self._requests.get, None),
                                                     metadata=client.options["metadata"])
        threading.Thread(target=self._listen, daemon=True).start()
        self.send(offers={"seconds": {source_id: seconds}})
        wait_until(lambda: self.acknowledged, "the offer to be acknowledged")

    def send(self, **upload):
        self._requests.put(
            publish_pb2.PublishReadingsRequest(run_id="clips", first_sequence=1, clips=upload))

    def _listen(self):
        try:
            for response in self._call:
                if response.HasField("clip_call"):
                    self.calls.append(response.clip_call)
                    if self.answers:
                        self._answer(response.clip_call.call_number)
                else:
                    self.acknowledged += 1
        except type(self._call):
            self._requests.put(None)

    def _answer(self, number):
        sound, size = self.sound, 50_000
        for start in range(0, len(sound) or 1, size):
            self.send(piece={"call_number": number, "samples": sound[start:start + size],
                             "total_bytes": len(sound), **self.first})

    def close(self):
        self._call.cancel()
