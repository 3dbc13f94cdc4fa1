"""Certificates that are wrong, run out or are renewed, at both ends of a connection."""

import http.client
import json
import re
import shutil
import ssl
import time
from types import SimpleNamespace

import grpc
import pytest

from certificates import NEW
from clients import Client, batches, numbers, reading
from harness import gst_command, run, suavity, suavity_json, wait_until

DAY = 86_400


class Authority:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.cert, self.key = folder, folder / "ca.pem", folder / "ca.key"
        run(*NEW, "-days", 3650, "-subj", f"/CN={folder.name}", "-keyout", self.key,
            "-out", self.cert)

    def issue(self, name, days=365, host="IP:127.0.0.1"):
        cert, key, request, extensions = (self.folder / f"{name}.{ending}"
                                          for ending in ("pem", "key", "csr", "ext"))
        extensions.write_text(f"subjectAltName={host}\n")
        run("openssl", "req", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
            "-subj", f"/CN={name}", "-keyout", key, "-out", request)
        # Since 3.4, OpenSSL wants a certificate to begin before it ends, and can be told when.
        knows_dates = "-not_before" in run("openssl", "x509", "-help").stderr
        validity = ["-days", days] if days > 0 or not knows_dates else [
            "-not_before", "20200101000000Z", "-not_after", "20210101000000Z"]
        run("openssl", "x509", "-req", "-in", request, *validity, "-CA", self.cert,
            "-CAkey", self.key, "-extfile", extensions, "-out", cert)
        return SimpleNamespace(cert=cert, key=key, options=["--tls-cert", cert, "--tls-key", key])


@pytest.fixture
def plant(tmp_path):
    return Authority(tmp_path / "plant")


def https(daemon, authority, method, path, own=None):
    """The name in the daemon's certificate, and the body of its answer."""
    context = ssl.create_default_context(cafile=authority.cert)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if own:
        context.load_cert_chain(own.cert, own.key)
    connection = http.client.HTTPSConnection(daemon.http_address, context=context)
    try:
        connection.request(method, path, headers={"Content-Type": "application/json"})
        return connection.sock.getpeercert()["subject"][0][0][1], connection.getresponse().read()
    finally:
        connection.close()


def status(daemon, authority):
    return json.loads(https(daemon, authority, "POST",
                            "/suavity.v1.AdminService/GetDaemonStatus")[1])


def days_left(daemon, authority):
    metrics = https(daemon, authority, "GET", "/metrics")[1].decode()
    [value] = re.findall(r'certificate_expiry_timestamp_seconds{certificate="tls_cert"} (\S+)',
                         metrics)
    return round((float(value) - time.time()) / DAY)


def sources(daemon, authority, *options, status=1):
    return suavity("sources", "--server", daemon.address, "--tls-ca", authority.cert, *options,
                   status=status).stderr


def gateway(spawn, daemon, authority, *properties):
    return spawn(*gst_command("audiotestsrc is-live=true ! suavity source-id=m",
                              f"server={daemon.address} tls-ca={authority.cert}", *properties,
                              "! fakesink"))


def test_an_expired_certificate_is_named_at_both_ends(plant, start_daemon, spawn):
    old, new = plant.issue("old", days=-1), plant.issue("new")
    daemon = start_daemon(*old.options)
    assert f"the certificate CN=old in {old.cert} expired on 20" in daemon.process.stderr
    assert "the daemon's certificate (CN=old) expired on 20" in sources(daemon, plant)
    pipeline = gateway(spawn, daemon, plant)
    pipeline.wait_for_output("readings wait: the daemon's certificate (CN=old) expired on 20")

    shutil.copy(new.key, old.key)
    shutil.copy(new.cert, old.cert)
    wait_until(lambda: suavity_json("sources", "--server", f"unix:{daemon.data_dir}/admin.sock"),
               "the reading that waited")
    assert "problems" not in status(daemon, plant)


