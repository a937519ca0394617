"""Modal identification in one window: find the resonances, and separate them from machine tones.

1. Subtract the pure sines (`tones`).
2. Search the horizontal periodogram for peaks (`periodogram`), and fit each (`oscillator`).
3. Mask the lines whose amplitude is steady, or whose damping is lower than rock's.
4. Fit again, and select the number of oscillators (`model_order`).

A mode with the damping ζ and the peak density S has the rms amplitude √(π ζ f S).
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from slopewatch.config.analysis import AnalysisSettings, ModeSettings
from slopewatch.model.arrays import Complexes
from slopewatch.model.results import Mode, Tone
from slopewatch.processors.dsp.azimuths import azimuth_diff_deg
from slopewatch.processors.dsp.frequencies import NYQUIST_SHARE, highest_hz
from slopewatch.processors.dsp.loops import power_moments
from slopewatch.processors.modal import model_order
from slopewatch.processors.modal.oscillator import Fit, fit_pole
from slopewatch.processors.modal.periodogram import Periodogram, Pole, foremost
from slopewatch.processors.modal.tones import remove_sines, steady_half_width
from slopewatch.processors.preprocessing import PreprocessedWindow

_MIN_SCORE, _MIN_SCORE_IN_BANDS = 4.5, 4.0  # of the search; lower where `bands_hz` narrows it
_MIN_CONTRAST = 2.5  # a fainter peak is no mode
_MAX_MODES = 8  # that are listed without `bands_hz`
_MAX_ROUNDS = 4  # of model-order selection
_UNAFFECTED = 0.8  # in log frequency: a change of order this far away is beyond any fit's span
# A fit may use bins up to these multiples of the curves' top and of the anti-alias corner.
_ABOVE_CURVES, _ABOVE_CORNER = 1.8, 1.05
_DAMPING_SLACK = 2  # times `max_damping`: a broader fit is kept for now, as it may be two modes
_ROCK_DAMPING = 0.004  # the lowest that is published for rock is 0.006
_FAR_BELOW_ROCK = 3  # a factor, from which on the test uses theory's error and not the fit's
_THEORY_SIGMAS, _FIT_SIGMAS = 3, 2  # standard errors by which the damping must be below rock's
_MAX_DAMPING_LOG_SD = 0.35  # where theory gives more, the fit's own error is not relied on
_TOO_NARROW = "it is narrower than rock rings"
_SINE_MASK_BINS, _NARROW_MASK_BINS = 2, 10  # masked on either side of a sine, and of a narrow line
_MASK_HALF_WIDTHS = 8  # and of any fitted line at least
_SIDEBAND_SHARE, _SIDEBAND_BINS = 0.05, 60  # a sideband is within the larger of these of its tone
_SIDEBAND_DEG = 15  # and shares its strike to within this
_NARROW_SIDEBAND, _BROAD_SIDEBAND = 0.6, 0.05  # the most of its tone's amplitude that it can have
_NARROW_DAMPING = 1.25 * _ROCK_DAMPING  # separates those two cases
_DOMINANT_BAND, _DOMINANT_RATIO = (0.95, 1.05), 3  # a dominant tone triples the power near it
_SAME_POLE_HALF_WIDTHS = 0.75  # two poles that are closer are one


@dataclass(frozen=True)
class SpectralLines:
    """The modes and tones of a window, each in order of frequency."""

    modes: tuple[Mode, ...]
    tones: tuple[Tone, ...]
    cleaned_spectrum: Complexes  # the window's, without the tones
    dominant_tones_hz: tuple[float, ...]  # those that outweigh all else near their frequency


def identify_modes(window: PreprocessedWindow, settings: AnalysisSettings) -> SpectralLines:
    """Find the modes and the machine tones between `fmin_hz` and `fmax_hz`."""
    _precompile()
    rate_hz, bin_hz, max_damping = window.sample_rate_hz, window.bin_hz, settings.modes.max_damping
    low_hz, high_hz = settings.fmin_hz, highest_hz(rate_hz, settings)
    top_hz = min(_ABOVE_CURVES * high_hz, _ABOVE_CORNER * NYQUIST_SHARE * rate_hz / 2)
    cleaned = window.spectrum.copy()
    spectrum = cleaned[:, : int(top_hz / bin_hz) + 1]
    tones = remove_sines(window, spectrum, low_hz, top_hz)
    periodogram = Periodogram(window, spectrum)
    for tone in tones:
        periodogram.mask(periodogram.span(tone.frequency_hz, _SINE_MASK_BINS * bin_hz))

    def mask_as_tone(fit: Fit, mask_bins: float, reason: str) -> None:
        line_hz, mask_hz = fit.pole.frequency_hz, _MASK_HALF_WIDTHS * fit.pole.half_width_hz
        span = periodogram.span(line_hz, max(mask_hz, mask_bins * bin_hz))
        if not any(_is_sideband(fit.pole, tone, window) for tone in tones):
            # The fit may hold only one part of a line whose frequency wanders.
            power = periodogram.power_above_edges(span, fit.pole.axis_deg) * window.scale**2
            rms, deg = max(math.sqrt(power), _rms(fit.pole, window)), fit.strike.azimuth_deg
            tones.append(Tone(frequency_hz=line_hz, strike_deg=deg, amplitude=rms, reason=reason))
        periodogram.mask(span)
        spectrum[:, span] = 0

    min_score = _MIN_SCORE_IN_BANDS if settings.modes.bands_hz else _MIN_SCORE
    resonances = []
    for fit in _fit_all(periodogram, periodogram.search(low_hz, high_hz, min_score), max_damping):
        if not spectrum[1:, round(fit.pole.frequency_hz / bin_hz)].any():
            continue  # part of a tone that has been masked
        if steady_bins := steady_half_width(spectrum, fit.pole, periodogram):
            mask_as_tone(fit, steady_bins, "its amplitude is steady")
        elif fit.pole.contrast >= _MIN_CONTRAST and _is_too_narrow(fit, window):
            mask_as_tone(fit, _NARROW_MASK_BINS, _TOO_NARROW)
        else:
            resonances.append(fit)

    clear = []
    for fit in _refit_all(periodogram, resonances, max_damping):
        if fit.pole.contrast >= _MIN_CONTRAST and fit.pole.damping <= max_damping:
            # A line may show how narrow it is only once it is separated from its neighbours.
            if _is_too_narrow(fit, window):
                mask_as_tone(fit, _NARROW_MASK_BINS, _TOO_NARROW)
            elif low_hz <= fit.pole.frequency_hz <= high_hz:
                clear.append(fit)
    modes = [fit for fit in clear if not any(_is_sideband(fit.pole, t, window) for t in tones)]
    tones = sorted((t for t in tones if t.frequency_hz <= high_hz), key=lambda t: t.frequency_hz)
    return SpectralLines(
        modes=tuple(_mode(fit, window) for fit in _reported(modes, settings.modes)),
        tones=tuple(tones),
        cleaned_spectrum=cleaned,
        dominant_tones_hz=tuple(t.frequency_hz for t in tones if _is_dominant(t, window, cleaned)),
    )


@functools.cache
def _precompile() -> None:
    """Fit a made-up peak, so that the kernels compile with the first window and not a later one."""
    time_s = np.arange(2000) / 20
    ringing = np.outer([0, 1, 0.5], np.exp(-0.5 * time_s) * np.sin(25 * time_s))
    window = PreprocessedWindow(ringing, np.array([[0, 2000]]), np.ones(2000), 1, 20, None)
    periodogram = Periodogram(window, window.spectrum)
    for fit in _fit_all(periodogram, periodogram.search(1, 8, _MIN_SCORE), 1):
        _mode(fit, window)


def _is_too_narrow(fit: Fit, window: PreprocessedWindow) -> bool:
    """Test that the damping is significantly below rock's. A short window measures it poorly."""
    pole = fit.pole
    decays = 2 * math.pi * _ROCK_DAMPING * pole.frequency_hz * window.usable_samples
    log_sd = math.sqrt(2 * window.sample_rate_hz / decays)  # by theory, at rock's damping
    if pole.damping < _ROCK_DAMPING / _FAR_BELOW_ROCK:
        return math.log(_ROCK_DAMPING / pole.damping) > _THEORY_SIGMAS * log_sd
    upper_bound = pole.damping + _FIT_SIGMAS * fit.damping_sd
    return upper_bound < _ROCK_DAMPING and log_sd < _MAX_DAMPING_LOG_SD


