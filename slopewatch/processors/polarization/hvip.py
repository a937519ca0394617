"""Rayleigh-wave ellipticity from instantaneous polarization (HVIP), after Del Gaudio et al. (2018).

    ln HVIP(f) = K[Σ w l] / K[Σ w]

over the samples of Rayleigh-type packets, with l their log ellipticity, w their weight (see
`packets`), and K Konno-Ohmachi smoothing across the bands. A band is significant by a sign test
of its n packets against the m controls: (n − m − ½) / √(n + m) ≥ 2.3.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from slopewatch.config.analysis import HvipSettings
from slopewatch.model.arrays import Flags, Floats
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.results import Hvip
from slopewatch.processors.dsp import peaks
from slopewatch.processors.dsp.azimuths import HV_AZIMUTHS_DEG, axis_deg
from slopewatch.processors.dsp.numeric import divide
from slopewatch.processors.dsp.smoothing import konno_ohmachi
from slopewatch.processors.polarization import packets
from slopewatch.processors.polarization.ellipses import classify
from slopewatch.processors.polarization.filterbank import BANDWIDTH, Band, interpolate, nearest_band

_RAYLEIGH, _CONTROL, _LOVE, _CANDIDATE, _CONTROL_CANDIDATE = range(5)  # the bits of a kind
_SIGNIFICANT_Z = 2.3  # about 1 %, one-sided
_ROWS_PER_BAND = 3  # of the `weighted` estimator, which keeps steep flanks in place
_SIGMAS = 2  # standard errors in the confidence bounds of a peak's height
_CHANCE_LOG_SD = 0.5  # of the ellipticity of packets that noise makes
_PEAK_HALF_WIDTH = 0.25  # in log frequency: the part of the curve by which a peak is judged
_CORRELATION_WIDTH = 1.3 * BANDWIDTH  # of one packet, through the filter and the smoothing
_MIN_AZIMUTH_SHARE = 0.003  # of the weight at a frequency; less is chance


class HvipEstimator:
    """Accumulates the Rayleigh packets of the bands at `centres_hz`, and then makes the curves."""

    def __init__(self, centres_hz: Floats, settings: HvipSettings) -> None:
        self._centres_hz = centres_hz
        self._settings = settings
        self._weighted = settings.estimator == "weighted"
        # The weighted estimator files each packet under its own frequency, on finer rows.
        self._rows_per_band = _ROWS_PER_BAND if self._weighted else 1
        self._row_width = max(math.log(centres_hz[1] / centres_hz[0]) / self._rows_per_band, 1e-3)
        self._margin = math.ceil(packets.MAX_DETUNING / self._row_width) if self._weighted else 0
        rows = (centres_hz.size - 1) * self._rows_per_band + 1 + 2 * self._margin
        # [row, azimuth, (n, n l, n l²)], with l the log ellipticity and n a number of packets
        self._sums = np.zeros((rows, HV_AZIMUTHS_DEG.size, 3))
        self._resultants = np.zeros((centres_hz.size, 3))
        self._counts = np.zeros((centres_hz.size, 5, 2))  # [band, kind, (packets, samples)]
        self._samples = np.zeros(centres_hz.size)

    def add(self, band: Band) -> None:
        """Classify the samples of one band, and add its packets to the sums."""
        settings, counts = self._settings, self._counts[band.index]
        kinds = np.empty(band.valid.size, dtype=np.uint8)
        classify(band.signal, band.valid, math.radians(settings.tolerance_deg), kinds)
        min_length = max(round(settings.run_periods * band.samples_per_period), 1)
        packets.find_packets(kinds, min_length, counts)
        self._samples[band.index] = band.valid_count
        sums = np.zeros((2 * self._margin + 1, *self._sums.shape[1:]))
        plain = None if self._weighted else sums[0]
        packets.accumulate_mean(band.signal, kinds, plain, self._resultants[band.index])
        count, total = counts[_RAYLEIGH].tolist()
        if self._weighted:
            total, squares = packets.accumulate_weighted(band.signal, kinds, self._row_width, sums)
            # The effective sample size (Σw)² / Σw², in packets.
            candidates, samples = counts[_CANDIDATE].tolist()
            count = max(total**2 / squares * candidates / samples, 1) if total else 0
        # Bands are smoothed by their number of packets, so that a strong band does not leak.
        if total:
            first = band.index * self._rows_per_band
            self._sums[first : first + len(sums)] += sums * (count / total)

    def result(self, frequency_hz: Floats) -> Hvip:
        """Compute the curves at `frequency_hz`. Raise UnmeasurableError if there is no packet."""
        centres_hz = self._centres_hz
        if not (rayleigh := self._counts[:, _RAYLEIGH, 0]).any():
            raise UnmeasurableError("no Rayleigh-type packet was found at any frequency")
        rows = np.arange(len(self._sums)) - self._margin
        rows_hz = centres_hz[0] * np.exp(rows * self._row_width)
        nodes_hz = rows_hz[self._margin : rows.size - self._margin]
        smooth = konno_ohmachi(rows_hz, nodes_hz, self._settings.smoothing)(self._sums)
        smooth[self._samples[nearest_band(nodes_hz, centres_hz)] == 0] = np.nan
        weight, first, second = smooth.sum(axis=1).T
        mean, count = divide(first, weight), weight * self._rows_per_band
        log_sd = np.sqrt(np.maximum(divide(second, weight) - mean**2, 0))
        log_sd[count < 1] = np.nan
        significant = self._significant()
        shares = divide(self._counts[..., 1].T, self._samples)
        fractions = interpolate(frequency_hz, centres_hz, shares)

        peak = _peak(nodes_hz, mean, divide(np.fmax(log_sd, _CHANCE_LOG_SD), np.sqrt(count)))
        band = int(nearest_band(np.array([peak.frequency_hz]), centres_hz)[0]) if peak else 0
        amplitude, cosine, sine = self._resultants[max(band - 1, 0) : band + 2].sum(axis=0)
        resultant = complex(cosine, sine) / amplitude if peak and amplitude else None
        has_packets = smooth[..., 0] > _MIN_AZIMUTH_SHARE * weight[:, None]
        by_azimuth = divide(smooth[..., 1], smooth[..., 0] * has_packets).T
        bands = nearest_band(frequency_hz, centres_hz)
        return Hvip(
            frequency_hz=frequency_hz,
            ellipticity=np.exp(interpolate(frequency_hz, nodes_hz, mean)),
            log_sd=interpolate(frequency_hz, nodes_hz, log_sd),
            rayleigh_fraction=fractions[_RAYLEIGH],
            love_fraction=fractions[_LOVE],
            significant=significant[bands],
            azimuths_deg=HV_AZIMUTHS_DEG.copy(),
            by_azimuth=np.exp(interpolate(frequency_hz, nodes_hz, by_azimuth)),
            f0_hz=peak.frequency_hz if peak else None,
            amplitude=peak.amplitude if peak else None,
            azimuth_deg=None if resultant is None else axis_deg(resultant),
            chance_fraction=fractions[_CONTROL],
            packets=rayleigh[bands],
            f0_significant=bool(peak and significant[band]),
            azimuth_concentration=None if resultant is None else float(abs(resultant)),
        )

    def _significant(self) -> Flags:
        """Apply the sign test at both tolerances. In noise alone, a control is as likely."""
        found = self._counts[:, [_RAYLEIGH, _CANDIDATE], 0]
        controls = self._counts[:, [_CONTROL, _CONTROL_CANDIDATE], 0]
        z_score = divide(found - controls - 0.5, np.sqrt(found + controls))
        return np.asarray((z_score >= _SIGNIFICANT_Z).any(axis=1))


def _peak(grid_hz: Floats, log_ratio: Floats, log_error: Floats) -> peaks.CurvePeak | None:
    """Find the highest peak, and place it at its centroid, since few packets make it ragged."""
    known = np.flatnonzero(np.isfinite(log_ratio))
    if not known.size:
        return None
    # Where V vanishes there may be no packet at all, so a peak is judged with its shoulders.
    bridged = np.interp(np.arange(log_ratio.size), known, log_ratio[known], np.nan, np.nan)
    step = max(math.log(grid_hz[1] / grid_hz[0]), _PEAK_HALF_WIDTH / grid_hz.size)
    reach = math.ceil(_PEAK_HALF_WIDTH / step) - 1
    precision = ndimage.maximum_filter1d(np.fmax(log_error**-2.0, 0), 2 * reach + 1, mode="nearest")
    error = divide(np.ones(precision.size), np.sqrt(precision))
    # On a curve that is high and flat, chance packets would pass for a peak.
    lowest = np.fmin.reduce(log_ratio + _SIGMAS * log_error)
    needed = np.fmax(math.log(peaks.MIN_AMPLITUDE), lowest + peaks.MIN_LOG_PROMINENCE)
    # Halved errors let more candidates through. The lower bound then decides.
    for peak in peaks.find_peaks(grid_hz, bridged, error / 2):
        near = np.abs(np.arange(grid_hz.size) - peak.index) <= reach
        part = near & np.isfinite(log_ratio + log_error)
        if part.any() and _lower_bound(grid_hz[part], log_ratio[part], log_error[part]) > needed:
            return replace(peak, frequency_hz=peaks.centroid_hz(grid_hz, bridged, peak.index))
    return None


def _lower_bound(grid_hz: Floats, log_ratio: Floats, log_error: Floats) -> float:
    """Bound a peak's height from below: at one frequency or, with few packets, by their mean."""
    weights = log_error**-2.0 / np.sum(log_error**-2.0)
    apart = np.log(grid_hz / grid_hz[:, None]) / _CORRELATION_WIDTH
    errors = weights * log_error
    variance = np.einsum("a,ab,b->", errors, np.exp(-0.5 * apart**2), errors)
    pooled = np.sum(weights * log_ratio) - _SIGMAS * math.sqrt(variance)
    return float(max(pooled, np.max(log_ratio - _SIGMAS * log_error)))
