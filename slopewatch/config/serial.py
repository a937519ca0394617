"""A source on a serial line."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from slopewatch.config.names import StationName
from slopewatch.config.section import ConfigSection

TIME_COLUMN = "time"
SKIPPED_COLUMN = "skip"
_SCHEMES = ("socket", "tcp", "rfc2217")
_TEXT_KEYS = ("columns", "separator", "sample_rate_hz", "timestamps")
_BITS_PER_BYTE = 10  # with the start and stop bits


class SerialSource(ConfigSection):
    """A digitizer on a serial port, or behind a serial-to-TCP converter."""

    type: Literal["serial"]
    device: str = Field(min_length=1, max_length=1024)
    """A path such as /dev/serial/by-id/..., or socket://HOST:PORT, or rfc2217://HOST:PORT."""
    baud_rate: int = Field(115200, ge=300, le=12_000_000)
    """Bits per second. The line has 8 data bits, no parity and one stop bit."""
    format: Literal["gcf", "miniseed", "text"]
    """Güralp GCF frames, miniSEED records, or one line of text per sample."""
    station: StationName | None = None
    """Text needs it. For other formats it is NET.STA, and replaces those codes in the data."""
    timeout_s: float = Field(60, ge=0.1, le=3600)
    """The port is opened again after this long without a good frame or line."""
    columns: tuple[str, ...] = Field(("HHZ", "HHN", "HHE"), min_length=1, max_length=32)
    """Text: what each column holds: a channel code, `time` or `skip`."""
    separator: str | None = Field(None, min_length=1, max_length=8)
    """Text: what stands between columns. By default commas, semicolons or white space."""
    sample_rate_hz: float | None = Field(None, ge=1, le=4000)
    """Text: the nominal number of lines per second. The true rate is measured."""
    timestamps: Literal["iso", "unix_s", "unix_ms", "uptime_ms", "uptime_us", "counter"] | None = (
        None
    )
    """Text: what the `time` column holds."""

    @field_validator("device")
    @classmethod
    def _device_is_a_path_or_an_address(cls, device: str) -> str:
        if "://" in device:
            url = urlsplit(device)
            if url.scheme not in _SCHEMES or not url.hostname or not url.port:
                raise ValueError("write an address as socket://HOST:PORT or rfc2217://HOST:PORT")
        return device

    @field_validator("columns")
    @classmethod
    def _columns_are_channels(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        named = [column for column in columns if column != SKIPPED_COLUMN]
        for column in named:
            if column != TIME_COLUMN and not re.fullmatch(r"[A-Z0-9]{3}", column):
                raise ValueError(f"{column!r} is not a channel code such as HHZ, `time` or `skip`")
            if named.count(column) > 1:
                raise ValueError(f"{column} is named twice")
        if not set(named) - {TIME_COLUMN}:
            raise ValueError("no column is a channel")
        return columns

    @field_validator("separator")
    @classmethod
    def _separator_is_no_part_of_a_sample(cls, separator: str | None) -> str | None:
        if separator and re.search(r"[0-9.+\-\r\n]", separator):
            raise ValueError("a separator cannot hold a digit, a sign, a point or a line end")
        return separator

    @model_validator(mode="after")
    def _keys_fit_the_format(self) -> Self:
        if self.format != "text":
            for key in _TEXT_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"{key} applies to format: text only")
            if self.station and self.station.count(".") > 1:
                raise ValueError("give station as NET.STA: the location comes with the data")
            return self
        if self.station is None or self.sample_rate_hz is None:
            raise ValueError("format: text needs station and sample_rate_hz")
        if (TIME_COLUMN in self.columns) != (self.timestamps is not None):
            raise ValueError("a `time` column and timestamps go together: give both or neither")
        if self.timestamps in ("unix_ms", "uptime_ms") and self.sample_rate_hz > 500:
            raise ValueError("milliseconds are too coarse above 500 Hz: make that column `skip`")
        shortest_line_bits = 2 * len(self.columns) * _BITS_PER_BYTE
        if "://" not in self.device and self.sample_rate_hz * shortest_line_bits > self.baud_rate:
            raise ValueError(
                f"{self.sample_rate_hz:g} lines a second do not fit into baud_rate {self.baud_rate}"
            )
        return self
