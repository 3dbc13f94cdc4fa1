"""The daemon's Modbus registers, as pymodbus reads them by the manual's table."""

import socket
import struct
import time
from contextlib import ExitStack

import pytest
from alerting import call, publish, reading
from harness import PATIENCE, SUAVITYD, free_port, run, suavity, suavity_json, wait_until
from nats_servers import Nats, storing
from outputs import (configured, learn_duties, modbus_client, raise_alert, read_block, recipe,
                     stopped, working)

UNKNOWN = 65535
READ_STATUS = struct.pack(">HHHBBHH", 7, 0, 6, 1, 4, 0, 1)


@pytest.fixture
def port():
    return free_port()


def blocks(daemon, count):
    def listed():
        found = suavity_json("outputs", "modbus", "--server", daemon.address)
        return len(found) == count and {
            each["source_id"]: (each["unit_id"], each["address"]) for each in found}
    return wait_until(listed, "the blocks")


def known(block):
    return {name: value for name, value in block.items() if value is not None}


def test_a_block_tells_only_what_is_known(start_daemon, tmp_path, port):
    daemon = configured(start_daemon, tmp_path,
                        recipe("modbus", listen=f"127.0.0.1:{port}", stale_after="1h"))
    learn_duties(daemon, "hall-2/c1")
    readings = working("hall-2/c1", level_db_spl=81.5)
    readings[-1].cycle.rpm, readings[-1].cycle.fundamental_hz = 600, 493.25
    publish(daemon, readings)
    blocks(daemon, 1)
    with modbus_client(port) as client:
        block = known(read_block(client, 0))
        assert 0 < block.pop("drift") < 2 and block.pop("age") < PATIENCE
        assert block == {
            "status": 1, "duty": 3, "state": 2, "alerts": 0, "unacknowledged": 0, "silenced": 0,
            "overall": 0.3, "rhythmic": 0.75, "tonal": 0.36, "harmonic": 0.61, "rpm": 600,
            "fundamental_hz": 493.25, "period_seconds": 0.1, "level_dbfs": -25,
            "level_db_spl": 81.5, "source_id": "hall-2/c1"}
        assert known(read_block(client, 100)) == {}
        # Across two blocks, as holding registers, and by the other ids for unit 1.
        for unit in 0, 255:
            assert client.read_holding_registers(98, count=4, slave=unit).registers == [
                0, 0, UNKNOWN, UNKNOWN]

        publish(daemon, stopped("hall-2/c1"))
        block = known(read_block(client, 0))
        assert block["duty"] == 1
        assert not {"overall", "rhythmic", "rpm", "period_seconds", "drift"} & set(block)

        call(daemon, "LogbookService/StartMaintenance", source_id="hall-2/c1", duration="3600s")
        alert = raise_alert(daemon, "hall-2/c1")
        block = read_block(client, 0)
        assert (block["alerts"], block["silenced"]) == (0, 1)
        call(daemon, "LogbookService/EndMaintenance", source_id="hall-2/c1")
        wait_until(lambda: client.read_input_registers(3, count=2).registers == [1, 1])
        call(daemon, "AlertService/AcknowledgeAlert", alert_id=alert["alert_id"])
        assert client.read_input_registers(3, count=2).registers == [1, 0]


def test_a_stale_or_deaf_source_is_never_0(start_daemon, tmp_path, port):
    daemon = configured(start_daemon, tmp_path, f"[modbus]\nlisten = {port}\nstale_after = 1s\n")
    daemon.process.wait_for_output(f"modbus on 127.0.0.1:{port}")
    deaf = reading("deaf", state="NO_SIGNAL")
    deaf.duration.seconds = 3600
    publish(daemon, [reading("well"), deaf])
    raise_alert(daemon, "ill")
    with modbus_client(port) as client:
        wait_until(lambda: read_block(client, 200)["status"] == 3)
        well, deaf, ill = (known(read_block(client, address)) for address in (0, 100, 200))
    assert set(well) == {"status", "age", "source_id"} and well["status"] == 3 and well["age"] >= 3
    assert set(deaf) == {"status", "state", "age", "source_id"} and deaf["status"] == 2
    assert ill["alerts"] == 1 and "state" not in ill


