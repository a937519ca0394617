"""The forwarder against a real InfluxDB 1.x, and against the documented answers of 2.x and 3."""

import asyncio
import contextlib
import time

import pytest
from aiohttp import web

from slopewatch.config.connections import InfluxSettings
from slopewatch.model.errors import LinkError
from slopewatch.model.records import Alert
from slopewatch.model.times import HOUR_NS
from slopewatch.storage.influx.client import HttpResponse
from slopewatch.storage.influx.forwarder import InfluxForwarder, deliver
from slopewatch.storage.journal.entries import Assessment
from slopewatch.storage.journal.reader import influx_cursors
from slopewatch.storage.journal.writer import Journal
from tests.support.servers import Certificate, Influxd
from tests.support.waiting import free_port

NOW_NS = time.time_ns() // HOUR_NS * HOUR_NS
HOURS = 40
AWKWARD = 'He said "run", \\ = ,\nand ran'


@pytest.fixture
def journal(tmp_path):
    """An hourly state point that holds its age as its temperature, then one alert."""
    with Journal(tmp_path, durable=False) as filled:
        for age_h in reversed(range(HOURS)):
            state = Assessment(
                temperature_c=age_h, expectations=(), condition="stable", change_percent=0
            )
            filled.add("XX.A", NOW_NS - age_h * HOUR_NS, state)
        facts = {
            "kind": "resonance_shift",
            "state": "raised",
            "severity": "warning",
            "evidence": {},
        }
        alert = Alert(id="a1", station="XX.A", time_ns=NOW_NS, message=AWKWARD, **facts)
        filled.add_alerts([alert], announce=False)
        filled.commit()
        yield filled


async def forward(journal, section):
    await InfluxForwarder(InfluxSettings(**section), "test", journal).drain()


def drain(journal, section):
    asyncio.run(forward(journal, section))


def waiting(journal, section):
    return journal.count_entries_after(
        journal.cursor(influx_cursors(InfluxSettings(**section)).entries)
    )


def ages_h(influxd, database):
    return sorted(row["temperature_c"] for row in influxd.rows(database, "SELECT * FROM state"))


def test_a_missing_database_keeps_the_data_and_says_what_to_do(journal, influxd):
    section = {"url": influxd.url, "bucket": "absent"}
    with pytest.raises(LinkError, match='CREATE DATABASE "absent"'):
        drain(journal, section)
    assert (waiting(journal, section), journal.count_set_aside()) == (HOURS, 0)
    drain(journal, influxd.create("absent"))
    assert ages_h(influxd, "absent") == list(range(HOURS))
    assert influxd.rows("absent", "SELECT message FROM alert")[0]["message"] == AWKWARD.replace(
        "\n", " "
    )


def test_a_type_conflict_sets_one_point_aside_and_no_other(journal, influxd):
    section = influxd.create("conflict")
    influxd.write("conflict", f"alert message=1i {NOW_NS}")
    drain(journal, section)
    assert (waiting(journal, section), journal.count_set_aside()) == (0, 1)
    ((line, reason),) = journal.query("SELECT line, reason FROM set_aside")
    assert line.startswith("alert,")
    assert "conflict" in reason
    assert len(ages_h(influxd, "conflict")) == HOURS


def test_points_older_than_the_retention_are_set_aside(journal, influxd):
    influxd.query("", "CREATE DATABASE brief WITH DURATION 10h SHARD DURATION 1h")
    drain(journal, {"url": influxd.url, "bucket": "brief"})
    kept = ages_h(influxd, "brief")
    assert kept == list(range(len(kept)))
    assert 9 <= len(kept) <= 12
    assert journal.count_set_aside() == HOURS - len(kept)


def test_tls_a_password_and_a_user_who_may_only_write(journal, tmp_path):
    certificate = Certificate(tmp_path)
    with Influxd(tmp_path / "influxd", ("ops", "s3cret"), certificate) as influxd:
        section = influxd.create("safe") | {"username": "ops", "password": "s3cret"}
        with pytest.raises(LinkError, match="certificate"):
            drain(journal, section)
        section["ca_file"] = certificate.cert
        with pytest.raises(LinkError, match=r"401.*check the username and password"):
            drain(journal, section | {"password": "wrong"})
        drain(journal, section)
        assert len(ages_h(influxd, "safe")) == HOURS
        assert len(influxd.rows("safe", "SELECT * FROM writer")) == 1
        influxd.query("", "CREATE DATABASE blind")
        influxd.query("", "CREATE USER scribe WITH PASSWORD 's3cret'")
        influxd.query("", "GRANT WRITE ON blind TO scribe")
        drain(journal, section | {"bucket": "blind", "username": "scribe"})
        assert len(ages_h(influxd, "blind")) == HOURS


def test_a_server_that_is_down_keeps_the_data(journal):
    section = {"url": f"http://127.0.0.1:{free_port()}"}
    with pytest.raises(LinkError, match="onnect"):
        drain(journal, section)
    assert waiting(journal, section) == HOURS


