"""Clips: from the element through the daemon to a file, and who may hear them for how long."""

import socket
import sys
import threading
import time
import wave

import numpy as np
import sounds
from alerting import (LEAKING, alerts, call, make_tokens, publish, reading, seconds, set_rule,
                      settle)
from clients import connect, heavy_reading
from duties import SOUNDS, teach
from gateways import RATE, Gateway, samples
from harness import SUAVITY, free_port, gst_command, gst_launch, suavity, suavity_json, wait_until
from nats_servers import Nats, storing

NOISE = sounds.noise(10, RATE)


def frames(path):
    with wave.open(str(path)) as file:
        assert (file.getnchannels(), file.getsampwidth()) == (1, 2)
        return file.readframes(file.getnframes()), file.getframerate()


def clip(daemon, *arguments, **options):
    return suavity("clip", *arguments, "--server", daemon.address, **options)


def clips(daemon, *arguments):
    return suavity_json("clip", "--list", *arguments, "--server", daemon.address)


def reading_count(daemon, source_id="c1"):
    client = connect(daemon)
    known = any(each.source_id == source_id for each in client.list_sources().sources)
    return len(client.history(source_id)) if known else 0


def test_a_clip_is_the_last_seconds_of_its_channel_sample_for_sample(daemon, spawn, tmp_path):
    sound = sounds.noise(60, RATE)
    path = sounds.wav(tmp_path / "in.wav", -sound, sound, rate=RATE, kind="i3")
    spawn(*gst_command(
        f"filesrc location={path} ! wavparse ! identity sync=true",
        f"! suavity source-id=c1 channel=1 clip-seconds=1.5 server={daemon.address}",
        f"! suavity source-id=private server={daemon.address} ! fakesink"))
    wait_until(lambda: reading_count(daemon) >= 3 and reading_count(daemon, "private"), "readings")
    out = tmp_path / "out.wav"
    assert "1.5 s of c1" in clip(daemon, "c1", "--output", out).stderr
    data, rate = frames(out)
    heard = np.frombuffer(data, "<i2") / 32768
    assert (rate, len(heard)) == (RATE, 1.5 * RATE)
    start = np.correlate(sound, heard[:200]).argmax()
    assert start >= 1.5 * RATE and np.abs(sound[start:start + len(heard)] - heard).max() < 2e-5

    assert "clip-seconds" in clip(daemon, "private", "-o", tmp_path / "no.wav", status=1).stderr
    assert sorted(each.name for each in tmp_path.iterdir()) == ["in.wav", "out.wav"]
    # The offer is made again on a new stream.
    daemon.restart()
    wait_until(lambda: clip(daemon, "c1", "-o", out, status=None).returncode == 0, "a second clip")
    assert [each["kind"] for each in clips(daemon)] == ["REQUESTED"] * 2
    assert "0 to 60" in gst_launch("audiotestsrc ! suavity clip-seconds=61 ! fakesink",
                                   status=255).stderr


def test_listen_keeps_clips_and_tells_of_holes_and_of_a_dead_microphone(daemon, spawn, tmp_path):
    port = free_port()
    listener = spawn(SUAVITY, "listen", f"rtp://127.0.0.1:{port}", "--format", f"L16/{RATE}/1",
                     "--source-id", "c1", "--clip-seconds", "10", "--server", daemon.address)
    listener.wait_until(lambda: reading_count(daemon), "a reading without a signal")
    out = tmp_path / "out.wav"
    assert "no sound yet" in clip(daemon, "c1", "-o", out, status=1).stderr

    sound = np.frombuffer(samples(sounds.machine(3, RATE)), "<i2").astype(">i2").reshape(-1, 320)
    began = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number, packet in enumerate(sound):
            time.sleep(max(0, began + number / 50 - time.monotonic()))
            header = b"\x80\x60" + number.to_bytes(2) + (320 * number).to_bytes(4) + b"ssrc"
            if number != 140:
                sender.sendto(header + packet.tobytes(), ("127.0.0.1", port))

    def told():
        said = clip(daemon, "c1", "-o", out).stderr
        time.sleep(1)
        return "no sound had come" in said and said
    assert "0.02 s of it never arrived" in wait_until(told, "the clip to be called old")
    sound[140] = 0
    assert frames(out)[0].endswith(sound[135:].astype("<i2").tobytes())
    suavity("listen", f"rtp://127.0.0.1:{port}", "--clip-seconds", "61", status=2)


