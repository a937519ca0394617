"""Apprise and the heartbeat against a webhook and a mail server, and `test-alert`."""

import asyncio
import io
import json
import logging
import ssl

import pytest
from pydantic import SecretStr

from slopewatch.alerts.delivery import heartbeat
from slopewatch.alerts.delivery.messages import Message
from slopewatch.alerts.delivery.routes import Route
from slopewatch.config.notify import NotifySettings
from slopewatch.model.errors import LinkError
from tests.delivery.receivers import PASSWORD, TOKEN, MailServer
from tests.support.commands import run
from tests.support.daemon import Site
from tests.support.servers import Certificate, Mosquitto
from tests.support.waiting import free_port, wait_for

STATIONS = {"XX.CREST": {"label": "Crête <b>nord</b>\nBcc: x@example.org"}}


def send(url, body="It has dropped.", **keys):
    route = Route(0, NotifySettings(url=url, **keys))
    asyncio.run(route.send(Message("CRITICAL", body, "critical")))


def test_a_test_alert_takes_every_route_and_stores_nothing(tmp_path, webhook, mail, mosquitto):
    routes = [{"url": webhook.url, "min_severity": "critical"}, {"url": mail.url}]
    keys = {"name": "hut", "mqtt": mosquitto.section, "heartbeat_url": webhook.heartbeat_url}
    site = Site(tmp_path, stations=STATIONS, notify=routes, http={"port": 8751}, **keys)
    with mosquitto.subscriber() as subscriber:
        ran = run("test-alert", site.path, "--severity", "critical")
        (alert,) = wait_for(subscriber.alerts)
    assert (ran.status, ran.out.count("ok  ")) == (0, 3)
    assert (alert["kind"], alert["severity"], alert["station"]) == ("test", "critical", "hut")
    assert [message.topic for message in subscriber.messages] == ["slopewatch/hut/alerts/test"]
    for receiver in (webhook, mail):
        ((title, body),) = receiver.messages
        assert title == "TEST of slopewatch hut"
        assert "Crête <b>nord</b> Bcc: x@example.org (XX.CREST)" in body
        assert "http://127.0.0.1:8751/" in body
    assert mail.mails[0].get_content_type() == "text/plain"
    assert not webhook.calls
    assert not site.config.data_dir.exists()


def test_it_names_each_dead_route_with_its_cause_and_no_secret(
    tmp_path, webhook, mail, monkeypatch
):
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log := io.StringIO())])
    webhook.status = 404
    routes = [
        (f"{webhook.url}?optional=yes", "HTTP 404: check the address"),
        (webhook.url.replace(str(webhook.port), str(free_port())), "connection was refused"),
        (webhook.url.replace("json", "jsons"), "TLS handshake failed"),
        (mail.url.replace(PASSWORD, f"{PASSWORD}2"), "refused the login"),
        (mail.url.replace("mailto", "mailtos"), "does not offer STARTTLS"),
        (mail.url.replace("duty@example.org", "nobody"), "no valid recipient"),
        (webhook.heartbeat_url, "a plain webhook is json://"),
        (f"nosuch://{TOKEN}", "Apprise cannot use this nosuch:// URL"),
        (mail.url, "took the test"),
    ]
    with Mosquitto(tmp_path / "broker", acl="topic read #\n") as broker:
        keys = {"notify": [{"url": url} for url, _ in routes]}
        site = Site(tmp_path, stations=STATIONS, mqtt=broker.section | {"timeout_s": 2}, **keys)
        ran = run("test-alert", site.path, "--json")
    results = json.loads(ran.out)
    for result, cause in zip(results, [*(cause for _, cause in routes), "ACL"], strict=True):
        assert cause in result["detail"]
        assert result["passed"] == (cause == "took the test")
    assert (ran.status, results[3]["name"], len(mail.messages)) == (1, "notify.3 (mailto)", 1)
    assert not any(secret in ran.out + ran.err + log.getvalue() for secret in (TOKEN, PASSWORD))


def test_with_no_route_it_says_that_nobody_would_be_reached(tmp_path):
    ran = run("test-alert", Site(tmp_path, stations=STATIONS).path)
    assert (ran.status, "would reach nobody" in ran.err) == (2, True)


def test_a_route_that_hangs_meets_its_deadline(webhook):
    webhook.may_answer.clear()
    with pytest.raises(LinkError, match=r"no answer within 0\.5 s"):
        send(f"{webhook.url}?rto=600", timeout_s=0.5)


def test_the_message_itself_is_never_taken_for_the_cause(webhook):
    webhook.stop()
    with pytest.raises(LinkError, match="connection was refused"):
        send(webhook.url, "The broker had an SSL Error, error=500.")


def test_a_redirect_to_a_login_page_is_no_delivery(webhook):
    webhook.status = 302
    with pytest.raises(LinkError, match="HTTP 302, a redirect"):
        send(webhook.url)


def test_mail_takes_starttls_only_with_a_trusted_certificate(tmp_path, monkeypatch):
    mail, certificate = MailServer(), Certificate(tmp_path)
    mail.tls_context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    mail.tls_context.load_cert_chain(certificate.both)
    with mail:
        with pytest.raises(LinkError, match="certificate is not trusted"):
            send(url := mail.url.replace("mailto", "mailtos"))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate.cert))
        send(url)
    assert mail.titles == ["CRITICAL"]


@pytest.mark.parametrize(
    ("markup", "escaped"), [("html", "&lt;b&gt;*x*"), ("markdown", r"\<b\>\*x\*")]
)
def test_text_stays_text_on_a_service_that_takes_markup(webhook, markup, escaped):
    send(f"{webhook.url}?format={markup}", "<b>*x*")
    assert webhook.messages == [("CRITICAL", escaped)]


def test_check_reads_each_url_and_wakes_nobody(tmp_path, webhook):
    routes = [{"url": webhook.url}, {"url": webhook.heartbeat_url}]
    ran = run("check", Site(tmp_path, stations=STATIONS, notify=routes).path)
    assert "ok      notify.0 (json): its URL is well formed" in ran.out
    assert "FAILED  notify.1 (http): " in ran.out
    assert (ran.status, webhook.messages, TOKEN in ran.out + ran.err) == (1, [], False)


def test_a_text_is_cut_to_the_limit_of_its_service(webhook):
    send(webhook.url, "x" * 40_000)
    assert webhook.messages == [("CRITICAL", "x" * 32_768)]


def test_the_heartbeat_is_called_only_while_ready(webhook, monkeypatch):
    monkeypatch.setattr(heartbeat, "_INTERVAL_S", 0)
    monkeypatch.setattr(heartbeat, "_NOT_READY_S", 0)
    answers, calls_so_far = iter([False, False, True, False, True, True]), []

    def is_ready():
        calls_so_far.append(len(webhook.calls))
        webhook.status = 500 if len(webhook.calls) == 2 else 200
        return next(answers)

    def beat(is_ready):
        asyncio.run(heartbeat.beat(SecretStr(webhook.heartbeat_url), is_ready, lambda _: None))

    with pytest.raises(LinkError, match=r"^it answered HTTP 500$"):
        beat(is_ready)
    assert (calls_so_far, set(webhook.calls)) == ([0, 0, 0, 1, 1, 2], {f"/{TOKEN}"})
    webhook.stop()
    with pytest.raises(LinkError, match=r"^the connection was refused$"):
        beat(lambda: True)
