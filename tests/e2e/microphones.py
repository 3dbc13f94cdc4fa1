"""Networked and local microphones for the tests, all on loopback or in a namespace of their own."""

import contextlib
import http.server
import os
import shutil
import socket
import ssl
import struct
import threading
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from certificates import make_certificates
from harness import SUAVITY, gst_command, gst_python, run, wait_until

# Of suavitytestsrc's default machine, and of its second channel in the tests.
PERIOD, ENGINE_PERIOD = 0.08, 0.109
LIVE = "suavitytestsrc is-live=true noise=0.05 samples-per-buffer=480"
PASSWORD = "p@ss/w0rd #1"


def listen(spawn, *arguments, server=None, **options):
    publishing = ["--server", server] if server else ["--no-publish"]
    return spawn(SUAVITY, "listen", "--json", *publishing, *arguments, **options)


def when(reading):
    return datetime.fromisoformat(reading["time"]).timestamp()


def first(process, state="RUNNING", after=0, **fields):
    """Waits for a listener's first reading of that kind beyond its first `after`."""
    wanted = {"state": state, **fields}.items()
    return process.wait_until(
        lambda: next((each for each in process.json()[after:] if wanted <= each.items()), None),
        f"{dict(wanted)} from {process.command}")


def reason(process, words):
    process.wait_until(
        lambda: any(words in each.get("no_signal_reason", "") for each in process.json()), words)


def assert_locked(reading, period=PERIOD):
    assert reading["cycle"]["period_seconds"] == pytest.approx(period, rel=0.002), reading


def comes_to_lock(process, period=PERIOD, **fields):
    """For a stream that changes machine, or whose sender may itself skip when it is held up."""
    process.wait_until(lambda: any(
        fields.items() <= each.items()
        and each.get("cycle", {}).get("period_seconds") == pytest.approx(period, rel=0.002)
        for each in process.json()), f"a period of {period} s")


def rtsp_server(spawn, port, *certificate):
    server = spawn(gst_python(), Path(__file__).with_name("rtsp_server.py"), port, *certificate)
    server.wait_for_output("ready")
    return server


def certificate(folder):
    """A file with a certificate for 127.0.0.1 and its key. Its authority is folder/ca.pem."""
    files, both = make_certificates(folder), folder / "both.pem"
    both.write_text(files.cert.read_text() + files.key.read_text())
    return both


class RtpStream:
    """AES67 packets of 1 ms of L24, with the faults of a network and of a cheap sender."""

    def __init__(self, port, *channels, lose=lambda packet: False, pace=1, step=lambda packet: 0,
                 clock_offset=None, hold=lambda elapsed: False):
        wide = (np.stack(channels, axis=1) * 2 ** 31).astype(">i4")
        self.samples = wide.view("u1").reshape(-1, 4)[:, :3].tobytes()
        self.size = 48 * 3 * len(channels)
        self.port, self.lose, self.pace, self.step = port, lose, pace, step
        self.clock_offset, self.hold = clock_offset, hold
        self.sent = 0

    def catch_up(self, sender, start, elapsed):
        """Sends what is due, but never so much that the other streams wait long."""
        due = 0 if self.hold(elapsed) else min(elapsed * 1000 * self.pace, self.sent + 20)
        while self.sent < due:
            number, self.sent = self.sent, self.sent + 1
            stamp = 48 * number + self.step(number)
            at = number * self.size % len(self.samples)
            if not self.lose(number):
                sender.sendto(struct.pack(">BBHII", 0x80, 96, (65000 + number) % 65536, stamp, 1)
                              + self.samples[at:at + self.size], ("127.0.0.1", self.port))
            if self.clock_offset is not None and number % 500 == 250:
                ntp = start + number / 1000 + self.clock_offset + 2208988800
                sender.sendto(struct.pack(">BBHIQIII", 0x80, 200, 6, 1, int(ntp * 2 ** 32), stamp,
                                          number, 0), ("127.0.0.1", self.port + 1))


def is_bound(port):
    return f"0100007F:{port:04X} " in Path("/proc/net/udp").read_text()


