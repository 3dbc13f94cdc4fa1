"""`suavity analyze --report`, as a browser shows it."""

import base64
import html
import re
import wave

import numpy as np
import pytest
from selenium.webdriver.common.by import By

from harness import json_lines, suavity, suavity_json, wait_until
from sounds import PERIOD, machine, noise, wav

HOSTILE = "<img src=x onerror=alert(1)>\"&'.wav"
FILES = ["uneven.wav", HOSTILE, "noise.wav", "missing.wav"]

THREE_OF_FOUR = {share: (400, 800) for share in (0, 0.25, 0.5)}
RATE = 48000


def hum(notes, seconds=4):
    time = np.arange(seconds * RATE) / RATE
    return noise(seconds) / 50 + sum(0.1 * np.sin(2 * np.pi * note * time) for note in notes)


def overall(path):
    return suavity_json("analyze", path)[0]["suavity"]["overall"]


def write_report(folder, *arguments):
    suavity("analyze", "--report", "out.html", *arguments, cwd=folder)
    return (folder / "out.html").read_text()


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page.split("<main>")[1])).split())


def promised(text):
    return tuple(map(float, re.search(r"Overall goes from ([\d.]+) to ([\d.]+)\.", text).groups()))


def dropped(text):
    """The note and the edges of its band, or None."""
    match = re.search(r"Drop the note at ([\d.]+) Hz.*?from ([\d.]+) Hz to ([\d.]+) Hz", text)
    return match and tuple(map(float, match.groups()))


def without_band(sound, low, high, rate=RATE):
    """By a kind of filter that the program does not use: an FIR, a windowed sinc."""
    half = round(4 * rate / (high - low))
    time = np.arange(-half, half + 1) / rate
    band = 2 * (high * np.sinc(2 * high * time) - low * np.sinc(2 * low * time)) / rate
    size = 1 << (len(sound) + 2 * half).bit_length()
    spectrum = np.fft.rfft(sound, size) * np.fft.rfft(band * np.kaiser(len(time), 10), size)
    return sound - np.fft.irfft(spectrum)[half:half + len(sound)]


