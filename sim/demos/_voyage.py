"""Plays a cruise on virtual time: the real programs, joined by byte streams to simulated devices."""

from collections.abc import Callable

import numpy as np

from firmware_host.timing._gps import GPS_PORT, PPS_PORT, Gps
from firmware_host.timing._nmea import NmeaDecoder
from instrument._recording._recorder import DIGITIZER_PORT, Recorder, driver_for
from instrument._recording._sync import ClockComparer
from instrument._shooting._machine import State
from instrument._shooting._session import make_controller
from obsdeck.basics._errors import RunError
from obsdeck.basics._progress import track
from obsdeck.basics._time import DAY, SECOND, from_datetime, to_ns
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._clock_records import append_clock_record
from shipboard.formats.navigation._ranging_logs import log_header
from shipboard.positioning._ranger import DECK_UNIT_PORT, Ranger
from sim.demos._ranging_run import RangingRun
from sim.devices import _deck_gear as gear
from sim.devices._board import Board
from sim.devices._device import Device, VirtualLink
from sim.devices._gps import GpsReceiver, Pps
from sim.world._operations import Operation
from sim.world._parallel import for_each_in_parallel

_HOST_ERROR_NS = 1_730_000_000
_PING_INTERVAL_S = 30.0


class Voyage:
    """A cruise in four stages, to be called in order: `deploy`, `shoot`, `record` and `recover`."""

    def __init__(self, operation: Operation, cruise: Cruise) -> None:
        self._operation = operation
        self._cruise = cruise
        self._start_ns = operation.start_ns
        self._world = world = operation.world
        self._random = np.random.default_rng([world.seed, 1])
        self._boards: list[Board] = []

    def _gps(self, link: VirtualLink, ship_m: Callable[[int], Array]) -> dict[str, Device]:
        """A receiver and its PPS. Its position wanders by under a metre."""

        def position(time_ns: int) -> tuple[float, float]:
            wander_m = 0.8 * np.sin(time_ns / SECOND / np.array([97.0, 131.0]))
            return self._world.ocean.latitude_longitude(ship_m(time_ns) + wander_m)

        return {GPS_PORT: GpsReceiver(position), PPS_PORT: Pps(lambda time_ns: time_ns + link.host_error_ns)}

    def _sync(self, station: int, time_ns: int) -> None:
        """Compares a board's clock with GPS on deck. It has no PPS at any other time."""
        name = self._world.names[station]
        link = VirtualLink(time_ns, _HOST_ERROR_NS)
        devices = self._gps(link, lambda _: self._world.drops_m[station]) | {DIGITIZER_PORT: self._boards[station]}
        comparer = ClockComparer(name, driver_for(self._cruise, name), Gps(), link.now)
        self._boards[station].failing.clear()
        link.connect(comparer, devices)
        link.run(comparer, devices, 120)
        self._boards[station].failing.add("no-pps")
        if comparer.failure:
            raise RunError(f"the clock of {name} could not be compared: {comparer.failure}")
        for record in comparer.records:
            append_clock_record(self._cruise.folder(name).clock, record)

    def deploy(self) -> None:
        """Set and compare each clock on deck, and range to the instrument once it is down."""
        world = self._world
        for station in track(range(len(world.names)), "Launching and ranging"):
            launch_ns = self._start_ns - 2 * DAY + station * 9000 * SECOND
            sensor = self._operation.seismometer(station)
            self._boards.append(Board(launch_ns, sensor, world.drifts[station], seed=station))
            self._sync(station, launch_ns)
            if world.ranged:
                self.survey(station, launch_ns + 4000 * SECOND)

    def survey(self, station: int, start_ns: int) -> None:
        """Ranges to a station, and writes the log."""
        world = self._world
        run = RangingRun(self._world, station, start_ns, self._random)
        drop_m = world.drops_m[station]
        name = world.names[station]
        drop = world.ocean.latitude_longitude(drop_m)[::-1]
        lines = [log_header(self._cruise.settings.name, name, drop, float(world.ocean.floor_m(drop_m)), start_ns)]
        link = VirtualLink(start_ns, _HOST_ERROR_NS)
        ranger = Ranger(lines.append, _PING_INTERVAL_S, NmeaDecoder())
        devices = {GPS_PORT: self._gps(link, run.ship_m)[GPS_PORT], DECK_UNIT_PORT: gear.DeckUnit(run.two_way_s)}
        link.connect(ranger, devices)
        link.run(ranger, devices, run.DURATION_S, step_s=0.25)
        self._cruise.ranging.mkdir(exist_ok=True)
        (self._cruise.ranging / f"{name}.txt").write_text("".join(lines))

    def shoot(self) -> None:
        """The operator arms early in each spell, and leaves it to the interlocks. Nothing is simulated in between."""
        operation = self._operation
        for first_s, last_s in track(operation.spells_s(), "Shooting"):
            if operation.finished():
                continue
            link = VirtualLink(self._start_ns + to_ns(first_s), _HOST_ERROR_NS)
            devices = (
                self._gps(link, lambda time_ns: operation.ship_m(operation.elapsed_s(time_ns))) | operation.devices()
            )
            controller = make_controller(self._cruise, Gps(), link.now)
            link.connect(controller, devices)
            link.run(controller, devices, 2)
            if refusal := controller.arm(link.now):
                raise RunError(f"the shot controller would not arm: {refusal}")
            while controller.state is not State.SAFE and operation.elapsed_s(link.true_ns) < last_s:
                link.run(controller, devices, 1, 0.25)
            controller.close(link.now)
            link.run(controller, devices, 40, until=lambda: controller.state is State.SAFE)  # noqa: B023
            operation.note_shots()

    def record_station(self, station: int) -> None:
        name = self._world.names[station]
        stop = self._cruise.settings.instruments[name].stop
        assert stop
        link = VirtualLink(self._start_ns - 20 * SECOND, _HOST_ERROR_NS)
        recorder = Recorder(self._cruise, name, link.now)
        devices = {DIGITIZER_PORT: self._boards[station]}
        link.connect(recorder, devices)
        link.run(recorder, devices, (from_datetime(stop) - link.true_ns) / SECOND + 60, step_s=4)
        recorder.close(link.now)

    def record(self) -> None:
        """Each recorder's whole schedule. Nothing on the seafloor affects the ship, so this can follow the shooting."""
        for_each_in_parallel(self.record_station, len(self._boards), "Recording")

    def recover(self) -> None:
        for station in track(range(len(self._boards)), "Recovering"):
            self._sync(station, self._start_ns + 3 * DAY + station * 7000 * SECOND)
