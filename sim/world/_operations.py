"""The three ways of shooting: where ship and source are at each moment, and what the ship's sensors make of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from instrument._shooting._controller import BOX_PORT
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.basics._types import Array
from sim.devices import _deck_gear as gear
from sim.devices._device import Device
from sim.devices._firing_box import FiringBox
from sim.world._quakes import Quake, swarm
from sim.world._waveforms import Seismometer, whole_record
from sim.world._world import World

_TIME_BREAK_S = 0.00015  # after the trigger
SOUNDER_SCALE = 1.003  # it reads deep, as with a wrong sound speed
_SOUNDER_NOISE_M = 1.5


@dataclass(frozen=True)
class Fired:
    """`delay_s` is the true instant of the shot less its time break."""

    number: int
    true_ns: int
    source_m: Array
    delay_s: float


class Operation:
    """Times in seconds count from `start_ns`. `fired` lists the shots that went off, as of `note_shots`."""

    duration_s: int
    delays_s = _TIME_BREAK_S, _TIME_BREAK_S  # the least and the most, from the trigger

    def __init__(self, world: World, start_ns: int) -> None:
        self.world = world
        self.start_ns = start_ns
        self.box = FiringBox()
        self.fired: list[Fired] = []
        self.whole_waves: Callable[[int, int, int, int, float], Array] | None = None  # in place of the rays' wavelets
        self.quakes: list[Quake] = []
        self._times_ns: list[int] = []  # of the earthquakes, and then of the shots so far
        self._hurried = ""  # the source's settings for that
        self._random = np.random.default_rng([world.seed, 3])

    def elapsed_s(self, true_ns: int) -> float:
        return (true_ns - self.start_ns) / SECOND

    def ship_m(self, time_s: float) -> Array:
        raise NotImplementedError

    def source_m(self, time_s: float) -> Array:
        raise NotImplementedError

    def spells_s(self) -> list[tuple[float, float]]:
        """From when to when the operator has the controller armed."""
        raise NotImplementedError

    def finished(self) -> bool:
        return False

    def hurry(self) -> None:
        """A shot every few seconds, for a cruise that is played in real time."""
        raise NotImplementedError

    def due(self, time_s: float) -> bool:
        """Whether the operator would arm now, which is once in a spell unless that is a line."""
        last_s = self.elapsed_s(self.fired[-1].true_ns) if self.fired else -1.0
        return any(last_s < first_s <= time_s < end_s for first_s, end_s in self.spells_s())

    def settings(self, ports: str) -> str:
        """The source and its sensors, as text for the cruise file. `ports` is the folder of their ports."""
        return f'\n[sensors.sounder]\nport = "{ports}/sounder"\n'

    def devices(self) -> dict[str, Device]:
        """The firing box and the sensors, by port."""

        def sounded_m(true_ns: int) -> float:
            floor_m = float(self.world.ocean.floor_m(self.ship_m(self.elapsed_s(true_ns))))
            return floor_m * SOUNDER_SCALE + self._random.normal(0, _SOUNDER_NOISE_M)

        return {BOX_PORT: self.box, "sounder": gear.echo_sounder(sounded_m)}

    def add_quakes(self, count: int) -> None:
        """Before any shot."""
        self.quakes = swarm(self.world, self.duration_s, count)
        self._times_ns[:] = [self.start_ns + to_ns(quake.time_s) for quake in self.quakes]

    def note_shots(self) -> None:
        """Adds to `fired` the triggers that have gone off since the last call."""
        went_off = [trigger for trigger in self.box.triggers if trigger.went_off]
        for trigger in went_off[len(self.fired) :]:
            delay_s = self._random.uniform(*self.delays_s)
            true_ns = trigger.true_ns + to_ns(delay_s)
            source_m = self.source_m(self.elapsed_s(true_ns))
            self.fired.append(Fired(trigger.shot, true_ns, source_m, delay_s - _TIME_BREAK_S))
            self._times_ns.append(true_ns)

    def seismometer(self, station: int, chunk_s: int = 64) -> Seismometer:
        """The signal at a station's inputs: noise, the earthquakes, and the shots so far."""
        arrivals = cache(lambda shot: self.world.arrivals(shot, self.fired[shot].source_m, station))
        shaking = cache(lambda number: self.quakes[number].arrivals(self.world, station))

        def wave(number: int, channel: int, rate_hz: int, first_s: float) -> Array:
            shot = number - len(self.quakes)
            if shot < 0:
                return whole_record(shaking(number), channel, rate_hz, first_s)
            if self.whole_waves:
                return self.whole_waves(station, shot, channel, rate_hz, first_s)
            return whole_record(arrivals(shot), channel, rate_hz, first_s)

        return Seismometer(self.world.seed * 100 + station, self.world.noise_counts, self._times_ns, wave, chunk_s)


