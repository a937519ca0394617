"""Known ground motion, through simulated sensors, and back through the public path."""

import numpy as np
import obspy
import pytest
from obspy.core.inventory import (
    Channel,
    InstrumentSensitivity,
    Inventory,
    Network,
    Response,
    Station,
)
from obspy.core.inventory.response import ResponseListElement, ResponseListResponseStage
from scipy import signal

from slopewatch.acquisition.files.reading import stream_packets
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.processors.spectral.psd import noise_models_db
from slopewatch.simulation.wavefield import surface_waves
from slopewatch.survey.recording import Recording, analyze_recording
from tests.processors.windows import bump, filtered, measured, stream, white

RATE_HZ = 50
VELOCITY_M_S = 1e-6


class Sensor:
    """A damped pendulum behind a gain."""

    def __init__(self, corner_hz, gain, units="M/S"):
        self.corner_hz, self.gain, self.units = corner_hz, gain, units
        self.poles = list(2 * np.pi * corner_hz * np.array([-0.707 + 0.707j, -0.707 - 0.707j]))

    def transfer(self, frequency_hz):
        s = 2j * np.pi * frequency_hz
        return self.gain * s * s / (s - self.poles[0]) / (s - self.poles[1])

    def response(self):
        at_hz = 10.0
        level = abs(self.transfer(at_hz))
        gain = level * (1e-9 if self.units == "NM/S" else 1)
        response = Response.from_paz(
            [0j, 0j],
            self.poles,
            gain,
            at_hz,
            "M/S",
            "COUNTS",
            at_hz,
            normalization_factor=self.gain / level,
        )
        response.response_stages[0].input_units = self.units
        response.instrument_sensitivity.input_units = self.units
        return response


BROADBAND, GEOPHONE = Sensor(1 / 120, 6e8), Sensor(4.5, 3e7)


def write_stationxml(path, station, responses, prefix="HH"):
    place = {"latitude": 0, "longitude": 0, "elevation": 0}
    channels = [
        Channel(prefix + letter, "", **place, depth=0, azimuth=azimuth, dip=dip, response=response)
        for letter, azimuth, dip, response in zip(
            "ZNE", (0, 0, 90), (-90, 0, 0), responses, strict=True
        )
    ]
    Inventory([Network("XX", [Station(station, **place, channels=channels)])]).write(
        str(path), "STATIONXML"
    )
    return {"stationxml": path}


def recorded(velocity, sensors, rate_hz=RATE_HZ):
    rows = zip(velocity, sensors, strict=True)
    return np.array([filtered(row, sensor.transfer, rate_hz) for row, sensor in rows])


def analyzed(site, sensor, reference=None, reference_sensor=None):
    stations = {"XX.SITE": sensor, "XX.BASE": reference_sensor or {}}
    config = Config.model_validate({"stations": stations})
    records = (Recording(stream_packets(s), config) if s else None for s in (site, reference))
    return analyze_recording(*records)


def assert_white_velocity(psd):
    expected_db = 10 * np.log10(2 * VELOCITY_M_S**2 / RATE_HZ * (2 * np.pi * psd.frequency_hz) ** 2)
    error_db = np.array([psd.vertical_db, psd.north_db, psd.east_db]) - expected_db
    assert psd.units == "(m/s^2)^2/Hz"
    assert np.abs(error_db.reshape(3, 4, -1).mean(axis=2)).max() < 0.5


@pytest.mark.parametrize(
    "sensors",
    [
        [BROADBAND] * 3,
        [GEOPHONE] * 3,
        [GEOPHONE, BROADBAND, Sensor(1, 2e8)],
        [Sensor(1, 4e8, "NM/S")] * 3,
    ],
)
def test_stationxml_gives_back_the_ground_motion(tmp_path, sensors):
    velocity = VELOCITY_M_S * white(0, 1200, RATE_HZ)
    sensor = write_stationxml(tmp_path / "s.xml", "SITE", [each.response() for each in sensors])
    result = analyzed(stream(recorded(velocity, sensors), RATE_HZ), sensor)
    assert result.units == "m/s"
    assert_white_velocity(result.psd)
    error = np.abs(result.hvsr.ratio / measured(velocity, RATE_HZ).hvsr.ratio - 1)
    assert np.median(error) < 0.01
    assert error.max() < 0.1


