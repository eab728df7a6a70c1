"""The embedded MQTT broker, as a process of its own.

It reads its settings as one line of JSON, answers "ready" or why it cannot start, and ends when its input does.
"""

import asyncio
import hmac
import json
import logging
import os
import sys
from dataclasses import dataclass
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

READY = "ready"


class OnePassword(BaseAuthPlugin):  # type: ignore[misc]
    """Admits the clients that give the one user name and password or, if there is no password, all."""

    @dataclass
    class Config:
        username: str = ""
        password: str = ""

    async def authenticate(self, *, session: Session) -> bool:
        offered = f"{session.username}\0{session.password}".encode()
        expected = f"{self.config.username}\0{self.config.password}".encode()
        return not self.config.password or hmac.compare_digest(offered, expected)


def _configuration(settings: dict[str, Any]) -> dict[str, Any]:
    listener = {"type": "tcp", "bind": settings["address"]}
    if settings["files"]:
        certificate, key = settings["files"]
        listener |= {"ssl": True, "certfile": certificate, "keyfile": key}
    login = {"username": settings["username"], "password": settings["password"] or ""}
    return {
        "listeners": {"default": listener},
        "plugins": {"shipboard.deck._broker.OnePassword": login},
        "timeout_disconnect_delay": 10,
    }


async def _serve() -> None:
    configuration = _configuration(json.loads(sys.stdin.readline()))
    try:
        await Broker(configuration).start()
    except BrokerError as error:
        errno = getattr(error.__cause__, "errno", None) or 0
        print(os.strerror(errno).lower() if errno > 0 else error.__cause__, flush=True)
    else:
        print(READY, flush=True)
        await asyncio.to_thread(sys.stdin.read)
    os._exit(0)


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    asyncio.run(_serve())
