"""Move all that the journal has of a station to another name."""

import json
import zlib
from collections.abc import Collection

from slopewatch.storage.journal.writer import Journal

_NAMING_KINDS = ("comparison", "event", "provenance")  # a site's records that name its reference


def move_station(journal: Journal, old: str, new: str, others: Collection[str]) -> None:
    """Stage the move, for one transaction. The words of past alerts stay as they were sent.

    Args:
        others: The stations whose records may name it, as their reference or for a gauge.
    """
    before, after = json.dumps(old), json.dumps(new)

    def renamed(summary: bytes) -> bytes:
        return zlib.compress(zlib.decompress(summary).replace(before.encode(), after.encode()))

    journal.define("renamed", renamed)
    for name in others:
        journal.stage(
            "UPDATE entries SET summary = renamed(summary)"
            f" WHERE station = ? AND kind IN {_NAMING_KINDS!r}",
            name,
        )
    journal.stage(
        "UPDATE OR REPLACE entries SET station = ?, summary = renamed(summary) WHERE station = ?",
        *(new, old),
    )
    journal.stage(
        "UPDATE alerts SET station = ?1, alert = json_set(alert, '$.station', ?1)"
        " WHERE station = ?2",
        *(new, old),
    )
    journal.stage("UPDATE OR REPLACE readings SET station = ? WHERE station = ?", new, old)
    journal.stage("UPDATE OR REPLACE state SET owner = ? WHERE owner = ?", new, old)
    # The daemon's own state must keep the old name, to take its retained state off the broker.
    journal.stage(
        "UPDATE state SET value = replace(value, ?, ?) WHERE owner != 'daemon'", before, after
    )
    # InfluxDB cannot rename a series, so it is sent the history again.
    journal.stage("DELETE FROM cursors WHERE name LIKE 'influxdb %'")