class Lowering(Operation):
    """In each slot the ship is over an aim, and the source comes down beside it and stays."""

    delays_s = 0.1202, 0.1301
    _SLOT_S = 240
    _LANDING_S = 40  # into the slot
    _SPELL_S = 5, 220  # of the slot, in which the controller is armed
    _SINKING_M_S = 0.8
    _PINGER_M = 50.0  # above the source
    _HEAVE_M = 0.6
    _HEAVE_RAD_S = 0.7
    _PINGER_NOISE_M = 0.2
    _LOST_ECHOES = 0.02
    _WIRE_SCALE = 1.004  # the wire is not quite vertical

    def __init__(self, world: World, start_ns: int, aims_m: Array, landings_m: Array) -> None:
        super().__init__(world, start_ns)
        self._aims_m = aims_m
        self._landings_m = landings_m
        self.duration_s = len(aims_m) * self._SLOT_S

    def hurry(self) -> None:
        self._SLOT_S = 20
        self._LANDING_S = 7
        self._SPELL_S = (1, 8)
        self.duration_s = len(self._aims_m) * self._SLOT_S
        self._hurried = "steady_s = 2\nmammal_wait_s = 30\n"

    def _slot(self, time_s: float) -> int:
        return int(max(time_s, 0) // self._SLOT_S) % len(self._aims_m)

    def _height_m(self, time_s: float) -> float:
        return max((self._LANDING_S - max(time_s, 0) % self._SLOT_S) * self._SINKING_M_S, 0.0)

    def ship_m(self, time_s: float) -> Array:
        return np.asarray(self._aims_m[self._slot(time_s)])

    def source_m(self, time_s: float) -> Array:
        return np.asarray(self._landings_m[self._slot(time_s)] - (0, 0, self._height_m(time_s)))

    def spells_s(self) -> list[tuple[float, float]]:
        return [(slot + self._SPELL_S[0], slot + self._SPELL_S[1]) for slot in range(0, self.duration_s, self._SLOT_S)]

    def settings(self, ports: str) -> str:
        sensors = f'\n[sensors.altimeter]\nport = "{ports}/altimeter"\nformat = "pinger"\n'
        sensors += f'\n[sensors.winch]\nport = "{ports}/winch"\n'
        return '\n[source]\nkind = "lowered"\n' + self._hurried + sensors + super().settings(ports)

    def devices(self) -> dict[str, Device]:
        def altitude_m(true_ns: int) -> float | None:
            heave_m = self._HEAVE_M * math.sin(true_ns / SECOND * self._HEAVE_RAD_S)
            heave_m += self._random.normal(0, self._PINGER_NOISE_M)
            if self._random.random() < self._LOST_ECHOES and not self._hurried:
                return None
            return self._height_m(self.elapsed_s(true_ns)) + self._PINGER_M + heave_m

        def depth_m(true_ns: int) -> float:
            return float(self.source_m(self.elapsed_s(true_ns))[2])

        return super().devices() | {
            "altimeter": gear.pinger(altitude_m, depth_m),
            "winch": gear.winch(lambda true_ns: self._WIRE_SCALE * depth_m(true_ns)),
        }


class Towing(Operation):
    """North at half a knot, passing close enough to each recorder for the controller to hold fire."""

    _SPEED_M_S = 0.257
    _FROM_M = -1250.0
    _LAYBACK_M = 150.0
    _HANG_M = 30.5
    _SLOT_S = 165
    _MAGAZINE = 47
    duration_s = 64 * _SLOT_S

    def hurry(self) -> None:
        self._SPEED_M_S = 2.6
        self._SLOT_S = 16
        self.duration_s = 64 * 16
        self.box = FiringBox(release_s=2)
        self._hurried = "mammal_wait_s = 30\n"

    def ship_m(self, time_s: float) -> Array:
        centre_m = self.world.stations_m[:, :2].mean(axis=0)
        return np.asarray(centre_m + np.array([40, self._FROM_M + self._LAYBACK_M + self._SPEED_M_S * max(time_s, 0)]))

    def _altitude_m(self, time_s: float) -> float:
        return 8 + 4 * math.sin(time_s / 310) + 0.5 * math.sin(time_s / 1.7)

    def source_m(self, time_s: float) -> Array:
        """Astern of the ship, and wandering slowly about its nominal place."""
        astern_m = np.array([14 * math.sin(time_s / 1100), 20 * math.cos(time_s / 1500) - self._LAYBACK_M])
        xy_m = self.ship_m(time_s) + astern_m
        return np.asarray(self.world.ocean.on_floor(xy_m) - (0, 0, self._altitude_m(time_s)))

    def spells_s(self) -> list[tuple[float, float]]:
        return [(slot + 5, slot + min(35, self._SLOT_S)) for slot in range(0, self.duration_s, self._SLOT_S)]

    def finished(self) -> bool:
        return len(self.fired) >= self._MAGAZINE

    def settings(self, ports: str) -> str:
        text = f'\n[source]\nkind = "towed"\nlayback_m = {self._LAYBACK_M}\nsigma_xy_m = 20\n{self._hurried}'
        text += f'\n[sensors.altimeter]\nport = "{ports}/altimeter"\nformat = "tritech"\nmax_range_m = 100\n'
        for name in ("heading", "ranges"):
            text += f'\n[sensors.{name}]\nport = "{ports}/{name}"\n'
        return text + super().settings(ports)

    def devices(self) -> dict[str, Device]:
        def ranges_m(true_ns: int) -> dict[str, float]:
            apart_m = self.world.stations_m - self.source_m(self.elapsed_s(true_ns)) + (0, 0, self._HANG_M)
            measured_m = np.linalg.norm(apart_m, axis=1) + self._random.normal(0, 3, len(apart_m))
            return dict(zip(self.world.names, measured_m, strict=True))

        altimeter = gear.altimeter(lambda true_ns: self._altitude_m(self.elapsed_s(true_ns)) + self._HANG_M)
        return super().devices() | {
            "altimeter": altimeter,
            "heading": gear.gyro(lambda _: 0.0),
            "ranges": gear.acoustic_ranges(ranges_m),
        }


class Airgun(Operation):
    """Along a track whose first leg is for the soft start, and whose other legs are lines."""

    _SPEED_M_S = 2.6
    _LAYBACK_M = 60.0
    _DEPTH_M = 9.0

    def __init__(self, world: World, start_ns: int, corners_m: Array) -> None:
        super().__init__(world, start_ns)
        self._follow(corners_m)

    def _follow(self, corners_m: Array) -> None:
        self._corners_m = corners_m
        self._times_s = np.append(0, np.cumsum(np.hypot(*np.diff(corners_m, axis=0).T))) / self._SPEED_M_S
        self.duration_s = int(self._times_s[-1]) + 20

    def hurry(self) -> None:
        """At fifteen knots, on a track half as wide."""
        self._SPEED_M_S = 7.5
        corners_m = self._corners_m / 2
        corners_m[0] = corners_m[1] - (300, 0)
        self._follow(corners_m)
        self.add_quakes(self.duration_s // 100)
        self._hurried = "spacing_m = 80\nsoft_start_s = 20\nsoft_start_steps = 3\ninterval_s = 10\nmammal_wait_s = 30\n"

    def due(self, time_s: float) -> bool:
        return True

    def _ahead(self, time_s: float) -> tuple[Array, Array]:
        """The ship, and the way that it heads."""
        time_s = max(time_s, -60.0)
        leg = min(max(int(self._times_s.searchsorted(time_s)) - 1, 0), len(self._corners_m) - 2)
        leg_m = self._corners_m[leg + 1] - self._corners_m[leg]
        way = leg_m / (self._times_s[leg + 1] - self._times_s[leg]) / self._SPEED_M_S
        return self._corners_m[leg] + way * (time_s - self._times_s[leg]) * self._SPEED_M_S, way

    def ship_m(self, time_s: float) -> Array:
        return self._ahead(time_s)[0]

    def source_m(self, time_s: float) -> Array:
        ship_m, way = self._ahead(time_s)
        return np.append(ship_m - self._LAYBACK_M * way + 1.5 * math.sin(time_s / 200), self._DEPTH_M)

    def spells_s(self) -> list[tuple[float, float]]:
        """Each is taken up where the last left off, as after a restart."""
        edges_s = np.linspace(0, self._times_s[-1], 11)
        return list(zip(edges_s[:-1] + 5, edges_s[1:], strict=True))

    def settings(self, ports: str) -> str:
        ends = [
            f"[{latitude:.7f}, {longitude:.7f}]"
            for latitude, longitude in map(self.world.ocean.latitude_longitude, self._corners_m)
        ]
        lines = "".join(
            f'    {{ name = "L{k}", start = {ends[k]}, end = {ends[k + 1]} }},\n' for k in range(1, len(ends) - 1)
        )
        text = f'\n[source]\nkind = "airgun"\nlayback_m = {self._LAYBACK_M}\n'
        text += (self._hurried or "spacing_m = 200\nsoft_start_s = 600\n") + f"lines = [\n{lines}]\n"
        return text + f'\n[sensors.heading]\nport = "{ports}/heading"\n' + super().settings(ports)

    def devices(self) -> dict[str, Device]:
        def heading_deg(true_ns: int) -> float:
            east, north = self._ahead(self.elapsed_s(true_ns))[1]
            return math.degrees(math.atan2(east, north))

        return super().devices() | {"heading": gear.gyro(heading_deg)}
