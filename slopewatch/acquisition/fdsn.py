"""Fetch miniSEED and StationXML from an FDSN web service, through ObsPy's client.

A reply is kept as the bytes that came, so that the readers of files decode it.
"""

import io
import logging
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import numpy as np

from slopewatch.acquisition.files.record_table import RecordTable, end_times_ns
from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.model.times import DAY_NS, SECOND_NS, format_time
from slopewatch.version import __version__

logger = logging.getLogger(__name__)

SEISMIC_BANDS = ",".join(f"{band}??" for band in "FGDCESHB")  # SEED's, from 10 Hz up
# Archives are kept by day, and some servers lose records when they cut a file that is out of order.
_LONGEST_PIECE_NS = DAY_NS
_LARGE_REPLY_BYTES = 64 * 2**20  # is held in memory, so later pieces are made shorter than that
_SHORTEST_PIECE_NS = 600 * SECOND_NS
_GROWTH = 1.02  # with each reply, so that one dense hour does not make all later pieces short
_TIMEOUT_S = 120
_WAITS_S = (1, 4, 15, 60, 120)  # before each further attempt
_WAITS_AT_FIRST = 2  # a service that has never answered is more likely misspelt than busy
_WHOLE_SHARE = 0.99  # of a piece; a channel with less is named
_QUOTED_CHARACTERS = 200
_TOO_LARGE, _TOO_MANY, _NO_DATA = 413, 429, 204
_NO_SUCH_SERVICE = (404, 501)
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Selection:
    """The channels of one request."""

    station: str  # NET.STA for any location, or NET.STA.LOC
    channels: str  # patterns, with commas between them

    @property
    def codes(self) -> dict[str, str]:
        """The network, station, location and channel, as the client takes them."""
        network, station, location = [*self.station.split("."), "*"][:3]
        codes = {"network": network, "station": station, "location": location}
        return codes | {"channel": self.channels}


@dataclass(frozen=True)
class Piece:
    """One reply, and how much of the time that was asked for each of its channels covers."""

    start_ns: int
    end_ns: int
    content: bytes  # empty where the service has nothing
    shares: dict[str, float]

    def lacks(self, expected: set[str]) -> dict[str, float]:
        """Return the shares of those channels, and of its own, that are not whole."""
        shares = dict.fromkeys(sorted(expected), 0.0) | self.shares
        return {channel: share for channel, share in shares.items() if share < _WHOLE_SHARE}


class _RequestError(Exception):
    """A request that gave no usable reply."""

    def __init__(self, cause: str, status: int | None = None, *, is_cut: bool = False) -> None:
        super().__init__(cause)
        self.status = status
        self.may_be_too_large = is_cut or status == _TOO_LARGE
        self.may_pass = status is None or status == _TOO_MANY or (status >= 500 and status != 501)


