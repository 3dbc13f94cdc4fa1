"""`suavity analyze --report`, as a browser shows it."""

import base64
import re

import pytest
from selenium.webdriver.common.by import By

from harness import json_lines, suavity
from sounds import PERIOD, machine, noise, wav

HOSTILE = "<img src=x onerror=alert(1)>\"&'.wav"
FILES = ["uneven.wav", HOSTILE, "noise.wav", "missing.wav"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The page, and the readings printed beside it."""
    folder = tmp_path_factory.mktemp("report")
    # Three like knocks on four beats: only the fourth is wanting.
    wav(folder / FILES[0], machine(events={share: (400, 800) for share in (0, 0.25, 0.5)}))
    wav(folder / FILES[1], machine())
    wav(folder / FILES[2], noise())
    result = suavity("analyze", "--json", "--report", "out.html", *FILES, cwd=folder, status=1)
    return folder / "out.html", json_lines(result.stdout)


def find(parent, selector):
    return parent.find_elements(By.CSS_SELECTOR, selector)


def show(browser, page, width=1280, scheme="light", media="screen"):
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
        "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {
        "media": media, "features": [{"name": "prefers-color-scheme", "value": scheme}]})
    browser.get(page.as_uri())
    return find(browser, "article")


def brightness(browser, style):
    colour = browser.execute_script(f"return getComputedStyle(document.body).{style}")
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 765


# One test, since each that used the browser might start its own in another worker.
def test_the_page_in_a_browser(browser, report):
    page, readings = report
    cards = show(browser, page)
    assert [find(card, "h2")[0].text for card in cards] == FILES
    assert not find(browser, "img, script, link, [src]")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []

    for card, reading in zip(cards[:2], readings):
        chords = reading["detail"]["chords"]
        assert len(chords) == 3
        shown = find(card, "dd.overall")[0].text.split()[0]
        assert shown == f"{reading['suavity']['overall']:.3f}"
        assert len(find(card, ".radar .figure")) == 1
        assert len(find(card, ".cycle circle.pulse")) == len(find(card, ".transitions svg")) == 3
        for drawn, chord in zip(find(card, ".chord"), chords, strict=True):
            notes = [float(note.text.split()[0]) for note in find(drawn, ".notes li")]
            assert notes == pytest.approx(chord["notes_hz"], abs=0.51)
            assert len(find(drawn, ".spectrum .note")) == len(notes)
            assert len(find(drawn, ".wheel .mark")) == len(chord["steps"])
            assert len(find(drawn, ".wheel .grid")[0].get_attribute("points").split()) == 12
    advice = find(cards[0], ".advice")[0].text
    added = re.search(r"Add an event at ([\d.]+) ms \((\d+)°\)", advice)
    # The cycle is drawn from any one of its three pulses; the addition takes the free beat.
    beats = [pulse * 4 for pulse in readings[0]["detail"]["pulses"]] + [int(added[2]) / 90]
    assert sorted(beats) == pytest.approx([0, 1, 2, 3], abs=0.125)
    assert float(added[1]) == pytest.approx(int(added[2]) / 360 * 1000 * PERIOD, rel=0.02)
    assert "No lasting cycle" in cards[2].text
    assert "No such file" in cards[3].text

    assert len(find(browser, ".comparison .radar .figure")) == 2
    left, right = (find(card, ".chord")[0].rect for card in cards[:2])
    assert left["y"] == right["y"] and left["x"] + left["width"] < right["x"]

    for scheme, media, dark in ("light", "screen", 0), ("dark", "screen", 1), ("dark", "print", 0):
        show(browser, page, scheme=scheme, media=media)
        assert brightness(browser, "backgroundColor") == pytest.approx(1 - dark, abs=0.2)
        assert brightness(browser, "color") == pytest.approx(dark, abs=0.2)
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")

    show(browser, page, width=360)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360


def test_a_recording_is_never_overwritten(tmp_path):
    first, second = (wav(tmp_path / name, noise(1)) for name in ("a.wav", "b.wav"))
    assert "overwrite" in suavity("analyze", "--report", first, second, status=2).stderr
    assert first.read_bytes() == second.read_bytes()


def test_a_missing_folder_is_found_before_the_work(tmp_path):
    result = suavity("analyze", "--report", tmp_path / "absent/out.html",
                     wav(tmp_path / "a.wav", noise(1)), status=1)
    assert "absent/out.html: No such file" in result.stderr
    assert result.stdout == ""


def test_too_many_files_are_refused():
    assert "100" in suavity("analyze", "--report", "out.html", *["a.wav"] * 101, status=2).stderr
