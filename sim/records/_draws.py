"""The random draws that a record is made from."""

import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array


class Draws:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        return self.random.uniform(low, high)

    def scale(self, low: float, high: float) -> float:
        """A value whose logarithm is uniformly distributed."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def sign(self) -> float:
        return 1.0 if self.chance(0.5) else -1.0

    def wander(self, count: int, length: float) -> Array:
        """`count` values of unit variance, which are correlated over about `length` of them."""
        margin = int(4 * length) + 1
        white = self.random.normal(size=count + 2 * margin)
        smooth = ndimage.gaussian_filter1d(white, length) * np.sqrt(max(2 * np.sqrt(np.pi) * length, 1))
        return np.asarray(smooth[margin:-margin])
