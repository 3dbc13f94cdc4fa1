"""The daemon's topics on a real Mosquitto, as an independent client sees them."""

import contextlib
import os
import re
import signal
import socket
import socketserver
import threading
import time
from pathlib import Path

import jinja2
import pytest
from alerting import call, publish, reading
from certificates import make_certificates
from harness import SUAVITYD, free_port, run, wait_until
from nats_servers import Nats, storing
from outputs import (NAME, PASSWORD, Broker, Subscriber, configured, learn_duties, name_source,
                     problems, raise_alert, recipe, resolve_alert, send_test, stopped, working)


def section(port, **settings):
    return f"[mqtt]\nurl = mqtt://127.0.0.1:{port}\n" + "".join(
        f"{key} = {value}\n" for key, value in settings.items())


class Relay(socketserver.ThreadingTCPServer):
    """Passes connections on to a broker's port."""

    daemon_threads = True
    _started = False

    def __init__(self, target, only_3_1_1=False):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self._target, self._only_3_1_1 = self.server_address[1], target, only_3_1_1

    def start(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        self._started = True

    def server_close(self):
        if self._started:
            self.shutdown()
        super().server_close()

    def finish_request(self, client, address):
        def copy(source, target):
            with contextlib.suppress(OSError):
                while data := source.recv(4096):
                    target.sendall(data)
            with contextlib.suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)

        if self._only_3_1_1 and b"MQTT\x05" in client.recv(4096, socket.MSG_PEEK):
            client.recv(4096)
            return client.sendall(b"\x20\x02\x00\x01")
        with socket.create_connection(("127.0.0.1", self._target)) as broker:
            threading.Thread(target=copy, args=(broker, client), daemon=True).start()
            copy(client, broker)


@pytest.fixture
def broker(spawn, tmp_path):
    return Broker(spawn, tmp_path)


def test_a_source_is_retained_until_it_is_deleted(start_daemon, tmp_path, broker):
    with Subscriber(broker) as heard:
        daemon = configured(start_daemon, tmp_path, section(
            broker.port, interval="1s", stale_after="1h", source_prefix="hall-2/"))
        raise_alert(daemon, "hall-1/c1")
        learn_duties(daemon, "hall-2/c1")
        publish(daemon, working("hall-2/c1", overall=0.42))
        topic = "suavity/hall-2/c1/"
        wait_until(lambda: heard.last(topic + "reading").get("suavity", {}).get("overall") == 0.42)
        wait_until(lambda: heard.last(topic + "alerts") and heard.last("suavity/status"))
        wait_until(lambda: heard.last(topic + "duty") == {"duty": "LOADED", "stale": False})
        retained = broker.retained()
        assert set(retained) == {"suavity/status", topic + "reading", topic + "duty",
                                 topic + "alerts"}
        assert retained["suavity/status"] == "online"
        assert retained[topic + "alerts"] == {"alerts": []}

        publish(daemon, stopped("hall-2/c1"))
        wait_until(lambda: heard.last(topic + "reading").get("duty") == "STOPPED")
        assert not {"suavity", "cycle"} & set(heard.last(topic + "reading"))

        alert = raise_alert(daemon, "hall-2/c1")
        wait_until(lambda: heard.last(topic + "alerts")["alerts"])
        assert heard.last(topic + "alerts")["alerts"][0]["alert_id"] == alert["alert_id"]
        call(daemon, "SourceService/DeleteSource", source_id="hall-2/c1")
        wait_until(lambda: [each["kind"] for each in heard.of(topic + "event")]
                   == ["RAISED", "RESOLVED"])
        wait_until(lambda: list(broker.retained()) == ["suavity/status"])
        assert not [each for each in heard.messages if "hall-1" in each.topic]
        daemon.kill()
        wait_until(lambda: broker.retained() == {"suavity/status": "offline"})


def test_an_old_reading_that_arrives_now_is_stale(start_daemon, tmp_path, broker):
    with Subscriber(broker) as heard:
        daemon = configured(start_daemon, tmp_path, section(broker.port, stale_after="1h"))
        publish(daemon, [reading("m", time.time() - 7200)])
        assert wait_until(lambda: heard.last("suavity/m/duty")) == {"stale": True}
        publish(daemon, [reading("m")])
        wait_until(lambda: heard.last("suavity/m/duty") == {"stale": False})


