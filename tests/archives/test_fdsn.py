"""`replay --fdsn`, against a service on loopback."""

import io

import pytest
from obspy.core.inventory import Channel, InstrumentSensitivity, Inventory, Network, Response
from obspy.core.inventory import Station as XmlStation

from slopewatch.acquisition import fdsn
from slopewatch.config.loading import load_config
from slopewatch.model.records import Measurement
from slopewatch.model.times import HOUR_NS
from slopewatch.pipeline.archives import download
from slopewatch.pipeline.replay import replay_files
from tests.archives.fdsnws import Fdsnws
from tests.files.samples import records_of, saved
from tests.support import slopes
from tests.support.commands import run
from tests.support.daemon import Site
from tests.support.waiting import free_port

KEYS = {"stations": slopes.STATIONS, **slopes.QUICK}
LENGTH_S = 2 * 3600 - 100


@pytest.fixture(autouse=True)
def _short_parts_and_no_waits(monkeypatch):
    monkeypatch.setattr(download, "_PART_STATION_HOURS", 1)
    monkeypatch.setattr(fdsn, "_WAITS_S", (0, 0, 0))


@pytest.fixture(scope="module")
def recorded():
    return slopes.packets(LENGTH_S)


@pytest.fixture(scope="module")
def records(recorded):
    return records_of(recorded, 4096)


@pytest.fixture(scope="module")
def from_files(records, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("files"), **KEYS)
    replay_files(site.config, [saved(site.folder / "all.mseed", records)])
    assert len(site.rows()) == 2 * 23
    return site


@pytest.fixture
def service(records):
    with Fdsnws(records) as server:
        yield server


def replay(site, url, *more, end_s=5 * 3600):
    span = "--start", slopes.at(0), "--end", slopes.at(end_s)
    return run("replay", site.path, "--fdsn", url, *span, *more)


def test_a_service_gives_what_the_files_give_and_its_empty_hours_are_named(
    service, from_files, tmp_path
):
    site = Site(tmp_path, **KEYS)
    done = replay(site, f"{service.url}/fdsnws/dataselect/1/")
    assert (done.status, site.rows()) == (0, from_files.rows())
    assert site.rows(modes=True) == from_files.rows(modes=True)
    assert f"XX.BASE: {service.url} has no samples from 2026-03-01 02:00 UTC to" in done.err
    assert "has only 97 % of BH" in done.err
    assert "has no StationXML of it, so it stays in counts" in done.err
    assert max(q["endtime"] - q["starttime"] for q in service.queries) < 1.1 * HOUR_NS
    assert not (site.config.data_dir / "download").exists()


def test_a_service_that_breaks_down_is_asked_only_for_the_rest(service, from_files, tmp_path):
    site = Site(tmp_path, **KEYS)
    service.mischief = lambda q, _: q["endtime"] > slopes.at_ns(3600) and (503, b"upgrade", None)
    broken = replay(site, service.url)
    assert broken.status == 1
    assert "refused with HTTP 503 (Service Unavailable upgrade); the same command" in broken.err
    assert site.rows()[-1]["time"] == slopes.at(3600)
    service.mischief, service.queries = lambda query, body: None, []
    assert run("replay", site.path, "--fdsn", service.url, "--end", slopes.at(9000)).status == 0
    assert min(query["starttime"] for query in service.queries) > slopes.at_ns(3500)
    assert site.rows() == from_files.rows()


def test_passing_faults_lose_nothing(service, from_files, tmp_path):
    faults = [
        lambda body: (429, b"slow down", None),
        lambda body: (200, b"<html>Log in to this hotspot</html>", None),
        lambda body: (200, body[:5000], None),
        lambda body: (200, body[:4096], len(body)),
    ]

    def mischief(query, body):
        if faults:
            return faults.pop(0)(body)
        return query["endtime"] - query["starttime"] > HOUR_NS * 0.6 and (413, b"too much", None)

    site, service.mischief = Site(tmp_path, **KEYS), mischief
    done = replay(site, service.url, end_s=7200)
    assert (done.status, site.rows()) == (0, from_files.rows())
    for words in ("HTTP 429", "not miniSEED: Log in", "within a record", "IncompleteRead", "413"):
        assert words in done.err


