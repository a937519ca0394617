"""Each compiled loop against the plain numpy that says the same thing."""

import numpy as np
import pytest
from scipy import signal as scipy_signal

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.processors.dsp.azimuths import HV_AZIMUTHS_DEG
from slopewatch.processors.dsp.numeric import true_runs
from slopewatch.processors.dsp.smoothing import konno_ohmachi, parzen
from slopewatch.processors.modal import whittle
from slopewatch.processors.modal.periodogram import box_contrasts
from slopewatch.processors.polarization import ellipses, filterbank, packets
from slopewatch.processors.polarization.time_frequency import accumulate
from slopewatch.processors.preprocessing import block_energies, detrend, preprocess
from slopewatch.processors.spectral.hvsr import amplitudes
from slopewatch.processors.spectral.segments import cut_segments
from tests.processors.windows import white, window

COUNT = 20000


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def signal(random):
    parts = random.standard_normal((2, 4, COUNT)) * random.uniform(0.05, 1, (4, COUNT))
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def axes(motion):
    """The major and minor semi-axis [(Z, N, E), sample], by singular value decomposition."""
    vectors, lengths, _ = np.linalg.svd(np.stack([motion.real, motion.imag]).T.astype(float))
    return (vectors[:, :, :2] * lengths[:, None, :]).T


def kinds_by_angles(motion, tolerance_deg):
    major, minor = axes(motion)
    normal = np.cross(major, minor, axis=0)
    dips = [
        np.degrees(np.arcsin(np.abs(v[0]) / np.linalg.norm(v, axis=0)))
        for v in (major, minor, normal)
    ]
    rectilinearity = 1 - np.linalg.norm(minor, axis=0) / np.linalg.norm(major, axis=0)
    rayleigh = (
        (dips[2] <= tolerance_deg)
        & (np.minimum(*dips[:2]) <= tolerance_deg)
        & (np.maximum(*dips[:2]) >= 90 - tolerance_deg)
        & (rectilinearity <= 0.95)
    )
    return rayleigh, (dips[0] <= tolerance_deg) & (rectilinearity > 0.85) & ~rayleigh


def test_classify(signal):
    valid = np.arange(COUNT) % 7 > 0
    kinds = np.empty(COUNT, np.uint8)
    ellipses.classify(signal, valid, np.radians(10), kinds)
    motion, control = signal[:3], signal[:3] * np.c_[[1j, 1, 1]]
    for bit, expected in [
        (ellipses.RAYLEIGH, kinds_by_angles(motion, 10)[0]),
        (ellipses.LOVE, kinds_by_angles(motion, 10)[1]),
        (ellipses.CONTROL, kinds_by_angles(control, 10)[0]),
        (ellipses.CANDIDATE, kinds_by_angles(motion, 20)[0]),
        (ellipses.CONTROL_CANDIDATE, kinds_by_angles(control, 20)[0]),
    ]:
        assert (expected & valid).sum() > 300
        assert ((kinds & bit > 0) != (expected & valid)).sum() <= 2


def test_major_axes_and_accumulate(signal):
    valid = np.arange(COUNT) % 7 > 0
    shapes = np.empty((6, COUNT), np.float32)
    ellipses.major_axes(signal, valid, shapes)
    major, minor = axes(signal[:3])
    length, strike = np.linalg.norm(major, axis=0), np.arctan2(major[2], major[1]) % np.pi
    dip = np.arcsin(np.abs(major[0]) / length)
    ratio = np.linalg.norm(minor, axis=0) / length
    expected = [length * valid, np.cos(2 * strike), np.sin(2 * strike), strike / np.pi, dip, ratio]
    np.testing.assert_allclose(shapes, expected, atol=5e-4)

    sums, histograms = np.zeros((4, 6)), np.zeros((4, 18), np.float32)
    accumulate(shapes, sums, histograms)
    weighted = shapes[0] * np.vstack([np.ones(COUNT), shapes[[0, 1, 2, 4, 5]]])
    np.testing.assert_allclose(sums, weighted.reshape(6, 4, -1).sum(axis=2).T, atol=1e-3)
    distance = np.abs((18 * shapes[3, :, None] - np.arange(18) - 0.5 + 9) % 18 - 9)
    shares = shapes[0, :, None] * np.maximum(1 - distance, 0)
    np.testing.assert_allclose(histograms, shares.reshape(4, -1, 18).sum(axis=1), rtol=1e-4)


@pytest.mark.parametrize(("size", "shortest"), [(500, 1), (500, 2), (500, 5), (3, 5)])
def test_find_packets(random, size, shortest):
    flags = random.random((5, size)) < 0.7
    kinds = (flags << np.c_[:5]).sum(axis=0).astype(np.uint8)
    counts = np.zeros((5, 2))
    packets.find_packets(kinds, shortest, counts)
    for bit, row in enumerate(flags):
        runs = [range(*run) for run in true_runs(row) if run[1] - run[0] >= shortest]
        assert np.flatnonzero(kinds >> bit & 1).tolist() == [at for run in runs for at in run]
        assert counts[bit].tolist() == [len(runs), sum(map(len, runs))]


