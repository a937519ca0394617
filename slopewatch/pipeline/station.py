"""One station's path from measured windows to verdicts, and what it remembers between runs."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from slopewatch.alerts.monitor import StationMonitor
from slopewatch.alerts.reconcile import reinstate
from slopewatch.config.model import Config
from slopewatch.model.records import Alert, Measurement
from slopewatch.model.serialization import dump_state
from slopewatch.model.times import SECOND_NS, format_time, seconds_to_ns, to_iso
from slopewatch.pipeline.actions.maintenance import Maintenance
from slopewatch.pipeline.gauges.weather import Gauges
from slopewatch.pipeline.history.rebuild import Rebuild, acknowledged_alerts
from slopewatch.pipeline.history.revision import Revision, revision_due_ns
from slopewatch.pipeline.judge import Judge, assessment_of
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.provenance import Provenances, settings_of
from slopewatch.storage.journal.entries import Assessment, Comparison
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)


class Station:
    """A station's tracker and detectors, and the windows that wait between the two."""

    def __init__(
        self,
        name: str,
        config: Config,
        journal: Journal,
        provenances: Provenances,
        log: RateLimitedLog,
    ) -> None:
        """Load its state, or prepare to rebuild it."""
        self.name, self.reference = name, config.stations[name].reference
        self.gauges = Gauges(name, config.stations[name], journal, log)
        self._config, self._journal, self._provenances = config, journal, provenances
        self._settings = settings_of(config, name, self.gauges.identities())
        self._patience_ns = seconds_to_ns(config.alerts_at(name).silence_s + config.analysis.step_s)
        self.measured_s = self.judged_s = time.monotonic()
        self.is_slope = True
        aftermath_ns = seconds_to_ns(config.analysis.window_s + config.analysis.step_s)
        self.maintenance = Maintenance(name, journal, aftermath_ns)
        self._load()

    def _load(self) -> None:
        name, journal = self.name, self._journal
        self.measured_ns = journal.measured_ns(name)
        self.rebuild: Rebuild | None = None
        try:
            saved = dict(journal.state(name, "judged"))
            self._judge = self._new_judge(saved | {"trackers": journal.state(name, "tracked")})
            self.judged_ns: int | None = self.monitor.learnt.health.last_end_ns
            self._listening_ns: int | None = saved["listening_ns"] and int(saved["listening_ns"])
        except (KeyError, TypeError, ValueError):
            self._begin_rebuild()
        if (from_ns := revision_due_ns(journal, name)) is not None:
            self._begin_revision(from_ns)
        # Ends of the windows that wait to be judged, each with when it began to wait.
        self.waiting = deque(
            (end_ns, self.measured_s)
            for end_ns in journal.times_ns(Measurement, name, self.judged_ns or 0)
        )

    @property
    def monitor(self) -> StationMonitor:
        """Its detectors, which know only the open alerts while they are being rebuilt."""
        return self._judge.monitor

    def _new_judge(self, saved: Mapping[str, Any] | None = None) -> Judge:
        return Judge(self.name, self._config, self._provenances, saved)

    def _begin_rebuild(self) -> None:
        """Start from nothing but the open alerts, and queue the stored windows, if it has any."""
        name, journal = self.name, self._journal
        self._judge = self._new_judge()
        self.judged_ns = journal.last_time_ns(Assessment, name)
        self._listening_ns = None
        self._acknowledged = acknowledged_alerts(name, journal)
        reinstate(self.monitor, self._open_alerts(), self._acknowledged)
        if journal.span_ns(name) is not None:
            logger.info("%s: its saved state is old or damaged, and is rebuilt", name)
            self.rebuild = Rebuild(self._new_judge(), self.judged_ns or 0, journal)

    def _begin_revision(self, from_ns: int) -> None:
        """Queue the stored windows, since a backfill has added to them."""
        self._has_learnt = self.rebuild is None
        self._acknowledged = acknowledged_alerts(self.name, self._journal)
        judges = self._new_judge(), self._new_judge()
        self.rebuild = Revision(judges, (from_ns, self.judged_ns or 0), self._journal, self.gauges)

    def finish_rebuild(self, rebuild: Rebuild) -> tuple[Alert, ...]:
        """Carry on with the rebuilt state. Returns the alerts that the journal did not have."""
        if isinstance(rebuild, Revision) and rebuild.has_lost_history and self._has_learnt:
            logger.warning(
                "%s: its baselines stay as they were, since they have learnt from older windows "
                "than the journal still has",
                self.name,
            )
            rebuild.judge.monitor = self.monitor
            self._judge, self.rebuild = rebuild.judge, None
            return ()
        self._judge, self.rebuild = rebuild.judge, None
        return rebuild.finish(self._open_alerts(), self._acknowledged)

    def _open_alerts(self) -> list[Alert]:
        return [*self._journal.open_alerts(self.name), *self.maintenance.held.values()]

    def listen(self) -> None:
        """Start the silence clock, or carry on with it if no window has come since it started."""
        now_ns = time.time_ns()
        self._listening_ns = min(self._listening_ns or now_ns, now_ns)
        self.judged_s = time.monotonic() - (now_ns - self._listening_ns) / SECOND_NS

    def record(self, measurement: Measurement, sensor: Mapping[str, Any] | None) -> None:
        """Store a window with the settings behind it, and queue it to be judged."""
        self._provenances.note(self._journal, self.name, measurement.end_ns, self._settings, sensor)
        if self.rebuild is None:
            measurement = self._judge.follow(measurement)
        self._journal.add(self.name, measurement.end_ns, measurement)
        self.waiting.append((measurement.end_ns, time.monotonic()))

    def partner_at(self, end_ns: int) -> str | None:
        """Return the station whose window is needed to judge the one that ends then."""
        if self._judge.partner == self.reference:
            return self.reference
        window = self._journal.get(Measurement, self.name, end_ns)
        return self._judge.partner_for(window) if window else None

    def judge_next(self, raise_alerts: Callable[[Iterable[Alert]], None]) -> None:
        """Judge the oldest window that waits, and hand on its alerts."""
        name, journal = self.name, self._journal
        end_ns, _ = self.waiting.popleft()
        before_ns = self.judged_ns or end_ns - self._judge.step_ns
        self.judged_ns, self.judged_s, self._listening_ns = end_ns, time.monotonic(), None
        if (window := journal.get(Measurement, name, end_ns)) is None:
            return
        partner = self._judge.partner_for(window)
        judgement = self._judge.judge(
            window,
            journal.get(Measurement, partner, end_ns) if partner else None,
            self._comparison(end_ns).ratio if self.reference else None,
            self.gauges.read(before_ns, end_ns),
        )
        if judgement.window is not window:
            journal.add(name, end_ns, judgement.window)
        raise_alerts(judgement.verdict.alerts)  # first, since those held back set no condition
        journal.add(name, end_ns, assessment_of(self._status(), judgement))
        self.gauges.settle()

    def fail(self, end_ns: int, cause: str) -> tuple[Alert, ...]:
        """Report a window that could not be measured or judged."""
        self.judged_s, self._listening_ns = time.monotonic(), None
        alerts = self.monitor.fail(end_ns, cause)
        if self.rebuild is None and not self.waiting:  # or it would pass for the last one judged
            self._journal.add(self.name, end_ns, assessment_of(self._status(), None))
        return alerts

    def start_again(self, end_ns: int) -> tuple[Alert, ...]:
        """Set aside all windows so far, whose dates lay in the future, and keep the alerts."""
        self._journal.set_aside_entries(self.name)
        self._provenances.forget(self.name)
        self._load()
        return self.monitor.fail(end_ns, "they were dated in the future, and have been set aside")

    def save(self, *, with_monitor: bool) -> None:
        """Stage the station's state. A window that only waits has left the monitor as it was."""
        self._journal.set_state(self.name, "measured", {"end_ns": self.measured_ns})
        self._journal.set_state(self.name, "shown", self.shown())
        if self.rebuild is not None:
            return
        self._journal.set_state(self.name, "tracked", dump_state(self._judge.trackers))
        if with_monitor or self.judged_ns is None:
            judged = {"monitor": self.monitor.state(), "listening_ns": self._listening_ns}
            self._journal.set_state(self.name, "judged", judged)

    def shown(self, now_ns: int | None = None) -> dict[str, Any]:
        """Return the state as users see it: at its last window, or at `now_ns` if that is given."""
        frequency_hz, strike_deg = self._judge.trackers.modes.headline()
        shown = {
            **unmeasured(self.name, self._config),
            **self._status(),
            "frequency_hz": frequency_hz,
            "strike_deg": strike_deg,
            "maintenance_until": self.maintenance.shown_until(time.time_ns()),
            "time": None if self.judged_ns is None else to_iso(self.judged_ns),
        }
        if shown["condition"] == "stable" and (reason := self.staleness(now_ns)):
            shown |= {"condition": "unknown", "reason": reason}
            shown |= {"change_percent": None, "detectable_percent": None}
        return shown

    def staleness(self, now_ns: int | None) -> str | None:
        """Say why the last window tells nothing of the present, or None if it is fresh."""
        if self.judged_ns is None:
            return "No window has been judged yet."
        if now_ns is None or abs(now_ns - self.judged_ns) <= self._patience_ns:
            return None
        where = "is out of date" if self.judged_ns < now_ns else "is dated in the future"
        return f"Its last window, of {format_time(self.judged_ns)}, {where}."

    def why_unwatched(self, now_ns: int | None) -> str | None:
        """Say why a failure of this slope would go unseen. None also where there is no slope."""
        self.is_slope = self.monitor.is_slope  # for other threads, which must not touch the monitor
        if self.rebuild is not None or not self.is_slope:
            return self._rebuilding()
        learning = "Its baseline is still being learnt." if self.monitor.is_learning() else None
        return self.monitor.why_unwatched() or self.staleness(now_ns) or learning

    def _rebuilding(self) -> str | None:
        share = self.rebuild.share if self.rebuild else None
        return None if share is None else f"Its baselines are being rebuilt ({100 * share:.0f} %)."

    def _status(self) -> dict[str, Any]:
        try:
            return self.maintenance.masked(self.monitor.status(self._rebuilding()))
        except Exception as error:  # one station's trouble stays its own
            return self.monitor.status(f"Its detectors have a fault ({error!r}).")

    def _comparison(self, end_ns: int) -> Comparison:
        comparison = self._journal.get(Comparison, self.name, end_ns)
        if comparison is None:  # a reference that is only late replaces this
            comparison = Comparison(absent=f"no usable window both here and at {self.reference}")
            self._journal.add(self.name, end_ns, comparison)
        return comparison


def unmeasured(name: str, config: Config) -> dict[str, Any]:
    """Return the state of a station that has no window yet."""
    settings = config.stations.get(name)
    return {
        "station": name,
        "label": settings and settings.label,
        "time": None,
        "condition": "learning",
        "reason": None,
        "pending": False,
        "learning": True,
        "change_percent": None,
        "detectable_percent": None,
        "frequency_hz": None,
        "strike_deg": None,
        "reference": settings and settings.reference,
        "maintenance_until": None,
        "open_alerts": [],
    }
