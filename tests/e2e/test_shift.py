"""A shift's work by the API and the command line: judging, learning and handing over."""

import time

import pytest
from alerting import (IDLE, LEAKING, LOADED, alerts, call, latest, make_tokens, publish, reading,
                      seconds, set_rule)
from harness import suavity, suavity_json, wait_until
from nats_servers import Nats, storing
from test_alerts import receiver  # noqa: F401

RUMBLING = [db + (20 if band == 3 else 0) for band, db in enumerate(LOADED)]


class Machine:
    """Publishes seconds of sound that follow one another, the first `past` of them up to now.

    Rules judge at once only what is within 10 s of now.
    """

    def __init__(self, daemon, source_id="c1", past=3000):
        self.daemon, self.source_id, self.time = daemon, source_id, int(time.time()) - past
        set_rule(daemon, "drift", hold="2s", threshold={"quantity": "DRIFT", "above": 2})

    def play(self, count, **fields):
        self.time += count
        publish(self.daemon, seconds(self.source_id, count, self.time, **fields))
        return self

    def alert(self):
        return wait_until(lambda: alerts(self.daemon, source_id=self.source_id), "an alert")[0]

    def ask(self, method, status=200, **fields):
        return call(self.daemon, f"BaselineService/{method}", status, source_id=self.source_id,
                    **fields)

    def is_normal(self, bands):
        return latest(self.play(1, bands=bands).daemon, self.source_id)["drift"] < 2

    def reaches(self, stage):
        wait_until(lambda: self.ask("GetLearningStatus")["stage"] == stage, stage)
        return self.ask("GetBaseline")


def on(daemon, *arguments, **options):
    return suavity(*arguments, "--server", daemon.address, **options)


def notes(daemon, *arguments):
    return suavity_json("notes", *arguments, "--server", daemon.address)


def leaking(daemon):
    """A machine that was learned loaded and idle, and has an open alert."""
    machine = Machine(daemon, past=262)
    for _ in range(2):
        machine.play(40).play(40, bands=IDLE, level_dbfs=-31)
    machine.ask("LearnBaseline")
    return machine, machine.play(40).play(60, bands=LEAKING).alert()["alert_id"]


def test_an_alert_says_what_changed_and_what_to_check(daemon):
    machine, alert_id = leaking(daemon)
    shown = on(daemon, "alerts", "show", alert_id).stdout
    assert "The sound has changed: hiss at 4 kHz" in shown and "Check for leaks" in shown
    set_rule(daemon, "offline", offline={}, hold="1s")
    [offline] = wait_until(lambda: [each for each in alerts(daemon) if "offline" in each["rule"]])
    assert "power" in offline["advice"] and offline["explanation"].startswith("Offline")
    assert "no alert" in on(daemon, "alerts", "show", "99", status=1).stderr


def test_normal_adds_the_sound_keeps_the_rest_and_can_be_undone(daemon):
    machine, alert_id = leaking(daemon)
    before = machine.ask("GetBaseline")
    assert "would add mode 3" in on(daemon, "alerts", "judge", alert_id, "normal",
                                    "--dry-run").stderr
    assert machine.ask("GetBaseline") == before and notes(daemon) == []

    on(daemon, "alerts", "judge", alert_id, "normal", "--name", "Purging", "--comment", "dryer")
    *kept, added = machine.ask("GetBaseline")["modes"]
    assert kept == before["modes"]
    assert (added["name"], added["alert_id"], added["duty"]) == ("Purging", alert_id, "LOADED")
    [alert] = alerts(daemon, show_resolved=True)
    assert (alert["judgement"], alert["resolution"]) == ("NORMAL", "judged normal")
    assert [(note["kind"], note["text"]) for note in alert["notes"]] == [("JUDGED_NORMAL", "dryer")]
    daemon.restart()
    assert machine.is_normal(LEAKING) and machine.is_normal(LOADED)
    assert not machine.is_normal(RUMBLING)

    assert "undid judging" in on(daemon, "baseline", "undo", "c1").stderr
    assert machine.ask("GetBaseline") == before and not machine.is_normal(LEAKING)
    assert "judgement" not in call(daemon, "AlertService/GetAlert", alert_id=alert_id)
    assert "no baseline" in on(daemon, "baseline", "undo", "c1").stderr
    assert "no change" in on(daemon, "baseline", "undo", "c1", status=1).stderr


