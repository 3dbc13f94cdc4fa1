"""The dashboard's clips and hours, in a real browser."""

import time

import numpy as np
import sounds
from alerting import alerts, call, make_tokens, publish, reading, set_rule
from duties import SOUNDS, play, teach
from gateways import RATE, Gateway, samples
from harness import suavity, wait_until
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from test_dashboard import page  # noqa: F401


def fits(page):  # noqa: F811
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_normal_is_heard_and_seen_beside_an_alerts_sound(page, daemon):  # noqa: F811
    publish(daemon, [reading("c1")])
    page.open("machine/c1")
    page.click("Listen now")
    page.wait_for("#toast", "clip-seconds")

    quiet = sounds.noise(2, RATE) / 100
    gateway = Gateway(daemon, quiet)
    call(daemon, "ClipService/TakeClip", source_id="c1", normal=True)
    gateway.sound = samples(quiet + 0.01 * np.sin(2 * np.pi * 3000 * np.arange(2 * RATE) / RATE))
    set_rule(daemon, "rough", in_state={"states": ["APERIODIC"]})
    publish(daemon, [reading("c1", state="APERIODIC")])
    [alert] = wait_until(lambda: alerts(daemon), "the alert")
    page.open(f"alert/{alert['alert_id']}", width=390)
    page.wait_for(".clips figcaption", "At the alert")
    assert fits(page)

    def brightness(name):
        """Of each row of a spectrogram, from the bottom."""
        pixels = page.evaluate("[...document.querySelector(arguments[0]).getContext('2d')"
                               ".getImageData(300, 0, 10, 200).data]", f"[data-clip={name}] canvas")
        return np.reshape(pixels, (200, -1)).mean(axis=1)[::-1]
    normal, present = brightness("normal"), brightness("present")
    row = present.argmax()
    assert 2800 < 80 * 300 ** (row / 200) < 3200 and normal[row] < present[row] - 40
    assert np.abs(normal - present)[:100].max() < 5

    page.browser.find_element(By.CSS_SELECTOR, ".clips h2").click()
    for name in "normal", "present":
        audio = f"document.querySelector('[data-clip={name}] audio')"
        page.evaluate(f"{audio}.play()")
        wait_until(lambda: page.evaluate(f"{audio}.currentTime") > 0, "the sound to play")
        assert page.evaluate(f"{audio}.duration") == 2
    assert page.evaluate("document.querySelector('[data-clip=normal] audio').paused")

    assert "Keep as normal" not in page.texts(".clips button")
    page.click("Listen now")
    page.click("Back to the alert")
    page.wait_for(".clips figcaption", "At the alert")
    page.browser.find_element(By.XPATH, "//*[@data-clip='present']//button[. = 'Delete']").click()
    page.browser.switch_to.alert.accept()
    page.wait_for(".clips .nothing:not([hidden])", "This alert has no clip")
    assert call(daemon, "ClipService/ListClips", alert_id=alert["alert_id"]) == {}

    tokens = make_tokens(daemon)
    page.wait_for("h1", "Sign in")
    page.browser.find_element(By.ID, "token").send_keys(tokens["READ"], Keys.ENTER)
    page.wait_for(".clips .hint", "the role clips")
    assert page.texts(".clips button") == []


def test_hours_leaks_and_a_week_like_the_commands(page, daemon, tmp_path):  # noqa: F811
    teach(daemon)
    start = int(time.time()) // 60 * 60 - 600
    publish(daemon, play(("S" * 30 + "I" * 15 + "L" * 15) * 9, start))
    publish(daemon, [reading("c1", **SOUNDS["?"]), reading("c2")])
    call(daemon, "SourceService/UpdateSource",
         source={"source_id": "c1", "display_name": '=Süd, "alt"'})
    page.open("machine/c1", width=390)
    page.wait_for(".hours figcaption", "9 starts, 9 load cycles")
    assert page.texts(".hours .legend span") == [
        "Loaded 15 %", "Idle 15 %", "Stopped 30 %", "Unknown 40 %"]
    for summary in page.browser.find_elements(By.CSS_SELECTOR, ".hours summary"):
        summary.click()
    total = page.texts(".days tbody tr:last-child td")
    assert total[:3] + total[4:] == ["0.04", "0.04", "0.08", "9", "9"] and fits(page)

    page.click("Estimate")
    page.wait_for(".leak", "No estimate: the duty is unknown")
    for index, at in enumerate((start, start + 540)):
        page.evaluate(f"document.querySelectorAll('.hours input')[{index}].value = arguments[0]",
                      time.strftime("%Y-%m-%dT%H:%M", time.gmtime(at)))
    page.click("Estimate")
    page.wait_for(".leak", "25 % of the compressor's capacity")

    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior",
                                 {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.open()
    page.click("Export the week")
    [path] = wait_until(lambda: list(tmp_path.glob("*.csv")), "the export")
    lines = path.read_text("utf-8-sig").splitlines()
    until = lines[2].split(",")[3]
    assert len(lines) == 3 and lines == suavity(
        "hours", "--csv", "--until", until, "--server", daemon.address).stdout.splitlines()