def _is_sideband(pole: Pole, tone: Tone, window: PreprocessedWindow) -> bool:
    """Test for one of the weak side lines that a machine's switching or modulation makes."""
    apart_hz = abs(pole.frequency_hz - tone.frequency_hz)
    if apart_hz > max(_SIDEBAND_SHARE * tone.frequency_hz, _SIDEBAND_BINS * window.bin_hz):
        return False
    apart_deg = 0 if tone.strike_deg is None else azimuth_diff_deg(tone.strike_deg, pole.axis_deg)
    max_share = _NARROW_SIDEBAND if pole.damping < _NARROW_DAMPING else _BROAD_SIDEBAND
    return abs(apart_deg) <= _SIDEBAND_DEG and _rms(pole, window) / tone.amplitude < max_share


def _is_dominant(tone: Tone, window: PreprocessedWindow, cleaned: Complexes) -> bool:
    low, high = (int(edge * (tone.frequency_hz / window.bin_hz)) for edge in _DOMINANT_BAND)
    before, after = (
        power_moments(part[1:, low : high + 2].ravel())[1] for part in (window.spectrum, cleaned)
    )
    return before > _DOMINANT_RATIO * after


def _fit_all(
    periodogram: Periodogram,
    poles: Sequence[Pole],
    max_damping: float,
    settled: Mapping[Pole, Fit] | None = None,
) -> list[Fit]:
    """Fit each pole in turn but the `settled` ones, so that later fits profit from earlier ones."""
    fits: list[Fit] = []
    for index, pole in enumerate(poles):
        others = [*(fit.pole for fit in fits), *poles[index + 1 :]]
        neighbours = [other for other in others if not _is_same(pole, other)]
        fit = (settled or {}).get(pole) or fit_pole(periodogram, pole, neighbours)
        if fit is None or fit.pole.damping > _DAMPING_SLACK * max_damping:
            continue
        if not any(_is_same(fit.pole, earlier.pole) for earlier in fits):
            fits.append(fit)
    return fits


