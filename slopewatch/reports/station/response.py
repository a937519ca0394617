"""Build the part of a station's section that shows its response, stretch beside stretch."""

from collections.abc import Iterator

from slopewatch.model.times import format_time
from slopewatch.reports import response_figures as figures
from slopewatch.reports.page import Block, Text, chart
from slopewatch.reports.station.averaging import Average
from slopewatch.reports.station.history import StationHistory
from slopewatch.reports.station.stretches import Stretch, main_incident, stretches
from slopewatch.reports.wording import counted
from slopewatch.storage.trends import latest_hz


def site_response(history: StationHistory) -> Iterator[Block]:
    """Yield the polar diagrams, curves, roses and PSD of the stretches that have curves."""
    means = {one: history.average(one.start_ns, one.end_ns) for one in stretches(history)}
    yield Text("\n".join(_introduction(history, means)))
    kept = {stretch.label: mean for stretch, mean in means.items() if mean.windows}
    oriented = {
        label: [curve for curve in mean.curves.values() if curve.is_oriented]
        for label, mean in kept.items()
    }
    if any(oriented.values()):
        yield chart(figures.polar_diagrams(oriented), figures.POLAR_CAPTION)
    if any(mean.curves for mean in kept.values()):
        yield chart(
            figures.curves_by_time({label: mean.curves for label, mean in kept.items()}),
            "Geometric means, with one standard deviation between windows shaded. HVIP is dotted "
            "where Rayleigh packets do not outnumber chance in most windows.",
        )
    if roses := {label: mean.roses for label, mean in kept.items() if mean.roses}:
        yield chart(figures.strike_roses(roses), figures.ROSES_CAPTION)
    for stretch, mean in reversed(means.items()):
        if mean.psd:
            followed = history.trend(stretch.start_ns, stretch.end_ns).resonances
            which = f" ({stretch.label})" * (len(means) > 1)
            yield chart(
                figures.power_spectra(mean.psd, modes_hz=[latest_hz(one) for one in followed]),
                f"Median power of each component{which}, with the followed modes and peaks.",
            )
            return


def _introduction(history: StationHistory, means: dict[Stretch, Average]) -> Iterator[str]:
    if (incident := main_incident(history)) is not None:
        yield f"Before and after the change of incident {incident.id}."
    for stretch, mean in means.items():
        span = f"from {format_time(stretch.start_ns)} to {format_time(stretch.end_ns)}"
        held = f"the mean of {counted(mean.windows, 'window')}"
        held = held if mean.windows else "the journal holds no curves"
        yield f"{stretch.label.capitalize()}: {span} ({held})."
