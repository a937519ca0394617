"""One station's detectors: a pure state machine on data time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from slopewatch.alerts.baseline.change_test import HORIZON
from slopewatch.alerts.baseline.drivers.temperature import AIR, HEAT, Temperature
from slopewatch.alerts.baseline.drivers.weather import Conditions, Weather
from slopewatch.alerts.baseline.peers import Peers
from slopewatch.alerts.detectors.attribution import LAYOUT, Attribution
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.health import NO_RESONANCE, Health, is_sound, report_fault
from slopewatch.alerts.detectors.notices import Notices
from slopewatch.alerts.detectors.setup import Setup
from slopewatch.alerts.detectors.site import Site
from slopewatch.alerts.incidents.active import RANK, SLOPE_KINDS, ActiveAlerts
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Alert, Expectation, Measurement, Severity, Verdict
from slopewatch.model.results import BROAD_PEAK, Stack
from slopewatch.model.serialization import dump_state, load_state
from slopewatch.model.times import HOUR_NS, format_time, seconds_to_ns, to_iso

# Saved state with other fields, or of another version, is rebuilt from the journal. Raise the
# first number where a field keeps its name and changes its meaning.
STATE_VERSION = [4, len(HORIZON), *LAYOUT]
_UNCONFIGURED = "unconfigured"
_EVIDENCE_STEPS = 2  # real peaks miss a window now and then
_LATELY_SEEN = 0.15  # the share of the last hour's windows below which a mode shows no change


@dataclass
class MonitorState:
    """All that a station's detectors have learnt."""

    alerts: ActiveAlerts
    health: Health = field(default_factory=Health)
    weather: Weather = field(default_factory=Weather)
    peers: Peers = field(default_factory=Peers)
    attribution: Attribution = field(default_factory=Attribution)
    notices: Notices = field(default_factory=Notices)
    site: Site = field(default_factory=Site)


