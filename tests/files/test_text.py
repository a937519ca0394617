"""SAF files, Tromino exports and columns of numbers."""

import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.acquisition.files.reading import read_packets
from slopewatch.model.errors import InputError
from slopewatch.model.times import to_iso
from tests.files.samples import SAF, TEXT_ROWS, TROMINO, saved


def read(folder, text, encoding="utf-8"):
    return read_packets([saved(folder / "a.txt", text.encode(encoding))])


def rows(packets):
    assert [packet.channel[-1] for packet in packets] == ["Z", "N", "E"]
    return [packet.samples.tolist() for packet in packets]


def in_rows(text, old, new):
    return re.sub(r"(?m)^-?\d.*$", lambda line: line[0].replace(old, new), text)


@pytest.mark.parametrize(("text", "rate_hz"), [(SAF, 50), (TROMINO, 128)], ids=["saf", "tromino"])
@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        *((str, name) for name in ("cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        (lambda text: text.replace("\n", "\r\n") + "\x1a", "utf-8"),
        (lambda text: text.replace("\n", "\r"), "utf-8"),
        (lambda text: text.replace("\n", " \n\n"), "utf-8"),
        (str.rstrip, "utf-8"),
        (lambda text: in_rows(text, ".", ","), "utf-8"),
        *((lambda text, mark=mark: in_rows(text, " ", mark), "utf-8") for mark in "\t,;"),
    ],
)
def test_however_the_text_was_saved(tmp_path, caplog, text, rate_hz, change, encoding):
    packets = read(tmp_path, change(text), encoding)
    assert rows(packets) == TEXT_ROWS
    assert {(to_iso(p.start_ns), p.sample_rate_hz) for p in packets} == {
        ("2026-01-31T12:00:07.250000Z", rate_hz)
    }
    assert packets[0].station in ("XX.Top-ridge", "XX.Crete")
    assert not caplog.records


def test_saf_columns_follow_their_labels(tmp_path):
    text = SAF.replace("CH0_ID = V", "CH0_ID = East").replace("CH2_ID = E", "CH2_ID = UD")
    assert rows(read(tmp_path, text)) == TEXT_ROWS[::-1]


def test_a_text_file_that_was_cut_off_keeps_its_whole_rows(tmp_path, caplog):
    assert rows(read(tmp_path, SAF[:-6])) == [row[:3] for row in TEXT_ROWS]
    assert "line 15: the file ends in mid-line" in caplog.text


def test_a_tromino_with_no_gps_says_that_its_time_is_local(tmp_path, caplog):
    packets = read(tmp_path, re.sub(r".*UTC.*\n", "", TROMINO))
    assert to_iso(packets[0].start_ns) == "2026-02-01T01:00:07Z"
    assert "no UTC start time" in caplog.text


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (SAF, "SAMP_FREQ = 50\n", "", "has no SAMP_FREQ"),
        (SAF, "= 50", "= 0", "0 Hz is outside the limits"),
        (SAF, "= 50", "= 1e9", "1e\\+09 Hz is outside the limits"),
        (SAF, "= 50", "= 1,000", "ambiguous"),
        (SAF, "01 31", "31 01", "START_TIME is '2026 31 01"),
        (SAF, "CH2_ID = E", "CH2_ID = N", "not one each of V, N and E"),
        (SAF, "####-", "", "does not end in a line that starts with ####-"),
        (SAF, "2.5 -21 301", "2.5 -21", "line 13 is not 3 numbers"),
        (SAF, "2.5 -21 301", "1 " * 3000, "line 13 is longer than 4096 characters"),
        (TROMINO, "01/02/2026 01", "02/13/2026 01", "write it like 31/01/2026"),
        (TROMINO, "NS  ", "A", "no line that names the columns"),
        (TROMINO, "301", "3O1", "line 19 is not 4 numbers"),
    ],
    ids=range(12),
)
def test_refusals_name_the_cause(tmp_path, text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text.replace(old, new))


@given(
    text=st.sampled_from([SAF, TROMINO]),
    edits=st.lists(
        st.tuples(
            st.integers(30, 600), st.integers(0, 6), st.text("0123456789 .,:e-+\n#=²", max_size=12)
        ),
        max_size=4,
    ),
)
@settings(max_examples=150)
def test_a_damaged_file_is_read_or_refused(tmp_path, text, edits):
    for place, removed, inserted in edits:
        text = text[:place] + inserted + text[place + removed :]
    with contextlib.suppress(InputError):
        packets = read(tmp_path, text)
        assert len({(len(packet.samples), packet.start_ns) for packet in packets}) == 1


COLUMNS = "time;Z;N;E\n0.00;852;-20;300\n0.02;1173;-21;301\n0.04;-3;-22;302\n"


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (COLUMNS + "```\n", "1970-01-01T00:00:00Z"),
        (re.sub(r"(?m)^(.*?);(.*)$", r"\2;\1", COLUMNS), "1970-01-01T00:00:00Z"),
        ("dt = 20 ms\n" + re.sub(r"(?m)^.*?;", "", COLUMNS), "1970-01-01T00:00:00Z"),
        (
            COLUMNS.replace("0.0", "2026-01-31T12:00:07.2").replace(";", ","),
            "2026-01-31T12:00:07.2",
        ),
        (re.sub(r"0\.0(.)", r"2026-01-31 13:00:07.2\1+01:00", COLUMNS), "2026-01-31T12:00:07.2"),
    ],
    ids=range(5),
)
def test_columns_with_their_times_in_any_form(tmp_path, text, start):
    packets = read(tmp_path, text)
    assert rows(packets) == [[852, 1173, -3], [-20, -21, -22], [300, 301, 302]]
    assert packets[0].sample_rate_hz == pytest.approx(50, rel=1e-5)
    assert to_iso(packets[0].start_ns).startswith(start)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1173", "1,173", "line 3: 1,173 seems to have a thousands mark"),
        ("1173", "1.173", "line 3: 1.173 seems to have a thousands mark"),
        ("852", "n/a", "line 2 is not 4 numbers"),
        ("852", "", "line 2 is not 4 numbers"),
        ("0.02", "#DIV/0!", "line 3 is not 4 numbers"),
    ],
)
def test_columns_that_would_be_misread_are_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, COLUMNS.replace(old, new))
