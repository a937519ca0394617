"""Memory over 30 simulated days, and memory, disk and uplink for ten stations at 100 Hz.

Both run with InfluxDB, MQTT and the status page on, and notify a webhook and a mailbox.

python -m benchmarks.daemon_footprint [month] [ten]
"""

import contextlib
import itertools
import socket
import sys
import tempfile
import threading
import urllib.request
from pathlib import Path

from benchmarks.daemon_network import copies, network, originals, peak_mb, resident_mb
from slopewatch.model.times import DAY_NS, from_iso, to_iso
from slopewatch.simulation.scenario import START, Scenario
from slopewatch.simulation.seedlink_server import ServedRecord
from slopewatch.storage.journal.writer import Journal
from tests.delivery.receivers import MailServer, Webhook
from tests.delivery.transitions import transition
from tests.support import slopes
from tests.support.daemon import Site
from tests.support.seedlink import SeedLink, served
from tests.support.servers import Influxd, Mosquitto
from tests.support.waiting import free_port


class Meter:
    """Relays a loopback port, and counts the bytes both ways."""

    def __init__(self, port):
        self.bytes = 0
        listener = socket.create_server(("127.0.0.1", 0))
        self.port = listener.getsockname()[1]
        threading.Thread(target=self._accept, args=(listener, port), daemon=True).start()

    def _accept(self, listener, port):
        while True:
            ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            for pair in (ends, ends[::-1]):
                threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                self.bytes += len(data)
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)


@contextlib.contextmanager
def station_with_servers(stations, curves=True, **keys):
    with (
        tempfile.TemporaryDirectory() as folder,
        SeedLink() as seedlink,
        Influxd(Path(folder, "influxd")) as influxd,
        Mosquitto(Path(folder, "broker")) as broker,
        Webhook() as webhook,
        MailServer() as mail,
    ):
        meters = Meter(influxd.port), Meter(broker.port)
        through_meter = {"url": f"http://127.0.0.1:{meters[0].port}", "curves": curves}
        site = Site(
            Path(folder),
            stations=stations,
            sources=[seedlink.source()],
            influxdb=influxd.create("footprint") | through_meter,
            mqtt=broker.section | {"port": meters[1].port},
            notify=[{"url": webhook.url}, {"url": mail.url}],
            heartbeat_url=webhook.heartbeat_url,
            http={"port": free_port()},
            workers=None,
            **keys,
        )
        site.config.data_dir.mkdir()
        with Journal(site.config.data_dir) as journal, journal.transaction():
            news = transition("news", station="hut", kind="daemon_health", fault="stalled")
            journal.add_alerts([news], announce=False)  # so that each route has work
        yield site, seedlink, meters
        assert webhook.messages
        assert mail.messages


def open_page(site):
    for route in ("", "api/status"):
        urllib.request.urlopen(f"http://127.0.0.1:{site.config.http.port}/{route}").close()


def month():
    story = Scenario(healthy_h=20 * 24, damaged_h=10 * 24, sample_rate_hz=20)
    days = itertools.groupby(story.packets(), lambda p: p.start_ns // DAY_NS)
    crest = {"reference": "XX.BASE", "temperature": {"channel": "LKO"}}
    stations = {"XX.CREST": crest, "XX.BASE": {}}
    spent, resident = ServedRecord("", "", 0, b""), []
    with station_with_servers(stations) as (site, seedlink, _), site.start() as daemon:
        for number, (_, packets) in enumerate(days, 1):
            seedlink.publish(served(packets))
            end = to_iso(from_iso(START) + number * DAY_NS)
            daemon.wait_for(
                lambda end=end: site.status()["stations"]["XX.CREST"]["time"] == end, 900
            )
            daemon.wait_until_judged(end)
            daemon.wait_until_forwarded()
            open_page(site)
            seedlink.server.records[:] = [spent] * len(seedlink.server.records)
            resident.append(resident_mb(daemon.process.pid))
            print(f"day {number}: {resident[-1]:.1f} MB", flush=True)
    print(f"growth after day 2: {100 * (max(resident[2:]) / resident[1] - 1):.1f} % at most")


def ten(curves, has_kernels):
    stations, steps = network(10), 24
    records = originals(600 + 300 * steps)
    with station_with_servers(stations, curves, archive={"path": "sds"}) as (
        site,
        seedlink,
        meters,
    ):
        env = {} if has_kernels else {"NUMBA_CACHE_DIR": str(site.folder / "kernels")}
        with site.start(env) as daemon, contextlib.ExitStack() as stack:
            for step in range(steps + 1):  # window by window, as in real time
                from_ns, until_ns = (
                    slopes.at_ns(step and 305 + 300 * step),
                    slopes.at_ns(605 + 300 * step),
                )
                seedlink.publish(
                    copies([r for r in records if from_ns <= r.end_ns < until_ns], stations)
                )
                daemon.wait_until_judged(slopes.at(600 + 300 * step))
                daemon.wait_until_forwarded()
                open_page(site)
                if step == 0:
                    journal = stack.enter_context(site.journal())
                    first = _usage_bytes(site, journal, meters)
            per_day = 288 / steps / len(stations) / 1e6
            usage = {
                k: (v - first[k]) * per_day for k, v in _usage_bytes(site, journal, meters).items()
            }
            start = "kernels cached" if has_kernels else "first start"
            print(
                f"ten stations, curves {curves}, {start}: "
                f"{peak_mb(daemon.process.pid):.0f} MB at the peak; MB a station-day: "
                + ", ".join(f"{name} {mb:.2f}" for name, mb in usage.items())
            )


def _usage_bytes(site, journal, meters):
    return {
        "journal": journal.size_bytes(),
        "of which curves": journal.query("SELECT sum(length(arrays)) FROM curves")[0][0],
        "archive": sum(path.stat().st_size for path in site.folder.glob("sds/*/*/*/*/*")),
        "to InfluxDB": meters[0].bytes,
        "to MQTT": meters[1].bytes,
    }


if __name__ == "__main__":
    asked = sys.argv[1:] or ["ten", "month"]
    if "ten" in asked:
        ten(curves=False, has_kernels=False)
        ten(curves=True, has_kernels=True)
    if "month" in asked:
        month()
