"""`suavity analyze` on files as users have them."""

import contextlib
import csv
import io
import os
import pty
import re
import shutil
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest

from harness import SUAVITY, gst_launch, json_lines, run, suavity, suavity_json
from sounds import PERIOD, machine, noise, wav


@pytest.fixture
def good(tmp_path):
    return wav(tmp_path / "good.wav", machine())


def analyze(*arguments, **options):
    """The only reading, and the messages."""
    result = suavity("analyze", "--json", *arguments, **options)
    (reading,) = json_lines(result.stdout)
    return reading, result.stderr


def assert_is_the_machine(reading):
    assert reading["state"] == "RUNNING"
    assert reading["cycle"]["period_seconds"] == pytest.approx(PERIOD, rel=0.002)


def seconds(duration):
    return float(duration.removesuffix("s"))


def encode(source, name, encoder):
    target = source.with_name(name)
    gst_launch(f"filesrc location={source} ! wavparse ! audioconvert ! audioresample ! {encoder}",
               f"! filesink location={target}")
    return target


def test_one_reading_covers_the_file(good):
    reading, messages = analyze(good)
    assert_is_the_machine(reading)
    assert messages == ""
    assert reading["source_id"] == str(good)
    assert reading["duration"] == reading["stream_time"] == "4s"
    assert reading["suavity"]["rhythmic"] == pytest.approx(3 / 4, abs=0.03)
    assert reading["level_dbfs"] == pytest.approx(20 * np.log10(machine().std()), abs=0.1)
    assert "time" not in reading


def test_table_and_csv_agree_with_json(good):
    overall = analyze(good)[0]["suavity"]["overall"]
    heading, row = suavity("analyze", good).stdout.splitlines()
    assert heading.split()[:3] == ["FILE", "STATE", "PERIOD"]
    assert row.split()[:4] == [str(good), "RUNNING", "120.0", "ms"]
    assert f" {overall:.3f} " in row
    (record,) = csv.DictReader(io.StringIO(suavity("analyze", "--csv", good).stdout))
    assert float(record["overall"]) == overall
    assert record["drift"] == ""


def test_a_score_has_no_more_digits_than_its_uncertainty_supports(good, tmp_path):
    time = np.arange(4 * 48000) / 48000
    rush = np.random.default_rng(1).normal(0, 0.03, time.size) * (1 + 3 * np.exp(-9 * (time % 0.3)))
    for path, decimals in [(good, 3), (wav(tmp_path / "rush.wav", rush), 2)]:
        reading = analyze(path)[0]
        overall, uncertainty = reading["suavity"]["overall"], reading["uncertainty"]["overall"]
        row = suavity("analyze", path).stdout.splitlines()[1]
        assert f" {overall:.{decimals}f} ±{uncertainty:.{decimals}f} " in row
        (record,) = csv.DictReader(io.StringIO(suavity("analyze", "--csv", path).stdout))
        assert float(record["overall_uncertainty"]) == uncertainty


def test_pulses_that_contradict_the_nameplate_are_named(tmp_path):
    path = wav(tmp_path / "hum.wav", 0.1 * np.sin(2 * np.pi * 499 * np.arange(96000) / 48000))
    result = suavity("analyze", path, "--rpm", 1500, "--pulses-per-turn", 14)
    assert "499.0 Hz is not that of 14 pulses a turn near 1500 rpm" in result.stderr
    assert suavity("analyze", path, "--rpm", 1500, "--pulses-per-turn", 20).stderr == ""


def test_each_interval_has_a_reading_and_a_time(good):
    readings = suavity_json("analyze", good, "--each", "--interval", "1500ms", "--source-id", "c1",
                            "--start-time", "2026-12-18T21:00:00+01:00")
    assert [seconds(reading["stream_time"]) for reading in readings] == [1.5, 3, 4]
    assert readings[-1]["time"] == "2026-12-18T20:00:04Z"
    assert {(each["source_id"], each["clock"]) for each in readings} == {("c1", "START_TIME")}
    assert_is_the_machine(readings[-1])


def test_settings_reach_the_analysis(good, tmp_path):
    scale = tmp_path / "five.scl"
    scale.write_text("! five.scl\npentatonic\n5\n9/8\n5/4\n3/2\n5/3\n2/1\n")
    reading, _ = analyze(good, "--rpm", 500, "--scale", scale, "--tonal-centre", 150,
                         "--picking", "all", "--window-cycles", 8, "--calibration", 120)
    assert_is_the_machine(reading)
    method = reading["method"]
    assert (method["rpm"], method["picking"], method["window_cycles"]) == (500, "all", 8)
    assert method["scale"].startswith("scala-5-")
    assert reading["tonal_centre_hz"] == 150
    assert reading["level_db_spl"] == pytest.approx(reading["level_dbfs"] + 120)


