"""Alerts by e-mail, to a real SMTP server. tests/daemon has the timing of the flood limit."""

import base64
import re
import socket

import pytest
from alerting import call, request
from certificates import make_certificates
from harness import SUAVITYD, free_port, run, wait_until
from outputs import (NAME, PASSWORD, MailServer, configured, name_source, problems, raise_alert,
                     recipe, resolve_alert, send_test)

SHIFT, FOREMAN = "shift@plant.example", "foreman@plant.example"


def plain(port, name="maintenance", **changes):
    return recipe("email maintenance", **{
        "url": f"smtp://127.0.0.1:{port}", "starttls": "false", "user": None,
        "password_file": None, "to": SHIFT, **changes}).replace("maintenance", name)


def links(mails):
    return [link for mail in mails for link in re.findall(r"http\S+", mail.get_content())]


@pytest.mark.parametrize("security, scheme", [("starttls", "smtp"), ("tls", "smtps")])
def test_an_alerts_life_is_mailed(start_daemon, tmp_path, security, scheme):
    tls = make_certificates(tmp_path / "tls")
    with MailServer(security, tls) as server:
        daemon = configured(start_daemon, tmp_path, "public_url = https://monitor.example/\n"
                            + recipe("email maintenance", url=f"{scheme}://127.0.0.1:{server.port}",
                                     tls_ca=tls.ca, source_prefix="hall-2/"))
        raise_alert(daemon, "hall-1/other")
        name_source(daemon, "hall-2/c1")
        alert = raise_alert(daemon, "hall-2/c1")
        wait_until(lambda: len(server.mails) == 2)
        call(daemon, "AlertService/AcknowledgeAlert", alert_id=alert["alert_id"], comment="on it")
        wait_until(lambda: len(server.mails) == 4)
        resolve_alert(daemon, "hall-2/c1")
        wait_until(lambda: len(server.mails) == 6)
    for mails in server.inbox(SHIFT), server.inbox(FOREMAN):
        assert [mail["Subject"] for mail in mails] == [
            f"{NAME}: {change}{alert['summary']}"
            for change in ("", "acknowledged: ", "resolved: ")]
        assert links(mails) == [f"https://monitor.example/#/alert/{alert['alert_id']}"] * 3
        assert len({mail["Message-ID"] for mail in mails}) == 3
        assert "hall-2/c1" in mails[0].get_content() and "on it" in mails[1].get_content()
        assert mails[0]["Date"].datetime.tzinfo
    assert set(server.logins) == {"suavity@plant.example"}
    assert request(daemon, "GET", "/", Host="monitor.example").status == 200


def test_a_flapping_machine_is_held_back_until_another_has_news(start_daemon, tmp_path):
    with MailServer() as server:
        daemon = configured(start_daemon, tmp_path, plain(server.port))
        ids = []
        for turn in range(5):
            ids += [raise_alert(daemon, "flapper")["alert_id"]] * 2
            wait_until(lambda: len(server.mails) >= min(2 * turn + 1, 5))
            resolve_alert(daemon, "flapper")
            wait_until(lambda: len(server.mails) >= min(2 * turn + 2, 5))
        assert len(server.mails) == 5
        ids.append(raise_alert(daemon, "steady")["alert_id"])
        wait_until(lambda: len(server.mails) == 6)
    mails = server.inbox(SHIFT)
    assert re.fullmatch(r"steady: .* \(and 5 more\)", mails[-1]["Subject"])
    assert links(mails) == [f"{daemon.url}/#/alert/{each}" for each in ids]


def test_an_alert_during_maintenance_is_mailed_only_if_it_outlasts_that(start_daemon, tmp_path):
    with MailServer() as server:
        daemon = configured(start_daemon, tmp_path, plain(server.port))
        name_source(daemon, "serviced", "")
        call(daemon, "LogbookService/StartMaintenance", source_id="serviced", duration="3600s")
        alert = raise_alert(daemon, "serviced")
        raise_alert(daemon, "other")
        wait_until(lambda: server.mails)
        call(daemon, "LogbookService/EndMaintenance", source_id="serviced")
        wait_until(lambda: len(server.mails) == 2)
    mails = server.inbox(SHIFT)
    assert [mail["Subject"] for mail in mails] == [
        f"{name}: {alert['summary']}" for name in ("other", "serviced")]
    assert alert["advice"] in mails[1].get_content()


