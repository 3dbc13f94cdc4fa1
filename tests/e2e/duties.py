"""Made-up readings of a compressor that loads, idles and stops, for a daemon that knows which."""

from alerting import HALL, IDLE, LOADED, call, publish, reading, seconds

SOUNDS = {"L": {"bands": LOADED, "level_dbfs": -20}, "I": {"bands": IDLE, "level_dbfs": -28},
          "S": {"bands": HALL, "level_dbfs": -55, "state": "APERIODIC"},
          "?": {"state": "NO_SIGNAL"}}
# 2026-03-28T23:00:00Z, the midnight before Berlin's day of 23 hours.
MIDNIGHT = 1774738800


def teach(daemon, source_id="c1"):
    """Gives a new source a baseline with all three duties, from readings of long ago."""
    counts = {"L": 60, "I": 50, "S": 40}
    publish(daemon, [each for index, (letter, count) in enumerate(counts.items())
                     for each in seconds(source_id, count, 1e9 + 60 * index, **SOUNDS[letter])])
    baseline = call(daemon, "BaselineService/LearnBaseline", source_id=source_id,
                    start_time="2001-01-01T00:00:00Z", validate_only=True)
    for mode in baseline["modes"]:
        mode["duty"] = {60: "LOADED", 50: "IDLE", 40: "STOPPED"}[mode["signature_count"]]
        mode["duty_guessed"] = False
    call(daemon, "BaselineService/SetBaseline", baseline=baseline)


def play(letters, start=MIDNIGHT, source_id="c1", step=1):
    """A reading of `step` seconds for each letter of SOUNDS, and none for a space."""
    readings = [reading(source_id, start + step * (index + 1), **SOUNDS[letter])
                for index, letter in enumerate(letters) if letter != " "]
    for each in readings:
        each.duration.seconds = step
    return readings