@pytest.mark.parametrize("arguments, named", [
    (["--rpm", "fast"], "--rpm"), (["--rpm", "-5"], "rpm"), (["--interval", "1 fortnight"], "1h"),
    (["--min-period", "3s"], "period"), (["--scale", "dorian"], "dorian"),
    (["--picking", "some"], "significant"), (["--channel", "64"], "63"),
    (["--json", "--csv"], "--csv"),
])
def test_a_wrong_setting_is_wrong_usage(arguments, named):
    result = suavity("analyze", "any.wav", *arguments, status=2)
    assert named in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize("sound, state", [(np.zeros(192000), "SILENT"), (noise(), "APERIODIC")])
def test_silence_and_noise_get_a_state_and_no_score(tmp_path, sound, state):
    reading, _ = analyze(wav(tmp_path / "a.wav", sound))
    assert reading["state"] == state
    assert "suavity" not in reading and "cycle" not in reading


def test_bad_files_are_named_and_the_others_analysed(good, tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "notes.wav").write_text("The compressor was serviced on Monday.\n" * 20)
    (tmp_path / "junk.wav").write_bytes(bytes(range(7, 200, 3)) * 100)
    (tmp_path / "folder").mkdir()
    (tmp_path / "stub.wav").write_bytes(good.read_bytes()[:30])
    wav(tmp_path / "no-samples.wav", np.zeros(0))
    gst_launch(f"videotestsrc num-buffers=1 ! jpegenc ! filesink location={tmp_path}/photo.jpg")
    gst_launch("videotestsrc num-buffers=3 ! jpegenc ! matroskamux",
               f"! filesink location={tmp_path}/mute.mkv")
    causes = {"missing.wav": "No such file", "empty.wav": "empty", "notes.wav": "not audio",
              "junk.wav": "not audio", "folder": "folder", "stub.wav": "truncated",
              "no-samples.wav": "no samples", "photo.jpg": "not audio",
              "mute.mkv": "no sound track", "rtsp://camera.example/": "suavity listen"}

    result = suavity("analyze", "--json", "good.wav", *causes, "good.wav", cwd=tmp_path, status=1)
    assert [reading["state"] for reading in json_lines(result.stdout)] == ["RUNNING"] * 2
    for line, (name, cause) in zip(result.stderr.splitlines(), causes.items(), strict=True):
        assert re.match(f"suavity: {name}: .*{cause}", line)


@pytest.mark.parametrize("layout", [
    {"kind": "u1"}, {"kind": "i3"}, {"kind": "i4"}, {"kind": "f4"}, {"kind": "f8"},
    {"kind": "i4", "bits": 24}, {"kind": "i3", "order": ">"}, {"kind": "f4", "order": ">"},
    {"rf64": True}, {"stated": 0}, {"stated": 0x7FFFFFFF}, {"stated": 0xFFFFFFFF},
], ids=str)
def test_every_wav_layout_gives_the_same_sound(tmp_path, layout):
    sound = machine()
    reading, messages = analyze(wav(tmp_path / "a.wav", noise(), noise(), sound, **layout),
                                "--channel", 2)
    assert_is_the_machine(reading)
    assert reading["level_dbfs"] == pytest.approx(20 * np.log10(sound.std()), abs=0.1)
    assert (reading["duration"], messages) == ("4s", "")


@pytest.mark.parametrize("rate", [800, 3200, 8000, 44100, 250000, 1000000])
def test_any_rate_is_taken(tmp_path, rate):
    sound = machine(3, rate) if rate > 5000 else machine(3, rate, events={0: (150, 300)})
    reading, _ = analyze(wav(tmp_path / "a.wav", sound, rate=rate))
    assert_is_the_machine(reading)
    # Below 1 kHz it is resampled, which keeps back half a filter's length at the end.
    assert seconds(reading["duration"]) == pytest.approx(3, abs=0.05 if rate < 1000 else 0.001)
    assert reading["bandwidth_hz"] == min(rate / 2, 8000)


