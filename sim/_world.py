"""The truth of a simulated cruise, and what each shot sends to each station."""

from dataclasses import dataclass

import numpy as np

from obsdeck._types import Array
from sim._crust import Crust
from sim._ocean import Ocean
from sim._waveforms import Arrival, with_coda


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
        range_m, floor_m = float(np.hypot(*(source - receiver)[:2])), float(self.ocean.floor_m(source))
        height_m, water_m_s = (
            floor_m - source[2],
            1 / np.mean(1 / self.ocean.speed_m_s(np.linspace(source[2], floor_m))),
        )
        along_m = float(np.hypot(range_m, floor_m - receiver[2]))
        layer_m = float(self.crust.thickness_m(source) + self.crust.thickness_m(receiver))
        bounce = (float(self.ocean.floor_m((2 * source + receiver) / 3)),) if height_m > floor_m / 2 else ()
        times_s = {
            "direct": self.crust.direct_s(along_m, height_m, water_m_s),
            "refracted": self.crust.refracted_s(along_m, layer_m, height_m, water_m_s),
            "layer multiple": self.crust.refracted_s(along_m, 2 * layer_m, height_m, water_m_s),
            "W": self.ocean.travel_s(range_m, source[2], receiver[2]),
            "WW": self.ocean.travel_s(range_m, source[2], *bounce, 0, receiver[2]),
            "WWW": self.ocean.travel_s(range_m, source[2], *bounce, 0, floor_m, 0, receiver[2]),
            "Scholte": range_m / self.crust.scholte_m_s if height_m < 50 else np.inf,
        }
        return times_s | {"P": min(times_s["direct"], times_s["refracted"])}

    def arrivals(self, shot: int, source: Array, station: int) -> list[Arrival]:
        """On hydrophone, vertical and the two horizontals."""
        random, times_s = np.random.default_rng([self.seed, shot, station]), self.times_s(source, station)
        east, north, _ = self.stations_m[station] - source
        turned = np.arctan2(east, north) - np.radians(self.azimuth_deg(station))
        range_km = max(np.hypot(east, north) / 1000, 0.05)
        p_hz, rock = self.p_hz * random.uniform(0.87, 1.13), self.rock_share / max(range_km, 0.2) ** 1.3
        # Size on the hydrophone, its ratios on the vertical and radial, frequency, and cycles.
        kinds = {
            "direct": (rock * 1.5 * np.exp(-range_km), 1.0, 1.0, p_hz, 1.0),
            "refracted": (rock, 1.8, 0.6, p_hz, 1.0),
            "layer multiple": (-0.5 * rock, 1.8, 0.6, 0.8 * p_hz, 1.0),
            "W": (1 / (1.5 * times_s["W"]), -0.15, 0.3, self.water_hz, 0.7),
            "WW": (-0.8 / (1.5 * times_s["WW"]), -0.5, 0.15, self.water_hz, 0.7),
            "WWW": (0.3 / (1.5 * times_s["WWW"]), -0.5, 0.1, self.water_hz, 0.7),
            "Scholte": (0.004 / np.sqrt(range_km), 4.0, 6.0, 2.2, 2.0),
        }
        arrivals = []
        for name, (size, vertical, radial, frequency_hz, cycles) in kinds.items():
            if np.isfinite(times_s[name]):
                size *= self.counts_at_1_km * random.lognormal(0, 0.2)
                counts = size * np.array([1, vertical, radial * np.cos(turned), radial * np.sin(turned)])
                arrivals += with_coda(Arrival(times_s[name], frequency_hz, tuple(counts), cycles), random, 0.2)
        return arrivals