def test_an_alert_has_its_clip_and_normal_waits_for_normal_sound(daemon, tmp_path):
    teach(daemon)
    gateway = Gateway(daemon, NOISE)
    set_rule(daemon, "drift", threshold={"quantity": "DRIFT", "above": 2})

    def live(until, **sound):
        def step():
            publish(daemon, [reading("c1", **sound)])
            time.sleep(0.2)
            return until()
        return wait_until(step, "readings to have their effect")

    def for_seconds(count):
        end = time.monotonic() + count
        return lambda: time.monotonic() > end

    live(for_seconds(2), **SOUNDS["S"])
    [alert] = live(lambda: alerts(daemon), bands=LEAKING, level_dbfs=-20)
    live(for_seconds(2), bands=LEAKING, level_dbfs=-20)
    [taken] = wait_until(lambda: clips(daemon), "the alert's clip")
    assert (taken["kind"], taken["alert_id"]) == ("ALERT", alert["alert_id"])
    assert "no normal clip" in clip(daemon, "c1", "--normal", "-o", tmp_path / "a", status=1).stderr

    gateway.sound = samples(NOISE[:999])
    live(lambda: clips(daemon, "--normal"), **SOUNDS["L"])
    live(lambda: len(clips(daemon, "--normal")) == 2, **SOUNDS["I"])
    assert [each["duty"] for each in clips(daemon, "--normal")] == ["IDLE", "LOADED"]
    clip(daemon, "c1", "--alert", alert["alert_id"], "-o", tmp_path / "alert.wav")
    assert frames(tmp_path / "alert.wav") == (samples(NOISE), RATE)
    gateway.sound = samples(NOISE[:5])
    clip(daemon, "c1", "--set-normal")
    clip(daemon, "c1", "--normal", "-o", tmp_path / "normal.wav")
    assert frames(tmp_path / "normal.wav")[0] == gateway.sound and len(clips(daemon)) == 3
    assert "no clip of alert" in clip(daemon, "c1", "--alert", "99", "-o", tmp_path / "a",
                                      status=1).stderr


def test_only_its_role_hears_and_only_its_publisher_is_asked(daemon, tmp_path):
    publish(daemon, [reading("c1"), reading("hall/c2")])
    tokens = make_tokens(daemon)
    for role, more in ("CLIPS", {}), ("PUBLISH", {"source_prefix": "hall/"}):
        tokens[role] = call(daemon, "AdminService/CreateToken", secret=tokens["ADMIN"],
                            token={"role": role, **more})["secret"]
    for source_id in "c1", "hall/c2":
        Gateway(daemon, NOISE[:99], source_id, secret=tokens["PUBLISH"])

    def take(role, source_id, status):
        return call(daemon, "ClipService/TakeClip", status, tokens[role], source_id=source_id)
    assert take("CLIPS", "hall/c2", 200)["token_id"] != take("ADMIN", "hall/c2", 200)["token_id"]
    assert "role clips" in take("READ", "hall/c2", 403)["message"]
    assert take("CLIPS", "c1", 400)["code"] == "failed_precondition"
    call(daemon, "SourceService/ListSources", secret=tokens["CLIPS"])
    call(daemon, "SourceService/DeleteSource", 403, tokens["CLIPS"], source_id="c1")


def test_deleted_sound_is_gone_from_the_file(daemon):
    publish(daemon, [reading("c1")])
    gateway = Gateway(daemon, NOISE)
    taken = [call(daemon, "ClipService/TakeClip", source_id="c1") for _ in range(3)]
    clip(daemon, "--delete", "--id", taken[1]["clip_id"])
    assert clips(daemon) == [taken[2], taken[0]]
    clip(daemon, "c1", "--delete", status=2)

    def in_the_file():
        daemon.stop()
        data = b"".join(path.read_bytes() for path in daemon.data_dir.glob("suavity.db*"))
        daemon.start()
        return any(gateway.sound[at:at + 64] in data for at in range(0, 300_000, 5000))
    assert in_the_file()
    assert "deleted 2" in clip(daemon, "c1", "--delete", "--all").stderr
    assert not in_the_file()
    Gateway(daemon, NOISE)
    call(daemon, "ClipService/TakeClip", source_id="c1")
    call(daemon, "SourceService/DeleteSource", source_id="c1")
    assert clips(daemon) == [] and not in_the_file()


def test_clips_expire_by_size_and_age_and_make_way_for_readings(start_daemon, tmp_path):
    config = tmp_path / "suavityd.conf"
    config.write_text("[clips]\nmax_size = 1MB\n")
    daemon = start_daemon("--config", config)
    publish(daemon, [reading("c1")])
    Gateway(daemon, NOISE)
    taken = [call(daemon, "ClipService/TakeClip", source_id="c1", normal=number == 0)
             for number in range(5)]
    wait_until(lambda: clips(daemon) == [taken[4], taken[3], taken[0]], "the oldest to go")
    config.write_text("[clips]\nkeep = 1s\n")
    daemon.restart()
    wait_until(lambda: clips(daemon) == taken[:1], "all but the normal clip to go")

    config.write_text("")
    daemon.restart()
    connect(daemon).publish(map(heavy_reading, range(500)))
    Gateway(daemon, np.tile(NOISE, 6))
    large = call(daemon, "ClipService/TakeClip", source_id="c1")
    assert clips(daemon) == [large, taken[0]]
    config.write_text("[store]\nmax_size = 2MB\n")
    daemon.restart()
    wait_until(lambda: clips(daemon) == taken[:1], "the store to shrink")
    assert len(connect(daemon).history()) == 500