def test_readings_are_thinned_and_the_last_is_kept(start_daemon, tmp_path, broker):
    with Subscriber(broker) as heard:
        daemon = configured(start_daemon, tmp_path, section(broker.port, interval="2s"))
        start, count = time.monotonic(), 0
        while len(heard.of("suavity/m/reading")) < 2:
            publish(daemon, [reading("m", stream_time={"seconds": (count := count + 1)})])
            time.sleep(0.1)
        wait_until(lambda: heard.last("suavity/m/reading")["stream_time"] == f"{count}s")
        assert len(heard.of("suavity/m/reading")) <= 1 + (time.monotonic() - start) / 2


def test_home_assistant_finds_a_device_over_tls(spawn, start_daemon, tmp_path):
    tls = make_certificates(tmp_path / "tls")
    broker = Broker(spawn, tmp_path, tls)
    daemon = configured(start_daemon, tmp_path, recipe(
        "mqtt", url=f"mqtts://127.0.0.1:{broker.tls_port}", tls_ca=tls.ca, stale_after="1s"))
    assert send_test(daemon, "mqtt").stdout == "mqtt events: sent\n"
    name_source(daemon, "a/b")
    live = reading("a/b")
    live.duration.seconds = 3600
    publish(daemon, [live])
    raise_alert(daemon, "a_b")

    def devices():
        """Each entity's state, by the rules of Home Assistant's MQTT integration."""
        topics, found = broker.retained(), {}

        def value(topic, template):
            return jinja2.Template(template or "{{ value_json }}", undefined=jinja2.StrictUndefined
                                   ).render(value_json=topics[topic])

        for topic, entity in topics.items():
            if not topic.startswith("homeassistant/"):
                continue
            assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic)
            needed = [entity["state_topic"], *(each["topic"] for each in entity["availability"])]
            if set(needed) <= set(topics):
                up = all(value(each["topic"], each.get("value_template")) == "online"
                         for each in entity["availability"])
                found.setdefault(entity["device"]["name"], {})[entity["name"]] = (
                    value(entity["state_topic"], entity["value_template"]) if up else None)
        return found

    heard = {"Duty": "None", "Suavity": "0.3", "Drift": "None", "Speed": "None", "Tone": "None",
             "Level": "-25", "Alert": "OFF"}
    wait_until(lambda: devices() == {NAME: heard, "a_b": {**dict.fromkeys(heard), "Alert": "ON"}})
    ids = [entity["unique_id"] for entity in broker.retained().values() if "unique_id" in entity]
    assert len(set(ids)) == 14
    call(daemon, "SourceService/DeleteSource", source_id="a_b")
    wait_until(lambda: len(broker.retained()) == 1 + 3 + 7)


@pytest.mark.parametrize("changes, words", [
    ({"password_file": "wrong"}, "refused the login"), ({"tls_ca": None}, "certificate")])
def test_a_failed_login_shows_without_its_secret(spawn, start_daemon, tmp_path, changes, words):
    tls = make_certificates(tmp_path / "tls")
    broker = Broker(spawn, tmp_path, tls)
    (tmp_path / "wrong").write_text("wrong-password")
    daemon = configured(start_daemon, tmp_path, recipe("mqtt", **{
        "url": f"mqtts://127.0.0.1:{broker.tls_port}", "tls_ca": tls.ca, **changes}))
    assert words in wait_until(lambda: problems(daemon).get("mqtt"))
    said = send_test(daemon, status=1).stderr
    assert words in said
    assert not re.search(f"wrong-password|{PASSWORD}", said + daemon.process.stderr)


