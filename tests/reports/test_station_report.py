import re
from dataclasses import replace

import numpy as np
import pytest

from slopewatch.model.errors import InputError
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.reports.station import document, history
from slopewatch.reports.station.averaging import average
from slopewatch.reports.station.document import write_report
from slopewatch.storage.journal.writer import Journal
from slopewatch.version import __version__
from tests.reports.journals import START_NS, config_in, earthquakes, fill, measured
from tests.reports.reading import Page
from tests.reports.saga import ACCEPTED, MARKUP
from tests.support.commands import run

CREST = "XX.CREST (<b>$\\crest$)"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    place = {"latitude_deg": 46.1, "longitude_deg": 7.7}
    stations = {
        "XX.BASE": {},
        "XX.DEAD": place | {"longitude_deg": 7.71},
        "XX.NEVER": {},
        "XX.NEW": {},
        "XX.CREST": {"reference": "XX.BASE", "label": "<b>$\\crest$", **place},
    }
    config = config_in(tmp_path_factory.mktemp("network"), stations)
    fill(config, "XX.CREST", 6, drop=(5, 0.04), gap_days=(2, 2.5))
    fill(config, "XX.BASE", 6, rings=False, thermometer=False)
    fill(config, "XX.DEAD", 3)
    fill(config, "XX.NEW", 0.25, start_ns=START_NS + 138 * HOUR_NS, strike_deg=179.0)
    return config


@pytest.fixture
def report(tmp_path, titles):
    def written(config, *arguments, **options):
        write_report(config, tmp_path / "report.html", *arguments, **options)
        return Page(tmp_path / "report.html")

    return written


def test_the_summary_puts_trouble_first_and_calls_no_silent_station_stable(
    config, report, monkeypatch
):
    monkeypatch.setattr(document, "MOST_DETAILED", 3)
    page = report(config, simulated=True)
    assert [row[:2] for row in page.rows[1:6]] == [
        [CREST, "Warning"],
        ["XX.DEAD", "No data"],
        ["XX.NEVER", "No data"],
        ["XX.NEW", "Learning"],
        ["XX.BASE", "Stable"],
    ]
    assert float(page.row(CREST)[3].replace("−", "-").split()[0]) == pytest.approx(-4, abs=0.4)
    assert page.row("XX.DEAD")[2:5] == ["–"] * 3
    assert (int(page.row("XX.NEW")[4].removesuffix("°")) + 8) % 180 < 14
    stations = [CREST, "XX.DEAD", "XX.NEVER"]
    assert page.sections == ["Verdict", "Trends", "Incidents", *stations, "Map", "Settings"]
    assert "b" not in page.tags
    for fact in ("simulated", "--station", "92.4 % of those that were due", "slopewatch 0.0.1"):
        assert fact in page.text
    assert any("against temperature" in caption for caption in page.captions)


def test_a_period_is_reported_as_it_stood_at_its_end(config, report):
    page = report(config, "XX.CREST", START_NS + 3 * DAY_NS, START_NS + 4 * DAY_NS)
    assert page.row(CREST)[1] == "Stable"
    assert "No alert was open" in page.text
    assert page.row("Windows")[1].startswith("25 from 2026-03-04 00:00")


def test_an_alert_from_before_the_period_and_a_silence_alone_are_told(config, report):
    assert "has dropped" in report(config, "XX.CREST", START_NS + 6 * DAY_NS).text
    assert report(config, "XX.DEAD", START_NS + 4 * DAY_NS).row("XX.DEAD")[1] == "No data"


def test_dropped_curves_cost_only_their_own_figures(tmp_path, report):
    config = config_in(tmp_path, {"XX.A": {}})
    fill(config, "XX.A", 3, thermometer=False)
    with Journal(config.data_dir) as journal:
        old = "SELECT seq FROM entries WHERE time_ns < ?"
        journal.query(f"DELETE FROM curves WHERE seq IN ({old})", START_NS + 2 * DAY_NS)
        page = report(config)
        assert "holds curves only from 2026-03-03 00:00" in page.text
        assert "First 8 h: from 2026-03-03 00:00" in page.text
        journal.query("DELETE FROM curves")
    page = report(config)
    assert "holds no curves" in page.text
    assert "does not describe the present" in page.text
    assert page.captions[0].startswith("Trends at XX.A")
    assert page.row("Clarity iii")[-2:] == ["pass", "100 %"]
    assert page.row("Gauges")[1].startswith("none")


