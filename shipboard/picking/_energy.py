"""Where energy rises in one band, on cells of about a sixth of a period. It finds water waves and Scholte waves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band

_CELLS_PER_PERIOD = 6
_HOP_ROUNDING = 0.34  # a hop is rounded up from two thirds
_SHORTEST_WINDOW = 4  # samples
_NEAR_PERIODS = 4  # the power before a cell is the greater of the mean over these periods
_FAR_PERIODS = 24  # and over these
_CHANCE_QUIET = 12  # a stretch of n periods can be quiet by chance, so its power is raised by this over n²
_LEAST_RATIO = 0.1


@dataclass(frozen=True)
class Energy:
    """`after` is the power in the period that starts at each cell, and `before` the power leading up to it.

    Both have an entry for each channel, trace and cell. A cell is `hop` samples long, and a period `period` cells.
    """

    hop: int
    period: int
    after: Array
    before: Array

    @property
    def rise(self) -> Array:
        """The log of the power ratio, in which the clearest channel has most say. It is 0 where there are no data."""
        return np.asarray(np.log(np.maximum((self.after / self.before).mean(axis=0), _LEAST_RATIO)))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _powers(samples: Array, hop: int, period: int) -> Array:
    """The power after each cell, and before it. Both are 1 where either has under half a period of data."""
    cells = samples.shape[1] // hop
    powers = np.ones((2, len(samples), cells), np.float32)
    total = np.zeros(cells + 1)  # running sums of the power, and of the cells that have data
    count = np.zeros(cells + 1)
    for trace, row in enumerate(samples):
        scale = 1 / (np.float64(max(row.max(), -row.min())) + 1e-30)
        for cell in range(cells):
            energy = 0.0
            for k in range(cell * hop, (cell + 1) * hop):
                energy += (row[k] * scale) ** 2
            total[cell + 1] = total[cell] + energy * (1 / hop)
            count[cell + 1] = count[cell] + (energy > 0)
        for cell in range(cells):
            end = min(cell + period, cells)
            near = max(cell - _NEAR_PERIODS * period, 0)
            far = max(cell - _FAR_PERIODS * period, 0)
            near_count = count[cell] - count[near]
            far_count = count[cell] - count[far]
            if 2 * min(count[end] - count[cell], near_count) >= period:
                before = max((total[cell] - total[near]) / near_count, (total[cell] - total[far]) / far_count)
                powers[0, trace, cell] = (total[end] - total[cell]) / period
                powers[1, trace, cell] = before * (1 + _CHANCE_QUIET * (period / far_count) ** 2) + 1e-12
    return powers


def measure_energy(channels: Sequence[Array], band: Band) -> Energy:
    """The energy of traces that have been high-passed."""
    hop = max(int(band.period / _CELLS_PER_PERIOD + _HOP_ROUNDING), 1)
    period = round(max(band.period, _SHORTEST_WINDOW) / hop)
    after, before = np.stack([_powers(band.smoothed(samples), hop, period) for samples in channels], axis=1)
    return Energy(hop, period, after, before)
