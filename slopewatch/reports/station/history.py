"""Read one station's period from the journal, for the report."""

from dataclasses import dataclass, replace
from functools import cached_property

from slopewatch.alerts.incidents.active import RANK
from slopewatch.alerts.incidents.advice import is_weak
from slopewatch.alerts.incidents.timeline import (
    AlertHistory,
    incidents_since,
    is_about_the_slope,
    periods_of,
)
from slopewatch.config.model import Config
from slopewatch.model.records import Measurement
from slopewatch.model.times import HOUR_NS, format_time, from_iso, seconds_to_ns
from slopewatch.reports.page import TextTone
from slopewatch.reports.station.averaging import Average, average
from slopewatch.storage import trends
from slopewatch.storage.journal.entries import Assessment, Provenance
from slopewatch.storage.journal.reader import JournalReader

# The most windows that are read, so that a year's report costs little more than a week's.
_TREND_WINDOWS = 2000  # more dots than a figure has pixels across
_CURVE_WINDOWS = 400  # columns of a heatmap
_STRETCH_WINDOWS = 48  # for the mean of an hour or a day


@dataclass(frozen=True)
class PeriodStatus:
    """A station's state at the end of a period, as the report shows it."""

    label: str
    tone: TextTone
    explanation: str

    @property
    def urgency(self) -> int:
        """A rank for sorting; higher is more urgent."""
        return ("good", "weak", "note", "unknown", "warning", "critical").index(self.tone)


_ACCEPTED = PeriodStatus(
    "Learning",
    "note",
    "A person has ended its alerts since its last window. What comes next is taken as normal.",
)
_QUIET = {
    "learning": PeriodStatus(
        "Learning",
        "note",
        "Its baseline is still being learned, so no change of the slope can be told yet.",
    ),
    "stable": PeriodStatus(
        "Stable", "good", "Nothing has changed beyond what its baseline expects."
    ),
}