class StationMonitor:
    """Judges a station's windows in time order. The same windows always give the same alerts."""

    def __init__(
        self,
        station: str,
        settings: AlertSettings,
        state: Mapping[str, Any] | None = None,
        *,
        stable_ground: bool = False,
        step_s: float | None = None,
        has_thermometer: bool | None = None,
    ) -> None:
        """Start afresh, or carry on from `state`. Raises ValueError if that cannot be used.

        Args:
            stable_ground: The station only serves as a reference, and needs no resonance.
            step_s: The time between windows; None learns it from them.
            has_thermometer: Whether one is configured; None learns it from the windows.
        """
        self.settings = settings
        self.learnt = MonitorState(ActiveAlerts(station))
        self.conditions: Conditions | None = None  # of the last window that it judged
        self._has_thermometer = has_thermometer
        self._is_reference = stable_ground
        if state is not None:
            if state["version"] != STATE_VERSION:
                raise ValueError("it is of another version")
            self.learnt = load_state(MonitorState, state["learnt"])
        if step_s is not None:
            self.learnt.health.step_ns = seconds_to_ns(step_s)

    def update(
        self,
        measurement: Measurement,
        *,
        reference: Measurement | None,
        temperature_c: float | None,
        rain_mm: float | None = None,
        drivers: Mapping[str, float] | None = None,
        setup: Setup | None = None,
        stack: Stack | None = None,
    ) -> Verdict:
        """Judge one window. One that does not end after the last is ignored.

        Args:
            reference: The reference's window for the same time; at a reference, one of its sites'.
            rain_mm: The rain since the window before, or None if that is unknown.
            drivers: The readings of further series that may move the slope, by name.
            setup: The settings and sensors behind it, if they are known.
            stack: The station's response over the last hours, up to this window.
        """
        learnt, time_ns = self.learnt, measurement.end_ns
        if (before_ns := learnt.health.last_end_ns) is not None and time_ns <= before_ns:
            return Verdict(alerts=(), expectations=())
        learnt.health.update(measurement, self.settings, learnt.alerts)
        changes = self.adopt(setup) if setup else set()
        learnt.alerts.expire(time_ns)
        if "weather" in changes:
            learnt.weather.temperature = Temperature()
        now = self.conditions = learnt.weather.advance(time_ns, temperature_c, rain_mm, drivers)
        for series in learnt.site.series().values() if "weather" in changes else ():
            series.detector.baseline.regressors(now, forget=(AIR.name, HEAT.name))
        context = Context(
            now=now,
            loud=learnt.notices.is_loud(measurement),
            # Stable ground has broad peaks too, but only a block rings sharply.
            is_reference=self._is_reference and learnt.site.own_resonances() <= {BROAD_PEAK},
            has_velocity=any(band.dvv_percent is not None for band in measurement.velocities),
            settings=self.settings,
            alerts=learnt.alerts,
            attribution=learnt.attribution,
            peers=learnt.peers,
        )
        if self._has_thermometer is not None:
            learnt.notices.expect_thermometer(self._has_thermometer, context)
        learnt.notices.update(measurement, context)
        context.shaken_ns = learnt.notices.shaken_ns
        expectations: tuple[Expectation, ...] = ()
        if is_sound(measurement):
            reference = reference if reference and is_sound(reference) else None
            learnt.attribution.update(measurement, None if self._is_reference else reference)
            if self._is_reference and reference is not None:
                learnt.attribution.compare_with_site(measurement, reference)
            elapsed_ns = min(time_ns - (before_ns or time_ns), learnt.health.step_ns or 0)
            learnt.site.known_h += elapsed_ns / HOUR_NS
            expectations = learnt.site.update(measurement, reference, stack, context)
            # One alert is enough for a lost mode.
            is_told = self._slope_severities() and NO_RESONANCE not in learnt.alerts.by_subject
            why_not = None if is_told else self._why_unjudged()
            learnt.health.note_judgement(why_not, time_ns, learnt.alerts)
        return Verdict(alerts=learnt.alerts.drain(), expectations=expectations)

    def adopt(self, setup: Setup) -> set[str]:
        """Restart what depends on a new setting or sensor. Returns `Setup.changes`."""
        if setup == self.learnt.site.setup:
            return set()
        changes = self.learnt.site.adopt(setup, self.learnt.alerts)
        if "any" in changes:  # or the setting would pass for a change of the source
            self.learnt.attribution = Attribution()
        if "amplitudes" in changes:
            self.learnt.notices.forget_amplitudes()
        return changes

    def fail(self, time_ns: int, cause: str) -> tuple[Alert, ...]:
        """Report a window that could not be measured or judged."""
        self.learnt.health.fail(time_ns, cause, self.learnt.alerts)
        return self.learnt.alerts.drain()

    def note_configured(self, is_configured: bool) -> tuple[Alert, ...]:
        """Report a station that has left the config with an open alert, or has come back."""
        alerts, time_ns = self.learnt.alerts, self.learnt.health.last_end_ns or 0
        if is_configured:
            message = f"{alerts.station} is in the config again."
            alerts.recover(f"health {_UNCONFIGURED}", time_ns, message)
        else:
            cause = "put it back, `rename` it, or end its alerts with `slopewatch retire`"
            what = f"{alerts.station} has left the config with an open alert ({cause})"
            report_fault(alerts, _UNCONFIGURED, cause, what, time_ns, time_ns)
        return alerts.drain()

    def silence(self, silent_s: float, cause: str, *, now_ns: int = 0) -> tuple[Alert, ...]:
        """Report a silence this long. `now_ns` dates it at a station that never sent a window."""
        self.learnt.health.silence(silent_s, cause, now_ns, self.settings, self.learnt.alerts)
        return self.learnt.alerts.drain()

    def acknowledge(self, alert_id: str) -> bool:
        """Mark an alert as seen, until it escalates. Returns whether it is open here."""
        return self.learnt.alerts.acknowledge(alert_id)

    def rebaseline(self, reason: str, decided_ns: int) -> tuple[Alert, ...]:
        """End the slope's alerts on a person's word, and take whatever comes next as normal."""
        kinds = (*SLOPE_KINDS, "source_change")
        return self._dismiss(kinds, "accepted a new baseline at", reason, decided_ns)

    def retire(self, reason: str, decided_ns: int) -> tuple[Alert, ...]:
        """End all alerts of a station that has left the config, on a person's word."""
        kinds = [alert.finding.kind for alert in self.learnt.alerts.by_subject.values()]
        return self._dismiss(kinds, "retired", reason, decided_ns)

    def state(self) -> dict[str, Any]:
        """Return strict JSON from which a new monitor carries on exactly."""
        return {"version": STATE_VERSION, "learnt": dump_state(self.learnt)}

    def status(self, hindrance: str | None = None) -> dict[str, Any]:
        """Return the verdict. This is the one place that may call a slope stable.

        Args:
            hindrance: Why the baselines cannot be consulted, if they cannot.
        """
        site, severities = self.learnt.site, self._slope_severities()
        reason, learning, pending, change_percent = hindrance, False, False, None
        detectable_percent = None
        if hindrance is None:
            reason, learning, main = self.why_unwatched(), self.is_learning(), site.main_mode()
            pending = self.is_slope and site.is_pending(self._evidence_from_ns(), self.settings)
            detectable_percent = site.detectable_percent(self._evidence_from_ns(), self.settings)
            is_known = severities or not (learning or reason)
            if main is not None and main.presence.recent > _LATELY_SEEN and is_known:
                change_percent = round(main.resonance.change_percent(), 2)
        if pending and not (reason or learning):
            reason = "A change has been seen, and awaits confirmation."
        calm = "unknown" if reason else "learning" if learning else "stable"
        return {
            "condition": max(severities, key=RANK.__getitem__, default=calm),
            "reason": None if severities else reason,
            "pending": pending,
            "learning": learning,
            "open_alerts": self.learnt.alerts.open_alerts(),
            "change_percent": change_percent,
            "detectable_percent": detectable_percent,
        }

    @property
    def is_slope(self) -> bool:
        """Whether there is a slope to watch here. A reference that rings by itself is one."""
        return not self._is_reference or bool(self.learnt.site.own_resonances())

    def why_unwatched(self) -> str | None:
        """Say why a change of the slope would now go unseen, other than that it is learning."""
        if impairment := self.learnt.health.impairment(self.learnt.alerts):
            return impairment
        why_not = self._why_unjudged()
        return why_not and f"{why_not[0].upper()}{why_not[1:]}."

    def is_learning(self) -> bool:
        """Whether the baseline is too young to raise a slope alert."""
        if not self.is_slope:
            return self.learnt.site.known_h < self.settings.learning_h
        return self.learnt.site.is_learning(self.settings.learning_h)

    def _why_unjudged(self) -> str | None:
        if not self.is_slope or self.is_learning():
            return None
        return self.learnt.site.why_unjudged(self._evidence_from_ns(), self.settings)

    def _evidence_from_ns(self) -> int:
        health = self.learnt.health
        return (health.last_end_ns or 0) - _EVIDENCE_STEPS * (health.step_ns or 0)

    def _slope_severities(self) -> list[Severity]:
        findings = (alert.finding for alert in self.learnt.alerts.by_subject.values())
        return [f.severity for f in findings if f.kind in SLOPE_KINDS and f.severity != "info"]

    def _dismiss(
        self, kinds: Collection[str], deed: str, reason: str, decided_ns: int
    ) -> tuple[Alert, ...]:
        self.learnt.site.rebaseline()
        self.learnt.attribution = Attribution()
        alerts, time_ns = self.learnt.alerts, self.learnt.health.last_end_ns or decided_ns
        message = f"A person {deed} {alerts.station} on {format_time(decided_ns)} ({reason})."
        for subject, alert in list(alerts.by_subject.items()):
            if alert.finding.kind in kinds:
                alerts.dismiss(subject, time_ns, message, reason=reason, decided=to_iso(decided_ns))
        return alerts.drain()
