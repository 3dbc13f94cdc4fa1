"""A shift's work in a real browser. With SUAVITY_SCREENSHOTS set, it leaves pictures there."""

import base64
import os
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
from alerting import alerts, call, make_tokens, publish, reading, set_rule
from clients import connect
from harness import gst_launch, wait_until
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from test_dashboard import page  # noqa: F401

PUMP = "hall-1/pump-1"
COMPRESSOR = "hall-2/compressor-3"


@pytest.fixture
def user(page):  # noqa: F811
    return User(page)


class User:
    def __init__(self, tab):
        self.tab, self.width = tab, 1280

    def open(self, place):
        self.tab.open(place, self.width)

    def sees(self, selector, text):
        self.tab.wait_for(selector, text)

    def find(self, selector):
        """In the dialog, if one is open."""
        return wait_until(lambda: self.tab.evaluate(
            "[...(document.querySelector('dialog') ?? document.querySelector('main'))"
            ".querySelectorAll(arguments[0])].filter((e) => e.checkVisibility() && !e.disabled)",
            selector), selector)

    def click(self, text):
        def clicked():
            # The page may be redrawn between finding and clicking.
            with suppress(StaleElementReferenceException):
                for each in self.find(":is(button, a)"):
                    if text in (each.text, each.get_attribute("aria-label")):
                        each.click()
                        return True
        wait_until(clicked, text)

    def fill(self, **values):
        for name, value in values.items():
            control = self.find(f"[name={name.replace('_', '-')}]")[-1]
            if control.tag_name == "select":
                Select(control).select_by_visible_text(value)
            else:
                control.clear()
                control.send_keys(value)

    def confirm(self, text):
        self.click(text)
        wait_until(lambda: not self.tab.texts("dialog"), "the dialog to close")

    def looks(self, name):
        """Checks that nothing sticks out at the side."""
        assert self.tab.evaluate("document.documentElement.scrollWidth") <= self.width
        assert self.tab.evaluate("[...document.querySelectorAll('dialog')]"
                                 ".every((e) => e.scrollWidth <= e.clientWidth)")
        if folder := os.environ.get("SUAVITY_SCREENSHOTS"):
            picture = self.tab.browser.execute_cdp_cmd(
                "Page.captureScreenshot", {"captureBeyondViewport": not self.tab.texts("dialog")})
            Path(folder, f"{self.width}-{name}.png").write_bytes(base64.b64decode(picture["data"]))


@pytest.fixture(scope="module")
def sounds(recordings, module_start_daemon):
    """What the element makes of recordings of a pump, well and faulty, and of a compressor."""
    daemon = module_start_daemon()
    pump = recordings / "factory-machines/pump-00"
    files = {"well": sorted(pump.glob("normal/*")), "faulty": sorted(pump.glob("abnormal/*")),
             "compressor": [recordings / "tonal-compressor/run.wav"]}
    for name, paths in files.items():
        # decodebin would link to concat in any order.
        decoder = "wavparse" if name == "compressor" else "flacparse ! flacdec"
        inputs = [word for path in paths
                  for word in ("filesrc", f"location={path}", "!", *decoder.split(), "!", "all.")]
        gst_launch(f"concat name=all ! audioconvert ! suavity source-id={name}",
                   f"server={daemon.address} ! fakesink", inputs)
    return {name: connect(daemon).history(name)[4:-1] for name in files}


class Replay:
    """Publishes stored readings again: a past at once, and then the present as it comes."""

    def __init__(self, daemon, source_id, ago):
        self.daemon, self.source_id, self.time = daemon, source_id, int(time.time()) - ago
        self.sound, self.count = [], 0
        self.lock = threading.Lock()

    def play(self, sound=None, seconds=None):
        with self.lock:
            self.sound = sound or self.sound
            batch = []
            for _ in range(int(time.time()) - self.time if seconds is None else seconds):
                self.time, self.count = self.time + 1, self.count + 1
                batch.append(type(self.sound[0])())
                batch[-1].CopyFrom(self.sound[self.count % len(self.sound)])
                batch[-1].source_id = self.source_id
                batch[-1].time.FromSeconds(self.time)
            publish(self.daemon, batch)


@pytest.fixture
def keep_playing(daemon):
    replays, done = [], threading.Event()

    def run():
        while not done.wait(1):
            for replay in list(replays):
                replay.play()

    thread = threading.Thread(target=run)
    thread.start()
    yield replays.append
    done.set()
    thread.join()


