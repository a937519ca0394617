"""Power spectral density by Welch's method, with Parzen smoothing.

    PSD(f) = 10 log₁₀ Parzen[ (2πf)² · mean over segments of P(f) ]

The factor (2πf)² turns velocity into acceleration, and is left out for counts. The defaults are
the long-period setting of Che et al. (2016). The new low and high noise models (NLNM, NHNM) are
those of Peterson (1993), USGS Open-File Report 93-322.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from slopewatch.config.analysis import PsdSettings
from slopewatch.model.arrays import Floats
from slopewatch.model.records import Units
from slopewatch.model.results import Psd
from slopewatch.processors.dsp.smoothing import Smoother, parzen
from slopewatch.processors.preprocessing import PreprocessedWindow
from slopewatch.processors.spectral.segments import POWER_FLOOR, Segments

# Where the curve is coarser than the Parzen window, that widens so that no bin is skipped: to this
# many steps of the curve, but to no more than this share of the frequency.
_MIN_WIDTH_STEPS, _MAX_WIDTH_SHARE = 1.5, 0.25
_EXTRA_SEGMENTS = 0.25  # a remainder of over this share of a segment gets one more, by overlap
# From each period in seconds on, the level is A + B log10(period).
_NLNM = np.array([
    (0.10, -162.36, 5.64), (0.17, -166.70, 0.00), (0.40, -170.00, -8.30),
    (0.80, -166.40, 28.90), (1.24, -168.60, 52.48), (2.40, -159.98, 29.81),
    (4.30, -141.10, 0.00), (5.00, -71.36, -99.77), (6.00, -97.26, -66.49),
    (10.0, -132.18, -31.57), (12.0, -205.27, 36.16), (15.6, -37.65, -104.33),
    (21.9, -114.37, -47.10), (31.6, -160.58, -16.28), (45.0, -187.50, 0.00),
    (70.0, -216.47, 15.70),
])  # fmt: skip
_NHNM = np.array([
    (0.10, -108.73, -17.23), (0.22, -150.34, -80.50), (0.32, -122.31, -23.87),
    (0.80, -116.85, 32.51), (3.80, -108.48, 18.08), (4.60, -74.66, -32.95),
    (6.30, 0.66, -127.18), (7.90, -93.37, -22.42), (15.4, 73.54, -162.98),
    (20.0, -151.52, 10.01),
])  # fmt: skip


def psd(window: PreprocessedWindow, grid_hz: Floats, units: Units, settings: PsdSettings) -> Psd:
    """Compute the PSD of each component at the frequencies `grid_hz`.

    It is of acceleration, as Peterson's models are, unless the window's `units` are counts.

    Raises:
        UnmeasurableError: The segments resolve none of these frequencies.
    """
    segments = _segments(window, settings)
    bins_hz = segments.bins_hz
    smooth = _smoother(bins_hz[1], bins_hz.size, grid_hz.tobytes(), settings.parzen_hz)
    power = np.zeros((3, smooth.inputs))
    for batch in segments.spectra(smooth.inputs):
        power += np.sum(batch.real**2 + batch.imag**2, axis=0)
    low_db = high_db = None
    if units == "m/s":
        power *= (2 * np.pi * bins_hz[: smooth.inputs]) ** 2
        low_db, high_db = noise_models_db(grid_hz)
    level = np.maximum(smooth.along_rows(power) / segments.starts.size, POWER_FLOOR, dtype=float)
    level_db = 10 * np.log10(level * segments.resolved(grid_hz)) + 20 * np.log10(window.scale)
    if window.vertical_only:
        level_db[1:] = np.nan
    return Psd(
        frequency_hz=grid_hz,
        vertical_db=level_db[0],
        north_db=level_db[1],
        east_db=level_db[2],
        units="(m/s^2)^2/Hz" if units == "m/s" else "counts^2/Hz",
        low_noise_db=low_db,
        high_noise_db=high_db,
        segment_s=segments.duration_s,
    )


def noise_models_db(frequency_hz: Floats) -> tuple[Floats, Floats]:
    """Evaluate Peterson's low and high model, in dB re 1 (m/s²)²/Hz. NaN outside 0.01 to 10 Hz."""
    return _level_db(_NLNM, 1 / frequency_hz), _level_db(_NHNM, 1 / frequency_hz)


def _level_db(model: Floats, period_s: Floats) -> Floats:
    row = np.searchsorted(model[:, 0], period_s, side="right") - 1
    level = model[row, 1] + model[row, 2] * np.log10(period_s)
    return np.where((row >= 0) & (period_s <= 100), level, np.nan)


def _segments(window: PreprocessedWindow, settings: PsdSettings) -> Segments:
    """Cover the usable runs with segments that overlap as little as they can."""
    rate_hz, sizes = window.sample_rate_hz, window.runs[:, 1] - window.runs[:, 0]
    # The longest length at which half of the usable time still takes part.
    descending = np.sort(sizes)[::-1]
    fitting = descending[np.searchsorted(np.cumsum(descending), sizes.sum() / 2)]
    length = int(min(max(round(settings.segment_s * rate_hz), 4), fitting))
    starts = [
        np.linspace(start, stop - length, round((stop - start) / length + _EXTRA_SEGMENTS))
        for start, stop in window.runs[sizes >= length]
    ]
    padded = fft.next_fast_len(max(length, int(2 * rate_hz / settings.parzen_hz)), real=True)
    return Segments(window, np.concatenate(starts).astype(int), length, padded)


@lru_cache(maxsize=4)
def _smoother(bin_hz: float, bins: int, output_hz: bytes, parzen_hz: float) -> Smoother:
    grid_hz = np.frombuffer(output_hz)
    widened_hz = np.minimum(_MIN_WIDTH_STEPS * np.gradient(grid_hz), _MAX_WIDTH_SHARE * grid_hz)
    return parzen(np.arange(bins) * bin_hz, grid_hz, np.maximum(parzen_hz, widened_hz))
