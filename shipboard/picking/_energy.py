"""Where energy rises: the picker's view of a gather, on cells of about a sixth of a period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band

_CELLS_PER_PERIOD = 6
_SHORTEST_WINDOW = 4  # samples


@dataclass(frozen=True)
class Energy:
    """`after` is the power in the period that starts at each cell, and `before` the power leading up to it.

    `wave` is the filtered trace at unit power. All three have a row for each channel, trace and cell.
    """

    hop: int
    period: int
    wave: Array
    after: Array
    before: Array

    @property
    def rise(self) -> Array:
        """The log of the power ratio, in which the clearest channel has most say. It is 0 where there are no data."""
        return np.asarray(np.log(np.maximum((self.after / self.before).mean(axis=0), 0.1)))


def measure_energy(channels: Sequence[Array], band: Band) -> Energy:
    """Of traces that have been high-passed."""
    hop = max(int(band.period / _CELLS_PER_PERIOD + 0.34), 1)
    period = round(max(band.period, _SHORTEST_WINDOW) / hop)
    parts = [_powers(band.smoothed(samples), hop, period) for samples in channels]
    return Energy(hop, period, *np.stack(parts, axis=1))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _powers(samples: Array, hop: int, period: int) -> Array:
    cells = samples.shape[1] // hop
    out = np.zeros((3, len(samples), cells), np.float32)
    total, count = np.zeros(cells + 1), np.zeros(cells + 1)
    for i in range(len(samples)):
        row = samples[i]
        scale = 1 / (np.float64(max(row.max(), -row.min())) + 1e-30)
        for t in range(cells):
            power = 0.0
            for k in range(t * hop, (t + 1) * hop):
                power += (row[k] * scale) ** 2
            total[t + 1], count[t + 1] = total[t] + power * (1 / hop), count[t] + (power > 0)
        for t in range(cells):
            end, near, far = min(t + period, cells), max(t - 4 * period, 0), max(t - 24 * period, 0)
            after = before = 1.0
            if 2 * (count[end] - count[t]) >= period and 2 * (count[t] - count[near]) >= period:
                after = (total[end] - total[t]) / period
                seen = count[t] - count[far]
                before = max((total[t] - total[near]) / (count[t] - count[near]), (total[t] - total[far]) / seen)
                before = before * (1 + 12 * (period / seen) ** 2) + 1e-12  # a short stretch can be quiet by chance
            out[1, i, t], out[2, i, t] = after, before
            first = max(t - period, 0)
            out[0, i, t] = row[t * hop] * scale / np.sqrt((total[end] - total[first]) / (end - first) + 1e-14)
    return out
