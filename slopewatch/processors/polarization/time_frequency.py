"""Time-frequency polarization analysis (TFPA), after Burjánek et al. (2010).

With a the length and θ the strike of each sample's major axis, a band has the mean resultant

    R = Σ a exp(2iθ) / Σ a

Its strike is ½ arg R and its concentration |R|. It is directional if |R|² / var R is large, which
is the Rayleigh test of circular statistics. Dip and ellipticity are means with the same weights.
"""

import numpy as np

from slopewatch.config.analysis import PolarizationSettings
from slopewatch.model.arrays import Complexes, Flags, Floats
from slopewatch.model.results import Lobe, Polarization, StrikeBand
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.dsp.numeric import divide, long_runs
from slopewatch.processors.polarization import filterbank
from slopewatch.processors.polarization.ellipses import major_axes
from slopewatch.processors.polarization.filterbank import Band, interpolate, nearest_band
from slopewatch.processors.polarization.lobes import BINS, find_lobes, main_lobe

_BLOCKS = 24  # of time in the window, whose scatter gives the errors
_REPORTED_BINS = 36  # of 5° each
_PEAK_BAND = 1.2  # the histogram at a peak reaches this factor to either side
_MIN_CONCENTRATION = 0.2  # about that of motion 1.3 times as strong along an axis as across it
_MIN_SCORE = 9.0  # isotropic noise exceeds it with a probability of exp(−9)
# The strike is less persistent than the power, from which it derives.
_STRIKE_PERIODS = 0.75 * filterbank.CORRELATION_PERIODS
_WEIGHT, _SQUARES, _COSINE, _SINE, _DIP, _ELLIPTICITY = range(6)
# Lobes 90° or 60° apart cancel in the first harmonic, and add in the second or third.
_PHASES = np.outer([1, 2, 3], 2 * np.pi * (np.arange(BINS) + 0.5) / BINS)
_HARMONICS = np.vstack([np.cos(_PHASES), np.sin(_PHASES)])


class PolarizationEstimator:
    """Accumulates the major axes of the bands at `centres_hz`, then makes curves and histograms."""

    def __init__(self, centres_hz: Floats, settings: PolarizationSettings) -> None:
        self._centres_hz = centres_hz
        self._settings = settings
        self._sums = np.zeros((centres_hz.size, _BLOCKS, 6))
        self._histograms = np.zeros((centres_hz.size, _BLOCKS, BINS), dtype=np.float32)
        self._amplitude = np.zeros(centres_hz.size)  # turns a band's sums into mean amplitudes
        self._oversampling = np.ones(centres_hz.size)  # samples for each independent one

    def add(self, band: Band) -> None:
        """Add the major axes of one band's samples to the sums."""
        shapes = np.empty((6, band.valid.size), dtype=np.float32)
        major_axes(band.signal, band.valid, shapes)
        accumulate(shapes, self._sums[band.index], self._histograms[band.index])
        self._amplitude[band.index] = band.level / band.valid_count
        self._oversampling[band.index] = _STRIKE_PERIODS * band.samples_per_period

    def result(self, frequency_hz: Floats, peak_hz: float | None = None) -> Polarization:
        """Compute the curves, and the histograms of the configured bands and around `peak_hz`."""
        centres_hz, totals = self._centres_hz, self._sums.sum(axis=1)
        weight = totals[:, _WEIGHT]
        # The squared length of the mean doubled-angle vector that isotropic noise would give.
        null_variance = divide(totals[:, _SQUARES] * self._oversampling, weight**2)
        vectors = self._sums[..., _COSINE] + 1j * self._sums[..., _SINE]
        mean, sd_deg, directional = _resultant(vectors, self._sums[..., _WEIGHT], null_variance)
        dominant = self._dominant(directional, np.abs(mean), weight)
        between = interpolate(frequency_hz, centres_hz, mean)
        dip, ellipticity = interpolate(frequency_hz, centres_hz, divide(totals[:, _DIP:].T, weight))
        bands = (self._band(*limits, null_variance) for limits in self._settings.bands_hz)
        peak_band = None
        if peak_hz is not None:
            peak_band = self._band(peak_hz / _PEAK_BAND, peak_hz * _PEAK_BAND, null_variance)
        return Polarization(
            frequency_hz=frequency_hz,
            strike_deg=np.degrees(np.angle(between)) / 2 % 180 % 180,
            strike_sd_deg=interpolate(frequency_hz, centres_hz, sd_deg),
            dip_deg=np.degrees(dip),
            ellipticity=ellipticity,
            concentration=np.minimum(np.abs(between), 1),
            directional=directional[nearest_band(frequency_hz, centres_hz)],
            bands=tuple(band for band in bands if band),
            peak_band=peak_band,
            dominant_strike_deg=dominant.strike_deg if dominant else None,
            dominant_strike_sd_deg=dominant.strike_sd_deg if dominant else None,
        )

    def _pooled(self, weights: Floats) -> Floats:
        """Sum the histograms [block, bin] of the bands, with a weight for each band."""
        used = np.flatnonzero(weights > 0)
        span = slice(used[0], used[-1] + 1)
        shares = (weights[span] / weights.max()).astype(np.float32)
        pooled = np.einsum("b,bc->c", shares, self._histograms[span].reshape(shares.size, -1))
        return np.asarray(pooled, dtype=np.float64).reshape(_BLOCKS, BINS)

    def _dominant(self, directional: Flags, concentration: Floats, weight: Floats) -> Lobe | None:
        """Find the main lobe of the directional bands, each weighted by its concentration."""
        # Among a hundred bands a lone one may be directional by chance. A real one has neighbours.
        if not (counted := long_runs(directional, 2)).any():
            return None
        return main_lobe(self._pooled(np.where(counted, divide(concentration**2, weight), 0)))

    def _band(self, fmin_hz: float, fmax_hz: float, null_variance: Floats) -> StrikeBand | None:
        centres_hz = self._centres_hz
        # A band narrower than the spacing of the filters still takes the nearest one.
        half_step = np.sqrt(centres_hz[1] / centres_hz[0])
        inside = (centres_hz * half_step >= fmin_hz) & (centres_hz / half_step <= fmax_hz)
        inside &= np.isfinite(null_variance)
        if not inside.any() or fmin_hz >= centres_hz[-1] or fmax_hz <= centres_hz[0]:
            return None
        histograms = self._pooled(np.where(inside, self._amplitude, 0))
        histogram = histograms.sum(axis=0) / histograms.sum()

        shares = (self._amplitude * self._sums[..., _WEIGHT].sum(axis=1))[inside]
        errors = shares / shares.sum() * np.sqrt(null_variance[inside])
        apart = np.log(centres_hz[inside, None] / centres_hz[inside]) / filterbank.BANDWIDTH
        pooled_variance = np.einsum("a,ab,b->", errors, np.exp(-0.5 * apart**2), errors)
        harmonics = np.einsum("sa,ha->hs", histograms, _HARMONICS)
        harmonics = harmonics[:3] + 1j * harmonics[3:]
        mean, _, directional = _resultant(harmonics, histograms.sum(axis=1), pooled_variance)
        return StrikeBand(
            fmin_hz=float(max(fmin_hz, centres_hz[0])),
            fmax_hz=float(min(fmax_hz, centres_hz[-1])),
            histogram=histogram.reshape(_REPORTED_BINS, -1).sum(axis=1),
            concentration=float(np.abs(mean).max()),
            directional=bool(directional.any()),
            lobes=find_lobes(histograms) if directional.any() else (),
        )


