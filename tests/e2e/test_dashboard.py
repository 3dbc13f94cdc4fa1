"""The dashboard in a real browser, against a real daemon."""

import csv
import time

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from clients import connect
from harness import gst_command, wait_until
from alerting import (LEAKING, alerts, call, learn, make_tokens, publish, reading, seconds,
                      set_rule)


class Page:
    def __init__(self, browser, daemon):
        self.browser = browser
        self.daemon = daemon

    def open(self, place="", width=1280):
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False})
        self.browser.get(f"{self.daemon.url}/#/{place}")

    def evaluate(self, expression, *arguments):
        return self.browser.execute_script(f"return {expression}", *arguments)

    def texts(self, selector):
        return self.evaluate("[...document.querySelectorAll(arguments[0])]"
                             ".filter((e) => e.checkVisibility()).map((e) => e.textContent)",
                             selector)

    def wait_for(self, selector, text, meanwhile=lambda: None):
        def shown():
            meanwhile()
            return any(text in each for each in self.texts(selector))
        wait_until(shown, f"{text!r} in {selector}")

    def click(self, text):
        self.wait_for("button", text)
        self.browser.find_element(By.XPATH, f"//button[. = '{text}']").click()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def chart(self, label, expression):
        """Evaluates something of the chart whose label starts so."""
        return self.evaluate(f"Chart.getChart(document.querySelector(arguments[0])){expression}",
                             f'canvas[aria-label^="{label}"]')


@pytest.fixture
def page(browser, daemon):
    yield Page(browser, daemon)
    log = browser.get_log("browser")
    browser.get("about:blank")
    # Failed calls are part of some tests; errors in scripts and breaches of the policy are not.
    assert [each for each in log if each["level"] == "SEVERE" and each["source"] != "network"] == []


def test_an_empty_plant_shows_how_to_add_a_microphone(page, daemon):
    page.open()
    page.wait_for("#empty", "suavity listen rtsp://")
    publish(daemon, [reading("hall-2/c1")])
    page.wait_for(".fleet", "600 rpm")
    resources = page.evaluate("performance.getEntriesByType('resource').map((e) => e.name)")
    assert resources and all(url.startswith(daemon.url) for url in resources)


def test_a_tone_is_shown_in_hertz_until_its_turn_is_known(page, daemon):
    cycles = {"screw": {"fundamental_hz": 500, "basis": "TONE"},
              "geared": {"fundamental_hz": 500, "rpm": 1250, "basis": "TONE"},
              "off": {"fundamental_hz": 100, "basis": "MAINS_HUM"}}
    publish(daemon, [reading(name, rpm=6000, cycle=cycle) for name, cycle in cycles.items()])
    page.open()
    for text in ["500.0 Hz", "1,250 rpm", "Mains hum"]:
        page.wait_for(".fleet", text)
    assert "6,000 rpm" not in page.texts(".fleet")[0]
    for name, title, value in [("screw", "Tone, Hz", 500), ("geared", "Speed, rpm", 1250)]:
        page.open(f"machine/{name}")
        page.wait_for("figcaption", title)
        assert page.chart("Speed", ".data.datasets[0].data.at(-1).y") == pytest.approx(value)


def test_the_trend_of_a_tone_does_not_depend_on_its_multiple(page, daemon):
    now = time.time()
    tone = {"fundamental_hz": 500, "basis": "TONE"}
    hum = {"fundamental_hz": 50, "basis": "MAINS_HUM"}
    publish(daemon, [reading("screw", now - 90, rpm=6000, cycle=tone),
                     reading("screw", now - 60, rpm=5000, cycle=tone),
                     reading("screw", now - 30, cycle=hum)])
    page.open("machine/screw")
    page.wait_for("figcaption", "Tone, Hz")
    shown = page.chart("Speed", ".data.datasets[0].data.map(({y}) => y).filter((y) => y)")
    assert shown == [500, 500]
    # From the roll-ups, which a restart completes.
    daemon.restart()
    trend = call(daemon, "ReadingService/GetTrend", source_id="screw", bucket_duration="3600s")
    tones = [bucket["fundamental_hz"] for bucket in trend["buckets"] if "fundamental_hz" in bucket]
    assert {each["mean"] for each in tones} == {500} and sum(each["count"] for each in tones) == 2


def test_the_command_on_the_empty_page_works_with_tokens(page, daemon, spawn, tmp_path):
    tokens = make_tokens(daemon)
    (tmp_path / "publish.token").write_text(tokens["PUBLISH"])
    page.open()
    page.wait_for("h1", "Sign in")
    page.browser.find_element(By.ID, "token").send_keys(tokens["READ"], Keys.ENTER)
    page.wait_for("#empty", "gst-launch-1.0")
    command = page.texts("#empty pre")[1].replace(":7440", f":{daemon.port}")
    spawn("sh", "-c", f"exec {command}", cwd=tmp_path)
    page.wait_for(".fleet", "Running")


