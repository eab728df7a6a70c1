"""Follows one arrival across neighbouring traces, by dynamic programming (the Viterbi algorithm)."""

import numpy as np
from numba import njit

from obsdeck.basics._types import Array


@njit(cache=True, nogil=True)
def best_path(score: Array, cost_per_cell: float) -> Array:
    """The cell of each trace on the path with the highest total score, less the cost of its steps up or down."""
    traces, cells = score.shape
    came_from = np.zeros((traces, cells), np.int32)
    total = score[0].astype(np.float64)
    for trace in range(1, traces):
        origin = came_from[trace]
        origin[:] = np.arange(cells)
        # One sweep down and one up find the best cell to come from, since the cost is linear.
        for step, sweep in ((1, range(1, cells, 1)), (-1, range(cells - 2, -1, -1))):
            for cell in sweep:
                if total[cell - step] - cost_per_cell > total[cell]:
                    total[cell] = total[cell - step] - cost_per_cell
                    origin[cell] = origin[cell - step]
        total += score[trace]
    path = np.zeros(traces, np.int64)
    path[-1] = total.argmax()
    for trace in range(traces - 1, 0, -1):
        path[trace - 1] = came_from[trace, path[trace]]
    return path
