"""Read the status page's plots, incidents and actions from the journal."""

import contextlib
import functools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from slopewatch.alerts.incidents.actions import describe
from slopewatch.alerts.incidents.timeline import Incident, incidents_since, periods_of
from slopewatch.config.model import Config
from slopewatch.daemon.web.plots import curve_plots, trend_plots
from slopewatch.daemon.web.spectrogram import read_spectrograms
from slopewatch.model.records import Action, Alert
from slopewatch.model.times import DAY_NS, MILLISECOND_NS, seconds_to_ns
from slopewatch.storage import trends
from slopewatch.storage.journal.entries import Assessment
from slopewatch.storage.journal.reader import EARLIEST_NS, JOURNAL_FILE, JournalReader
from slopewatch.storage.series import unmeasured_parts

RANGES_DAYS = (1, 7, 30, 365)
_PLOT_WINDOWS = 600  # about a plot's width in pixels
_SPARK_WINDOWS = 48  # few, since every station has a sparkline
_SPARK_NS = 7 * DAY_NS
# Of past slope incidents, of other ones, and of actions; `slopewatch alerts` has the rest.
_NETWORK_LOG, _STATION_LOG = 12, 60
_TRANSITIONS_KEPT = 20_000  # the newest; bounds memory over years


class HistoryReader:
    """Reads and caches what the page shows. Every call must come from the same thread."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._step_ns = seconds_to_ns(config.analysis.step_s)
        self._stack = contextlib.ExitStack()
        self._reader: JournalReader | None = None
        self._transitions: list[Alert] = []
        self._last_seq = 0
        self._sparks: dict[str, tuple[int, dict[str, Any]]] = {}
        self._plots = functools.lru_cache(maxsize=8)(self._read_plots)
        self._spectrograms = functools.lru_cache(maxsize=4)(read_spectrograms)

    def close(self) -> None:
        """Close the journal, if it was opened."""
        self._stack.close()

    def network(self) -> dict[str, Any]:
        """Return each station's sparkline, and the network's incidents and actions."""
        if (reader := self._opened()) is None:
            return {"sparks": {}} | _log([], [], 0)
        sparks = {station: self._spark(reader, station) for station in self._config.stations}
        transitions = self._all_transitions(reader)
        return {"sparks": sparks} | _log(transitions, reader.actions(), _NETWORK_LOG)

    def station(self, station: str, days: int, now_ns: int | None) -> dict[str, Any]:
        """Return a station's log, and plots of `days` up to `now_ns`, so that gaps show."""
        plots: dict[str, Any] = {"plots": [], "curves": [], "notes": [], "periods": []}
        if (reader := self._opened()) is None:
            return plots | _log([], [], 0)
        transitions = [alert for alert in self._all_transitions(reader) if alert.station == station]
        actions = reader.actions(station)
        if span_ns := self._span_ns(reader, station, days, now_ns):
            plots = self._plots(reader, station, span_ns) | {
                "end_ms": _ms(max(span_ns[1], now_ns or span_ns[1])),
                "periods": [
                    {"kind": one.kind, "start_ms": _ms(one.start_ns), "end_ms": _ms(one.end_ns)}
                    for one in periods_of(sorted(transitions, key=attrgetter("time_ns")), actions)
                    if one.end_ns is None or one.end_ns >= span_ns[0]
                ],
            }
        return plots | _log(transitions, actions, _STATION_LOG)

    def spectrogram(
        self, station: str, days: int, now_ns: int | None, curve: str | None
    ) -> dict[str, Any]:
        """Return the `curves` that the period holds, and the image of `curve` or of the first."""
        reader = self._opened()
        if reader is None or not (span_ns := self._span_ns(reader, station, days, now_ns)):
            return {"curves": []}
        if not (images := self._spectrograms(reader, station, span_ns, self._step_ns)):
            return {"curves": []}
        shown = curve if curve in images else next(iter(images))
        return {"curves": list(images), "curve": shown, **images[shown]}

    def _opened(self) -> JournalReader | None:
        """Return the journal, or None until the daemon has made it."""
        if self._reader is None and (self._config.data_dir / JOURNAL_FILE).exists():
            self._reader = self._stack.enter_context(JournalReader(self._config.data_dir))
        return self._reader

    def _span_ns(
        self, reader: JournalReader, station: str, days: int, now_ns: int | None
    ) -> tuple[int, int] | None:
        """Return the start of the last `days` and the station's newest window, if it has one."""
        if (newest_ns := reader.last_time_ns(Assessment, station)) is None:
            return None
        end_ns = max(newest_ns, now_ns or newest_ns)
        return (end_ns - days * DAY_NS) // self._step_ns * self._step_ns, newest_ns

    def _all_transitions(self, reader: JournalReader) -> list[Alert]:
        if not self._last_seq:
            newest_seq = reader.query("SELECT coalesce(max(seq), 0) FROM alerts")[0][0]
            self._last_seq = max(newest_seq - _TRANSITIONS_KEPT, 0)
        if fresh := reader.alerts_after(self._last_seq, announced_only=False):
            self._last_seq = fresh[-1][0]
            self._transitions += (alert for _, alert in fresh)
            del self._transitions[:-_TRANSITIONS_KEPT]
        return self._transitions

    def _spark(self, reader: JournalReader, station: str) -> dict[str, Any] | None:
        """Return the sparkline of the judged change over the station's last week."""
        newest_ns = reader.last_time_ns(Assessment, station)
        if newest_ns is None:
            return None
        if self._sparks.get(station, (None,))[0] != newest_ns:
            span_ns = newest_ns - _SPARK_NS, newest_ns
            sampling = trends.sample_windows(
                reader, station, span_ns, _SPARK_WINDOWS, self._step_ns
            )
            judged = (reader.get(Assessment, station, time) for time in sampling.time_ns.tolist())
            changes = np.array([a.change_percent if a else None for a in judged], dtype=float)
            self._sparks[station] = newest_ns, _times(sampling) | {"values": changes}
        return self._sparks[station][1]

    def _read_plots(
        self, reader: JournalReader, station: str, span_ns: tuple[int, int]
    ) -> dict[str, Any]:
        sampling = trends.sample_windows(reader, station, span_ns, _PLOT_WINDOWS, self._step_ns)
        newest = next(trends.windows_at(reader, station, span_ns[1:], curves=True), None)
        last = newest.measurement if newest else None
        return _times(sampling) | {
            "notes": unmeasured_parts(last) if last and last.hvsr is None else [],
            "plots": trend_plots(trends.read_trend(reader, station, sampling)),
            "curves": curve_plots(newest) if newest else [],
        }


