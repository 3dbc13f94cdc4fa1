"""Makes the folder of a release: uses all that the programs store, and notes what they answer."""

import json
import shutil
import sqlite3
from contextlib import closing

import alerting
import duties
import interface
import numpy as np
from clients import connect
from gateways import Gateway
from harness import free_port, gst_launch, suavity, suavity_json, wait_until
from nats_servers import storing

DAEMON_CONFIGURATION = """\
format_version = 1
http_hosts = monitor.example, plant.example
http_origins = https://scada.example:8443
public_url = https://monitor.example:7441
insecure = no

[store]
keep_readings = 90d  # a quarter
keep_minutes = 2y
keep_hours = forever
max_size = 1.5GB
commit_interval = 20ms
spare_disk = no

[clips]
keep = 2w
keep_normal = forever
max_size = 100MB

[limits]
max_sources = 6
max_calls = 500
max_watches = 50

[nats]
stream = PLANT
replicas = 1
keep = 2w
max_size = 2GiB

[webhook pager]
url = "http://hooks.example/suavity"

[webhook phone]
url = https://hooks.example/topic
format = ntfy
source_prefix = yard/
tls_ca = ca.pem

[heartbeat]
url = http://hooks.example/beat
interval = 1s

[email shift]
url = smtp://mail.example
starttls = false
from = suavity@plant.example
to = shift@plant.example
source_prefix = hall-2/
interval = 1s

[mqtt]
url = mqtt://broker.example
topic_prefix = plant
interval = 1s
stale_after = 1m
home_assistant = true

[modbus]
listen = modbus.example
stale_after = 1m
"""
MICROPHONE_CONFIGURATION = """\
format_version = 1
uri = rtp://microphone.example
format = L24/48000/2
source_id = hall-2/pump
channel = 1
rpm = 1750
pulses_per_turn = 6
scale = euler
interval = 500ms
clip_seconds = 5
quiet = true
"""
C1, DRYER = "hall-2/c1", "hall-2/dryer"
NIGHT = {"start_time": "2026-03-28T23:00:00Z", "end_time": "2026-03-29T01:00:00Z"}
# No answer may depend on the date, as that of ListMaintenance does.
QUESTIONS = [
    ("SourceService/ListSources", {}),
    ("ReadingService/ListReadings", {"source_id": "hall-2/piston"}),
    ("ReadingService/ListReadings", {"source_id": "hall-2/screw", "page_size": 2}),
    ("ReadingService/ListReadings", {"source_id": DRYER, **NIGHT}),
    *(("ReadingService/GetTrend", {"source_id": "hall-2/piston", "bucket_duration": length})
      for length in ("30s", "60s", "3600s")),
    ("ReadingService/GetTrend", {"source_id": C1, "bucket_duration": "3600s", **NIGHT}),
    ("HoursService/GetHours", {"source_id": C1, "timeline": True, **NIGHT}),
    ("HoursService/ListHours", NIGHT),
    *((f"BaselineService/{method}", {"source_id": source_id})
      for method in ("GetBaseline", "GetLearningStatus")
      for source_id in ("hall-2/piston", C1, DRYER)),
    ("BaselineService/GetLearningSchedule", {}),
    ("AlertService/ListAlertRules", {}),
    ("AlertService/ListAlerts", {"show_resolved": True}),
    ("LogbookService/ListNotes", {}),
    ("ClipService/ListClips", {}),
    ("OutputService/ListModbusBlocks", {}),
    ("AdminService/ListTokens", {}),
]
# Worded anew for each answer, so a later release may put them better.
PROSE = {"advice", "description", "doubt", "explanation", "last_change"}


def sound(seconds, settings="machine=piston-compressor"):
    return (f"suavitytestsrc {settings} jitter=0.01 noise=0.05 samples-per-buffer=4800 "
            f"num-buffers={10 * seconds} ! audio/x-raw,rate=48000 !")


def hall(path):
    """A file of what is heard while the machine is off."""
    gst_launch("audiotestsrc wave=pink-noise volume=0.003 samplesperbuffer=4800 num-buffers=100",
               "! audio/x-raw,rate=48000 ! wavenc ! filesink", [f"location={path}"])
    return path


def deliver(release, daemon, folder, *properties):
    shutil.copytree(release / "spool", folder)
    gst_launch("suavitytestsrc num-buffers=0 ! suavity drain-timeout=60000000000",
               [f"server={daemon.address}", f"spool-dir={folder}", *properties], "! fakesink")


