"""A unit's MQTT link to the ship's hub. A unit is a recorder or the shot controller.

The link runs an asyncio loop in a thread of its own, and no call made from the unit's program ever waits for the
network. The two meet in bounded queues: the program leaves its status, live samples and replies, and collects commands.
While the broker is connected, two tasks run. One sends whatever the program has left. The other forwards the unit's
files, a message at a time, as `Forwarder` directs.
"""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self

from instrument._telemetry._forwarder import Forwarder
from instrument._telemetry._orders import LONGEST_TEXT, Orders
from obsdeck.archive._mseed import Block
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._broker_link import BrokerLink, Heard, first_of, wait_until
from obsdeck.journals._messages import (
    HUB,
    Command,
    Files,
    LiveSamples,
    Message,
    Outcome,
    Receipt,
    RecorderState,
    ShootingState,
    Status,
)

_RECEIPT_WAIT_S = 6.0
_RETRY_S = 2.0  # after a receipt that told nothing new, or a failure of the link
_HUB_SILENT_S = 15.0  # without the hub's status, after which no files are sent
_FAREWELL_S = 5.0  # at the end, for the last samples to reach the ship
_FAREWELL_PAUSE_S = 0.01  # between the messages of that time
_MOST_QUEUED = 400  # in each queue; beyond that the oldest are dropped


