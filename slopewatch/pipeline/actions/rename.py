"""Gives a station's history, baselines and open alerts to its new name."""

import time
from dataclasses import replace

from slopewatch.config.model import Config, nearest
from slopewatch.model.errors import InputError
from slopewatch.model.records import Action, Measurement
from slopewatch.model.serialization import to_json
from slopewatch.model.times import format_time
from slopewatch.pipeline.history.identities import unfollowed
from slopewatch.pipeline.history.revision import mark_for_revision
from slopewatch.pipeline.intake import sensor_site
from slopewatch.storage.journal.entries import Provenance, Tail
from slopewatch.storage.journal.lock import exclusive
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.renaming import move_station
from slopewatch.storage.journal.writer import Journal


def rename_station(config: Config, old: str, new: str, who: str, reason: str) -> None:
    """Rename a station in one transaction. Windows that the new name already has follow on."""
    config.require_station(new, "rename")
    if old in config.stations:
        raise InputError(f"{old} is still listed under stations; give it its new name there first")
    with JournalReader(config.data_dir) as reader:
        _check(reader, old, new)
    with exclusive(config.data_dir), Journal(config.data_dir) as journal:
        is_measured = journal.measured_ns(new) is not None
        move_station(journal, old, new, _naming(journal, old))
        journal.add(new, 0, _relabelled(journal.get(Tail, new if is_measured else old, 0), new))
        if is_measured or journal.open_alerts(new):
            _join(journal, old, new)
        now_ns = time.time_ns()
        deed = Action(action="rename", target=old, who=who, reason=reason)
        journal.add(new, now_ns, replace(deed, station=new, time_ns=now_ns))
        journal.commit_or_stop()


def _check(journal: JournalReader, old: str, new: str) -> None:
    if (old_ns := journal.span_ns(old)) is None:
        known = [name for name in journal.stations() if name != new]
        hint = f"; the nearest is {nearest(old, known)}" if known else ""
        raise InputError(f"the journal has no windows of {old}{hint}")
    if (new_ns := journal.span_ns(new)) and new_ns[0] <= old_ns[1]:
        raise InputError(
            f"{new} has windows from {format_time(new_ns[0])} on, and {old} until "
            f"{format_time(old_ns[1])}, so they are two stations; `retire` ends the old one"
        )


def _naming(journal: JournalReader, old: str) -> list[str]:
    """List the other stations whose settings have ever named this one."""
    return [
        name
        for name in journal.stations()
        if name != old
        and any(f'"{old}"' in to_json(one) for _, one in journal.series(Provenance, name))
    ]


def _join(journal: Journal, old: str, new: str) -> None:
    """Stage that the new name's own windows and alerts carry on from the old one's."""
    last_ns = max(journal.measured_ns(name) or 0 for name in (old, new))
    journal.set_state(new, "measured", {"end_ns": last_ns})
    journal.set_state(new, "judged", None)
    for end_ns, window in journal.series(Measurement, new, curves=True):
        journal.revise(new, end_ns, unfollowed(window))  # its ids and dv/v began afresh
        mark_for_revision(journal, new, end_ns)


def _relabelled(tail: Tail | None, new: str) -> Tail:
    """Put the samples of unfinished windows under the new codes. NET.STA keeps their location."""
    packets = []
    for packet in tail.packets if tail else ():
        location = packet.station.removeprefix(sensor_site(packet.station))
        packets.append(replace(packet, station=new + location if sensor_site(new) == new else new))
    return Tail(packets=tuple(packets))
