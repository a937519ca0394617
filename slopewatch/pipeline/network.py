"""From measured windows to the journal: identities, ratios, verdicts and alerts.

Live running and replay both come through here. Only one thread may call it.
"""

import contextlib
import logging
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from slopewatch.config.model import Config
from slopewatch.config.stations import StationSettings
from slopewatch.model.records import Action, Alert
from slopewatch.model.times import to_iso
from slopewatch.pipeline.components import remember_horizontals
from slopewatch.pipeline.job import Outcome
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.pairs import Pairs
from slopewatch.pipeline.provenance import Provenances
from slopewatch.pipeline.station import Station
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

_LONGEST_WAITS = 10  # of waits.reference_s, for a reference that is catching up
_LONGEST_CAUSE = 200  # characters of an error that go into an alert


class Pipeline:
    """All stations of a config: takes their measured windows, and stores and judges them."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        log: RateLimitedLog,
        *,
        announce: bool,
        on_alert: Callable[[Alert], None] = lambda alert: None,
        clock: Callable[[], int | None] = lambda: None,
    ) -> None:
        """Load every station's state. Where that fails, `rebuild_step` has work to do.

        Args:
            announce: Queue alerts for MQTT.
            on_alert: Called with each transition as it is stored.
            clock: The present, in a live run. Without it no window is out of date.
        """
        self.failures = 0
        self._provenances = provenances = Provenances(journal)
        self.stations = {
            name: Station(name, config, journal, provenances, log) for name in config.stations
        }
        self.gauges = [gauge for one in self.stations.values() for gauge in one.gauges.all]
        self._departed: dict[str, Station] = {}
        for name in journal.departed_stations(config.stations):
            alone = config.model_copy(update={"stations": {name: StationSettings()}})
            self._departed[name] = Station(name, alone, journal, provenances, log)
        self._all = self.stations | self._departed
        # References first, since their sites are judged with their windows.
        in_order = sorted(self._all.values(), key=lambda station: station.reference is not None)
        self.rebuilding = deque(station for station in in_order if station.rebuild)
        # Each is replaced whole and never edited, so any thread may read it.
        self.shown: dict[str, dict[str, Any]] = {}
        self.unwatched: dict[str, str | None] = {}  # why, by station
        self._config, self._journal, self._log = config, journal, log
        self._on_alert, self._clock = on_alert, clock
        self._announce = announce and config.mqtt is not None
        self._pairs = Pairs(config, journal, lambda name: self.stations[name].measured_ns)
        self._changed: set[str] = set()
        self._recorded: set[str] = set()  # these have a new window, which may not be judged yet
        self._given_up_on: dict[str, list[int | None]] = {}
        self._stale: set[str] = set()
        for station in self._all.values():
            if station.rebuild is None:
                self._admit(station)
        self._show(self._all)

    def rebuild_step(self) -> None:
        """Rebuild a little more of the first station in `rebuilding`."""
        station = self.rebuilding[0]
        self._changed.add(station.name)
        if (rebuild := station.rebuild) is not None:
            if rebuild.step():
                return
            with self._isolated(station.name, station.judged_ns or 0):
                self.raise_alerts(station.finish_rebuild(rebuild))
                self._admit(station)
        self.rebuilding.popleft()
        logger.info("%s: rebuilt; %d more station(s) wait", station.name, len(self.rebuilding))

    def listen(self) -> None:
        """Begin a live run: start the silence clocks, and announce what nobody has been told."""
        for station in self.stations.values():
            station.listen()
        self._changed.update(self.stations)
        if self._announce:
            self._journal.announce_missed()

    def take(self, outcome: Outcome) -> None:
        """Store a measured window, and judge all windows that were waiting for it."""
        station = self.stations[outcome.station]
        if outcome.end_ns <= (station.measured_ns or 0):
            self._changed.add(station.name)
            with self._isolated(station.name, outcome.end_ns):
                self.raise_alerts(station.start_again(outcome.end_ns))
        station.measured_ns, station.measured_s = outcome.end_ns, time.monotonic()
        self._recorded.add(station.name)
        if outcome.failure is not None and outcome.measurement is not None:
            self._count_failure(station.name, outcome.end_ns, outcome.failure)
        elif outcome.failure is not None:
            self._fail(station.name, outcome.end_ns, outcome.failure)
        with self._isolated(station.name, outcome.end_ns):
            remember_horizontals(self._journal, station.name, outcome.horizontals)
            if outcome.measurement is not None:
                station.record(outcome.measurement, outcome.sensor)
            self._pairs.take(outcome)
        for name in (station.name, *self._pairs.partners_of(station.name)):
            self._judge(self.stations[name], lambda station: False)

    def judge_until(self, time_ns: int, names: Iterable[str] | None = None) -> None:
        """Judge the windows that end by then, for which no reference or gauge will come."""
        for name in self.stations if names is None else names:
            self._judge(self.stations[name], lambda station: station.waiting[0][0] <= time_ns)

    def judge_overdue(self) -> None:
        """Judge the windows that have waited long enough for a reference or a gauge."""
        for station in self.stations.values():
            self._judge(station, self._has_waited_enough)

    def watch_silence(self, cause_at: Callable[[str], str | None]) -> None:
        """Report the stations whose window is overdue. `cause_at` says why, or that none is due."""
        for name, station in self.stations.items():
            is_idle = not (station.waiting or station.rebuild)
            silent_s = time.monotonic() - station.judged_s
            if silent_s >= 1 and is_idle and (cause := cause_at(name)):
                self.raise_alerts(station.monitor.silence(silent_s, cause, now_ns=time.time_ns()))
            if bool(station.staleness(self._clock())) != (name in self._stale):
                self._stale ^= {name}
                self._changed.add(name)
            until = self.shown[name].get("maintenance_until")
            if until and until != station.maintenance.shown_until(time.time_ns()):
                self._changed.add(name)
            if station.maintenance.held and is_idle:
                self._end_maintenance(station)

    def obey_commands(self) -> None:
        """Carry out what people have asked for, and record it."""
        for seq, command in self._journal.waiting_commands():
            target, station = command.target, self._all.get(command.target)
            if command.action == "acknowledge":
                station = next(
                    (s for s in self._all.values() if s.monitor.acknowledge(target)), None
                )
            if station is not None and station.rebuild is not None:
                self.rebuilding.rotate(-self.rebuilding.index(station))  # a person is waiting
                continue
            asked = replace(command, time_ns=time.time_ns())
            deed = self._obey_at(station, asked) if station else self._obey_elsewhere(asked)
            if deed is not None:
                self._journal.add(deed.station, deed.time_ns, deed)
            self._journal.answer_command(seq, succeeded=deed is not None)

    def raise_alerts(self, alerts: Iterable[Alert]) -> None:
        """Stage alerts' transitions in the journal, unless a maintenance period holds them back."""
        for alert in alerts:
            if (station := self._all.get(alert.station)) is None:
                self._tell([alert])
            else:
                self._changed.add(station.name)
                self._tell(station.maintenance.sift(alert, self._clock()))

    def commit(self) -> bool:
        """Write all that has changed in one transaction. Returns whether there was any news."""
        changed = {name: self._all[name] for name in sorted(self._changed | self._recorded)}
        for name, station in changed.items():
            with self._isolated(name, station.judged_ns or 0):
                station.save(with_monitor=name in self._changed)
        for gauge in self.gauges:  # also while their station is silent
            gauge.save(self._journal, self.stations[gauge.station].judged_ns)
        self._changed.clear()
        self._recorded.clear()
        self._journal.commit()
        self._show(changed)
        return bool(changed)

    def _tell(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._journal.add_alerts([alert], announce=self._announce)
            self._on_alert(alert)

    def _obey_at(self, station: Station, asked: Action) -> Action | None:
        """Carry out a command at a station. Returns its record, or None if it does not apply."""
        deed = replace(asked, station=station.name, judged_ns=station.judged_ns)
        is_departed, action = station.name in self._departed, asked.action
        if action in ("retire", "rebaseline") and is_departed:
            deed = replace(deed, action="retire")
            self.raise_alerts(_signed(station.monitor.retire(deed.reason, deed.time_ns), deed))
        elif action == "rebaseline":
            self.raise_alerts(_signed(station.monitor.rebaseline(deed.reason, deed.time_ns), deed))
        elif (action == "maintenance" and not is_departed) or (
            action == "end_maintenance" and station.maintenance.until_ns(deed.time_ns)
        ):
            station.maintenance.note(deed)
        elif action != "acknowledge":
            return None
        self._changed.add(station.name)
        return deed

    def _obey_elsewhere(self, asked: Action) -> Action | None:
        """Acknowledge one of the daemon's own alerts, or retire a station that has none open."""
        journal, target = self._journal, asked.target
        owners = []
        if asked.action == "acknowledge":
            owners = [alert.station for alert in journal.open_daemon_alerts() if alert.id == target]
        elif asked.action == "retire" and (last_ns := journal.measured_ns(target)):
            retirements = (one for one in journal.actions(target) if one.action == "retire")
            owners = [] if any(one.time_ns > last_ns for one in retirements) else [target]
        return replace(asked, station=owners[0]) if owners else None

    def _end_maintenance(self, station: Station) -> None:
        """Raise what a period has held back, once that is due."""
        now_ns = self._clock() or station.judged_ns or 0
        if station.rebuild is None and (
            due := list(station.maintenance.release(station.monitor, now_ns))
        ):
            self._changed.add(station.name)
            self._tell(due)

    def _admit(self, station: Station) -> None:
        if setup := self._provenances.setup_at(station.name, station.judged_ns):
            station.monitor.adopt(setup)
        self.raise_alerts(station.monitor.note_configured(station.name in self.stations))

    def _show(self, stations: Mapping[str, Station]) -> None:
        shown, unwatched, now_ns = {}, {}, self._clock()
        for name, station in stations.items():
            shown[name], unwatched[name] = station.shown(now_ns), station.why_unwatched(now_ns)
            if name in self._departed and not shown[name]["open_alerts"]:
                shown[name] |= {"condition": "unknown", "reason": "It has been retired."}
                unwatched[name] = None
            elif name in self._departed:
                unwatched[name] = "It has left the config with an open alert."
        self.shown, self.unwatched = self.shown | shown, self.unwatched | unwatched

    def _judge(self, station: Station, gives_up: Callable[[Station], bool]) -> None:
        while station.waiting and station.rebuild is None:
            end_ns = station.waiting[0][0]
            is_complete = all((ns or 0) >= end_ns for ns in self._companions_ns(station))
            if not (is_complete or gives_up(station)):
                return
            self._changed.add(station.name)
            with self._isolated(station.name, end_ns):
                station.judge_next(self.raise_alerts)
                if not station.waiting or self._clock() is None:  # a backlog may mend it
                    self._end_maintenance(station)

    def _companions_ns(self, station: Station) -> list[int | None]:
        """Return how far the partner and the gauges' channels have come."""
        reached_ns = []
        if (partner := station.partner_at(station.waiting[0][0])) is not None:
            reached_ns.append(self.stations[partner].measured_ns)
        return reached_ns + [g.heard_until_ns for g in station.gauges.all if g.settings.channel]

    def _has_waited_enough(self, station: Station) -> bool:
        end_ns, since_s = station.waiting[0]
        lagging_ns = [ns for ns in self._companions_ns(station) if (ns or 0) < end_ns]
        if self._given_up_on.get(station.name) == lagging_ns:  # still as dead as last time
            return True
        wait_s, progress_s = self._config.waits.reference_s, since_s
        if station.reference is not None:
            progress_s = max(since_s, self.stations[station.reference].measured_s)
        if time.monotonic() < min(progress_s + wait_s, since_s + _LONGEST_WAITS * wait_s):
            return False
        self._given_up_on[station.name] = lagging_ns
        return True

    @contextlib.contextmanager
    def _isolated(self, name: str, end_ns: int) -> Iterator[None]:
        """Turn an exception into that station's health alert."""
        try:
            yield
        except Exception:
            self._fail(name, end_ns, f"a fault in slopewatch:\n{traceback.format_exc()}")

    def _fail(self, name: str, end_ns: int, cause: str) -> None:
        self._count_failure(name, end_ns, cause)
        self._changed.add(name)
        self.raise_alerts(
            self._all[name].fail(end_ns, cause.strip().splitlines()[-1][:_LONGEST_CAUSE])
        )

    def _count_failure(self, name: str, end_ns: int, cause: str) -> None:
        self.failures += 1
        self._log.warn(name, f"the window that ends {to_iso(end_ns)} failed: {cause}")


def _signed(alerts: Iterable[Alert], deed: Action) -> list[Alert]:
    """Name the person in the evidence of the alerts that they have ended."""
    return [replace(alert, evidence={**alert.evidence, "who": deed.who}) for alert in alerts]
