"""Arguments and options that several commands share."""

import getpass
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from slopewatch.model.errors import InputError
from slopewatch.model.times import from_iso

_LONGEST_NAME, _LONGEST_REASON = 64, 200  # characters, so that they fit a message

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML config file.")]
StationArgument = Annotated[str, typer.Argument(metavar="NET.STA")]
RecordingArgument = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="One station's components, or their folder."),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="CONFIG", help="Take settings from this file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a config key, like analysis.fmax_hz=20."
    ),
]
ComponentsOption = Annotated[
    str | None,
    typer.Option(
        "--components",
        metavar="Z,N,E",
        help="The codes, or column numbers, of the vertical, north (or 1) and east (or 2).",
    ),
]
SampleRateOption = Annotated[
    float | None,
    typer.Option("--sample-rate-hz", metavar="HZ", help="Of text columns that do not state it."),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="OUT.html", help="Write a report with figures.")
]
ReasonOption = Annotated[
    str, typer.Option("--reason", metavar="TEXT", help="Why. It is kept with the record.")
]
ByOption = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who decides. By default your login.")
]
StationOption = Annotated[
    str | None, typer.Option("--station", metavar="NET.STA", help="Only this station.")
]
StartOption = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="From this time (ISO 8601, UTC).")
]
EndOption = Annotated[
    str | None, typer.Option("--end", metavar="TIME", help="Up to this time (ISO 8601, UTC).")
]


def signed(by: str | None, reason: str) -> tuple[str, str]:
    """Return who takes an action and why, each as one short line of printable text.

    >>> signed("A. Duty", "bolts\\n  checked")
    ('A. Duty', 'bolts checked')
    """
    if not (by and by.strip()):
        try:
            by = os.environ.get("SUDO_USER") or getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            by = ""
    who, why = ("".join(c if c.isprintable() else " " for c in text) for text in (by, reason))
    return " ".join(who.split())[:_LONGEST_NAME], " ".join(why.split())[:_LONGEST_REASON]


def time_range_ns(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    """Parse `--start` and `--end`. Either is None if it was not given."""
    start_ns, end_ns = (from_iso(text) if text is not None else None for text in (start, end))
    if start_ns is not None and end_ns is not None and start_ns >= end_ns:
        raise InputError(f"--start {start} is not before --end {end}")
    return start_ns, end_ns


def component_codes(text: str | None) -> tuple[str, ...] | None:
    """Parse `--components` as the station's key is parsed."""
    from slopewatch.config.stations import three_codes

    try:
        return None if text is None else three_codes(text.strip("[]"))
    except ValueError as error:
        raise InputError(f"--components: {error}") from None


def split_references(
    files: Sequence[Path], references: Sequence[Path], arguments: Sequence[str]
) -> tuple[list[Path], list[Path]]:
    """Return the site's files and the reference's, given the command's raw `arguments`.

    `--reference` takes all the names that follow it, but Typer gives it only the first.

    >>> typed = "a --reference b c".split()
    >>> site, stable = split_references([Path("a"), Path("c")], [Path("b")], typed)
    >>> [path.name for path in site], [path.name for path in stable]
    (['a'], ['b', 'c'])
    """
    following: list[Path] = []
    collecting = False
    words = iter(arguments)
    for word in words:
        if word.startswith("-"):
            collecting = word.partition("=")[0] == "--reference"
            if word == "--reference":
                next(words, None)
        elif collecting:
            following.append(Path(word))
    if len(files) == 1:  # `--reference STABLE SITE` can mean only one thing
        return list(files), list(references)
    site = list(files)
    for path in following:
        site.remove(path)
    if not site:
        raise InputError("every file follows --reference; name the site's own files before it")
    return site, [*references, *following]
