"""The systemd units, the example settings, and what is installed."""

import json
import os
import re
import shlex
import signal
import socket
from pathlib import Path

import pytest

from certificates import make_certificates
from harness import (BUILD, PATIENCE, SOURCE, SUAVITY, SUAVITYD, free_port, gst_command, run,
                     suavity, suavity_json, wait_until)
from outputs import PASSWORD, Broker, MailServer, modbus_client, read_block, recipe

UNITS = SOURCE / "systemd"
DAEMON, LISTENER = "suavityd.service", "suavity-listen@.service"


def values(unit, key):
    return re.findall(f"^{key}=(.*)", (UNITS / unit).read_text(), re.MULTILINE)


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    for unit in DAEMON, LISTENER, "suavity-listen.target":
        text = (UNITS / unit).read_text().replace("ExecStart=suavityd ", f"ExecStart={SUAVITYD} ")
        (tmp_path / unit).write_text(text.replace("ExecStart=suavity ", f"ExecStart={SUAVITY} "))
    result = run("systemd-analyze", "verify", "--man=no", *tmp_path.iterdir())
    assert "suavity" not in result.stdout + result.stderr


@pytest.mark.parametrize("unit", [DAEMON, LISTENER])
def test_exposure_is_at_most_2(unit):
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", UNITS / unit)


def system_calls(name):
    if not name.startswith("@"):
        return {name}
    members = re.findall(r"^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", name).stdout,
                         re.MULTILINE)
    return set().union(*map(system_calls, members))


class TracedService:
    """A unit's command, started as systemd would start it, but under strace and in `folder`."""

    def __init__(self, spawn, unit, folder, config):
        self.unit, self.folder = unit, folder
        (folder / "state").mkdir(parents=True)
        (folder / values(unit, "LoadCredential")[0].split(":")[0]).write_text(config)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(f"\0suavity-notify-{free_port()}")
        self.socket.settimeout(PATIENCE)

        def words(key):
            text = " ".join(values(unit, key)).replace("%i", "pump-1")
            return shlex.split(re.sub("%[dC]", shlex.quote(str(folder)), text))

        self.process = spawn(
            "strace", "--follow-forks", "--quiet=all", "--output", folder / "trace",
            "env", "--unset=GST_REGISTRY", *words("ExecStart"), cwd="/", start_new_session=True,
            env={**dict(word.split("=") for word in words("Environment")), "HOME": "/nonexistent",
                 "STATE_DIRECTORY": folder / "state", "WATCHDOG_USEC": 2_000_000,
                 "ASAN_OPTIONS": "detect_leaks=0",
                 "NOTIFY_SOCKET": "@" + self.socket.getsockname()[1:].decode()})

    def expect(self, notice):
        while notice not in self.socket.recv(4096).decode().split("\n"):
            pass

    def stop(self):
        trace = self.folder / "trace"
        os.kill(int(trace.read_text().split()[0]), signal.SIGTERM)
        self.expect("STOPPING=1")
        assert self.process.wait() == 0
        return trace.read_text(errors="replace")

    def check_sandbox(self, trace):
        allowed = set()
        for names in values(self.unit, "SystemCallFilter"):
            calls = set().union(*map(system_calls, names.lstrip("~").split()))
            allowed = allowed - calls if names.startswith("~") else allowed | calls
        if os.geteuid() == 0:
            # SQLite calls it only as root, which the service is not.
            allowed.add("fchown")
        used = set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE))
        assert "sendmsg" in used
        assert sorted(used - allowed) == []

        families = set(re.findall(r" socket\((AF_\w+)", trace))
        assert families <= set(values(self.unit, "RestrictAddressFamilies")[0].split())
        assert not re.findall(r".*(?:mmap\(.*PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC).*", trace)

        written = re.findall(r'openat\(AT_FDCWD, "(.*)", O_(?:WRONLY|RDWR)', trace)
        written += re.findall(r' (?:mkdir|unlink|rename)(?:at2?)?\((?:AT_FDCWD, )?"(.*?)"', trace)
        ours = {path for path in written if Path(path).is_relative_to(self.folder)}
        assert ours
        others = set(written) - ours - set(map(str, self.folder.parents))
        # GStreamer's plugins probe for video devices, and do without when they are refused.
        assert [path for path in others if not path.startswith(("/dev/", "/proc/self/"))] == []


