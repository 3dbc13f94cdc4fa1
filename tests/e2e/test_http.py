"""The HTTP port: the API for browsers and curl, who is let in, and Prometheus metrics."""

import base64
import json
import os
import signal
import socket
import struct
import time
import urllib.request

import pytest

from harness import PATIENCE, SOURCE, SUAVITYD, free_port, is_listening, json_lines, run, wait_until
from alerting import (LEAKING, alerts, call, learn, make_tokens, publish, reading, request,
                      seconds, set_rule)
from suavity.v1 import query_pb2

LIST = "/suavity.v1.SourceService/ListSources"
WATCH = "/suavity.v1.ReadingService/WatchReadings"
JSON = {"Content_Type": "application/json"}


def curl(url, *arguments):
    return ["curl", "--silent", "--show-error", "--no-buffer", "--header",
            "Content-Type: application/json", *arguments, url]


def metrics(daemon, **headers):
    response = request(daemon, "GET", "/metrics", **headers)
    assert response.status == 200
    lines = [line.rsplit(" ", 1) for line in response.data.decode().splitlines() if line[0] != "#"]
    return {name: float(value) for name, value in lines}


@pytest.fixture(scope="module")
def plant(module_start_daemon, tmp_path_factory):
    config = tmp_path_factory.mktemp("config") / "suavityd.conf"
    config.write_text("http_hosts = Monitor.example\nhttp_origins = https://scada.example:8443\n")
    daemon = module_start_daemon("--config", config)
    publish(daemon, [reading("c1")])
    return daemon


def test_curl_calls_a_method(plant):
    answer = json.loads(run(*curl(plant.url + LIST, "--data", "{}")).stdout)
    assert answer["sources"][0]["latest_reading"]["suavity"]["overall"] == 0.3


def test_a_request_may_come_from_a_file_with_a_byte_order_mark(plant):
    assert request(plant, "POST", LIST, "\ufeff{}\r\n".encode(), **JSON).status == 200


def test_curl_follows_a_stream_until_the_daemon_stops(daemon, spawn):
    watcher = spawn(*curl(daemon.url + WATCH, "--data", '{"source_ids": ["c1"]}'))
    watcher.wait_for_output("cursor")
    publish(daemon, [reading("c2"), reading("c1", overall=0.125)])
    watcher.wait_for_output("0.125")
    daemon.stop()
    assert watcher.wait() == 0
    assert "c2" not in [each["source_id"] for line in watcher.json()
                        for each in line.get("readings", [])]
    assert watcher.json()[-1]["error"]["code"] == "unavailable"


def test_a_watcher_that_leaves_frees_its_place(daemon, spawn):
    watcher = spawn(*curl(daemon.url + WATCH, "--data", "{}"))
    watcher.wait_for_output("cursor")
    assert metrics(daemon)["suavityd_watches"] == 1
    watcher.kill()
    wait_until(lambda: metrics(daemon)["suavityd_watches"] == 0)


def test_clients_that_leave_at_any_moment_leave_nothing_behind(daemon):
    def open_files():
        return len(os.listdir(f"/proc/{daemon.process.pid}/fd"))

    def whole(path):
        return (f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
                "Content-Length: 2\r\n\r\n{}").encode()

    before = open_files()
    # More than the limit on connections.
    for index in range(1500):
        with socket.create_connection(("127.0.0.1", daemon.http_port), PATIENCE) as client:
            client.sendall([b"", whole(LIST)[:-1], whole(LIST), whole(WATCH)][index % 4])
            if index % 8 > 5:
                client.recv(1000)
    wait_until(lambda: open_files() < before + 10, "the connections to close")
    wait_until(lambda: metrics(daemon)["suavityd_calls"] == 0)
    daemon.stop()
    assert "CRITICAL" not in daemon.process.stderr


def test_a_stalled_watcher_misses_nothing(daemon, spawn):
    watcher = spawn(*curl(daemon.url + WATCH, "--data", "{}"))
    watcher.wait_for_output("cursor")
    watcher.send_signal(signal.SIGSTOP)
    publish(daemon, seconds("c1", 8000) + [reading("last")])
    watcher.send_signal(signal.SIGCONT)
    wait_until(lambda: '"last"' in watcher.stdout and watcher.stdout.endswith("\n"))
    assert sum(len(line.get("readings", [])) for line in watcher.json()) == 8001


def test_the_stock_browser_client_in_every_encoding(daemon, tmp_path):
    if not (SOURCE / "tests/web/node_modules").exists():
        pytest.skip("run npm ci in tests/web, as scripts/test does")
    publish(daemon, [reading("c1")])
    run("protoc", f"--proto_path={SOURCE / 'proto'}", "--include_imports",
        f"--descriptor_set_out={tmp_path / 'api'}", *(SOURCE / "proto").rglob("*.proto"))
    results = json_lines(run("node", SOURCE / "tests/web/connect_client.mjs", daemon.url,
                             tmp_path / "api", make_tokens(daemon)["ADMIN"]).stdout)
    assert len(results) == 4
    for result in results:
        assert (result["listed"], result["overall"], result["backupWhole"]) == (["c1"], 0.3, True)
        assert result["unknown"][0] == "NotFound" and "nobody" in result["unknown"][1]
        assert result["anonymous"][0] == result["anonymousStream"][0] == "Unauthenticated"