def clips(page):
    return {label: base64.b64decode(data) for label, data in
            re.findall(r'<audio [^>]*aria-label="([^"]*)" src="[^,]*,([^"]*)"', page)}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The page, and the readings printed beside it."""
    folder = tmp_path_factory.mktemp("report")
    # Three like knocks on four beats: only the fourth is wanting.
    wav(folder / FILES[0], machine(events=THREE_OF_FOUR))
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
    assert not find(browser, "img, script, link, [src]:not(audio[src^='data:'])")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []

    for card, reading in zip(cards[:2], readings):
        chords = reading["detail"]["chords"]
        assert len(chords) == 3
        shown = find(card, "dd.overall")[0].text.split()[0]
        assert shown == f"{reading['suavity']['overall']:.{len(shown) - 2}f}"
        assert 10 ** (2 - len(shown)) > reading["uncertainty"]["overall"] / 10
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
    assert len(find(browser, ".overlay.wide .curve")) == 3
    assert [len(find(card, "header audio")) for card in cards] == [1, 1, 1, 0]
    player = find(cards[0], "audio")[0]
    browser.execute_script("arguments[0].muted = true", player)
    player.send_keys(" ")
    wait_until(lambda: player.get_property("currentTime") > 0, "the recording to play")
    assert player.get_property("duration") == pytest.approx(4, abs=0.15)
    left, right = (find(card, ".chord")[0].rect for card in cards[:2])
    assert left["y"] == right["y"] and left["x"] + left["width"] < right["x"]

    for scheme, media, dark in ("light", "screen", 0), ("dark", "screen", 1), ("dark", "print", 0):
        show(browser, page, scheme=scheme, media=media)
        assert brightness(browser, "backgroundColor") == pytest.approx(1 - dark, abs=0.2)
        assert brightness(browser, "color") == pytest.approx(dark, abs=0.2)
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")

    show(browser, page, width=360)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert find(browser, ".comparison thead th")[1].text == "Overall"
    score = find(browser, ".comparison tbody td")[0].rect
    assert score["x"] + score["width"] <= 360 and score["y"] < 400
    assert find(browser, ".overlay.narrow")[0].is_displayed()
    card = find(browser, "article")[0]
    assert find(card, "dd.overall")[0].rect["y"] < find(card, ".facts")[0].rect["y"]


def test_designs_are_judged_against_the_first(tmp_path):
    designs = {"old": (300, 600, 1270), "<i>new": (300, 600), "harsh": (300, 600, 1270, 1710)}
    arguments = []
    for number, (name, notes) in enumerate([*designs.items(), ("same", designs["old"])]):
        arguments += ["--design", name]
        for take in 0, 1:
            sound = machine(3, period=PERIOD * (1 + take / 50), events={0: notes})
            arguments.append(wav(tmp_path / f"{number}-{take}.wav", sound).name)
    arguments += ["--design", "old", wav(tmp_path / "noise.wav", noise(3)).name]
    text = words(write_report(tmp_path, *arguments, "--calibration", "100"))
    assert "<i>new is better than old" in text
    assert "harsh is worse than old" in text
    assert "Cannot tell whether same is better than old" in text
    assert "Only 2 of the 3 takes of old could be scored" in text
    quality = suavity_json("analyze", "--calibration", "100", tmp_path / "0-0.wav")[0]
    loudness = float(re.search(r"Loudness([\d.]+) sone", text)[1])
    assert loudness == pytest.approx(quality["sound_quality"]["loudness_sone"], abs=0.006)


def test_takes_that_scatter_call_for_more(tmp_path):
    for name, notes in ("a", (300, 600)), ("b", (300, 600, 1270)), ("c", (300, 600, 1500)):
        wav(tmp_path / f"{name}.wav", machine(3, events={0: notes}))
    text = words(write_report(tmp_path, "--design", "A", "a.wav", "b.wav",
                              "--design", "B", "a.wav", "c.wav"))
    assert "Cannot tell whether B is better than A" in text
    more = re.search(r"record about (\d+) more takes of A \(.*?\) and (\d+) more takes of B", text)
    assert more[1] == more[2]


def test_a_verdict_says_what_is_amiss_with_its_takes(tmp_path):
    wav(tmp_path / "a.wav", machine(2))
    wav(tmp_path / "slow.wav", machine(2, period=2 * PERIOD))
    wav(tmp_path / "hum.wav", 1.2 * np.sin(2 * np.pi * 330 * np.arange(2 * RATE) / RATE), rate=RATE)
    text = words(write_report(tmp_path, "--design", "A", "a.wav", "slow.wav",
                              "--design", "B", "hum.wav"))
    assert re.search(r"takes of A differ in speed or tone, from 250.0.rpm to 500.0.rpm", text)
    assert "A take of B is clipped" in text and "A take of A" not in text
    assert "the other as a steady hum" in text


def test_recordings_of_unlike_bands_get_no_verdict(tmp_path):
    wav(tmp_path / "a.wav", machine(3))
    wav(tmp_path / "b.wav", machine(3, rate=8000, events={0: (300, 600)}), rate=8000)
    text = words(write_report(tmp_path, "a.wav", "b.wav"))
    assert "Cannot tell" in text and "same sample rate" in text


@pytest.mark.parametrize("arguments, cause", [
    (["--report", "out.html", "--design", "old"], "give a name"),
    (["--report", "out.html", "--design", "a.wav", "a.wav"], "give a name"),
    (["--report", "out.html", "--design", "old", "a.wav", "./a.wav"], "twice"),
    (["--design", "old", "a.wav"], "--report"),
])
def test_a_wrong_design_is_refused(tmp_path, arguments, cause):
    wav(tmp_path / "a.wav", noise(1))
    assert cause in suavity("analyze", *arguments, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("sound, harsh_hz", [
    (hum((200, 400, 800, 1400)), 1400),
    (machine(events={0: (300, 600)}) + 0.3 * hum((1270,)), 1270),
    (machine(period=0.3, events={0: (300, 600, 1270), 0.5: (300, 600, 1270)}), 1270),
], ids=["hum", "whine over knocks", "ringing"])
def test_a_dropped_note_gives_what_was_promised(tmp_path, sound, harsh_hz):
    page = write_report(tmp_path, wav(tmp_path / "a.wav", sound))
    text = words(page)
    note, low, high = dropped(text)
    assert note == pytest.approx(harsh_hz, rel=0.01)
    before, after = promised(text)
    assert overall(tmp_path / "a.wav") == pytest.approx(before, abs=0.0051)
    filtered = wav(tmp_path / "b.wav", without_band(sound, low, high))
    assert overall(filtered) == pytest.approx(after, abs=0.02)

    for label, heard in ("Before", True), ("After", False):
        (tmp_path / "clip.mp3").write_bytes(clips(page)[label])
        chords = suavity_json("analyze", tmp_path / "clip.mp3")[0]["detail"]["chords"]
        assert any(low < each < high for chord in chords for each in chord["notes_hz"]) == heard


def test_promises_hold_for_real_recordings(tmp_path, recordings):
    misses = []
    for path in [*sorted(recordings.glob("drone-motor*/*.wav")),
                 *sorted(recordings.glob("tonal-compressor/*.wav"))]:
        text = words(write_report(tmp_path, path))
        if not dropped(text):
            continue
        with wave.open(str(path)) as file:
            rate = file.getframerate()
            frames = np.frombuffer(file.readframes(file.getnframes()), "<i2")
            sound = frames[::file.getnchannels()] / 32768
        filtered = without_band(sound, *dropped(text)[1:], rate)
        score = overall(wav(tmp_path / "b.wav", filtered, rate=rate, kind="f4"))
        misses.append(abs(score - promised(text)[1]))
    print(f"{len(misses)} promises, missed by {max(misses):.3f} at most")
    assert max(misses) <= 0.02


@pytest.mark.parametrize("events", [
    THREE_OF_FOUR,
    {0: (300, 600), 0.25: (400, 800), 0.58: (450, 900), 0.75: (500, 1000)},
], ids=["one missing", "one late"])
def test_a_changed_event_gives_what_was_promised(tmp_path, events):
    path = wav(tmp_path / "a.wav", machine(events=events))
    text = words(write_report(tmp_path, path))
    added = re.search(r"Add an event at [^(]*\((\d+)°\) that sounds like chord (\d+)", text)
    moved = re.search(r"Move event (\d+) from [^)]*\) to [^(]*\((\d+)°\)", text)
    # The advice counts from the first pulse of the cycle that is shown.
    detail = suavity_json("analyze", path)[0]["detail"]
    shown = [(pulse, chord["notes_hz"]) for pulse, chord in zip(detail["pulses"], detail["chords"])]
    if added:
        shown.append((int(added[1]) / 360, shown[int(added[2]) - 1][1]))
    else:
        shown.append((int(moved[2]) / 360, shown.pop(int(moved[1]) - 1)[1]))
    before, after = promised(text)
    assert after > before + 0.1
    rebuilt = wav(tmp_path / "b.wav", machine(events=dict(sorted(shown))))
    assert overall(rebuilt) == pytest.approx(after, abs=0.02)


def test_a_speed_is_shown_only_when_the_turn_is_known(tmp_path):
    path = wav(tmp_path / "a.wav", hum((250, 500, 1000)))
    text = words(write_report(tmp_path, path))
    assert "Tone250.0 Hz" in text and "rpm" not in text
    assert "Speed3000.0 rpm" in words(write_report(tmp_path, path, "--pulses-per-turn", "5"))


def test_a_slight_gain_is_not_advised(tmp_path):
    path = wav(tmp_path / "a.wav", hum((250, 500, 1000)))
    # Dropping the highest note would gain this little.
    assert 0 < overall(wav(tmp_path / "b.wav", hum((250, 500)))) - overall(path) < 0.02
    page = write_report(tmp_path, path)
    assert "help mostNone." in words(page)
    assert len(clips(page)) == 1


def test_a_long_recording_makes_no_larger_page(tmp_path):
    page = write_report(tmp_path, wav(tmp_path / "a.wav", noise(120, 8000), rate=8000))
    assert 100_000 < len(page) < 300_000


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