class Uplink:
    """A context manager. The files that match `patterns` in `folder` are looked at every `scan_s`.

    While `paused`, it starts no work of its own, and so leaves the interpreter to a program that is timing a shot.
    """

    def __init__(self, cruise: Cruise, unit: str, folder: Path, patterns: Sequence[str], scan_s: float) -> None:
        assert cruise.settings.telemetry
        self.paused = False
        self._unit = unit
        self._cruise_name = cruise.settings.name[:LONGEST_TEXT]
        self._scan_s = scan_s
        subscriptions = ((unit, "command"), (unit, "receipt"), (HUB, "status"))
        self.link = BrokerLink(cruise.settings.telemetry, cruise.root, unit, subscriptions)
        self._orders = Orders(self.link.session)
        self._forwarder = Forwarder(folder, patterns, self.link.session)
        self._began_s = time.monotonic()

        # Shared by the two threads.
        self._unsent_state: tuple[float, RecorderState | ShootingState] | None = None  # with its uptime
        self._blocks: deque[Block] = deque(maxlen=_MOST_QUEUED)
        self._replies: deque[Message] = deque(maxlen=_MOST_QUEUED)
        self._commands: deque[tuple[Command, bool]] = deque(maxlen=_MOST_QUEUED)  # each with whether it was retained

        # The link's thread alone.
        self._samples_sequence = 0
        self._last_status: Status | None = None
        self._hub_session = ""
        self._hub_heard_s = -_HUB_SILENT_S
        self._receipt: Receipt | None = None

        self._loop = asyncio.new_event_loop()
        self._has_output = asyncio.Event()
        self._answered = asyncio.Event()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(self._run(),), daemon=True)

    # What the unit's program calls.

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Give the last samples a few seconds to reach the ship."""
        self.paused = False
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(_FAREWELL_S + 1)
        if not self._thread.is_alive():
            self._loop.close()

    def post(self, state: RecorderState | ShootingState) -> None:
        """Have a status sent. Each is sent only once, so a program that hangs falls silent."""
        self._unsent_state = self._uptime_s(), state
        self._wake_sender()

    def offer(self, blocks: Sequence[Block]) -> None:
        """Have blocks sent for the live view. What the link cannot take now reaches the ship with the archive."""
        if blocks and not self.link.problem:
            self._blocks.extend(blocks)
            self._wake_sender()

    def commands(self) -> Iterator[Command]:
        """The commands to be carried out now. Give each a `reply`. Refusals and repeats are answered here."""
        while self._commands:
            command, retained = self._commands.popleft()
            reply = self._orders.admit(command, retained, self._uptime_s())
            if reply is None:
                yield command
            else:
                self._replies.append(reply)
                self._wake_sender()

    def reply(self, command: Command, outcome: Outcome, text: str = "") -> None:
        self._replies.append(self._orders.answer(command, outcome, text))
        self._wake_sender()

    def _uptime_s(self) -> float:
        return time.monotonic() - self._began_s

    def _wake_sender(self) -> None:
        self._loop.call_soon_threadsafe(self._has_output.set)

    # The link's thread.

    async def _run(self) -> None:
        while not self._closing.is_set():
            try:
                await first_of(self.link.run(self._hear, self._speak), self._farewell_is_over())
            except Exception as error:  # whatever it was, the unit goes on, and the link is tried afresh
                self.link.problem = f"{type(error).__name__}: {error}"
                await wait_until(self._closing, _RETRY_S)

    async def _farewell_is_over(self) -> None:
        await self._closing.wait()
        await asyncio.sleep(0 if self.link.problem else _FAREWELL_S)

    def _hear(self, heard: Heard) -> None:
        message = heard.message
        if isinstance(message, Command):
            self._commands.append((message, heard.retained))
        elif isinstance(message, Receipt) and self._forwarder.answers(message):
            self._receipt = message
            self._answered.set()
        elif isinstance(message, Status) and message.link == "up":  # the hub's
            if message.session != self._hub_session:
                self._forwarder.forget()
                self._answered.set()  # a new hub will not answer a message to the old one
            self._hub_session = message.session
            self._hub_heard_s = time.monotonic()

    async def _speak(self) -> None:
        """Send for as long as one connection lasts. At an orderly end, say that the link is closed."""
        await first_of(self._keep_sending(), self._keep_forwarding())
        await self._send_output()
        status = self._last_status or Status(session=self.link.session)
        closed = {"link": "closed", "connection": self.link.connection, "backlog_bytes": self._forwarder.backlog_bytes}
        await self.link.send(self._unit, status.model_copy(update=closed))

    async def _keep_sending(self) -> None:
        while True:
            await self._has_output.wait()
            self._has_output.clear()
            await self._send_output()

    async def _send_output(self) -> None:
        """Send what the program has left: its replies, its status, and its live samples."""
        while self._replies:
            await self.link.send(self._unit, self._replies.popleft())

        unsent = self._unsent_state
        if unsent:
            self._unsent_state = None
            uptime_s, state = unsent
            self._last_status = Status(
                session=self.link.session,
                connection=self.link.connection,
                cruise=self._cruise_name,
                uptime_s=round(uptime_s, 3),
                backlog_bytes=self._forwarder.backlog_bytes,
                recorder=state if isinstance(state, RecorderState) else None,
                shooting=state if isinstance(state, ShootingState) else None,
            )
            await self.link.send(self._unit, self._last_status)

        blocks = [self._blocks.popleft() for _ in range(len(self._blocks))]
        if blocks:
            self._samples_sequence += 1
            with contextlib.suppress(ValueError):  # a wild time or rate cannot be shown, and is still recorded
                await self.link.send(self._unit, LiveSamples.of(self.link.session, self._samples_sequence, blocks))

    async def _keep_forwarding(self) -> None:
        """Forward the files until the program has ended and the ship has everything."""
        while True:
            closing = self._closing.is_set()
            wait_s = self._scan_s
            hub_is_heard = time.monotonic() - self._hub_heard_s < _HUB_SILENT_S
            # Files follow a status on the same connection, by which the hub knows the unit.
            introduced = self._last_status is not None and self._last_status.connection == self.link.connection
            files = self._forwarder.next() if hub_is_heard and introduced and not self.paused else None
            if files:
                progressed = await self._forward(files)
                if not progressed:
                    await asyncio.sleep(_RETRY_S if self._receipt else 0)
                    continue
                if self._forwarder.backlog_bytes != 0:
                    wait_s = 0.0
            elif closing and (introduced or self._unsent_state is None):
                return
            if closing:
                await asyncio.sleep(_FAREWELL_PAUSE_S)
            await wait_until(self._closing, wait_s)

    async def _forward(self, files: Files) -> bool:
        """Send one message, and wait for its receipt. Returns whether that told anything new."""
        self._receipt = None
        sent_s = time.monotonic()
        self._answered.clear()
        await self.link.send(self._unit, files)
        await wait_until(self._answered, _RECEIPT_WAIT_S)
        return self._forwarder.take(self._receipt, time.monotonic() - sent_s)


class LinkNews:
    """Tells a person when the link comes and goes."""

    def __init__(self, uplink: Uplink, echo: Callable[[str], None]) -> None:
        self._link = uplink.link
        self._echo = echo
        self._told_problem = uplink.link.problem

    def tell(self) -> None:
        problem = self._link.problem
        if problem == self._told_problem:
            return
        self._told_problem = problem
        if problem:
            self._echo(f"telemetry: out of touch with {self._link.address}: {problem}")
        else:
            self._echo(f"telemetry: on {self._link.address}")