def assert_binned(sums, cells, weight, log_ratio):
    """Nearly every cell, as the kernels' arctangent is good only to 0.04°."""
    expected = np.zeros(sums.shape)
    np.add.at(expected, cells, weight[:, None] * log_ratio[:, None] ** np.arange(3))
    assert np.abs(sums - expected).sum() < 0.003 * np.abs(expected).sum()
    np.testing.assert_allclose(sums.sum(axis=-2), expected.sum(axis=-2), rtol=1e-3, atol=1e-2)


def sector(north, east):
    return np.rint(np.degrees(np.arctan2(east, north)) / 10).astype(int) % 18


def test_accumulate_mean(signal):
    chosen = np.arange(COUNT) % 3 == 0
    sums, heading = np.zeros((18, 3)), np.zeros(3)
    packets.accumulate_mean(signal, chosen.astype(np.uint8) * ellipses.RAYLEIGH, sums, heading)
    _, north, east = axes(signal[:3, chosen] * np.c_[[0, 1, 1]])[0]
    length, doubled = np.hypot(north, east), 2 * np.arctan2(east, north)
    log_ratio = np.log(length / np.abs(signal[0, chosen]))
    assert_binned(sums, sector(north, east), np.ones(length.size), log_ratio)
    expected = length @ np.c_[np.ones(length.size), np.cos(doubled), np.sin(doubled)]
    np.testing.assert_allclose(heading, expected, rtol=1e-3)


def test_accumulate_weighted(signal):
    signal[3] *= 0.2
    chosen = np.arange(COUNT) % 3 == 0
    sums = np.zeros((11, 18, 3))
    kinds = chosen.astype(np.uint8) * ellipses.CANDIDATE
    totals = packets.accumulate_weighted(signal, kinds, 0.03, sums)

    def local(values):
        return np.convolve(values, packets.TAPER.astype(float), "same")[chosen]

    z, n, e, detuned = signal.astype(complex)
    zz, hh = local(np.abs(z) ** 2), local(np.abs(n) ** 2 + np.abs(e) ** 2)
    north, east = (local(h * z.conj()).imag / zz for h in (n, e))
    slope, power_ratio = np.hypot(north, east), np.sqrt(hh / zz)
    purity = (slope / power_ratio) ** 2
    weight = (purity / (1 - purity + packets.MIN_RESIDUAL)) ** 2 * (zz / hh + packets.MIN_VH_POWER)
    detuning = local(detuned * z.conj()).real / zz
    shift = np.clip(detuning - detuning**2 / 2, -packets.MAX_DETUNING, packets.MAX_DETUNING)
    cells = np.rint(shift / 0.03).astype(int) + 5, sector(north, east)
    assert_binned(sums, cells, weight, np.log(slope * power_ratio) / 2)
    assert totals == pytest.approx((weight.sum(), (weight**2).sum()), rel=1e-4)


def test_a_band_is_the_decimated_morlet_transform():
    ground = preprocess(window(white(0, 100, 20), 20), AnalysisSettings())
    (band,) = filterbank.filter_bands(ground, ground.spectrum, np.array([3.0]))
    frequency_hz = np.fft.rfftfreq(2000, 1 / 20)
    gain = np.exp(-0.5 * ((frequency_hz - 3) / 0.3) ** 2)
    spectrum = np.fft.rfft(ground.samples * ground.taper) * gain
    spectrum = np.vstack([spectrum, spectrum[0] * (frequency_hz / 3 - 1)])
    time_s = np.arange(band.valid.size) * 100 / band.valid.size
    full = spectrum @ np.exp(2j * np.pi * np.outer(frequency_hz, time_s))
    # The products hold all that an ellipse is made of, and are free of the carrier's phase.
    expected = full * full[0].conj() / np.mean(np.sum(np.abs(full[:3]) ** 2, axis=0))
    np.testing.assert_allclose(band.signal * band.signal[0].conj(), expected, atol=1e-3)
    reach_s = 2.5 / (2 * np.pi * 0.3)
    margins_s = time_s[band.valid][0], 100 - time_s[band.valid][-1]
    assert reach_s <= min(margins_s) <= max(margins_s) < reach_s + 2 / 3


def test_amplitudes(signal):
    spectra = signal[:3, :600].reshape(3, 4, 150).transpose(1, 0, 2)
    z, n, e = spectra.transpose(1, 2, 0)
    turned = [np.cos(angle) * n + np.sin(angle) * e for angle in np.radians(HV_AZIMUTHS_DEG)]
    expected = np.abs([z, np.sqrt((np.abs(n) ** 2 + np.abs(e) ** 2) / 2), *turned])
    np.testing.assert_allclose(amplitudes(spectra), expected.transpose(1, 2, 0), atol=1e-5)


