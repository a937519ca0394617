"""Mistakes in a config are told in plain words, and never with a secret."""

import json

import pytest

from slopewatch.config.loading import load_config
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.pipeline.notifications import wording_for


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, **keys):
        (tmp_path / "site.yaml").write_text(f"stations: {{XX.CREST: {{}}}}\n{text}")
        return load_config(tmp_path / "site.yaml", **keys)

    return write_and_load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name: North hut", "name: a name is 1 to 64 plain letters"),
        ('name: "hut\\n"', "name: a name is 1 to 64 plain letters"),
        ("mqtt: {host: 'mqtt://ops:s3cret@hut'}", "mqtt.host: give only a name or an address"),
        ("mqtt: {host: a, topic_prefix: 'a/#'}", "mqtt.topic_prefix: a prefix is words"),
        ("influxdb: {url: 'http://a', username: 'a:b'}", "cannot be empty or hold a colon"),
        ("http: {public_url: example.org}", "http.public_url: give a web address"),
        ("notify: json://hut/s3cret", "should be a list, with each route as `- url: URL`"),
        ("notify:\n  url: json://hut/s3cret", "should be a list, with each route as"),
        ("notify:\n- json://hut/s3cret", "notify.0: should hold keys and values, with each route"),
        ("notify:\n- {json://hut/s3cret}", "notify.0.url: is needed"),
        ("notify:\n- uri: json://hut/s3cret", "the nearest valid key is url"),
        ("notify:\n- url: s3cret@example.org", "notify.0.url: an Apprise URL starts with"),
        ("notify:\n- {url: 'json://s3cret', min_severity: high}", "'warning' or 'critical'"),
        ("notify:\n- url: ${UNSET_ROUTE}", "the environment variable UNSET_ROUTE is not set"),
        ("notify:\n- url: json://a/s3cret, json://b", "notify.0.url: holds several URLs"),
        ("name: [hut]", "name: should be text; put quotes round any that starts with [ or {"),
        ("data_dir: [a]", "data_dir: should be the path of a file or a folder"),
        ("data_dir:", "data_dir: has no value: give one, or leave the key out"),
        ("workers: two", "workers: should be a whole number"),
        ("mqtt: {host: a, tls: maybe}", "mqtt.tls: should be true or false"),
        ("influxdb: {url: 'http://a', bucket: ''}", "influxdb.bucket: cannot be empty"),
        ("sources: [{type: seedlink, address: a, stations: []}]", "should list at least 1"),
        ("heartbeat_url: hut/s3cret", "heartbeat_url: should be a web address"),
        ("heartbeat_url: http://hut:s3cret", "heartbeat_url: should be a web address"),
    ],
)
def test_a_mistake_is_named(load, text, words):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert words in str(refusal.value)
    assert "s3cret" not in str(refusal.value)
    assert "^" not in str(refusal.value)


def test_a_refused_item_does_not_also_count_as_missing(load):
    with pytest.raises(InputError, match=r"^[^\n]*stations\.0: a station is NET\.STA[^\n]*$"):
        load("sources: [{type: seedlink, address: a, stations: [CREST]}]")


def test_no_key_is_refused_with_a_regular_expression():
    assert '"pattern"' not in json.dumps(Config.model_json_schema())


def test_urls_stay_secret_and_are_needed_only_to_send(load, monkeypatch):
    text = "notify: [{url: '${ROUTE}'}]\nheartbeat_url: ${BEAT}"
    assert len(load(text, secrets=False).notify) == 1
    monkeypatch.setenv("ROUTE", "json://hut/s3cret")
    monkeypatch.setenv("BEAT", "https://hut/s3cret")
    config = load(text)
    assert config.notify[0].url.get_secret_value() == "json://hut/s3cret"
    assert "s3cret" not in repr(config) + config.model_dump_json()
    assert load("notify:\nheartbeat_url:").notify == ()


@pytest.mark.parametrize(
    ("http", "link"),
    [
        ("null", None),
        ("{port: 0}", None),
        ("{host: '::1'}", "http://[::1]:8750/"),
        ("{host: 0.0.0.0}", "http://hut:8750/"),
        ("{public_url: 'https://example.org/a'}", "https://example.org/a"),
    ],
)
def test_the_link_in_messages(load, monkeypatch, http, link):
    monkeypatch.setattr("socket.gethostname", lambda: "hut")
    assert wording_for(load(f"http: {http}"), "hut").page_url == link