class NewerServer:
    """/api/v2/write. As on 2.x and 3, a batch that is refused is lost whole."""

    def __init__(self, version, answer=lambda lines: None):
        self.lines, self.requests = [], []
        self._answer = answer
        self._port = free_port()
        self.section = {
            "url": f"http://127.0.0.1:{self._port}",
            "version": version,
            "bucket": "b",
            "token": "t0ken",
        }
        self.section |= {"org": "o"} if version == 2 else {}

    def drain(self, journal, **keys):
        async def serve_and_forward():
            app = web.Application()
            app.router.add_post("/api/v2/write", self._write)
            async with contextlib.AsyncExitStack() as stack:
                await (runner := web.AppRunner(app, shutdown_timeout=0.01)).setup()
                stack.push_async_callback(runner.cleanup)
                await web.TCPSite(runner, "127.0.0.1", self._port).start()
                await forward(journal, self.section | keys)

        asyncio.run(serve_and_forward())

    async def _write(self, request):
        self.requests.append(request)
        lines = (await request.text()).split("\n")
        if (refusal := self._answer(lines)) == "freeze":
            await asyncio.sleep(600)
        if refusal is not None:
            return refusal
        self.lines += [line for line in lines if not line.startswith("probe")]
        return web.Response(status=204)


def refusal(status, message, **headers):
    return web.json_response(
        {"code": "invalid", "message": message}, status=status, headers=headers
    )


@pytest.mark.parametrize("version", [2, 3])
def test_newer_servers_get_the_token_and_the_alerts_first(journal, version):
    server = NewerServer(version)
    server.drain(journal)
    assert [line.partition(",")[0] for line in server.lines] == ["alert"] + ["state"] * HOURS
    assert server.requests[0].headers["Authorization"] == "Token t0ken"
    assert (server.requests[0].query["bucket"], server.requests[0].query["precision"]) == (
        "b",
        "ns",
    )


@pytest.mark.parametrize("status", [400, 422])
def test_one_bad_line_does_not_take_its_batch_with_it(journal, status):
    def is_bad(line):
        return line.endswith(str(NOW_NS - 17 * HOUR_NS))

    def answer(lines):
        return refusal(status, "bad line") if any(map(is_bad, lines)) else None

    server = NewerServer(3, answer)
    server.drain(journal)
    assert (len(server.lines), journal.count_set_aside()) == (HOURS, 1)


IN_POLICY = "dropped=1 for database: b for retention policy: autogen"
CONFLICT = (
    'partial write: field type conflict: input field "level" on measurement "state" is type float, '
    f"already exists as type integer {IN_POLICY}"
)
OUTSIDE = "partial write: dropped {} points outside retention policy of duration 24h0m0s"
OF_2 = "failure writing points to database: "


@pytest.mark.parametrize(
    ("status", "message", "is_too_old"),
    [
        (400, CONFLICT, False),
        (422, OF_2 + CONFLICT, False),
        (400, f"{OUTSIDE.format(0)} and 1 points outside write window (1h0m0s) {IN_POLICY}", False),
        (400, "invalid column type for column 'driver_retention', expected integer", False),
        (400, "partial write: points beyond retention policy dropped=1", True),
        (400, f"{OUTSIDE.format(1)} - oldest point state {IN_POLICY}", True),
        (422, f"{OF_2}{OUTSIDE.format(1)} - oldest point state {IN_POLICY}", True),
        (400, "data in table state is outside of the retention period", True),
    ],
)
def test_only_a_point_that_is_too_old_takes_the_older_ones_with_it(status, message, is_too_old):
    """The messages are worded as in the sources of 1.11, 1.12, 2.7 and 3."""

    class Writer:
        async def write(self, lines):
            return HttpResponse(status, message) if "state level=0 5" in lines else None

        async def probe(self):
            pass

    set_aside = asyncio.run(deliver(Writer(), [f"state level=0 {n}" for n in range(8)]))
    times = sorted(int(line.split()[-1]) for line, _ in set_aside)
    assert times == (list(range(6)) if is_too_old else [5])


def test_a_batch_that_is_too_large_is_split(journal):
    server = NewerServer(2, lambda lines: refusal(413, "too large") if len(lines) > 3 else None)
    server.drain(journal)
    assert (len(server.lines), journal.count_set_aside()) == (HOURS + 1, 0)


@pytest.mark.parametrize(
    ("answer", "advice", "pause_s"),
    [
        (
            lambda _: refusal(401, "t0ken is unauthorized"),
            r"\*\*\* is unauthorized.*check the token",
            0,
        ),
        (lambda _: refusal(403, "forbidden"), "the right to write", 0),
        (lambda _: refusal(404, "bucket not found"), "create the bucket 'b' in the org 'o'", 0),
        (lambda _: refusal(429, "slow down", **{"Retry-After": "42"}), "overloaded", 42),
        (lambda _: refusal(503, "busy", **{"Retry-After": "7"}), "overloaded", 7),
        (lambda _: refusal(400, "all is refused"), "check influxdb.url", 0),
        (lambda _: web.Response(text="<html>Log in to the hut's Wi-Fi"), "check influxdb.url", 0),
        (lambda _: "freeze", "no answer within 2 s", 0),
    ],
)
def test_a_fault_of_the_server_keeps_every_point(journal, answer, advice, pause_s):
    server = NewerServer(2, answer)
    with pytest.raises(LinkError, match=advice) as raised:
        server.drain(journal, timeout_s=2)
    assert raised.value.retry_after_s == pause_s
    assert (waiting(journal, server.section), journal.count_set_aside()) == (HOURS, 0)