def test_smoothers(random):
    input_hz, output_hz = np.arange(1, 2001) / 100, np.geomspace(0.5, 15, 40)
    values = random.random((2000, 3))
    for smoother, x in [
        (konno_ohmachi(input_hz, output_hz, 40), 40 * np.log10(input_hz / output_hz[:, None])),
        (
            parzen(input_hz, output_hz, np.full(40, 0.3)),
            np.pi * 280 / (151 * 0.3) * (input_hz - output_hz[:, None]) / 2,
        ),
    ]:
        weights = np.sinc(x / np.pi) ** 4 * (np.abs(x) < np.pi)
        expected = weights @ values / weights.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(smoother(values), expected, rtol=1e-5)


def test_detrend_block_energies_and_cut_segments(random):
    samples = 1e6 + random.standard_normal((3, 1010)).cumsum(axis=1)
    motion = np.zeros(samples.shape)
    squares = detrend(samples, np.array([[0, 400], [450, 1010]]), motion)
    pieces = [samples[:, :400], 0 * samples[:, 400:450], samples[:, 450:]]
    np.testing.assert_allclose(motion, np.hstack([*map(scipy_signal.detrend, pieces)]), atol=1e-7)
    assert squares == pytest.approx((motion**2).sum())

    energies = np.empty((4, 3, 20))
    peak = block_energies(motion, 50, energies)
    blocks = motion[:, :1000].reshape(3, 20, 50)
    differences = [(np.diff(blocks, order) ** 2).sum(2) for order in (1, 2)]
    expected = [(blocks**2).mean(2), 50 * blocks.var(2), *differences]
    np.testing.assert_allclose(energies, expected, rtol=1e-9)
    assert peak == pytest.approx(np.linalg.norm(motion, axis=0).max())

    tapers, cut = random.random((2, 300)), np.zeros((2, 3, 320), np.float32)
    cut_segments(samples, np.array([5, 700]), tapers, 0.04, cut)
    for piece, start, taper in zip(cut, (5, 700), tapers, strict=True):
        rows, time = samples[:, start : start + 300], np.arange(300)
        step, level = np.polyfit(time, rows.T, 1, w=np.sqrt(taper))
        expected = (rows - level[:, None] - np.outer(step, time)) * taper
        expected = np.pad(expected * 0.2 / np.linalg.norm(taper), ((0, 0), (0, 20)))
        np.testing.assert_allclose(piece, expected, atol=1e-6)


def test_box_contrasts(random):
    north, east = random.standard_normal((2, 400)) + np.sin(np.arange(400) / 9)
    parts = np.array([north**2 + east**2, north**2 - east**2, 2 * north * east]) / 2
    edges = np.array([10, 60, 80, 100, 120, 160])[:, None] + np.arange(0, 200, 20)
    found, variance = box_contrasts(parts, np.ones(400), edges)
    for box, bounds in enumerate(edges.T):
        pieces = (np.array([north[a:b], east[a:b]]) for a, b in bounds.reshape(3, 2))
        left, middle, right = (piece @ piece.T / piece.shape[1] for piece in pieces)
        powers, vectors = np.linalg.eigh(middle)
        beside = [max(axis @ left @ axis, axis @ right @ axis) for axis in vectors.T]
        doubled = 2 * np.arctan2(vectors[1, 1], vectors[0, 1])
        expected = [*(powers / beside)[::-1], *powers[::-1], np.cos(doubled), np.sin(doubled)]
        np.testing.assert_allclose(found[:, box], expected, atol=1e-9)
    np.testing.assert_allclose(variance, 1 / 20 + 1 / 40)


def test_whittle(random):
    position = np.linspace(-0.3, 0.4, 90)
    power, count = random.exponential(size=90), random.uniform(1, 5, 90)
    values = np.array([0.05, 0.3, 0.01, np.log(0.03), 1.2, 0.04, 0.15, np.log(0.02), 0.5, -0.02])
    prior, precision = values + 0.01, random.uniform(0, 3, 10)

    def model(at):
        level = at[0]
        for centre, log_damping, height, skew in at[2:].reshape(-1, 4):
            offset, damping = position - centre, np.exp(log_damping)
            numerator = height + skew * np.sinh(2 * offset) / (2 * damping)
            level = level + numerator / (1 + (np.sinh(offset) / damping) ** 2)
        return np.exp(at[1] * position) * level

    def cost(at):
        return count @ (np.log(model(at)) + power / model(at)) + precision @ (at - prior) ** 2 / 2

    def slopes(function):
        return (
            np.array([function(values + h) - function(values - h) for h in 1e-7 * np.eye(10)])
            / 2e-7
        )

    cells = np.array([position, np.exp(position), power, count])
    found, gradient, information, fitted = whittle.evaluate(cells, values, prior, precision, np.inf)
    assert found == pytest.approx(cost(values))
    np.testing.assert_allclose(fitted, model(values))
    np.testing.assert_allclose(gradient, -slopes(cost), rtol=1e-5)
    logs = slopes(model) / model(values)
    np.testing.assert_allclose(information, logs * count @ logs.T + np.diag(precision), rtol=1e-5)
    step = np.linalg.solve(information + 0.1 * np.diag(information.diagonal()), gradient)
    np.testing.assert_allclose(whittle.marquardt_step(information, gradient, 0.1), step, rtol=1e-6)
