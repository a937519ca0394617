"""Render sections of text, tables and figures as one self-contained HTML file, all escaped."""

import base64
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal, TypeAlias

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from slopewatch.version import __version__

TextTone: TypeAlias = Literal["plain", "note", "good", "weak", "warning", "critical", "unknown"]
_SCREEN_DPI = 96  # CSS pixels in an inch


@dataclass(frozen=True)
class Text:
    """A paragraph or a table's cell, of one or more lines. Any tone but `plain` stands out."""

    text: str
    tone: TextTone = "plain"
    lead: str = ""  # opens a paragraph, in bold


@dataclass(frozen=True)
class Heading:
    """A title inside a section."""

    text: str


@dataclass(frozen=True)
class TableBlock:
    """A table. With no `columns`, it is a list of facts whose first cells are their names."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str | Text]]
    caption: str = ""


@dataclass(frozen=True)
class Chart:
    """A figure, already drawn. Charts that follow each other stand side by side if they fit."""

    png: bytes
    width_px: int
    height_px: int
    caption: str

    @property
    def source(self) -> str:
        """The image as a data URL."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


Block: TypeAlias = Text | Heading | TableBlock | Chart


@dataclass(frozen=True)
class Section:
    """A titled part of the page. One with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def chart(figure: Figure, caption: str) -> Chart:
    """Render a figure and clear it, so that a long report holds only its images."""
    image = io.BytesIO()
    write_png(figure, image)
    width_px, height_px = (round(inches * _SCREEN_DPI) for inches in figure.get_size_inches())
    figure.clear()
    return Chart(image.getvalue(), width_px, height_px, caption)


def write_png(figure: Figure, file: BinaryIO) -> None:
    """Write a figure as a PNG of 256 colours, which takes a third of the room and less time."""
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    picture = Image.frombytes("RGBA", size, pixels).convert("RGB")
    indexed = picture.quantize(method=Image.Quantize.FASTOCTREE)
    # Averaging leaves the paper a shade off white, which would show against the page.
    palette = indexed.getpalette() or []
    paper = 3 * indexed.tobytes()[0]
    palette[paper : paper + 3] = picture.crop((0, 0, 1, 1)).tobytes()
    indexed.putpalette(palette)
    indexed.save(file, "png")


def render_page(
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    notes: Iterable[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> str:
    """Render a report as HTML.

    Args:
        notes: The caveats of a result, which end the first section.
        settings: Are listed last, by their dotted keys where they are nested.
    """
    first, *others = sections
    first = Section(first.title, [*first.blocks, *(Text(f"Note: {n}.", "note") for n in notes)])
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("slopewatch.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("report.html").render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in (first, *others) if section.blocks],
        settings=list(dotted(settings or {})),
        version=__version__,
    )


def dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Flatten nested settings to the keys and values that `--set` takes.

    >>> list(dotted({"hvsr": {"segment_s": 60.0, "vs_m_s": None}}))
    [('hvsr.segment_s', '60'), ('hvsr.vs_m_s', 'null')]
    """
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            yield prefix + key, value
        else:
            yield prefix + key, json.dumps(value, default=str).removesuffix(".0")