def _resultant(sums: Complexes, weights: Floats, null: Floats) -> tuple[np.ndarray, Floats, Flags]:
    """From sums by block, compute R, the standard error of its strike, and if it is directional.

    `null` is the variance of R in isotropic noise, which allows for the filter's memory. The
    scatter of the blocks also allows for that of the waves, such as a packet that holds one
    azimuth for seconds. The larger of the two variances counts.
    """
    total = weights.sum(axis=-1)
    mean = sums.sum(axis=-1) * divide(np.ones_like(total), total)
    blocks = np.count_nonzero(weights, axis=-1)
    deviations = (sums - mean[..., None] * weights) * np.exp(-1j * np.angle(mean))[..., None]
    scale = divide(blocks, (blocks - 1) * total**2)
    along, across = ((part**2).sum(axis=-1) * scale for part in (deviations.real, deviations.imag))
    length = np.abs(mean)
    # No error exceeds that of a uniform distribution.
    sd_deg = np.minimum(np.degrees(divide(np.sqrt(across), 2 * length)), 180 / np.sqrt(12))
    score = divide(length**2, np.fmax(along + across, null))
    return mean, sd_deg, (score >= _MIN_SCORE) & (length >= _MIN_CONCENTRATION)


@kernel
def accumulate(shapes: Floats, sums: Floats, histograms: Floats) -> None:
    """Sum a band's major axes, weighted by amplitude, in equal blocks of time.

    Args:
        shapes: From `major_axes`.
        sums: Receives [block, (a, a², a cos 2θ, a sin 2θ, a × dip, a × ellipticity)].
        histograms: [block, bin] of the strikes, added to.
    """
    blocks, bins = histograms.shape
    count = shapes.shape[1]
    for block in range(blocks):
        # Unsigned indices need no test for wrapping round, which would stop vectorization.
        start = np.uint64(block * count // blocks)
        stop = np.uint64((block + 1) * count // blocks)
        total = squares = cosine = sine = dip = ellipticity = 0.0
        for index in range(start, stop):
            weight = shapes[0, index]
            total += weight
            squares += weight * weight
            cosine += weight * shapes[1, index]
            sine += weight * shapes[2, index]
            dip += weight * shapes[4, index]
            ellipticity += weight * shapes[5, index]
        row = sums[block]
        row[_WEIGHT], row[_SQUARES], row[_COSINE], row[_SINE] = total, squares, cosine, sine
        row[_DIP], row[_ELLIPTICITY] = dip, ellipticity
        histogram = histograms[block]
        for index in range(start, stop):
            # Sharing a sample between the two nearest bins keeps its angle exact.
            position = shapes[3, index] * np.float32(bins) + np.float32(0.5)
            upper = min(max(int(position), 0), bins)
            share = shapes[0, index] * (position - np.float32(upper))
            histogram[upper - 1] += shapes[0, index] - share
            histogram[upper if upper < bins else 0] += share