@pytest.mark.parametrize("name, encoder", [
    ("a.flac", "flacenc"), ("a.ogg", "vorbisenc ! oggmux"), ("a.opus", "opusenc ! oggmux"),
    ("a.mp3", "lamemp3enc"), ("a.aiff", "aiffmux"),
    ("a.m4a", "audio/x-raw,channels=2 ! avenc_aac ! mp4mux"),
    ("a-law.wav", "audio/x-raw,rate=8000 ! alawenc ! wavenc"),
    ("a.mp4", "avenc_aac ! queue ! mux. videotestsrc num-buffers=30 "
              "! video/x-raw,width=64,height=48,framerate=5/1 ! openh264enc ! h264parse "
              "! mp4mux name=mux"),
], ids=lambda value: value[:9])
def test_compressed_files_and_films_are_analysed(good, name, encoder):
    reading, messages = analyze(encode(good, name, encoder))
    assert_is_the_machine(reading)
    assert seconds(reading["duration"]) == pytest.approx(4, abs=0.1)
    assert messages == ""


def test_a_rate_that_changes_within_a_file_is_followed(good):
    parts = [encode(good, f"{rate}.ogg", f"audio/x-raw,rate={rate} ! vorbisenc ! oggmux")
             for rate in (48000, 32000)]
    chained = good.with_name("chained.ogg")
    chained.write_bytes(b"".join(part.read_bytes() for part in parts))
    reading, _ = analyze(chained)
    assert_is_the_machine(reading)
    assert seconds(reading["duration"]) == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize("name, encoder", [("cut.wav", "wavenc"), ("cut.flac", "flacenc")])