def test_a_certificate_for_another_host_or_authority_is_named(plant, start_daemon, tmp_path):
    daemon = start_daemon(*plant.issue("server", host="DNS:monitor.example,IP:127.0.0.2").options)
    assert "clients must call this daemon monitor.example, 127.0.0.2" in daemon.process.stderr
    assert "(CN=server) is for monitor.example, 127.0.0.2, and not for 127.0.0.1" in sources(
        daemon, plant)
    assert "(CN=server) is not vouched for by tls-ca" in sources(daemon, Authority(tmp_path / "b"))
    assert "it does not speak TLS" in sources(start_daemon(), plant)


def test_a_clients_certificate_is_named_at_both_ends(plant, start_daemon, spawn, tmp_path):
    daemon = start_daemon(*plant.issue("server").options, "--tls-client-ca", plant.cert)
    old, good = plant.issue("old", days=-1), plant.issue("good", days=29)
    foreign = Authority(tmp_path / "other").issue("foreign")
    assert "asks for a client certificate" in sources(daemon, plant)
    assert "tls-cert (CN=old) expired on 20" in sources(daemon, plant, *old.options)
    daemon.process.wait_for_output("refused a client: the certificate CN=old expired on 20")
    assert "(CN=foreign) is not from an authority" in sources(daemon, plant, *foreign.options)
    daemon.process.wait_for_output("the certificate CN=foreign is not vouched for")
    assert "is not the key of" in sources(daemon, plant, "--tls-cert", good.cert,
                                          "--tls-key", old.key, status=2)
    with pytest.raises(OSError):
        https(daemon, plant, "GET", "/", plant.issue("browser", days=-1))
    daemon.process.wait_for_output("the certificate CN=browser expired on 20")

    sources(daemon, plant, *good.options, status=0)
    pipeline = gateway(spawn, daemon, plant, f"tls-cert={good.cert} tls-key={good.key}")
    pipeline.wait_for_output("the certificate CN=good expires on 20")


def test_a_renewal_ends_the_warning_and_breaks_no_stream(plant, start_daemon):
    old, new = plant.issue("old", days=29), plant.issue("new", days=31)
    daemon = start_daemon(*old.options)
    [warning] = status(daemon, plant)["problems"]
    assert (warning["part"], warning["effect"]) == ("tls_cert", "WARNING")
    assert "expires on" in warning["message"] and "problem" not in status(daemon, plant)
    assert days_left(daemon, plant) == 29

    credentials = grpc.ssl_channel_credentials(plant.cert.read_bytes())
    with grpc.secure_channel(daemon.address, credentials) as channel:
        client = Client(channel)
        requests, acknowledgements = client.open_publish()
        before, after = batches([reading(0), reading(1)], size=1)
        requests.put(before)
        next(acknowledgements)

        shutil.copy(new.cert, old.cert)
        daemon.process.wait_for_output(f"stays in use, since {old.key} is not the key of")
        assert https(daemon, plant, "GET", "/")[0] == "old"
        sources(daemon, plant, status=0)
        shutil.copy(new.key, old.key)
        wait_until(lambda: "problems" not in status(daemon, plant), "the renewal")
        assert https(daemon, plant, "GET", "/")[0] == "new"
        assert ssl.get_server_certificate(("127.0.0.1", daemon.port)) == new.cert.read_text()
        assert days_left(daemon, plant) == 31

        requests.put(after)
        requests.put(None)
        assert [each.last_sequence for each in acknowledgements] == [2]
        assert numbers(client.history()) == [0, 1]


def test_a_key_that_systemd_copied_asks_for_a_restart(plant, start_daemon):
    old, new = plant.issue("old"), plant.issue("new")
    daemon = start_daemon(*old.options, env={"CREDENTIALS_DIRECTORY": plant.folder})
    shutil.copy(new.cert, old.cert)
    daemon.process.wait_for_output(f"{old.key} is a copy that systemd made at the start")