def test_old_readings_are_stale_but_a_slow_clock_is_not(start_daemon, tmp_path, port):
    daemon = configured(start_daemon, tmp_path, f"[modbus]\nlisten = {port}\nstale_after = 1h\n")
    publish(daemon, [reading("imported")])
    publish(daemon, [reading("imported", time.time() - 7200)])
    publish(daemon, [reading("behind", time.time() - 7200)])
    blocks(daemon, 2)
    with modbus_client(port) as client:
        for address in 0, 100:
            block = known(read_block(client, address))
            assert set(block) == {"status", "age", "source_id"}
            assert block["status"] == 3 and block["age"] >= 7200

        def is_live():
            time.sleep(0.5)
            publish(daemon, [reading("behind", time.time() - 7200)])
            return read_block(client, 100)["status"] == 1

        wait_until(is_live)
        block = read_block(client, 100)
        assert block["overall"] == 0.3 and block["age"] < PATIENCE


def test_a_source_keeps_its_address_for_good(start_daemon, tmp_path, port):
    daemon = configured(start_daemon, tmp_path, "")
    assert "[modbus]" in suavity("outputs", "modbus", "--server", daemon.address, status=1).stderr
    publish(daemon, [reading(f"m{number}") for number in range(1100)])
    (tmp_path / "suavityd.conf").write_text(f"[modbus]\nlisten = {port}\n")
    before = blocks(daemon.restart(), 1100)
    assert (before["m1"], before["m599"], before["m601"]) == ((1, 100), (1, 59900), (2, 100))
    call(daemon, "SourceService/DeleteSource", source_id="m1")
    daemon.kill()
    publish(daemon.start(), [reading("a")])
    assert blocks(daemon, 1101) == {**before, "a": (2, 50000)}
    with modbus_client(port) as client:
        assert read_block(client, 100, unit=2)["source_id"] == "m601"
        assert known(read_block(client, 100)) == {"source_id": "m1"}
        publish(daemon, [reading("m1")])
        assert read_block(client, 100)["overall"] == 0.3


def test_a_cluster_agrees_on_addresses(spawn, start_daemon, tmp_path):
    nats = Nats(spawn, tmp_path, 1)
    ports, daemons = [free_port(), free_port()], []
    for index, port in enumerate(ports):
        config = tmp_path / f"{index}.conf"
        config.write_text(f"[nats]\nurls = {nats.urls}\n[modbus]\nlisten = {port}\n")
        daemons.append(start_daemon("--config", config))
        storing(daemons[-1])
        publish(daemons[-1], [reading(f"m{9 - index}")])
    for daemon, port in zip(daemons, ports):
        assert blocks(daemon, 2) == {"m9": (1, 0), "m8": (1, 100)}
        with modbus_client(port) as client:
            assert read_block(client, 100)["source_id"] == "m8"


def test_wrong_requests_and_idle_clients_disturb_nobody(start_daemon, tmp_path, port):
    def connect():
        return stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))

    daemon = configured(start_daemon, tmp_path, f"[modbus]\nlisten = {port}\n")
    with ExitStack() as stack, modbus_client(port) as client:
        assert client.write_register(0, 1).exception_code == 1
        assert client.read_coils(0, count=1).exception_code == 1
        assert client.read_input_registers(59999, count=2).exception_code == 2
        assert client.read_input_registers(0, count=1, slave=250).exception_code == 10

        # pymodbus will not ask for more registers than the standard allows.
        greedy = connect()
        greedy.sendall(struct.pack(">HHHBBHH", 7, 0, 6, 1, 4, 0, 126))
        assert greedy.makefile("rb").read(9) == struct.pack(">HHHBBB", 7, 0, 3, 1, 0x84, 3)
        greedy.close()

        browser = connect()
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert browser.recv(100) == b""

        slow = connect()
        slow.sendall(READ_STATUS + READ_STATUS[:5])
        answers = slow.makefile("rb")
        answer = struct.pack(">HHHBBBH", 7, 0, 5, 1, 4, 2, UNKNOWN)
        assert answers.read(len(answer)) == answer
        idle = [connect() for _ in range(70)]
        assert idle[0].recv(1) == b""
        assert client.read_input_registers(0, count=1).registers == [UNKNOWN]
        slow.sendall(READ_STATUS[5:])
        assert answers.read(len(answer)) == answer

    second = run(SUAVITYD, "--config", tmp_path / "suavityd.conf", "--data-dir", tmp_path / "other",
                 "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", status=1)
    assert f"cannot listen on 127.0.0.1:{port}: Address already in use" in second.stderr
    daemon.stop()