def test_earthquake_ratios_stand_beside_the_noise_ratios(tmp_path, report):
    config = config_in(tmp_path, {"XX.CREST": {"reference": "XX.BASE"}, "XX.BASE": {}})
    fill(config, "XX.CREST", 0.2, start_ns=START_NS - HOUR_NS)
    with Journal(config.data_dir) as journal, journal.transaction():
        for event in earthquakes():
            journal.add("XX.CREST", event.time_ns, event)
    page = report(config, "XX.CREST")
    assert "Earthquakes at XX.CREST" in page.sections
    assert page.row("Events")[1] == "3 used"
    assert "noise curves" in page.captions[-1]


def test_what_cannot_be_reported_is_refused_with_its_cause(config, report):
    with pytest.raises(InputError, match=r"the nearest is XX\.CREST"):
        report(config, "XX.CRST")
    with pytest.raises(InputError, match=r"no window of XX\.NEVER yet"):
        report(config, "XX.NEVER")
    with pytest.raises(InputError, match="they run from 2026-03-01 01:00"):
        report(config, None, START_NS + 30 * DAY_NS)


def test_the_command_reports_on_the_demo(demo_run, tmp_path, titles):
    page = Page(demo_run.report_path)
    assert "has dropped" in page.text
    told = set(re.findall(r"has dropped ([\d.]+) %", page.text))
    assert told == {page.rows[1][3].strip("− %")}, "one alert, one set of numbers"
    assert page.row("Measured by")[1] == f"slopewatch {__version__}"
    end = page.row("Windows")[1].split(" from ")[1][:16]
    options = "--station", "XX.CREST", "--end", end, "--out", tmp_path / "report.html"
    assert run("report", demo_run.config_path, *options).status == 0
    first_window = Page(tmp_path / "report.html")
    assert first_window.rows[1][1] == "Learning"
    assert first_window.row("Windows")[1].startswith("1 from")


def test_means_are_geometric_and_axial_and_survive_a_change_of_settings():
    whole = measured()[0]
    hvsr = whole.hvsr
    coarse = replace(
        hvsr,
        frequency_hz=hvsr.frequency_hz[::2],
        ratio=4 * hvsr.ratio[::2],
        by_azimuth=4 * hvsr.by_azimuth[:, ::2],
        azimuth_deg=172.0,
    )
    other = replace(whole.ratio, reference="XX.OLD", horizontal=9 * whole.ratio.horizontal)
    mean = average(
        [
            replace(whole, hvsr=coarse, ratio=other),
            replace(whole, hvsr=replace(hvsr, azimuth_deg=4.0)),
        ]
    ).curves
    assert mean["hvsr"].ratio[::2] == pytest.approx(2 * hvsr.ratio[::2])
    assert mean["hvsr"].log_spread[::2] == pytest.approx(np.log(4) / np.sqrt(2))
    assert mean["hvsr"].azimuth_deg == pytest.approx(178)
    assert mean["ratio"].ratio == pytest.approx(whole.ratio.horizontal)


def test_the_two_sides_of_a_change_are_drawn_apart(saga, report, titles):
    page = report(saga, "XX.A")
    assert "Before and after the change of incident drop" in page.text
    for lead in ("H/V\nbefore: ", "H/V\nafter: ", "At f₀"):
        (title,) = (title for title in titles if title.startswith(lead))
        found = re.findall(r"(before|after): [^\n]*?(\d+)°", title)
        assert found
        for side, strike_deg in found:
            expected_deg = {"before": 125, "after": 179}[side]
            assert abs((int(strike_deg) - expected_deg + 90) % 180 - 90) <= 4, title


