"""The `notify` list and `heartbeat_url`: how people are reached. Both URLs are secrets."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr

from slopewatch.config.connections import Secret
from slopewatch.config.section import ConfigSection


def _apprise_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    if not re.match(r"[A-Za-z][A-Za-z0-9]{1,19}://", text):
        raise ValueError("an Apprise URL starts with its service, like mailtos:// or ntfys://")
    if re.search(r"[\s,;][A-Za-z0-9]{2,20}://", text):  # Apprise would take it for a part of one
        raise ValueError("holds several URLs: give each a line `- url: URL` of its own")
    return SecretStr(text)


def _web_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return SecretStr(text)
    except ValueError:
        pass
    raise ValueError("should be a web address, like https://HOST/PATH")


HeartbeatUrl = Annotated[Secret, AfterValidator(_web_url)]


class NotifySettings(ConfigSection):
    """One route to a person."""

    url: Annotated[Secret, AfterValidator(_apprise_url)]
    """An Apprise URL."""
    min_severity: Literal["info", "warning", "critical"] = "warning"
    """Lesser incidents are not sent."""
    repeat_s: float = Field(900, ge=1, le=604_800)
    """An unacknowledged critical incident is sent again after this long."""
    timeout_s: float = Field(30, ge=0.5, le=3600)
    """Deadline for one message."""

    @property
    def scheme(self) -> str:
        """The service, which is the one part of the URL that may be shown."""
        return self.url.get_secret_value().partition("://")[0].lower()

    def name(self, index: int) -> str:
        """Name the route at this place in the list, for logs and the status."""
        return f"notify.{index} ({self.scheme})"