@pytest.mark.parametrize("width", [1280, 360])
def test_from_a_new_machine_to_the_handover(user, daemon, sounds, keep_playing, width):
    user.width = width
    user.open("rules")
    user.click("Change")
    user.fill(provisional="1", provisional_unit="minutes")
    user.confirm("Save")
    user.sees(".schedule", "after 1 minute of running")
    user.looks("rules")
    pump, compressor = Replay(daemon, PUMP, 480), Replay(daemon, COMPRESSOR, 280)
    compressor.play(sounds["compressor"])
    keep_playing(compressor)
    # It shows a cycle for only a third of the time.
    pump.play(sounds["well"], 400)
    user.open(f"machine/{PUMP}")
    user.click("Name and labels")
    user.fill(name="Cooling pump", key="hall", value="1")
    user.looks("profile")
    user.confirm("Save")
    user.sees("h1", "Cooling pump")
    user.sees("#stage", "Provisional")
    # All of its sound. What five minutes hold would depend on how long the steps above took.
    shown = user.tab.texts("#trend-range")
    user.click("1 y")
    wait_until(lambda: user.tab.texts("#trend-range") != shown, "the longer range")
    user.click("Learn baseline")
    user.sees("dialog", "It would learn")
    user.confirm("Learn")
    user.sees("#stage", "Set by a person")
    user.open(f"machine/{COMPRESSOR}")
    user.sees("#stage", "Provisional")
    user.click("Edit mode 1")
    user.fill(name="Full load", duty="Loaded")
    user.confirm("Save")
    user.sees(".modes", "Full load")
    user.sees("#state", "Loaded")
    user.looks("provisional")

    pump.play(sounds["faulty"])
    keep_playing(pump)
    user.open("")
    user.sees("#verdict", "The sound has changed")
    user.sees("#verdict h2", "1 machine needs a look")
    user.looks("first-alert")
    user.click("Open Cooling pump")
    user.sees("#advice", "Check")
    [alert] = alerts(daemon)
    assert user.tab.browser.current_url.endswith(f"#/alert/{alert['alert_id']}")
    user.sees("#trend-range", "to now")
    user.click("Real fault")
    user.fill(comment="It rattles at the coupling.", author="Early shift")
    user.confirm("Record the fault")
    user.sees("#state", "Real fault")
    user.fill(note="Fitter comes at two.\nKeep it below half load.", author="Early shift")
    user.click("Add note")
    user.sees(".notes li", "Fitter comes at two.")
    user.looks("alert")

    user.click("Cooling pump")
    user.click("Learn baseline")
    user.sees("dialog", f"It leaves out:Alert {alert['alert_id']}")
    user.looks("learn")
    user.confirm("Cancel")
    user.click("Maintenance")
    user.fill(reason="New coupling", author="Late shift")
    user.looks("maintenance-dialog")
    user.confirm("Start maintenance")
    user.sees("#maintenance", "In maintenance until")
    user.sees(".notes li", "New coupling")
    user.looks("machine")
    user.click("End maintenance")
    user.fill(author="Night shift")
    user.confirm("End it now")
    user.sees(".notes li", "Night shift")
    user.sees("#maintenance button", "Learn again")

    user.open(f"alert/{alert['alert_id']}")
    user.click("This is normal")
    user.sees("dialog", "The baseline keeps what it has")
    user.fill(name="New coupling", comment="It sounds so with the new part.")
    user.looks("normal")
    user.confirm("Accept as normal")
    user.sees("#state", "Normal")
    user.open("")
    user.sees("#verdict h2", "All is well")
    user.looks("first-well")
    user.open("alerts")
    user.sees(".history", "judged normal")
    user.sees(".notes", "It rattles at the coupling.")
    user.looks("alerts")

    user.open(f"machine/{PUMP}")
    user.sees(".modes", "New coupling")
    user.click("Undo")
    user.sees("dialog", "judging an alert")
    user.confirm("Undo the change")
    user.sees("#state", "Changed")
    assert "New coupling" not in user.tab.texts(".modes")[0]

    user.open(f"alert/{alert['alert_id']}")
    user.sees("#advice", "Check")
    call(daemon, "BaselineService/LearnBaseline", source_id=PUMP, include_alerts=True)
    user.sees("#advice", "may take the fault for normal")


