"""A link that drops while a write is being queued."""

import asyncio
import socket

from slopewatch.alerts.delivery.mqtt import _Client


def test_a_socket_that_has_closed_meanwhile_is_not_watched():
    async def drop():
        faults = []
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
        paho = _Client("127.0.0.1")._client
        with socket.socket() as link:
            paho.on_socket_register_write(paho, None, link)
        await asyncio.sleep(0)
        return faults

    assert asyncio.run(drop()) == []
