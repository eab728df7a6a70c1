"""A ranging survey as the ship steams it: out from the drop point, then round it."""

import numpy as np

from obsdeck.basics._time import SECOND, to_ns
from obsdeck.basics._types import Array
from sim.world._world import World

_RADIUS_M = 1250.0
_SPEED_M_S = 4.0
_TRANSDUCER_M = 6.0
_TURNAROUND_S = 0.013
_NO_REPLY = 0.1
_NO_TRUE_REPLY = 0.14
_NOISE_S = 0.0012


class RangingRun:
    """One ping in ten gets no reply, and one in twenty-five a false one."""

    DURATION_S = 7.3 * _RADIUS_M / _SPEED_M_S

    def __init__(self, world: World, station: int, start_ns: int, random: np.random.Generator) -> None:
        self._world = world
        self._station = station
        self._start_ns = start_ns
        self._random = random

    def ship_m(self, time_ns: int) -> Array:
        """A smooth spiral out to the circle. `run` is the distance steamed, in radii."""
        run = (time_ns - self._start_ns) / SECOND * _SPEED_M_S / _RADIUS_M
        azimuth = self._station + np.logaddexp(0, 4 * (run - 1)) / 4
        way = np.array([np.sin(azimuth), np.cos(azimuth)])
        return np.asarray(self._world.drops_m[self._station] + _RADIUS_M * np.tanh(run) * way)

    def _leg_s(self, time_ns: int) -> float:
        target_m = self._world.stations_m[self._station]
        range_m = float(np.hypot(*(self.ship_m(time_ns) - target_m[:2])))
        return self._world.ocean.travel_s(range_m, _TRANSDUCER_M, target_m[2])

    def two_way_s(self, time_ns: int) -> float | None:
        luck = self._random.random()
        down_s = self._leg_s(time_ns)
        if luck < _NO_TRUE_REPLY:
            return None if luck < _NO_REPLY else self._random.uniform(1, 9)
        return down_s + _TURNAROUND_S + self._leg_s(time_ns + to_ns(2 * down_s)) + self._random.normal(0, _NOISE_S)
