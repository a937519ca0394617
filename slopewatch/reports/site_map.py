"""Draw a map of the stations, with each one's amplification and strike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D
from obspy.geodetics import gps2dist_azimuth

from slopewatch.config.model import Config
from slopewatch.reports import style
from slopewatch.reports.page import Chart, chart
from slopewatch.reports.wording import azimuth, number

_MAX_LABELS = 30  # more would overlap
_MARKERS = {
    "ratio": ("o", "ratio to a reference"),
    "hvsr": ("s", "H/V"),
    "reference": ("^", "reference"),
    "silent": ("X", "no data"),
    None: ("v", "no peak"),
}


@dataclass(frozen=True, kw_only=True)
class MapSymbol:
    """What the map shows of one station."""

    source: str | None = None  # of the peak, "ratio" or "hvsr"; or else "reference" or "silent"
    frequency_hz: float | None = None
    amplitude: float | None = None
    strike_deg: float | None = None


def site_map(config: Config, symbols: Mapping[str, MapSymbol], when: str) -> Chart | None:
    """Draw the map, or return None if it would say nothing that the tables do not.

    It takes two stations at different places, and a peak or a strike at one of them.

    Args:
        config: Gives the coordinates.
        symbols: By station. Distances are from the first that has coordinates.
        when: Completes the caption, as in "in this recording".
    """
    places = {
        name: (station.latitude_deg, station.longitude_deg)
        for name in symbols
        if (station := config.stations.get(name))
        and station.latitude_deg is not None
        and station.longitude_deg is not None
    }
    shown = [symbols[name] for name in places]
    has_news = any(one.amplitude is not None or one.strike_deg is not None for one in shown)
    if len(set(places.values())) < 2 or not has_news:
        return None
    origin_name, origin = next(iter(places.items()))
    positions_m = np.array([east_north_m(origin, place) for place in places.values()])
    unit, unit_m = ("km", 1000) if np.abs(positions_m).max() > 5000 else ("m", 1)
    highest = max((symbol.amplitude or 0 for symbol in shown), default=0)
    scale = ScalarMappable(Normalize(1, max(highest, 2)), style.SCALE)

    figure = style.new_figure(7.2, 4.6)
    axes = figure.subplots()
    for name, symbol, position in zip(places, shown, positions_m / unit_m, strict=True):
        _draw(axes, name, symbol, position, scale, is_labelled=len(places) <= _MAX_LABELS)
    low, high = positions_m.min(axis=0), positions_m.max(axis=0)
    margin_m = max(0.3 * float((high - low).max()), 20)
    axes.update_datalim(np.array([low - margin_m, high + margin_m]) / unit_m)
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    if highest:
        figure.colorbar(scale, ax=axes, label="Amplification at the peak", shrink=0.8)
    figure.legend(
        handles=_legend_handles(shown),
        loc="outside upper center",
        ncols=6,
        columnspacing=1,
        handletextpad=0.4,
    )
    left_out = len(symbols) - len(places)
    return chart(
        figure,
        f"Amplification and strike {when}. Distances are from {origin_name}, at latitude "
        f"{origin[0]:.5f}° and longitude {origin[1]:.5f}°. An H/V peak is not comparable with a "
        "ratio to a reference."
        + (f" Left out for want of coordinates: {left_out}." if left_out else ""),
    )


def east_north_m(origin: tuple[float, float], place: tuple[float, float]) -> tuple[float, float]:
    """Project a (latitude, longitude), keeping its distance and bearing from the origin.

    >>> [round(metres) for metres in east_north_m((0, 179.999), (0.001, -179.999))]
    [223, 111]
    """
    distance_m, bearing_deg, _ = gps2dist_azimuth(*origin, *place)
    bearing = math.radians(bearing_deg)
    return distance_m * math.sin(bearing), distance_m * math.cos(bearing)


def _draw(
    axes: Axes,
    name: str,
    symbol: MapSymbol,
    position: Sequence[float],
    scale: ScalarMappable,
    *,
    is_labelled: bool,
) -> None:
    east, north = position
    size = 15 if is_labelled else 7
    facts = []
    if symbol.amplitude is not None:
        facts.append(
            f"×{number(symbol.amplitude, digits=2)} at {number(symbol.frequency_hz, 'Hz')}"
        )
    if symbol.strike_deg is not None:
        bar = MarkerStyle("|", transform=Affine2D().rotate_deg(-symbol.strike_deg))
        axes.plot(east, north, marker=bar, ms=3.2 * size, mew=size / 6, color=style.INK)
        facts.append(azimuth(symbol.strike_deg))
    fill = "white" if symbol.amplitude is None else scale.to_rgba(np.array([symbol.amplitude]))[0]
    axes.plot(east, north, _MARKERS[symbol.source][0], ms=size, mfc=fill, mec=style.INK)
    if is_labelled:
        label = "\n".join(filter(None, [style.plain(name), ", ".join(facts)]))
        axes.annotate(
            label, (east, north), (28, 0), textcoords="offset points", va="center", fontsize=8
        )


def _legend_handles(symbols: Sequence[MapSymbol]) -> list[Line2D]:
    sources = {symbol.source for symbol in symbols}
    key = [
        Line2D([], [], marker=marker, linestyle="", mfc="white", mec=style.INK, label=words)
        for source, (marker, words) in _MARKERS.items()
        if source in sources
    ]
    if any(symbol.strike_deg is not None for symbol in symbols):
        key.append(Line2D([], [], color=style.INK, linewidth=2.5, label="strike"))
    return key