def test_a_faulty_publisher_is_named_and_readings_go_on(daemon, spawn, tmp_path):
    publish(daemon, [reading("c1")])
    gateway = Gateway(daemon, NOISE)
    for first in {"sample_rate_hz": 0}, {"total_bytes": 10}, {"total_bytes": 2 ** 25}:
        gateway.first = {"sample_rate_hz": RATE, **first}
        assert "publisher sent" in clip(daemon, "c1", "-o", tmp_path / "a.wav", status=1).stderr
    gateway.answers = False
    waiting = spawn(SUAVITY, "clip", "c1", "-o", tmp_path / "a.wav", "--server", daemon.address)
    wait_until(lambda: len(gateway.calls) == 4, "the call")
    publish(daemon, seconds("c1", 5))
    settle(daemon)
    # The clip is asked for again when its publisher comes back.
    gateway.close()
    Gateway(daemon, NOISE[:50])
    assert waiting.wait() == 0 and frames(tmp_path / "a.wav")[0] == samples(NOISE[:50])


class ThinLink:
    """Carries one connection to a daemon, at so many bytes a second."""

    def __init__(self, daemon, bytes_per_second):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._run, args=(daemon, bytes_per_second), daemon=True).start()

    def _run(self, daemon, bytes_per_second):
        with self._server, self._server.accept()[0] as near, \
                socket.create_connection(("127.0.0.1", daemon.port)) as far:
            threading.Thread(target=self._copy, args=(far, near, sys.maxsize), daemon=True).start()
            self._copy(near, far, bytes_per_second)

    @staticmethod
    def _copy(source, sink, bytes_per_second):
        try:
            while data := source.recv(1024):
                time.sleep(len(data) / bytes_per_second)
                sink.sendall(data)
        except OSError:
            pass


def test_on_a_thin_link_readings_overtake_a_clip(daemon, spawn, tmp_path):
    link = ThinLink(daemon, 16_000)
    spawn(*gst_command(f"audiotestsrc is-live=true wave=white-noise ! audio/x-raw,rate={RATE}",
                       f"! suavity source-id=c1 clip-seconds=3 server=127.0.0.1:{link.port}",
                       "! fakesink"))
    wait_until(lambda: reading_count(daemon) >= 4, "readings")
    before = reading_count(daemon)
    # It takes the link at least 6 s.
    taking = spawn(SUAVITY, "clip", "c1", "-o", tmp_path / "a.wav", "--server", daemon.address)
    taking.wait_until(lambda: reading_count(daemon) >= before + 4, "readings beside the clip")
    assert taking.running and taking.wait() == 0
    assert len(frames(tmp_path / "a.wav")[0]) == 6 * RATE


def test_in_a_cluster_any_daemon_takes_serves_and_deletes_a_clip(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    near, far = (start_daemon("--nats", nats.urls) for _ in range(2))
    storing(near), storing(far)
    teach(near)
    gateway = Gateway(near, np.tile(NOISE, 4))
    set_rule(far, "idle", in_duty={"duties": ["IDLE"]})
    publish(near, [reading("c1", **SOUNDS["I"]), reading("private")])
    wait_until(lambda: len(suavity_json("sources", "--server", far.address)) == 2, "both sources")
    refused = spawn(SUAVITY, "clip", "private", "-o", tmp_path / "no", "--server", far.address)
    [alert] = wait_until(lambda: clips(far), "the alert's clip")
    clip(far, "c1", "-o", tmp_path / "a.wav")
    assert frames(tmp_path / "a.wav")[0] == gateway.sound

    late = start_daemon("--nats", nats.urls)
    storing(late)
    wait_until(lambda: clips(late) == clips(near) == clips(far), "all to have both clips")
    assert len(gateway.calls) == 2
    for daemon in late, far:
        assert suavity_json("hours", "c1", "--server", daemon.address)[0]["idle_seconds"] == 1
    clip(late, "c1", "--delete", "--id", clips(late)[0]["clip_id"])
    wait_until(lambda: clips(near) == [alert], "the deletion")
    assert refused.wait() == 1 and "clip-seconds" in refused.stderr
