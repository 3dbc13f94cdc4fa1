"""Recorders' files with wrong lengths, holes and many channels, from a path and from a pipe."""

import struct
import subprocess

import numpy as np
import pytest
from harness import gst_launch, json_lines, suavity
from sounds import PERIOD, machine, wav

RATE = 8000
SOUND = machine(3, RATE)
TAG = b"LIST" + struct.pack("<I", 100) + b"INFOICMT" + struct.pack("<I", 88) + b"~!" * 44


def analyze(path, *arguments, piped=False):
    if piped:
        with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
            result = suavity("analyze", "--json", *arguments, "-", stdin=cat.stdout)
    else:
        result = suavity("analyze", "--json", *arguments, path)
    return json_lines(result.stdout), result.stderr


def assert_whole(path, duration="3s", piped=False):
    (reading,), messages = analyze(path, piped=piped)
    assert (reading["duration"], messages) == (duration, "")
    assert reading["cycle"]["period_seconds"] == pytest.approx(PERIOD, rel=0.002)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("stated", [0, 1000, 47000, 48000 + 44, 0x7FFFF000, 0xFFFFFFFF])
def test_sound_is_read_to_its_end_whatever_the_header_states(tmp_path, stated, piped):
    assert_whole(wav(tmp_path / "a.wav", SOUND, rate=RATE, stated=stated), piped=piped)


@pytest.mark.parametrize("stated, after, piped", [
    (None, TAG, True), (None, TAG, False), (None, TAG[:50], False), (0, TAG, False),
    (48000 + 44, TAG, False), (0xFFFFFFFF, TAG, False), (None, bytes(4000), False),
    (None, b"TAG" + b"x" * 125, False), (None, b"abcd\3\0\0\0xyz\0", True),
], ids=lambda value: str(value)[:12])
def test_what_follows_the_sound_is_not_heard(tmp_path, stated, after, piped):
    path = wav(tmp_path / "a.wav", SOUND, rate=RATE, stated=stated)
    path.write_bytes(path.read_bytes() + after)
    assert_whole(path, piped=piped)


def test_files_joined_end_to_end_are_all_read(tmp_path):
    path = wav(tmp_path / "a.wav", SOUND, rate=RATE)
    path.write_bytes((path.read_bytes() + TAG) * 2)
    assert_whole(path, "6s", piped=True)


@pytest.mark.parametrize("piped", [False, True])
def test_a_little_missing_sound_is_named_with_two_lengths(tmp_path, piped):
    path = wav(tmp_path / "a.wav", machine(12, 48000), stated=2 * 12 * 48000 + 96)
    assert "it holds 12 s of the 12.001 s" in analyze(path, piped=piped)[1]


def with_header(kind, channels):
    """16 bits at RATE, as the formats' own descriptions lay them out."""
    count, frames = len(channels), len(channels[0])
    samples = np.round(np.stack(channels, axis=1) * 32767)
    big, little = samples.astype(">i2").tobytes(), samples.astype("<i2").tobytes()
    if kind == "au":
        return struct.pack(">4s5I", b".snd", 24, 0xFFFFFFFF, 3, RATE, count) + big
    if kind == "aiff":
        return (struct.pack(">4sI4s4sIHIHHQ4s3I", b"FORM", 0, b"AIFF", b"COMM", 18, count, frames,
                            16, 16383 + 12, RATE << 51, b"SSND", len(big) + 8, 0, 0) + big)
    if kind == "caf":
        return struct.pack(">4sI4sQd4s5I4sqI", b"caff", 1 << 16, b"desc", 32, RATE, b"lpcm", 2,
                           2 * count, 1, count, 16, b"data", -1, 0) + little
    guid = bytes.fromhex("f3acd3118cd100c04f8edb8a")
    return (b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000") + bytes(8) + b"wave" + guid
            + b"fmt " + guid + struct.pack("<QHHIIHH", 40, 1, count, RATE, 2 * count * RATE,
                                           2 * count, 16)
            + b"data" + guid + struct.pack("<Q", 24 + len(little)) + little)


def assert_in_order(path, count):
    """Channel N is 4 N dB below channel 0."""
    for channel in range(count):
        (reading,), _ = analyze(path, "--channel", channel)
        assert reading["level_dbfs"] == pytest.approx(-9 - 4 * channel, abs=1), channel