def test_grpc_web_as_text(plant):
    message = query_pb2.ListReadingsRequest(source_id="c1").SerializeToString()
    response = request(plant, "POST", "/suavity.v1.ReadingService/ListReadings",
                       base64.b64encode(struct.pack(">BI", 0, len(message)) + message),
                       Content_Type="application/grpc-web-text")
    body = b"".join(base64.b64decode(response.data[at:at + 4])
                    for at in range(0, len(response.data), 4))
    end = 5 + struct.unpack(">I", body[1:5])[0]
    assert query_pb2.ListReadingsResponse.FromString(body[5:end]).readings[0].source_id == "c1"
    assert body[end:] == b"\x80\0\0\0\x10grpc-status: 0\r\n"


@pytest.mark.parametrize("method, path, body, headers, status, words", [
    ("POST", LIST, '{"page_sise": 1}', JSON, 400, "page_sise"),
    ("POST", LIST, b'{"\xff\n', JSON, 400, "ListSourcesRequest"),
    ("POST", LIST, "[" * 100_000, JSON, 400, "ListSourcesRequest"),
    ("POST", LIST, "{}", {"Content_Type": "text/plain"}, 415, "application/json"),
    ("POST", LIST, "{}", {**JSON, "Content_Encoding": "gzip"}, 501, "compression"),
    ("POST", LIST, " " * 300_000, JSON, 413, "256 KiB"),
    ("POST", LIST, [b" " * 100_000] * 3, JSON, 413, "256 KiB"),
    ("GET", LIST, None, {}, 405, "POST"),
    ("POST", "/suavity.v1.SourceService/Nothing", "{}", JSON, 501, "no method"),
    ("POST", "/suavity.v1.ReadingService/PublishReadings", "{}", JSON, 501, "gRPC port"),
    ("GET", "/missing.js", None, {}, 404, "missing.js"),
], ids=range(11))
def test_a_bad_request_is_told_why(plant, method, path, body, headers, status, words):
    response = request(plant, method, path, body, **headers)
    assert response.status == status
    assert words in json.loads(response.data)["message"]


@pytest.mark.parametrize("host, status", [
    ("localhost:7441", 200), ("[::1]:80", 200), ("monitor.EXAMPLE", 200),
    (socket.gethostname(), 200), ("rebound.example", 403), ("127.0.0.1.example", 403),
])
def test_only_the_daemons_own_names_are_served(plant, host, status):
    assert request(plant, "POST", LIST, "{}", Host=host, **JSON).status == status
    assert request(plant, "GET", "/metrics", Host=host).status == status


def test_other_origins_are_let_in_only_by_configuration(plant):
    assert request(plant, "POST", LIST, "{}", Origin=plant.url, **JSON).status == 200
    for method in "OPTIONS", "POST":
        for origin in "https://scada.example", "null", "http://127.0.0.1:1":
            response = request(plant, method, LIST, "{}", Origin=origin, **JSON)
            assert response.status == 403
            assert response.getheader("Access-Control-Allow-Origin") is None
        response = request(plant, method, LIST, "{}", Origin="https://scada.example:8443", **JSON)
        assert response.status in (200, 204)
        assert response.getheader("Access-Control-Allow-Origin") == "https://scada.example:8443"


def test_tokens_and_roles_are_those_of_grpc(daemon):
    publish(daemon, [reading("c1")])
    tokens = make_tokens(daemon)
    for secret, read, change in [(None, 401, 401), ("wrong", 401, 401),
                                 (tokens["PUBLISH"], 403, 403), (tokens["READ"], 200, 403),
                                 (tokens["ADMIN"], 200, 200)]:
        call(daemon, "SourceService/ListSources", read, secret)
        call(daemon, "SourceService/DeleteSource", change, secret, source_id="c1")
        headers = {"Authorization": f"Bearer {secret}"} if secret else {}
        assert request(daemon, "GET", "/metrics", **headers).status == read


def test_a_port_that_is_taken_is_named(daemon, tmp_path):
    result = run(SUAVITYD, "--listen", f"127.0.0.1:{free_port()}", "--http", daemon.http_address,
                 "--data-dir", tmp_path, status=1)
    assert daemon.http_address in result.stderr and "in use" in result.stderr


