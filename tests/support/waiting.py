import asyncio
import os
import shutil
import socket
import time

import pytest


def wait_for(condition, what="the condition", timeout_s=120):
    """Returns the condition's first true value. `what` may be a function, for a fresh log."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise AssertionError(f"timed out waiting for {what() if callable(what) else what}")
        time.sleep(0.05)
    return value


def free_port():
    """Below the range that the kernel hands out, so that it stays free while a server is down."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def require_program(name, package):
    if found := shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin"):
        return found
    message = f"{name} IS MISSING, so this is not tested: apt-get install {package}"
    return (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(message)


async def until(condition, timeout_s=60):
    """As `wait_for`, for a daemon that runs on the test's own event loop."""
    async with asyncio.timeout(timeout_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
