"""One window's work, as a worker thread, process or machine does it."""

import functools
import traceback
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slopewatch.acquisition.buffer.calibration import ChannelCalibration
from slopewatch.acquisition.buffer.channel_sets import ChannelSet, RawWindow
from slopewatch.acquisition.buffer.stationxml import RESPONSE_FREQUENCY_HZ
from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.events import EventSettings
from slopewatch.model.errors import InputError
from slopewatch.model.records import Measurement, Packet
from slopewatch.model.results import SegmentSpectra, Triggers
from slopewatch.model.serialization import rounded_for_storage
from slopewatch.model.times import SECOND_NS

_GAIN_BINS = np.searchsorted(RESPONSE_FREQUENCY_HZ, [0.5, 4.0])


@dataclass(frozen=True, kw_only=True)
class Job:
    """One raw window, with all that a worker needs to measure it."""

    raw: RawWindow
    calibration: tuple[ChannelCalibration, ...] | str  # or why there is none
    settings: AnalysisSettings
    events: EventSettings | None = None  # None at a station with no partner: it needs no spectra
    horizontals: frozenset[str] = frozenset()  # the codes of all that the station has sent


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What came of a job."""

    station: str
    end_ns: int
    measurement: Measurement | None = None
    spectra: SegmentSpectra | None = None
    triggers: Triggers | None = None
    sensor: dict[str, Any] | None = None  # what was assumed about the instrument
    failure: str | None = None
    horizontals: frozenset[str] = frozenset()  # the job's, for the journal to remember


def run_job(job: Job) -> Outcome:
    """Measure one window. An exception becomes the outcome's `failure`."""
    try:
        return _measured(job)
    except InputError as error:
        return failed(job, str(error))
    except Exception:
        return failed(job, f"a fault in slopewatch:\n{traceback.format_exc()}")


def failed(job: Job, cause: str) -> Outcome:
    """Return the outcome of a job that gave nothing."""
    return replace(_blank(job), failure=cause)


@functools.cache
def warm_up() -> None:
    """Load or compile the kernels, so that the first real window does not wait for that."""
    noise = np.random.default_rng(0).integers(-1000, 1000, (3, 6000), np.int32)
    channels = ("BHZ", "BHN", "BHE")
    raw = RawWindow(
        station="XX.WARM",
        start_ns=0,
        end_ns=300 * SECOND_NS,
        channel_set=ChannelSet("XX.WARM", channels),
        packets=tuple(
            (Packet("XX.WARM", channel, 0, 20.0, samples),)
            for channel, samples in zip(channels, noise, strict=True)
        ),
    )
    run_job(Job(raw=raw, calibration=(ChannelCalibration(),) * 3, settings=AnalysisSettings()))


def _blank(job: Job) -> Outcome:
    return Outcome(station=job.raw.station, end_ns=job.raw.end_ns, horizontals=job.horizontals)


def _measured(job: Job) -> Outcome:
    # Only workers pay for numba.
    from slopewatch.acquisition.buffer.orientation import to_window
    from slopewatch.processors.events.triggers import find_triggers
    from slopewatch.processors.measure import PARTS, measure

    outcome = _blank(job)
    if isinstance(job.calibration, str):
        unknown = [
            ChannelCalibration(header=own[0].header if own else None) for own in job.raw.packets
        ]
        uncalibrated, _ = measure(to_window(job.raw, unknown), job.settings)
        known = ("station", "start_ns", "end_ns", "sample_rate_hz", "units", "quality")
        kept = {name: getattr(uncalibrated, name) for name in known}
        quality_only = Measurement(**kept, absent=dict.fromkeys(PARTS, job.calibration))
        return replace(outcome, measurement=quality_only, failure=job.calibration)
    window = to_window(job.raw, job.calibration)
    if job.events is not None:
        outcome = replace(outcome, triggers=find_triggers(window, job.settings, job.events))
    measurement, spectra = measure(window, job.settings, is_paired=job.events is not None)
    if measurement.psd is None:  # as when a channel is dead, so that the set's name is a guess
        return replace(outcome, measurement=rounded_for_storage(measurement))
    return replace(
        outcome,
        measurement=rounded_for_storage(measurement),
        spectra=spectra,
        sensor=dict(zip(job.raw.channel_set.channels, map(_summary, job.calibration), strict=True)),
    )


def _summary(channel: ChannelCalibration) -> list[float | None]:
    """Return azimuth, sign and two gains, rounded so that library versions agree on them."""
    gains = () if channel.response is None else np.abs(channel.response[_GAIN_BINS])
    return [channel.azimuth_deg, channel.sign, *(float(f"{gain:.3g}") for gain in gains)]
