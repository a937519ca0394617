"""Send a test alert along every route. Nothing is stored, and no daemon is needed."""

import asyncio
import secrets
import time
from collections.abc import Awaitable
from dataclasses import dataclass

from slopewatch.config.model import Config
from slopewatch.model.errors import SlopewatchError
from slopewatch.model.records import Alert, Severity
from slopewatch.model.times import SECOND_NS, to_iso
from slopewatch.pipeline.forwarders import mqtt_name
from slopewatch.pipeline.naming import daemon_name
from slopewatch.pipeline.notifications import wording_for


@dataclass(frozen=True)
class Delivery:
    """How the test went on one route."""

    name: str
    passed: bool
    detail: str


async def send_test_alert(config: Config, severity: Severity) -> list[Delivery]:
    """Send one alert of kind `test` to the broker and to all `notify` routes at once."""
    daemon, now_ns = daemon_name(config), time.time_ns() // SECOND_NS * SECOND_NS
    alert = Alert(
        id=secrets.token_hex(6),
        station=daemon,
        kind="test",
        state="raised",
        severity=severity,
        time_ns=now_ns,
        message=f"TEST: this is only a test of the alerts of {daemon}. No action is needed.",
        evidence={"since": to_iso(now_ns)},
    )
    tries = [
        _outcome(settings.name(index), _notify(config, index, alert))
        for index, settings in enumerate(config.notify)
    ]
    if config.mqtt is not None:
        tries.append(_outcome(mqtt_name(config), _publish(config, alert)))
    return await asyncio.gather(*tries)


async def check_route(config: Config, index: int) -> str:
    """Read a route's URL as the daemon will, and wake nobody. Raises InputError if it cannot."""
    from slopewatch.alerts.delivery.routes import Route

    Route(index, config.notify[index])
    return "its URL is well formed; `test-alert` tries it"


async def _outcome(name: str, attempt: Awaitable[str]) -> Delivery:
    try:
        return Delivery(name, True, await attempt)
    except (OSError, SlopewatchError) as error:
        return Delivery(name, False, str(error))


async def _notify(config: Config, index: int, alert: Alert) -> str:
    from slopewatch.alerts.delivery.routes import Route

    settings = config.notify[index]
    await Route(index, settings).send(wording_for(config, alert.station).test(alert))
    return f"took the test; its min_severity is {settings.min_severity}"


async def _publish(config: Config, alert: Alert) -> str:
    from slopewatch.alerts.delivery.mqtt import publish_alert

    assert config.mqtt is not None
    await publish_alert(config.mqtt, alert)
    return f"took the test on {config.mqtt.topic_prefix}/{alert.station}/alerts/test"
