"""Keep the journal within its age and size limits. Alerts are never dropped."""

import logging

from slopewatch.config.model import Config
from slopewatch.model.times import DAY_NS
from slopewatch.storage.journal.reader import IS_FORWARDED, LATEST_NS, influx_cursors
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

_ROWS_AT_ONCE = 20  # a short transaction, since the writer waits for the same lock
_IS_WAITING = "kind IN ('spectra', 'triggers')"
# Earthquakes are rare and are of use only with their curves, so they keep them to the end.
_CURVES = f"""DELETE FROM curves WHERE seq IN (
    SELECT seq FROM curves CROSS JOIN entries USING (seq)
    WHERE curves.seq <= ?1 AND {IS_FORWARDED} AND kind != 'event'
    ORDER BY curves.seq LIMIT ?2)"""
_CURVES_BY_TIME = f"""SELECT seq FROM curves CROSS JOIN entries USING (seq)
    WHERE curves.seq <= ? AND {IS_FORWARDED} AND kind != 'event' ORDER BY time_ns"""
# By time, since a backfill writes old windows after new ones.
_ENTRIES = """DELETE FROM entries WHERE seq IN (SELECT seq FROM entries INDEXED BY entries_by_time
    WHERE seq <= ?1 AND {} ORDER BY time_ns LIMIT ?2)"""
_READINGS = """DELETE FROM readings WHERE (station, gauge, time_ns) IN (
    SELECT station, gauge, time_ns FROM readings WHERE station = ? AND time_ns < ? LIMIT ?)"""
_READINGS_AT_ONCE = 2000
_READINGS_KEPT_NS = 30 * DAY_NS  # before the last window; only a backfill needs older ones


def prune(journal: Journal, config: Config) -> None:
    """Drop expired entries, then the least valuable ones until the journal fits `max_mb`."""
    settings, delivered_seq = config.journal, _delivered_seq(journal, config)
    delivered = LATEST_NS if delivered_seq is None else delivered_seq
    if settings.retention_days is not None:
        _drop_expired(journal, round(settings.retention_days * DAY_NS), delivered)
        _drop_readings(journal, max(round(settings.retention_days * DAY_NS), _READINGS_KEPT_NS))
    cheapest_first = (
        ("curves", _CURVES, delivered, logging.DEBUG),
        ("windows", _ENTRIES.format(IS_FORWARDED), delivered_seq or 0, logging.DEBUG),
        ("unpaired spectra", _ENTRIES.format(_IS_WAITING), LATEST_NS, logging.WARNING),
        ("undelivered curves", _CURVES, LATEST_NS, logging.WARNING),
        ("undelivered windows", _ENTRIES.format(IS_FORWARDED), LATEST_NS, logging.WARNING),
    )  # fmt: skip
    for what, statement, last_seq, level in cheapest_first:
        if what == "windows" and journal.size_bytes() > settings.max_mb * 1e6:
            _drop_readings(journal, _READINGS_KEPT_NS)
        dropped = 0
        while journal.size_bytes() > settings.max_mb * 1e6 and (
            count := _delete(journal, statement, last_seq, _ROWS_AT_ONCE)
        ):
            dropped += count
        if dropped:
            logger.log(level, "journal.max_mb is reached: dropped the oldest %d %s", dropped, what)
    journal.shrink()


def make_room_by_time(journal: Journal, config: Config) -> None:
    """Drop the curves of the oldest windows, if need be, where a backfill has written them last."""
    delivered_seq = _delivered_seq(journal, config)
    for (seq,) in journal.query(
        _CURVES_BY_TIME, LATEST_NS if delivered_seq is None else delivered_seq
    ):
        if journal.size_bytes() <= config.journal.max_mb * 1e6:
            return
        journal.query("DELETE FROM curves WHERE seq = ?", seq)


def _delivered_seq(journal: Journal, config: Config) -> int | None:
    """Return the last entry that InfluxDB has, or None where there is none to wait for."""
    return journal.cursor(influx_cursors(config.influxdb).entries) if config.influxdb else None


def _drop_expired(journal: Journal, retention_ns: int, delivered_seq: int) -> None:
    for station in journal.stations():
        # Age goes by the station's own data, so that replaying an old archive keeps its end.
        oldest_ns = (journal.measured_ns(station) or 0) - retention_ns
        statement = f"""DELETE FROM entries WHERE seq IN (SELECT seq FROM entries
            WHERE station = ? AND {IS_FORWARDED} AND time_ns < ? AND seq <= ? LIMIT ?)"""
        while _delete(journal, statement, station, oldest_ns, delivered_seq, _ROWS_AT_ONCE):
            pass


def _drop_readings(journal: Journal, kept_ns: int) -> None:
    for station in journal.stations():
        oldest_ns = (journal.measured_ns(station) or 0) - kept_ns
        while _delete(journal, _READINGS, station, oldest_ns, _READINGS_AT_ONCE):
            pass


def _delete(journal: Journal, statement: str, *values: object) -> int:
    with journal.lock:
        journal.query(statement, *values)
        return int(journal.query("SELECT changes()")[0][0])
