"""An RTSP and HTTP server for the faults that a well-made one does not have."""

import base64
import contextlib
import itertools
import socketserver
import ssl
import struct
import threading
import time

import numpy as np

STEP = 0.02


def pieces(data, size):
    """The data for ever, in pieces."""
    return itertools.cycle([data[at:at + size] for at in range(0, len(data) - size + 1, size)])


def pcm(*channels, order=">"):
    return np.round(np.stack(channels, axis=1) * 32767).astype(order + "i2").tobytes()


def mu_law(*channels):
    """G.711's segments and steps."""
    samples = np.stack(channels, axis=1).ravel()
    size = np.minimum(abs(samples) * 32768 + 132, 32767).astype(int)
    segment = np.log2(size).astype(int) - 7
    code = (samples < 0) << 7 | segment << 4 | size >> segment + 3 & 15
    return (code ^ 255).astype("u1").tobytes()


def packets(payloads, frames, kind=96, ssrc=lambda number: 1):
    return (struct.pack(">BBHII", 0x80, kind, number % 65536, number * frames, ssrc(number)) + each
            for number, each in enumerate(payloads))


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.lock = threading.Lock()
        with contextlib.suppress(OSError):
            while start := self.rfile.read(1):
                if start == b"$":
                    self.rfile.read(struct.unpack(">xH", self.rfile.read(3))[0])
                    continue
                method, url, version = (start + self.rfile.readline()).decode().split()
                lines = iter(lambda: self.rfile.readline().decode().strip(), "")
                fields = dict(line.split(": ", 1) for line in lines)
                self.answer(method, url.split("/", 3)[-1].split("/")[0], version, fields)

    def send(self, data):
        with self.lock:
            self.wfile.write(data)

    def answer(self, method, name, version, fields):
        server, login = self.server, fields.get("Authorization")
        server.requests.append((name, method, login))
        kind, stream = server.streams[name]
        start = f"{version} 200 OK\r\nCSeq: {fields.get('CSeq')}\r\n"
        if server.login and login != "Basic " + base64.b64encode(server.login.encode()).decode():
            self.send((start.replace("200 OK", "401 Unauthorized") + "Content-Length: 0\r\n"
                       'WWW-Authenticate: Basic realm="camera"\r\n\r\n').encode())
        elif method == "GET":
            self.send(f"{start}Content-Type: {kind}\r\nConnection: close\r\n\r\n".encode())
            self.play(stream())
        elif method == "DESCRIBE":
            body = f"v=0\r\ns=x\r\nt=0 0\r\nm=audio 0 RTP/AVP {kind}\r\na=control:sound\r\n"
            self.send(f"{start}Content-Type: application/sdp\r\n"
                      f"Content-Base: rtsp://{server.place}/{name}/\r\n"
                      f"Content-Length: {len(body)}\r\n\r\n{body}".encode())
        else:
            self.send(f"{start}Public: DESCRIBE, SETUP, PLAY\r\nSession: 1\r\nTransport: "
                      "RTP/AVP/TCP;unicast;interleaved=0-1;ssrc=00000001\r\n\r\n".encode())
            if method == "PLAY":
                framed = (b"$\0" + struct.pack(">H", len(each)) + each for each in stream())
                threading.Thread(target=self.play, args=[framed], daemon=True).start()

    def play(self, stream):
        began = time.monotonic()
        with contextlib.suppress(OSError):
            for number, piece in enumerate(stream):
                time.sleep(max(0, began + number * STEP - time.monotonic()))
                self.send(piece)


@contextlib.contextmanager
def camera(streams, login=None, tls=None):
    """`streams` maps a path to its description and a function that gives a piece for each STEP.

    The description is a media type for HTTP, and for RTSP what follows "RTP/AVP " in the SDP.
    """
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        server.streams, server.login, server.requests = streams, login, []
        server.socket.listen(64)
        server.place = f"127.0.0.1:{server.server_address[1]}"
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls.cert, tls.key)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
