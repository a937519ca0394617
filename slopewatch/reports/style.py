"""The style of every figure, and the axes and curves that figures share.

Series are blue, green and purple, and scales are viridis and its kin. Amber and red are kept for a
slope's warning and critical alerts, and are the same as on the status page.
"""

import functools
import math
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from slopewatch.model.arrays import Flags, Floats

BLUE, GREEN, PURPLE, SKY, INDIGO = "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#332288"
INK, GREY = "#1c2430", "#8a93a0"
SERIES = (BLUE, GREEN, PURPLE, SKY, INDIGO)
PERIODS = {"warning": "#f0a500", "critical": "#c4122f", "maintenance": "#5c6b7a"}
SCALE = "viridis"  # for amounts
CYCLIC_SCALE = "twilight"  # for strikes, where 180° is 0°
NO_DATA = "#eceef1"
UNKNOWN_CELL = "#80848a"  # beside `SCALE`, where a light grey would outshine the peak
FULL_IN, HALF_IN = 10.2, 5.05  # widths that fill a report's page


def new_figure(width_in: float, height_in: float) -> Figure:
    """Create a figure in the reports' style. It needs no display, and pyplot does not keep it."""
    _use_style()
    return Figure(figsize=(width_in, height_in), layout="constrained")


def half_width_axes(height_in: float) -> tuple[Figure, Axes]:
    """Create a figure of one panel, half a page wide."""
    figure = new_figure(HALF_IN, height_in)
    return figure, figure.subplots()


@functools.cache
def _use_style() -> None:
    matplotlib.style.use("default")  # a user's matplotlibrc must not change a report
    style: Any = {
        "figure.dpi": 144,
        "font.size": 9,
        "text.color": INK,
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.edgecolor": GREY,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": rcsetup.cycler(color=SERIES),
        "grid.color": "#e3e6eb",
        "grid.linewidth": 0.6,
        "lines.linewidth": 1.5,
        "legend.fontsize": 8,
        "legend.handlelength": 1.6,
        "legend.handletextpad": 0.5,
        "legend.edgecolor": "none",
        "legend.framealpha": 0.85,
        "image.cmap": SCALE,
        "date.converter": "concise",
    }
    matplotlib.rcParams.update(style)


def plain(text: str) -> str:
    """Escape a user's text for a label, where matplotlib would read dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def log_ticks(low: float, high: float, most: int = 8) -> list[float]:
    """Choose at most `most` round numbers that are spread evenly on a logarithmic axis.

    >>> log_ticks(0.3, 30)
    [0.5, 1.0, 2.0, 5.0, 10.0, 20.0]
    """
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [float(f"{step}e{decade}") for decade in decades for step in steps]
        ticks = [tick for tick in ticks if 0.999 * low <= tick <= 1.001 * high]
        if len(ticks) <= most:
            break
    if len(ticks) < 2:
        even = ticker.MaxNLocator(4).tick_values(low, high)
        ticks = [float(tick) for tick in even if low <= tick <= high]
    return ticks


def label_log_axis(axis: Axis, low: float, high: float, most: int = 8) -> None:
    """Label a logarithmic axis with plain numbers in place of powers of ten."""
    axis.set_major_locator(ticker.FixedLocator(log_ticks(low, high, most)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def frequency_axis(axes: Axes, frequency_hz: Floats) -> None:
    """Make the x axis logarithmic, from the first frequency to the last."""
    low_hz, high_hz = float(frequency_hz[0]), float(frequency_hz[-1])
    axes.set(xscale="log", xlim=(low_hz, high_hz), xlabel="Frequency (Hz)")
    label_log_axis(axes.xaxis, low_hz, high_hz)


def curve_with_spread(
    axes: Axes,
    frequency_hz: Floats,
    curve: Floats,
    log_spread: Floats | None = None,
    *,
    label: str | None = None,
    color: str = BLUE,
    trusted: Flags | None = None,
) -> None:
    """Draw a ratio with its log-normal band. The line is dotted where it is not `trusted`."""
    if log_spread is not None:
        factor = np.exp(log_spread)
        axes.fill_between(frequency_hz, curve / factor, curve * factor, fc=color, alpha=0.18)
    if trusted is not None:
        axes.plot(frequency_hz, curve, color=color, linewidth=1, linestyle=":")
        curve = np.where(trusted, curve, np.nan)
    axes.plot(frequency_hz, curve, color=color, label=label)
    frequency_axis(axes, frequency_hz)


def compass_axes(figure: Figure, *position: int) -> Any:
    """Add polar axes with north up and angles clockwise, at an `add_subplot` position."""
    axes: Any = figure.add_subplot(*position, projection="polar")
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    points = {0: "N", 90: "E", 180: "S", 270: "W"}
    angles = range(0, 360, 30)
    axes.set_thetagrids(angles, [points.get(angle, f"{angle}°") for angle in angles], fontsize=8)
    axes.tick_params(axis="x", pad=0)
    return axes


def cell_edges(centres: Floats) -> Floats:
    """Return the edges of the cells around their centres.

    >>> cell_edges(np.array([1.0, 2.0, 3.0])).tolist()
    [0.5, 1.5, 2.5, 3.5]
    """
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - between[0]], between, [2 * centres[-1] - between[-1]]])