def test_a_closed_tls_port_is_named_as_such(start_daemon, tmp_path):
    daemon = configured(start_daemon, tmp_path, f"[mqtt]\nurl = mqtts://127.0.0.1:{free_port()}\n")
    assert "refused" in send_test(daemon, status=1).stderr


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts"])
def test_a_name_is_tried_by_ipv4_too(spawn, tmp_path, scheme):
    """Debian's localhost is ::1 first, and this broker listens only on 127.0.0.1."""
    (tmp_path / "hosts").write_text("::1 localhost\n127.0.0.1 localhost\n")
    with_hosts = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"]), "sh",
                  "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', tmp_path / "hosts"]
    if run(*with_hosts, "true", status=None).returncode != 0:
        pytest.skip("cannot make a mount namespace")
    tls = make_certificates(tmp_path / "tls", name="localhost")
    broker = Broker(spawn, tmp_path, tls)
    (tmp_path / "mqtt.password").write_text(PASSWORD)
    (tmp_path / "suavityd.conf").write_text(
        f"[mqtt]\nurl = mqtt://localhost:{broker.port}\n" if scheme == "mqtt" else
        recipe("mqtt", url=f"mqtts://localhost:{broker.tls_port}", tls_ca=tls.ca))
    daemon = spawn(*with_hosts, SUAVITYD, "--config", tmp_path / "suavityd.conf", "--data-dir",
                   tmp_path / "data", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
    wait_until(lambda: broker.retained() == {"suavity/status": "online"})
    assert "trying again" not in daemon.stderr


def test_a_topic_that_the_broker_forbids_is_a_problem(spawn, start_daemon, tmp_path):
    broker = Broker(spawn, tmp_path, acl="topic readwrite suavity/#\n")
    daemon = configured(start_daemon, tmp_path, section(broker.port, home_assistant="true"))
    publish(daemon, [reading("m")])
    assert "refused the topic homeassistant/" in wait_until(lambda: problems(daemon).get("mqtt"))
    assert "suavity/m/reading" in broker.retained()


def test_what_was_missed_is_made_up_after_an_outage_and_a_crash(start_daemon, tmp_path, broker):
    daemon = configured(start_daemon, tmp_path, section(broker.port))
    publish(daemon, [reading("gone"), reading("m")])
    wait_until(lambda: "suavity/gone/alerts" in broker.retained())
    with Subscriber(broker) as heard:
        broker.process.send_signal(signal.SIGSTOP)
        raise_alert(daemon, "m")
        resolve_alert(daemon, "m")
        call(daemon, "SourceService/DeleteSource", source_id="gone")
        wait_until(lambda: set(problems(daemon)) == {"mqtt", "mqtt events"})
        daemon.kill()
        broker.process.send_signal(signal.SIGCONT)
        daemon.start()
        wait_until(lambda: [each["kind"] for each in heard.of("suavity/m/event")]
                   == ["RAISED", "RESOLVED"])
    expected = {"suavity/status", "suavity/m/reading", "suavity/m/duty", "suavity/m/alerts"}
    wait_until(lambda: set(broker.retained()) == expected)
    # It comes back with nothing retained.
    broker.process.kill()
    wait_until(lambda: "refused" in problems(daemon).get("mqtt", ""))
    broker.start()
    wait_until(lambda: set(broker.retained()) == expected and not problems(daemon))


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(start_daemon, tmp_path, broker):
    with Relay(broker.port, only_3_1_1=True) as relay:
        relay.start()
        daemon = configured(start_daemon, tmp_path, section(relay.port))
        publish(daemon, [reading("m")])
        wait_until(lambda: "suavity/m/reading" in broker.retained())
        daemon.stop()
        wait_until(lambda: broker.retained()["suavity/status"] == "offline")


def test_tls_works_when_connecting_takes_time(spawn, start_daemon, tmp_path):
    """As on any real network. Loopback connects at once, unless the listener's queue is full."""
    tls = make_certificates(tmp_path / "tls")
    broker = Broker(spawn, tmp_path, tls)
    with Relay(broker.tls_port) as relay:
        relay.socket.listen(0)
        socket.create_connection(relay.server_address).close()
        daemon = configured(start_daemon, tmp_path, recipe(
            "mqtt", url=f"mqtts://127.0.0.1:{relay.port}", tls_ca=tls.ca))
        connecting = f":{relay.port:04X} 02 "
        wait_until(lambda: connecting in Path("/proc/net/tcp").read_text())
        relay.start()
        wait_until(broker.retained)
        assert "trying again" not in daemon.process.stderr


def test_one_daemon_of_a_cluster_publishes(spawn, start_daemon, tmp_path, broker):
    nats = Nats(spawn, tmp_path, 1)
    with Subscriber(broker) as heard:
        first = configured(start_daemon, tmp_path,
                           f"[nats]\nurls = {nats.urls}\n" + section(broker.port))
        first.process.wait_for_output("now notifies for the cluster")
        second = start_daemon("--config", tmp_path / "suavityd.conf")
        storing(second)
        raise_alert(second, "m")
        wait_until(lambda: heard.of("suavity/m/event") and heard.of("suavity/m/alerts"))
        assert len(heard.of("suavity/m/reading")) == len(heard.of("suavity/m/event")) == 1
        first.kill()
        wait_until(lambda: "offline" in heard.of("suavity/status"))
        resolve_alert(second, "m")
        wait_until(lambda: heard.last("suavity/m/event")["kind"] == "RESOLVED"
                   and heard.last("suavity/m/alerts") == {"alerts": []}
                   and heard.last("suavity/status") == "online")
