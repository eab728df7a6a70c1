"""The hub's two helper processes, each started again if it dies."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Callable
from typing import Any

from obsdeck._addresses import join_address
from obsdeck._broker_link import wait_until
from obsdeck._cruise import Cruise
from obsdeck._deck_settings import Telemetry

_LONGEST_LINE = 1 << 28
_REVISIT_S = 15.0


@contextlib.asynccontextmanager
async def _child(module: str, *arguments: str) -> AsyncIterator[tuple[asyncio.StreamWriter, asyncio.StreamReader]]:
    """Its input and output. Ctrl-C at the terminal does not reach it."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"shipboard.deck.{module}", *arguments),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        limit=_LONGEST_LINE,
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


async def keep_broker(cruise: Cruise, settings: Telemetry, first: asyncio.Future[str]) -> None:
    """`first` is given why it could not start, or nothing once it has."""
    host, port = settings.address
    given = {
        "address": join_address((host or "0.0.0.0", port)),
        "files": settings.served_files(cruise.root),
        "username": settings.username,
        "password": settings.password(cruise.root),
    }
    while True:
        async with _child("_broker") as (writer, reader):
            writer.write(json.dumps(given).encode() + b"\n")
            answer = (await reader.readline()).decode().strip()
            if not first.done():
                first.set_result("" if answer == "ready" else answer or "it ended at once")
            await reader.read()
        await asyncio.sleep(0.5)


class Modeller:
    """`results` gathers what the modelling process has said. `behind` is whether newer picks are waiting for it.
    `mode` is what it is to work from: "live" picks, the quick look's "stored" results, or the "finished" cruise."""

    def __init__(self, cruise: Cruise, heard: Callable[[dict[str, Any]], None]) -> None:
        self.results: dict[str, Any] = {}
        self.behind, self.revision = True, 0
        self.mode = "live"
        self._whole_cruise: asyncio.StreamWriter | None = None
        self._root, self._heard, self._asked = cruise.root, heard, asyncio.Event()

    def set_mode(self, mode: str) -> None:
        """A quick look of the whole cruise is given up when recording or shooting begins again."""
        if mode != self.mode:
            if self._whole_cruise is not None:
                self._whole_cruise.close()
            self.mode = mode
            self.ask()

    def ask(self) -> None:
        self.behind = True
        self._asked.set()

    async def _converse(self, writer: asyncio.StreamWriter, reader: asyncio.StreamReader) -> None:
        while True:
            self._asked.clear()
            writer.write(f"{self.mode}\n".encode())
            self._whole_cruise = writer if self.mode == "finished" else None
            part: dict[str, Any] = {}
            while "models" not in part:
                if not (line := await reader.readline()):
                    return
                part = json.loads(line)
                self.revision += any(self.results.get(key) != value for key, value in part.items())
                self.results |= part
                self._heard(part)
            self._whole_cruise = None
            self.behind = self._asked.is_set()
            await wait_until(self._asked, _REVISIT_S)  # a cast or a ranging log may have come
            await asyncio.sleep(0.3)  # for the other stations' picks of the same shot

    async def run(self) -> None:
        while True:
            async with _child("_modelling", str(self._root)) as pipes:
                with contextlib.suppress(Exception):  # such as half a line, from a process that was killed
                    await self._converse(*pipes)
            self.results |= {"models": {}, "notes": ["The modelling stopped, and is being started again."]}
            self.behind, self.revision = True, self.revision + 1
            await asyncio.sleep(3)