def _play(daemon, seconds, start_time):
    gst_launch(sound(seconds), "suavity source-id=hall-2/piston calibration=120",
               f"interval=10000000000 start-time={start_time} drain-timeout=60000000000",
               f"server={daemon.address} ! fakesink")


def _work_a_shift(daemon):
    """Duties and hours, a judged alert with its clips, notes, maintenance and self-learning."""
    def call(method, **fields):
        return alerting.call(daemon, method, **fields)

    duties.teach(daemon, C1)
    alerting.publish(daemon, duties.play("LLIILLSS?SLL", source_id=C1, step=600))
    alerting.set_rule(daemon, "leak", source_ids=[C1], threshold={"quantity": "DRIFT", "above": 2})
    alerting.set_rule(daemon, "stop", source_prefix="yard/", in_duty={"duties": ["STOPPED"]})
    alerting.set_rule(daemon, "starts", share=0.5, hold="60s",
                      threshold={"quantity": "STARTS_PER_HOUR", "above": 6})
    gateway = Gateway(daemon, 0.5 * np.sin(np.arange(160)), C1)
    call("ClipService/TakeClip", source_id=C1, normal=True)
    call("ClipService/DeleteClips", clip_id=call("ClipService/TakeClip", source_id=C1)["clip_id"])
    alerting.publish(daemon, alerting.seconds(C1, 8, bands=alerting.LEAKING, level_dbfs=-20))
    [alert] = wait_until(lambda: alerting.alerts(daemon, source_id=C1), "the drift alert")
    about = {"alert_id": alert["alert_id"]}
    wait_until(lambda: call("ClipService/ListClips", **about), "its clip")
    gateway.close()
    call("LogbookService/AddNote", note={"text": "Hört sich leck an", "author": "Night", **about})
    call("AlertService/JudgeAlert", judgement="NORMAL", mode_name="Dryer purging", **about)
    for name in "Loaded", "A mistake":
        call("BaselineService/UpdateBaselineMode", source_id=C1, mode_index=0, name=name)
    call("BaselineService/UndoBaseline", source_id=C1)
    call("LogbookService/StartMaintenance", source_id=C1, duration="3600s", reason="Oil")
    call("LogbookService/EndMaintenance", source_id=C1)
    call("LogbookService/StartMaintenance", source_id=C1, duration="1s", reason="Filter")
    wait_until(lambda: not any(each.get("active") for each in call(
        "LogbookService/ListMaintenance", source_id=C1)["windows"]), "the maintenance to run out")

    alerting.publish(daemon, alerting.seconds(DRYER, 30))
    call("BaselineService/SetLearningSchedule",
         schedule={"provisional_after": "20s", "settled_after": "86400s"})
    wait_until(lambda: call("BaselineService/GetLearningStatus", source_id=DRYER)["stage"]
               == "PROVISIONAL", "it to learn by itself")


def _fill(release, daemon, scratch):
    """Returns what a spool gave, and a cursor."""
    server = ["--server", daemon.address]
    alerting.call(daemon, "AlertService/DeleteAlertRule", rule_id="offline")
    alerting.set_rule(daemon, "quiet", source_prefix="hall-2/", in_state={"states": ["SILENT"]})
    deliver(release, daemon, scratch)
    spooled = suavity_json("history", "hall-2/screw", *server)
    _play(daemon, 30, "2026-01-01T00:59:00Z")
    suavity("baseline", "set", "hall-2/piston", release / "baseline.json", *server)
    suavity("sources", "update", "hall-2/piston", "--display-name", "Großer Kompressor",
            "--label", "line=3", *server)
    _work_a_shift(daemon)
    cursor = connect(daemon).catch_up()[1]
    _play(daemon, 40, "2026-01-01T00:59:30Z")
    alerting.publish(daemon, [alerting.reading("hall-2/fan", state="SILENT")])
    [alert] = wait_until(lambda: alerting.alerts(daemon), "the alert")
    alerting.call(daemon, "AlertService/AcknowledgeAlert", alert_id=alert["alert_id"],
                  comment="stopped for repair")
    alerting.call(daemon, "AlertService/JudgeAlert", alert_id=alert["alert_id"],
                  judgement="REAL_FAULT")
    return spooled, cursor


