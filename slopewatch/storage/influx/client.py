"""Write line protocol to InfluxDB 1.x, 2.x or 3, classify its errors, and run InfluxQL."""

import asyncio
import base64
import contextlib
import gzip
import json
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import aiohttp
from influxdb_client.client.exceptions import InfluxDBError
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

from slopewatch.config.connections import InfluxSettings, tls_context
from slopewatch.model.errors import LinkError, SlopewatchError
from slopewatch.storage.influx.points import line

_REFUSED_CONTENT = (400, 413, 422)  # the HTTP statuses that blame the lines, not the link
_LONGEST_RETRY_AFTER_S = 3600  # a wrong header must not stop forwarding for days
_QUERY_TIMEOUT_S = 10  # writes wait behind a query
# From 1.12 and 2.7 on, every partial write ends "for retention policy: NAME", whatever its cause.
_TOO_OLD = re.compile(
    r"partial write: points beyond retention policy"  # up to 1.11, and early 2.x
    r"|partial write: dropped [1-9]\d* points outside retention policy"  # 1.12 and 2.7
    r"|is outside of the retention period"  # Cloud
)


class QueryError(SlopewatchError):
    """A query that gave no answer, as with a token that may only write."""


@dataclass(frozen=True)
class HttpResponse:
    """The parts of a response that decide whether to retry."""

    status: int
    body: str = ""
    retry_after: str | None = None

    @property
    def blames_age(self) -> bool:
        """Whether points were refused for being older than the database's retention."""
        return bool(_TOO_OLD.search(self.body))


_Post = Callable[[str], Awaitable[HttpResponse]]


class InfluxWriter:
    """A connection to one bucket. Open it with `influx_writer`."""

    def __init__(
        self, settings: InfluxSettings, daemon: str, session: aiohttp.ClientSession, post: _Post
    ) -> None:
        self.lookback_days = settings.lookback_days
        self._settings = settings
        self._session = session
        self._daemon = daemon
        self._post = post

    async def write(self, lines: Sequence[str]) -> HttpResponse | None:
        """Write lines, and return the response if they are refused. Raises LinkError."""
        try:
            async with asyncio.timeout(self._settings.timeout_s):
                reply = await self._post("\n".join(lines))
        except TimeoutError:
            raise LinkError(f"no answer within {self._settings.timeout_s:g} s") from None
        except (aiohttp.ClientError, OSError) as error:
            raise LinkError(self._redact(str(error) or type(error).__name__)) from None
        if reply.status == 204:
            return None
        reply = HttpResponse(
            reply.status, self._redact(_error_message(reply.body)), reply.retry_after
        )
        if reply.status in _REFUSED_CONTENT:
            return reply
        raise self._link_error(reply)

    async def probe(self) -> None:
        """Write a point that any working server accepts, or raise LinkError."""
        point = line("probe", time.time_ns(), {"daemon": self._daemon}, {"ok": 1})
        if reply := await self.write([point]):
            raise self._link_error(reply)

    async def query(self, influxql: str) -> list[dict[str, Any]]:
        """Return the rows of an answer with their tags, and times in ns. Raises QueryError."""
        settings = self._settings
        form = {"db": settings.bucket, "q": influxql, "epoch": "ns"}
        try:
            async with (
                asyncio.timeout(min(settings.timeout_s, _QUERY_TIMEOUT_S)),
                self._session.get(
                    f"{settings.url}/query", params=form, allow_redirects=False
                ) as response,
            ):
                body = await response.text(errors="replace")
            if response.status != 200:
                raise QueryError(self._redact(f"HTTP {response.status} ({_error_message(body)})"))
            (result,) = json.loads(body)["results"]
            if "error" in result:
                raise QueryError(self._redact(str(result["error"])))
            return [
                series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
                for series in result.get("series") or ()
                for values in series["values"]
            ]
        except (aiohttp.ClientError, OSError) as error:
            raise QueryError(self._redact(str(error) or "no answer")) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise QueryError("the answer is not InfluxDB's") from None

    def _link_error(self, reply: HttpResponse) -> LinkError:
        settings = self._settings
        credentials = "username and password" if settings.version == 1 else "token"
        creation = {
            1: f'run CREATE DATABASE "{settings.bucket}" on it',
            2: f"create the bucket {settings.bucket!r} in the org {settings.org!r}",
            3: f"create the database {settings.bucket!r}",
        }[settings.version]
        advice = {
            401: f"check the {credentials} under influxdb",
            403: f"give this {credentials} the right to write to {settings.bucket!r}",
            404: f"{creation}, or check influxdb.url and influxdb.version",
        }.get(reply.status, "check influxdb.url and influxdb.version")
        if reply.status == 429 or reply.status >= 500:
            advice = "the server is overloaded or in trouble"
        pause = reply.retry_after or ""
        return LinkError(
            f"HTTP {reply.status} ({reply.body or 'no message'}): {advice}",
            retry_after_s=min(int(pause), _LONGEST_RETRY_AFTER_S) if pause.isdecimal() else 0,
        )

    def _redact(self, text: str) -> str:
        """Mask credentials and shorten the text: a proxy's error page may quote the request."""
        for secret in (self._settings.token, self._settings.password):
            if secret:
                text = text.replace(secret.get_secret_value(), "***")
        return text.replace(_basic_credentials(self._settings), "***")[:300]


