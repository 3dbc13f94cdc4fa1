"""A camera on loopback, made with gst-rtsp-server: rtsp_server.py PORT [CERTIFICATE_AND_KEY]"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtspServer  # noqa: E402

SOUND = "suavitytestsrc is-live=true noise=0.05 samples-per-buffer=960 {} ! audioconvert ! "
MONO = SOUND.format("")
NARROW = SOUND.format("! audio/x-raw,rate=8000")
# Without the tee, video that no client asks for stops with an error. The server then never learns
# its latency, and sends no reports for the sound either.
FILM = ("videotestsrc is-live=true ! video/x-raw,format=I420,width=32,height=32,framerate=5/1"
        " ! jpegenc ! tee allow-not-linked=true ! rtpjpegpay name=pay0 ")
STREAMS = {
    "L24": MONO + "rtpL24pay name=pay0",
    "L16": MONO + "rtpL16pay name=pay0",
    "opus": MONO + "opusenc complexity=0 bitrate=128000 ! rtpopuspay name=pay0",
    "aac": MONO + "voaacenc ! rtpmp4gpay name=pay0",
    "pcmu": NARROW + "mulawenc ! rtppcmupay name=pay0",
    "pcma": NARROW + "alawenc ! rtppcmapay name=pay0",
    "film": FILM + MONO + "rtpL16pay name=pay1",
    "silent-film": FILM,
    "private": MONO + "rtpL16pay name=pay0",
}
USER, PASSWORD = "viewer", "p@ss/w0rd #1"


def role(name):
    token = GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", name)
    return token


def main(port, certificate=None):
    Gst.init(None)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
    server.get_thread_pool().set_max_threads(-1)
    auth = GstRtspServer.RTSPAuth()
    auth.set_default_token(role("anybody"))
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic(USER, PASSWORD), role(USER))
    if certificate:
        auth.set_tls_certificate(Gio.TlsCertificate.new_from_file(certificate))
    server.set_auth(auth)
    for name, pipeline in STREAMS.items():
        factory = GstRtspServer.RTSPMediaFactory()
        factory.set_launch(f"( {pipeline} )")
        for who in "anybody", USER:
            allowed = str(who == USER or name != "private").lower()
            factory.add_role_from_structure(Gst.Structure.new_from_string(
                f"{who}, media.factory.access=true, media.factory.construct={allowed}"))
        server.get_mount_points().add_factory(f"/{name}", factory)
    assert server.attach(None)
    print("ready", flush=True)
    GLib.MainLoop().run()


if __name__ == "__main__":
    main(*sys.argv[1:])