def test_a_real_fault_stays_open_and_overrules_an_earlier_normal(daemon):
    machine, alert_id = leaking(daemon)
    before = machine.ask("GetBaseline")
    on(daemon, "alerts", "judge", alert_id, "fault")
    alert = machine.alert()
    assert alert["judgement"] == "REAL_FAULT" and "acknowledge_time" in alert
    for _ in range(2):
        on(daemon, "alerts", "judge", alert_id, "normal", "--duty", "idle")
    assert [mode["duty"] for mode in machine.ask("GetBaseline")["modes"][2:]] == ["IDLE"]
    on(daemon, "alerts", "judge", alert_id, "fault")
    assert machine.ask("GetBaseline") == before


@pytest.mark.parametrize("judged_normal", [False, True])
def test_a_real_fault_that_the_baseline_has_learned_says_so(daemon, judged_normal):
    def warns():
        return "learn it again" in on(daemon, "alerts", "show", alert_id).stdout

    machine, alert_id = leaking(daemon)
    assert "learn it again" not in on(daemon, "alerts", "judge", alert_id, "fault").stdout
    if judged_normal:
        on(daemon, "alerts", "judge", alert_id, "normal")
    machine.ask("LearnBaseline", include_alerts=not judged_normal)
    assert "learn it again" in on(daemon, "alerts", "judge", alert_id, "fault").stdout
    assert warns()
    machine.ask("LearnBaseline")
    assert not warns() and not machine.is_normal(LEAKING)


def test_learning_leaves_out_alerts_unless_told_otherwise(daemon):
    machine, first = leaking(daemon)
    machine.play(4)
    wait_until(lambda: not alerts(daemon), "the alert to be resolved")
    second = machine.play(4, bands=RUMBLING).alert()["alert_id"]
    machine.play(60, bands=RUMBLING)
    learn = "baseline", "learn", "--source-id", "c1"
    said = on(daemon, *learn, "--dry-run").stderr
    assert "2 modes" in said and all(f"left out alert {each}," in said for each in (first, second))
    assert machine.alert()["alert_id"] == second
    since = time.strftime("%FT%TZ", time.gmtime(machine.time - 20))
    assert "outside alerts" in on(daemon, *learn, "--since", since, status=1).stderr

    on(daemon, *learn)
    assert not machine.is_normal(LEAKING) and not machine.is_normal(RUMBLING)
    on(daemon, *learn, "--include-alerts")
    assert machine.is_normal(LEAKING) and machine.is_normal(RUMBLING)


def test_naming_a_mode_and_giving_its_duty_leaves_the_alert_open(daemon):
    machine, alert_id = leaking(daemon)
    on(daemon, "baseline", "set-name", "c1", "2", "Night <b>")
    on(daemon, "baseline", "set-duty", "c1", "2", "on")
    mode = machine.ask("GetBaseline")["modes"][1]
    assert (mode["name"], mode["duty"], mode.get("duty_guessed")) == ("Night <b>", "ON", None)
    assert "Night <b>" in on(daemon, "baseline", "show", "c1").stdout
    assert [each["alert_id"] for each in alerts(daemon, show_resolved=True)] == [alert_id]
    assert "resolve_time" not in machine.alert()
    assert "last is mode 2" in on(daemon, "baseline", "set-name", "c1", "3", "x", status=1).stderr
    assert "limit is 64" in on(daemon, "baseline", "set-name", "c1", "1", "x" * 65, status=1).stderr
    machine.ask("UpdateBaselineMode", 400, name="x", create_time="2020-01-01T00:00:00Z")


def test_a_new_source_learns_in_two_stages_and_then_no_more(daemon):
    assert "1 h of running, settled after 7 d" in on(daemon, "baseline", "schedule").stdout
    on(daemon, "baseline", "schedule", "--provisional", "1m", "--settled", "6m")
    machine = Machine(daemon, past=390).play(30)
    status = machine.ask("GetLearningStatus")
    assert (status["stage"], status["progress"]) == ("LISTENING", 0.5)
    assert len(machine.play(60).reaches("PROVISIONAL")["modes"]) == 1
    on(daemon, "baseline", "set-name", "c1", "1", "Usual")
    daemon.restart()

    # A fault in the first week is left out, and holds up the settling while it lasts.
    machine.play(200).play(100, bands=LEAKING).alert()
    assert "once the open alert" in on(daemon, "baseline", "status", "c1").stdout
    settled = machine.play(4).reaches("SETTLED")
    assert [mode["name"] for mode in settled["modes"]] == ["Usual"]
    assert settled["modes"][0]["signature_count"] > 250

    for step in range(1, 11):
        machine.play(60, bands=[db + (2 * step if band == 19 else 0)
                                for band, db in enumerate(LOADED)])
    Machine(daemon, "later").play(70).reaches("PROVISIONAL")
    assert latest(daemon, "c1")["drift"] > 2
    assert machine.ask("GetBaseline") == settled


