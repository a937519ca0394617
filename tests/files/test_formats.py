"""What ObsPy writes, packed files and folders."""

import bz2
import gzip
import lzma
import os
import tarfile
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from slopewatch.acquisition.files import formats
from slopewatch.acquisition.files.reading import read_packets, stream_packets
from slopewatch.model.errors import InputError
from tests.files.samples import records_of, saved, stream_of, window_of
from tests.streams.ground import START_NS, error_of, holes_of, trace, traces

pytestmark = pytest.mark.filterwarnings("ignore")
PACKETS = traces(stop_s=20)
MINISEED = b"".join(records_of(PACKETS))


def assert_is_the_motion(paths):
    window = window_of(read_packets(paths))
    assert (window.start_ns, window.sample_rate_hz) == (START_NS, 100)
    assert np.array_equal(window.samples, [packet.samples for packet in PACKETS])


@pytest.mark.parametrize("name", ["GSE2", "SLIST", "TSPAIR", "SH_ASC", "AH", "GCF", "Q"])
def test_three_components_in_one_file(tmp_path, name):
    path = tmp_path / ("a.QHD" if name == "Q" else "a [1].dat")
    stream_of(PACKETS).write(str(path), name)
    assert_is_the_motion([path])


@pytest.mark.parametrize("name", ["MSEED", "SAC", "SACXY", "GCF", "SU", "SEGY"])
def test_one_file_per_component(tmp_path, name):
    for one in stream_of(PACKETS):
        one.data = one.data.astype("f4" if name in ("SU", "SEGY") else "i4")
        one.write(str(tmp_path / f"site_{one.stats.channel[-1]}.{name}"), name)
    assert_is_the_motion(sorted(tmp_path.iterdir()))
    assert_is_the_motion([tmp_path])


def test_traces_with_no_codes_are_taken_in_order_with_a_warning(tmp_path, caplog):
    floats = [replace(packet, samples=packet.samples.astype("f4")) for packet in PACKETS]
    stream_of(floats).write(str(tmp_path / "a.su"), "SU")
    assert_is_the_motion([tmp_path / "a.su"])
    assert "taken as Z, N and E in that order" in caplog.text


def test_a_corrupt_gcf_block_costs_that_block_only(tmp_path, caplog):
    path = tmp_path / "a.gcf"
    stream_of(PACKETS).write(str(path), "GCF")
    content = bytearray(path.read_bytes())
    content[1024 + 101] ^= 0x55
    window = window_of(read_packets([saved(path, bytes(content))]))
    assert [holes_of(window, row) for row in range(3)] == [[(2, 4)], [], []]
    assert error_of(window) < 1e-5
    assert "offset 1024: corrupt GCF block" in caplog.text


def test_a_merged_stream_keeps_its_gap_and_is_left_as_it_is():
    stream = stream_of([*PACKETS[:2], trace("HHE", 0, 5), trace("HHE", 7, 20)]).merge()
    before = stream.copy()
    window = window_of(stream_packets(stream))
    assert holes_of(window, 2) == [(5, 7)]
    assert error_of(window) < 1e-5
    assert stream == before


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(tmp_path, module):
    assert_is_the_motion([saved(tmp_path / "a", module.compress(MINISEED))])


def test_zip_and_tar_files(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped,
        tarfile.open(tmp_path / "a.tgz", "w:gz") as tar,
    ):
        for packet in PACKETS:
            path = saved(tmp_path / packet.channel, records_of([packet]))
            zipped.write(path, f"day/{packet.channel}")
            tar.add(path, f"../{packet.channel}")
    assert_is_the_motion([tmp_path / "a.zip"])
    assert_is_the_motion([tmp_path / "a.tgz"])


def test_unpacking_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than 1000 bytes"):
        read_packets([saved(tmp_path / "a", gzip.compress(MINISEED))])


def test_a_folder_is_read_once_and_its_other_files_are_named(tmp_path, caplog):
    path = saved(tmp_path / "2026" / "a.mseed", MINISEED)
    saved(tmp_path / "notes.txt", b"windy\n")
    saved(tmp_path / ".DS_Store", b"\0")
    (tmp_path / "2026" / "loop").symlink_to(tmp_path)
    (tmp_path / "link").symlink_to(path)
    os.mkfifo(tmp_path / "pipe")
    for paths in ([tmp_path], [path, tmp_path], [tmp_path, path]):
        assert sum(len(packet.samples) for packet in read_packets(paths)) == 6000
    assert "notes.txt: this is not miniSEED" in caplog.text
    assert ".DS_Store" not in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"Windy, 3 lorries\n", "not miniSEED, SAF, a Tromino export, columns of numbers or a"),
        (MINISEED[:300], "cut short after 300 bytes"),
        (gzip.compress(MINISEED)[:-50], "cannot be unpacked"),
        (gzip.compress(gzip.compress(gzip.compress(MINISEED))), "nested more than 2 deep"),
    ],
    ids=range(5),
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"a.dat: .*{cause}"):
        read_packets([saved(tmp_path / "a.dat", content)])


def test_a_pickle_is_not_opened(tmp_path):
    stream_of(PACKETS).write(str(tmp_path / "a"), "PICKLE")
    with pytest.raises(InputError, match="Python pickle"):
        read_packets([tmp_path])


def test_missing_files_and_empty_folders(tmp_path):
    with pytest.raises(InputError, match="b: no such file or folder"):
        read_packets([tmp_path / "b"])
    with pytest.raises(InputError, match="no files in"):
        read_packets([tmp_path])
