"""Spectra of detrended, tapered segments of a window, as in Welch's method.

For a segment x with the taper w, at the sample rate fs, the one-sided density is

    P(f) = 2 |Σ w x exp(−2πi f t)|² / (fs Σ w²)
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.model.arrays import Complexes, Floats, Integers
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.records import Window
from slopewatch.model.results import MISALIGNMENT_BAND_HZ, SegmentSpectra
from slopewatch.processors.dsp.frequencies import common_grid
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.dsp.numeric import cross_powers, tukey
from slopewatch.processors.dsp.response import remove_response
from slopewatch.processors.dsp.smoothing import konno_ohmachi
from slopewatch.processors.preprocessing import PreprocessedWindow, preprocess

POWER_FLOOR = 1e-30  # keeps the log of a noise-free spectrum finite
_TAPER_SHARE = 0.1  # of a segment, both ends together, as in Geopsy
_MIN_PERIODS = 2  # in a segment; lower frequencies are unknown
_FFT_LANES = 4  # rows of single precision in one vector register
_BATCH_SAMPLES = 1 << 17  # transformed at once, which bounds the memory


@dataclass(frozen=True)
class Segments:
    """Equally long segments of a window. Starts and lengths are in samples."""

    window: PreprocessedWindow
    starts: Integers
    length: int
    fft_length: int
    spans_gaps: bool = False  # or transients; both get no weight

    @property
    def duration_s(self) -> float:
        """The length of one segment."""
        return self.length / self.window.sample_rate_hz

    @property
    def bins_hz(self) -> Floats:
        """The frequencies of a segment's spectrum."""
        return np.arange(self.fft_length // 2 + 1) * (self.window.sample_rate_hz / self.fft_length)

    def resolved(self, frequency_hz: Floats) -> Floats:
        """Return one where a segment holds enough periods, and NaN elsewhere.

        Raises:
            UnmeasurableError: No frequency is resolved.
        """
        enough = frequency_hz * self.duration_s >= _MIN_PERIODS
        if not enough.any():
            raise UnmeasurableError(
                f"too short: segments of {self.duration_s:g} s resolve nothing below "
                f"{_MIN_PERIODS / self.duration_s:g} Hz"
            )
        return np.where(enough, 1.0, np.nan)

    def spectra(self, bins: int) -> Iterator[Complexes]:
        """Yield batches of [segment, (Z, N, E), bin], up to `bins`, with the response removed.

        Their squared moduli are one-sided densities, in units of the window's `scale`.
        """
        window, rate_hz = self.window, self.window.sample_rate_hz
        taper = tukey(self.length, round(_TAPER_SHARE * self.length / 2))
        batch = max(_BATCH_SAMPLES // self.fft_length, 1)
        for first in range(0, self.starts.size, batch):
            starts, tapers = self.starts[first : first + batch], taper[None]
            if self.spans_gaps:
                tapers = taper * np.array([window.taper[at : at + self.length] for at in starts])
            # Four rows are transformed together, in less time than the last three alone.
            count = 3 * starts.size
            rows = np.zeros((count + -count % _FFT_LANES, self.fft_length), dtype=np.float32)
            pieces = rows[:count].reshape(starts.size, 3, -1)
            cut_segments(window.samples, starts, tapers, 2 / rate_hz, pieces)
            spectra = fft.rfft(rows)[:count, :bins].reshape(starts.size, 3, -1)
            yield remove_response(spectra, rate_hz / self.fft_length, rate_hz, window.response)


def segment_length(window: PreprocessedWindow, segment_s: float) -> int:
    """Convert a segment's length to samples. Raise UnmeasurableError if the window is shorter."""
    length = max(round(segment_s * window.sample_rate_hz), 4)
    if length > window.samples.shape[1]:
        raise UnmeasurableError(
            f"too short: {window.duration_s:g} s of samples hold no segment of {segment_s:g} s"
        )
    return length


def padded_length(rate_hz: float, length: int, lowest_hz: float, bandwidth: float) -> int:
    """Choose an FFT length that puts several bins under the narrowest Konno-Ohmachi window.

    Args:
        rate_hz: The sample rate.
        length: Samples in a segment.
        lowest_hz: The lowest frequency of the smoothed curve.
        bandwidth: The Konno-Ohmachi coefficient b.
    """
    width_hz = max(lowest_hz, _MIN_PERIODS * rate_hz / length) * (1 - 10 ** (-np.pi / bandwidth))
    return max(length, int(fft.next_fast_len(int(2 * rate_hz / width_hz), real=True)))


def segment_spectra(
    raw: Window, settings: AnalysisSettings, window: PreprocessedWindow | None = None
) -> SegmentSpectra:
    """Compute one station's smoothed segment spectra, for a site-to-reference ratio.

    Times and frequencies follow from the settings alone, so different sample rates share them.

    Args:
        raw: The station's samples.
        settings: Its `ratio` section gives the segments and the smoothing.
        window: `raw` after preprocessing, where the caller already has that.

    Raises:
        UnmeasurableError: The window cannot be measured.
    """
    window = window or preprocess(raw, settings)
    rate_hz, bandwidth = window.sample_rate_hz, settings.ratio.smoothing
    frequency_hz = common_grid(rate_hz, settings, settings.frequencies)
    segment_s = min(settings.ratio.segment_s, (raw.end_ns - raw.start_ns) / 1e9)
    length = segment_length(window, segment_s - 0.499 / rate_hz)  # rounds down, so none overlap
    starts = np.floor(np.arange(window.duration_s // segment_s + 1) * segment_s * rate_hz + 1e-6)
    starts = starts[starts + length <= window.samples.shape[1]]
    run_starts, run_stops = window.runs.T[..., None]
    clean = np.any((starts >= run_starts) & (starts + length <= run_stops), axis=0)

    padded = padded_length(rate_hz, length, frequency_hz[0], bandwidth)
    segments = Segments(window, starts[clean].astype(int), length, padded)
    gain = segments.resolved(frequency_hz) * window.scale**2
    smooth = konno_ohmachi(segments.bins_hz, frequency_hz, bandwidth)
    power = np.full((starts.size, 4, frequency_hz.size), np.nan)
    if clean.any():
        batches = map(cross_powers, segments.spectra(smooth.inputs))
        power[clean] = np.concatenate([smooth.along_rows(batch) for batch in batches]) * gain
    if window.vertical_only:
        power[:, 1:] = np.nan
    return SegmentSpectra(
        station=raw.station,
        frequency_hz=frequency_hz,
        clean=np.asarray(clean),
        power=power,
        units=raw.quantity,
        oriented=raw.oriented,
        segment_s=segment_s,
        start_ns=raw.start_ns,
        smoothing=bandwidth,
        long_waves=None if window.vertical_only else _microseism(window),
        long_wave_bin_hz=round(window.bin_hz, 12),
    )


def _microseism(window: PreprocessedWindow) -> Complexes:
    """Return the horizontals' spectrum [(N, E), bin] in the misalignment's band, scaled to one."""
    first, stop = (round(edge_hz / window.bin_hz) for edge_hz in MISALIGNMENT_BAND_HZ)
    waves = window.spectrum[1:, first:stop]
    return np.asarray(waves / (np.abs(waves).max(initial=0) or 1), np.complex64)


@kernel
def cut_segments(
    samples: Floats, starts: Integers, tapers: Floats, density: float, pieces: Floats
) -> None:
    """Cut, detrend and taper segments, without numpy's large temporaries.

    The trend is fitted under the taper: the bare ends of a segment would put its strong
    frequencies into the trend, and from there into the weak low ones.

    Args:
        samples: [(Z, N, E), sample].
        starts: The first sample of each segment.
        tapers: A row for each segment, or one for all.
        density: The sum of squares to which each taper is scaled.
        pieces: Receives [segment, (Z, N, E), sample].
    """
    length = tapers.shape[1]
    time = np.empty(length)  # from the taper's centroid
    energy = area = inertia = 0.0
    for segment in range(starts.size):
        taper = tapers[segment % len(tapers)]
        if segment < len(tapers):
            energy = area = middle = inertia = 0.0
            for at in range(length):
                energy += taper[at] * taper[at]
                area += taper[at]
                middle += taper[at] * at
            for at in range(length):
                time[at] = offset = at - middle / area
                inertia += taper[at] * offset * offset
        gain = math.sqrt(density / energy)
        for component in range(3):
            row = samples[component][starts[segment] : starts[segment] + length]
            piece = pieces[segment, component]
            total = moment = 0.0
            for at in range(length):
                total += taper[at] * row[at]
                moment += taper[at] * row[at] * time[at]
            level, step = total / area, moment / inertia
            for at in range(length):
                piece[at] = np.float32((row[at] - (level + step * time[at])) * taper[at] * gain)
