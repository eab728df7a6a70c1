"""One unit's connection to the MQTT broker, made again whenever it is lost.

Nothing rests on the broker's own delivery: what must arrive is repeated until its receiver says that it has.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import aiomqtt

from obsdeck.basics._addresses import join_address, reachable
from obsdeck.cruise._deck_settings import Telemetry
from obsdeck.journals import _messages as messages

_KEEPALIVE_S = 15  # MQTT's keep-alive interval, and also the longest that a publish may take
_ANSWER_S = 5  # the longest that the broker may take to answer
_FIRST_WAIT_S = 0.25  # before connecting again; the wait doubles with each failure
_LONGEST_WAIT_S = 4.0
_MOST_QUEUED_MESSAGES = 2000  # that have arrived and are not yet handled
_AT_MOST_ONCE = 0  # MQTT's quality of service
_ID_BYTES = 8  # of the random names of a session and of a client
_SILENT = logging.Logger("obsdeck.mqtt", logging.CRITICAL)


@dataclass(frozen=True)
class Heard:
    """A message that arrived on a unit's topic. If it could not be read, `message` is the cause, in words."""

    unit: str
    message: messages.Message | str
    retained: bool


class BrokerLink:
    """The connection of `unit`. `wanted` lists the unit and the kind of each subscription, where a unit of + is any."""

    def __init__(self, settings: Telemetry, root: Path, unit: str, wanted: Sequence[tuple[str, str]]) -> None:
        self.session = secrets.token_hex(_ID_BYTES)  # names this run of the program
        self.connection = 0  # counts its attempts to connect
        self.problem = "it has not answered yet"  # why there is no connection; empty while there is one
        self.address = join_address(reachable(settings.address))
        self._settings = settings
        self._unit = unit
        self._wanted = wanted
        self._password = settings.password(root)
        self._tls_context = settings.client_tls_context(root)
        self._client: aiomqtt.Client | None = None

    def _topic(self, unit: str, kind: str) -> str:
        return messages.topic(self._settings.prefix, unit, kind)

    def _new_client(self) -> aiomqtt.Client:
        """Make a client whose last will, which the broker publishes if it vanishes, says that the link is lost."""
        self.connection += 1
        lost = messages.Status(session=self.session, connection=self.connection, link="lost")
        return aiomqtt.Client(
            *reachable(self._settings.address),
            username=self._settings.username if self._password else None,
            password=self._password,
            identifier=f"obsdeck{secrets.token_hex(_ID_BYTES)}",
            will=aiomqtt.Will(self._topic(self._unit, "status"), messages.encode(lost), retain=True),
            keepalive=_KEEPALIVE_S,
            timeout=_ANSWER_S,
            tls_context=self._tls_context,
            max_queued_incoming_messages=_MOST_QUEUED_MESSAGES,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_SILENT,
        )

    async def send(self, unit: str, message: messages.Message) -> bool:
        """Publish a message on a unit's topic, and return whether it went to the broker. A status is retained there."""
        client = self._client
        if client is None:
            return False
        topic = self._topic(unit, message.kind)
        retain = isinstance(message, messages.Status)
        try:
            await client.publish(topic, messages.encode(message), retain=retain, timeout=_KEEPALIVE_S)
        except aiomqtt.MqttError:
            return False
        return True

    async def _listen(self, client: aiomqtt.Client, hear: Callable[[Heard], None]) -> None:
        async for packet in client.messages:
            topic = packet.topic.value
            unit = messages.unit_of(self._settings.prefix, topic)
            if not unit or not packet.payload:
                continue
            kind = topic.rpartition("/")[2]
            if (unit, kind) not in self._wanted and ("+", kind) not in self._wanted:
                continue
            try:
                message: messages.Message | str = messages.decode(topic, bytes(packet.payload))
            except ValueError as error:
                message = str(error)
            hear(Heard(unit, message, bool(packet.retain)))

    async def run(self, hear: Callable[[Heard], None], speak: Callable[[], Awaitable[None]]) -> None:
        """Keep connecting until `speak` returns. Each connection runs it afresh, and gives `hear` what arrives."""
        wait_s = _FIRST_WAIT_S
        while True:
            try:
                async with self._new_client() as client:
                    await client.subscribe([(self._topic(unit, kind), _AT_MOST_ONCE) for unit, kind in self._wanted])
                    self._client = client
                    self.problem = ""
                    wait_s = _FIRST_WAIT_S
                    await first_of(self._listen(client, hear), speak())
                    return
            except (aiomqtt.MqttError, OSError) as error:
                self.problem = _why_not_connected(error) if self._client is None else "the connection was lost"
            finally:
                self._client = None
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


async def first_of(*awaitables: Awaitable[object]) -> None:
    """Run these together until one ends, cancel the others, and raise whatever that one raised."""
    tasks = [asyncio.ensure_future(awaitable) for awaitable in awaitables]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


async def wait_until(event: asyncio.Event, limit_s: float) -> bool:
    """Wait for an event for up to `limit_s`, and return whether it is set."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(limit_s):
            await event.wait()
    return event.is_set()


def _why_not_connected(error: Exception) -> str:
    """Word for the user why the broker could not be reached."""
    text = str(error)
    if "authorized" in text or "password" in text:
        return "it refuses the username or password"
    if "CERTIFICATE_VERIFY_FAILED" in text:
        reason = text.partition("failed: ")[2].partition(" (")[0]
        return f"its certificate is not trusted: {reason}"
    without_errno = text.rpartition("] ")[2]  # as in "[Errno 111] Connection refused"
    return without_errno.lower() or "it does not answer"