def test_500_machines_come_worst_first_and_can_be_filtered(page, daemon):
    learn(daemon, "m321")
    publish(daemon, seconds("m321", 30, bands=LEAKING))
    page.open()

    def ranked():
        publish(daemon, [reading(f"m{number}", bands=LEAKING,
                                 state="NO_SIGNAL" if number == 400 else "RUNNING")
                         for number in range(500)])
        time.sleep(1)
        return page.texts(".fleet tbody a")[:5] == ["m321", "m400", "m0", "m1", "m2"]

    wait_until(ranked)
    assert len(page.texts(".fleet tbody tr")) == 500
    page.wait_for(".alerting .flag", "Alert · since")
    page.browser.find_element(By.ID, "filter").send_keys("m49")
    assert len(page.texts(".fleet tbody tr")) == 11


def test_the_filter_finds_machines_that_are_too_many_to_list(page, daemon):
    publish(daemon, [reading(f"m{number}") for number in range(1003)])
    page.open()
    page.wait_for(".nothing", "the other 3 machines")
    page.browser.find_element(By.ID, "filter").send_keys("m1002")
    assert page.texts(".fleet tbody a") == ["m1002"]


def test_an_uncertain_score_has_one_decimal(page, daemon):
    uncertainty = {"rhythmic": 0.01, "tonal": 0.2, "harmonic": 0.01, "overall": 0.13}
    publish(daemon, [reading("unsure", overall=0.34, uncertainty=uncertainty)])
    page.open("machine/unsure")
    page.wait_for(".machine", "± 0.1, with 95 % confidence")
    assert page.texts(".scores b") == ["0.3", "0.75", "0.4", "0.61"]


def test_a_live_machine_shows_its_scores_cycle_and_signature(page, daemon, spawn):
    spawn(*gst_command("suavitytestsrc is-live=true machine=asymmetric-engine",
                       f"! suavity source-id=hall-1/engine server={daemon.address} ! fakesink"))
    page.open("machine/hall-1/engine")
    page.wait_for("#score-rhythmic", "0.75")
    page.wait_for(".cycle", "3 pulses on 4 beats")
    assert len(page.texts(".chords tbody tr")) == 3
    assert len(page.chart("The rhythmic", ".data.datasets[0].data")) == 3
    assert len(page.chart("Share of the power", ".data.datasets[0].data")) == 22
    assert all(sentence.endswith(".") for sentence in page.texts(".scores dd"))


def test_a_baseline_is_learned_and_its_alert_acknowledged(page, daemon):
    publish(daemon, seconds("c1", 60, time.time() - 5))
    page.open("machine/c1")
    page.wait_for("#baseline", "No baseline yet")
    page.wait_for("#trend-range", "to now")
    page.click("Learn baseline")
    page.wait_for("dialog", "It would learn 1 mode")
    page.click("Learn")
    page.wait_for("#toast", "Learned 1 mode from 60 readings")
    page.wait_for("#baseline", "Learned from")
    assert len(page.chart("Share of the power", ".data.datasets[1].data")) == 22

    publish(daemon, seconds("c1", 30, bands=LEAKING))
    page.wait_for(".open", "hiss at 4 kHz")
    page.click("Acknowledge")
    page.wait_for("dialog", "Your name")
    page.press("Early shift", Keys.ENTER)
    page.wait_for(".open", "Acknowledged")
    assert alerts(daemon)[0]["notes"][0]["author"] == "Early shift"
    assert "acknowledge_time" in alerts(daemon)[0]
    publish(daemon, seconds("c1", 30))
    page.open("alerts")
    page.wait_for(".history", "back to normal")