def _lock(daemon, surroundings):
    """Makes the tokens once all is sent, and returns the admin's secret."""
    wait_until(lambda: b'{webhook="pager"} 0' in alerting.request(daemon, "GET", "/metrics").data,
               "the webhook to be noted as sent")
    surroundings.wait_for_mail("hall-2/fan")
    secret = alerting.make_tokens(daemon)["ADMIN"]
    for role in "OPERATE", "CLIPS":
        token = alerting.call(daemon, "AdminService/CreateToken", secret=secret,
                              token={"role": role})
    alerting.call(daemon, "AdminService/RevokeToken", secret=secret, token_id=token["token_id"])
    return secret


def _answers(daemon, secret, questions):
    def without_prose(fields):
        return {key: value for key, value in fields.items() if key not in PROSE}

    return [{"method": method, "request": request, "response": json.loads(
        json.dumps(alerting.call(daemon, method, secret=secret, **request)),
        object_hook=without_prose)} for method, request in questions]


def _all_answers(daemon, secret):
    clips = alerting.call(daemon, "ClipService/ListClips", secret=secret)["clips"]
    return _answers(daemon, secret, QUESTIONS + [
        ("ClipService/ReadClip", {"clip_id": clip["clip_id"]}) for clip in clips])


def _record_files(release, scratch):
    release.mkdir()
    (release / "suavityd.conf").write_text(DAEMON_CONFIGURATION)
    (release / "microphone.conf").write_text(MICROPHONE_CONFIGURATION)
    gst_launch(sound(20), "wavenc ! filesink", [f"location={scratch}/well.wav"])
    suavity("baseline", "learn", "--loaded", scratch / "well.wav", "--stopped",
            hall(scratch / "off.wav"), "--output", release / "baseline.json")
    gst_launch(sound(4, "machine=screw-compressor"), "suavity source-id=hall-2/screw",
               "pulses-per-turn=3 warning=doubted start-time=2026-01-01T00:00:00Z drain-timeout=0",
               [f"server=127.0.0.1:{free_port()}", f"spool-dir={release}/spool"], "! fakesink")


def _record_store(release, surroundings, scratch):
    daemon = surroundings.start_daemon(release)
    spooled, cursor = _fill(release, daemon, scratch / "spool")
    lines = interface.describe(daemon, surroundings, scratch)
    (release / "interface.txt").write_text("".join(f"{line}\n" for line in lines))

    # Those readings are now rolled up. These are not, as after a power cut, and some are stored
    # only in part.
    settings = daemon.arguments[1]
    settings.write_text(settings.read_text().replace("spare_disk = no", "spare_disk = yes"))
    daemon.restart()
    alerting.publish(daemon, duties.play("LLL", source_id=DRYER))
    _play(daemon, 20, "2026-01-01T01:00:10Z")
    secret = _lock(daemon, surroundings)
    daemon.kill()
    with closing(sqlite3.connect(daemon.data_dir / "suavity.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    shutil.copy(daemon.data_dir / "suavity.db", release)

    daemon.start()
    (release / "expected.json").write_text(json.dumps({
        "secret": secret, "cursor": cursor, "spooled": spooled,
        "answers": _all_answers(daemon, secret),
        "readings_after_cursor": len(connect(daemon, secret).catch_up(cursor=cursor)[0]),
        "changes": _answers(daemon, secret, [("BaselineService/UndoBaseline", {"source_id": C1})])
    }) + "\n")
    daemon.stop()
    return lines


def _record_log(release, surroundings, nats, scratch):
    daemon = surroundings.start_daemon(release, "--nats", nats.urls)
    storing(daemon)
    _fill(release, daemon, scratch / "cluster-spool")
    alerting.publish(daemon, [alerting.reading("gone")])
    wait_until(lambda: "plant/gone/duty" in surroundings.broker.retained(), "the source on MQTT")
    alerting.call(daemon, "SourceService/DeleteSource", source_id="gone")
    wait_until(lambda: "plant/gone/duty" not in surroundings.broker.retained(), "its topics to go")
    secret = _lock(daemon, surroundings)
    answers = _all_answers(daemon, secret)
    daemon.stop()
    (release / "log.json").write_text(json.dumps(
        {"secret": secret, "answers": answers, "stream": nats.save("PLANT")}) + "\n")


def record(release, surroundings, nats, scratch):
    """Fills a release's folder from this build, and returns the lines of its interface."""
    _record_files(release, scratch)
    lines = _record_store(release, surroundings, scratch)
    surroundings.mail.mails.clear()
    _record_log(release, surroundings, nats, scratch)
    return lines
