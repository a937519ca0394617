"""The axes, lines and shading that all plots against time share."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slopewatch.alerts.incidents.timeline import Period
from slopewatch.model.arrays import Floats
from slopewatch.model.times import DAY_NS
from slopewatch.reports import style
from slopewatch.storage.trends import Sampling, Trend

_MAX_BRIDGED_STEPS = 3  # a line runs across one or two unknown values
Panel = tuple[float, Callable[[Axes, Trend], None]]  # height in inches, and what draws it


def days(time_ns: Any) -> Any:
    """Convert times to matplotlib's dates, which are days since 1970."""
    return time_ns / DAY_NS


def time_panels(heights_in: list[float], span_ns: tuple[int, int]) -> tuple[Figure, list[Axes]]:
    """Create a figure of stacked panels that share a time axis."""
    figure = style.new_figure(style.FULL_IN, sum(heights_in) + 0.5)
    grid = figure.subplots(len(heights_in), sharex=True, height_ratios=heights_in, squeeze=False)
    panels = list(grid[:, 0])
    label_time(panels[-1], span_ns)
    figure.align_ylabels(panels)
    return figure, panels


def trend_figure(
    panels: list[Panel], trend: Trend, periods: Sequence[Period], span_ns: tuple[int, int]
) -> Figure:
    """Draw panels one above the other, each with its legend and the periods shaded."""
    figure, all_axes = time_panels([height_in for height_in, _ in panels], span_ns)
    for axes, (_, draw) in zip(all_axes, panels, strict=True):
        draw(axes, trend)
        if axes is not all_axes[0]:
            legend_above(axes)
        shade(axes, periods, span_ns)
    legend_above(all_axes[0])
    return figure


def set_title(axes: Axes, title: str, unit: str) -> None:
    """Give a panel its title and the label of its y axis."""
    axes.set_title(title, loc="left", y=1)  # a given place saves matplotlib a slow search
    axes.set_ylabel(unit)


def label_time(axes: Axes, span_ns: tuple[int, int]) -> None:
    """Label the x axis with UTC dates, and set its limits to the span."""
    locator = dates.AutoDateLocator(tz=UTC, minticks=4, maxticks=11)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    under_hours = "%Y, UTC" if span_ns[1] - span_ns[0] > DAY_NS else "%d %b %Y, UTC"
    formatter = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
        locator,
        tz=UTC,
        formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        zero_formats=["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
        offset_formats=["UTC", *["%Y, UTC"] * 2, *[under_hours] * 3],
    )
    axes.xaxis.set_major_formatter(formatter)
    margin_ns = (span_ns[1] - span_ns[0]) // 100
    axes.set_xlim(days(span_ns[0] - margin_ns), days(span_ns[1] + margin_ns))


def break_at_gaps(sampling: Sampling, *columns: Floats) -> list[Floats]:
    """Return days and columns for a line, with NaN inserted at gaps in the first column."""
    kept = np.flatnonzero(np.isfinite(columns[0]))
    has_gap = np.diff(np.cumsum(sampling.after_gap)[kept]) > 0
    apart = has_gap | (np.diff(kept) > _MAX_BRIDGED_STEPS)
    at = np.flatnonzero(apart) + 1
    return [np.insert(column[kept], at, np.nan) for column in (days(sampling.time_ns), *columns)]


def dot_size(sampling: Sampling) -> float:
    """Choose the size of a window's dot, in points: the more there are, the smaller."""
    return float(np.clip(90 / np.sqrt(sampling.time_ns.size), 2.2, 6))


def plot_dots(
    axes: Axes, sampling: Sampling, values: Floats, limits: tuple[float, float], **look: Any
) -> None:
    """Plot dots against time. A value beyond the y limits becomes a triangle at the edge."""
    x = days(sampling.time_ns)
    (line,) = axes.plot(x, values, ".", ms=dot_size(sampling), mew=0, **look)
    for beyond, edge, marker in ((values < limits[0], 0, "v"), (values > limits[1], 1, "^")):
        if beyond.any():
            edges = np.full(beyond.sum(), limits[edge])
            axes.plot(x[beyond], edges, marker, ms=3, color=line.get_color(), clip_on=False)
    axes.set_ylim(limits)


def shade(
    axes: Axes, periods: Iterable[Period], span_ns: tuple[int, int], *, tinted: bool = True
) -> None:
    """Tint each period under a strip in its banner's colour, and mark each new baseline."""
    for period in periods:
        start_ns = max(period.start_ns, span_ns[0])
        if (end_ns := min(period.end_ns or span_ns[1], span_ns[1])) < start_ns:
            continue
        if period.kind == "rebaseline":
            dashes: dict[str, Any] = {"color": style.INK, "gapcolor": "white", "lw": 1, "ls": "--"}
            axes.axvline(days(start_ns), label="new baseline", **dashes)
            continue
        color, edges = style.PERIODS[period.kind], (days(start_ns), days(end_ns))
        if tinted:
            axes.axvspan(*edges, fc=color, alpha=0.14, zorder=0)
        height = 0 if period.kind == "maintenance" else 1
        look: dict[str, Any] = {"solid_capstyle": "projecting", "clip_on": False, "lw": 3}
        across = axes.get_xaxis_transform()
        axes.plot(edges, [height] * 2, color=color, transform=across, label=period.kind, **look)


def legend_above(axes: Axes) -> None:
    """Put a legend above the axes, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    if unique:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(unique.values(), unique.keys(), ncols=6, markerscale=2, frameon=False, **place)
