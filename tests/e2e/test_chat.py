"""The bodies that a webhook's `format` gives, as each service's documentation asks for them."""

import html
import http.server
import json
import threading

import pytest
from alerting import request
from harness import wait_until
from outputs import NAME, configured, name_source, raise_alert, recipe, resolve_alert, send_test


@pytest.fixture
def service():
    """Keeps the bodies that are posted, by path."""
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            assert self.headers["Content-Type"] == "application/json"
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.posts.setdefault(self.path, []).append(body)
            self.send_response(403 if self.path == "/revoked" else 200)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.url = {}, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_each_service_gets_its_body_and_names_stay_text(start_daemon, tmp_path, service):
    daemon = configured(start_daemon, tmp_path, "".join([
        recipe("webhook slack", url=f"{service.url}/slack"),
        recipe("webhook teams", url=f"{service.url}/teams"),
        recipe("webhook phone", url=f"{service.url}/a-topic?auth=key")]))
    name_source(daemon, "hall-2/c1")
    alert = raise_alert(daemon, "hall-2/c1")
    resolve_alert(daemon, "hall-2/c1")
    wait_until(lambda: [len(posts) for posts in list(service.posts.values())] == [2, 2, 2])
    title, link = f"{NAME}: {alert['summary']}", f"{daemon.url}/#/alert/{alert['alert_id']}"

    slack = service.posts["/slack"][0]
    assert slack["text"] == html.escape(title, quote=False) and slack["mrkdwn"] is False
    heading, details, last = slack["blocks"]
    assert heading["text"] == {"type": "plain_text", "emoji": False, "text": slack["text"]}
    assert all(each["type"] == "plain_text" and "<" not in each["text"]
               for each in details["elements"])
    assert last["text"] == {"type": "mrkdwn", "text": f"<{link}|Open in Suavity>"}

    teams = service.posts["/teams"][0]
    [attachment] = teams["attachments"]
    assert teams["type"] == "message"
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    card = attachment["content"]
    assert card["type"] == "AdaptiveCard"
    assert {element["type"] for element in card["body"]} == {"RichTextBlock"}
    assert card["body"][0]["inlines"][0]["text"] == title
    assert [(each["type"], each["url"]) for each in card["actions"]] == [("Action.OpenUrl", link)]

    raised, resolved = service.posts["/?auth=key"]
    assert (raised["topic"], raised["title"], raised["click"]) == ("a-topic", title, link)
    assert "hall-2/c1" in raised["message"] and "markdown" not in raised
    assert raised["priority"] > resolved["priority"] and "resolved" in resolved["title"]


def test_a_prefix_passes_over_others_and_leaves_none_waiting(start_daemon, tmp_path, service):
    daemon = configured(start_daemon, tmp_path,
                        f"[webhook a]\nurl = {service.url}/a\nsource_prefix = hall-2/\n")
    for source_id in "hall-1/c1", "hall-2/c1", "hall-20/c1":
        raise_alert(daemon, source_id)
    wait_until(lambda: b'waiting_events{webhook="a"} 0' in request(daemon, "GET", "/metrics").data)
    assert [event["alert"]["source_id"] for event in service.posts["/a"]] == ["hall-2/c1"]


def test_a_test_message_goes_to_the_one_named_or_to_all(start_daemon, tmp_path, service):
    daemon = configured(start_daemon, tmp_path, "".join([
        recipe("webhook slack", url=f"{service.url}/slack"),
        f"[webhook pager]\nurl = {service.url}/revoked\n"]))
    assert send_test(daemon, "slack").stdout == "webhook slack: sent\n"
    assert list(service.posts) == ["/slack"]
    assert service.posts["/slack"][0]["text"] == "Suavity: test message"
    result = send_test(daemon, status=1)
    assert result.stderr == "suavity: webhook pager: the answer was HTTP 403\n"
    [event] = service.posts["/revoked"]
    assert event["event_id"].startswith("test-") and "alert_id" not in event["alert"]
