"""A journal that an earlier release wrote opens whole, and work carries on from it.

format-1 holds seven simulated hours of `slopes.packets`, with a thermometer and an earthquake.
The slope is damaged after four hours, and one of its alerts is acknowledged. The reference is a
window behind, and both stations have samples left over.

format-3 holds the same, with rain, a driver, a backfilled gap, a maintenance period, and a renamed
station that has dv/v. Its older curves have been dropped. These files are never made again.
"""

import contextlib
import gzip
import json
import sqlite3
from pathlib import Path

import pytest
import yaml

from slopewatch.simulation.records import write_miniseed
from slopewatch.simulation.slope import REFERENCE, SITE
from slopewatch.storage.influx.points import entry_lines
from slopewatch.storage.journal.lock import exclusive
from tests.support import slopes
from tests.support.commands import run
from tests.support.daemon import Site, slopewatch

DAMAGED_S, ENDED_S = 4 * 3600, 7 * 3600


@pytest.fixture(scope="module", params=["format-1", "format-3"])
def folder(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture
def site(folder, tmp_path):
    site = Site(tmp_path, **yaml.safe_load((folder / "slopewatch.yaml").read_text()))
    site.config.data_dir.mkdir()
    (site.config.data_dir / "journal.sqlite").write_bytes(unzipped(folder, "journal.sqlite"))
    return site


@pytest.fixture(scope="module")
def contents(folder):
    return json.loads(unzipped(folder, "contents.json"))


def unzipped(folder, name):
    return gzip.decompress((folder / f"{name}.gz").read_bytes())


def assert_holds(rows, old_rows):
    """A later release may add keys."""
    assert [{key: row[key] for key in old} for row, old in zip(rows, old_rows, strict=True)] == (
        old_rows
    )


def fields_in(lines):
    for line in lines:
        series, _, rest = line.partition(" ")
        fields, _, time_ns = rest.rpartition(" ")
        yield from ((series, time_ns, field) for field in fields.split(","))


def test_every_number_curve_and_alert_comes_back(site, contents):
    assert_holds(site.rows(), contents["export"])
    assert_holds(site.rows(modes=True), contents["modes"])
    assert_holds(json.loads(slopewatch("alerts", site.path, "--json").stdout), contents["alerts"])
    assert_holds(
        run("export", site.path, "--velocity", "--json").json, contents.get("velocity", [])
    )
    assert_holds(run("alerts", site.path, "--actions", "--json").json, contents.get("actions", []))
    with site.journal() as journal:
        entries = journal.entries_after(0, 10**6, curves=True)
    lines = [line for entry in entries for line in entry_lines(entry)]
    assert set(fields_in(contents["points"])) <= set(fields_in(lines))


@pytest.mark.parametrize("is_damaged", [False, True])
def test_replay_carries_on_with_the_same_mode_baseline_and_alerts(site, contents, is_damaged):
    open_before = site.status()["stations"][SITE]["open_alerts"]
    if is_damaged:
        with contextlib.closing(sqlite3.connect(site.config.data_dir / "journal.sqlite")) as file:
            file.executescript("UPDATE state SET value = substr(value, 1, 12)")
    assert {alert["kind"] for alert in open_before} >= {"resonance_shift", "directivity_change"}
    whole, until_s = slopes.packets(ENDED_S + 3600, DAMAGED_S), ENDED_S + 3600
    write_miniseed(
        slopes.between(slopes.of(whole, SITE), ENDED_S + 100, until_s)
        + slopes.between(slopes.of(whole, REFERENCE), ENDED_S - 500, until_s),
        site.folder / "next.mseed",
    )
    slopewatch("replay", site.path, site.folder / "next.mseed")

    assert_holds(
        json.loads(slopewatch("alerts", site.path, "--json").stdout)[: len(contents["alerts"])],
        contents["alerts"],
    )
    later = site.alerts()[len(contents["alerts"]) :]
    assert not [alert for alert in later if alert.severity != "info"], "nothing is told twice"
    new = [row for row in site.rows(SITE) if row["time"] >= slopes.at(ENDED_S)]
    assert len(new) == 7
    assert all(row["coverage"] == 1 for row in new), "the samples left over were kept"
    assert all(row["ratio_f0_hz"] == pytest.approx(3.5, rel=0.1) for row in new)
    assert new[-2]["change_percent"] == pytest.approx(-12.5, abs=2)
    stored_modes = [row["mode"] for row in contents["modes"] if row["station"] == SITE]
    assert site.rows(SITE, modes=True)[-1]["mode"] == stored_modes[-1]
    open_now = site.status()["stations"][SITE]["open_alerts"]
    assert {a["id"]: a["acknowledged"] for a in open_before}.items() <= (
        {a["id"]: a["acknowledged"] for a in open_now}.items()
    )


@pytest.mark.parametrize("folder", [Path(__file__).with_name("format-1")])
def test_a_command_does_not_upgrade_the_journal_under_an_older_daemon(site):
    before = (site.config.data_dir / "journal.sqlite").read_bytes()
    with exclusive(site.config.data_dir):
        refused = run("acknowledge", site.path, site.alerts()[0].id)
    assert (refused.status, "older release; restart it" in refused.err) == (1, True)
    assert (site.config.data_dir / "journal.sqlite").read_bytes() == before
