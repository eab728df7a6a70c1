"""Plays a cruise on virtual time: the real programs, joined by byte streams to simulated devices."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from firmware_host._gps import GPS_PORT, PPS_PORT, Gps
from instrument._bottom_watch import PINGER_PORT, SOUNDER_PORT, WINCH_PORT
from instrument._recorder import DIGITIZER_PORT, Recorder, driver_for
from instrument._shot_controller import BOX_PORT, ShotController
from instrument._shot_machine import State
from instrument._sync import ClockComparer
from obsdeck._clock_records import append_clock_record
from obsdeck._cruise import Cruise
from obsdeck._errors import RunError
from obsdeck._progress import track
from obsdeck._time import DAY, SECOND, from_datetime, to_ns
from obsdeck._types import Array
from shipboard.formats._ranging import log_header
from shipboard.positioning._ranger import DECK_UNIT_PORT, Ranger
from sim import _deck_gear as gear
from sim._board import Board
from sim._device import Device, VirtualLink
from sim._gps import GpsReceiver, Pps
from sim._waveforms import Seismometer
from sim._world import World

SHOT_SLOT_S = 240
_HOST_ERROR_NS = 1_730_000_000
_NOISE_COUNTS = (1500.0, 2000.0, 4000.0, 4000.0)
_SURVEY_RADIUS_M, _SURVEY_SPEED_M_S, _PING_INTERVAL_S = 1250.0, 4.0, 30.0


class Voyage:
    """Call the stages in order. `shots_ns` fills with the true instant of each shot."""

    def __init__(self, world: World, cruise: Cruise, start_ns: int) -> None:
        self.shots_ns: list[int] = []
        self.shot_numbers: list[int] = []
        self._world, self._cruise, self._start_ns = world, cruise, start_ns
        self._random = np.random.default_rng([world.seed, 1])
        self._boards: list[Board] = []

    def _gps(self, link: VirtualLink, ship_m: Callable[[int], Array]) -> dict[str, Device]:
        def position(time_ns: int) -> tuple[float, float]:
            wander_m = 0.8 * np.sin(time_ns / SECOND / np.array([97.0, 131.0]))
            return self._world.ocean.latitude_longitude(ship_m(time_ns) + wander_m)

        return {GPS_PORT: GpsReceiver(position), PPS_PORT: Pps(lambda time_ns: time_ns + link.host_error_ns)}

    def _sync(self, station: int, time_ns: int) -> None:
        name, link = self._world.names[station], VirtualLink(time_ns, _HOST_ERROR_NS)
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
            arrivals = cache(partial(world.arrivals, station=station))
            sensor = Seismometer(world.seed * 100 + station, _NOISE_COUNTS, self.shots_ns, arrivals)
            self._boards.append(Board(launch_ns, sensor, world.drifts[station], seed=station))
            self._sync(station, launch_ns)
            self._survey(station, launch_ns + 4000 * SECOND)

    def _survey(self, station: int, start_ns: int) -> None:
        """Out from the drop point, then once round it."""
        world, ranging = self._world, self._cruise.settings.ranging
        drop_m, target_m, name = world.drops_m[station], world.stations_m[station], world.names[station]

        def ship_m(time_ns: int) -> Array:
            run = (time_ns - start_ns) / SECOND * _SURVEY_SPEED_M_S / _SURVEY_RADIUS_M
            azimuth = station + np.logaddexp(0, 4 * (run - 1)) / 4
            return np.asarray(drop_m + _SURVEY_RADIUS_M * np.tanh(run) * np.array([np.sin(azimuth), np.cos(azimuth)]))

        def leg_s(time_ns: int) -> float:
            return world.ocean.travel_s(
                float(np.hypot(*(ship_m(time_ns) - target_m[:2]))), ranging.transducer_depth_m, target_m[2]
            )

        def two_way_s(time_ns: int) -> float | None:
            luck, down_s = self._random.random(), leg_s(time_ns)
            true_s = down_s + ranging.turnaround_s + leg_s(time_ns + to_ns(2 * down_s))
            return (
                None
                if luck < 0.1
                else self._random.uniform(1, 9)
                if luck < 0.14
                else true_s + self._random.normal(0, 0.0012)
            )

        drop = world.ocean.latitude_longitude(drop_m)[::-1]
        lines = [log_header(self._cruise.settings.name, name, drop, float(world.ocean.floor_m(drop_m)), start_ns)]
        link, ranger = VirtualLink(start_ns, _HOST_ERROR_NS), Ranger(lines.append, _PING_INTERVAL_S)
        devices = {GPS_PORT: self._gps(link, ship_m)[GPS_PORT], DECK_UNIT_PORT: gear.DeckUnit(two_way_s)}
        link.connect(ranger, devices)
        link.run(ranger, devices, 7.3 * _SURVEY_RADIUS_M / _SURVEY_SPEED_M_S, step_s=0.25)
        self._cruise.ranging.mkdir(exist_ok=True)
        (self._cruise.ranging / f"{name}.txt").write_text("".join(lines))

    def shoot(self) -> None:
        for shot in track(range(len(self._world.shots_m)), "Shooting"):
            self._lower_and_fire(shot, self._start_ns + (60 + shot * SHOT_SLOT_S) * SECOND)

    def _lower_and_fire(self, shot: int, start_ns: int) -> None:
        """The operator arms early, while the source is still on its way down."""
        world, noise = self._world, self._random.normal
        aim_m, source_m = world.aims_m[shot], world.shots_m[shot]
        landing_ns, pinger_m = (
            start_ns + to_ns(self._random.uniform(30, 50)),
            self._cruise.settings.source.pinger_height_m,
        )

        def height_m(time_ns: int) -> float:
            return max((landing_ns - time_ns) / SECOND * 0.8, 0.0)

        def pinger_paths_s(time_ns: int) -> tuple[float, float | None]:
            altitude_m = height_m(time_ns) + pinger_m + 0.6 * np.sin(time_ns / SECOND * 0.7) + noise(0, 0.2)
            direct_s = (source_m[2] - altitude_m) / 1495
            return direct_s, None if self._random.random() < 0.02 else direct_s + 2 * altitude_m / 1497

        link, box, sounded_m = (
            VirtualLink(start_ns, _HOST_ERROR_NS),
            gear.FiringBox(),
            float(world.ocean.floor_m(aim_m)),
        )
        devices = self._gps(link, lambda _: aim_m) | {
            BOX_PORT: box,
            PINGER_PORT: gear.pinger(pinger_paths_s),
            SOUNDER_PORT: gear.echo_sounder(lambda _: sounded_m * 1.003 + noise(0, 1.5)),
            WINCH_PORT: gear.winch(lambda time_ns: 1.004 * (source_m[2] - height_m(time_ns))),
        }
        controller = ShotController(self._cruise, Gps())
        link.connect(controller, devices)
        link.run(controller, devices, 10)
        controller.arm(link.now)
        while not box.triggers and link.true_ns < start_ns + (SHOT_SLOT_S - 20) * SECOND:
            link.run(controller, devices, 1)
            if controller.state is State.LOCKED_OUT:  # a hold shut the gate; the operator sees that nothing fired
                controller.acknowledge(link.now)
                controller.arm(link.now)
        if len(box.triggers) != 1 or box.triggers[0][1] < landing_ns:
            raise RunError(f"shot {shot + 1} was not fired once on the bottom: {controller.hold}")
        self.shot_numbers.append(box.triggers[0][0])
        self.shots_ns.append(box.triggers[0][1] + to_ns(world.delays_s[shot]))

    def record(self) -> None:
        """Each recorder's whole schedule. Nothing on the seafloor affects the ship, so this can follow the shooting."""
        for name, board in track(list(zip(self._world.names, self._boards, strict=True)), "Recording"):
            stop = self._cruise.settings.instruments[name].stop
            assert stop
            link = VirtualLink(self._start_ns - 20 * SECOND, _HOST_ERROR_NS)
            recorder, devices = Recorder(self._cruise, name, link.now), {DIGITIZER_PORT: board}
            link.connect(recorder, devices)
            link.run(recorder, devices, (from_datetime(stop) - link.true_ns) / SECOND + 60, step_s=2)
            recorder.close(link.now)

    def recover(self) -> None:
        for station in track(range(len(self._boards)), "Recovering"):
            self._sync(station, self._start_ns + 3 * DAY + station * 7000 * SECOND)