class StationHistory:
    """One station from `start_ns` to `end_ns`, both included. Each part is read on first use.

    People act, and a silence is raised, after the last window. So a period that is `up_to_now`
    holds all later actions and alerts too.
    """

    def __init__(
        self,
        reader: JournalReader,
        config: Config,
        station: str,
        start_ns: int,
        end_ns: int,
        *,
        up_to_now: bool = False,
    ) -> None:
        self.reader, self.station, self.start_ns, self.end_ns = reader, station, start_ns, end_ns
        self.settings = config.stations.get(station)  # None once it has left the config
        self.window_ns = seconds_to_ns(config.analysis.window_s)
        self._step_ns = seconds_to_ns(config.analysis.step_s)
        alert_settings = config.alerts_at(station) if self.settings else config.alerts
        self._overdue_ns = seconds_to_ns(alert_settings.silence_s) + self._step_ns
        until_ns = None if up_to_now else end_ns
        self.actions = reader.actions(station, None, until_ns)
        transitions = reader.alerts(station, None, until_ns)
        self.incidents = incidents_since(transitions, start_ns)
        self.periods = periods_of(transitions, self.actions)
        self.open_incidents = [
            one for one in self.incidents if one.cleared_ns is None and one.severity != "info"
        ]
        last_ns = reader.last_time_ns(Measurement, station, end_ns)
        self.last_ns = last_ns if last_ns is not None and last_ns >= start_ns else None

    @property
    def title(self) -> str:
        """The station's codes, with its label if it has one."""
        label = self.settings.label if self.settings else None
        return f"{self.station} ({label})" if label else self.station

    @property
    def alerted(self) -> set[str]:
        """The kinds of the period's warnings and critical alerts."""
        alerts = (alert for incident in self.incidents for alert in incident.alerts)
        return {alert.kind for alert in alerts if alert.severity != "info"}

    @cached_property
    def assessment(self) -> Assessment | None:
        """The last assessment in the period."""
        time_ns = self.reader.last_time_ns(Assessment, self.station, self.end_ns)
        if time_ns is None or time_ns < self.start_ns:
            return None
        return self.reader.get(Assessment, self.station, time_ns)

    @property
    def is_overdue(self) -> bool:
        """Whether the station was silent at the end of the period."""
        return self.last_ns is None or self.end_ns - self.last_ns > self._overdue_ns

    @cached_property
    def status(self) -> PeriodStatus:
        """The state at the end of the period. A silent station is never called stable."""
        active = sorted(
            (a for one in self.open_incidents for a in one.alerts if a.cleared_ns is None),
            key=lambda alert: (
                not is_about_the_slope(alert.kind, alert.severity),
                -RANK[alert.severity],
            ),
        )
        messages = [self.message_of(alert) for alert in active]
        silence = "No window was measured in this period."
        if self.last_ns is not None:
            silence = f"No window has been measured since {format_time(self.last_ns)}."
        if active and is_about_the_slope(active[0].kind, active[0].severity):
            tone: TextTone = "critical" if active[0].severity == "critical" else "warning"
            lines = ["", *messages, *[silence] * self.is_overdue]
            return PeriodStatus(tone.capitalize(), tone, "\n".join(lines))
        if self.is_overdue:
            explanation = f"{silence} The state of the slope is unknown."
            return PeriodStatus("No data", "unknown", explanation + self._maintenance)
        if active:
            return PeriodStatus("Unknown", "unknown", "\n".join(messages) + self._maintenance)
        last = self.assessment
        if last is not None and last.condition == "stable" and is_weak(last.detectable_percent):
            unseen = f"A drop of less than {last.detectable_percent:.1f} % could go unseen here."
            return PeriodStatus("Stable, weak watch", "weak", unseen)
        if last is not None and last.condition in _QUIET:
            return _QUIET[last.condition]
        if last is not None and last.condition in ("warning", "critical"):
            return _ACCEPTED
        reason = (last.reason if last else None) or "Its last window could not be judged."
        return PeriodStatus("Unknown", "unknown", reason + self._maintenance)

    def message_of(self, alert: AlertHistory) -> str:
        """Return an alert's words: with the numbers of the last window, or else with their date."""
        if alert.cleared_ns is not None:
            return alert.message
        dated = f"As told at {format_time(alert.told_ns)}: {alert.message}"
        return self._present_messages.get(alert.id, dated)

    @cached_property
    def _present_messages(self) -> dict[str, str]:
        """What the open alerts say now, by id, if the period holds the station's newest window."""
        shown = self.reader.shown(self.station)
        if not shown.get("time") or from_iso(shown["time"]) > self.end_ns:
            return {}
        return {alert["id"]: alert["message"] for alert in shown["open_alerts"]}

    @property
    def _maintenance(self) -> str:
        for period in self.periods:
            until_ns = period.end_ns or 0
            if period.kind == "maintenance" and period.start_ns <= self.end_ns < until_ns:
                return f" It is in maintenance until {format_time(until_ns)}."
        return ""

    def provenance(self) -> list[tuple[int, Provenance]]:
        """List the settings in force as the period began, and each change that followed."""
        first_ns = self.reader.last_time_ns(Provenance, self.station, self.start_ns)
        return list(self.reader.series(Provenance, self.station, first_ns, self.end_ns))

    def trend(self, start_ns: int, end_ns: int) -> trends.Trend:
        """Read a sample of the windows between two times."""
        sampling = self._sample(start_ns, end_ns, _TREND_WINDOWS)
        return trends.read_trend(self.reader, self.station, sampling)

    @cached_property
    def whole(self) -> trends.Trend:
        """The trend of the whole period."""
        return self.trend(self.start_ns, self.end_ns)

    @cached_property
    def latest(self) -> trends.Trend:
        """The trend of the last hour."""
        return self.trend((self.last_ns or self.end_ns) - HOUR_NS, self.end_ns)

    @cached_property
    def curves_from_ns(self) -> int | None:
        """The end of the period's first window whose curves are still kept."""
        return self.reader.first_curves_ns(self.station, self.start_ns, self.end_ns)

    def curve_windows(self) -> tuple[trends.Sampling, list[Measurement]]:
        """Sample the windows whose curves are kept; if none are, sample the whole period."""
        sampling = self._sample(self.curves_from_ns or self.start_ns, self.end_ns, _CURVE_WINDOWS)
        return sampling, self._measurements(sampling)

    def average(self, start_ns: int, end_ns: int) -> Average:
        """Average the curves of a sample of the windows between two times."""
        return average(self._measurements(self._sample(start_ns, end_ns, _STRETCH_WINDOWS)))

    def _sample(self, start_ns: int, end_ns: int, most: int) -> trends.Sampling:
        span_ns = start_ns, end_ns
        return trends.sample_windows(self.reader, self.station, span_ns, most, self._step_ns)

    def _measurements(self, sampling: trends.Sampling) -> list[Measurement]:
        """Read the sampled measurements, each with its ratio to the reference filled in."""
        windows = trends.windows_at(self.reader, self.station, sampling.time_ns, curves=True)
        return [
            replace(window.measurement, ratio=window.comparison.ratio)
            if window.comparison
            else window.measurement
            for window in windows
        ]
