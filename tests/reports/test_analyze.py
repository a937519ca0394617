"""`slopewatch analyze`, its files and its report."""

import csv
import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from slopewatch.cli import main
from slopewatch.config.model import Config
from slopewatch.processors.measure import without_azimuths
from slopewatch.reports.curve_files import geopsy_hv
from slopewatch.reports.recording import recording_report
from slopewatch.reports.summary import summary_text
from slopewatch.simulation.records import write_miniseed
from slopewatch.simulation.slope import Block, Slope
from tests.reports.journals import START_NS, measured
from tests.reports.reading import Page
from tests.support.daemon import slopewatch


@pytest.fixture
def analyze(monkeypatch, capsys):
    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["slopewatch", "analyze", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """One for each channel: three of the slope, and three of its reference."""
    folder = tmp_path_factory.mktemp("recordings")
    for packet in Slope(blocks_at=lambda _: [Block(4, 125)], start_ns=START_NS).packets(600):
        write_miniseed([packet], folder / f"{packet.station}.{packet.channel}.mseed")
    return sorted(folder.glob("XX.CREST*")), sorted(folder.glob("XX.BASE*"))


def test_the_reference_takes_its_files_in_every_spelling(analyze, files):
    site, base = files
    spellings = [
        [*site, "--reference", *base, "--json"],
        [*site, *(word for path in base for word in ("--reference", path)), "--json"],
        [f"--reference={base[0]}", *base[1:], "--json", *site],
    ]
    first, *others = (json.loads(analyze(*arguments)) for arguments in spellings)
    assert others == [first, first]
    assert (first["station"], first["ratio"]["reference"]) == ("XX.CREST", "XX.BASE")
    assert first["ratio"]["f0_hz"] == pytest.approx(4, rel=0.03)
    assert "before it" in analyze("--reference", *base, *site, status=2)


def test_summary_csv_and_report_agree_with_the_json(analyze, files, tmp_path):
    site, base = files
    config = {
        "stations": {"XX.CREST": {"label": "<i>Süd</i>", "latitude_deg": 46, "longitude_deg": 8}}
    }
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    common = [*site, "--reference", *base, "--config", tmp_path / "c.yaml"]
    common += ["--set", "analysis.hvsr.smoothing=30"]
    known = json.loads(analyze(*common, "--json"))
    text = analyze(*common, "--csv", tmp_path / "new/c.csv", "--report", tmp_path / "r.html")
    assert len(text.splitlines()) <= 10
    assert re.search(r"12[456]° at the H/V peak", text)
    assert f"at {known['hvsr']['f0_hz']:.2f} Hz, azimuth 125°" in text

    rows = list(csv.DictReader((tmp_path / "new/c.csv").read_text().splitlines()))
    for column, part, key in (
        ("frequency_hz", "hvsr", "frequency_hz"),
        ("hvsr", "hvsr", "ratio"),
        ("hvip", "hvip", "ellipticity"),
    ):
        values = [float(row[column]) if row[column] else None for row in rows]
        assert values == pytest.approx(known[part][key], rel=1e-5)
    top = max(rows, key=lambda row: float(row["ratio_horizontal"] or 0))
    assert float(top["frequency_hz"]) == pytest.approx(known["ratio"]["f0_hz"], rel=0.03)
    assert float(top["ratio_horizontal"]) == pytest.approx(known["ratio"]["amplitude"], rel=0.05)

    page = Page(tmp_path / "r.html")
    assert page.title == "Site response at XX.CREST (<i>Süd</i>)"
    assert "i" not in page.tags
    assert page.settings["analysis.hvsr.smoothing"] == "30"
    assert page.row("Clarity iii")[2] == f"{known['hvsr']['amplitude']:.2f}"
    for subject in ("azimuth", "Geometric means", "points each way", "Power"):
        assert any(subject in caption for caption in page.captions), subject
    assert "Map" not in page.sections, "one station makes no map"
    verdict = f"The site resonates at {known['hvsr']['f0_hz']:.2f} Hz."
    assert page.text.split()[:7] == ["Verdict", *verdict.split()]
    assert re.search("The motion runs along 12[456]° there", page.text)
    assert "advise an hour or more" in page.text
    assert str(site[0].parent) not in page.text


def test_no_input_is_overwritten(analyze, files, tmp_path):
    site, _ = files
    before = site[0].read_bytes()
    assert "overwrite an input" in analyze(*site, "--report", site[0], status=2)
    assert "overwrite" in analyze(*site, "--hv", tmp_path / "a", "--csv", tmp_path / "a", status=2)
    assert "is a folder" in analyze(*site, "--csv", tmp_path, status=2)
    assert "is a file" in analyze(*site, "--csv", site[0] / "a.csv", status=2)
    assert site[0].read_bytes() == before


def test_the_hv_file_matches_geopsys_own(analyze, field_data, tmp_path):
    folder, ours = field_data / "thorndon", tmp_path / "a.hv"
    theirs = folder / "UT_STN11_c050.hv"
    record = folder / "UT.STN11.A2_C50.miniseed"
    analyze(record, "--set", "analysis.reject_transients=false", "--hv", ours)

    def heading(path):
        return [line.split("\t") for line in path.read_text().splitlines() if line[0] == "#"]

    assert [(c[0], len(c)) for c in heading(ours)] == [(c[0], len(c)) for c in heading(theirs)]
    table, expected = np.loadtxt(ours), np.loadtxt(theirs)
    for column in (1, 2, 3):
        error = table[:, column] / np.interp(table[:, 0], expected[:, 0], expected[:, column]) - 1
        assert np.median(np.abs(error)) < 0.01


def test_a_curve_with_no_peak_gets_no_invented_one():
    flat = measured()[1]
    assert flat.hvsr.f0_hz is None
    assert "f0" not in geopsy_hv(flat)
    assert "no peak" in summary_text(flat)


def test_a_report_copes_with_no_north_and_no_hvip():
    site = without_azimuths(replace(measured()[0], hvip=None, ratio=None, station="X.$^$\x1b<b>"))
    page = Page(recording_report(site, Config().analysis, Config(), []))
    assert "the orientation of the horizontals is unknown" in page.text
    assert not any("azimuth" in caption for caption in page.captions)
    assert "b" not in page.tags
    assert "\x1b" not in summary_text(site)


def test_the_summary_gives_each_bands_strike(analyze, files):
    # Well above its resonance the block stands still, so only motion across it is left.
    assert re.search(
        r"12[456]° and 3[3-7]° from 2 to 10 Hz\n +3[3-7]° from 10 to 20 Hz", analyze(*files[0])
    )


def test_a_config_that_does_not_list_the_station_is_pointed_out(files, tmp_path):
    (config := tmp_path / "typo.yaml").write_text("stations: {XX.CRST: {azimuth_deg: 45}}")
    told = slopewatch("analyze", *files[0], "--config", config).stderr
    assert "XX.CREST is not among the config's stations (the nearest is XX.CRST)" in told
