"""The small neural networks that score first breaks, and their trained weights.

The weights in `scorer.npz` come from `python -m training.first_breaks`, which sees only simulated records.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from obsdeck.basics._types import Array

WEIGHTS_FILE = Path(__file__).with_name("scorer.npz")


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron with rectified hidden layers. The last row of each matrix is its bias."""

    layers: tuple[Array, ...]

    def __call__(self, features: Array) -> Array:
        values = np.asarray(features, np.float32)
        for weights in self.layers[:-1]:
            values = np.maximum(values @ weights[:-1] + weights[-1], 0)
        return np.asarray(values @ self.layers[-1][:-1] + self.layers[-1][-1])


@cache
def trained(name: str) -> Network:
    with np.load(WEIGHTS_FILE) as stored:
        return Network(tuple(stored[key] for key in sorted(stored.files) if key.startswith(f"{name}_")))