@contextlib.contextmanager
def sending(*streams):
    """Sends the streams in real time, from when their listeners are there."""
    wait_until(lambda: all(is_bound(stream.port) for stream in streams), "the listeners")
    done = threading.Event()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            start, began = time.time(), time.monotonic()
            while not done.wait(0.004):
                for stream in streams:
                    stream.catch_up(sender, start, time.monotonic() - began)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def http_server(content, seconds, tls=None):
    """Gives a port that plays `content` over `seconds` at /live, and then hangs up."""
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path == "/":
                self.send_response(200)
                self.end_headers()
                return self.wfile.write(b"<html><body>A camera</body></html>\n" * 100)
            if self.path != "/live":
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            size = round(len(content) / seconds / 20)
            with contextlib.suppress(OSError):
                for at in range(0, len(content), size):
                    self.wfile.write(content[at:at + size])
                    time.sleep(0.05)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def multicast_network(spawn):
    """The words that run a command in a new network, which has nothing but loopback."""
    if run("unshare", "--map-root-user", "--net", "true", status=None).returncode:
        pytest.skip("network namespaces are not allowed")
    holder = spawn("unshare", "--map-root-user", "--net", "sh", "-ec",
                   "ip link set lo up multicast on; ip route add 224.0.0.0/4 dev lo;"
                   " echo ready; exec sleep 600")
    holder.wait_for_output("ready")
    return ["nsenter", "--target", holder.pid, "--user", "--preserve-credentials", "--net"]


def alsa_device(spawn, folder, sound=None, channels=2):
    """The environment in which ALSA has a device `mic`, fed in real time through a pipe.

    It plays two machines, or a WAV file at 8 kHz.
    """
    os.mkfifo(folder / "sound")
    source = (LIVE + " machine=piston-compressor,asymmetric-engine ! audioconvert !"
              " audio/x-raw,format=S16LE !")
    if sound:
        (folder / "samples").write_bytes(sound.read_bytes()[44:])
        source = (f"filesrc location={folder}/samples blocksize={160 * channels} ! rawaudioparse"
                  f" sample-rate=8000 num-channels={channels} ! identity sync=true !")
    spawn(*gst_command(source, "filesink buffer-mode=unbuffered", [f"location={folder}/sound"]))
    (folder / "alsa.conf").write_text(f"""
        pcm.pipe {{ type file; slave.pcm {{ type null }}; file /dev/null; infile "{folder}/sound" }}
        pcm.mic {{ type plug; slave {{ pcm pipe; format S16_LE; rate {8000 if sound else 48000};
                                       channels {channels} }} }}""")
    return {"ALSA_CONFIG_PATH": folder / "alsa.conf"}


def pipewire_node(spawn, folder, sound=None, channels=2):
    """The environment of a private PipeWire, which knows no hardware and has a source `mic`.

    It plays two machines, or a WAV file, and names its channels in the order of an ALSA card.
    """
    common = """
        context.properties = { support.dbus = false %s }
        context.spa-libs = { audio.convert.* = audioconvert/libspa-audioconvert
                             support.* = support/libspa-support }
        context.modules = [ %s ]"""
    modules = " ".join(f"{{ name = libpipewire-module-{name} }}" for name in (
        "protocol-native", "metadata", "client-node", "client-device", "adapter",
        "session-manager"))
    server_modules = " ".join(f"{{ name = libpipewire-module-{name} }}" for name in (
        "access", "link-factory", "spa-node-factory"))
    (folder / "pipewire.conf").write_text(
        common % ("core.daemon = true core.name = pipewire-0 default.clock.min-quantum = 8192"
                  " default.clock.max-quantum = 8192", f"{modules} {server_modules}") + """
        context.objects = [ { factory = spa-node-factory args = {
            factory.name = support.node.driver node.name = driver priority.driver = 1 } } ]""")
    (folder / "client.conf").write_text(common % ("", modules))
    (folder / "media-session.d").mkdir()
    (folder / "media-session.d/media-session.conf").write_text(
        common % ("", modules) + " session.modules = { default = [ policy-node ] }")
    env = {"PIPEWIRE_RUNTIME_DIR": folder, "XDG_RUNTIME_DIR": folder, "PIPEWIRE_CONFIG_DIR": folder,
           "MEDIA_SESSION_CONFIG_DIR": folder / "media-session.d", "XDG_STATE_HOME": folder,
           "PIPEWIRE_REMOTE": "pipewire-0"}
    spawn("pipewire", env=env).wait_until((folder / "pipewire-0").exists, "PipeWire's socket")
    if shutil.which("pipewire-media-session"):
        spawn("pipewire-media-session", env=env)
    else:
        # This profile only links nodes: it looks for no hardware.
        spawn("wireplumber", "--profile=policy", env=env)
    if not sound:
        sound = folder / "sound.wav"
        run(*gst_command("suavitytestsrc machine=piston-compressor,asymmetric-engine noise=0.05",
                         "num-buffers=4000 ! audioconvert ! audio/x-raw,format=S16LE ! wavenc !",
                         ["filesink", f"location={sound}"]))
    names = ",".join(["FL", "FR", "RL", "RR", "FC", "LFE"][:channels])
    spawn("pw-cat", "--playback", "--target=0", "--channel-map", names, "--properties",
          "{ media.class = Audio/Source node.name = mic }", sound, env=env)
    wait_until(lambda: '"mic"' in run("pw-cli", "ls", "Node", env=env).stdout, "the node")
    return env
