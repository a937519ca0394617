"""The dashboard for a seismologist: one station's modes, dv/v, strike and spectra against time."""

from collections.abc import Iterator, Sequence

from slopewatch.alerts.incidents.advice import WEAK_WATCH_PERCENT
from slopewatch.reports.grafana import dashboard, network, panels, queries
from slopewatch.reports.grafana.panels import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Json,
    fixed_color,
    override,
    query,
)
from slopewatch.storage.series import STACKED_RATIOS, driver_column
from slopewatch.storage.trends import WIDEST_BAND

_BAND = ("Expected", "Lower", "Upper")
_MODE = f'{queries.STATION} AND "mode" =~ /^${{mode:regex}}$/'
_IS_SERIOUS = "\"severity\" != 'info'"


def station(timing: dashboard.Timing, opens_on: str | None, drivers: Sequence[str]) -> Json:
    """Build the Station dashboard, with `opens_on` selected, and a panel for each of `drivers`."""
    chosen = {"current": {"text": opens_on, "value": opens_on}} if opens_on else {}
    return dashboard.build(
        "Station",
        "How one slope rings.",
        [
            network.state_tiles((5, 5)),
            network.open_alerts((19, 5)),
            network.main_resonance(),
            _frequency(),
            *_weather(drivers),
            *_trends(),
            _detectable(),
            *_velocities(),
            *_stacks(),
            *_local_events(),
            *_heatmaps(),
        ],
        [
            dashboard.station_variable(several=False) | chosen,
            dashboard.query_variable("mode", queries.judged_modes(), several=True),
            dashboard.overdue_variable(timing.overdue_min),
        ],
        timing,
        annotations=[
            dashboard.annotation(
                "Alerts",
                queries.alert_transitions(f"{_IS_SERIOUS} AND \"state\" != 'cleared'"),
                VERMILION,
            ),
            dashboard.annotation(
                "Cleared",
                queries.alert_transitions(f"{_IS_SERIOUS} AND \"state\" = 'cleared'"),
                GREEN,
            ),
            dashboard.annotation(
                "Notices", queries.alert_transitions("\"severity\" = 'info'"), BLUE, shown=False
            ),
        ],
    )


def _frequency() -> Json:
    band = ", ".join(f'median("{name.lower()}_hz") AS "{name}"' for name in _BAND)
    is_narrow = f'{_MODE} AND "upper_hz" < {WIDEST_BAND} * "lower_hz"'
    edge = {
        "color": fixed_color(GREY),
        "custom_lineWidth": 0,
        "custom_showPoints": "never",
        "custom_hideFrom": {"legend": True, "tooltip": False, "viz": False},
    }
    panel = panels.time_series(
        "Frequency of $mode",
        "The grey band holds 95 % of what the baseline expects in this weather. A slope that "
        "loses stiffness falls out of it.",
        [
            query(queries.binned('median("frequency_hz")', "mode", where=_MODE), "Measured"),
            query(queries.binned(band, "mode", where=is_narrow), "$col"),
            query(queries.binned('mean("temperature_c")', "state"), "Temperature"),
        ],
        unit="hertz",
        width=24,
        overrides=[
            override(
                "Measured",
                color=fixed_color(BLUE),
                custom_drawStyle="points",
                custom_showPoints="always",
            ),
            override("Expected", color=fixed_color(GREY), custom_showPoints="never"),
            override("Lower", **edge),
            override("Upper", **edge, custom_fillBelowTo="Lower", custom_fillOpacity=25),
            override(
                "Temperature",
                color=fixed_color(ORANGE),
                unit="celsius",
                custom_axisPlacement="right",
                custom_showPoints="never",
            ),
        ],
    )
    return panel | {"repeat": "mode", "repeatDirection": "v"}


def _weather(drivers: Sequence[str]) -> Iterator[Json]:
    """Build panels as wide as the frequency's above them, so that their time axes agree."""
    bars = override(
        "Rain", color=fixed_color(BLUE), custom_drawStyle="bars", custom_fillOpacity=100
    )
    yield panels.time_series(
        "Rain",
        "Summed over each interval. Blank where it is unknown, or the station has no gauge.",
        [query(queries.binned('sum("rain_mm")', "state"), "Rain")],
        unit="suffix: mm",
        width=24,
        height=5,
        overrides=[bars],
        span=(0, 1),
    )
    for name in drivers:
        yield panels.time_series(
            name,
            "One of the config's `drivers`, in its own unit. Blank at a station without it.",
            [query(queries.binned(f'mean("{driver_column(name)}")', "state"), name)],
            unit="none",
            width=24,
            height=5,
        )


def _detectable() -> Json:
    return panels.time_series(
        "Smallest detectable step",
        f"The smallest lasting step that would be raised. Above {WEAK_WATCH_PERCENT} % the watch "
        "is weak. Blank while nothing is learnt.",
        [query(queries.binned('max("detectable_percent")', "state"), "Detectable")],
        unit="percent",
        width=24,
        height=5,
        span=(0, WEAK_WATCH_PERCENT),
    )


