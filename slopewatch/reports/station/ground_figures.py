"""Draw a station's dv/v, stacked peaks and local events against time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slopewatch.alerts.incidents.timeline import Period
from slopewatch.reports import style
from slopewatch.reports.station.time_axes import (
    Panel,
    break_at_gaps,
    days,
    plot_dots,
    set_title,
    trend_figure,
)
from slopewatch.storage.trends import Trend, known


def draw_dvv(axes: Axes, trend: Trend) -> None:
    """Draw each band's dv/v with its standard error."""
    limits = trend.dvv_limits()
    for (label, band), color in zip(trend.velocities.items(), style.SERIES, strict=False):
        x, dvv, sd = break_at_gaps(trend.sampling, band["dvv_percent"], band["dvv_sd_percent"])
        if x.size:
            axes.fill_between(x, dvv - sd, dvv + sd, fc=color, alpha=0.2)
            plot_dots(axes, trend.sampling, band["dvv_percent"], limits, color=color, label=label)
    axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    set_title(axes, "Seismic velocity change", "dv/v (%)")


def draw_correlation(axes: Axes, trend: Trend) -> None:
    """Draw each band's correlation with its reference stack."""
    limits = trend.correlation_limits()
    for (label, band), color in zip(trend.velocities.items(), style.SERIES, strict=False):
        plot_dots(axes, trend.sampling, band["correlation"], limits, color=color, label=label)
    set_title(axes, "Correlation with the reference stack", "Coefficient")


def stacked_peaks(
    trend: Trend, periods: Sequence[Period], span_ns: tuple[int, int]
) -> Figure | None:
    """Draw the frequency, height and direction of the stacks' peaks, or return None."""
    panels: list[Panel] = [
        (1.5, partial(_draw_stacked, column=column, title=title, unit=unit))
        for column, title, unit in (
            ("f0_hz", "Frequency", "Hz"),
            ("amplitude", "Height", "Ratio"),
            ("azimuth_deg", "Direction", "From north"),
        )
        if trend.stacked(column)
    ]
    return trend_figure(panels, trend, periods, span_ns) if panels else None


def _draw_stacked(axes: Axes, trend: Trend, column: str, title: str, unit: str) -> None:
    limits = trend.stacked_limits(column)
    for label, values, index in trend.stacked(column):
        color = style.GREY if index is None else style.SERIES[index]
        plot_dots(axes, trend.sampling, values, limits, color=color, label=label)
    if column == "azimuth_deg":
        axes.yaxis.set_major_formatter(lambda angle_deg, _: f"{angle_deg % 180:g}°")
    set_title(axes, f"{title} of the stacked peak", unit)


def local_events(
    trend: Trend, periods: Sequence[Period], span_ns: tuple[int, int]
) -> Figure | None:
    """Draw the count and energy of local events, or return None if none was drawn."""
    if not known(trend.local_energy_db()):
        return None
    return trend_figure([(1.2, _draw_count), (1.2, _draw_energy)], trend, periods, span_ns)


def _draw_count(axes: Axes, trend: Trend) -> None:
    counts = trend.columns["local_events"]
    axes.vlines(days(trend.sampling.time_ns), 0, np.nan_to_num(counts), color=style.INK, lw=0.8)
    plot_dots(axes, trend.sampling, counts, trend.local_count_limits(), color=style.INK)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    set_title(axes, "Local events", "In a window")


def _draw_energy(axes: Axes, trend: Trend) -> None:
    energy_db = trend.local_energy_db()
    plot_dots(axes, trend.sampling, energy_db, trend.local_energy_limits(), color=style.INK)
    set_title(axes, "Their energy", "dB")
