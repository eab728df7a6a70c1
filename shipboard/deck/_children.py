"""The hub's two child processes, the broker and the modelling, each of which is started again if it dies."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Callable
from typing import Any

from obsdeck.basics._addresses import join_address
from obsdeck.cruise._cruise import Cruise
from obsdeck.cruise._deck_settings import Telemetry
from obsdeck.journals._broker_link import wait_until

_LONGEST_LINE_BYTES = 1 << 28  # of a child's output
_BROKER_RESTART_S = 0.5
_MODELLING_RESTART_S = 3
_REVISIT_S = 15.0  # the modelling is run this often even unasked, since a cast or a ranging log may have come
_GATHERING_S = 0.3  # after one station's picks of a shot, the others' are waited for this long


@contextlib.asynccontextmanager
async def _child(module: str, *arguments: str) -> AsyncIterator[tuple[asyncio.StreamWriter, asyncio.StreamReader]]:
    """Runs a module of this folder, and yields its input and output. Ctrl-C at the terminal does not reach it."""
    command = [sys.executable, "-P", "-m", f"shipboard.deck.{module}", *arguments]
    process = await asyncio.create_subprocess_exec(
        *command,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        limit=_LONGEST_LINE_BYTES,
        process_group=0,  # not a new session, which Linux would give a share of its own whatever its priority
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert process.stdin and process.stdout
    try:
        yield process.stdin, process.stdout
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def keep_broker(cruise: Cruise, telemetry: Telemetry, first_start: asyncio.Future[str]) -> None:
    """Keeps the embedded broker running. `first_start` is given why it could not start, or "" once it has."""
    host, port = telemetry.address
    settings = {
        "address": join_address((host or "0.0.0.0", port)),
        "files": telemetry.served_files(cruise.root),
        "username": telemetry.username,
        "password": telemetry.password(cruise.root),
    }
    while True:
        async with _child("_broker") as (writer, reader):
            writer.write(json.dumps(settings).encode() + b"\n")
            answer = (await reader.readline()).decode().strip()
            if not first_start.done():
                cause = answer or "it ended at once"
                first_start.set_result("" if answer == "ready" else cause)
            await reader.read()  # until it ends
        await asyncio.sleep(_BROKER_RESTART_S)


class Modeller:
    """The hub's end of the modelling process. `on_part` is called with each part of its answers.

    Attributes
    ----------
    mode
        What it works from: the "live" picks, the quick look's "stored" results, or the "finished" cruise, of which it
        runs the whole quick look.
    results
        The latest value of everything that it has said. `revision` counts the changes to them.
    behind
        Whether newer picks are waiting for it.
    """

    def __init__(self, cruise: Cruise, on_part: Callable[[dict[str, Any]], None]) -> None:
        self.mode = "live"
        self.results: dict[str, Any] = {}
        self.revision = 0
        self.behind = True
        self._root = cruise.root
        self._on_part = on_part
        self._asked = asyncio.Event()
        self._input_to_cancel: asyncio.StreamWriter | None = None  # the process's, while it runs a whole quick look

    def set_mode(self, mode: str) -> None:
        """A whole quick look is given up when the mode changes, as when recording or shooting begins again."""
        if mode != self.mode:
            if self._input_to_cancel is not None:
                self._input_to_cancel.close()
            self.mode = mode
            self.ask()

    def ask(self) -> None:
        """Has the results brought up to date, once the work under way is done."""
        self.behind = True
        self._asked.set()

    def _take_part(self, part: dict[str, Any]) -> None:
        if any(self.results.get(key) != value for key, value in part.items()):
            self.revision += 1
        self.results |= part
        self._on_part(part)

    async def _converse(self, writer: asyncio.StreamWriter, reader: asyncio.StreamReader) -> None:
        """Makes one request after another, until the process ends."""
        while True:
            self._asked.clear()
            writer.write(f"{self.mode}\n".encode())
            self._input_to_cancel = writer if self.mode == "finished" else None
            part: dict[str, Any] = {}
            while "models" not in part:
                line = await reader.readline()
                if not line:
                    return
                part = json.loads(line)
                self._take_part(part)
            self._input_to_cancel = None
            self.behind = self._asked.is_set()
            await wait_until(self._asked, _REVISIT_S)
            await asyncio.sleep(_GATHERING_S)

    async def run(self) -> None:
        while True:
            async with _child("_modelling", str(self._root)) as (writer, reader):
                with contextlib.suppress(Exception):  # such as half a line, from a process that was killed
                    await self._converse(writer, reader)
            self.results |= {"models": {}, "notes": ["The modelling stopped, and is being started again."]}
            self.behind = True
            self.revision += 1
            await asyncio.sleep(_MODELLING_RESTART_S)
