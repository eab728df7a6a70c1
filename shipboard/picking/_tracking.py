"""Follows one arrival across neighbouring traces.

Evidence for an arrival is gathered along straight lines through a few traces on each side: a rise in energy on both
sides, and waveforms that agree. Dynamic programming then finds the one path through the gather that has most of it.
"""

import numpy as np
from numba import njit

from obsdeck.basics._types import Array

REACH = 4  # traces on each side


@njit(cache=True, nogil=True, fastmath=True)
def line_up(
    wave: Array, rise: Array, start: Array, place: Array, slopes: Array, period: int, ends: Array
) -> tuple[Array, Array]:
    """The best evidence at each cell, and its slope. `start` is each trace's first cell on a common time axis, and a
    slope is in cells per unit of `place`. Nothing is looked for from a trace's cell `ends` on."""
    channels, traces, every = wave.shape
    evidence = np.full((traces, every), 0.0, np.float32)
    best_slope = np.zeros((traces, every), np.float32)
    sides, beam = np.empty((2, every), np.float32), np.empty((channels, every), np.float32)
    power = np.zeros(every + period + 1, np.float32)
    for i in range(traces):
        cells = min(max(ends[i], 0), every)
        evidence[i, :cells] = -9
        first, stop = max(i - REACH, 0), min(i + REACH + 1, traces)
        left, right = np.float32(1 / (i - first + 1)), np.float32(1 / (stop - i))
        scale, chance = np.float32(2 / ((stop - first) ** 2 * period * channels)), np.float32(3 / (stop - first))
        for slope in slopes:
            sides[:, :cells] = 0
            beam[:, :cells] = 0
            for j in range(first, stop):
                shift = round(slope * (place[j] - place[i]) + start[i] - start[j])
                low, high = max(-shift, 0), min(every - shift, cells)
                if low >= high:
                    continue
                for side in range(j > i, 1 + (j >= i)):
                    _add(sides[side, low:high], rise[j, low + shift : high + shift])
                for c in range(channels):
                    _add(beam[c, low:high], wave[c, j, low + shift : high + shift])
            running = np.float32(0)
            for t in range(cells):
                for c in range(channels):
                    running += beam[c, t] * beam[c, t]
                power[t + 1] = running
            power[cells + 1 : cells + period + 1] = running
            ahead, row, row_slope = power[period:], evidence[i], best_slope[i]
            for t in range(cells):
                value = min(sides[0, t] * left, sides[1, t] * right)
                value += min((ahead[t] - power[t]) * scale - chance, np.float32(1))
                row_slope[t] = slope if value > row[t] else row_slope[t]
                row[t] = max(value, row[t])
    return evidence, best_slope


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _add(total: Array, values: Array) -> None:
    for t in range(len(total)):
        total[t] += values[t]


@njit(cache=True, nogil=True)
def best_path(score: Array, start: Array, place: Array, slope: Array, stiffness: float) -> Array:
    """The cell of each trace. Leaving the local slope costs `stiffness` a cell."""
    traces, cells = score.shape
    came_from = np.zeros((traces, cells), np.int32)
    total, origin = score[0].astype(np.float64), np.zeros(cells, np.int32)
    for i in range(1, traces):
        for t in range(cells):
            origin[t] = t
        for t in range(1, cells):
            if total[t - 1] - stiffness > total[t]:
                total[t], origin[t] = total[t - 1] - stiffness, origin[t - 1]
        for t in range(cells - 2, -1, -1):
            if total[t + 1] - stiffness > total[t]:
                total[t], origin[t] = total[t + 1] - stiffness, origin[t + 1]
        reached = total.copy()
        for t in range(cells):
            back = min(max(t + round(slope[i, t] * (place[i - 1] - place[i]) + start[i] - start[i - 1]), 0), cells - 1)
            total[t], came_from[i, t] = reached[back] + score[i, t], origin[back]
    path = np.zeros(traces, np.int64)
    path[-1] = total.argmax()
    for i in range(traces - 1, 0, -1):
        path[i - 1] = came_from[i, path[i]]
    return path
