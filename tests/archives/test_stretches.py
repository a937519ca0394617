"""However an archive is divided among workers and judges, the results are those of one pass."""

import multiprocessing
import pickle
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest

from slopewatch.model.records import Packet
from slopewatch.pipeline import replay
from slopewatch.pipeline.archives import schedule, stretch
from slopewatch.pipeline.archives.judges import independent_groups
from slopewatch.pipeline.job import run_job
from slopewatch.pipeline.replay import replay_files
from slopewatch.pipeline.workers import WorkerLostError
from slopewatch.storage.journal.writer import Journal
from tests.files.samples import records_of, saved, stream_of
from tests.support import slopes
from tests.support.daemon import Site

LENGTH_S = 3600
ANALYSIS = {"analysis": slopes.ANALYSIS}


@pytest.fixture(scope="module")
def recorded():
    return slopes.packets(LENGTH_S)


def results(site):
    return site.rows(), site.rows(modes=True), site.alerts()


def in_stretches(windows, folder, paths, monkeypatch, **keys):
    monkeypatch.setattr(schedule, "_STRETCH_WINDOWS", windows)
    site = Site(folder / f"{windows} {len(list(folder.iterdir()))}", **ANALYSIS | keys)
    assert replay_files(site.config, paths).failures == 0
    return results(site)


def renamed(packets, band):
    return [replace(packet, channel=band + packet.channel[1:]) for packet in packets]


def only(packets, components):
    return [packet for packet in packets if packet.channel[-1] in components]


STORIES = {
    "a second sensor joins": lambda p: p + renamed(slopes.between(p, 1000, LENGTH_S), "S"),
    "the codes change": lambda p: (
        slopes.between(p, 0, 1790) + renamed(slopes.between(p, 1790, LENGTH_S), "S")
    ),
    "horizontals come late": lambda p: only(p, "Z") + only(slopes.between(p, 2000, 3600), "NE"),
    "horizontals die": lambda p: only(p, "Z") + only(slopes.between(p, 0, 1000), "NE"),
    "gaps at the edges": lambda p: (
        slopes.between(p, 100, 890) + slopes.between(p, 2260, 3500) + slopes.between(p, 3550, 3600)
    ),
}


@pytest.mark.parametrize("story", STORIES)
def test_short_stretches_give_what_one_gives(recorded, tmp_path, monkeypatch, story):
    packets = STORIES[story](slopes.of(recorded, "XX.CREST"))
    paths, keys = [saved(tmp_path / "a", records_of(packets))], {"stations": {"XX.CREST": {}}}
    whole = in_stretches(1000, tmp_path, paths, monkeypatch, **keys)
    assert len(whole[0]) > 10
    assert in_stretches(3, tmp_path, paths, monkeypatch, **keys) == whole


class Afar:
    """Workers in this thread, to whom the files look different, and who lose one stretch."""

    count = 1

    def __init__(self, monkeypatch):
        self.works, self._monkeypatch = 0, monkeypatch

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def submit(self, job):
        (answer := Future()).set_result(run_job(job))
        return answer

    def run(self, work, windows):
        answer, self.works = Future(), self.works + 1
        with self._monkeypatch.context() as patch:
            for name in ("file_stamp", "read_file", "_read_spans"):
                patch.setattr(f"slopewatch.acquisition.files.excerpt.{name}", lambda *_: None)
            if self.works == 5:
                answer.set_exception(WorkerLostError("its worker died"))
            else:
                answer.set_result(work())
        return answer


def test_workers_that_do_not_see_the_files_are_sent_samples(recorded, tmp_path, monkeypatch):
    paths = [saved(tmp_path / "base", records_of(slopes.of(recorded, "XX.BASE")))]
    for trace in stream_of(slopes.of(recorded, "XX.CREST")).merge():
        paths.append(tmp_path / trace.id)
        trace.write(str(paths[-1]), "SAC")
    whole = in_stretches(1000, tmp_path, paths, monkeypatch, stations=slopes.STATIONS)
    monkeypatch.setattr(schedule, "DAY_NS", 0)  # or whole files would make one stretch
    monkeypatch.setattr(schedule, "_STRETCH_WINDOWS", 5)
    monkeypatch.setattr(replay, "cluster_workers", lambda address: afar)
    monkeypatch.setattr(replay, "core_count", lambda: 0)  # so that this process judges
    afar, site = Afar(monkeypatch), Site(tmp_path / "afar", **ANALYSIS, stations=slopes.STATIONS)
    replay_files(site.config, paths, scheduler="afar")
    assert afar.works > 10
    assert results(site) == whole


