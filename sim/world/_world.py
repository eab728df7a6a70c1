"""The truth of a simulated cruise, and what each shot sends to each station."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obsdeck.basics._types import Array
from sim.world._crust import Crust
from sim.world._ocean import Ocean
from sim.world._waveforms import Arrival, with_coda

_HIGHEST_FOR_SCHOLTE_M = 50  # a source further above the seafloor makes no Scholte wave
_NEAREST_KM = 0.05  # nearer shots are no louder
_NEAREST_REFRACTION_KM = 0.2
_REFRACTION_DECAY = 1.3  # the power of range
_WATER_KM_S = 1.5  # turns a water wave's time into its path, for its spreading
_FREQUENCY_RANGE = 0.87, 1.13  # of a shot's P waves, against the world's usual one
_SIZE_SCATTER = 0.2  # log-normal, from arrival to arrival
_CODA_SHARE = 0.2


class _Wavelet(NamedTuple):
    """`size` is on the hydrophone, against the water wave at 1 km. `vertical` and `radial` are ratios to it."""

    size: float
    vertical: float
    radial: float
    frequency_hz: float
    cycles: float


@dataclass(frozen=True)
class World:
    """Positions are east, north and depth. `drops_m` is where the ship is at each launch.

    `instrument` is the text of an instrument's settings, and `noise_counts` has the noise of each of its channels.
    """

    seed: int
    ocean: Ocean
    crust: Crust
    names: tuple[str, ...]
    drops_m: Array
    stations_m: Array
    drifts: Array
    instrument: str
    noise_counts: tuple[float, ...]
    ranged: bool
    p_hz: float
    water_hz: float
    counts_at_1_km: float
    rock_share: float = 0.012  # the size of the refraction at 1 km, against the water wave's

    def azimuth_deg(self, station: int) -> float:
        """Of horizontal component 1."""
        return float(np.random.default_rng([self.seed, station]).uniform(0, 360))

    def times_s(self, source: Array, station: int) -> dict[str, float]:
        """True travel times. P is infinite where no crustal ray arrives."""
        receiver = self.stations_m[station]
        range_m = float(np.hypot(*(source - receiver)[:2]))
        floor_m = float(self.ocean.floor_m(source))
        height_m = floor_m - source[2]
        water_m_s = 1 / np.mean(1 / self.ocean.speed_m_s(np.linspace(source[2], floor_m)))
        along_m = float(np.hypot(range_m, floor_m - receiver[2]))
        layer_m = float(self.crust.thickness_m(source) + self.crust.thickness_m(receiver))
        bounce = []  # the multiple of a shallow source first reflects from the seafloor, a third of the way along
        if height_m > floor_m / 2:
            bounce.append(float(self.ocean.floor_m((2 * source + receiver) / 3)))
        times_s = {
            "direct": self.crust.direct_s(along_m, height_m, water_m_s),
            "refracted": self.crust.refracted_s(along_m, layer_m, height_m, water_m_s),
            "layer multiple": self.crust.refracted_s(along_m, 2 * layer_m, height_m, water_m_s),
            "W": self.ocean.travel_s(range_m, source[2], receiver[2]),
            "WW": self.ocean.travel_s(range_m, source[2], *bounce, 0, receiver[2]),
            "WWW": self.ocean.travel_s(range_m, source[2], *bounce, 0, floor_m, 0, receiver[2]),
            "Scholte": range_m / self.crust.scholte_m_s if height_m < _HIGHEST_FOR_SCHOLTE_M else np.inf,
        }
        return times_s | {"P": min(times_s["direct"], times_s["refracted"])}

    def _wavelets(self, range_km: float, times_s: dict[str, float], p_hz: float) -> dict[str, _Wavelet]:
        """The size and shape of each arrival."""
        rock = self.rock_share / max(range_km, _NEAREST_REFRACTION_KM) ** _REFRACTION_DECAY
        path_km = {name: _WATER_KM_S * time_s for name, time_s in times_s.items()}
        return {
            "direct": _Wavelet(rock * 1.5 * np.exp(-range_km), 1.0, 1.0, p_hz, 1.0),
            "refracted": _Wavelet(rock, 1.8, 0.6, p_hz, 1.0),
            "layer multiple": _Wavelet(-0.5 * rock, 1.8, 0.6, 0.8 * p_hz, 1.0),
            "W": _Wavelet(1 / path_km["W"], -0.15, 0.3, self.water_hz, 0.7),
            "WW": _Wavelet(-0.8 / path_km["WW"], -0.5, 0.15, self.water_hz, 0.7),
            "WWW": _Wavelet(0.3 / path_km["WWW"], -0.5, 0.1, self.water_hz, 0.7),
            "Scholte": _Wavelet(0.004 / np.sqrt(range_km), 4.0, 6.0, 2.2, 2.0),
        }

    def arrivals(self, shot: int, source: Array, station: int) -> list[Arrival]:
        """A shot's arrivals and their codas, on hydrophone, vertical and the two horizontals."""
        random = np.random.default_rng([self.seed, shot, station])
        times_s = self.times_s(source, station)
        east, north, _ = self.stations_m[station] - source
        turned = np.arctan2(east, north) - np.radians(self.azimuth_deg(station))
        range_km = max(np.hypot(east, north) / 1000, _NEAREST_KM)
        p_hz = self.p_hz * random.uniform(*_FREQUENCY_RANGE)
        arrivals = []
        for name, wavelet in self._wavelets(range_km, times_s, p_hz).items():
            if not np.isfinite(times_s[name]):
                continue
            size = wavelet.size * (self.counts_at_1_km * random.lognormal(0, _SIZE_SCATTER))
            horizontals = wavelet.radial * np.cos(turned), wavelet.radial * np.sin(turned)
            counts = size * np.array([1, wavelet.vertical, *horizontals])
            arrival = Arrival(times_s[name], wavelet.frequency_hz, tuple(counts), wavelet.cycles)
            arrivals += with_coda(arrival, random, _CODA_SHARE)
        return arrivals
