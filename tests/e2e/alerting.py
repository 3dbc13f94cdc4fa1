"""Made-up readings of a well and an ill machine, and the daemon's API as JSON over HTTP."""

import http.client
import json
import random
import time
import uuid

from clients import connect
from harness import PATIENCE, wait_until
from suavity.v1 import reading_pb2

LOADED = [-10 - 0.4 * band for band in range(22)]
IDLE = [-4 - 2.0 * band for band in range(22)]
HALL = [-1 - 6.0 * min(band, 9) for band in range(22)]
LEAKING = [db + (20 if band == 19 else 0) for band, db in enumerate(LOADED)]
ENVELOPE = [7, 3, -1, -4, -6, -6, 2, -1, -4, -6, -6, -6, -6, -6, -6, -6]

_random = random.Random(6)


def reading(source_id, at=None, state="RUNNING", bands=LOADED, overall=0.3, rpm=600, **fields):
    """One second of sound that ended `at` that time, or now."""
    message = reading_pb2.Reading(source_id=source_id, state=state, **fields)
    message.time.FromNanoseconds(round(1e9 * (time.time() if at is None else at)))
    message.duration.seconds = 1
    if state != "NO_SIGNAL" and "level_dbfs" not in fields:
        message.level_dbfs = -100 if state == "SILENT" else -25
    if state in ("RUNNING", "APERIODIC"):
        message.signature.bands_db.extend(db + _random.gauss(0, 0.6) for db in bands)
    if state == "RUNNING":
        message.signature.envelope_db.extend(db + _random.gauss(0, 0.6) for db in ENVELOPE)
        message.suavity.MergeFrom(
            reading_pb2.Suavity(rhythmic=0.75, tonal=0.36, harmonic=0.61, overall=overall))
        message.cycle.period_seconds = 60 / rpm
    return message


def seconds(source_id, count, end=None, **fields):
    """A reading for each of the `count` seconds up to `end`, or now."""
    end = time.time() if end is None else end
    return [reading(source_id, end - count + 1 + index, **fields) for index in range(count)]


def publish(daemon, readings):
    """Returns once all are stored."""
    assert not any(response.refusals for response in connect(daemon).publish(readings))


def request(daemon, method, path, body=None, **headers):
    """The response, with its body as `data`. Underscores in a header's name become dashes."""
    connection = http.client.HTTPConnection(daemon.http_address, timeout=PATIENCE)
    connection.request(method, path, body,
                       {name.replace("_", "-"): value for name, value in headers.items()})
    response = connection.getresponse()
    response.data = response.read()
    connection.close()
    return response


def call(daemon, method, status=200, secret=None, **fields):
    headers = {"Authorization": f"Bearer {secret}"} if secret else {}
    response = request(daemon, "POST", f"/suavity.v1.{method}", json.dumps(fields),
                       Content_Type="application/json", **headers)
    assert response.status == status, response.data
    return json.loads(response.data)


def alerts(daemon, **fields):
    return call(daemon, "AlertService/ListAlerts", **fields).get("alerts", [])


def latest(daemon, source_id):
    return call(daemon, "SourceService/GetSource", source_id=source_id)["latest_reading"]


def set_rule(daemon, rule_id, **fields):
    call(daemon, "AlertService/SetAlertRule", rule={"rule_id": rule_id, **fields})


def learn(daemon, source_id):
    """Gives the source a baseline from a minute of sound."""
    publish(daemon, seconds(source_id, 60))
    call(daemon, "BaselineService/LearnBaseline", source_id=source_id)


def settle(daemon):
    """Returns once the rules have been run over what was published, by raising a later alert."""
    name = f"z{uuid.uuid4().hex}"
    set_rule(daemon, name, source_ids=[name], in_state={"states": ["ACQUIRING"]})
    publish(daemon, [reading(name, state="ACQUIRING")])
    wait_until(lambda: alerts(daemon, source_id=name), "the marker's alert")
    call(daemon, "SourceService/DeleteSource", source_id=name)


def make_tokens(daemon):
    """A secret for each role. From then on, every call needs one."""
    tokens = {}
    for role in "ADMIN", "READ", "PUBLISH":
        tokens[role] = call(daemon, "AdminService/CreateToken", secret=tokens.get("ADMIN"),
                            token={"role": role})["secret"]
    return tokens