def test_judges_side_by_side_one_of_which_is_killed(recorded, tmp_path, monkeypatch):
    lone = [replace(p, station="XX.LONE") for p in only(slopes.of(recorded, "XX.CREST"), "ZN")]
    base = only(slopes.of(recorded, "XX.BASE"), "ZN") + only(slopes.between(recorded, 0, 900), "E")
    celsius = Packet("XX.HUT", "LKO", slopes.START_NS, 0.1, np.arange(360, dtype=np.int32) // 10)
    crest = slopes.of(recorded, "XX.CREST")
    paths = [saved(tmp_path / "a", records_of([*crest, *base, *lone, celsius]))]
    gauged = {"temperature": {"channel": "LKO", "station": "XX.HUT"}}
    stations = {"XX.CREST": {"reference": "XX.BASE"} | gauged, "XX.BASE": {}, "XX.LONE": gauged}
    whole = in_stretches(1000, tmp_path, paths, monkeypatch, stations=stations)
    assert {alert.station for alert in whole[2]} >= {"XX.BASE", "XX.LONE"}
    assert (whole[0][-1]["time"], whole[0][-1]["temperature_c"]) == (slopes.at(3450), 34)

    def kill_a_judge(stage, done, total):
        if stage == "Measuring" and done > total * 0.8 and not killed:
            killed.append(max(multiprocessing.active_children(), key=lambda p: p._identity))
            killed[0].kill()

    monkeypatch.setattr(schedule, "_STRETCH_WINDOWS", 3)
    monkeypatch.setattr(replay, "core_count", lambda: 2)
    monkeypatch.setattr(replay, "cluster_workers", lambda address: replay.local_workers(1))
    site, killed = Site(tmp_path / "shared", **ANALYSIS, stations=stations), []
    replay_files(site.config, paths, scheduler="here", progress=kill_a_judge)
    assert killed
    assert results(site) == whole

    with Journal(site.config.data_dir) as journal:
        ids = [journal.open_alerts(name)[0].id for name in ("XX.BASE", "XX.LONE")]
        asked = [journal.add_command("acknowledge", one, "") for one in (*ids, "no such id")]
        replay_files(site.config, paths, scheduler="here")
        assert list(map(journal.command_outcome, asked)) == [True, True, False]


def test_references_join_stations_into_groups(tmp_path):
    references = {"A": "B", "C": "D", "D": "B", "B": None, "E": None, "F": "E", "G": None}
    stations = {f"XX.{n}": {"reference": r and f"XX.{r}"} for n, r in references.items()}
    groups = independent_groups(Site(tmp_path, stations=stations).config)
    assert ["".join(name[3:] for name in group) for group in groups] == ["ABCD", "EF", "G"]


def test_no_secret_is_sent_to_a_worker(tmp_path):
    influxdb = {"url": "http://127.0.0.1:1", "bucket": "b", "username": "u", "password": "s3cret"}
    config = Site(tmp_path, stations=slopes.STATIONS, influxdb=influxdb).config
    assert b"s3cret" in pickle.dumps(config)
    assert b"s3cret" not in pickle.dumps(stretch.cutting_config(config, "XX.BASE"))


def test_samples_after_a_long_gap_are_kept_for_the_next_part(recorded, tmp_path, monkeypatch):
    crest, keys = slopes.of(recorded, "XX.CREST"), {"stations": {"XX.CREST": {}}}
    gappy = slopes.between(crest, 0, 300) + slopes.between(crest, 3000, LENGTH_S)
    paths = [saved(tmp_path / "a", records_of(gappy))]
    site = Site(tmp_path / "parts", **ANALYSIS | keys)
    for span_ns in ((None, slopes.at_ns(3050)), (slopes.at_ns(3050), None)):
        replay_files(site.config, paths, span_ns)
    assert results(site) == in_stretches(1000, tmp_path, paths, monkeypatch, **keys)
