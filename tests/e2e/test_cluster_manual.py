"""What docs/cluster.md tells an operator to do works."""

import base64
import binascii
import json
import os
import re
import time

import pytest
from clients import connect, numbers, reading
from computers import can_make_networks, isolated
from harness import PATIENCE, SOURCE, run
from nats_servers import Nats, complaining, storing

MANUAL = (SOURCE / "docs/cluster.md").read_text()


def test_the_manual_works_as_written(spawn, tmp_path):
    if os.geteuid() != 0 or not can_make_networks():
        pytest.skip("running a server as the user nats, in network namespaces, needs root")
    operator = isolated(spawn, "manual_cluster.py", tmp_path)
    assert operator.wait(3 * PATIENCE) == 0, operator.stdout + operator.stderr


class Key:
    """An Ed25519 key as NATS writes it. `kind` is O, A or U, for operator, account or user."""

    def __init__(self, folder, kind):
        seed, prefix = os.urandom(32), (ord(kind) - ord("A")) << 3
        self._file = folder / f"{seed[:4].hex()}.der"
        # PKCS #8, of which only the seed varies.
        self._file.write_bytes(bytes.fromhex("302e020100300506032b657004220420") + seed)
        public = self._file.with_suffix(".public")
        run("openssl", "pkey", "-inform", "DER", "-in", self._file, "-pubout", "-outform", "DER",
            "-out", public)
        self.public = self._encode(bytes([prefix]) + public.read_bytes()[-32:])
        self.seed = self._encode(bytes([18 << 3 | prefix >> 5, prefix << 3 & 255]) + seed)

    @staticmethod
    def _encode(data):
        checksum = binascii.crc_hqx(data, 0).to_bytes(2, "little")
        return base64.b32encode(data + checksum).decode().rstrip("=")

    def vouch_for(self, other, **claims):
        def encode(data):
            return base64.urlsafe_b64encode(data).decode().rstrip("=")

        signed = ".".join(encode(json.dumps(part).encode()) for part in (
            {"typ": "JWT", "alg": "ed25519-nkey"},
            {"iat": int(time.time()), "iss": self.public, "sub": other.public,
             "nats": {"version": 2, **claims}}))
        text, signature = self._file.with_suffix(".text"), self._file.with_suffix(".signature")
        text.write_text(signed)
        run("openssl", "pkeyutl", "-sign", "-rawin", "-keyform", "DER", "-inkey", self._file,
            "-in", text, "-out", signature)
        return f"{signed}.{encode(signature.read_bytes())}"


def test_a_creds_file_with_the_manuals_subjects(spawn, start_daemon, tmp_path):
    operator, account, system, user = (Key(tmp_path, kind) for kind in "OAAU")
    unlimited = {"subs": -1, "data": -1, "payload": -1}
    limits = {**unlimited, "conn": -1, "streams": -1, "consumer": -1, "disk_storage": -1}
    (tmp_path / "nats.conf").write_text(f"""
        operator: "{operator.vouch_for(operator, type="operator")}"
        system_account: {system.public}
        resolver: MEMORY
        resolver_preload {{
          {system.public}: "{operator.vouch_for(system, type="account")}"
          {account.public}: "{operator.vouch_for(account, type="account", limits=limits)}"
        }}""")
    nats = Nats(spawn, tmp_path, 1, "--config", tmp_path / "nats.conf")
    publish, subscribe = (re.findall(r'"(.*?)"', re.search(rf"{word}: \[(.*?)\]", MANUAL, re.S)[1])
                          for word in ("publish", "subscribe"))

    def start(name, voucher, subjects):
        token = voucher.vouch_for(user, type="user", pub={"allow": subjects},
                                  sub={"allow": subscribe}, **unlimited)
        (tmp_path / f"{name}.creds").write_text(
            f"-----BEGIN NATS USER JWT-----\n{token}\n------END NATS USER JWT------\n\n"
            f"-----BEGIN USER NKEY SEED-----\n{user.seed}\n------END USER NKEY SEED------\n")
        (tmp_path / name).write_text(
            f"[nats]\nurls = {nats.urls}\ncredentials_file = {name}.creds\n")
        return start_daemon("--config", tmp_path / name)

    daemon = start("right", account, publish)
    storing(daemon).publish([reading(0)])
    daemon.process.wait_for_output("now notifies")
    assert numbers(connect(daemon).history()) == [0]
    assert "Violation" not in nats.servers[0].stderr

    stranger = start("stranger", Key(tmp_path, "A"), publish)
    assert user.seed not in complaining(stranger, "Authorization Violation").problem
    complaining(start("limited", account, ["suavity.>"]),
                'Permissions Violation for Publish to "$JS.API.STREAM.INFO.SUAVITY"')
