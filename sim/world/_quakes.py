"""Microearthquakes in the simulated crust, and what each sends to each station."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from sim.world._waveforms import Arrival, with_coda
from sim.world._world import World

_LAYER_VP_VS = 2.9
_DEEP_VP_VS = 1.8
_APART_S = 40.0  # at the least, between events
_COUNTS_AT_3_KM = 3e4  # of the P wave of magnitude 0
_DECAY = 1.5  # the power of distance
_RADIATION_RANGE = 0.4, 1.3
_ECHO_PATH = 1.96  # the delay of a water multiple, in one-way vertical times
_ECHO_REFLECTION = -0.5  # from one multiple to the next
_WATER_M_S = 1495
_CODA_SHARE = 0.3
_CODA_CYCLES = 25
_LEAST_MAGNITUDE = -0.6
_GREATEST_MAGNITUDE = 1.3
_FAULT_REACH = 1.2  # of the network's half width


@dataclass(frozen=True)
class Quake:
    """Magnitude 0 sends a P wave of 30,000 counts to 3 km."""

    number: int
    time_s: float
    source_m: Array
    magnitude: float

    def times_s(self, world: World, station: int) -> tuple[float, float]:
        """The travel times of P and of S."""
        receiver = world.stations_m[station]
        range_m = float(np.hypot(*(self.source_m - receiver)[:2]))
        layer_m = float(world.crust.thickness_m(receiver))
        below_m = self.source_m[2] - receiver[2] - layer_m
        p_s = world.crust.rising_s(range_m, below_m, layer_m)
        s_s = _DEEP_VP_VS * world.crust.rising_s(range_m, below_m, layer_m, slower=_LAYER_VP_VS / _DEEP_VP_VS)
        return p_s, s_s

    def p_counts(self, world: World, station: int) -> float:
        """The size of P on the vertical. Radiation makes it uneven."""
        distance_m = np.linalg.norm(self.source_m - world.stations_m[station])
        radiated = np.random.default_rng([world.seed, 5, self.number, station]).uniform(*_RADIATION_RANGE)
        return float(_COUNTS_AT_3_KM * 10**self.magnitude * radiated * (3000 / distance_m) ** _DECAY)

    def arrivals(self, world: World, station: int) -> list[Arrival]:
        """On hydrophone, vertical and the two horizontals. The water multiples of P are stronger than P in pressure."""
        random = np.random.default_rng([world.seed, 6, self.number, station])
        p_s, s_s = self.times_s(world, station)
        size = self.p_counts(world, station) * random.choice([-1, 1])
        east, north, _ = world.stations_m[station] - self.source_m
        turned = np.arctan2(east, north) - np.radians(world.azimuth_deg(station))
        radial = np.array([np.cos(turned), np.sin(turned)])
        s_azimuth = random.uniform(0, 2 * np.pi)
        p_hz = random.uniform(14, 24)
        s_hz = random.uniform(7, 12)
        p_counts = size * np.array([0.6, 1, *0.4 * radial])
        s_counts = size * random.uniform(1.5, 4) * np.array([0.05, 0.25, np.cos(s_azimuth), np.sin(s_azimuth)])
        waves = [Arrival(p_s, p_hz, tuple(p_counts)), Arrival(s_s, s_hz, tuple(s_counts), cycles=2.5)]
        echo_s = _ECHO_PATH * world.stations_m[station, 2] / _WATER_M_S
        for order in (1, 2, 3):
            counts = size * _ECHO_REFLECTION**order * np.array([2.0, -1, *1.2 * radial])
            waves.append(Arrival(p_s + order * echo_s, p_hz, tuple(counts)))
        return [arrival for wave in waves for arrival in with_coda(wave, random, _CODA_SHARE, _CODA_CYCLES)]


def swarm(world: World, duration_s: float, count: int) -> list[Quake]:
    """Along a fault through the network and beyond it, 2 to 4 km down, with a b-value of 1; at least 40 s apart."""
    random = np.random.default_rng([world.seed, 4])
    times_s = np.sort(random.uniform(20, duration_s - count * _APART_S, count)) + _APART_S * np.arange(count)
    half_m = np.ptp(world.stations_m[:, :2], axis=0) / 2
    along_the_fault = random.uniform(-_FAULT_REACH, _FAULT_REACH, count)
    xy_m = np.outer(along_the_fault, half_m * (1, 0.5)) + random.normal(0, 600, (count, 2))
    sources_m = np.column_stack([xy_m, world.ocean.floor_m(xy_m) + random.uniform(2000, 4000, count)])
    magnitudes = np.minimum(random.exponential(1 / np.log(10), count) + _LEAST_MAGNITUDE, _GREATEST_MAGNITUDE)
    return [Quake(number, times_s[number], sources_m[number], magnitudes[number]) for number in range(count)]