@pytest.mark.parametrize(
    ("reply", "status", "words", "attempts"),
    [
        ((403, b"restricted", None), 1, "HTTP 403 (Forbidden restricted); restricted data", 1),
        ((404, b"", None), 1, "check that there is a service at", 1),
        ((400, b"bad channel", None), 1, "XX.CREST from 2026-03-01 00:00 UTC to", 1),
        ((204, b"", 0), 2, "has no samples of the stations in the config", 5),
    ],
)
def test_refusals_are_named_and_not_repeated(service, tmp_path, reply, status, words, attempts):
    site, service.mischief = Site(tmp_path, stations={"XX.CREST": {}}), lambda query, body: reply
    service.unknown_page = 404, b"", None
    done = replay(site, service.url)
    assert (done.status, len(service.queries), site.rows()) == (status, attempts, [])
    assert words in done.err


def test_mistakes_in_the_command(service, tmp_path):
    site, closed = Site(tmp_path, **KEYS), f"127.0.0.1:{free_port()}"
    for arguments, words in [
        ((), "give files or folders, or --fdsn"),
        ((tmp_path, "--fdsn", service.url), "not both"),
        (("--fdsn", service.url), "--fdsn needs --start"),
        (("--fdsn", closed), "takes a service's address"),
    ]:
        done = run("replay", site.path, *arguments)
        assert (done.status, words in done.err) == (2, True), done.err
    done = replay(site, f"http://ann:s3cret@{closed}")
    assert (done.status, "Connection refused" in done.err) == (1, True)
    assert "s3cret" not in done.err


def test_restricted_data_are_asked_for_with_a_digest(service, tmp_path):
    site, service.password = Site(tmp_path, **KEYS), "p@ss"
    refused = replay(site, service.url.replace("//", "//ann:guess@"), end_s=600)
    assert (refused.status, "HTTP 401" in refused.err, "guess" in refused.err) == (1, True, False)
    assert replay(site, service.url.replace("//", "//ann:p%40ss@"), end_s=600).status == 0
    assert len(site.rows()) == 4


def stationxml(code, gain):
    sensitivity = InstrumentSensitivity(gain, 1, "M/S", "COUNTS")
    channels = [
        Channel(f"BH{c}", "", 0, 0, 0, 0, azimuth, dip, response=Response(None, sensitivity))
        for c, azimuth, dip in (("Z", 0, -90), ("N", 30, 0), ("E", 120, 0))
    ]
    station = XmlStation(code, 0, 0, 0, channels=channels)
    Inventory([Network("XX", [station])]).write(text := io.BytesIO(), "STATIONXML")
    return text.getvalue()


def test_the_services_stationxml_is_used_and_kept(service, from_files, tmp_path):
    service.stationxml = {code: stationxml(code, 1e9) for code in ("CREST", "BASE")}
    stations = {"XX.CREST": {}, "XX.BASE": {"stationxml": "base.xml"}}
    site = Site(tmp_path, **KEYS | {"stations": stations})
    assert replay(site, service.url, end_s=1500).status == 0
    assert (tmp_path / "base.xml").read_bytes() == service.stationxml["BASE"]
    assert load_config(site.path).stations["XX.CREST"].stationxml.parent.name == "stationxml"
    with site.journal() as journal:
        assert {m.units for n in stations for _, m in journal.series(Measurement, n)} == {"m/s"}
    turned, plain = (s.rows("XX.CREST", modes=True)[0]["strike_deg"] for s in (site, from_files))
    assert turned == pytest.approx(plain + 30, abs=1)


def test_a_backfill_asks_only_for_the_gaps(recorded, records, service, tmp_path):
    overlapping = KEYS | {"analysis": slopes.ANALYSIS}
    site, from_files = Site(tmp_path, **overlapping), Site(tmp_path / "whole", **overlapping)
    span_ns = slopes.at_ns(2400), slopes.at_ns(4800)
    replay_files(from_files.config, [saved(tmp_path / "whole.mseed", records)], span_ns)
    gappy = slopes.between(recorded, 0, 3100) + slopes.between(recorded, 4000, LENGTH_S)
    replay_files(site.config, [saved(tmp_path / "gappy.mseed", records_of(gappy))], span_ns)
    service.stationxml = {"CREST": stationxml("CREST", 1e9)}  # the station ran without it
    done = run("replay", site.path, "--fdsn", service.url, "--backfill", "--end", slopes.at(4800))
    assert "XX.CREST: 8 windows and 8 ratios" in done.out, done.out + done.err
    assert min(query["starttime"] for query in service.queries) > slopes.at_ns(2450)
    for key in ("time", "coverage", "hvsr_f0_hz", "ratio_amplitude", "rms"):
        assert [row[key] for row in site.rows()] == [row[key] for row in from_files.rows()]
