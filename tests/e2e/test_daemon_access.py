"""Who may call suavityd: addresses, TLS, tokens and roles."""

import importlib
import json
import os
import re
import subprocess

import grpc
import pytest
from certificates import make_certificates
from clients import Client, Code, Token, batches, connect, failure, reading
from google.protobuf import descriptor_pool
from harness import PATIENCE, SOURCE, SUAVITY, SUAVITYD, run, suavity, suavity_json
from suavity.v1 import publish_pb2


def documented_roles():
    """Each RPC of each .proto file, with the role that its comment names."""
    roles = {}
    for path in (SOURCE / "proto/suavity/v1").glob("*.proto"):
        module = importlib.import_module(f"suavity.v1.{path.stem}_pb2")
        for service in module.DESCRIPTOR.services_by_name.values():
            for method in service.methods:
                comment = re.search(rf"((?: *//.*\n)+) *rpc {method.name}\(", path.read_text())[1]
                role = re.search(r"Role:[\s/]+([A-Z]+)", comment)[1]
                roles[f"/{service.full_name}/{method.name}"] = Token.Role.Value(role)
    return roles


def code_of(channel, path, authorization):
    """What comes of an empty request."""
    call = channel.stream_stream(path)(
        iter([b""]), timeout=PATIENCE,
        metadata=[("authorization", authorization)] if authorization else [])
    try:
        # A backup is read to its end, since only one can be made at a time.
        list(call) if "Backup" in path else next(call)
        return Code.OK
    except grpc.RpcError as error:
        return error.code()
    finally:
        call.cancel()


def test_every_rpc_with_no_token_a_wrong_one_and_each_role(daemon):
    admin = connect(daemon).create_token(Token.ADMIN)
    client = connect(daemon, admin.secret)
    secrets = {role: client.create_token(role).secret
               for role in (Token.PUBLISH, Token.READ, Token.OPERATE)}
    secrets[Token.ADMIN] = admin.secret
    revoked = client.create_token(Token.ADMIN)
    client.revoke_token(revoked.token_id)
    channel = daemon.restart().channel()

    roles = documented_roles()
    assert len(roles) >= 13
    for path, needed in roles.items():
        for wrong in (None, "Bearer ", "Bearer wrong", admin.secret, f"Bearer {admin.secret[:-1]}",
                      f"Bearer {admin.token_id}", f"Bearer {revoked.secret}"):
            assert code_of(channel, path, wrong) == Code.UNAUTHENTICATED, (path, wrong)
        for role, secret in secrets.items():
            may = role in (needed, Token.ADMIN) or (role, needed) == (Token.OPERATE, Token.READ)
            expected = ({Code.OK, Code.INVALID_ARGUMENT, Code.NOT_FOUND}
                        if may else {Code.PERMISSION_DENIED})
            if may and path.endswith("/ListModbusBlocks"):
                # This daemon serves no Modbus.
                expected = {Code.FAILED_PRECONDITION}
            assert code_of(channel, path, f"Bearer {secret}") in expected, (path, role)


def test_health_and_reflection_need_no_token(daemon):
    import health_pb2
    import health_pb2_grpc
    import reflection_pb2
    import reflection_pb2_grpc

    connect(daemon).create_token(Token.ADMIN)
    channel = daemon.channel()
    for service in "", "suavity.v1.ReadingService":
        answer = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=service))
        assert answer.status == answer.SERVING

    reflection = reflection_pb2_grpc.ServerReflectionStub(channel)
    listed, described = reflection.ServerReflectionInfo(iter([
        reflection_pb2.ServerReflectionRequest(list_services=""),
        reflection_pb2.ServerReflectionRequest(file_containing_symbol="suavity.v1.Reading")]))
    assert {each.name for each in listed.list_services_response.service} >= {
        path.split("/")[1] for path in documented_roles()}
    assert descriptor_pool.Default().FindFileByName("suavity/v1/reading.proto").name.encode() in (
        described.file_descriptor_response.file_descriptor_proto[0])


def test_a_publish_token_can_be_limited_to_a_prefix(daemon):
    admin = connect(daemon, connect(daemon).create_token(Token.ADMIN).secret)
    limited = connect(daemon, admin.create_token(Token.PUBLISH, source_prefix="hall-2/").secret)
    [ack] = limited.publish(reading(0, name) for name in ["hall-1/a", "hall-2/a", "hall-20"])
    assert [(each.sequence, each.reason) for each in ack.refusals] == [
        (sequence, publish_pb2.Refusal.SOURCE_NOT_ALLOWED) for sequence in (1, 3)]
    assert [each.source_id for each in admin.list_sources().sources] == ["hall-2/a"]
    assert failure(admin.create_token, Token.READ, source_prefix="a")[0] == Code.INVALID_ARGUMENT