def test_a_range_gives_its_bytes_and_many_give_the_file_once(daemon):
    whole = request(daemon, "GET", "/").data
    size = len(whole)
    for wanted, first, last in [("0-9", 0, 9), ("5-", 5, size - 1), ("-7", size - 7, size - 1),
                                ("0-99999", 0, size - 1), ("-99999", 0, size - 1)]:
        response = request(daemon, "GET", "/", Range=f"bytes={wanted}")
        assert (response.status, response.data) == (206, whole[first:last + 1])
        assert response.headers["Content-Range"] == f"bytes {first}-{last}/{size}"
    for wanted in f"{size}-", "-0":
        response = request(daemon, "GET", "/", Range=f"bytes={wanted}")
        assert (response.status, response.headers["Content-Range"]) == (416, f"bytes */{size}")
    many = "bytes=" + ",".join(["0-"] * 1000)
    for wanted in many, "bytes=9-0", "bytes=-", "bytes=0-" + "9" * 30, "lines=0-1":
        response = request(daemon, "GET", "/", Range=wanted)
        assert (response.status, response.data) == (200, whole)
    assert request(daemon, "GET", "/", Range="bytes=0-9", If_Range='"older"').data == whole
    assert request(daemon, "GET", "/metrics", Range=many).data.count(b"\nsuavityd_ready ") == 1


def test_tls_and_client_certificates(start_daemon, tmp_path):
    for name in "server", "client", "stranger":
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem",
            "-addext", "subjectAltName=IP:127.0.0.1,DNS:monitor.example", cwd=tmp_path)
    daemon = start_daemon("--tls-cert", "server.pem", "--tls-key", "server.key",
                          "--tls-client-ca", "client.pem", cwd=tmp_path)

    def works(*arguments, scheme="https"):
        return run(*curl(f"{scheme}://{daemon.http_address}{LIST}", "--fail", "--data", "{}",
                         "--cacert", "server.pem", *arguments),
                   cwd=tmp_path, status=None).returncode == 0

    client = "--cert", "client.pem", "--key", "client.key"
    assert not works()
    assert not works(scheme="http")
    assert not works("--cert", "stranger.pem", "--key", "stranger.key")
    assert not works(*client, "--header", "Host: other.example")
    assert works(*client, "--header", "Host: monitor.example")
    assert works(*client)
    daemon.stop()


def test_a_request_that_never_ends_holds_up_neither_others_nor_the_stop(daemon):
    with socket.create_connection(("127.0.0.1", daemon.http_port), PATIENCE) as slow:
        slow.sendall(f"POST {LIST} HTTP/1.1\r\nHost: localhost\r\nContent-Le".encode())
        assert call(daemon, "SourceService/ListSources") == {}
        daemon.stop()
    assert "CRITICAL" not in daemon.process.stderr


def test_metrics_pass_promtool_and_go_when_stale(start_daemon):
    daemon = start_daemon()
    learn(daemon, "hall-2/c1")
    set_rule(daemon, "drift", threshold={"quantity": "DRIFT", "above": 3})
    publish(daemon, [reading("hall-2/c1", bands=LEAKING)])
    wait_until(lambda: alerts(daemon))

    def fresh():
        publish(daemon, [reading("hall-2/c1", bands=LEAKING, level_db_spl=80, clipped_share=0,
                                 received_share=1), reading("still", state="SILENT")])
        return "suavity_drift" in (text := request(daemon, "GET", "/metrics").data.decode()) \
            and (text, metrics(daemon))

    text, values = wait_until(fresh)
    assert run("promtool", "check", "metrics", input=text).stderr == ""
    source = 'source_id="hall-2/c1"'
    assert values[f'suavity_score{{{source},score="overall"}}'] == 0.3
    assert values[f"suavity_period_seconds{{{source}}}"] == 0.1
    assert values[f"suavity_drift{{{source}}}"] > 3
    assert values[f'suavity_alert_open{{{source},rule_id="drift"}}'] == 1
    assert values['suavity_state{source_id="still",state="SILENT"}'] == 1
    assert 'suavity_score{source_id="still"' not in text
    assert values['suavityd_readings_total{result="stored"}'] >= 63

    wait_until(lambda: metrics(daemon)[f"suavity_source_fresh{{{source}}}"] == 0)
    assert {name.split("{")[0] for name in metrics(daemon) if source in name} == {
        "suavity_source_fresh", "suavity_last_receive_timestamp_seconds", "suavity_alert_open"}


def test_prometheus_scrapes_the_daemon(daemon, spawn, tmp_path):
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [{
        "job_name": "suavity", "scrape_interval": "1s",
        "static_configs": [{"targets": [daemon.http_address]}]}]}))
    port = free_port()
    prometheus = spawn("prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                       f"--web.listen-address=127.0.0.1:{port}", cwd=tmp_path)
    prometheus.wait_for_output("ready to receive web requests")
    assert is_listening(port)

    def scraped():
        publish(daemon, [reading("c1", rpm=1500)])
        time.sleep(0.5)
        url = f"http://127.0.0.1:{port}/api/v1/query?query=60/suavity_period_seconds"
        return json.load(urllib.request.urlopen(url))["data"]["result"]

    [series] = prometheus.wait_until(scraped, "a scrape")
    assert (series["metric"]["source_id"], float(series["value"][1])) == ("c1", 1500)