@pytest.mark.parametrize("pause", [0, 10])
def test_a_fault_that_has_raised_no_alert_yet_is_not_settled_on(daemon, pause):
    on(daemon, "baseline", "schedule", "--provisional", "1m", "--settled", "6m")
    machine = Machine(daemon, past=390)
    set_rule(daemon, "drift", hold="110s", share=0.6, threshold={"quantity": "DRIFT", "above": 2})
    machine.play(90).reaches("PROVISIONAL")
    machine.play(200).play(100 - pause, bands=LEAKING)
    if pause:
        machine.play(pause)
    for _ in range(2):
        status = machine.ask("GetLearningStatus")
        assert status["description"].endswith("It settles once the sound is back to normal.")
        daemon.restart()

    # A blip does not hold it up.
    machine.play(100).play(3, bands=LEAKING).play(1).reaches("SETTLED")


def test_a_sound_judged_normal_outlasts_the_settling(daemon):
    on(daemon, "baseline", "schedule", "--provisional", "1m", "--settled", "10m")
    machine = Machine(daemon, past=110)
    machine.play(70).reaches("PROVISIONAL")
    alert_id = machine.play(40, bands=LEAKING).alert()["alert_id"]
    on(daemon, "alerts", "judge", alert_id, "normal", "--name", "Purging")
    assert machine.play(600).reaches("SETTLED")["modes"][-1]["name"] == "Purging"
    assert machine.is_normal(LEAKING)


def test_the_daemon_leaves_alone_what_a_person_did(daemon):
    on(daemon, "baseline", "schedule", "--provisional", "1m", "--settled", "3m")
    by_hand, deleted, undone = (Machine(daemon, name).play(20) for name in "abc")
    theirs = by_hand.ask("LearnBaseline")
    for machine, method in (deleted, "DeleteBaseline"), (undone, "UndoBaseline"):
        machine.play(50).reaches("PROVISIONAL")
        machine.ask(method)
    for machine in by_hand, deleted, undone:
        machine.play(300)
    daemon.restart()
    # Sources are visited by their ids, so this one comes last. It has no cycle.
    Machine(daemon, "z").play(200, state="APERIODIC").reaches("SETTLED")
    assert by_hand.reaches("MANUAL") == theirs
    assert [each.ask("GetLearningStatus")["stage"] for each in (deleted, undone)] == ["NONE"] * 2

    assert on(daemon, "baseline", "schedule", "--off").stdout.startswith("Off")
    assert Machine(daemon, "d").play(300).ask("GetLearningStatus")["stage"] == "NONE"
    assert "settled_after" in on(daemon, "baseline", "schedule", "--settled", "5s", status=1).stderr


def test_no_note_is_lost(daemon):
    machine, alert_id = leaking(daemon)
    on(daemon, "alerts", "acknowledge", alert_id, "--comment", "seen", "--author", "early shift")
    on(daemon, "alerts", "acknowledge", alert_id, "--comment", "fitter called")
    on(daemon, "notes", "add", "--alert", alert_id, "two\r\nlines")
    on(daemon, "notes", "add", "--source-id", "c1", "=1+1 <b>'; --")
    texts = ["=1+1 <b>'; --", "two\nlines", "fitter called", "seen"]
    assert [note["text"] for note in machine.alert()["notes"]] == texts[1:]
    assert "acknowledged by early shift\n    seen" in on(daemon, "notes").stdout
    for words, arguments in [("no text", ["--source-id", "c1", " "]),
                             ("limit is 4000", ["--source-id", "c1", "x" * 4001]),
                             ("control", ["--source-id", "c1", "\x1b[2J"]),
                             ("no source", ["--source-id", "c2", "x"]),
                             ("no alert", ["--alert", "99", "x"])]:
        assert words in on(daemon, "notes", "add", *arguments, status=1).stderr

    call(daemon, "SourceService/DeleteSource", source_id="c1")
    daemon.kill()
    kept = notes(daemon.start(), "--source-id", "c1")
    assert [note["text"] for note in kept] == texts
    assert all(note["author"] and note["create_time"] for note in kept)
    assert notes(daemon, "--alert", alert_id) == kept[1:]
    page = call(daemon, "LogbookService/ListNotes", page_size=3)
    assert call(daemon, "LogbookService/ListNotes", page_token=page["next_page_token"]) == {
        "notes": kept[3:]}


