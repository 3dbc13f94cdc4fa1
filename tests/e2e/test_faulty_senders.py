"""`suavity listen` with senders that are odd or wrong, and `--check`."""

import hashlib
import itertools
import ssl

import numpy as np
import pytest
import sounds
from camera import camera, mu_law, packets, pcm, pieces
from certificates import make_certificates
from harness import SUAVITY, free_port, gst_launch, suavity, wait_until
from microphones import alsa_device, assert_locked, first, listen, pipewire_node, reason

NARROW, WIDE = sounds.machine(6, 8000), sounds.machine(6, 16000)
OTHER = sounds.machine(6, 8000, period=0.075)
PLAIN = {"rtsp": ("0", lambda: packets(pieces(mu_law(NARROW), 160), 160, 0)),
         "http": ("audio/basic", lambda: pieces(mu_law(NARROW), 160))}


def open_stream(spawn, server, name, *arguments, login=""):
    """A stream's name starts with its scheme."""
    scheme = name.split("-")[0]
    transport = ["--transport", "tcp"] if scheme.startswith("rtsp") else []
    return listen(spawn, f"{scheme}://{login}{server.place}/{name}", *transport, *arguments)


def test_a_stream_that_is_not_as_it_claims_is_named_and_can_be_overruled(spawn):
    streams = {
        "rtsp-fast": ("0", lambda: packets(pieces(mu_law(WIDE), 320), 320, 0)),
        "rtsp-stereo": ("0", lambda: packets(pieces(mu_law(NARROW, OTHER), 320), 160, 0)),
        "rtsp-swapped": ("96\r\na=rtpmap:96 L16/8000",
                         lambda: packets(pieces(pcm(NARROW, order="<"), 320), 160)),
        "http-fast": ("audio/basic", lambda: pieces(mu_law(WIDE), 320)),
        "http-slow": ("audio/L16; rate=16000", lambda: pieces(pcm(NARROW), 320))}
    truths = {"rtsp-fast": ("at 16000 Hz, and the format says 8000", "PCMU/16000"),
              "rtsp-stereo": ("2 bytes for a sample of all channels", "PCMU/8000/2"),
              "rtsp-swapped": ("--format L16LE/8000/1", "L16LE/8000/1"),
              "http-fast": ("at 16000 Hz, and the format says 8000", "PCMU/16000"),
              "http-slow": ("at 8000 Hz, and the format says 16000", "L16/8000")}
    with camera(streams) as server:
        trusting = {name: open_stream(spawn, server, name) for name in streams}
        told = [open_stream(spawn, server, name, "--format", truths[name][1]) for name in streams]
        for name, listener in trusting.items():
            reason(listener, truths[name][0])
            assert {each["state"] for each in listener.json()} == {"NO_SIGNAL"}, name
        for listener in told:
            assert_locked(first(listener), sounds.PERIOD)


def test_g726_scores_the_same_in_either_bit_order(spawn, tmp_path):
    source, streams = sounds.wav(tmp_path / "a.wav", NARROW, rate=8000), {}
    for bits in 3, 4:
        gst_launch(f"filesrc location={source} ! wavparse ! avenc_g726 code-size={bits}",
                   f"bitrate={8000 * bits} ! filesink location={tmp_path}/coded")
        aal2 = (tmp_path / "coded").read_bytes()[:6000 * bits]
        # RFC 3551 starts each sample, and each byte, at its lowest bit.
        codes = np.unpackbits(np.frombuffer(aal2, "u1")).reshape(-1, bits)
        standard = np.packbits(codes[:, ::-1].ravel(), bitorder="little").tobytes()
        for name, data in (f"G726-{8 * bits}", standard), (f"AAL2-G726-{8 * bits}", aal2):
            streams[f"rtsp-{name}"] = (
                f"96\r\na=rtpmap:96 {name}/8000",
                lambda data=data, bits=bits: packets(pieces(data, 20 * bits), 160))
    with camera(streams) as server:
        listeners = [open_stream(spawn, server, name) for name in streams]
        for listener in listeners:
            reading = first(listener)
            assert_locked(reading, sounds.PERIOD)
            assert reading["level_dbfs"] == pytest.approx(20 * np.log10(NARROW.std()), abs=1)


