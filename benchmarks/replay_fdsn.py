"""Do the Merapi records give the same `export` from a real FDSN service as from their files?

The service is portable-fdsnws-dataselect, on loopback. It needs another pymseed than slopewatch:

    python3 -m venv SERVER && SERVER/bin/pip install portable-fdsnws-dataselect mseedindex
    python -m benchmarks.replay_fdsn SERVER/bin FOLDER_OF_MERAPI
"""

import argparse
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.support.daemon import Site, slopewatch
from tests.support.waiting import free_port, wait_for

STATIONS = {"XM.GRW0": {}, "XM.GRW3": {}}
SETTINGS = """[index_db]
path = {folder}/index.sqlite
table = tsindex
[server]
interface = 127.0.0.1
port = {port}
request_limit = {limit}
[logging]
path = {folder}/server.log
"""


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def exports(folder, *source):
    site = Site(folder, stations=STATIONS, workers=None)
    print(slopewatch("replay", site.path, *source).stderr)
    return [slopewatch("export", site.path, *t).stdout for t in ([], ["--modes"], ["--velocity"])]


def main(tools, records, limit):
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        files = sorted(records.absolute().iterdir())
        subprocess.run(
            [tools / "mseedindex", "-sqlite", folder / "index.sqlite", *files], check=True
        )
        (folder / "server.ini").write_text(SETTINGS.format(folder=folder, port=port, limit=limit))
        command = [tools / "portable-fdsnws-dataselect", folder / "server.ini"]
        with subprocess.Popen(command) as server:
            try:
                wait_for(lambda: is_open(port))
                span = "--start", "2001-10-18", "--end", "2001-10-28"
                served = exports(folder / "served", "--fdsn", f"http://127.0.0.1:{port}", *span)
            finally:
                server.kill()
        read = exports(folder / "read", records)
    for table, one, other in zip(("windows", "modes", "velocity"), served, read, strict=True):
        verdict = "the same" if one == other else "DIFFERENT"
        print(f"{table}: {len(other.splitlines()) - 1} rows, {verdict}")
    raise SystemExit(served != read)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tools", type=Path)
    parser.add_argument("records", type=Path)
    parser.add_argument("--limit", type=int, default=10**9, help="bytes in a reply, or 413")
    arguments = parser.parse_args()
    main(arguments.tools, arguments.records, arguments.limit)
