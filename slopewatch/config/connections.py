"""Settings of the servers that the daemon connects to, and of its own HTTP server."""

import ssl
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from slopewatch.config.names import StationName
from slopewatch.config.section import ConfigPath, ConfigSection, matching
from slopewatch.model.errors import InputError
from slopewatch.model.times import from_iso, to_datetime

Port = Annotated[int, Field(ge=1, le=65535)]
_USERNAME = matching(r"[^:]+", "a username cannot be empty or hold a colon")
_HOST = matching(r"[^\s/]+", "give only a name or an address, with no mqtt:// and no spaces")
_PREFIX = matching(
    r"[^#+/$\x00]+(/[^#+/\x00]+)*",
    "a prefix is words joined by single slashes, like sites/north, with no #, + or $",
)
_PAGE_URL = matching(
    r"https?://[^\s/#@]+(/[^\s#]*)?", "give a web address with no login or #, like https://HOST/"
)
_SEEDLINK_PORT = 18000
_SEEDLINK_TLS_PORT = 18500
_MQTT_TLS_PORT = 8883


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit("//" + address)
        if parts.hostname and not (parts.path or parts.username or " " in address):
            return parts.hostname, parts.port or _SEEDLINK_PORT
    except ValueError:
        pass
    raise ValueError("an address is HOST or HOST:PORT, like 127.0.0.1:18000 or [::1]:18000")


def _address(address: str) -> str:
    _host_and_port(address)
    return address


def _base_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("a URL looks like http://127.0.0.1:8086")
    if parts.username or parts.query:
        raise ValueError("put credentials in username and password, or in token, not in the URL")
    return url.rstrip("/")


def _utc_time(value: Any) -> Any:
    return to_datetime(from_iso(value)) if isinstance(value, str) else value


def _one_line(secret: SecretStr) -> SecretStr:
    if not secret.get_secret_value().isprintable():
        raise ValueError("a secret cannot hold a line break or a control character")
    return secret


Secret = Annotated[SecretStr, AfterValidator(_one_line)]


def tls_context(
    ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """Build a client's TLS context. With no `ca_file`, the system's certificates are trusted."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file is not None:
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        files = ", ".join(str(file) for file in (ca_file, cert_file, key_file) if file)
        raise InputError(f"cannot load the TLS files ({files}): {error}") from None
    return context


class SeedLinkSource(ConfigSection):
    """A SeedLink server."""

    type: Literal["seedlink"]
    address: Annotated[str, AfterValidator(_address)]
    """HOST or HOST:PORT."""
    start: Annotated[datetime, BeforeValidator(_utc_time)] | None = None
    """Where a station's first run begins. Without it, at the server's next packet."""
    stations: tuple[StationName, ...] | None = Field(None, min_length=1)
    """The stations to ask for. By default, all that no other source names."""
    protocol: int | None = Field(None, ge=3, le=4)
    """3 or 4. By default, the newest that the server offers."""
    tls: bool | None = None
    """By default, on for port 18500 or with a `ca_file`."""
    ca_file: ConfigPath | None = None
    """Certificates to trust in place of the system's."""
    timeout_s: float = Field(120, ge=0.5, le=86400)
    """Reconnect after this long without a packet."""

    @property
    def host_and_port(self) -> tuple[str, int]:
        """`address`, split, with SeedLink's default port."""
        return _host_and_port(self.address)

    @property
    def uses_tls(self) -> bool:
        """`tls`, or its default."""
        if self.tls is not None:
            return self.tls
        return self.ca_file is not None or self.host_and_port[1] == _SEEDLINK_TLS_PORT


class InfluxSettings(ConfigSection):
    """An InfluxDB server."""

    url: Annotated[str, AfterValidator(_base_url)]
    """Such as http://127.0.0.1:8086."""
    version: int = Field(1, ge=1, le=3)
    """The server's major version."""
    bucket: str = Field("slopewatch", min_length=1)
    """The database (1.x and 3) or bucket (2.x). It must exist."""
    org: str | None = None
    """Needed by 2.x."""
    token: Secret | None = None
    """For 2.x and 3."""
    username: Annotated[str, _USERNAME] | None = None
    """For 1.x."""
    password: Secret | None = None
    """For 1.x."""
    ca_file: ConfigPath | None = None
    """Certificates to trust in place of the system's."""
    curves: bool = True
    """Send whole curves too. They are nearly all of the traffic."""
    timeout_s: float = Field(60, ge=0.5, le=3600)
    """Deadline for one request."""

    @property
    def lookback_days(self) -> int:
        """How far back a query may look for the newest point.

        InfluxDB 3 Core refuses a query over 432 files, and makes one for every ten minutes.
        """
        return 2 if self.version == 3 else 730

    @model_validator(mode="after")
    def _credentials_suit_the_version(self) -> Self:
        if self.version == 1 and self.token is not None:
            raise ValueError("version 1 takes username and password; a token needs version 2 or 3")
        if self.version > 1 and (self.username or self.password):
            raise ValueError(f"version {self.version} takes a token, not username and password")
        if self.version == 2 and self.org is None:
            raise ValueError("version 2 needs org")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self


class MqttSettings(ConfigSection):
    """An MQTT broker."""

    host: Annotated[str, _HOST]
    """Name or address."""
    port: Port = 1883
    """Usually 8883 with TLS."""
    topic_prefix: Annotated[str, _PREFIX] = "slopewatch"
    """The start of every topic; no wildcards."""
    username: str | None = None
    """The account needs to read and write below the prefix."""
    password: Secret | None = None
    """Goes with `username`."""
    tls: bool | None = None
    """By default, on for port 8883 or with a `ca_file` or `cert_file`."""
    ca_file: ConfigPath | None = None
    """Certificates to trust in place of the system's."""
    cert_file: ConfigPath | None = None
    """A client certificate."""
    key_file: ConfigPath | None = None
    """Its key, unencrypted."""
    confirm: bool = True
    """Count an alert as delivered only once the broker has sent it back."""
    timeout_s: float = Field(30, ge=0.5, le=3600)
    """Deadline for connecting and for each publication."""

    @property
    def uses_tls(self) -> bool:
        """`tls`, or its default."""
        if self.tls is not None:
            return self.tls
        return self.port == _MQTT_TLS_PORT or self.ca_file is not None or self.cert_file is not None


class HttpSettings(ConfigSection):
    """The read-only status page."""

    host: str = "127.0.0.1"
    """The page has no login: keep it on loopback or a trusted network."""
    port: int = Field(8750, ge=0, le=65535)
    """0 takes any free port."""
    public_url: Annotated[str, _PAGE_URL] | None = None
    """Where people reach the page, for the link in messages. By default, `host` and `port`."""
