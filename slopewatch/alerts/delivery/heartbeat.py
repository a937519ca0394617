"""Call an outside service while the daemon is ready, so that it notices when the calls stop."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

import aiohttp
from pydantic import SecretStr

from slopewatch.alerts.delivery.causes import cause_in, http_refusal
from slopewatch.model.errors import LinkError

_INTERVAL_S = 60
_NOT_READY_S = 2  # between looks, so that the first call soon follows a start
_TIMEOUT_S = 30


async def beat(
    url: SecretStr, is_ready: Callable[[], bool], report: Callable[[str | None], None]
) -> NoReturn:
    """GET the URL at intervals while `is_ready`, until a call fails with LinkError."""
    while True:
        if is_due := is_ready():
            await _call(url.get_secret_value())
            report(None)
        await asyncio.sleep(_INTERVAL_S if is_due else _NOT_READY_S)


async def _call(url: str) -> None:
    timeout = aiohttp.ClientTimeout(_TIMEOUT_S)
    try:
        async with (
            aiohttp.ClientSession(timeout=timeout, trust_env=True) as session,
            session.get(url) as answer,
        ):
            status = answer.status
    except (aiohttp.ClientError, OSError, ValueError) as error:  # their text quotes the URL
        raise LinkError(cause_in(f"{type(error).__name__} {error}")) from None
    if status >= 300:
        raise LinkError(http_refusal(status))
