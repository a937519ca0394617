"""Ask a SeedLink server for stations, and act on each of its answers.

A start time is optional in both protocols. A server that refuses one leaves the station inactive,
so the request is made again: by sequence number, and failing that for live data.
"""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from slopewatch.model.times import to_datetime

Start = Literal["time", "sequence", "live"]
Ask = Callable[[str], Awaitable[str | None]]  # sends a command; returns None for OK, or the refusal
_SEQUENCES_V3 = 2**24


@dataclass(frozen=True)
class Subscription:
    """The channels to request of one station, and from where."""

    station: str  # NET.STA
    selectors: tuple[str, ...]  # such as HH?; none means every channel
    start_ns: int | None  # None means from now
    sequence: int | None = None  # of a packet no later than that, for a server that takes no time


@dataclass(frozen=True)
class Outcome:
    """What a server made of one subscription."""

    station: str
    start: Start | None  # None if it will not send the station
    problem: str | None = None


async def negotiate(ask: Ask, protocol: int, wanted: Subscription) -> Outcome:
    """Select one station and its channels, and start it as far back as the server allows."""
    name = wanted.station
    network, _, code = name.partition(".")
    if refusal := await ask(
        f"STATION {network}_{code}" if protocol == 4 else f"STATION {code} {network}"
    ):
        return Outcome(name, None, f"the server refuses the station {name} ({refusal})")
    refused = {
        selector: refusal
        for selector in wanted.selectors
        if (refusal := await ask(f"SELECT {_spelt(selector, protocol)}"))
    }
    problem = None
    if refused:
        # Beside a selector that it took, the server would leave out the refused one's channels.
        is_narrowed = len(refused) < len(wanted.selectors)
        is_narrowed = is_narrowed and bool(await ask("SELECT *" if protocol == 4 else "SELECT ???"))
        listed = ", ".join(f"{selector} ({refusal})" for selector, refusal in refused.items())
        sequel = "those channels will not come" if is_narrowed else "all its channels are taken"
        problem = f"at {name} the server refuses the selector {listed}, so {sequel}"
    for start, command in _start_commands(protocol, wanted):
        if not (refusal := await ask(command)):
            return Outcome(name, start, problem)
    return Outcome(name, None, f"the server refuses to send data of {name} ({refusal})")


def _spelt(selector: str, protocol: int) -> str:
    """Protocol 4 names a stream as LOCATION_BAND_SOURCE_SUBSOURCE."""
    return "_".join(["*", *selector]) if protocol == 4 else selector


def _start_commands(protocol: int, wanted: Subscription) -> Iterator[tuple[Start, str]]:
    """Yield the ways to start a station, the best first."""
    if wanted.start_ns is not None:
        start = to_datetime(wanted.start_ns)
        if protocol == 4:
            yield "time", f"DATA ALL {start:%Y-%m-%dT%H:%M:%S}Z"
        else:
            yield "time", f"TIME {start:%Y,%m,%d,%H,%M,%S}"
    if (sequence := wanted.sequence) is not None:
        yield (
            "sequence",
            f"DATA {sequence}" if protocol == 4 else f"DATA {sequence % _SEQUENCES_V3:06X}",
        )
    yield "live", "DATA"