def _refit_all(periodogram: Periodogram, fits: list[Fit], max_damping: float) -> list[Fit]:
    """Fit again, now that the tones are masked, until the set of oscillators stays the same."""
    poles = [_along_strike(fit) for fit in fits]
    settled: dict[Pole, Fit] = {}
    for _ in range(_MAX_ROUNDS):
        fits = _fit_all(periodogram, poles, max_damping, settled)
        if (revised := _change_order(fits)) is None:
            break
        poles, before = revised, {_along_strike(fit): fit for fit in fits}
        changed_hz = [pole.frequency_hz for pole in before.keys() ^ set(poles)]
        settled = {
            pole: fit
            for pole, fit in before.items()
            if all(abs(math.log(pole.frequency_hz / hz)) > _UNAFFECTED for hz in changed_hz)
        }
    return fits


def _change_order(fits: list[Fit]) -> list[Pole] | None:
    """Drop a redundant pole, or split merged ones. Return None if the order is right."""
    # One at a time, since its neighbours have yet to be fitted without it.
    for redundant in sorted(fits, key=lambda fit: fit.pole.contrast):
        if not model_order.is_needed(redundant):
            return [_along_strike(fit) for fit in fits if fit is not redundant]
    pairs = [pair if pair and not _is_same(*pair) else () for pair in map(model_order.split, fits)]
    poles = [_along_strike(fit) for fit, pair in zip(fits, pairs, strict=True) if not pair]
    for pair in pairs:
        poles += [new for new in pair if not any(_is_within(new, pole) for pole in poles)]
    return poles if any(pairs) else None


def _along_strike(fit: Fit) -> Pole:
    """Turn the pole to its fitted strike. Only a neighbour can have biased the search's axis."""
    strike_deg = fit.strike.azimuth_deg if fit.neighbours else None
    return fit.pole if strike_deg is None else replace(fit.pole, axis_deg=strike_deg)


def _is_within(one: Pole, other: Pole) -> bool:
    """Test that each pole lies inside the other's half-power band."""
    return abs(one.frequency_hz - other.frequency_hz) < min(one.half_width_hz, other.half_width_hz)


def _is_same(one: Pole, other: Pole) -> bool:
    apart_hz = abs(one.frequency_hz - other.frequency_hz)
    return apart_hz < _SAME_POLE_HALF_WIDTHS * max(one.half_width_hz, other.half_width_hz)


def _reported(fits: list[Fit], settings: ModeSettings) -> list[Fit]:
    """Keep the clearest fit of each configured band, or else the foremost few."""
    fits = sorted(fits, key=lambda fit: -fit.pole.score)
    firsts = {
        next((at for at, fit in enumerate(fits) if low <= fit.pole.frequency_hz <= high), None)
        for low, high in settings.bands_hz or ()
    }
    chosen = firsts or foremost([fit.pole for fit in fits], _MAX_MODES)
    kept = [fit for at, fit in enumerate(fits) if at in chosen]
    return sorted(kept, key=lambda fit: fit.pole.frequency_hz)


def _rms(pole: Pole, window: PreprocessedWindow) -> float:
    return math.sqrt(math.pi * pole.half_width_hz * pole.height) * window.scale


def _mode(fit: Fit, window: PreprocessedWindow) -> Mode:
    return Mode(
        frequency_hz=fit.pole.frequency_hz,
        frequency_sd_hz=fit.frequency_sd_hz,
        damping=fit.pole.damping,
        strike_deg=fit.strike.azimuth_deg,
        strike_sd_deg=fit.strike.sd_deg,
        amplitude=_rms(fit.pole, window),
        damping_sd=fit.damping_sd,
        contrast=fit.pole.contrast,
    )