def test_an_operator_signs_with_the_token_and_cannot_change_rules(daemon):
    publish(daemon, [reading("c1")])
    admin = make_tokens(daemon)["ADMIN"]
    token = call(daemon, "AdminService/CreateToken", secret=admin,
                 token={"role": "OPERATE", "display_name": "Night shift"})
    note = call(daemon, "LogbookService/AddNote", secret=token["secret"],
                note={"source_id": "c1", "text": "oil", "token_id": "other"})
    assert (note["author"], note["token_id"]) == ("Night shift", token["token_id"])
    call(daemon, "SourceService/ListSources", secret=token["secret"])
    call(daemon, "AlertService/DeleteAlertRule", 403, secret=token["secret"], rule_id="drift")


def be(daemon, source_id, state):
    """Raises or resolves the source's alert."""
    publish(daemon, [reading(source_id, state=state)])
    wait_until(lambda: bool(alerts(daemon, source_id=source_id)) == (state == "SILENT"), state)


def told(server):
    return [(event["alert"]["source_id"], event["kind"]) for event in server.taken]


@pytest.mark.parametrize("ending", ["by hand", "by itself"])
def test_maintenance_silences_alerts_until_it_ends(start_daemon, receiver, ending):  # noqa: F811
    daemon = start_daemon("--config", receiver.config)
    set_rule(daemon, "quiet", in_state={"states": ["SILENT"]})
    be(daemon, "c1", "SILENT")
    on(daemon, "maintenance", "start", "c1", "--for", "2h", "--reason", "oil")
    for state in "RUNNING", "SILENT", "RUNNING", "SILENT":
        be(daemon, "c1", state)
    be(daemon, "c2", "SILENT")
    wait_until(lambda: ("c2", "RAISED") in told(receiver))
    before = [("c1", "RAISED"), ("c1", "RESOLVED"), ("c2", "RAISED")]
    assert told(receiver) == before and "silenced" in on(daemon, "alerts").stdout
    assert "active" in on(daemon.restart(), "maintenance").stdout

    if ending == "by hand":
        assert "baseline learn --source-id c1" in on(daemon, "maintenance", "end", "c1").stderr
    else:
        on(daemon, "maintenance", "start", "c1", "--for", "1s")
    [alert] = alerts(daemon, source_id="c1")
    wait_until(lambda: receiver.taken[-1]["alert"]["alert_id"] == alert["alert_id"])
    assert told(receiver)[-1] == ("c1", "RAISED")
    assert len({event["event_id"] for event in receiver.taken}) == 4
    [window] = suavity_json("maintenance", "--server", daemon.address)
    assert (window["reason"], window.get("active")) == ("oil", None)
    assert "not in maintenance" in on(daemon, "maintenance", "end", "c1", status=1).stderr
    assert "30 days" in on(daemon, "maintenance", "start", "c1", "--for", "31d", status=1).stderr


def test_a_cluster_shares_it_all_and_goes_on_without_its_leader(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    first = start_daemon("--nats", nats.urls)
    storing(first)
    on(first, "baseline", "schedule", "--provisional", "1m", "--settled", "5m")
    second = start_daemon("--nats", nats.urls)
    storing(second)
    machine = Machine(first, past=110)
    machine.play(70).reaches("PROVISIONAL")
    alert_id = machine.play(40, bands=LEAKING).alert()["alert_id"]
    on(second, "notes", "add", "--alert", alert_id, "the dryer?")
    on(second, "alerts", "judge", alert_id, "normal")
    on(second, "maintenance", "start", "c1", "--for", "1h")
    machine.play(4, bands=RUMBLING).alert()

    def view(daemon):
        return (notes(daemon), alerts(daemon, show_resolved=True),
                call(daemon, "LogbookService/ListMaintenance"),
                call(daemon, "BaselineService/GetBaseline", source_id="c1"))

    wait_until(lambda: view(first) == view(second))
    first.stop()
    machine.daemon = second
    assert machine.alert()["silenced"]
    on(second, "maintenance", "start", "c1", "--for", "1s")
    wait_until(lambda: "silenced" not in machine.alert())
    on(second, "alerts", "delete-rule", "drift")
    machine.play(300).reaches("SETTLED")
    storing(first.start())
    wait_until(lambda: view(first) == view(second))