def test_trends_show_gaps_zoom_and_export(page, daemon, tmp_path):
    now = time.time()
    publish(daemon, seconds("a/b", 60, now - 200 * 86400) + seconds("a/b", 60, now - 900)
            + seconds("a/b", 60, now - 300, overall=0.5))
    page.open("machine/a/b")

    def stretches():
        values = page.chart("Suavity over", ".data.datasets[0]?.data.map(({y}) => String(y))") or []
        return [round(float(value), 1) for before, value in zip(["NaN", *values], values)
                if before == "NaN"]

    def span():
        return page.chart("Suavity over", ".scales.x.max") - page.chart("Suavity over",
                                                                        ".scales.x.min")

    page.click("1 y")
    wait_until(lambda: span() == 365 * 86_400_000)
    assert len(stretches()) == 2
    assert set(page.chart("Suavity over",
                          ".scales.x.ticks.map(({value}) => new Date(value).getDate())")) == {1}
    page.click("1 h")
    wait_until(lambda: stretches() == [0.3, 0.5])

    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior",
                                 {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.click("Export CSV")
    wait_until((tmp_path / "a_b.csv").exists)
    rows = list(csv.DictReader((tmp_path / "a_b.csv").open()))
    assert sum(int(row["reading_count"]) for row in rows) == 120
    assert (rows[-1]["source_id"], rows[-1]["overall_max"], rows[-1]["drift_max"]) == (
        "a/b", "0.5", "")

    page.click("+")
    wait_until(lambda: span() == 1_800_000)
    canvas = page.browser.find_element(By.CSS_SELECTOR, ".panels canvas")
    ActionChains(page.browser).click_and_hold(canvas).move_by_offset(100, 0).release().perform()
    wait_until(lambda: 200_000 < span() < 500_000)


def test_old_data_looks_stale_and_the_page_reconnects(page, daemon):
    publish(daemon, [reading("c1")])
    page.open("machine/c1")
    page.wait_for(".stale #state", "Stale")
    page.wait_for(".machine:not(.stale) #state", "Running",
                  lambda: publish(daemon, [reading("c1")]))
    daemon.kill()
    page.wait_for("#banner", "does not answer")
    assert page.texts(".stale #state") == ["Stale"]
    daemon.start()
    page.wait_for(".machine:not(.stale) #score-overall", "0.77",
                  lambda: publish(daemon, [reading("c1", overall=0.77)]))
    assert page.texts("#banner") == []


def test_a_machine_stays_current_when_its_stream_is_refused(browser, start_daemon, tmp_path):
    (tmp_path / "conf").write_text("[limits]\nmax_watches = 1\n")
    daemon = start_daemon("--config", tmp_path / "conf")
    only_watch = connect(daemon).watch()
    next(only_watch)
    page = Page(browser, daemon)
    publish(daemon, [reading("c1")])
    page.open("machine/c1")
    page.wait_for("#score-overall", "0.30")
    publish(daemon, [reading("c1", overall=0.77)])
    page.wait_for("#score-overall", "0.77")


def test_trends_open_on_a_range_that_holds_the_last_reading(page, daemon):
    publish(daemon, seconds("c1", 5, time.time() - 3 * 86400))
    page.open("machine/c1")
    page.wait_for('[aria-pressed="true"]', "7 d")


def test_a_gateways_warning_is_shown(page, daemon):
    page.open("")
    doubtful = {"source_id": "c1", "warning": "a second sender is on this port"}
    page.wait_for("main", doubtful["warning"], lambda: publish(daemon, [reading(**doubtful)]))
    assert "In doubt" in page.texts(".pill")


def test_names_stay_text(page, daemon):
    text = '<script>document.title = "run"</script><img src=x>=cmd() a"b\\n'
    set_rule(daemon, "offline", offline={}, hold="1s")
    publish(daemon, [reading("c1", state="NO_SIGNAL", no_signal_reason=text)])
    call(daemon, "SourceService/UpdateSource",
         source={"source_id": "c1", "display_name": text, "labels": {"hall": text}})
    [alert] = wait_until(lambda: alerts(daemon))
    call(daemon, "AlertService/AcknowledgeAlert", alert_id=alert["alert_id"], comment=text)
    for place, selector in ("", ".fleet a"), ("machine/c1", "h1"), ("alerts", ".alerts small"):
        page.open(place)
        page.wait_for(selector, text)
        assert page.evaluate("document.querySelectorAll('main script, main img').length") == 0
    page.open("machine/<img src=x>")
    page.wait_for("h1", "No such machine")


def test_a_reader_signs_in_by_keyboard_and_cannot_change_anything(page, daemon):
    publish(daemon, [reading("c1")])
    secret = make_tokens(daemon)["READ"]
    page.open()
    page.wait_for("h1", "Sign in")
    token = page.browser.find_element(By.ID, "token")
    token.send_keys("wrong", Keys.ENTER)
    page.wait_for(".refusal", "did not accept")
    token.clear()
    token.send_keys(secret, Keys.ENTER)
    page.wait_for(".fleet", "c1")
    for _ in range(10):
        if page.evaluate("document.activeElement.textContent") != "c1":
            page.press(Keys.TAB)
    page.press(Keys.ENTER)
    page.wait_for("#score-overall", "0.30")
    assert page.texts("#learn") == [] and page.texts("#export") == ["Export CSV"]
    page.click("Sign out")
    page.wait_for("h1", "Sign in")


def test_a_phone_in_light_and_dark(page, daemon):
    publish(daemon, [reading("hall-2/" + "compressor" * 10)])
    for place, selector in ("", ".fleet"), ("machine/hall-2/" + "compressor" * 10, ".tiles"):
        page.open(place, width=360)
        page.wait_for(selector, "600 rpm")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    def is_dark():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return int(colour[4:].split(",")[0]) < 128

    for scheme in "dark", "light":
        page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})
        wait_until(lambda: is_dark() == (scheme == "dark"))
    page.click("◐")
    assert is_dark()