def _times(sampling: trends.Sampling) -> dict[str, Any]:
    return {
        "time_ms": sampling.time_ns // MILLISECOND_NS,
        "gaps": np.flatnonzero(sampling.after_gap),
    }


def _ms(time_ns: int | None) -> int | None:
    return None if time_ns is None else time_ns // MILLISECOND_NS


def _log(transitions: Sequence[Alert], actions: Sequence[Action], most: int) -> dict[str, Any]:
    """List what is on record of the `open` incidents, and the newest `past` ones and `actions`.

    An open alert's words are left to the status, so that the page holds one set of its numbers.
    """
    incidents = incidents_since(transitions, EARLIEST_NS)
    ended = [incident for incident in incidents if incident.cleared_ns is not None]
    ended.sort(key=lambda incident: (incident.severity == "info", -(incident.cleared_ns or 0)))
    # Faults and notices come and go, and must not push last month's warning off the list.
    rooms = {True: most, False: most}
    past = []
    for incident in ended:
        if rooms[incident.is_about_the_slope]:
            rooms[incident.is_about_the_slope] -= 1
            past.append(incident)
    return {
        "open": {one.id: _record(one, actions) for one in incidents if one.cleared_ns is None},
        "past": [
            {
                "id": incident.id,
                "station": incident.station,
                "severity": incident.severity,
                "is_about_the_slope": incident.is_about_the_slope,
                "messages": [alert.message for alert in incident.alerts],
                "cleared_ms": _ms(incident.cleared_ns),
                "outcome": incident.outcome,
                **_record(incident, actions),
            }
            for incident in past
        ],
        "actions": [_action(action) for action in reversed(actions[-most:])],
    }


def _record(incident: Incident, actions: Sequence[Action]) -> dict[str, Any]:
    return {
        "raised_ms": _ms(incident.raised_ns),
        "told_ms": _ms(max(alert.told_ns for alert in incident.alerts)),
        "endings": incident.endings,
        "acknowledgements": [_action(action) for action in incident.acknowledgements(actions)],
    }


def _action(action: Action) -> dict[str, Any]:
    return {
        "station": action.station,
        "action": action.action,
        "who": action.who,
        "reason": action.reason,
        "time_ms": _ms(action.time_ns),
        "words": describe(action),
    }