def stairs(count):
    wave = 0.5 * np.sin(2 * np.pi * 100 * np.arange(RATE // 2) / RATE)
    return [wave * 10 ** (-4 * channel / 20) for channel in range(count)]


@pytest.mark.parametrize("kind, count", [("w64", 4), ("aiff", 6), ("au", 3), ("caf", 5)])
def test_plain_channels_keep_their_numbers(tmp_path, kind, count):
    (tmp_path / "a").write_bytes(with_header(kind, stairs(count)))
    assert_in_order(tmp_path / "a", count)


def flac(channels):
    """Uncompressed, after RFC 9639, since GStreamer's encoder would move the channels too."""
    def crc(data, bits, polynomial):
        rest = 0
        for byte in data:
            rest ^= byte << bits - 8
            for _ in range(8):
                rest = rest << 1 ^ (polynomial | 1 << bits if rest >> bits - 1 else 0)
        return rest.to_bytes(bits // 8, "big")

    samples, last = np.round(np.array(channels) * 32767).astype(">i2"), len(channels) - 1
    data = struct.pack(">4sIHH6xQ16x", b"fLaC", 0x80000022, 192, 192,
                       RATE << 44 | last << 41 | 15 << 36 | 1920)
    for number in range(10):
        frame = struct.pack(">IB", 0xFFF81408 | last << 4, number)
        frame += crc(frame, 8, 0x07)
        frame += b"".join(b"\2" + each[192 * number:][:192].tobytes() for each in samples)
        data += frame + crc(frame, 16, 0x8005)
    return data


@pytest.mark.parametrize("count", [7, 8])
def test_a_field_recorders_flac_keeps_its_channels(tmp_path, count):
    (tmp_path / "a.flac").write_bytes(flac(stairs(count)))
    assert_in_order(tmp_path / "a.flac", count)


def test_a_hole_is_lost_sound_and_later_times_are_kept(tmp_path):
    gst_launch("suavitytestsrc num-buffers=30 samples-per-buffer=800 ! audio/x-raw,rate=8000 !",
               "concat name=both adjust-base=false ! audioconvert ! audio/x-raw,format=S16LE !",
               f"matroskamux ! filesink location={tmp_path}/a.mkv",
               "audiotestsrc num-buffers=20 samplesperbuffer=800 timestamp-offset=7000000000 !",
               "audio/x-raw,rate=8000,format=F32LE,channels=1 ! both.")
    readings, messages = analyze(tmp_path / "a.mkv", "--each")
    assert [round(each["received_share"]) for each in readings] == [1, 1, 1, 0, 0, 0, 0, 1, 1]
    assert messages.endswith("a.mkv: its timestamps show 1 hole, where 4 s of sound is missing\n")


def test_clipping_shows_through_a_lossy_codec_and_headroom_is_none(tmp_path):
    loud = wav(tmp_path / "loud.wav", 10 * SOUND, rate=RATE, kind="f4")
    (reading,), messages = analyze(loud)
    assert reading["clipped_share"] < 0.001 and messages == ""
    clipped = wav(tmp_path / "clipped.wav", 10 * SOUND, rate=RATE)
    gst_launch(f"filesrc location={clipped} ! wavparse ! audioconvert ! vorbisenc ! oggmux !",
               f"filesink location={tmp_path}/a.ogg")
    assert "clipped" in analyze(tmp_path / "a.ogg")[1]


def test_swapped_bytes_are_named(tmp_path):
    path = wav(tmp_path / "a.wav", SOUND, rate=RATE)
    content = path.read_bytes()
    path.write_bytes(content[:44] + np.frombuffer(content[44:], "i2").byteswap().tobytes())
    assert "bytes are in the other order" in analyze(path)[1]


@pytest.mark.parametrize("kind", ["caf", "w64"])
def test_chunks_with_long_sizes_are_not_heard(tmp_path, kind):
    content, noise = with_header(kind, [SOUND]), b"~!" * 2000
    if kind == "caf":
        content = content.replace(b"data" + struct.pack(">q", -1),
                                  b"data" + struct.pack(">q", 4 + 2 * len(SOUND)))
        content += b"ovvw" + struct.pack(">q", len(noise)) + noise
    else:
        markers = bytes.fromhex("5662f7ab2d39d21186c700c04f8edb8a")
        content += markers + struct.pack("<Q", 24 + len(noise)) + noise
    (tmp_path / "a").write_bytes(content)
    assert_whole(tmp_path / "a")


def test_a_wav_file_behind_an_id3_tag_is_read_like_any_other(tmp_path):
    path = wav(tmp_path / "a.wav", SOUND, rate=RATE)
    path.write_bytes(b"ID3\3\0\0\0\0\1\0" + bytes(128) + path.read_bytes() + TAG)
    assert_whole(path)


@pytest.mark.parametrize("piped", [False, True])
def test_a_hole_in_a_transport_stream_keeps_its_length(tmp_path, piped):
    gst_launch("audiotestsrc num-buffers=90 samplesperbuffer=1600 ! audio/x-raw,rate=16000 !",
               f"avenc_aac ! aacparse ! mpegtsmux ! filesink location={tmp_path}/whole.ts")
    content = (tmp_path / "whole.ts").read_bytes()
    packets = [content[at:at + 188] for at in range(0, len(content), 188)]
    # Each packet of sound, which lasts 64 ms here, begins with this code.
    starts = [number for number, packet in enumerate(packets) if b"\0\0\1\xc0" in packet]
    (tmp_path / "a.ts").write_bytes(b"".join(packets[:starts[47]] + packets[starts[47 + 63]:]))
    readings, messages = analyze(tmp_path / "a.ts", "--each", piped=piped)
    shares = [round(each["received_share"]) for each in readings]
    assert shares[:9] == [1, 1, 1, 0, 0, 0, 0, 1, 1]
    assert "1 hole, where 4.032 s of sound is missing" in messages


@pytest.mark.parametrize("positions, warned", [("0x3f", True), ("0", False)])
def test_surround_sound_is_not_passed_off_as_a_recorders_inputs(tmp_path, positions, warned):
    gst_launch("audiotestsrc num-buffers=10 !",
               f"audio/x-raw,rate=48000,channels=6,channel-mask=(bitmask){positions} !",
               f"opusenc ! oggmux ! filesink location={tmp_path}/a.opus")
    assert ("stored as surround sound" in analyze(tmp_path / "a.opus")[1]) == warned


def test_wavpack_is_refused_if_channels_would_be_left_out(tmp_path):
    path = tmp_path / "a.wv"
    gst_launch("audiotestsrc num-buffers=10 ! audio/x-raw,channels=2 ! audioconvert ! wavpackenc !",
               f"filesink location={path}")
    assert analyze(path)[0]
    # A second pair of channels that no metadata announces, as FFmpeg writes for many channels.
    content = path.read_bytes()
    block = content[:8 + int.from_bytes(content[4:8], "little")]
    first, last = (block[:25] + bytes([block[25] & ~flag]) + block[26:] for flag in (0x10, 0x08))
    path.write_bytes(first + last)
    assert "it has 4 channels" in suavity("analyze", path, status=1).stderr
