"""Build the report's verdict, with a row for every station, and their map."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from slopewatch.alerts.incidents.advice import is_weak
from slopewatch.config.model import Config
from slopewatch.model.arrays import Floats
from slopewatch.model.times import format_time
from slopewatch.reports.page import Block, TableBlock, Text
from slopewatch.reports.site_map import MapSymbol, site_map
from slopewatch.reports.station.history import StationHistory
from slopewatch.reports.wording import UNKNOWN, azimuth, counted, number
from slopewatch.storage.trends import Trend, latest_hz, mean_strike_deg

_MOST_BANNERS = 8  # what still reads as a verdict; the table has the rest


def verdict(
    histories: Sequence[StationHistory], logged: Sequence[StationHistory]
) -> Iterator[Block]:
    """Yield a banner for each station that is not plainly stable, and the table of all.

    Ended incidents are counted over `logged`, which holds the retired stations too.
    """
    urgent = [history for history in histories if history.status.tone != "good"]
    if not urgent:
        where = "every station" if len(histories) > 1 else histories[0].title
        words = f"At the end of the period, {where} is where its baseline expects it."
        yield Text(words, "good", lead="Stable.")
    for history in urgent[:_MOST_BANNERS]:
        status = history.status
        yield Text(status.explanation, status.tone, lead=f"{status.label}: {history.title}.")
    if earlier := [line for history in logged if (line := _ended_incidents(history))]:
        yield Text("\n".join(["", *earlier[:_MOST_BANNERS]]), "note", lead="Earlier in the period.")
    yield TableBlock(
        ["Station", "State", "Frequency", "Change", "Strike", "Can detect", "Last window"],
        [_row(history) for history in histories],
        "Each station's main resonance at the end of the period. Change is that of its frequency "
        "against its baseline, less what weather explains. “Can detect” is the smallest lasting "
        "step that would be raised within a day.",
    )


def _ended_incidents(history: StationHistory) -> str | None:
    """Count the slope's incidents that are over, since `stable` may only be a new baseline."""
    ended = Counter(
        (incident.severity, incident.outcome.lower())
        for incident in history.incidents
        if incident.is_about_the_slope and incident.outcome
    )
    counts = [
        f"{counted(n, f'{what} incident')} ({how})" for (what, how), n in sorted(ended.items())
    ]
    return f"{history.title} had {', '.join(counts)}." if counts else None


def _row(history: StationHistory) -> list[str | Text]:
    status, assessment = history.status, history.assessment
    numbers = [UNKNOWN] * 4
    if not history.is_overdue:
        latest = history.latest
        change = assessment.change_percent if assessment else None
        step = assessment.detectable_percent if assessment else None
        numbers = [
            number(latest_hz(latest.main) if latest.main else None, "Hz"),
            UNKNOWN if change is None else _signed_percent(change),
            azimuth(_strike_deg(latest)),
            UNKNOWN if step is None else f"{step:.1f} %" + " (weak)" * is_weak(step),
        ]
    return [
        history.title,
        Text(status.label, status.tone),
        *numbers,
        UNKNOWN if history.last_ns is None else format_time(history.last_ns),
    ]


def _signed_percent(change: float) -> str:
    return f"{change:+.1f} %".replace("-", "−") if round(change, 1) else "0.0 %"


def _median(values: Floats) -> float | None:
    """Return the median of the known values, or None unless at least half are known."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size and 2 * known.size >= values.size else None


def _strike_deg(trend: Trend) -> float | None:
    for columns in (trend.main, trend.columns):
        if columns and _median(columns["strike_deg"]) is not None:
            return mean_strike_deg(columns["strike_deg"])
    return None


def network_map(config: Config, histories: Sequence[StationHistory]) -> Iterator[Block]:
    """Yield the map of the last hour's amplifications and strikes, if there are coordinates."""
    symbols = {history.station: _symbol(history) for history in histories}
    for history in histories:
        reference = history.settings.reference if history.settings else None
        if reference and symbols.get(reference, MapSymbol()).source != "ratio":
            symbols[reference] = MapSymbol(source="reference")
    if drawn := site_map(config, symbols, "in the last hour of the period"):
        yield drawn


def _symbol(history: StationHistory) -> MapSymbol:
    if history.is_overdue:
        return MapSymbol(source="silent")
    columns, strike_deg = history.latest.columns, _strike_deg(history.latest)
    for source in ("ratio", "hvsr"):
        if (amplitude := _median(columns[f"{source}_amplitude"])) is not None:
            return MapSymbol(
                source=source,
                frequency_hz=_median(columns[f"{source}_f0_hz"]),
                amplitude=amplitude,
                strike_deg=strike_deg,
            )
    return MapSymbol(strike_deg=strike_deg)