def test_unlike_components_keep_the_phase_that_hvip_needs(tmp_path):
    velocity = VELOCITY_M_S * surface_waves(
        lambda f: np.full(f.size, 0.7),
        duration_s=600,
        sample_rate_hz=RATE_HZ,
        love=0,
        azimuth_deg=30,
    )
    sensors = [Sensor(2, 3e7), BROADBAND, BROADBAND]
    sensor = write_stationxml(tmp_path / "s.xml", "SITE", [each.response() for each in sensors])
    hvip = analyzed(stream(recorded(velocity, sensors), RATE_HZ), sensor).hvip
    np.testing.assert_allclose(hvip.ellipticity, 0.7, rtol=0.05)
    assert hvip.rayleigh_fraction.min() > 0.3


def test_a_real_response_agrees_with_obspy(tmp_path):
    """ObsPy's example inventory: an STS-2 with its digitizer's filters."""
    response = obspy.read_inventory().select(station="RJOB", channel="EHZ")[0][-1][0].response
    sensor = write_stationxml(tmp_path / "s.xml", "SITE", [response] * 3)
    velocity = VELOCITY_M_S * white(0, 600, RATE_HZ)
    counts = filtered(velocity, response.get_evalresp_response_for_frequencies, RATE_HZ)
    assert_white_velocity(analyzed(stream(counts, RATE_HZ), sensor).psd)


def test_a_response_that_is_a_table(tmp_path):
    frequency_hz = np.geomspace(0.05, 25, 200)
    shape = GEOPHONE.transfer(frequency_hz) / GEOPHONE.gain
    rows = map(ResponseListElement, frequency_hz, np.abs(shape), np.angle(shape, deg=True))
    stage = ResponseListResponseStage(
        1, GEOPHONE.gain, 20, "M/S", "COUNTS", response_list_elements=[*rows]
    )
    sensitivity = InstrumentSensitivity(GEOPHONE.gain, 20, "M/S", "COUNTS")
    response = Response(instrument_sensitivity=sensitivity, response_stages=[stage])
    sensor = write_stationxml(tmp_path / "s.xml", "SITE", [response] * 3)
    counts = recorded(VELOCITY_M_S * white(0, 1200, RATE_HZ), [GEOPHONE] * 3)
    assert_white_velocity(analyzed(stream(counts, RATE_HZ), sensor).psd)


@pytest.mark.parametrize(("prefix", "derivative"), [("HH", 0), ("HN", 1)])
@pytest.mark.parametrize("given_as", ["gain", "sensitivity"])
def test_a_plain_gain(tmp_path, prefix, derivative, given_as):
    velocity = VELOCITY_M_S * white(0, 1200, RATE_HZ)
    counts = filtered(velocity, lambda f: 4e8 * (2j * np.pi * f) ** derivative, RATE_HZ)
    sensor = {"gain": 4e8}
    if given_as == "sensitivity":
        sensitivity = InstrumentSensitivity(4e8, 1, ["m/s", "m/s**2"][derivative], "counts")
        responses = [Response(instrument_sensitivity=sensitivity)] * 3
        sensor = write_stationxml(tmp_path / "s.xml", "SITE", responses, prefix)
    assert_white_velocity(analyzed(stream(counts, RATE_HZ, prefix=prefix), sensor).psd)


