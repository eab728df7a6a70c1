"""A simulated cruise in real time: the console, the shot controller and each recorder are the real commands, each in a
process and a cruise folder of its own, joined by pseudo-terminals and loopback."""

import contextlib
import json
import socket
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any, Self

import numpy as np

from obsdeck.basics._errors import RunError
from obsdeck.basics._time import DAY
from obsdeck.basics._types import Array
from obsdeck.cruise._deck_settings import CONSOLE_PORT
from sim.demos._cruise_folder import write_plan
from sim.demos._processes import Process, free_port, stop_all
from sim.devices._bench import Bench
from sim.devices._board import Board
from sim.devices._gps import GpsReceiver
from sim.devices._relay import Relay
from sim.world._operations import Operation

_BATTERY = "battery_min_v = 13.5\n"
_START_S = 120.0


class LiveCruise:
    """A context manager. `out` is the ship's folder, and the others are in its `simulator`.

    The ship is at `ship_m` until `begin_shooting`. The stations in `autonomous` have no `tethered` setting.
    """

    def __init__(self, out: Path, scenario: str, operation: Operation, autonomous: tuple[str, ...]) -> None:
        self.out = out.absolute()
        self.operation = operation
        self.world = operation.world
        self.autonomous = autonomous
        self.ship_m: Array | None = self.world.drops_m[0]
        self.recorders: dict[str, Process] = {}
        self.relays: dict[str, Relay] = {}
        self._scenario = scenario
        self._stack = contextlib.ExitStack()
        self._opener = _direct()
        self._broker = ("127.0.0.1", free_port())
        self._nmea = ("127.0.0.1", free_port(0, socket.SOCK_DGRAM))
        self.url = f"http://127.0.0.1:{free_port(CONSOLE_PORT)}/"

    def folder(self, name: str) -> Path:
        return self.out / "simulator" / name

    def _position(self, true_ns: int) -> tuple[float, float]:
        at_m = self.operation.ship_m(self.operation.elapsed_s(true_ns)) if self.ship_m is None else self.ship_m
        return self.world.ocean.latitude_longitude(at_m)

    def _write(self, root: Path, names: tuple[str, ...], port: int, more: str = "", gps: str = "") -> None:
        """A cruise folder with these instruments, whose broker is at this `port`."""
        root.mkdir(parents=True, exist_ok=True)
        instruments = {}
        for name in names:
            tethered = "" if name in self.autonomous else "tethered = true\n"
            instruments[name] = tethered + _BATTERY + self.world.instrument
        write_plan(root, self._scenario, self.operation, instruments, str(self.folder("ports")), gps=gps)
        with (root / "cruise.toml").open("a") as file:
            file.write(f'\n[telemetry]\nbroker = "127.0.0.1:{port}"\n{more}')

    def _equip(self) -> None:
        """The digitizers have a thread to themselves, so that making a shot's waves never delays the firing box."""
        world = self.world
        operation = self.operation
        self.ship_bench, self.bench = (self._stack.enter_context(Bench(self.folder("ports"))) for _ in range(2))
        operation.start_ns = self.bench.now_ns() + 365 * DAY
        self.ship_bench._add_gps(self._position)
        for name, device in operation.devices().items():
            self.ship_bench._add(name, device)
        for station, name in enumerate(world.names):
            now_ns = self.bench.now_ns()
            board = Board(now_ns, operation.seismometer(station, chunk_s=1), world.drifts[station], seed=station)
            board.set_clock(now_ns, now_ns + round(np.random.default_rng([world.seed, station]).normal(0, 2e5)))
            self.bench._add(name, board)
            self.ship_bench._add_gps(self._position, f"{name}-")
            self.relays[name] = relay = self._stack.enter_context(contextlib.closing(Relay(self._broker)))
            self._write(self.folder(name), (name,), relay.port, gps=f"{name}-")
        self._feed, self._socket = (
            GpsReceiver(self._position),
            self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)),
        )
        deck = f'\n[deck]\naddress = "{self.url[7:-1]}"\nnmea = "udp://127.0.0.1:{self._nmea[1]}"\n'
        self._write(self.out, world.names, self._broker[1], deck)
        self._write(self.folder("shots"), (), self._broker[1])

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as undoing:
            undoing.callback(self.__exit__)
            self._equip()
            self.deck = Process("deck", self.out)
            self._stack.callback(lambda: stop_all([self.deck]))
            deadline_s = time.monotonic() + _START_S
            while self.ask("state") is None:
                self.step()
                if self.deck.process.poll() is not None or time.monotonic() > deadline_s:
                    raise RunError("the console did not start: " + " ".join(list(self.deck.said)[-3:]))
            self.shooter = Process("shoot", self.folder("shots"))
            self._stack.callback(lambda: stop_all([self.shooter, *self.recorders.values()]))
            self.recorders |= {name: Process("record", self.folder(name)) for name in self.world.names}
            undoing.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def step(self) -> None:
        """Call this all the time; it takes a twentieth of a second."""
        time.sleep(0.05)
        if sentences := self._feed.advance(self.bench.now_ns()):
            self._socket.sendto(sentences, self._nmea)
        with self.ship_bench._lock:
            self.operation.note_shots()

    def begin_shooting(self) -> None:
        self.operation.start_ns = self.bench.now_ns()
        self.ship_m = None

    def ask(self, route: str, **body: Any) -> dict[str, Any] | None:
        """As the console's own page does. None if the hub does not answer."""
        content = json.dumps(body).encode() if body else None
        request = urllib.request.Request(f"{self.url}_api/{route}", content, {"Content-Type": "application/json"})
        try:
            with self._opener.open(request, timeout=10) as response:
                return dict(json.load(response))
        except urllib.error.HTTPError as refusal:
            with refusal:
                return {"error": refusal.read().decode()}
        except OSError:
            return None


def _direct() -> urllib.request.OpenerDirector:
    return urllib.request.build_opener(urllib.request.ProxyHandler({}))
