"""Splits traces into bands an octave apart, each sampled so that its period is about six cells.

A wave of any frequency then looks the same in one of the bands, so one scorer serves every kind of record. Each band
is made from the last by a short binomial low-pass and by dropping every other cell. Its high-pass is causal, so a large
arrival puts nothing more than a third of a period ahead of itself.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.experiment._band import FEWEST_ZEROS_IN_A_GAP, butterworth_high_pass, convolved

PERIOD = 6  # cells
_FEWEST_CELLS = 4 * PERIOD
_HIGH_PASS_A = butterworth_high_pass(1 / 9)  # two filters in series, with their corners in cycles per cell
_HIGH_PASS_B = butterworth_high_pass(1 / 16)
_FIRST_LOW_PASS = np.array([1, 2, 1], np.float32) / 4
_LOW_PASS = np.array([1, 6, 15, 20, 15, 6, 1], np.float32) / 64
FLOOR = 1e-13  # of power, on a trace whose largest value is 1; it is about the rounding error of the filters


class Octave(NamedTuple):
    """One band of a block of traces. Cell c lies at sample `hop` times c.

    `energy` and `live` are running sums, over the cells before each, of the squared signal and of the cells that
    have data. The mean power in any window follows from their differences.
    """

    hop: int
    signal: Array
    energy: Array
    live: Array


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def mean_power(energy: Array, count: Array, trace: int, first: int, stop: int) -> float:
    """The mean power of an `Octave` from cell `first` up to `stop`, or -1 if there are no data there."""
    cells = energy.shape[1] - 1
    first = min(max(first, 0), cells)
    stop = min(max(stop, 0), cells)
    live = count[trace, stop] - count[trace, first]
    power = (energy[trace, stop] - energy[trace, first]) / max(live, 1) + FLOOR
    return float(power if live > 0 else -1.0)


@njit(cache=True, nogil=True)
def _bridged(samples: Array, stop: Array, length: int) -> tuple[Array, Array]:
    """Each trace scaled to a largest value of 1, and held level across its gaps and from its sample `stop` on.

    The filters then meet no step at the edge of a gap. Also returns which samples have data.
    """
    bridged = np.zeros((len(samples), length), np.float32)
    live = np.zeros((len(samples), length), np.bool_)
    for trace in range(len(samples)):
        row = samples[trace]
        zeros = 0
        for k in range(min(stop[trace], length)):
            zeros = zeros + 1 if row[k] == 0 else 0
            live[trace, k] = zeros < FEWEST_ZEROS_IN_A_GAP
            if zeros == FEWEST_ZEROS_IN_A_GAP:
                live[trace, k - zeros + 1 : k] = False
        level = 0.0
        largest = 1e-30
        for k in range(1, length):
            if live[trace, k] and live[trace, k - 1]:
                level += row[k] - np.float64(row[k - 1])
                largest = max(largest, abs(level))
            bridged[trace, k] = level
        bridged[trace] *= np.float32(1 / largest)
    return bridged, live


@njit(cache=True, nogil=True, fastmath=True)
def _high_passed(values: Array, live: Array, hop: int) -> Octave:
    """Runs the two high-pass filters in transposed direct form, from rest, and sums the power as it goes."""
    traces, cells = values.shape
    signal = np.zeros((traces, cells), np.float32)
    energy = np.zeros((traces, cells + 1))
    count = np.zeros((traces, cells + 1), np.int32)
    gain_a, near_a, far_a = _HIGH_PASS_A
    gain_b, near_b, far_b = _HIGH_PASS_B
    for trace in range(traces):
        state_a1 = state_a2 = state_b1 = state_b2 = 0.0
        for cell in range(cells):
            given = gain_a * (np.float64(values[trace, cell]) - values[trace, 0])
            once = given + state_a1
            state_a1 = state_a2 - 2 * given - near_a * once
            state_a2 = given - far_a * once
            given = gain_b * once
            twice = given + state_b1
            state_b1 = state_b2 - 2 * given - near_b * twice
            state_b2 = given - far_b * twice

            has_data = live[trace, cell * hop]
            value = twice if has_data and abs(twice) > FLOOR else 0.0
            signal[trace, cell] = value
            energy[trace, cell + 1] = energy[trace, cell] + value * value
            count[trace, cell + 1] = count[trace, cell] + has_data
    return Octave(hop, signal, energy, count)


def at_twice_the_rate(samples: Array) -> Array:
    """The traces with a sample between each two, by cubic interpolation. Gaps stay zeros."""
    padded = np.pad(samples, ((0, 0), (1, 2)), mode="edge")
    between = (9 * (padded[:, 1:-2] + padded[:, 2:-1]) - padded[:, :-3] - padded[:, 3:]) / 16
    between *= (samples != 0) & (padded[:, 2:-1] != 0)
    return np.stack([samples, between], axis=2).reshape(len(samples), -1)


def split_into_octaves(samples: Array, stop: Array) -> list[Octave]:
    """The bands of these traces, highest first. Nothing from the sample `stop` of each trace on is looked at."""
    stop = stop.clip(0, samples.shape[1]).astype(np.int64)
    length = max(int(stop.max()), _FEWEST_CELLS)
    values, live = _bridged(np.ascontiguousarray(samples, np.float32), stop, length)
    octaves = [_high_passed(convolved(values, _FIRST_LOW_PASS), live, 1)]
    while values.shape[1] >= 2 * _FEWEST_CELLS:
        values = np.ascontiguousarray(convolved(values, _LOW_PASS)[:, ::2])
        octaves.append(_high_passed(values, live, 2 * octaves[-1].hop))
    return octaves
