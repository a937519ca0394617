import shutil
import sqlite3

import pytest

from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.model.records import Measurement
from slopewatch.pipeline.replay import replay_files
from slopewatch.simulation.records import write_miniseed
from slopewatch.storage.journal import schema
from slopewatch.storage.journal.reader import JOURNAL_FILE, JournalReader, influx_cursors
from slopewatch.storage.journal.retention import make_room_by_time, prune
from slopewatch.storage.journal.writer import Journal
from tests.support import slopes
from tests.support.daemon import Site

KEYS = {"stations": slopes.STATIONS, **slopes.QUICK}
INFLUX = {"url": "http://127.0.0.1:9"}  # never contacted
WINDOWS = slopes.QUICK_S // 300


@pytest.fixture(scope="module")
def filled_data(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("filled"), **KEYS)
    site.configure(analysis=KEYS["analysis"] | {"frequencies": 200})
    write_miniseed(slopes.packets(slopes.QUICK_S, slopes.DAMAGED_S), site.folder / "all.mseed")
    replay_files(site.config, [site.folder / "all.mseed"])
    return site.config.data_dir


@pytest.fixture
def site(filled_data, tmp_path):
    shutil.copytree(filled_data, tmp_path / "data")
    return Site(tmp_path, **KEYS)


def has_curves(journal):
    times_ns = journal.times_ns(Measurement, "XX.CREST")
    return [journal.get(Measurement, "XX.CREST", time_ns) is not None for time_ns in times_ns]


def pruned(site, delivered_share=None, **limits):
    site.configure(journal=limits, influxdb=None if delivered_share is None else INFLUX)
    with Journal(site.config.data_dir) as journal:
        if delivered_share is not None:
            ((newest,),) = journal.query("SELECT max(seq) FROM entries")
            journal.advance(
                influx_cursors(site.config.influxdb).entries, int(newest * delivered_share)
            )
        prune(journal, site.config)
        return has_curves(journal), journal.size_bytes() / 1e6


def test_the_cap_takes_the_oldest_curves_and_leaves_every_number(site, caplog):
    rows, alerts = site.rows(), site.alerts()
    _, whole_mb = pruned(site)
    curves, size_mb = pruned(site, 1.0, max_mb=whole_mb * 0.7)
    assert size_mb <= whole_mb * 0.7
    assert (site.config.data_dir / JOURNAL_FILE).stat().st_size <= whole_mb * 0.7e6
    assert curves == sorted(curves)
    assert WINDOWS / 4 < sum(curves) < WINDOWS
    assert (site.rows(), site.alerts()) == (rows, alerts)
    assert "undelivered" not in caplog.text


def test_what_is_undelivered_goes_last_and_aloud_and_alerts_never(site, caplog):
    alerts = site.alerts()
    assert pruned(site, 0.0, max_mb=1)[1] <= 1
    assert "undelivered curves" in caplog.text
    assert site.alerts() == alerts != []


@pytest.mark.parametrize(("delivered_share", "kept"), [(None, 13), (1.0, 13), (0.0, WINDOWS)])
def test_retention_goes_by_data_time_and_spares_what_is_undelivered(site, delivered_share, kept):
    assert len(pruned(site, delivered_share, retention_days=1 / 24)[0]) == kept


def test_a_migration_keeps_everything(site):
    rows, path = site.rows(), site.config.data_dir / JOURNAL_FILE
    later = (*schema.MIGRATIONS, ["ALTER TABLE entries ADD COLUMN note TEXT"])
    connection = schema.connect(path, read_only=True, migrations=later)
    assert connection.execute("PRAGMA user_version").fetchone() == (len(later),)
    with JournalReader(site.config.data_dir, connection) as journal:
        assert len(list(journal.series(Measurement, "XX.CREST"))) == len(rows) / 2
    with pytest.raises(InputError, match="upgrade slopewatch"):
        site.journal()


def test_a_migration_that_fails_changes_nothing(site):
    rows = site.rows()
    later = (*schema.MIGRATIONS, ["DELETE FROM entries", "SELECT * FROM no_such_table"])
    with pytest.raises(SlopewatchError, match="no_such_table"):
        schema.connect(site.config.data_dir / JOURNAL_FILE, migrations=later)
    assert site.rows() == rows


@pytest.mark.parametrize(("is_sqlite", "cause"), [(True, "another program's"), (False, "damaged")])
def test_another_file_is_left_as_it_is(tmp_path, is_sqlite, cause):
    path = tmp_path / JOURNAL_FILE
    if is_sqlite:
        (connection := sqlite3.connect(path)).execute("CREATE TABLE recipes (name)")
        connection.close()
    else:
        path.write_bytes(b"not a database at all" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Journal(tmp_path)
    assert path.read_bytes() == before


def test_the_reserve_is_spent_to_open_the_journal_on_a_full_disk(site, monkeypatch):
    schema.keep_reserve(site.config.data_dir / JOURNAL_FILE)
    reserve, real_open = site.config.data_dir / "reserve", schema._open

    def open_if_there_is_room(path, mode):
        return real_open(path / "no room" if reserve.exists() else path, mode)

    assert reserve.stat().st_size > 100_000
    monkeypatch.setattr(schema, "_open", open_if_there_is_room)
    assert len(site.rows()) == 2 * WINDOWS
    assert not reserve.exists()


def test_after_a_backfill_the_cap_takes_the_curves_of_the_oldest_windows(site):
    with Journal(site.config.data_dir) as journal:
        whole_mb = journal.size_bytes() / 1e6
        for time_ns in journal.times_ns(Measurement, "XX.CREST")[:10]:  # now the last written
            journal.add("XX.CREST", time_ns, journal.get(Measurement, "XX.CREST", time_ns))
        journal.commit()
    site.configure(journal={"max_mb": 0.7 * whole_mb})
    with Journal(site.config.data_dir) as journal:
        make_room_by_time(journal, site.config)
        curves = has_curves(journal)
    assert curves == sorted(curves)
    assert 10 < curves.count(False) < WINDOWS / 2


def test_a_journal_keeps_its_identity_when_it_moves(site, tmp_path):
    with JournalReader(site.config.data_dir) as journal:
        identity = journal.identity
    with (
        Journal(site.config.data_dir.rename(tmp_path / "moved")) as moved,
        Journal(tmp_path) as new,
    ):
        assert moved.identity == identity != new.identity