def test_mail_outlasts_a_dead_server_a_crash_and_a_bad_address(start_daemon, tmp_path):
    server = MailServer()
    server.refused.add(FOREMAN)
    daemon = configured(start_daemon, tmp_path, plain(server.port, to=f"{SHIFT}, {FOREMAN}"))
    ids = [raise_alert(daemon, source_id)["alert_id"] for source_id in "abc"]
    wait_until(lambda: f"email maintenance {SHIFT}" in problems(daemon))
    daemon.kill()
    expected = [f"{daemon.url}/#/alert/{each}" for each in ids]
    with server:
        daemon.start()
        wait_until(lambda: links(server.inbox(SHIFT)) == expected)
        [(part, message)] = wait_until(lambda: problems(daemon)).items()
        assert part == f"email maintenance {FOREMAN}" and "550 no such user" in message
        server.refused.clear()
        wait_until(lambda: links(server.inbox(FOREMAN)) == expected and not problems(daemon))


def test_the_test_command_says_what_is_wrong(start_daemon, tmp_path):
    tls = make_certificates(tmp_path / "tls")
    (tmp_path / "wrong").write_text("wrong-password")
    with MailServer() as bare, MailServer("starttls", tls) as strict:
        login = {"starttls": None, "user": "u", "password_file": "smtp.password"}
        daemon = configured(start_daemon, tmp_path, "".join([
            plain(bare.port, "good"), plain(free_port(), "dead"),
            plain(bare.port, "clear", **login), plain(strict.port, "stranger", **login),
            plain(strict.port, "login", **{**login, "password_file": "wrong"}, tls_ca=tls.ca)]))
        assert send_test(daemon, "good").stdout == "email good: sent\n"
        assert [mail["Subject"] for mail in bare.inbox(SHIFT)] == ["Suavity: test message"]
        said = send_test(daemon, status=1).stderr
    for words in ("dead: .*connect", "clear: .*STARTTLS", "stranger: .*certificate",
                  "login: .*password_file"):
        assert re.search(f"email {words}", said), said
    assert len(bare.mails) == 2 and not strict.mails
    for secret in PASSWORD, "wrong-password", base64.b64encode(b"wrong-password").decode():
        assert secret not in said + daemon.process.stderr
    assert "email good" in send_test(daemon, "nobody", status=1).stderr


def test_a_silent_server_holds_up_neither_alerts_nor_a_stop(start_daemon, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent, MailServer() as server:
        daemon = configured(start_daemon, tmp_path,
                            plain(silent.getsockname()[1], "silent") + plain(server.port))
        raise_alert(daemon, "a")
        with silent.accept()[0]:
            wait_until(lambda: server.mails)
            daemon.stop()
    assert "timed out" not in daemon.process.stderr


@pytest.mark.parametrize("text, words", [
    (plain(25, url="smtp://me:hunter2@127.0.0.1"), "password_file"),
    (plain(25, url="127.0.0.1:25"), "smtp://HOST:PORT"),
    (plain(25, to="a@plant.example; b@plant.example"), "commas"),
    (plain(25, to=None), "to: "),
    (plain(25, to=",".join(f"a{n}@plant.example" for n in range(65))), "at most 64"),
    (plain(25, user="u", password_file="missing"), "missing"),
    (plain(25, url="smtp://mail.example", user="u", password_file="p"), "in clear"),
    (plain(25, source_prefix="hall-2/*"), "wildcards"),
    ("public_url = monitor.example", "public_url"),
    ("[webhook a]\nurl = http://127.0.0.1/\nformat = irc", "slack, teams or ntfy"),
    ("[webhook a]\nurl = http://localhost/\nformat = ntfy", "topic"),
    ("[mqtt]", "mqtt://HOST:PORT"),
    ("[mqtt]\nurl = mqtt://127.0.0.1\ntopic_prefix = a/+", "topic_prefix"),
    ("[mqtt]\nurl = mqtt://127.0.0.1\ntls_ca = ca.pem", "mqtts://"),
    ("[modbus]\nlisten = localhost", "not an address"),
], ids=lambda value: value[-20:])
def test_an_output_that_cannot_work_is_refused_at_the_start(tmp_path, text, words):
    (tmp_path / "a.conf").write_text(text)
    result = run(SUAVITYD, "--config", tmp_path / "a.conf", "--data-dir", tmp_path / "data",
                 "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", status=1)
    assert words in result.stderr and "hunter2" not in result.stderr
