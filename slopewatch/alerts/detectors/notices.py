"""Notices of strong shaking, machine tones and a failed thermometer. None wakes anybody."""

import math
from dataclasses import dataclass

from slopewatch.alerts.baseline.drivers.temperature import BRIDGED_H
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.health import is_sound
from slopewatch.alerts.incidents.active import Finding
from slopewatch.model.records import Measurement
from slopewatch.model.times import DAY_NS, HOUR_NS, format_time

_TONE = "tone"
_THERMOMETER = "health thermometer"

_LOUD = math.log(2)  # by day and night the noise changes more, but over hours
_LOUD_MEMORY_WINDOWS = 12
_FIRST_PEAKS, _PEAK_MEMORY = 12, 300  # windows: an hour before shaking is told, and a day
_TONE_NOTICE_NS = 4 * DAY_NS  # so that a pump that runs on working days is one notice


@dataclass
class Notices:
    """What one station's notices depend on: its usual motion, its tones and its thermometer."""

    log_peak: float = 0.0
    peaks: int = 0
    shaken_ns: int | None = None
    tone_since_ns: int | None = None
    temperature_ns: int | None = None
    no_temperature_ns: int = 0
    awaited_ns: int | None = None  # since when a configured thermometer has been waited for
    log_rms: float | None = None  # of the last hour or so

    def is_loud(self, measurement: Measurement) -> bool:
        """Whether the ground moves far more than it did lately, as in an earthquake's coda."""
        if not measurement.quality.rms:
            return False
        log_rms = math.log(measurement.quality.rms)
        usual = log_rms if self.log_rms is None else self.log_rms
        self.log_rms = usual + min(log_rms - usual, _LOUD) / _LOUD_MEMORY_WINDOWS
        return log_rms - usual > _LOUD

    def forget_amplitudes(self) -> None:
        """Learn the usual motion again, in the units of a new sensor."""
        self.peaks, self.log_rms = 0, None

    def expect_thermometer(self, is_configured: bool, context: Context) -> None:
        """Start to wait for a configured thermometer, or stop missing one that was removed."""
        time_ns = context.now.time_ns
        if not is_configured:
            self.temperature_ns = self.awaited_ns = None
            message = f"{context.alerts.station} is no longer meant to have a thermometer."
            context.alerts.recover(_THERMOMETER, time_ns, message)
        elif self.temperature_ns is None:
            self.awaited_ns = self.awaited_ns or time_ns
            if time_ns - self.awaited_ns >= BRIDGED_H * HOUR_NS:
                self.temperature_ns = self.awaited_ns

    def update(self, measurement: Measurement, context: Context) -> None:
        """Take in one window."""
        self._shaking(measurement, context)
        if is_sound(measurement):
            self._tones(measurement, context)
        self._thermometer(context)

    def _shaking(self, measurement: Measurement, context: Context) -> None:
        peak = measurement.quality.peak
        if not peak or measurement.quality.dead_channels:
            return
        excess = math.log(peak) - self.log_peak
        strong = self.peaks >= _FIRST_PEAKS and excess >= math.log(context.settings.shaking_factor)
        self.peaks += 1
        step = min(excess, 1.0) if self.peaks > _FIRST_PEAKS else excess  # shaking is not usual
        self.log_peak += step / min(self.peaks, _PEAK_MEMORY)
        if not strong:
            return
        if "shaking" not in context.alerts.by_subject:
            self.shaken_ns = measurement.end_ns
        since_ns = self.shaken_ns or measurement.end_ns
        finding = Finding(
            kind="strong_shaking",
            severity="info",
            since_ns=since_ns,
            message=f"{measurement.station} was shaken {math.exp(excess):.0f} times harder than "
            f"usual shortly before {format_time(since_ns)}.",
            evidence={"peak": peak, "units": measurement.units, "factor": round(math.exp(excess))},
        )
        context.alerts.note("shaking", measurement.end_ns, finding, HOUR_NS)

    def _tones(self, measurement: Measurement, context: Context) -> None:
        if not measurement.tones:
            if _TONE not in context.alerts.by_subject:
                self.tone_since_ns = None
            return
        self.tone_since_ns = self.tone_since_ns or measurement.start_ns
        if measurement.start_ns - self.tone_since_ns < measurement.end_ns - measurement.start_ns:
            return
        tone = max(measurement.tones, key=lambda tone: tone.amplitude)
        finding = Finding(
            kind="machine_tone",
            severity="info",
            since_ns=self.tone_since_ns,
            message=f"A machine has been humming at {tone.frequency_hz:.3g} Hz near "
            f"{measurement.station} since {format_time(self.tone_since_ns)} ({tone.reason}), "
            "and is left out of the trends.",
            evidence={"frequency_hz": round(tone.frequency_hz, 4), "reason": tone.reason},
        )
        context.alerts.note(_TONE, measurement.end_ns, finding, _TONE_NOTICE_NS)

    def _thermometer(self, context: Context) -> None:
        now, alerts = context.now, context.alerts
        if now.temperature_c is not None:
            self.temperature_ns = now.time_ns
            if now.time_ns - self.no_temperature_ns >= DAY_NS:
                message = f"The thermometer at {alerts.station} has worked for a day."
                alerts.recover(_THERMOMETER, now.time_ns, message)
        elif now.no_temperature and self.temperature_ns is not None:
            self.no_temperature_ns = now.time_ns
            finding = Finding(
                kind="station_health",
                severity="info",
                since_ns=self.temperature_ns,
                message=f"The thermometer at {alerts.station} has been silent or stuck since "
                f"{format_time(self.temperature_ns)}, "
                "so only larger changes can be told from weather.",
                evidence={"fault": "thermometer"},
            )
            alerts.report(_THERMOMETER, now.time_ns, finding)
