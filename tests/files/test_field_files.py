"""Other people's files are analysed, or refused with their true cause."""

import zipfile

import numpy as np
import obspy
import pytest

from slopewatch.acquisition.files.reading import read_packets
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.times import to_iso
from slopewatch.survey.recording import Recording, analyze_recording
from tests.files.samples import window_of


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("20160603_1955n.gcf", "only one component"),
        ("gaps.mseed", "only one component"),
        ("sample.gcf", "1 Hz is too low"),
        ("rt130_sr0_cropped.mseed", "only log or empty records"),
    ],
)
def test_refusals(field_data, name, cause):
    with pytest.raises(InputError, match=cause):
        window_of(read_packets([field_data / "formats" / name]))


@pytest.mark.parametrize("name", ["20160603_1955n.gcf", "sample.gcf", "gaps.mseed"])
def test_refused_files_are_still_read_as_obspy_reads_them(field_data, name):
    def timed(start_ns, rate_hz, samples):
        return [(start_ns + round(i * 1e9 / rate_hz), v) for i, v in enumerate(samples.tolist())]

    packets = read_packets([field_data / "formats" / name])
    stream = obspy.read(str(field_data / "formats" / name))
    found = [pair for p in packets for pair in timed(p.start_ns, p.sample_rate_hz, p.samples)]
    expected = [
        pair for t in stream for pair in timed(t.stats.starttime.ns, t.stats.sampling_rate, t.data)
    ]
    assert sorted(found) == sorted(expected)


@pytest.mark.parametrize("name", ["SampleHVSRSite05.MSEED", "SampleHVSRSite08.MSEED"])
def test_the_components_are_those_that_obspy_trims_to_one_span(field_data, name):
    recording = Recording(read_packets([field_data / "formats" / name]), Config())
    stream = obspy.read(str(field_data / "formats" / name))
    stream.trim(max(t.stats.starttime for t in stream), min(t.stats.endtime for t in stream))
    expected = [next(t.data for t in stream if t.stats.channel[-1] == c) for c in "ZNE"]
    assert np.array_equal(recording.window().samples, expected)
    assert analyze_recording(recording, None).hvsr.f0_hz is not None


def test_saf(field_data):
    path = field_data / "formats" / "mt_20211122_133110.saf"
    window = window_of(read_packets([path]))
    assert (to_iso(window.start_ns), window.sample_rate_hz) == ("2021-11-22T13:31:10Z", 50)
    assert np.array_equal(window.samples, np.loadtxt(path, skiprows=25).T)


def test_tromino(field_data):
    path = field_data / "formats" / "example_tromino_data.dat.zip"
    window = window_of(read_packets([path]))
    span = (to_iso(window.start_ns), to_iso(window.end_ns), window.sample_rate_hz)
    assert span == ("2023-07-20T01:24:39Z", "2023-07-20T01:46:39Z", 512)
    last_line = zipfile.Path(path, path.stem).read_bytes().rstrip().rpartition(b"\n")[2]
    north, east, vertical, _ = map(float, last_line.split())
    assert window.units == "m/s"
    assert 1000 * window.samples[:, -1] == pytest.approx([vertical, north, east], rel=1e-12)