def _trends() -> Iterator[Json]:
    def by_mode(fields: str) -> list[Json]:
        return [query(queries.binned(fields, "mode", "mode", where=_MODE), "$tag_mode")]

    yield panels.time_series(
        "Frequency change, corrected for weather",
        "Against each mode's baseline.",
        by_mode('median("change_percent")'),
        unit="percent",
        dots=True,
        span=(-2, 2),
    )
    yield panels.time_series(
        "Damping",
        "As a share of critical damping.",
        by_mode('median("damping")'),
        unit="percentunit",
        dots=True,
        span=(0, None),
    )
    for lowest_deg, title, use in (
        (0, "Strike", "A strike near north shows at both edges; the next panel keeps it whole."),
        (-90, "Strike, about north", "The same strikes, with those west of north negative."),
    ):
        of_modes = queries.mean_strike("mode", "mode", lowest_deg=lowest_deg, where=_MODE)
        dominant = queries.mean_strike("response", "station", lowest_deg=lowest_deg)
        yield panels.time_series(
            title,
            f"Clockwise from north, averaged as axes. {use}",
            [query(of_modes, "$tag_mode"), query(dominant, "dominant")],
            unit="degree",
            dots=True,
        )
    peaks = {"hvip": "HVIP", "hvsr": "H/V", "ratio": "Ratio to the reference"}
    for suffix, title, unit in (("f0_hz", "Frequency", "hertz"), ("amplitude", "Height", "none")):
        fields = ", ".join(f'median("{key}_{suffix}") AS "{name}"' for key, name in peaks.items())
        yield panels.time_series(
            f"{title} of the highest spectral peak",
            "These describe the site. They scatter more than a fitted mode does.",
            [query(queries.binned(fields, "response"), "$col")],
            unit=unit,
            dots=True,
            span=(0, None),
        )


def _velocities() -> Iterator[Json]:
    def by_band(field: str) -> list[Json]:
        return [query(queries.binned(f'median("{field}")', "velocity", "band"), "$tag_band Hz")]

    yield panels.time_series(
        "Seismic velocity change, dv/v",
        "Negative is slower. Higher bands see shallower ground. A fall that the station's history "
        "does not explain raises velocity_change.",
        by_band("dvv_percent"),
        unit="percent",
        dots=True,
        span=(-1, 1),
    )
    yield panels.time_series(
        "Correlation with the reference stack",
        "Of each band's coda, at the best stretch. A lasting loss raises velocity_change.",
        by_band("correlation"),
        unit="none",
        dots=True,
        span=(0, 1),
    )


def _stacks() -> Iterator[Json]:
    def median(field: str) -> str:
        return queries.binned(f'median("{field}")', "response")

    def mean_axis(field: str) -> str:
        return queries.mean_strike("response", "station", lowest_deg=0, field=field)

    note = "Of each ratio, stacked over the last hours. HVIP is drawn even if not significant."
    for column, title, unit in (("f0_hz", "Frequency", "hertz"), ("amplitude", "Height", "none")):
        yield panels.time_series(
            f"{title} of the stacked peak",
            note,
            [query(median(f"stack_{key}_{column}"), name) for key, name in STACKED_RATIOS.items()],
            unit=unit,
            dots=True,
            width=8,
            span=(0, None),
        )
    axes = {f"stack_{key}_azimuth_deg": name for key, name in STACKED_RATIOS.items()}
    axes["stack_strike_deg"] = "Strike"
    yield panels.time_series(
        "Direction of the stacked peak",
        f"Clockwise from north, averaged as axes. {note}",
        [query(mean_axis(field), name) for field, name in axes.items()],
        unit="degree",
        dots=True,
        width=8,
    )


def _local_events() -> Iterator[Json]:
    note = "They raise no alert. Blank where the station or its reference has no window."
    for title, field, unit, description in (
        ("Local events", "local_events", "none", "Triggers here and not at the reference"),
        ("Energy of local events", "local_event_energy", "sci", "In m²/s, or counts² s"),
    ):
        yield panels.time_series(
            title,
            f"{description}, summed over each interval. {note}",
            [query(queries.binned(f'sum("{field}")', "response"), title)],
            unit=unit,
            dots=True,
            span=(0, None),
        )


def _heatmaps() -> Iterator[Json]:
    note = "Blank if influxdb.curves is off."
    for title, fields, quantity, description in (
        ("HVIP", 'mean("hvip")', "Ellipticity", "Rayleigh-wave ellipticity."),
        ("H/V", 'mean("hvsr")', "H/V", "The horizontal-to-vertical spectral ratio."),
        (
            "Ratio to the reference",
            'mean("ratio_horizontal")',
            "Ratio",
            "Of the horizontal motion. Blank for a station with no reference.",
        ),
        (
            "Horizontal PSD",
            '(mean("psd_n_db") + mean("psd_e_db")) / 2',
            "dB",
            "The mean of north and east, in dB re 1 (m/s²)²/Hz where the sensor's response is "
            "known, and re 1 count²/Hz elsewhere.",
        ),
        ("Vertical PSD", 'mean("psd_z_db")', "dB", "In the units of the horizontal PSD."),
    ):
        yield panels.heatmap(
            title, f"{description} {note}", queries.curve(fields), quantity=quantity
        )
