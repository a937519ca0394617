"""The `slopewatch` command as a user runs it, in a process of its own."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import tempfile

import yaml

from slopewatch.config.loading import load_config
from slopewatch.daemon.status import journal_figures, read_status
from slopewatch.storage.export import write_export
from slopewatch.storage.journal.reader import JOURNAL_FILE, JournalReader
from tests.support.waiting import wait_for

COMMAND = (sys.executable, "-m", "slopewatch")
fork_server = None  # the test session sets one; benchmarks measure whole processes


def launch(arguments, env=None, launcher=(), **options):
    """Start the command. An `env`, even an empty one, or a `launcher` gets a new interpreter."""
    arguments = list(map(str, arguments))
    if fork_server and env is None and not launcher:
        return fork_server.launch(arguments, **options)
    command = [*launcher, *COMMAND, *arguments]
    return subprocess.Popen(command, env=os.environ | (env or {}), **options)


def slopewatch(*arguments, status=0, env=None, cwd=None):
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = launch(arguments, env, stdout=out, stderr=err, cwd=cwd)
        try:
            process.wait()
        finally:
            process.kill()
        out.seek(0)
        err.seek(0)
        done = subprocess.CompletedProcess(arguments, process.returncode, out.read(), err.read())
    assert done.returncode == status, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Site:
    """A config and its data_dir, with one worker and no status page unless it says otherwise."""

    def __init__(self, folder, **config):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.path = folder / "slopewatch.yaml"
        self.keys = {"data_dir": "data", "workers": 1, "http": None}
        self.configure(**config)

    def configure(self, **changes):
        self.keys |= changes
        self.path.write_text(yaml.safe_dump(json.loads(json.dumps(self.keys, default=str))))
        self.config = load_config(self.path, secrets=False)

    def journal(self):
        return JournalReader(self.config.data_dir)

    def rows(self, station=None, modes=False):
        """What `export --json` prints, without the cost of a process."""
        if not (self.config.data_dir / JOURNAL_FILE).exists():
            return []
        with self.journal() as journal:
            names, text = [station] if station else journal.stations(), io.StringIO()
            table = "modes" if modes else "windows"
            write_export(text, journal, names, (None, None), table=table, as_json=True)
        return json.loads(text.getvalue())

    def alerts(self):
        with self.journal() as journal:
            return journal.alerts()

    def status(self):
        return read_status(self.config)

    def start(self, env=None, launcher=()):
        return Running(self, env, launcher)


class Running:
    """`slopewatch run`. Leaving the `with` stops it as systemd would, and expects status 0."""

    def __init__(self, site, env, launcher):
        self.site = site
        self._log_path = site.folder / "daemon.log"
        with self._log_path.open("ab") as log:
            self.process = launch(["run", site.path], env, launcher, stdout=log, stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, kind, *error):
        if kind is None and self.process.returncode is None:
            assert self.stop() == 0, self.log
            assert "Traceback" not in self.log, self.log
        self.kill()

    @property
    def log(self):
        return self._log_path.read_text()

    def wait_for(self, condition, timeout_s=120):
        def while_alive():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(while_alive, lambda: f"the daemon, which said:\n{self.log}", timeout_s)

    def wait_until_judged(self, time, *stations):
        """Until these stations, or all, have a verdict on the window that ends at this ISO time."""

        def is_judged():
            shown = self.site.status()["stations"]
            return all((shown[name]["time"] or "") >= time for name in stations or shown)

        self.wait_for(is_judged)

    def wait_until_forwarded(self):
        def is_forwarded():
            with self.site.journal() as journal:
                queues = journal_figures(self.site.config, journal)["queues"]
            return not (queues["influxdb"] or queues["mqtt"])

        self.wait_for(is_forwarded)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()
        self.process.wait()
