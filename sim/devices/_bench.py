"""Simulated devices on pseudo-terminals, in real time."""

import select
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from firmware_host.digitizers._gcf_console import tap_chains
from firmware_host.timing._nmea import BUILT_NS
from obsdeck.basics._arguments import PathLike
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from sim.devices._board import Board
from sim.devices._cable import Cable
from sim.devices._device import Device
from sim.devices._earthdata import EarthData
from sim.devices._gps import GpsReceiver, Pps
from sim.devices._guralp import Guralp
from sim.devices._signal import Signal, pattern
from sim.devices._terminal import Terminal

DRIVERS = "board", "earthdata", "gcf"
_STEP_S = 0.01


def expected_counts(channel: int, rate_hz: int, start_ns: int, count: int) -> Array:
    """The samples that a digitizer of a `Bench` takes.

    Parameters
    ----------
    channel
        The channel's number, from 0.
    rate_hz
        Its sampling rate.
    start_ns
        The time of the first sample by the digitizer's clock, in nanoseconds since 1970.
    count
        How many samples.

    Returns
    -------
    The samples in counts, as 32-bit integers.
    """
    return pattern(channel, rate_hz, (start_ns * rate_hz + SECOND // 2) // SECOND, count)


def make_digitizer(
    driver: str, true_ns: int, rates_hz: Sequence[int], signal: Signal = pattern, drift: float = 0.0
) -> Device:
    """One that is running at these rates, where the host cannot set them, with its clock right."""
    if driver == "board":
        board = Board(true_ns, signal, drift)
        board.set_clock(true_ns, true_ns)
        return board
    if driver == "earthdata":
        return EarthData(true_ns, len(rates_hz), rates_hz[0], signal, drift)
    if driver != "gcf":
        raise InputError(f"there is no simulated digitizer {driver!r}; choose from {', '.join(DRIVERS)}")
    taps_hz = next((chain for chain in tap_chains() if set(rates_hz) <= set(chain)), tuple(set(rates_hz)))
    masks = tuple(sum(1 << k for k, rate_hz in enumerate(rates_hz) if rate_hz == tap_hz) for tap_hz in taps_hz)
    return Guralp(true_ns, taps_hz, masks, signal, drift)


class Bench:
    """A context manager that serves devices, each on a port in `folder` that keeps its name when replugged."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = Path(folder).absolute()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._served: dict[str, tuple[Cable, Terminal]] = {}
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        # GPS time is the host's, unless that is earlier than a receiver would be believed.
        self._ahead_ns = max(BUILT_NS - time.time_ns() // SECOND * SECOND, 0)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        for _cable, terminal in self._served.values():
            terminal.unplug()

    def now_ns(self) -> int:
        """UTC, as the simulated GPS has it."""
        return time.time_ns() + self._ahead_ns

    def digitizer(
        self, driver: str = "board", name: str = "digitizer", rates_hz: Sequence[int] = (200, 200, 200)
    ) -> str:
        """Serve a digitizer, and return its port.

        `driver` is board, earthdata or gcf, and `name` is the port's. `rates_hz` has each channel's sampling rate; a
        board takes its rates from the host instead.
        """
        return self._add(name, make_digitizer(driver, self.now_ns(), rates_hz))

    def gps(self, latitude: float = 9.83, longitude: float = -104.29) -> tuple[str, str]:
        """Serve a receiver at this position, in degrees, as the devices gps and pps. Return their two ports."""
        return self._add_gps(lambda _: (latitude, longitude))

    def fault(self, name: str, kind: str, seconds: float = 2.0) -> None:
        """Put a fault of this `kind` on the device `name`, for so many `seconds`. docs/simulator.md lists the kinds."""
        with self._lock:
            self._cable(name).fail(kind, self.now_ns(), seconds)

    def _cable(self, name: str) -> Cable:
        if name not in self._served:
            raise InputError(f"there is no device {name!r}; there are {', '.join(self._served)}")
        return self._served[name][0]

    def _add_gps(self, position: Callable[[int], tuple[float, float]], prefix: str = "") -> tuple[str, str]:
        pulses = Pps(lambda true_ns: true_ns - self._ahead_ns)
        return self._add(f"{prefix}gps", GpsReceiver(position)), self._add(f"{prefix}pps", pulses)

    def _add(self, name: str, device: Device) -> str:
        if name in self._served or Path(name).name != name:
            raise InputError(f"{name!r} is taken, or is not a plain name")
        terminal = Terminal(self._folder / name)
        terminal.plug()
        with self._lock:
            self._served[name] = Cable(device, len(self._served)), terminal
        return str(terminal.path)

    def _serve(self) -> None:
        while not self._closing.is_set():
            with self._lock:
                listening = {
                    terminal.handle: (cable, terminal)
                    for cable, terminal in self._served.values()
                    if terminal.handle is not None and terminal.in_use
                }
            ready = select.select(listening, [], [], _STEP_S)[0]
            heard_ns = self.now_ns()
            with self._lock:
                for cable, terminal in map(listening.__getitem__, ready):
                    terminal.write(cable.advance(heard_ns))
                    cable.receive(terminal.read(), heard_ns)
                for cable, terminal in self._served.values():
                    terminal.write(cable.advance(self.now_ns()))
                    if "unplug" in cable.failing:
                        terminal.unplug()
                    else:
                        terminal.plug()