def test_without_a_response_the_psd_is_in_counts_and_agrees_with_welch():
    counts = filtered(100 * white(0, 1311, RATE_HZ), bump(3, 10), RATE_HZ)
    psd = analyzed(stream(counts, RATE_HZ), {}).psd
    assert (psd.units, psd.low_noise_db, psd.segment_s) == ("counts^2/Hz", None, 327.68)
    frequency_hz, power = signal.welch(
        counts[0], RATE_HZ, ("tukey", 0.1), 16384, 0, detrend="linear"
    )
    low = psd.frequency_hz < 0.9  # where the 0.05 Hz Parzen window is not widened
    weights = np.sinc(280 / 151 / 0.05 * (frequency_hz - psd.frequency_hz[low, None]) / 2) ** 4
    expected_db = 10 * np.log10(weights @ power / weights.sum(axis=1))
    np.testing.assert_allclose(psd.vertical_db[low], expected_db, atol=0.1)
    true_db = 20 * np.log10(100 * bump(3, 10)(psd.frequency_hz)) + 10 * np.log10(2 / RATE_HZ)
    assert np.median(np.abs(psd.vertical_db - true_db)) < 0.35


def test_petersons_models_agree_with_obspy():
    from obspy.signal.spectral_estimation import get_nhnm, get_nlnm

    for index, (period_s, level_db) in enumerate([get_nlnm(), get_nhnm()]):
        inside = (period_s > 0.1) & (period_s < 100)
        ours_db = noise_models_db(1 / period_s[inside])[index]
        np.testing.assert_allclose(ours_db, level_db[inside], atol=0.15)
    assert np.isnan(noise_models_db(np.array([12.0]))).all()


def test_ground_at_the_low_noise_model_plots_on_it():
    def velocity_gain(frequency_hz):
        held_hz = np.clip(frequency_hz, 0.05, 9.99)
        return (
            10 ** (noise_models_db(held_hz)[0] / 20) / (2 * np.pi * held_hz) * np.sqrt(RATE_HZ / 2)
        )

    counts = 1e12 * filtered(white(0, 3600, RATE_HZ), velocity_gain, RATE_HZ)
    psd = analyzed(stream(counts, RATE_HZ), {"gain": 1e12}).psd
    assert np.nanmax(np.abs(psd.vertical_db - psd.low_noise_db)) < 1.5


def test_a_ratio_between_unlike_sensors_and_rates(tmp_path):
    ground = VELOCITY_M_S * white(0, 900, 100)
    site = np.vstack([1.5 * ground[:1], filtered(ground[1:], bump(3, 4))])
    site_sensor = write_stationxml(tmp_path / "s.xml", "SITE", [GEOPHONE.response()] * 3)
    base_sensor = write_stationxml(tmp_path / "b.xml", "BASE", [BROADBAND.response()] * 3, "BH")
    slower = signal.resample(recorded(ground, [BROADBAND] * 3, 100), 36000, axis=1)
    streams = (
        stream(recorded(site, [GEOPHONE] * 3, 100)),
        stream(slower[:, 400:], 40, "BASE", "BH", 10),
    )
    ratio = analyzed(streams[0], site_sensor, streams[1], base_sensor).ratio
    assert 15 < ratio.frequency_hz[-1] <= 16
    errors = np.abs(
        [ratio.vertical / 1.5 - 1, ratio.horizontal / bump(3, 4)(ratio.frequency_hz) - 1]
    )
    assert errors[:, ratio.frequency_hz > 0.45].max() < 0.06
    assert errors.max() < 0.12  # far below a geophone's corner, its pass band leaks in
    with pytest.raises(InputError, match="give both a response"):
        analyzed(streams[0], site_sensor, streams[1], {})


def test_a_response_for_only_some_channels_is_refused(tmp_path):
    responses = [BROADBAND.response(), None, BROADBAND.response()]
    sensor = write_stationxml(tmp_path / "s.xml", "SITE", responses)
    with pytest.raises(InputError, match=r"no response to ground motion for XX\.SITE HHN"):
        analyzed(stream(white(0, 100, RATE_HZ), RATE_HZ), sensor)
