#!/usr/bin/python3
"""Plays a simulated week through the element and a real daemon with its default rules, as fast as
it goes. Use it in `meson devenv`.

The baseline is learned from the first day. The next four must raise no alert. In the last two a
whine grows, and must raise one. Readings are stamped as they come, so the rules take each for the
present, and count its second of sound towards their holds.
"""

import argparse
import collections
import json
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from typing import Any

import gi
import numpy as np

from plant import RATE, Plant, Spell, whine

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

WHINE_DB = (-50, -20)
# Readings that may be on their way.
WINDOW = 300


class Monitor:
    """The element, and the daemon that it publishes to."""

    def __init__(self, server: str, http: str) -> None:
        self.http = http
        self.pipeline = Gst.parse_launch(
            "appsrc name=source format=time is-live=true caps=audio/x-raw,format=F32LE,channels=1,"
            f"layout=interleaved,rate={RATE} ! suavity name=element source-id=week server={server}"
            " signal-timeout=0 ! fakesink sync=false")
        self.pipeline.set_state(Gst.State.PLAYING)
        self.seconds = 0

    def call(self, method: str, **fields: Any) -> Any:
        request = urllib.request.Request(f"http://{self.http}/suavity.v1.{method}",
                                         json.dumps(fields).encode(),
                                         {"Content-Type": "application/json"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.load(answer)

    def wait(self, behind: int) -> None:
        element, bus = self.pipeline.get_by_name("element"), self.pipeline.get_bus()
        while element.props.stats.get_uint64("acknowledged")[1] < self.seconds - behind:
            if failure := bus.pop_filtered(Gst.MessageType.ERROR):
                raise SystemExit(failure.parse_error()[0].message)
            time.sleep(0.005)

    def play(self, spell: Spell) -> None:
        buffer = Gst.Buffer.new_wrapped(spell.sound.tobytes())
        buffer.pts = self.seconds * Gst.SECOND
        self.pipeline.get_by_name("source").emit("push-buffer", buffer)
        self.seconds += len(spell.sound) // RATE
        self.wait(WINDOW)

    def alerts(self) -> list[Any]:
        return list(self.call("AlertService/ListAlerts", show_resolved=True).get("alerts", []))


def week(monitor: Monitor, day: float, seed: int) -> dict[str, Any]:
    spells = Plant(day, seed).spells()

    def until(days: float) -> Iterator[Spell]:
        while monitor.seconds < days * day:
            yield next(spells)

    for spell in until(1):
        monitor.play(spell)
    monitor.wait(1)
    modes = monitor.call("BaselineService/LearnBaseline", source_id="week")["modes"]

    truth: collections.Counter[str] = collections.Counter()
    for spell in until(5):
        monitor.play(spell)
        truth[spell.duty] += len(spell.sound) // RATE
    monitor.wait(1)
    [bucket] = monitor.call("ReadingService/GetTrend", source_id="week", max_buckets=1)["buckets"]
    heard = {each["duty"]: each["reading_count"] for each in bucket["duties"]}

    false = monitor.alerts()
    caught = None
    for spell in until(7):
        db = float(np.interp(monitor.seconds / day, (5, 7), WHINE_DB))
        seconds = len(spell.sound) // RATE
        monitor.play(spell if spell.duty == "STOPPED"
                     else Spell(spell.duty, spell.sound + whine(seconds, db)))
        if not caught and len(alerts := monitor.alerts()) > len(false):
            caught = {"whine_db": round(db, 1), "summary": alerts[0]["summary"]}
    return {"modes": [mode["duty"] for mode in modes], "true_seconds": truth,
            "heard_seconds": heard, "false_alerts": [alert["summary"] for alert in false],
            "caught": caught}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--day-hours", type=float, default=24, help="the length of a day; 24")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    Gst.init(None)
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(
            ["suavityd", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--data-dir", folder],
            stdout=subprocess.PIPE, text=True) as daemon:
        try:
            assert daemon.stdout
            monitor = Monitor(*(daemon.stdout.readline().split()[-1] for _ in range(2)))
            result = week(monitor, 3600 * arguments.day_hours, arguments.seed)
            monitor.pipeline.set_state(Gst.State.NULL)
        finally:
            daemon.terminate()
    print(json.dumps(result, indent=2))
    if result["false_alerts"] or not result["caught"]:
        raise SystemExit("there was a false alert, or the whine raised none")


if __name__ == "__main__":
    main()
