"""`suavity listen` with real senders. What runs in real time runs side by side."""

import os
import random
import signal
import socket
import statistics
import time
from pathlib import Path
from urllib.parse import quote

import pytest
import sounds
from clients import Reading, connect
from harness import SUAVITY, free_port, gst_command, suavity, wait_until
from microphones import (ENGINE_PERIOD, LIVE, PASSWORD, RtpStream, alsa_device, assert_locked,
                         certificate, comes_to_lock, first, http_server, listen, multicast_network,
                         pipewire_node, reason, rtsp_server, sending, when)

SDP = """v=0
o=- 1 1 IN IP4 127.0.0.1
s=Microphone
c=IN IP4 {address}
t=0 0
m=video 0 RTP/AVP 26
m=audio {port} RTP/AVP 96
a=rtpmap:96 {format}
a=ptime:1
"""


def test_every_codec_locks_over_rtsp(spawn):
    port = free_port()
    rtsp_server(spawn, port)
    listeners = {
        (stream, transport): listen(spawn, f"rtsp://127.0.0.1:{port}/{stream}",
                                    "--transport", transport)
        for stream, transport in [("L24", "udp"), ("L24", "tcp"), ("L16", "udp"), ("opus", "udp"),
                                  ("aac", "tcp"), ("pcmu", "udp"), ("pcma", "tcp"),
                                  ("film", "udp")]}
    for (stream, _), listener in listeners.items():
        # Sender reports come after a few seconds.
        reading = first(listener, received_share=1, clock="NTP")
        assert_locked(reading)
        assert (reading["bandwidth_hz"] <= 4000) == stream.startswith("pcm"), stream
    for listener in listeners.values():
        assert listener.stop() == 0


def test_every_format_that_needs_no_sdp_file(spawn):
    narrow = "audio/x-raw,rate=8000 ! "
    encoders = {"PCMU/8000": narrow + "mulawenc ! rtppcmupay",
                "PCMA/8000": narrow + "alawenc ! rtppcmapay",
                "OPUS/48000/2": "opusenc complexity=0 bitrate=128000 ! rtpopuspay pt=111"}
    listeners = []
    for name, encoder in encoders.items():
        port = free_port()
        listeners.append(listen(spawn, f"rtp://127.0.0.1:{port}", "--format", name))
        spawn(*gst_command(LIVE, f"! audioconvert ! {encoder} !",
                           f"udpsink host=127.0.0.1 port={port}"))
    for listener in listeners:
        assert_locked(first(listener))


