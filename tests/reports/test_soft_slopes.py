"""dv/v, stacks, local events and the main resonance, from the journal to every output."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from slopewatch.daemon.web.history import HistoryReader
from slopewatch.model.results import BroadPeak, LocalEvents, Stack, StackedPeak, VelocityChange
from slopewatch.model.times import HOUR_NS
from slopewatch.reports.station.document import write_report
from slopewatch.storage import series
from slopewatch.storage.influx.points import entry_lines
from slopewatch.storage.journal.entries import Assessment, Comparison
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal
from tests.reports.grafana import View, dashboards_for, panel_of
from tests.reports.journals import START_NS, config_in, measured
from tests.reports.reading import Page
from tests.reports.test_points import documented
from tests.support.commands import run

RIDGE, SHAKE, STEP_NS = "XX.RIDGE", "XX.SHAKE", HOUR_NS // 6
STATIONS = {RIDGE: {"reference": "XX.BASE"}, SHAKE: {"reference": "XX.BASE"}, "XX.BASE": {}}
ONE_CHANNEL = "the station has a vertical channel only"
DVV_PERCENT = [0.0, -0.5, -1.0, -1.5]
EVENTS = [None, LocalEvents(count=0, energy=0), *[LocalEvents(count=3, energy=1000)] * 2]


def ridge_window(index):
    """A broad peak at 2 Hz is the main resonance, beside a stronger mode at 4 Hz."""
    whole, end_ns = measured()[0], START_NS + (index + 1) * STEP_NS
    deep = {"fmin_hz": 1, "fmax_hz": 4, "dvv_percent": None, "dvv_sd_percent": None}
    high = {"fmin_hz": 4, "fmax_hz": 16, "dvv_percent": DVV_PERCENT[index], "dvv_sd_percent": 0.1}
    return replace(
        whole,
        station=RIDGE,
        start_ns=end_ns - STEP_NS,
        end_ns=end_ns,
        ratio=None,
        modes=(replace(whole.modes[0], id="m1", frequency_hz=4.0),),
        broad_peak=BroadPeak(frequency_hz=2.0, frequency_sd_hz=0.02),
        main_resonance="broad_peak",
        velocities=(
            VelocityChange(**deep, correlation=0.2),
            VelocityChange(**high, correlation=0.9),
        ),
    )


def vertical_only(window):
    lacking = "hvsr", "hvip", "polarization", "modes"
    blank = np.full_like(window.psd.north_db, np.nan)
    return replace(
        window,
        **dict.fromkeys(("hvsr", "hvip", "polarization", "broad_peak", "main_resonance")),
        station=SHAKE,
        modes=(),
        psd=replace(window.psd, north_db=blank, east_db=blank),
        absent={part: f"{part} needs the horizontals" for part in lacking}
        | {"horizontals": ONE_CHANNEL},
    )


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    config = config_in(tmp_path_factory.mktemp("soft"), STATIONS, step_s=600)
    (config.data_dir.parent / "c.yaml").write_text(json.dumps({"stations": STATIONS}))
    judged = Assessment(temperature_c=None, expectations=(), condition="stable", change_percent=0)
    ratio = measured()[0].ratio
    vertical_ratio = replace(
        ratio, horizontal=ratio.horizontal * np.nan, by_azimuth=ratio.by_azimuth * np.nan
    )
    with Journal(config.data_dir, durable=False) as journal, journal.transaction():
        for index, events in enumerate(EVENTS):
            window = ridge_window(index)
            peak = StackedPeak(frequency_hz=2.1, amplitude=3, hours=5, azimuth_deg=176)
            hvip = replace(peak, frequency_hz=2.2, azimuth_deg=6, significant=index > 1)
            stack = Stack(hours=5, hvsr=peak, hvip=hvip, strike_deg=2)
            comparison = Comparison(ratio=ratio, local_events=events)
            for record in (window, comparison, replace(judged, stack=stack)):
                journal.add(RIDGE, window.end_ns, record)
            for record in (vertical_only(window), Comparison(ratio=vertical_ratio), judged):
                journal.add(SHAKE, window.end_ns, record)
    return config


def export(config, *flags):
    return run("export", config.data_dir.parent / "c.yaml", "--station", RIDGE, *flags)


def test_export_velocity_has_a_row_for_each_band_and_no_zero_for_unknown(config):
    lines = export(config, "--velocity").out.splitlines()
    assert lines[0] == "time,station,fmin_hz,fmax_hz,dvv_percent,dvv_sd_percent,correlation"
    assert lines[-2:] == [
        "2026-03-01T00:40:00Z,XX.RIDGE,1.0,4.0,,,0.2",
        "2026-03-01T00:40:00Z,XX.RIDGE,4.0,16.0,-1.5,0.1,0.9",
    ]
    rows = json.loads(export(config, "--velocity", "--json").out)
    assert list(rows[0]) == lines[0].split(",")
    assert [row["dvv_percent"] for row in rows[1::2]] == DVV_PERCENT
    assert export(config, "--velocity", "--modes").status == 2


def test_export_has_the_stacks_the_local_events_and_the_main_resonance(config):
    rows = list(csv.DictReader(export(config).out.splitlines()))
    assert [row["local_events"] for row in rows] == ["", "0", "3", "3"]
    expected = {
        "main_frequency_hz": "2.0",
        "stack_hvip_f0_hz": "2.2",
        "stack_hvip_significant": "1",
        "stack_hvsr_azimuth_deg": "176.0",
        "stack_ratio_f0_hz": "",
        "local_event_energy": "1000.0",
    }
    assert expected.items() <= rows[-1].items()


@pytest.mark.parametrize(("main", "frequency_hz"), [("m1", 4), (None, 4), ("m7", None)])
def test_no_other_resonance_stands_in_for_a_main_one_that_is_absent(main, frequency_hz):
    assert series.main_frequency_hz(replace(ridge_window(0), main_resonance=main)) == frequency_hz


def test_the_dashboards_read_them_from_influxdb(config, influxd):
    influxd.create("soft")
    with JournalReader(config.data_dir) as reader:
        entries = reader.entries_after(0, 99, curves=False)
    influxd.write("soft", "\n".join(line for entry in entries for line in entry_lines(entry)))
    assert "velocity" in documented(influxd, "soft")
    span_ms = START_NS // 10**6, (START_NS + HOUR_NS) // 10**6
    view = View(influxd, "soft", dashboards_for(config)["station"], *span_ms, {"station": RIDGE})

    def shown(title):
        found = view.series(panel_of(view.dashboard, title)).items()
        known = {
            name: [round(v, 6) for v in values if v is not None] for name, (_, values) in found
        }
        return {name: values for name, values in known.items() if values}

    assert shown("Seismic velocity change, dv/v") == {"4-16 Hz": DVV_PERCENT}
    assert shown("Correlation with the reference stack")["1-4 Hz"] == [0.2] * 4
    assert shown("Frequency of the main resonance") == {RIDGE: [2] * 4}
    assert shown("Frequency of the stacked peak") == {"H/V": [2.1] * 4, "HVIP": [2.2] * 4}
    directions = shown("Direction of the stacked peak")
    assert directions == {"H/V": [176] * 4, "HVIP": [6] * 4, "Strike": [2] * 4}
    assert shown("Local events") == {"Local events": [0, 3, 3]}


def page_of(config, station):
    history = HistoryReader(config)
    data = history.station(station, 1, None)
    history.close()
    plots = {
        plot["title"]: {one["label"]: one["values"] for one in plot["series"]}
        for plot in data["plots"] + data["curves"]
    }
    return plots, data["notes"]


def test_the_page_plots_them_with_the_main_resonance_first(config):
    plots, notes = page_of(config, RIDGE)
    assert (next(iter(plots)), notes) == ("The 2 Hz broad peak", [])
    assert plots["Seismic velocity change, dv/v"]["4–16 Hz"].tolist() == DVV_PERCENT
    assert list(plots["Correlation with the reference stack"]) == ["1–4 Hz", "4–16 Hz"]
    directions = plots["Direction of the stacked peak"]
    assert directions["HVIP"][-1] - directions["H/V"][-1] == 10, "whole across north"
    assert np.isfinite(directions["HVIP, not significant"]).tolist() == [True, True, False, False]
    (energy_db,) = plots["Energy of local events"].values()
    np.testing.assert_array_equal(energy_db, [np.nan, np.nan, 30, 30])
    drawn = plots["H/V of the last window"]["HVIP, not significant"]
    np.testing.assert_allclose(drawn, measured()[0].hvip.ellipticity, atol=1e-4)


def test_the_spectrogram_is_of_the_ratio_that_a_station_has(config):
    history = HistoryReader(config)
    ridge, shake = (history.spectrogram(station, 1, None, None) for station in (RIDGE, SHAKE))
    psd = history.spectrogram(SHAKE, 1, None, "PSD")
    history.close()
    assert (ridge["title"], ridge["curves"]) == (
        "Ratio to XX.BASE",
        ["Ratio", "H/V", "HVIP", "PSD"],
    )
    assert (shake["title"], shake["curves"]) == ("Vertical ratio to XX.BASE", ["Ratio", "PSD"])
    assert psd["title"].startswith("Vertical PSD")


def test_the_page_of_a_vertical_station_says_what_it_lacks(config):
    plots, notes = page_of(config, SHAKE)
    assert notes == [f"Not measured (H/V, HVIP, polarization, modes): {ONE_CHANNEL}."]
    assert {"Seismic velocity change, dv/v", "PSD of the last window"} <= plots.keys()
    assert list(plots["Ratio to XX.BASE in the last window"]) == ["vertical"]
    assert not [title for title in plots if "stacked" in title or "ocal events" in title]


def test_the_report_draws_what_each_station_has(config, tmp_path, titles):
    write_report(config, tmp_path / "ridge.html", RIDGE)
    page = Page(tmp_path / "ridge.html")
    assert page.row(RIDGE)[2] == "2.00 Hz"
    assert page.row("Local events")[1] == "6 in 3 windows examined"
    assert {
        "Seismic velocity change",
        "Direction of the stacked peak",
        "Local events",
    } <= titles.keys()

    titles.clear()
    write_report(config, tmp_path / "shake.html", SHAKE)
    assert ONE_CHANNEL in Page(tmp_path / "shake.html").text
    assert {"Seismic velocity change", "Power spectral density"} <= titles.keys()
    assert "Vertical ratio to XX.BASE" in titles
    assert not {"Direction of the stacked peak", "Local events"} & titles.keys()
