"""Start `slopewatch` by forking a process that has its modules and kernels loaded.

A fork has a process id, signals, files and an exit status of its own, and saves the second or two
that an interpreter takes to get there. It also shares the windows that other tests have measured.
"""

import contextlib
import gc
import importlib
import json
import os
import pkgutil
import select
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

from tests.support.measuring import share_measurements

_PRELOADED = ("cli", "daemon", "pipeline", "acquisition", "alerts", "storage")


class ForkServer:
    """Starts with the first command, and ends when it is closed or this process dies."""

    def __init__(self, measured_folder):
        self._folder, self._lock = measured_folder, threading.Lock()
        self._process = self._requests = None

    def launch(self, arguments, *, stdout, stderr, cwd=None):
        """Like `subprocess.Popen` for the command with these arguments. The outputs are files."""
        ours, theirs = socket.socketpair()
        with self._lock, theirs:
            if self._process is None:
                self._start()
            socket.send_fds(
                self._requests, [b"."], [theirs.fileno(), stdout.fileno(), stderr.fileno()]
            )
        request = [arguments, str(cwd or Path.cwd()), dict(os.environ)]
        ours.sendall(json.dumps(request).encode() + b"\n")
        return Fork(ours, arguments)

    def close(self):
        if self._process is not None:
            self._requests.close()
            self._process.wait()

    def _start(self):
        self._requests, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(theirs.fileno()), self._folder],
                cwd=Path(__file__).parents[2],
                env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )


class Fork:
    """The part of `subprocess.Popen` that tests use."""

    def __init__(self, connection, arguments):
        self._connection, self._arguments = connection, arguments
        self.pid, self.returncode = self._receive(), None

    def poll(self):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._connection], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self._arguments, timeout)
            self.returncode = self._receive()
            self._connection.close()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _receive(self):
        number = self._connection.recv(4, socket.MSG_WAITALL)
        assert number, "the fork server has died"
        return int.from_bytes(number, signed=True)


def _preload(measured_folder):
    for name in _PRELOADED:
        package = importlib.import_module(f"slopewatch.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    from slopewatch.pipeline.job import warm_up

    warm_up()
    share_measurements(measured_folder)
    gc.freeze()  # a collection would copy every page into the fork


def _serve(requests):
    """Fork for each request. Only the forks return, each with its connection and outputs."""
    while files := socket.recv_fds(requests, 1, 3)[1]:
        if not os.fork():
            requests.close()
            return files
        for file in files:
            os.close(file)
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    os._exit(0)


def _become_command(connection, stdout, stderr):
    """Fork once more. The parent reports the command's process id, and then its exit status."""
    with socket.socket(fileno=connection) as client, client.makefile() as lines:
        arguments, cwd, environment = json.loads(lines.readline())
        if pid := os.fork():
            with contextlib.suppress(OSError):
                client.sendall(pid.to_bytes(4))
                status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                client.sendall(status.to_bytes(4, signed=True))
            os._exit(0)
    for number, file in enumerate((stdout, stderr), 1):
        os.dup2(file, number)
        os.close(file)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = [str(Path(sys.executable).with_name("slopewatch")), *arguments]
    sys.modules["__main__"].__spec__ = None  # or each worker process would import this module
    del sys.modules["__main__"].__file__


if __name__ == "__main__":
    from slopewatch.cli import main

    _preload(Path(sys.argv[2]))
    _become_command(*_serve(socket.socket(fileno=int(sys.argv[1]))))
    main()