def example(name, **changes):
    """An example file with every setting in it turned on."""
    text = re.sub(r"^#(\w)", r"\1", (UNITS / name).read_text(), flags=re.MULTILINE)
    for key, value in changes.items():
        text = re.sub(f"^{key} = .*", f"{key} = {value}" if value else "", text, flags=re.MULTILINE)
    return text


def test_both_services_work_within_their_sandboxes(spawn, tmp_path):
    server, http, rtp = (f"127.0.0.1:{free_port()}" for _ in range(3))
    services = [TracedService(spawn, DAEMON, tmp_path / "daemon",
                              example("suavityd.conf", listen=server, http=http))]
    try:
        services[0].expect("READY=1")
        services.append(TracedService(
            spawn, LISTENER, tmp_path / "listener",
            example("microphone.conf", uri=f"rtp://{rtp}\nformat = L16/16000/1", server=server,
                    user=None, password=None, rpm=750, source_id=None)))
        services[1].expect("READY=1")
        spawn(*gst_command("suavitytestsrc is-live=true machine=piston-compressor ! audioconvert",
                           "! audio/x-raw,rate=16000,channels=1 ! rtpL16pay",
                           f"! udpsink host=127.0.0.1 port={rtp.split(':')[1]}"))
        watch = spawn("suavity", "watch", "pump-1", "--server", server)
        watch.wait_for_output("RUNNING")
        run("curl", "--fail", f"http://{http}/", f"http://{http}/metrics")
        suavity("backup", "--server", server, tmp_path / "backup.db")
        assert len(suavity_json("sources", "--server", server)) == 1

        for service in reversed(services):
            service.expect("WATCHDOG=1")
            service.check_sandbox(service.stop())
    finally:
        for service in services:
            if service.process.running:
                os.killpg(service.process.pid, signal.SIGKILL)


def test_the_outputs_work_within_the_sandbox(spawn, tmp_path):
    tls = make_certificates(tmp_path / "tls")
    broker, server, modbus = Broker(spawn, tmp_path, tls), f"127.0.0.1:{free_port()}", free_port()
    (tmp_path / "password").write_text(PASSWORD)
    login = {"tls_ca": tls.ca, "password_file": tmp_path / "password"}
    with MailServer("starttls", tls) as mail:
        service = TracedService(spawn, DAEMON, tmp_path / "daemon", "".join([
            f"listen = {server}\nhttp = 127.0.0.1:0\n", recipe("modbus", listen=modbus),
            recipe("email maintenance", url=f"smtp://127.0.0.1:{mail.port}", **login),
            recipe("mqtt", url=f"mqtts://127.0.0.1:{broker.tls_port}", **login)]))
        try:
            service.expect("READY=1")
            suavity("outputs", "test", "--server", server)
            wait_until(broker.retained)
            with modbus_client(modbus) as client:
                assert read_block(client, 0)["status"] is None
            service.check_sandbox(service.stop())
        finally:
            if service.process.running:
                os.killpg(service.process.pid, signal.SIGKILL)


def test_the_installed_headers_need_no_others():
    installed = json.loads((BUILD / "meson-info/intro-installed.json").read_text())
    headers = {source.split("/core/")[-1]: Path(source) for source in installed
               if source.endswith(".h")}
    assert "suavity/analysis/analyser.h" in headers
    for header in headers.values():
        assert set(re.findall(r'#include "(.*)"', header.read_text())) <= set(headers), header


def test_the_package_builds_from_what_the_scripts_install():
    control = (SOURCE / "debian/control").read_text()
    build = (SOURCE / "scripts/packages.txt").read_text().split("[build]")[1].split("[")[0]
    needed = {name for name in build.split() if name.endswith("-dev")}
    assert needed == set(re.findall(r"^ (\S+-dev),", control, re.MULTILINE))
