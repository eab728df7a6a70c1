"""Sound speed against depth."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array

PLAUSIBLE_M_S = (1380.0, 1700.0)  # a speed outside these is not one of sea water
_MEAN_INTERVALS = 500  # of the midpoint rule that averages slowness over depth


@dataclass(frozen=True)
class SoundSpeed:
    """A sound-speed profile. It is linear between nodes, the first at the surface, and constant below the last."""

    depth_m: Array
    speed_m_s: Array

    @classmethod
    def uniform(cls, speed_m_s: float) -> "SoundSpeed":
        return cls(np.zeros(1), np.array([float(speed_m_s)]))

    def at(self, depth_m: Array | float) -> Array:
        """The speed at these depths, in m/s."""
        return np.asarray(np.interp(depth_m, self.depth_m, self.speed_m_s))

    def mean_to(self, depth_m: float, from_m: float = 0.0) -> float:
        """The harmonic mean speed between two depths, in m/s, which gives the true vertical travel time."""
        fractions = (np.arange(_MEAN_INTERVALS) + 0.5) / _MEAN_INTERVALS
        speeds_m_s = self.at(from_m + fractions * (depth_m - from_m))
        return float(1 / np.mean(1 / speeds_m_s))

    def shifted(self, by_m_s: float) -> "SoundSpeed":
        """The profile with the same speed added at every depth."""
        return SoundSpeed(self.depth_m, self.speed_m_s + by_m_s)

    def simplified(self, tolerance_m_s: float = 0.05, most_nodes: int = 60) -> "SoundSpeed":
        """The profile with fewer nodes: from its two ends, the worst-fitted node is added until all fit."""
        kept = sorted({0, len(self.depth_m) - 1})
        while len(kept) < most_nodes:
            simplified_m_s = np.interp(self.depth_m, self.depth_m[kept], self.speed_m_s[kept])
            error_m_s = np.abs(simplified_m_s - self.speed_m_s)
            if error_m_s.max() <= tolerance_m_s:
                break
            kept = sorted([*kept, int(error_m_s.argmax())])
        return SoundSpeed(self.depth_m[kept], self.speed_m_s[kept])
