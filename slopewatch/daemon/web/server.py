"""The HTTP server: `/healthz`, `/readyz` and `/api/status` for programs, and the page."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from typing import Any

from aiohttp import web

from slopewatch.config.connections import HttpSettings
from slopewatch.config.model import Config
from slopewatch.daemon.recent import RecentPackets
from slopewatch.daemon.web.glance import glance
from slopewatch.daemon.web.history import RANGES_DAYS, HistoryReader
from slopewatch.daemon.web.seismograms import seismograms
from slopewatch.model.errors import SlopewatchError
from slopewatch.model.serialization import to_json
from slopewatch.model.times import from_iso

StatusProvider = Callable[[], Mapping[str, Any]]
logger = logging.getLogger(__name__)

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",  # yesterday's "stable" must never come out of a cache
}
_MOST_WAITING = 32  # reads of the journal; further requests are shed with 503
_WORTH_COMPRESSING_BYTES = 4096  # less fits in a few packets anyway


@contextlib.asynccontextmanager
async def serve(
    config: Config, status: StatusProvider, recent: RecentPackets | None = None
) -> AsyncIterator[str]:
    """Serve HTTP, and yield the page's URL. Raises OSError if `config.http` cannot be bound."""
    settings = config.http or HttpSettings()
    handlers = _Handlers(config, status, recent or RecentPackets(config))
    runner = web.AppRunner(handlers.application(), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, settings.host, settings.port).start()
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
        handlers.close()


class _Handlers:
    def __init__(self, config: Config, status: StatusProvider, recent: RecentPackets) -> None:
        self._config = config
        self._recent = recent
        self._status = status
        self._history = HistoryReader(config)
        # One thread, so that however many people look, measuring keeps the other cores.
        self._reading = ThreadPoolExecutor(1, "status page")
        self._waiting = 0
        folder = resources.files("slopewatch.daemon.web") / "static"
        self._files = {
            file.name: file.read_bytes()
            for file in folder.iterdir()
            if Path(file.name).suffix in _TYPES
        }

    def application(self) -> web.Application:
        application = web.Application()
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/", self._file),
                web.get("/static/{name}", self._file),
                web.get("/healthz", self._healthz),
                web.get("/readyz", self._readyz),
                web.get("/api/status", self._api_status),
                # What is below /page serves the page alone, and is free to change with it.
                web.get("/page/glance", self._glance),
                web.get("/page/history", self._network_history),
                web.get("/page/history/{station}", self._station_history),
                web.get("/page/spectrogram/{station}", self._spectrogram),
                web.get("/page/seismograms/{station}", self._seismograms),
            ]
        )
        return application

    def close(self) -> None:
        self._reading.submit(self._history.close)
        self._reading.shutdown(wait=False)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = _TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=content_type, charset="utf-8")

    async def _healthz(self, request: web.Request) -> web.Response:
        status = self._status()
        return _probe(status["healthy"], "ok", "unhealthy", *status["problems"])

    async def _readyz(self, request: web.Request) -> web.Response:
        status = self._status()
        return _probe(status["ready"], "ready", "not ready", *status["not_ready"])

    async def _api_status(self, request: web.Request) -> web.Response:
        return _json(to_json(self._status()))

    async def _glance(self, request: web.Request) -> web.Response:
        return _json(to_json(glance(self._status(), self._config)))

    async def _network_history(self, request: web.Request) -> web.Response:
        return await self._read(self._history.network)

    async def _station_history(self, request: web.Request) -> web.Response:
        view = self._view(request)
        return await self._read(lambda: self._history.station(*view))

    async def _spectrogram(self, request: web.Request) -> web.Response:
        view, curve = self._view(request), request.query.get("curve")
        return await self._read(lambda: self._history.spectrogram(*view, curve))

    def _view(self, request: web.Request) -> tuple[str, int, int | None]:
        """Return the station and the days that are asked for, and the present if there is one."""
        station, days = request.match_info["station"], request.query.get("days", "7")
        status = self._status()
        if station not in status["stations"]:
            raise web.HTTPNotFound(text="no such station")
        if days not in map(str, RANGES_DAYS):
            raise web.HTTPBadRequest(text=f"days is one of {RANGES_DAYS}")
        return station, int(days), None if status["simulated"] else from_iso(status["time"])

    async def _seismograms(self, request: web.Request) -> web.Response:
        channels = self._recent.of(request.match_info["station"])
        return await self._read(lambda: seismograms(channels))

    async def _read(self, reading: Callable[[], Any]) -> web.Response:
        if self._waiting >= _MOST_WAITING:
            raise web.HTTPServiceUnavailable(text="too many readers; try again")
        self._waiting += 1
        try:
            loop = asyncio.get_running_loop()
            return _json(await loop.run_in_executor(self._reading, lambda: to_json(reading())))
        except (SlopewatchError, sqlite3.Error) as error:
            logger.debug("the status page cannot read the journal: %s", error)
            raise web.HTTPServiceUnavailable(text=f"the journal cannot be read: {error}") from None
        finally:
            self._waiting -= 1


def _probe(passed: bool, success: str, *failure: str) -> web.Response:
    lines = [success] if passed else failure
    return web.Response(status=200 if passed else 503, text="\n".join([*lines, ""]))


def _json(text: str) -> web.Response:
    response = web.Response(text=text, content_type="application/json")
    if len(text) > _WORTH_COMPRESSING_BYTES:
        response.enable_compression()
    return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
