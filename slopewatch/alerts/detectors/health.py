"""Faults of the station itself, so that a broken station never passes for a stable slope."""

from dataclasses import dataclass, field

from slopewatch.alerts.incidents.active import ActiveAlerts, Finding
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Measurement
from slopewatch.model.times import (
    DAY_NS,
    HOUR_NS,
    SECOND_NS,
    format_duration,
    format_time,
    seconds_to_ns,
)

_SILENCE = "health silence"
NO_RESONANCE = "health no_resonance"
_PROCESSING = "processing"
_CLIPPED_FRACTION = 1e-3  # more than a spike or two
_UNJUDGED_NS = DAY_NS  # a resonance may sleep through a night, or a pump's working day
# A fault must outlast what one earthquake or one lost packet does to overlapping windows.
_CONFIRM_NS = 1200 * SECOND_NS
_MENDED_NS = HOUR_NS  # without the fault, so that one that comes and goes is one alert


@dataclass
class Fault:
    """A run of windows with the same fault."""

    since_ns: int
    last_ns: int
    words: str = "a fault"


@dataclass
class Health:
    """Raises and clears one station's `station_health` warnings."""

    last_end_ns: int | None = None
    window_ns: int = 0
    step_ns: int | None = None
    jump_ns: int = 0  # between the last two windows
    faults: dict[str, Fault] = field(default_factory=dict)
    unjudged_since_ns: int | None = None

    def impairment(self, alerts: ActiveAlerts) -> str | None:
        """Say what is wrong with the station, whether or not that has lasted yet."""
        for subject, entry in alerts.by_subject.items():
            if subject.startswith("health ") and entry.finding.severity != "info":
                return entry.finding.message
        for fault in self.faults.values():
            if fault.last_ns == self.last_end_ns:
                return f"Its last window had {fault.words}."
        return None

    def fail(self, time_ns: int, cause: str, alerts: ActiveAlerts) -> None:
        """Report a window that slopewatch itself could not measure or judge."""
        fault = self.faults.setdefault(_PROCESSING, Fault(time_ns, time_ns))
        fault.last_ns, fault.words = time_ns, "a fault in slopewatch"
        what = (
            f"Windows of {alerts.station} have failed since {format_time(fault.since_ns)} ({cause})"
        )
        report_fault(alerts, _PROCESSING, cause, what, fault.since_ns, time_ns)

    def note_judgement(self, why_not: str | None, time_ns: int, alerts: ActiveAlerts) -> None:
        """Report a station whose windows are sound, but have told nothing for a day."""
        if why_not is None:
            self.unjudged_since_ns = None
            message = f"A resonance is being followed at {alerts.station}, or none is needed."
            alerts.recover(NO_RESONANCE, time_ns, message)
            return
        self.unjudged_since_ns = since_ns = self.unjudged_since_ns or time_ns
        if time_ns - since_ns >= _UNJUDGED_NS:
            what = f"{alerts.station} sends sound data, but {why_not}"
            report_fault(alerts, "no_resonance", why_not, what, since_ns, time_ns)

    def silence(
        self,
        silent_s: float,
        cause: str,
        now_ns: int,
        settings: AlertSettings,
        alerts: ActiveAlerts,
    ) -> None:
        """Report an overdue window. `now_ns` counts only where there has never been one."""
        limit_ns = seconds_to_ns(settings.silence_s) + (self.step_ns or self.window_ns)
        silent_ns = seconds_to_ns(silent_s)
        if silent_ns < limit_ns or _SILENCE in alerts.by_subject:
            return
        since_ns = now_ns - silent_ns if self.last_end_ns is None else self.last_end_ns
        what = f"{alerts.station} has sent no usable data since {format_time(since_ns)} ({cause})"
        report_fault(alerts, "silence", cause, what, since_ns, since_ns + limit_ns)

    def update(
        self, measurement: Measurement, settings: AlertSettings, alerts: ActiveAlerts
    ) -> None:
        """Take in a window's faults, and report those that have lasted or are over."""
        self._end_silence(measurement, settings, alerts)
        time_ns = measurement.end_ns
        found = _faults(measurement)
        for name, words in found.items():
            fault = self.faults.setdefault(name, Fault(measurement.start_ns, time_ns))
            fault.last_ns, fault.words = time_ns, words
            if measurement.start_ns - fault.since_ns >= self.window_ns + _CONFIRM_NS:
                what = f"{alerts.station} has had {words} since {format_time(fault.since_ns)}"
                report_fault(alerts, name, words, what, fault.since_ns, time_ns)
        for name in sorted(self.faults.keys() - found.keys()):
            subject = f"health {name}"
            wait_ns = _MENDED_NS if subject in alerts.by_subject else self.window_ns
            if time_ns - self.faults[name].last_ns >= wait_ns:
                del self.faults[name]
                words = name.replace("_", " ")
                alerts.recover(
                    subject, time_ns, f"The fault at {alerts.station} ({words}) is over."
                )

    def _end_silence(
        self, measurement: Measurement, settings: AlertSettings, alerts: ActiveAlerts
    ) -> None:
        time_ns = measurement.end_ns
        message = f"{alerts.station} is sending data."
        if self.last_end_ns is not None:
            jump_ns = time_ns - self.last_end_ns
            if jump_ns == self.jump_ns <= DAY_NS:
                self.step_ns = jump_ns  # the same jump twice is a new step, and no gap
            self.jump_ns = jump_ns
            # The first jump may be the step itself, which is a day at most.
            if self.step_ns is not None or jump_ns > DAY_NS:
                self.silence(jump_ns / SECOND_NS, "a gap in the record", time_ns, settings, alerts)
            if self.step_ns is not None and jump_ns > self.step_ns + _CONFIRM_NS:
                # Ragged windows on both sides of a gap are not one lasting fault.
                told = [name for name in self.faults if f"health {name}" in alerts.by_subject]
                self.faults = {name: self.faults[name] for name in told}
            self.step_ns = self.step_ns or min(jump_ns, DAY_NS)
            message = f"{alerts.station} is sending data again after {format_duration(jump_ns)}."
        alerts.recover(_SILENCE, time_ns, message)
        self.last_end_ns = time_ns
        self.window_ns = time_ns - measurement.start_ns