class FdsnService:
    """One service. Requests go one at a time, as data centres ask."""

    def __init__(self, url: str) -> None:
        """Take the base address, or that of any of its pages. Nothing is sent yet."""
        from obspy.clients.fdsn import Client

        try:
            parts = urlsplit(url.strip())
            path = re.sub(r"/fdsnws(/.*)?$", "", parts.path).rstrip("/")
            self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
            self._client = Client(
                self.url,
                user=parts.username and unquote(parts.username),
                password=parts.username and unquote(parts.password or ""),
                user_agent=f"slopewatch/{__version__}",
                timeout=_TIMEOUT_S,
                _discover_services=False,  # which would hide why a server cannot be reached
            )
        except ValueError:
            raise InputError(
                "--fdsn takes a service's address, like https://HOST or http://HOST:8080"
            ) from None
        self.cancelled = threading.Event()  # ends the retries, from another thread
        self._piece_ns = _LONGEST_PIECE_NS
        self._has_answered = False

    def stationxml(self, selection: Selection) -> bytes | None:
        """Fetch all epochs with their responses. None where the service has none."""

        def ask() -> bytes:
            content = self._reply(self._client.get_stations, **selection.codes, level="response")
            if b"FDSNStationXML" not in content[:4096]:
                return b""  # some servers lead to their home page for a service that they lack
            if b"FDSNStationXML>" not in content[-4096:]:
                raise _RequestError("the reply was cut short")
            return content

        what = f"the StationXML of {selection.station}"
        try:
            return self._retried(ask, what, lambda error: False) or None
        except _RequestError as error:
            if error.status in _NO_SUCH_SERVICE:
                return None
            raise self._given_up(error, what) from None

    def waveforms(
        self, selection: Selection, start_ns: int, end_ns: int, margin_ns: int
    ) -> Iterator[Piece]:
        """Yield the replies for a period, in order. A piece that is too large is halved.

        The first is asked for from `margin_ns` earlier.
        """
        piece_ns = self._piece_ns // SECOND_NS * SECOND_NS
        while start_ns < end_ns:
            stop_ns = start_ns + piece_ns
            if end_ns - stop_ns < piece_ns // 10:  # no request of its own for a sliver
                stop_ns = end_ns
            try:
                yield (piece := self._piece(selection, start_ns, stop_ns, margin_ns))
                if len(piece.content) > _LARGE_REPLY_BYTES:
                    self._piece_ns = (stop_ns - start_ns) * _LARGE_REPLY_BYTES // len(piece.content)
                start_ns, margin_ns = stop_ns, 0
                self._piece_ns = min(round(self._piece_ns * _GROWTH), _LONGEST_PIECE_NS)
            except _RequestError as error:
                piece_ns = (stop_ns - start_ns) // 2 // SECOND_NS * SECOND_NS
                if error.status == _TOO_LARGE:
                    self._piece_ns = piece_ns

    def _piece(self, selection: Selection, start_ns: int, stop_ns: int, margin_ns: int) -> Piece:
        """Fetch one piece. Raises `_RequestError` only where half of it may do better."""
        from obspy import UTCDateTime

        def ask() -> Piece:
            content = self._reply(
                self._client.get_waveforms,
                **selection.codes,
                starttime=UTCDateTime(ns=start_ns - margin_ns),
                endtime=UTCDateTime(ns=stop_ns),
            )
            return Piece(start_ns, stop_ns, content, _shares(content, start_ns, stop_ns))

        def can_halve(error: _RequestError) -> bool:
            return error.may_be_too_large and stop_ns - start_ns >= 2 * _SHORTEST_PIECE_NS

        what = f"{selection.station} from {format_time(start_ns)} to {format_time(stop_ns)}"
        try:
            return self._retried(ask, what, can_halve)
        except _RequestError as error:
            if not can_halve(error):
                raise self._given_up(error, what) from None
            logger.warning("%s: %s: %s; asking for less at once", self.url, what, error)
            raise

    def _retried(
        self, ask: Callable[[], Answer], what: str, has_other_cure: Callable[[_RequestError], bool]
    ) -> Answer:
        waits_s = list(_WAITS_S if self._has_answered else _WAITS_S[:_WAITS_AT_FIRST])
        while not self.cancelled.is_set():
            try:
                answer = ask()
            except _RequestError as error:
                if has_other_cure(error) or not (error.may_pass and waits_s):
                    raise
                logger.warning("%s: %s: %s; again in %g s", self.url, what, error, waits_s[0])
                self.cancelled.wait(waits_s.pop(0))
            else:
                self._has_answered = True
                return answer
        raise SlopewatchError("the download was cancelled")

    def _reply(self, request: Callable[..., None], **parameters: Any) -> bytes:
        from obspy.clients.fdsn.header import FDSNException, FDSNTimeoutException

        reply = io.BytesIO()
        try:
            request(**parameters, filename=reply)
        except (FDSNTimeoutException, TimeoutError):
            raise _RequestError(
                f"no reply within {_TIMEOUT_S} s", is_cut=self._has_answered
            ) from None
        except FDSNException as error:
            if error.status_code != _NO_DATA:
                raise _refusal(error) from None
        except (HTTPException, OSError, EOFError) as error:
            cause = f"the reply was cut short ({type(error).__name__})"
            raise _RequestError(cause, is_cut=True) from None
        return reply.getvalue()

    def _given_up(self, error: _RequestError, what: str) -> SlopewatchError:
        advice = "the same command carries on"
        if error.status in (401, 403):
            advice = "restricted data need https://USER:PASSWORD@HOST, of a user who may have them"
        elif error.status in _NO_SUCH_SERVICE:
            advice = f"check that there is a service at {self.url}/fdsnws/dataselect/1"
        return SlopewatchError(f"{self.url}: {what}: {error}; {advice}")


def _refusal(error: Any) -> _RequestError:
    """Word one of ObsPy's errors, which has a status or the server's own text in its message."""
    message = str(error)
    unknown = re.match(r"Unknown HTTP code: (\d+)", message)
    if not (status := int(unknown[1]) if unknown else error.status_code):
        cause = re.sub(r"^Unknown Error \(\w+\): (<urlopen error )?|>$", "", message)
        return _RequestError(f"no reply ({cause})")
    said = message.partition("Detailed response of server:")[2]
    return _RequestError(f"refused with HTTP {status} ({_quoted(said.encode())})", status)


def _quoted(content: bytes) -> str:
    words = re.sub(r"<[^>]*>|[^ -~]", " ", content[:4096].decode("ascii", "replace")).split()
    return " ".join(words)[:_QUOTED_CHARACTERS]


def _shares(content: bytes, start_ns: int, stop_ns: int) -> dict[str, float]:
    """Find the share of a period that each channel covers. Raises for a broken reply."""
    if not content:
        return {}
    table = RecordTable.scan(content)
    if not table.rows.size and content.lstrip()[:1] in (b"<", b"{"):
        raise _RequestError(f"the reply is not miniSEED: {_quoted(content)}")
    if content[int((table.rows["offset"] + table.rows["length"]).max(initial=0)) :].strip(b"\0 \n"):
        raise _RequestError("the reply was cut short, within a record", is_cut=True)
    rows = table.rows[table.rows["samples"] > 0]
    held_ns = np.clip(end_times_ns(rows), start_ns, stop_ns)
    held_ns -= np.clip(rows["start_ns"], start_ns, stop_ns)
    shares: Counter[str] = Counter()
    for source, total_ns in enumerate(np.bincount(rows["source"], held_ns).tolist()):
        shares[table.sources[source][1]] += total_ns / (stop_ns - start_ns)
    return dict(+shares)
