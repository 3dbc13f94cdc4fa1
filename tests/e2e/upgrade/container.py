"""Debian, booted with systemd in a copy of a root. It shares the tests' private network."""

import signal
import socket
import tempfile
from pathlib import Path

from harness import Process, json_lines, run, wait_until

ADMIN = "--server", "unix:/var/lib/suavity/admin.sock"


class Container:
    def __init__(self, base):
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "use scripts/upgrade"
        self.root = Path(tempfile.mkdtemp(prefix=f"{base.name}.", dir=base.parent))
        self._nspawn = self._init = None
        run("cp", "--archive", "--one-file-system", "--no-target-directory", base, self.root,
            timeout=600)
        (self.root / "etc/hosts").write_text("127.0.0.1 localhost\n")

    def boot(self):
        self._nspawn = Process("systemd-nspawn", "--boot", "--register=no", "--keep-unit",
                               "--link-journal=no", "--resolv-conf=off", "--console=pipe",
                               "--directory", self.root)
        self._init = self._nspawn.wait_until(self._find_init, "systemd to start")
        self._nspawn.wait_until(
            lambda: self.run("systemctl", "is-system-running", status=None).stdout.strip()
            in ("running", "degraded"), "the boot to end")

    def _find_init(self):
        return run("pgrep", "--parent", self._nspawn.pid, "--exact", "systemd",
                   status=None).stdout.strip()

    def power_off(self):
        if self._nspawn:
            self._nspawn.stop(signal.SIGTERM)
            self._nspawn.close()
        self._nspawn = self._init = None

    def remove(self):
        """Its mounts were in a namespace of its own, and have gone with it."""
        self.power_off()
        assert f" {self.root}" not in Path("/proc/self/mountinfo").read_text()
        run("rm", "-rf", "--one-file-system", self.root, timeout=600)

    def run(self, *command, **options):
        return run("nsenter", "--target", self._init, "--all", "env", "--ignore-environment",
                   "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LANG=C.UTF-8", "HOME=/root", *command,
                   **options)

    def write(self, path, text, mode=0o600):
        file = self.root / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def read(self, path):
        return (self.root / path.lstrip("/")).read_text()

    def install(self, release):
        """With nobody there to answer a question."""
        folder = self.root / "srv" / release.name
        folder.mkdir(exist_ok=True)
        wanted = [each for each in release.packages if each.name.split("_")[0] in (
            "suavity", "suavityd", "libsuavity-core0", "libsuavity-proto0")]
        run("cp", *wanted, folder)
        self.run("apt-get", "install", "--yes", "--no-install-recommends",
                 *(f"/srv/{release.name}/{each.name}" for each in wanted), timeout=600)

    def edit_unit(self, unit, *lines):
        self.write(f"/etc/systemd/system/{unit}.d/override.conf",
                   "\n".join(["[Service]", *lines, ""]), 0o644)
        self.run("systemctl", "daemon-reload")

    def show(self, unit, key):
        return self.run("systemctl", "show", "--value", "--property", key, unit).stdout.strip()

    def suavity(self, *arguments, **options):
        return self.run("suavity", *arguments, *ADMIN, **options).stdout

    def ask(self, *arguments, **options):
        return json_lines(self.suavity(*arguments, "--json", **options))

    def hears(self, source_id, count):
        """Waits for that many more readings of a running machine."""
        def running():
            return sum(each["state"] == "RUNNING"
                       for each in self.ask("history", source_id, status=None))

        target = running() + count
        wait_until(lambda: running() >= target, f"readings of {source_id}")