@contextlib.asynccontextmanager
async def influx_writer(settings: InfluxSettings, daemon: str) -> AsyncIterator[InfluxWriter]:
    """Open a writer for the server's version. `daemon` is the name that tags its probes."""
    headers = {}
    if settings.username:
        headers["Authorization"] = f"Basic {_basic_credentials(settings)}"
    elif settings.token:
        headers["Authorization"] = f"Token {settings.token.get_secret_value()}"
    connector = aiohttp.TCPConnector(ssl=tls_context(settings.ca_file))
    async with aiohttp.ClientSession(
        connector=connector, headers=headers, timeout=aiohttp.ClientTimeout()
    ) as session:
        if settings.version == 1:
            yield InfluxWriter(settings, daemon, session, partial(_post_to_1, settings, session))
        else:
            async with _version_2_or_3(settings) as post:
                yield InfluxWriter(settings, daemon, session, post)


async def _post_to_1(
    settings: InfluxSettings, session: aiohttp.ClientSession, body: str
) -> HttpResponse:
    """Post to /write with aiohttp: servers before 1.8 lack influxdb-client's /api/v2/write."""
    async with session.post(
        f"{settings.url}/write",
        params={"db": settings.bucket, "precision": "ns"},
        data=await asyncio.to_thread(gzip.compress, body.encode(), 6),
        headers={"Content-Encoding": "gzip"},
        allow_redirects=False,
    ) as response:
        text = (await response.content.read(10_000)).decode(errors="replace")
        return HttpResponse(response.status, text, response.headers.get("Retry-After"))


@contextlib.asynccontextmanager
async def _version_2_or_3(settings: InfluxSettings) -> AsyncIterator[_Post]:
    async with InfluxDBClientAsync(
        settings.url,
        token=settings.token.get_secret_value() if settings.token else "",
        org=settings.org or "-",
        timeout=round(2000 * settings.timeout_s),
        enable_gzip=True,
        ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        allow_redirects=False,
    ) as client:

        async def post(body: str) -> HttpResponse:
            try:
                is_written = await client.write_api().write(settings.bucket, record=body)
            except InfluxDBError as error:
                response = error.response
                data = response.data if response is not None else str(error.message)
                text = data.decode(errors="replace") if isinstance(data, bytes) else data
                return HttpResponse(getattr(response, "status", 500), text or "", error.retry_after)
            return HttpResponse(204 if is_written else 200, "the answer is not InfluxDB's")

        yield post


def _basic_credentials(settings: InfluxSettings) -> str:
    password = settings.password.get_secret_value() if settings.password else ""
    return base64.b64encode(f"{settings.username}:{password}".encode()).decode()


def _error_message(body: str) -> str:
    with contextlib.suppress(ValueError, AttributeError):
        document = json.loads(body)
        body = str(document.get("message") or document.get("error") or body)
    return " ".join(body.split())