def report_fault(
    alerts: ActiveAlerts, fault: str, cause: str, what: str, since_ns: int, time_ns: int
) -> None:
    """Raise or update the `station_health` warning of one fault. `what` begins its message."""
    finding = Finding(
        kind="station_health",
        severity="warning",
        since_ns=since_ns,
        message=f"{what}, so the slope is not being watched there.",
        evidence={"fault": fault, "cause": cause},
    )
    alerts.report(f"health {fault}", time_ns, finding)


def is_sound(measurement: Measurement) -> bool:
    """Whether the slope may be judged by this window."""
    return not _faults(measurement)


def _faults(measurement: Measurement) -> dict[str, str]:
    quality = measurement.quality
    found = {}
    if quality.dead_channels:
        found["dead_channel"] = f"no ground motion on {', '.join(quality.dead_channels)}"
    elif quality.stuck_channels:
        found["stuck_channel"] = f"a stuck value on {', '.join(quality.stuck_channels)}"
    if quality.clipped_fraction >= _CLIPPED_FRACTION:
        found["clipping"] = f"clipping in {100 * quality.clipped_fraction:.1f} % of its samples"
    if quality.timing_faults:
        found["timing"] = "packets whose times disagree"
    if not found and not _has_results(measurement):
        reason = next(iter(measurement.absent.values()), f"{quality.coverage:.0%} coverage")
        found["unusable_data"] = f"data that cannot be measured ({reason})"
    return found


def _has_results(window: Measurement) -> bool:
    """Whether a window gave any of what its sensor is there to measure."""
    if window.velocities:
        return True
    if window.vertical_only:
        return bool(window.psd or window.correlations)
    return any((window.hvsr, window.hvip, window.polarization, window.broad_peak, window.modes))
