"""Directions are checked in the pixels, where a mirrored or turned compass would show."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from slopewatch.config.model import Config
from slopewatch.reports import response_figures as figures
from slopewatch.reports import style
from slopewatch.reports.page import chart
from slopewatch.reports.ratio_curves import ratio_curves
from slopewatch.reports.response_figures import polar_diagrams, strike_roses
from slopewatch.reports.site_map import MapSymbol, site_map
from tests.reports.journals import measured


def bearing_deg(drawn, color, rows=slice(None), columns=slice(None)):
    """Of the long axis of all that has this colour, clockwise from the top of the picture."""
    pixels = np.asarray(Image.open(io.BytesIO(drawn.png)).convert("RGB")) / 255
    down, right = np.nonzero(np.abs(pixels[rows, columns] - to_rgb(color)).max(axis=2) < 0.1)
    north_east = (down.mean() - down) + 1j * (right - right.mean())
    return np.degrees(np.angle(np.sum(north_east**2))) / 2 % 180


def test_the_polar_diagram_and_its_arrows_lie_along_the_strike():
    drawn = chart(polar_diagrams({"": [ratio_curves(measured()[0])["hvsr"]]}), "")
    above_the_scale = slice(0, round(1.5 * 0.8 * drawn.height_px))
    assert bearing_deg(drawn, "#fde725", above_the_scale) == pytest.approx(125, abs=5)
    assert bearing_deg(drawn, style.PURPLE) == pytest.approx(125, abs=3)


def test_the_rose_lies_along_the_strike():
    roses = figures.roses_of(measured()[0].polarization.peak_band, [])
    (band,) = roses.values()
    assert band.fmin_hz < 4 < band.fmax_hz < 1.5 * band.fmin_hz
    drawn = chart(strike_roses({"": roses}), "")
    assert bearing_deg(drawn, style.BLUE) == pytest.approx(125, abs=2)


def test_the_maps_bar_lies_along_the_strike():
    places = {f"XX.{name}": {"latitude_deg": 0, "longitude_deg": n} for n, name in enumerate("AB")}
    config = Config.model_validate({"stations": places})
    symbol = MapSymbol(source="hvsr", frequency_hz=4, amplitude=8, strike_deg=30)
    drawn = site_map(config, {"XX.A": symbol, "XX.B": MapSymbol()}, "now")
    pixels = np.asarray(Image.open(io.BytesIO(drawn.png)).convert("RGB"))
    yellow = np.abs(pixels[:, :800] - np.array([253, 231, 37])).max(axis=2) < 12
    around = (slice(at - 52, at + 52) for at in np.argwhere(yellow).mean(axis=0).astype(int))
    assert bearing_deg(drawn, style.INK, *around) == pytest.approx(30, abs=4)
    for empty in ({"XX.A": symbol, "XX.C": symbol}, {"XX.A": MapSymbol(), "XX.B": MapSymbol()}):
        assert site_map(config, empty, "now") is None


def lines_of(figure):
    (axes,) = figure.axes
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_a_peaks_marker_sits_on_its_curve_even_where_f0_is_a_centroid():
    curve = ratio_curves(measured()[0])["hvsr"]
    beside = int(curve.ratio.argmax()) + 2
    figure = figures.curves_by_direction([replace(curve, f0_hz=curve.frequency_hz[beside])])
    lines = lines_of(figure)
    assert "centred on" in figure.axes[0].get_title()
    ((marker),) = (points for points in lines.values() if len(points) == 1)
    assert marker[0] == pytest.approx(lines["mean"][beside])
    assert marker[0, 1] < 0.9 * curve.amplitude


def test_a_mode_is_marked_on_the_peak_of_the_psd():
    psd, (mode,) = measured()[0].psd, measured()[0].modes
    lines = lines_of(figures.power_spectra(psd, modes_hz=[mode.frequency_hz, 900]))
    ((hz, db),) = lines["resonance"]
    assert hz == pytest.approx(4, rel=0.01)
    assert db == pytest.approx(psd.east_db.max(), abs=1.5)