def test_a_new_ssrc_is_followed_in_the_same_session(spawn):
    stream = "0", lambda: packets(pieces(mu_law(NARROW), 160), 160, 0, lambda at: 1 + at // 70)
    with camera({"rtsp": stream}) as server:
        listener = open_stream(spawn, server, "rtsp")
        start = listener.wait_until(lambda: first(listener) and len(listener.json()))
        listener.wait_until(lambda: len(listener.json()) >= start + 4)
        for reading in listener.json()[start:]:
            assert_locked(reading, sounds.PERIOD)
        assert [method for _, method, _ in server.requests].count("PLAY") == 1


def test_a_doubt_about_the_sound_is_in_the_readings_and_reaches_the_daemon(spawn, daemon):
    def dropping():
        return (each[:144] for each in pieces(mu_law(NARROW), 160))

    with camera({"http": ("audio/basic", dropping)}) as server:
        listener = spawn(SUAVITY, "listen", f"http://{server.place}/http", "--source-id", "m",
                         "--server", daemon.address)
        listener.wait_until(lambda: "counts as lost" in listener.stdout, "the warning")
        wait_until(lambda: "counts as lost" in suavity(
            "history", "m", "--csv", "--server", daemon.address, status=None).stdout)


def test_a_password_is_tried_once_and_may_be_empty(spawn):
    streams = {**PLAIN, "rtsp-wrong": PLAIN["rtsp"], "http-wrong": PLAIN["http"]}
    with camera(streams, login="admin:") as server:
        admitted = [open_stream(spawn, server, name, login="admin:@") for name in PLAIN]
        refused = {name: open_stream(spawn, server, name, login="admin:w0rd@")
                   for name in ("rtsp-wrong", "http-wrong")}
        for listener in admitted:
            assert_locked(first(listener), sounds.PERIOD)
        for name, listener in refused.items():
            reason(listener, "does not accept the user and password")
            assert sum(bool(login) for path, _, login in server.requests if path == name) == 1


def test_a_refused_certificate_is_named_and_can_be_pinned(spawn, tmp_path):
    files = make_certificates(tmp_path, "127.0.0.2")
    digits = hashlib.sha256(ssl.PEM_cert_to_DER_cert(files.cert.read_text())).hexdigest()
    streams = {name + "s": stream for name, stream in PLAIN.items()}
    with camera(streams, tls=files) as server:
        def both(*arguments):
            return [open_stream(spawn, server, name, *arguments) for name in streams]

        misnamed = both("--microphone-ca", files.ca)
        other = both("--microphone-fingerprint", "0" * 64)
        pinned = both("--microphone-fingerprint", bytes.fromhex(digits).hex(":").upper())
        for listener in pinned + both("--microphone-ca", files.cert):
            assert_locked(first(listener), sounds.PERIOD)
        for listener in misnamed:
            reason(listener, "its certificate is for another name or address")
            reason(listener, digits)
        for listener in other:
            reason(listener, "is not the one that is pinned")


def test_multipart_boundaries_are_not_heard_as_knocks(spawn):
    def parts():
        return (b"--x\r\n\r\n" + each for each in pieces(mu_law(NARROW), 160))

    with camera({"http": ("multipart/x-mixed-replace; boundary=x", parts)}) as server:
        reason(open_stream(spawn, server, "http", "--format", "PCMU/8000"), "multipart")


def test_the_daemon_is_found_by_the_systems_resolver(daemon):
    # Like NAME.local, this short form of 127.0.0.1 is known to it and not to gRPC's own.
    suavity("sources", "--server", daemon.address.replace("127.0.0.1", "127.1"))


def check(spawn, *arguments, **options):
    return spawn(SUAVITY, "listen", "--check", *arguments, **options)


def test_check_says_what_arrives_and_what_to_change(spawn):
    hum = 0.1 * np.sin(2 * np.pi * 60 * np.arange(len(WIDE)) / 16000)
    sound = pcm(WIDE, 0 * WIDE, np.clip(10 * WIDE, -1, 1), hum + WIDE / 10)

    def lossy():
        kept = itertools.cycle([True] * 49 + [False])
        # In place of a lost packet, the one before it comes again.
        return itertools.accumulate(packets(pieces(sound, 2560), 320),
                                    lambda last, new: new if next(kept) else last)

    streams = {"array": ("96\r\na=rtpmap:96 L16/16000/4", lossy),
               "good": ("audio/L16;rate=16000", lambda: pieces(pcm(WIDE), 640)),
               "fast": ("audio/basic", lambda: pieces(mu_law(WIDE), 320))}
    with camera(streams) as server:
        array = check(spawn, f"rtsp://{server.place}/array", "--transport", "tcp", "--json",
                      "--channel", "0-3")
        good, fast = (check(spawn, f"http://{server.place}/{name}") for name in ("good", "fast"))
        absent = check(spawn, f"rtp://127.0.0.1:{free_port()}", "--format", "L16/8000")
        assert [each.wait() for each in (array, good, fast, absent)] == [1, 0, 1, 1]

    (result,) = array.json()
    machine, silent, clipped, humming = result["channels"]
    assert machine["period_seconds"] == pytest.approx(sounds.PERIOD, rel=0.002)
    assert machine["level_dbfs"] == pytest.approx(20 * np.log10(WIDE.std()), abs=0.3)
    assert machine["received_share"] == pytest.approx(0.98, abs=0.005)
    assert silent["state"] == "SILENT"
    assert clipped["clipped_share"] == pytest.approx(np.mean(abs(WIDE) >= 0.1), abs=0.01)
    assert (humming["hum_hz"], humming["hum_dbfs"]) == (60, pytest.approx(-23, abs=0.5))
    advice = " | ".join(result["advice"])
    for words in "channel 1 is silent", "of the sound is lost", "lower the gain", "60 Hz mains hum":
        assert words in advice
    assert "channel 0" not in advice.replace("--channel 0", "")
    assert "500 rpm" in good.stdout and good.stdout.endswith("Nothing to change.\n")
    assert "it sends at 16000 Hz" in fast.stdout and "CYCLE" not in fast.stdout
    assert "no packets come" in absent.stdout


@pytest.mark.parametrize("scheme, set_up, count", [("alsa", alsa_device, 8),
                                                   ("alsa", alsa_device, 10),
                                                   ("pipewire", pipewire_node, 6)])
def test_each_input_of_a_device_keeps_its_number(spawn, tmp_path_factory, scheme, set_up, count):
    folder = tmp_path_factory.mktemp("d")
    wave = 0.5 * np.sin(2 * np.pi * 100 * np.arange(40 * 8000) / 8000)
    stairs = sounds.wav(folder / "stairs.wav", *(wave / 2 ** each for each in range(count)),
                        rate=8000)
    listener = listen(spawn, f"{scheme}:mic", "--source-id", "in", "--channel", f"0-{count - 2}",
                      env=set_up(spawn, folder, stairs, count))
    for channel in range(count - 1):
        listener.wait_until(lambda: any(
            each["source_id"] == f"in/{channel}"
            and each.get("level_dbfs") == pytest.approx(-9 - 6.02 * channel, abs=0.3)
            for each in listener.json()), f"the level of input {channel}", timeout=30)