def test_one_incident_is_one_row_with_who_ended_it_and_why(saga, report):
    page = report(saga, "XX.A")
    (row,) = (row for row in page.rows if row[0] in ("Critical", "Warning"))
    assert row[:3] == ["Critical", "2026-03-02 02:00", "It fell 9 %. [drop]\nIt turned. [turn]"]
    assert row[3].count(ACCEPTED) == 1
    assert f"Acknowledged by {MARKUP}, 2026-03-02 05:00 UTC: {MARKUP}" in row[3]
    assert "had 1 critical incident (ended by a person)" in page.text
    deeds = [row for row in page.rows if row[1:2] == ["XX.A"]]
    assert [row[0][-8:] for row in deeds] == ["02 20:00", "02 12:00", "02 05:00"]
    assert all(MARKUP in row[2] for row in deeds)
    assert not {"b", "script"} & page.tags


def store(config, *alerts):
    with Journal(config.data_dir, durable=False) as journal, journal.transaction():
        journal.add_alerts(alerts, announce=False)


def test_a_report_straight_after_a_new_baseline_says_so(tmp_path, report):
    config = config_in(tmp_path, {"XX.A": {}})
    monitor = fill(config, "XX.A", 4, drop=(3, 0.05))
    store(config, *monitor.rebaseline("inspected", START_NS + 5 * DAY_NS))
    assert "Learning: XX.A. A person has ended its alerts" in report(config).text


def test_a_silence_that_a_backlog_has_filled_is_over(tmp_path, report):
    config = config_in(tmp_path, {"XX.A": {}})
    monitor = fill(config, "XX.A", 2)
    (raised,) = monitor.silence(3 * 3600, "no packets")
    window = replace(measured()[0], station="XX.A", end_ns=START_NS + 49 * HOUR_NS)
    alerts = monitor.update(window, reference=None, temperature_c=10).alerts
    (cleared,) = (alert for alert in alerts if alert.id == raised.id)
    assert cleared.time_ns < raised.time_ns, "the late window is older than the alert"
    store(config, raised)
    assert report(config).row("XX.A")[1] == "Unknown"
    store(config, cleared)
    fill(config, "XX.A", 2, start_ns=START_NS + 2 * DAY_NS)
    page = report(config)
    assert page.row("XX.A")[1] == "Stable"
    assert page.row("Fault")[3].startswith("Ended 2026-03-03 01:30")


def test_a_retired_stations_incident_and_who_retired_it_are_reported(saga, report):
    without_a = saga.model_copy(update={"stations": {"XX.B": saga.stations["XX.B"]}})
    page = report(without_a)
    assert "XX.A" not in page.sections
    assert ACCEPTED in page.row("Critical")[3]
    assert "XX.A had 1 critical incident" in page.text
    assert len([row for row in page.rows if row[1:2] == ["XX.A"]]) == 3
    assert "No alert was open" in report(without_a, "XX.B").text


def test_a_past_period_knows_nothing_of_what_came_later(saga, report):
    page = report(saga, "XX.A", None, START_NS + 27 * HOUR_NS)
    assert page.row("XX.A")[1] == "Warning"
    assert "As told at 2026-03-02 02:00 UTC: It fell 4 %." in page.text
    assert "Nobody has acknowledged it" in page.text
    assert MARKUP not in page.text


def test_rain_is_summed_over_the_windows_that_are_not_drawn_too(saga, report, titles, monkeypatch):
    monkeypatch.setattr(history, "_TREND_WINDOWS", 8)
    page = report(saga, "XX.B")
    assert page.row("XX.B")[1::4] == ["Stable, weak watch", "6.5 % (weak)"]
    assert {"Rain: 12 mm in all", "snow_m"} <= titles.keys()
    assert page.row("Gauges")[1] == "thermometer, rain gauge, snow_m"


def test_the_leading_trends_show_the_strike_once_it_has_raised_an_alert(saga, report, titles):
    for end_hour, has_turned in ((26, False), (27, True)):
        report(saga, "XX.A", None, START_NS + end_hour * HOUR_NS)
        leading = titles["Change, corrected for temperature"].figure
        assert ("Strike" in [axes.get_title("left") for axes in leading.axes]) == has_turned