def test_a_truncated_file_is_analysed_as_far_as_it_goes(good, name, encoder):
    cut = encode(good, name, encoder)
    os.truncate(cut, cut.stat().st_size * 3 // 4)
    reading, messages = analyze(cut)
    assert_is_the_machine(reading)
    assert re.search(rf"{name}: truncated.*: it holds [23][.\d]* s of the 4 s", messages)


def test_an_m4a_without_its_index_is_called_truncated(good):
    cut = encode(good, "cut.m4a", "avenc_aac ! mp4mux")
    os.truncate(cut, cut.stat().st_size // 2)
    assert "cut.m4a: truncated" in suavity("analyze", cut, status=1).stderr


@pytest.mark.parametrize("name, encoder, package", [
    ("a.m4a", "avenc_aac ! mp4mux", "libav"), ("a.flac", "flacenc", "plugins-good"),
    ("a.mka", "vorbisenc ! matroskamux", "plugins-good"),
])
def test_a_missing_decoder_names_its_package(good, tmp_path, name, encoder, package):
    plugins = tmp_path / "plugins"
    plugins.mkdir()
    installed = Path(run("pkg-config", "--variable=pluginsdir", "gstreamer-1.0").stdout.strip())
    for plugin in ("coreelements", "app", "playback", "typefindfunctions", "audioconvert",
                   "audioresample", "isomp4"):
        (plugins / f"libgst{plugin}.so").symlink_to(installed / f"libgst{plugin}.so")
    result = suavity("analyze", encode(good, name, encoder), status=1, env={
        "GST_PLUGIN_SYSTEM_PATH_1_0": plugins, "GST_REGISTRY": tmp_path / "registry"})
    assert re.search(f"{name}: GStreamer has no .*; install gstreamer1.0-{package}", result.stderr)


def test_a_playlist_is_not_fetched(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        playlist = tmp_path / "a.m3u8"
        playlist.write_text("#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\n"
                            f"http://127.0.0.1:{server.getsockname()[1]}/a.ts\n#EXT-X-ENDLIST\n")
        assert "a.m3u8: not audio" in suavity("analyze", playlist, status=1).stderr
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
def test_odd_names_stay_names(good, tmp_path, suffix):
    source = good if suffix == ".wav" else encode(good, "good.flac", "flacenc")
    names = ["pompe à vide 2", "it's \"new\" ! fakesink", "[a,b]", "100%25#?", "-x", "a\nb",
             os.fsdecode(b"caf\xe9"), "history"]
    for name in names:
        shutil.copy(source, tmp_path / name)
    result = suavity("analyze", "--json", "--", *names, cwd=tmp_path)
    readings = json_lines(result.stdout)
    assert [each["source_id"] for each in readings] == [*names[:-2], "caf\ufffd", "history"]
    assert {each["state"] for each in readings} == {"RUNNING"}
    assert len(suavity("analyze", "--", *names, cwd=tmp_path).stdout.splitlines()) == 9


def test_the_standard_input_is_read(good):
    with subprocess.Popen(["cat", good], stdout=subprocess.PIPE) as cat:
        assert_is_the_machine(analyze("-", stdin=cat.stdout)[0])


def test_a_short_file_is_called_too_short(tmp_path):
    reading, messages = analyze(wav(tmp_path / "blip.wav", machine(0.1)))
    assert reading["state"] == "ACQUIRING"
    assert "blip.wav: too short: 0.1 s" in messages


@pytest.mark.parametrize("hiss", [0, 0.002])
def test_a_silent_channel_points_to_the_one_with_sound(tmp_path, hiss):
    path = wav(tmp_path / "a.wav", hiss * noise(), machine())
    assert re.search("channel 0 is (nearly )?silent.*try --channel 1", analyze(path)[1])
    assert_is_the_machine(analyze(path, "--channel", 1)[0])
    assert "no channel 2" in suavity("analyze", path, "--channel", 2, status=1).stderr


def test_offset_and_broken_samples_do_not_poison_later_readings(tmp_path):
    sound = machine(6) + 0.3
    sound[48000:48300] = [np.nan, np.inf, -np.inf] * 100
    sound[50000:50100] = 1e-42
    result = suavity("analyze", "--each", "--json", wav(tmp_path / "a.wav", sound, kind="f4"))
    assert "NaN" not in result.stdout and "Infinity" not in result.stdout
    last = json_lines(result.stdout)[-1]
    assert_is_the_machine(last)
    assert last["level_dbfs"] == pytest.approx(20 * np.log10(machine(6)[-48000:].std()), abs=0.2)
    assert "not finite" in result.stderr


@pytest.mark.parametrize("kind", ["u1", "i2"])
def test_clipping_is_reported(tmp_path, kind):
    sound = 10 * machine()
    reading, messages = analyze(wav(tmp_path / "a.wav", sound, kind=kind))
    assert reading["clipped_share"] == pytest.approx(np.mean(abs(sound) >= 1), abs=0.005)
    assert "clipped" in messages


def test_many_files_keep_their_order_and_their_results(tmp_path):
    files = [wav(tmp_path / f"{index}.wav", machine(length, 16000), rate=16000)
             for index, length in enumerate([30, 1, 2, 8, 1, 1, 3, 2])]
    together = suavity_json("analyze", "--each", "--jobs", 4, *files)
    assert together == suavity_json("analyze", "--each", "--jobs", 1, *files)
    assert list(dict.fromkeys(each["source_id"] for each in together)) == list(map(str, files))


def test_a_terminal_gets_a_progress_bar_that_goes_away(good):
    screen, terminal = pty.openpty()
    result = subprocess.run([SUAVITY, "analyze", "--json", good, good], stdout=subprocess.PIPE,
                            stderr=terminal, text=True, env={**os.environ, "TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while True:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert len(json_lines(result.stdout)) == 2
    assert re.search(rb"\[#+\] 100 %  2/2 files\r\x1b\[K$", shown)


def test_results_that_cannot_be_written_are_a_failure(good):
    with open("/dev/full", "w") as full:
        result = subprocess.run([SUAVITY, "analyze", good], stdout=full, stderr=subprocess.PIPE)
    assert result.returncode == 1
    assert b"No space left" in result.stderr


def test_every_kind_of_wav_is_read_or_explained(recordings):
    refused = {"early-eof-no-data": "truncated", "incomplete-chunk": "truncated",
               "inconsistent": "damaged", "36bit": "not supported", "45bit": "not supported",
               "53bit": "not supported", "5S-64bit": "not supported"}
    files = sorted((recordings / "wav-formats").glob("*/*.wav"))
    result = suavity("analyze", "--json", *files, status=1)
    analysed = {reading["source_id"] for reading in json_lines(result.stdout)}
    for file in files:
        cause = next((refused[end] for end in refused if file.stem.endswith(end)), None)
        assert (str(file) in analysed) == (cause is None), file
        if cause:
            assert re.search(f"{re.escape(str(file))}: .*{cause}", result.stderr)
    assert "early-eof.wav: truncated" in result.stderr


def test_a_real_compressor_is_scored(recordings):
    reading, _ = analyze(recordings / "piston-compressor/Healthy/1.wav")
    assert 0.415 <= reading["cycle"]["period_seconds"] <= 0.45
