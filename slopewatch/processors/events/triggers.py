"""Earthquake detection at one station, by the ratio of a short- to a long-term average (STA/LTA).

A station triggers while STA > r² LTA, with r the `trigger_ratio`. STA is the energy of all three
components in `band_hz` in one block of `sta_s`, and LTA its mean over the `lta_s` before that.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.events import EventSettings
from slopewatch.model.arrays import Floats, Integers
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.records import Window
from slopewatch.model.results import Triggers
from slopewatch.model.times import SECOND_NS, seconds_to_ns
from slopewatch.processors.dsp.frequencies import NYQUIST_SHARE
from slopewatch.processors.dsp.numeric import true_runs
from slopewatch.processors.events.coincidence import excerpt_starts_ns
from slopewatch.processors.events.spectra import ExcerptSpectra

_MIN_LTA_BLOCKS = 5  # with fewer before it, a block is compared with the window's median
_TREND_TERMS = 3  # a parabola takes the microseism out of one short block


class _StaLta(NamedTuple):
    """What the detector finds in one window. The fields are those of `Triggers`."""

    on_ns: Integers
    off_ns: Integers
    energy: Floats
    gaps_ns: Integers


def find_triggers(
    window: Window, analysis: AnalysisSettings, settings: EventSettings
) -> Triggers | None:
    """Find a station's triggers, with the spectra of each excerpt that an event could need.

    A window reports the events of its middle `step_s`. Those middles tile the time, so overlapping
    windows never report the same event.

    Returns:
        None where the station could not have triggered. A quiet one has no triggers.
    """
    if not settings.enabled or (found := _sta_lta(window, settings)) is None:
        return None
    margin_ns = max(window.end_ns - window.start_ns - seconds_to_ns(analysis.step_s), 0) // 2
    from_ns = window.start_ns + margin_ns
    until_ns = min(from_ns + seconds_to_ns(analysis.step_s), window.end_ns)
    times_ns = found.on_ns, found.off_ns
    starts_ns = excerpt_starts_ns(times_ns, window.start_ns, (from_ns, until_ns), settings)
    try:
        spectra = ExcerptSpectra(window, analysis, settings) if starts_ns else None
    except UnmeasurableError:
        return None
    return Triggers(
        station=window.station,
        start_ns=window.start_ns,
        from_ns=from_ns,
        until_ns=until_ns,
        on_ns=found.on_ns,
        off_ns=found.off_ns,
        energy=found.energy,
        gaps_ns=found.gaps_ns,
        frequency_hz=spectra.frequency_hz if spectra else np.empty(0),
        excerpts=tuple(map(spectra.at, starts_ns)) if spectra else (),
        units=window.quantity,
        oriented=window.oriented,
    )


def sta_lta_triggers_ns(window: Window, settings: EventSettings) -> tuple[Integers, Integers]:
    """Find the times at which STA/LTA rises above its limit, and those at which it falls back.

    The short averages lie end to end at UTC multiples of `sta_s`, and the long ones only look
    back. So every window that holds the same samples finds the same times.
    """
    if (found := _sta_lta(window, settings)) is None:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    return found.on_ns, found.off_ns


def _sta_lta(window: Window, settings: EventSettings) -> _StaLta | None:
    """Run the detector, or return None if no block has motion in the band."""
    rate_hz, block_ns = window.sample_rate_hz, seconds_to_ns(settings.sta_s)
    length = int(settings.sta_s * rate_hz)
    basis = _band_basis(length, rate_hz, settings.band_hz)
    times_ns = np.arange(-(-window.start_ns // block_ns), window.end_ns // block_ns) * block_ns
    starts = np.floor((times_ns - window.start_ns) / SECOND_NS * rate_hz + 1e-6).astype(int)
    starts = starts[starts + length <= window.samples.shape[1]]
    if not (basis.size and starts.size):
        return None
    in_band = sliding_window_view(window.samples, length, axis=1)[:, starts] @ basis
    sta = np.einsum("cbk,cbk->b", in_band, in_band)
    if not (moving := sta[sta > 0]).size:
        return None
    blocks = round(settings.lta_s / settings.sta_s)
    history = np.concatenate([np.zeros(blocks), np.nan_to_num(sta[:-1])])
    history = sliding_window_view(history, blocks)
    known = np.count_nonzero(history, axis=1)
    lta = history.sum(axis=1) / np.maximum(known, 1)
    lta[known < _MIN_LTA_BLOCKS] = np.median(moving)
    runs = true_runs(sta > settings.trigger_ratio**2 * lta)
    excess = np.array([(sta[first:end] - lta[first]).sum() for first, end in runs])
    edges_ns = times_ns[0] + block_ns * np.arange(sta.size + 1)
    return _StaLta(
        on_ns=edges_ns[runs[:, 0]],
        off_ns=edges_ns[runs[:, 1]],
        energy=excess / (length / 2) / rate_hz,  # each cosine's squared norm is length / 2
        gaps_ns=edges_ns[true_runs(~(sta > 0))],
    )


@functools.lru_cache(maxsize=8)
def _band_basis(length: int, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """Make a block's band-pass filter [sample, cosine]: the DCT terms in the band, detrended."""
    frequency_hz = np.arange(length) * rate_hz / (2 * max(length, 1))
    top_hz = min(band_hz[1], NYQUIST_SHARE * rate_hz / 2)
    kept_hz = frequency_hz[(frequency_hz >= band_hz[0]) & (frequency_hz <= top_hz)]
    if length <= _TREND_TERMS:
        return np.empty((length, 0))
    cosines = np.cos(2 * np.pi * np.outer((np.arange(length) + 0.5) / rate_hz, kept_hz))
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, length), _TREND_TERMS))[0]
    return np.asarray(cosines - trend @ (trend.T @ cosines))
