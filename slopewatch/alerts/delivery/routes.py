"""Send a message to a phone, a mailbox or a webhook, through Apprise.

A route's URL is a secret, and any part of it may be the token. Apprise and the libraries below it
quote such parts in their logs and errors, so none of their text is ever passed on.
"""

import asyncio
import logging
import re
import threading
from concurrent.futures import Future
from urllib.parse import parse_qs

import apprise

from slopewatch.alerts.delivery.causes import cause_in
from slopewatch.alerts.delivery.messages import Message
from slopewatch.config.notify import NotifySettings
from slopewatch.model.errors import InputError, LinkError

_MOST_HUNG = 4  # threads that one route may leave behind, since none can be cancelled
_LONGEST_RETRY_S = 600
_TYPES = {
    "info": apprise.NotifyType.INFO,
    "warning": apprise.NotifyType.WARNING,
    "critical": apprise.NotifyType.FAILURE,
    "ended": apprise.NotifyType.SUCCESS,
}

for _library in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
    logging.getLogger(_library).propagate = False
logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it gives the cause of a failure


class Route:
    """One item of `notify`."""

    def __init__(self, index: int, settings: NotifySettings) -> None:
        """Read the URL. Raises InputError if Apprise cannot use it."""
        self.name = settings.name(index)
        self._timeout_s = settings.timeout_s
        self._service = _service(f"notify.{index}.url", settings)
        self._threads: list[threading.Thread] = []
        self._failures = 0

    async def send(self, message: Message) -> None:
        """Deliver a message within the deadline, or raise LinkError with the cause."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        cause: str | None = f"no answer within {self._timeout_s:g} s"
        if len(self._threads) < _MOST_HUNG:
            # A thread of its own, so that a hung route takes none from the journal's readers.
            outcome: Future[str | None] = Future()
            outcome.set_running_or_notify_cancel()
            thread = threading.Thread(
                target=lambda: outcome.set_result(self._notify(message)), daemon=True
            )
            self._threads.append(thread)
            thread.start()
            try:
                async with asyncio.timeout(self._timeout_s):
                    cause = await asyncio.wrap_future(outcome)
            except TimeoutError:
                pass
        self._failures = 0 if cause is None else self._failures + 1
        if cause is not None:
            # Where one of several recipients is refused, the others get every try.
            pause_s = min(self._failures**2, _LONGEST_RETRY_S) if len(self._service) > 1 else 0
            raise LinkError(cause, pause_s)

    def _notify(self, message: Message) -> str | None:
        try:
            with apprise.Apprise(self._service, asset=self._service.asset).notify(
                message.body,
                message.title,
                _TYPES[message.urgency],
                body_format=apprise.NotifyFormat.TEXT,  # so that a label is never taken for markup
                log_level=logging.DEBUG,
            ) as result:
                lines = (entry.message for entry in result.logs() if _is_about_failure(entry))
                return None if result else cause_in("\n".join(lines))
        except Exception as error:
            return f"a fault in Apprise ({type(error).__name__})"


def _is_about_failure(entry: apprise.NotifyLogEntry) -> bool:
    """Leave out the debug lines that hold the message itself, which may name another's fault."""
    return entry.level != "DEBUG" or bool(re.match(r"[\w ]*(Exception|Error)", entry.message))


def _service(key: str, settings: NotifySettings) -> apprise.NotifyBase:
    url = settings.url.get_secret_value()
    asset = apprise.AppriseAsset(
        app_id="slopewatch",
        app_desc="slopewatch",
        image_url_mask="",
        service_timeout=0,  # with no time limit of its own, Apprise sends in the caller's thread
        http_redirects=False,  # a redirected POST loses its text, and a login page answers 200
    )
    if (service := apprise.Apprise.instantiate(url, asset)) is None:
        advice = "check its form, and percent-encode any of @ / ? # % in a password"
        if settings.scheme in ("http", "https"):
            advice = "a plain webhook is json://HOST/PATH, or jsons://HOST/PATH over TLS"
        raise InputError(f"{key}: Apprise cannot use this {settings.scheme}:// URL; {advice}")
    service.optional = False  # or a failure would be reported as a delivery
    options = parse_qs(url.partition("?")[2].lower())
    if "overflow" not in options:  # a service may refuse a long text, and so for ever
        service.overflow_mode = apprise.OverflowMode.TRUNCATE
    if "cto" not in options:  # Apprise's own 4 s are too short for a satellite link
        service.socket_connect_timeout = settings.timeout_s
    if "rto" not in options:
        service.socket_read_timeout = settings.timeout_s
    return service
