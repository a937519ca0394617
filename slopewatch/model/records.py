"""What flows through the pipeline: Packet, Window, Measurement, Alert. Data only."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from slopewatch.model.arrays import Complexes, Floats, Samples
from slopewatch.model.results import (
    BroadPeak,
    Correlations,
    Hvip,
    Hvsr,
    Mode,
    Polarization,
    Psd,
    Quality,
    Ratio,
    Tone,
    VelocityChange,
)

Units: TypeAlias = Literal["counts", "m/s"]
Motion: TypeAlias = Literal["displacement", "velocity", "acceleration"]
AlertState: TypeAlias = Literal["raised", "escalated", "cleared"]
Severity: TypeAlias = Literal["info", "warning", "critical"]


@dataclass(frozen=True, kw_only=True)
class ChannelHeader:
    """What a file says of a channel beside its samples. None is not said."""

    label: str | None = None  # its name or number in the file, where that is not its code
    azimuth_deg: float | None = None
    dip_deg: float | None = None  # down from the horizontal, as in SEED: up is -90
    calib: float = 1.0  # multiplies the samples
    unit: str | None = None  # of the samples once they are multiplied
    motion: Motion | None = None  # what the sensor measures


@dataclass(frozen=True, slots=True)
class Packet:
    """Consecutive samples of one channel."""

    station: str  # NET.STA, or NET.STA.LOC where the location code is not blank
    channel: str
    start_ns: int
    sample_rate_hz: float
    samples: Samples
    header: ChannelHeader | None = None  # miniSEED and live sources have none


@dataclass(frozen=True, kw_only=True)
class Response:
    """The instrument response that has not been removed from a window's samples.

    Dividing a component's spectrum by its row of `shape` gives ground velocity.
    """

    frequency_hz: Floats  # log-spaced and dense enough to interpolate
    shape: Complexes  # [(Z, N, E), frequency]


@dataclass(frozen=True, kw_only=True)
class Window:
    """Three components on one time grid. NaN marks a gap, or a component that the sensor lacks."""

    station: str
    start_ns: int
    end_ns: int
    sample_rate_hz: float
    samples: Floats  # [(Z up, N, E), sample], float64
    recorded: Floats  # the same before gains, resampling and rotation, for judging quality
    channels: tuple[str, ...] = ("Z", "N", "E")  # the rows of `recorded` that the sensor has
    units: Units = "counts"
    response: Response | None = None  # None where it is flat or unknown
    oriented: bool = True  # False where the horizontals are at right angles, but north is unknown
    timing_faults: int = 0
    counted: str = "counts"  # what the samples are if they are in counts, by the kind of sensor
    stuck_channels: tuple[str, ...] = ()  # each held one value while another moved: now a gap
    left_out: tuple[str, ...] = ()  # says which recorded samples were made gaps, and why
    is_all_invented: bool = False  # it lies within a filled gap, which shows no channel to be dead

    @property
    def quantity(self) -> str:
        """What the samples measure. Two stations have a ratio only if theirs is the same."""
        return self.units if self.units == "m/s" else self.counted

    @property
    def vertical_only(self) -> bool:
        """Whether the sensor has no horizontals, as opposed to dead ones."""
        return len(self.channels) == 1


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One window's results. A part that could not be estimated is None, and `absent` says why.

    `ratio`, `broad_peak` and `velocities` come from more than this window, and are filled in
    afterwards.
    """

    station: str
    start_ns: int
    end_ns: int
    sample_rate_hz: float
    units: Units
    quality: Quality
    hvsr: Hvsr | None = None
    hvip: Hvip | None = None
    polarization: Polarization | None = None
    psd: Psd | None = None
    ratio: Ratio | None = None
    modes: tuple[Mode, ...] = ()
    tones: tuple[Tone, ...] = ()
    broad_peak: BroadPeak | None = None
    main_resonance: str | None = None  # a mode's id or "broad_peak", even if absent here
    correlations: Correlations | None = None
    velocities: tuple[VelocityChange, ...] = ()
    absent: Mapping[str, str] = field(default_factory=dict)

    @property
    def vertical_only(self) -> bool:
        """Whether the sensor has no horizontals, as opposed to dead ones."""
        return "horizontals" in self.absent


@dataclass(frozen=True, kw_only=True)
class Alert:
    """One transition of an alert. All transitions of the same alert have the same `id`."""

    id: str
    station: str
    kind: str
    state: AlertState
    severity: Severity
    time_ns: int  # data time of the decision
    message: str
    evidence: Mapping[str, Any]  # plain JSON values


@dataclass(frozen=True, kw_only=True)
class Action:
    """What a person did about a station or one of its alerts: who, when and why."""

    station: str = ""
    action: str  # acknowledge, rebaseline, maintenance, end_maintenance, rename or retire
    target: str  # the alert's id, or the station; of a rename, its former name
    who: str = ""
    reason: str = ""
    time_ns: int = 0  # by the wall clock
    until_ns: int | None = None  # the end of a maintenance period
    judged_ns: int | None = None  # the end of the station's last window by then


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """A tracked frequency as measured, beside its baseline's forecast."""

    mode: str
    frequency_hz: float
    expected_hz: float
    lower_hz: float  # 95 % prediction interval
    upper_hz: float
    corrected_hz: float  # with the weather's part taken out
    change_percent: float  # of the corrected frequency, against its baseline


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The detectors' output for one measurement."""

    alerts: tuple[Alert, ...]
    expectations: tuple[Expectation, ...]
