"""A gauge's log gives its readings however it was saved, or names the line that stops it."""

import pytest

from slopewatch.config.gauges import GaugeSettings, RainSettings
from slopewatch.model.errors import InputError
from slopewatch.pipeline.gauges.weather import open_gauge
from slopewatch.pipeline.log import RateLimitedLog


def readings(folder, cells, header="time;level", footer="", kind=GaugeSettings, **keys):
    rows = (f"2024-03-13 {hour:02}:00;{cell}\n" for hour, cell in enumerate(cells))
    path = folder / "a.csv"
    path.write_text(f"{header}\n{''.join(rows)}{footer}")
    gauge = open_gauge("XX.S", "level", kind(file=path, **keys), None, RateLimitedLog())
    return [value for _, value in gauge.read_file(path)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["998.5", "1,001.5"], [998.5, 1001.5]),
        (["998,5", "1.001,5"], [998.5, 1001.5]),
        (["2,345", "2,346", "999"], [2.345, 2.346, 999]),
        (["1.5", "INF", "#DIV/0!", "NAN", "-2 m"], [1.5, -2]),
    ],
)
def test_numbers_as_loggers_and_spreadsheets_write_them(tmp_path, cells, values):
    assert readings(tmp_path, cells) == values


@pytest.mark.parametrize("footer", ["Total;3\n", "Mean:;1,5\nMax;2\n", "```\n"])
def test_summaries_below_the_readings_are_left_out(tmp_path, footer):
    assert readings(tmp_path, [1, 2], footer=footer) == [1, 2]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["998", "1,001"], "line 3: level '1,001' seems to have a thousands mark"),
        (["998", "1.001"], "line 3: level '1.001' seems to have a thousands mark"),
        (["4.5", "4.06-"], "line 3: level '4.06-' is not a number"),
    ],
)
def test_numbers_that_would_be_misread_are_refused(tmp_path, cells, cause):
    with pytest.raises(InputError, match=cause):
        readings(tmp_path, cells)


def test_a_count_of_tips_under_another_name_is_not_taken_for_single_tips(tmp_path):
    tips = {"header": "time;pulses", "kind": RainSettings, "reports": "tips", "scale": 0.5}
    assert readings(tmp_path, [4] * 24, **tips, key="pulses") == [2] * 24
    with pytest.raises(InputError, match="not single tips; name the column"):
        readings(tmp_path, [4] * 24, **tips)
    with pytest.raises(InputError, match="no line names the columns time and clicks"):
        readings(tmp_path, [4, 2], **tips, key="clicks")