def test_an_old_alert_opens_at_its_own_time_and_is_marked(user, daemon):
    set_rule(daemon, "slow", threshold={"quantity": "RPM", "below": 500})
    start = int(time.time()) - 3 * 86400
    publish(daemon, [reading("c1", start + second, rpm=400) for second in range(100)])
    wait_until(lambda: alerts(daemon))
    publish(daemon, [reading("c1", start + 100)])
    wait_until(lambda: not alerts(daemon))
    user.open("alert/1")
    user.sees("#explanation", "Speed fell to 400")
    user.sees("#trend-range", "Lines are means")
    shown = [user.tab.chart("Drift", f".scales.x.{end}") / 1000 - start for end in ("min", "max")]
    assert -600 < shown[0] < 0 and 100 < shown[1] < 600

    def is_marked(second):
        return user.tab.evaluate("""((chart) => {
            const x = chart.scales.x.getPixelForValue(arguments[0]), y = chart.chartArea.top + 2;
            const [red, green] = chart.ctx.getImageData(x, y, 1, 1).data;
            return red > 1.5 * green;
        })(Chart.getChart(document.querySelector('canvas[aria-label^="Level"]')))""",
                                 1000 * (start + second))

    assert is_marked(50) and not is_marked(-50)
    user.open("alert/2")
    user.sees("h1", "No such alert")


def test_rules_are_made_changed_and_deleted(user, daemon):
    def rules():
        return {each.pop("rule_id"): each
                for each in call(daemon, "AlertService/ListAlertRules")["rules"]}

    publish(daemon, [reading("c1")])
    defaults = rules()
    user.width = 360
    user.open("rules")
    for name in defaults:
        user.click(f"Edit {name}")
        user.confirm("Save")
    assert rules() == defaults

    user.click("New rule")
    user.fill(rule="speed", on="Speed in rpm", sources="c2")
    user.click("Save")
    user.sees("dialog .refusal", "No machine has the id “c2”")
    user.fill(sources="c1")
    user.click("Save")
    user.sees("dialog .refusal", "needs above, below or both")
    user.fill(below="1400", hold="1.5", hold_unit="minutes")
    user.looks("rule")
    user.confirm("Save")
    user.sees(".rules", "Speed in rpm below 1400, for 90 s")
    user.click("Edit speed")
    user.fill(on="Duty")
    user.find("[name=STOPPED]")[0].click()
    user.confirm("Save")
    assert rules()["speed"] == {"source_ids": ["c1"], "in_duty": {"duties": ["STOPPED"]},
                                "hold": "90s"}
    user.sees(".rules", "Stopped, for 90 s")
    user.click("Delete speed")
    user.confirm("Delete the rule")
    assert rules() == defaults


def test_a_note_stays_text_and_survives_a_failure_and_a_change_of_page(user, daemon):
    text = "<img src=x> & <script>1</script>"
    publish(daemon, [reading("c1")])
    user.open("machine/c1")
    user.fill(note=text, author=text)
    daemon.kill()
    user.click("Add note")
    user.sees(".notes .refusal", ".")
    daemon.start()
    user.open("")
    user.sees("#verdict h2", "look")
    user.open("machine/c1")
    user.click("Add note")
    user.sees(".notes li p", text)
    assert user.tab.evaluate("document.querySelectorAll('main script, main img').length") == 0


def test_each_role_is_offered_what_it_may_do(user, daemon):
    publish(daemon, [reading("c1")])
    tokens = make_tokens(daemon)
    tokens["OPERATE"] = call(daemon, "AdminService/CreateToken", secret=tokens["ADMIN"],
                             token={"role": "OPERATE"})["secret"]
    user.width = 360
    shift = {"Maintenance", "Learn baseline", "Add note"}
    everything = shift | {"Name and labels"}
    for role, expected in ("READ", set()), ("OPERATE", shift), ("ADMIN", everything):
        user.open("machine/c1")
        user.sees("h1", "Sign in")
        user.find("#token")[0].send_keys(tokens[role], Keys.ENTER)
        user.sees("#trend-range", "to now")
        wait_until(lambda: everything & set(user.tab.texts("button")) == expected, role)
        user.looks("signed-in")
        user.tab.click("Sign out")
