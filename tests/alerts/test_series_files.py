"""One table, saved in the ways that spreadsheets and loggers save it."""

from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from slopewatch.acquisition.tables.series import SeriesRow, read_series
from slopewatch.model.errors import InputError
from slopewatch.model.times import HOUR_NS, from_iso

NOON_NS = from_iso("2026-01-31T12:00")
ROWS = [SeriesRow(NOON_NS, 4.125, -1.5, 170.0), SeriesRow(NOON_NS + HOUR_NS, 4.25, None, 12.5)]
PLAIN = (
    "time,frequency_hz,temperature_c,strike_deg\n"
    "2026-01-31 12:00,4.125,-1.5,170\n"
    "2026-01-31 13:00,4.25,,12.5\n"
)
GERMAN = PLAIN.replace(",", ";").replace(".", ",").replace("2026-01-31", "31.01.2026")
TITLED = "Süd wall: time and frequency\n\nTime;Frequency (Hz);Temperature (°C);Strike (deg)\n"


@pytest.fixture
def read(tmp_path):
    def read(content, order=None, zone=UTC):
        path = tmp_path / "series.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, order, zone)

    return read


SAVED = {
    "plain": PLAIN,
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-le"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "decimal comma": GERMAN,
    "separator hint": "sep=;\r\n" + GERMAN,
    "title in a code page": (TITLED + GERMAN.split("\n", 1)[1]).encode("cp1252"),
    "quoted decimal comma": PLAIN.replace("4.125", '"4,125"').replace("4.25", '"4,25"'),
    "units row": PLAIN.replace("deg\n", "deg\nUTC,Hz,°C,°\n"),
    "units in cells": PLAIN.replace("4.125", "4.125 Hz").replace("-1.5", "−1.5 °C"),
    "empty rows and comments": PLAIN + ",,,\n\n# end\n",
    "newest first": "\n".join(PLAIN.splitlines()[at] for at in (0, 2, 1)),
    "two exports joined": PLAIN + PLAIN,
    "date and time apart": "date," + PLAIN.replace(" ", ","),
    "spaces": PLAIN.replace(" ", "T").replace(",,", ",NA,").replace(",", "  "),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_rows(read, way):
    assert read(SAVED[way]).rows == ROWS


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-01-31T12:00:00Z",
        "2026-01-31 13:00+01:00",
        "2026/01/31 12:00:00",
        "31/01/26 12:00",
        "1/31/2026 12:00 PM",
        "31-Jan-2026 12:00",
        "Sat, 31 Jan 2026 12:00:00 GMT",
        "January 31st, 2026 at 12:00",
        "202601311200",
        "46053.5",
        "1769860800",
        "1769860800000",
    ],
)
def test_spellings_of_one_time(read, spelling):
    assert read(f'time,frequency_hz\n"{spelling}",4\n').rows == [SeriesRow(NOON_NS, 4)]


def test_day_and_month_are_settled_by_the_file_or_by_the_user(read):
    text = "time,frequency_hz\n01/02/2026,4\n"
    with pytest.raises(
        InputError, match=r"line 2: time '01/02/2026' may have the day or the month"
    ):
        read(text)
    assert read(text, "mdy").rows[0].time_ns == from_iso("2026-01-02")
    assert read(text + "13/02/2026,4\n").rows[0].time_ns == from_iso("2026-02-01")


def test_the_hour_that_comes_twice_in_autumn(read):
    lines = [f"2026-10-25 0{hour}:30,4" for hour in (1, 2, 2, 3)]
    rows = read("\n".join(["time,frequency_hz", *lines]), zone=ZoneInfo("Europe/Zurich")).rows
    first_ns = from_iso("2026-10-24T23:30")
    assert [row.time_ns for row in rows] == [first_ns + hour * HOUR_NS for hour in range(4)]


def test_a_loggers_mark_for_a_missing_value_is_noted(read):
    series = read(PLAIN.replace("4.25,", "4.25,-999"))
    assert series.rows == ROWS
    assert "line 3: temperature_c '-999' is outside" in series.notes[0]


KELVIN = "".join(f"2026-01-{day},4,2{70 + day}\n" for day in range(10, 20))
TWO_MODES = "".join(f"2026-01-{day},4\n2026-01-{day},9\n" for day in range(10, 20))
REFUSED = {
    "the file is empty": "",
    "no rows": "time,frequency_hz\n",
    "columns time and frequency_hz or dvv_percent; line 1 has 'when', 'hz'": "when,hz\n1,2\n",
    "a decimal comma needs quotes": PLAIN.replace("4.125", "4,125"),
    "line 3: frequency_hz '#DIV/0!' is not a number": PLAIN.replace("4.25", "#DIV/0!"),
    "line 2: time '2026-02-31 12:00' is not a date": PLAIN.replace("01-31", "02-31"),
    "is column 'temperature_f' meant as": PLAIN.replace("_c", "_f"),
    "could both be frequency_hz": "time,f0,freq\n2026-01-01,1,2\n",
    "check the unit": "time,frequency_hz,temperature\n" + KELVIN,
    "tell the rows apart in a column named mode": "time,frequency_hz\n" + TWO_MODES,
    "has no values": "time,frequency_hz\n2026-01-01,\n",
    "save the table as CSV": b"PK\x03\x04",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_named(read, cause):
    with pytest.raises(InputError) as refusal:
        read(REFUSED[cause])
    assert cause in str(refusal.value)


def test_a_further_drivers_column_is_found_in_any_case(tmp_path):
    path = tmp_path / "series.csv"
    path.write_text("Time,Frequency (Hz),Driver Piezo (m)\n2026-01-31 12:00,4.1,3.5\n")
    assert read_series(path).rows[0].drivers == (("piezo_m", 3.5),)