def test_streams_end_when_their_right_does(daemon):
    anonymous = connect(daemon).watch()
    next(anonymous)
    assert failure(connect(daemon).create_token, Token.READ)[0] == Code.FAILED_PRECONDITION
    first = connect(daemon).create_token(Token.ADMIN)
    assert failure(list, anonymous)[0] == Code.UNAUTHENTICATED

    admin = connect(daemon, first.secret)
    requests, publishing = admin.open_publish()
    requests.put(next(batches([reading(0)])))
    watch = admin.watch()
    next(publishing), next(watch)
    admin.revoke_token(first.token_id)
    for call in publishing, watch:
        code, message = failure(list, call)
        assert code == Code.UNAUTHENTICATED and "revoked" in message
    requests.put(None)
    # With the last token revoked the daemon stays shut.
    assert failure(connect(daemon).status)[0] == Code.UNAUTHENTICATED


def test_the_token_command_and_the_local_socket(daemon, tmp_path):
    socket = daemon.data_dir / "admin.sock"
    assert socket.stat().st_mode & 0o077 == 0
    local = ["--server", f"unix:{socket}"]
    secret = suavity("token", "create", "--role", "read", "--display-name", "wall", *local).stdout
    (tmp_path / "token").write_text(secret)
    remote = ["--server", daemon.address, "--token-file", tmp_path / "token"]

    assert "token" in suavity("sources", "--server", daemon.address, status=1).stderr
    suavity("sources", *remote)
    assert "admin" in suavity("token", "list", *remote, status=1).stderr
    [token] = suavity_json("token", "list", *local)
    assert (token["role"], token["display_name"]) == ("READ", "wall") and not token.get("secret")
    assert token["token_id"] in suavity("token", "list", *local).stdout
    mistake = suavity("token", "revoke", secret.strip(), *local, status=1)
    suavity("token", "revoke", token["token_id"], *local)
    assert "revoked" in suavity("sources", *remote, status=1).stderr
    suavity("token", "create", "--role", "king", *local, status=2)

    daemon.stop()
    stored = b"".join(path.read_bytes() for path in daemon.data_dir.iterdir())
    assert token["token_id"].encode() in stored and secret.strip().encode() not in stored
    assert secret.strip() not in daemon.process.stderr + daemon.process.stdout + mistake.stderr


@pytest.mark.parametrize("option", ["--listen", "--http"])
@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0"])
def test_another_address_than_loopback_needs_tls(option, address, tmp_path):
    result = run(SUAVITYD, option, address, "--data-dir", tmp_path / "data", status=1)
    assert address in result.stderr and "--insecure" in result.stderr
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("insecure", [False, True])
def test_an_exposed_daemon_is_shut_until_it_has_a_token(insecure, spawn, tmp_path):
    # In a network namespace of its own, nobody else can reach it.
    isolate = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    if subprocess.run([*isolate, "ip", "link", "set", "lo", "up"]).returncode != 0:
        pytest.skip("cannot make a network namespace")
    tls = make_certificates(tmp_path / "tls")
    options = ["--insecure"] if insecure else ["--tls-cert", tls.cert, "--tls-key", tls.key]
    process = spawn(*isolate, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", SUAVITYD,
                    "--listen", "0.0.0.0:7440", "--data-dir", tmp_path, *options)
    process.wait_for_output("listening on 0.0.0.0:7440")
    sources = ["nsenter", f"--target={process.pid}", "--net",
               *([] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]),
               SUAVITY, "sources", "--server", "127.0.0.1:7440"]
    if insecure:
        assert "anyone who can reach" in process.stderr
        run(*sources)
        return
    assert "token" in run(*sources, "--tls-ca", tls.ca, status=1).stderr
    advice = re.search(r"with: suavity (token create .*)", process.stderr)[1]
    (tmp_path / "token").write_text(json.loads(suavity(*advice.split(), "--json").stdout)["secret"])
    run(*sources, "--tls-ca", tls.ca, "--token-file", tmp_path / "token")


def test_mutual_tls(start_daemon, tmp_path):
    ours, theirs = make_certificates(tmp_path / "ours"), make_certificates(tmp_path / "theirs")
    daemon = start_daemon("--tls-cert", ours.cert, "--tls-key", ours.key,
                          "--tls-client-ca", ours.ca)

    def status(files):
        own = [files.key.read_bytes(), files.cert.read_bytes()] if files else []
        credentials = grpc.ssl_channel_credentials(ours.ca.read_bytes(), *own)
        with grpc.secure_channel(daemon.address, credentials) as channel:
            return Client(channel).status()

    assert status(ours).ready
    assert failure(status, theirs)[0] == failure(status, None)[0] == Code.UNAVAILABLE
    assert failure(connect(daemon).status)[0] == Code.UNAVAILABLE

    for cert, key, words in [(ours.cert, theirs.key, "is not the key of"),
                             (ours.key, ours.key, "no PEM certificate"),
                             (ours.cert, tmp_path / "absent", "absent")]:
        assert words in run(SUAVITYD, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0",
                            "--data-dir", tmp_path / "data", "--tls-cert", cert, "--tls-key", key,
                            status=1).stderr
