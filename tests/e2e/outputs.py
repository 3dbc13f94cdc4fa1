"""A real mail server, a real broker and an independent Modbus client, for the daemon's outputs."""

import email
import email.policy
import json
import re
import shutil
import ssl
import struct

import paho.mqtt.client as paho
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from alerting import HALL, alerts, call, publish, reading, seconds, set_rule
from harness import PATIENCE, SOURCE, free_port, is_listening, run, suavity, wait_until
from pymodbus.client import ModbusTcpClient

MOSQUITTO = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
PASSWORD = "sécret pass:word"
# Markup of every service, and what could pass for an encoded header.
NAME = "Kö <!channel> & *[a](b)* \"\\ =?utf-8?q?x?= {{ 1 }} 圧縮機"


def recipe(header, **changes):
    """The manual's example of that section, with some keys changed, added or (by None) left out."""
    manual = (SOURCE / "docs/outputs.md").read_text()
    lines = re.search(rf"^\[{header}\]\n((?:\w+ = .*\n)+)", manual, re.MULTILINE)[1]
    settings = {**dict(line.split(" = ", 1) for line in lines.splitlines()), **changes}
    return f"[{header}]\n" + "".join(
        f"{key} = {value}\n" for key, value in settings.items() if value is not None)


def configured(start_daemon, folder, text):
    """A daemon whose only rule raises an alert as soon as a source is SILENT."""
    for name in "smtp.password", "mqtt.password":
        (folder / name).write_text(PASSWORD + "\n")
    (folder / "suavityd.conf").write_text(text)
    daemon = start_daemon("--config", folder / "suavityd.conf")
    wait_until(lambda: call(daemon, "AdminService/GetDaemonStatus").get("ready"))
    call(daemon, "AlertService/DeleteAlertRule", rule_id="offline")
    set_rule(daemon, "quiet", in_state={"states": ["SILENT"]})
    return daemon


def raise_alert(daemon, source_id):
    publish(daemon, [reading(source_id, state="SILENT")])
    return wait_until(lambda: alerts(daemon, source_id=source_id), "the alert")[0]


def resolve_alert(daemon, source_id):
    publish(daemon, [reading(source_id)])
    wait_until(lambda: not alerts(daemon, source_id=source_id), "the alert's end")


def name_source(daemon, source_id, name=NAME):
    publish(daemon, [reading(source_id)])
    call(daemon, "SourceService/UpdateSource",
         source={"source_id": source_id, "display_name": name})


def working(source_id, count=15, **fields):
    return seconds(source_id, count, **fields)


def stopped(source_id, count=15):
    """The scores and the speed are a faint neighbour's."""
    return seconds(source_id, count, bands=HALL, level_dbfs=-50, overall=0.9, rpm=447)


def learn_duties(daemon, source_id):
    publish(daemon, working(source_id, 60) + stopped(source_id, 60))
    baseline = call(daemon, "BaselineService/LearnBaseline", source_id=source_id)
    for mode in baseline["modes"]:
        mode["duty"] = "STOPPED" if mode["mean"]["bands_db"][-1] < -40 else "LOADED"
    call(daemon, "BaselineService/SetBaseline", baseline=baseline)


def problems(daemon):
    status = call(daemon, "AdminService/GetDaemonStatus")
    return {problem["part"]: problem["message"] for problem in status.get("problems", [])
            if problem["effect"] != "WARNING"}


def send_test(daemon, *arguments, **options):
    return suavity("outputs", "test", *arguments, "--server", daemon.address, **options)


class MailServer:
    """`security` is "starttls" or "tls", which both want a login, or None."""

    def __init__(self, security=None, certificates=None):
        self.port, self.mails, self.refused, self.logins = free_port(), [], set(), []
        self._options = {}
        if security:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates.cert, certificates.key)
            self._options = {"authenticator": self._authenticate, **(
                {"ssl_context": context, "auth_require_tls": False} if security == "tls" else
                {"tls_context": context, "require_starttls": True, "auth_required": True})}

    def __enter__(self):
        self._controller = Controller(self, "127.0.0.1", self.port, ready_timeout=PATIENCE,
                                      server_hostname="mail.test", **self._options)
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    def _authenticate(self, server, session, envelope, mechanism, login):
        self.logins.append(login.login.decode())
        return AuthResult(success=login.password.decode() == PASSWORD, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        assert envelope.content.isascii()
        mail = email.message_from_bytes(envelope.content, policy=email.policy.strict)
        self.mails.append((envelope.rcpt_tos, mail))
        return "250 OK"

    def inbox(self, address):
        return [mail for recipients, mail in self.mails if address in recipients]


class Broker:
    """Mosquitto. Anybody may use `port`; `tls_port` wants the user "suavity"."""

    def __init__(self, spawn, folder, certificates=None, acl=None):
        self._spawn, self._config = spawn, folder / "mosquitto.conf"
        self.port, self.tls_port = free_port(), free_port()
        # As root it would turn into a user who cannot read the test's files.
        text = ("user root\nper_listener_settings true\n"
                f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        if acl:
            (folder / "acl").write_text(acl)
            text += f"acl_file {folder / 'acl'}\n"
        if certificates:
            run("mosquitto_passwd", "-c", "-b", folder / "users", "suavity", PASSWORD)
            text += (f"listener {self.tls_port} 127.0.0.1\npassword_file {folder / 'users'}\n"
                     f"certfile {certificates.cert}\nkeyfile {certificates.key}\n")
        self._config.write_text(text)
        self.start()

    def start(self):
        self.process = self._spawn(MOSQUITTO, "-c", self._config)
        self.process.wait_until(lambda: is_listening(self.port), "mosquitto to listen")

    def retained(self):
        """What a new subscriber is told, by topic."""
        with Subscriber(self) as subscriber:
            subscriber.client.publish("suavity/end", "end")
            wait_until(lambda: subscriber.of("suavity/end"))
            return {each.topic: parsed(each) for each in subscriber.messages if each.retain}


def parsed(message):
    text = message.payload.decode()
    return json.loads(text) if text.startswith("{") else text


class Subscriber:
    def __init__(self, broker):
        self.messages, subscribed = [], []
        self.client = paho.Client()
        self.client.on_message = lambda client, data, message: self.messages.append(message)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe("#")
        self.client.loop_start()
        wait_until(lambda: subscribed, "the subscription")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def of(self, topic):
        return [parsed(message) for message in list(self.messages) if message.topic == topic]

    def last(self, topic):
        return (self.of(topic) or [{}])[-1]


def modbus_client(port):
    return ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE)


def read_block(client, address, unit=1):
    """A source's registers, by the names and places in the manual. Unknown is None."""
    registers = client.read_input_registers(address, count=100, slave=unit).registers
    data = struct.pack(">100H", *registers)
    block = {}
    manual = (SOURCE / "docs/outputs.md").read_text()
    for offset, name, kind in re.findall(r"^\| (\d+) \| `(\w+)` \| (\w+) \|", manual, re.MULTILINE):
        layout = {"integer": ">H", "float": ">f", "text": "128s"}[kind]
        part = data[2 * int(offset):][:struct.calcsize(layout)]
        [value] = struct.unpack(layout, part)
        block[name] = (None if set(part) == {255} else
                       value.rstrip(b"\0").decode() if kind == "text" else round(value, 3))
    return block
