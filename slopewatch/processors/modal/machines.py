"""Reclassification of modes as machine tones, on evidence from beyond their own window."""

from collections.abc import Sequence
from dataclasses import replace

from slopewatch.model.records import Measurement
from slopewatch.model.results import LEAKED_SHARE, Mode, Tone

_SUSPECT_DAMPING = 0.01  # a broader line stays a mode whatever the reference shows
_SIGMAS = 3  # standard errors, beyond the half-width, within which two lines coincide


def reclassify_as_tones(measurement: Measurement, reasons: Sequence[str | None]) -> Measurement:
    """Move modes to `tones`. `reasons` says for each mode why it is a machine, or is None."""
    if not any(reasons):
        return measurement
    marked = list(zip(measurement.modes, reasons, strict=True))
    modes = tuple(mode for mode, reason in marked if not reason)
    tones = [
        Tone(
            frequency_hz=mode.frequency_hz,
            strike_deg=mode.strike_deg,
            amplitude=mode.amplitude,
            reason=reason,
        )
        for mode, reason in marked
        if reason
    ]
    none_left = {} if modes else {"modes": "every line that fits an oscillator is a machine's"}
    return replace(
        measurement,
        modes=modes,
        tones=tuple(sorted((*measurement.tones, *tones), key=lambda tone: tone.frequency_hz)),
        absent={**measurement.absent, **none_left},
    )


def without_shared_lines(site: Measurement, reference: Measurement) -> Measurement:
    """Reclassify the site's narrow modes that the reference shows about as strongly."""
    lines: list[Mode | Tone] = [*reference.modes, *reference.tones]

    def is_shared(mode: Mode) -> bool:
        tolerance_hz = mode.damping * mode.frequency_hz + _SIGMAS * mode.frequency_sd_hz
        return mode.damping < _SUSPECT_DAMPING and any(
            abs(line.frequency_hz - mode.frequency_hz) < tolerance_hz
            and line.amplitude > LEAKED_SHARE * mode.amplitude
            for line in lines
        )

    reason = "it shows at the reference too"
    return reclassify_as_tones(site, [reason if is_shared(mode) else None for mode in site.modes])