def test_loss_is_bridged_and_counted_and_a_poor_clock_is_not_loss(spawn):
    def at_random(share, burst=1):
        seconds = 100
        lost = {second * 1000 // burst + place for second in range(seconds)
                for place in random.Random(second).sample(range(1000 // burst),
                                                          round(share * 1000 / burst))}
        return {"lose": lambda packet: packet // burst in lost}

    faults = {
        "clean": {}, "1 %": at_random(0.01), "5 %": at_random(0.05),
        "a burst of 20 ms a second": at_random(0.02, 20),
        "a burst of 100 ms a second": at_random(0.1, 100),
        "0.2 % fast": {"pace": 1.002}, "0.2 % slow": {"pace": 0.998},
        "10 ms steps": {"step": lambda packet: 480 * (packet // 1300 % 2)},
        "held up for 1.2 s": {"hold": lambda elapsed: 6 < elapsed < 7.2}}
    sound = sounds.machine(seconds=12)
    streams = {name: RtpStream(free_port(), sound, **fault) for name, fault in faults.items()}
    listeners = {name: listen(spawn, f"rtp://127.0.0.1:{stream.port}", "--format", "L24/48000")
                 for name, stream in streams.items()}

    def settled(listener):
        heard = [each for each in listener.json() if each["state"] != "NO_SIGNAL"]
        return len(heard) >= 11 and heard[3:11]

    with sending(*streams.values()):
        runs = {name: listener.wait_until(lambda: settled(listener))
                for name, listener in listeners.items()}

    share, overall = {}, {}
    for name, readings in runs.items():
        running = [each for each in readings if each["state"] == "RUNNING"]
        share[name] = statistics.mean(each["received_share"] for each in readings)
        overall[name] = statistics.mean([each["suavity"]["overall"] for each in running] or [0])
        print(f"{name}: RUNNING in {len(running)} of {len(readings)},"
              f" received_share {share[name]:.4f}, overall {overall[name]:.4f}")
    for name in "clean", "1 %", "0.2 % fast", "0.2 % slow", "10 ms steps", "held up for 1.2 s":
        for reading in runs[name]:
            assert_locked(reading, sounds.PERIOD)
        assert overall[name] == pytest.approx(overall["clean"], abs=0.03), name
        assert share[name] == (pytest.approx(0.99, abs=0.002) if name == "1 %" else 1), name
    assert share["5 %"] == pytest.approx(0.95, abs=0.005)
    assert share["a burst of 100 ms a second"] == pytest.approx(0.9, abs=0.02)


def test_a_format_that_does_not_fit_the_packets_gives_no_wrong_period(spawn):
    sound = sounds.machine(seconds=12)
    stream = RtpStream(free_port(), sound, sound)
    listener = listen(spawn, f"rtp://127.0.0.1:{stream.port}", "--format", "L24/48000")
    with sending(stream):
        reason(listener, "it sends 6 bytes for a sample of all channels, and the format says 3")
    assert not any("cycle" in each for each in listener.json())
    with sending(RtpStream(stream.port, sound)):
        assert_locked(first(listener), sounds.PERIOD)


def test_each_channel_is_a_source_in_the_senders_order(spawn, daemon, tmp_path):
    periods = [0.05 + 0.013 * channel for channel in range(8)]
    channels = [sounds.machine(seconds=15, period=period) for period in periods]
    eight = RtpStream(free_port(), *channels, clock_offset=-3600)
    six = RtpStream(free_port(), *channels[:6], clock_offset=-3600)
    sdp = tmp_path / "array.sdp"
    sdp.write_text(SDP.format(address="127.0.0.1", port=eight.port, format="L24/48000/8"))
    array = listen(spawn, sdp, "--channel", "0-7", "--source-id", "array", server=daemon.address)
    named = listen(spawn, f"rtp://127.0.0.1:{six.port}", "--format", "l24/48000/6",
                   "--channel", "2=pump, 5=fan", "--ignore-sender-clock")
    with sending(eight, six):
        for channel, period in enumerate(periods):
            reading = first(array, source_id=f"array/{channel}", clock="NTP")
            assert_locked(reading, period)
            assert when(reading) == pytest.approx(time.time() - 3600, abs=60)
        assert_locked(first(named, source_id="pump"), periods[2])
        assert_locked(first(named, source_id="fan"), periods[5])
    assert {each["clock"] for each in named.json()} == {"HOST"}
    array.wait_for_output("ignore-sender-clock")
    assert "clock" not in named.stderr

    assert array.stop() == 0
    for source_id in "array/0", "array/7":
        printed = [each for each in array.json() if each["source_id"] == source_id]
        assert len(connect(daemon).history(source_id)) == len(printed)


def test_a_server_that_is_absent_killed_or_frozen(spawn, daemon):
    ports = {fate: free_port() for fate in ("absent", "killed", "frozen")}
    servers = {fate: rtsp_server(spawn, ports[fate]) for fate in ("killed", "frozen")}
    listeners = {
        (fate, transport): listen(spawn, f"rtsp://127.0.0.1:{port}/L16", "--transport", transport,
                                  "--source-id", f"{fate}/{transport}", server=daemon.address)
        for fate, port in ports.items() for transport in ("udp", "tcp")}
    for (fate, _), listener in listeners.items():
        if fate in servers:
            first(listener)

    seen = {key: len(listener.json()) for key, listener in listeners.items()}
    servers["killed"].kill()
    servers["frozen"].send_signal(signal.SIGSTOP)
    failed_at = time.time()
    for key, listener in listeners.items():
        reading = first(listener, "NO_SIGNAL", after=seen[key] if key[0] in servers else 0)
        delay = when(reading) - failed_at if key[0] in servers else float(reading["duration"][:-1])
        print(key, f"NO_SIGNAL after {delay:.1f} s")
        assert delay < 5
        assert "suavity" not in reading and "level_dbfs" not in reading

    # Long enough for the back-off to reach its longest, and for new attempts to hang.
    for key, listener in listeners.items():
        listener.wait_until(lambda: len(listener.json()) >= seen[key] + 9)
    shown = connect(daemon).source("absent/tcp").latest_reading
    assert shown.state == Reading.NO_SIGNAL
    assert f"rtsp://127.0.0.1:{ports['absent']}" in shown.no_signal_reason
    assert "connect" in shown.no_signal_reason

    seen = {key: len(listener.json()) for key, listener in listeners.items()}
    servers["frozen"].send_signal(signal.SIGCONT)
    back_at = {"frozen": time.time()}
    for fate in "absent", "killed":
        rtsp_server(spawn, ports[fate])
        back_at[fate] = time.time()
    for key, listener in listeners.items():
        reading = first(listener, after=seen[key])
        print(key, f"RUNNING {when(reading) - back_at[key[0]]:.1f} s after the return")
        assert when(reading) - back_at[key[0]] < 10
        assert_locked(reading)
        assert len(listener.stderr.splitlines()) <= 8, listener.stderr


def test_passwords_stay_out_of_sight_and_faults_are_named(spawn, tmp_path):
    port, tls_port = free_port(), free_port()
    rtsp_server(spawn, port)
    rtsp_server(spawn, tls_port, certificate(tmp_path))
    camera = f"127.0.0.1:{port}"
    (tmp_path / "password").write_text(PASSWORD + "\r\n")
    config = tmp_path / "camera.conf"
    config.write_text(f'uri = rtsp://{camera}/private\nuser = viewer\npassword = "{PASSWORD}"\n')
    admitted = [
        listen(spawn, f"rtsp://viewer:{quote(PASSWORD, safe='@')}@{camera}/private"),
        listen(spawn, f"rtsps://127.0.0.1:{tls_port}/private", "--transport", "tcp", "--user",
               "viewer", "--password-file", tmp_path / "password",
               "--microphone-ca", tmp_path / "ca.pem"),
        listen(spawn, "--config", config)]
    refused = {
        "does not accept the user and password":
            listen(spawn, f"rtsp://viewer:bad-w0rd@{camera}/private"),
        "Not found": listen(spawn, f"rtsp://{camera}/nothing?password=w0rd"),
        "sends no sound": listen(spawn, f"rtsp://{camera}/silent-film"),
        "it has 1 channel": listen(spawn, f"rtsp://{camera}/L16", "--channel", "1")}
    for listener in admitted:
        assert_locked(first(listener))
    for words, listener in refused.items():
        reason(listener, words)
    for listener in *admitted, *refused.values():
        process_list = Path(f"/proc/{listener.pid}/cmdline").read_text()
        assert "w0rd" not in process_list + listener.stdout + listener.stderr


def test_http_starts_again_at_the_end_and_logs_a_lasting_fault_once(spawn, tmp_path):
    content = sounds.wav(tmp_path / "sound.wav", sounds.machine(3)).read_bytes()
    with http_server(content, 3) as port, http_server(content, 3, certificate(tmp_path)) as tls:
        plain = listen(spawn, f"http://127.0.0.1:{port}/live")
        trusting = listen(spawn, f"https://127.0.0.1:{tls}/live",
                          "--microphone-ca", tmp_path / "ca.pem")
        wary = listen(spawn, f"https://127.0.0.1:{tls}/live")
        lost = listen(spawn, f"http://127.0.0.1:{port}/nothing?password=w0rd")
        page = listen(spawn, f"http://127.0.0.1:{port}/")
        assert_locked(first(trusting), sounds.PERIOD)
        plain.wait_until(lambda: plain.stderr.count("receiving") >= 2, "a second start")
        assert "the stream ended" in plain.stderr
        assert_locked(first(plain, after=len(plain.json())), sounds.PERIOD)
        # The time between the two connections is lost sound, however short it is.
        plain.wait_until(lambda: any(each["received_share"] < 1 for each in plain.json()[2:]))
        reason(wary, "certificate")
        reason(lost, "Not Found")
        reason(page, "is not sound")
    assert "w0rd" not in lost.stdout + lost.stderr
    assert len(lost.stderr.splitlines()) == 1


def test_multicast_by_address_and_by_sdp_and_a_sender_that_restarts(spawn, tmp_path):
    inside = multicast_network(spawn)

    def send(group, machine):
        return spawn(*inside, *gst_command(
            LIVE, f"machine={machine} ! audioconvert ! rtpL16pay ! udpsink host={group} port=5004"))

    sdp = tmp_path / "group.sdp"
    sdp.write_bytes(b"\xef\xbb\xbf" + SDP.format(address="239.69.1.2/32", port=5004,
                                                 format="L16/48000").encode())
    sender = send("239.69.1.1", "piston-compressor")
    send("239.69.1.2", "asymmetric-engine")
    command = [*inside, SUAVITY, "listen", "--json", "--no-publish"]
    by_address = spawn(*command, "rtp://239.69.1.1:5004", "--format", "L16/48000",
                       "--interface", "lo")
    by_sdp = spawn(*command, sdp)
    assert_locked(first(by_sdp, received_share=1), ENGINE_PERIOD)
    assert_locked(first(by_address, received_share=1))

    sender.kill()
    send("239.69.1.1", "asymmetric-engine")
    comes_to_lock(by_address, ENGINE_PERIOD)


@pytest.mark.parametrize("scheme, set_up", [("alsa", alsa_device), ("pipewire", pipewire_node)])
def test_a_local_device(spawn, tmp_path_factory, scheme, set_up):
    env = set_up(spawn, tmp_path_factory.mktemp("d"))
    listener = listen(spawn, f"{scheme}:mic", "--channel", "0=left,1=right", env=env)
    absent = listen(spawn, f"{scheme}:nothing", env=env)
    comes_to_lock(listener, source_id="left", received_share=1)
    comes_to_lock(listener, ENGINE_PERIOD, source_id="right")
    reason(absent, f"{scheme}:nothing: ")
    assert {each["state"] for each in absent.json()} == {"NO_SIGNAL"}


def test_as_a_service_it_notifies_spools_and_takes_its_file(spawn, start_daemon, tmp_path):
    daemon = start_daemon()
    daemon.stop()
    (tmp_path / "five.scl").write_text("Five steps\n5\n9/8\n4/3\n3/2\n16/9\n2/1\n")
    config = tmp_path / "pump.conf"
    config.write_text(f"\ufeff# A pump.\r\n uri = rtp://127.0.0.1:{free_port()} \r\n"
                      "format=L16/48000\r\nsource_id = from-file\r\nwindow-cycles = 5\r\n"
                      "rpm = 100\r\nscale = five.scl\r\nquiet = yes\r\n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"suavity-test-{os.getpid()}"
        systemd.bind("\0" + address)
        systemd.settimeout(60)
        env = {"NOTIFY_SOCKET": "@" + address, "WATCHDOG_USEC": 4_000_000,
               "STATE_DIRECTORY": tmp_path / "state", "SUAVITY_SOURCE_ID": "from-environment",
               "SUAVITY_SERVER": daemon.address}
        service = spawn(SUAVITY, "listen", "--config", config, "--rpm", "200", env=env)
        assert [systemd.recv(999) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        wait_until(lambda: list((tmp_path / "state").glob("*.spool")), "a spooled reading")
        service.send_signal(signal.SIGTERM)
        wait_until(lambda: systemd.recv(999) == b"STOPPING=1")
        assert service.wait() == 0
    assert service.stdout == ""
    assert "keeps them for the next start" in service.stderr

    daemon.start()
    spawn(SUAVITY, "listen", "--config", config, "--source-id", "next", env=env)
    client = connect(daemon)
    wait_until(lambda: "from-file" in [each.source_id for each in client.list_sources().sources])
    stored = client.source("from-file").latest_reading
    assert (stored.method.rpm, stored.method.window_cycles) == (200, 5)
    assert stored.method.scale.startswith("scala-5-")


@pytest.mark.parametrize("arguments, words", [
    ([], "give the microphone's URI"),
    (["sound.wav"], "suavity analyze"),
    (["missing.sdp"], "missing.sdp: No such file"),
    (["rtsp://viewer:w0rd/x@127.0.0.1/"], "write / as %2F"),
    (["rtp://127.0.0.1"], "rtp://239.69.1.1:5004"),
    (["rtp://127.0.0.1:1"], "add --format"),
    (["rtp://127.0.0.1:1", "--format", "L24/48000,x=y"], "not a whole number"),
    (["rtp://127.0.0.1:1", "--format", "L24/48000/2", "--channel", "2"], "not among"),
    (["alsa:x", "--channel", "0=a,1=a"], "twice"),
    (["alsa:x", "--channel", "0=<b>"], "source id contains"),
    (["alsa:x", "--max-spool-bytes", "1"], "from 65536"),
    (["alsa:x", "--transport", "tcp"], "only for RTSP"),
])
def test_wrong_usage_is_explained(arguments, words):
    message = suavity("listen", "--no-publish", *arguments, status=2).stderr
    assert words in message and "w0rd" not in message


@pytest.mark.parametrize("name, text, words", [
    ("m.conf", "uri = alsa:x\nrmp = 3", "line 2: unknown key 'rmp'"),
    ("m.conf", "uri = alsa:x\n\nrpm = fast", 'line 3: rpm: "fast" is not a number'),
    ("m.conf", "\nuri = rtsp://viewer:w0rd/x@127.0.0.1/", "line 2: uri: the address must"),
    ("m.conf", "uri = rtp://127.0.0.1:1\nformat = L25/48000", "line 2: format: "),
    ("m.conf", "uri = alsa:x\nquiet = perhaps", "true or false"),
    ("m.conf", "password w0rd", "line 1"),
    ("m.sdp", "", "no m=audio"),
    ("m.sdp", "m=audio 5004 RTP/AVP 96", "c=IN IP4"),
    ("m.sdp", "c=IN IP4 127.0.0.1\nm=audio 5004 RTP/AVP 96", "a=rtpmap:96"),
    ("m.sdp", "c=IN IP4 127.0.0.1\nm=audio 5004 RTP/SAVP 0", "plain RTP"),
])
def test_a_faulty_file_is_explained(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    option = ["--config"] if name.endswith("conf") else []
    message = suavity("listen", "--no-publish", *option, tmp_path / name, status=2).stderr
    assert name in message and words in message and "w0rd" not in message
