"""Looks in one band for every instant at which an arrival may begin.

Two things show an arrival. One is its rise: the log of the power in the period after an instant, over the power
before it. The other is that the waveforms of neighbouring traces begin to agree. Both are averaged along straight lines
through the neighbours (a local slant stack), and the best line gives the evidence and the slope at that instant. Every
peak of the evidence is a candidate. The bar is low, so most candidates are noise; the scorer tells them apart.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.picking._octaves import FLOOR, PERIOD, Octave, mean_power

REACH = 4  # traces on each side
SLOPE_STEP = 0.5  # cells a trace; at the ends of the reach, half a step is a sixth of a period
_SLOPES = SLOPE_STEP * np.array(sorted(range(-10, 11), key=abs))  # level first, so that it wins a tie

_NOISE_PERIODS = 3  # the power before an instant is the greater of the mean over these periods
_LONG_NOISE_PERIODS = 16  # and over these
_QUIET_SHARE = 1e-6  # the power before is at least this share of that after, even with no noise
_LEAST_RISE = -1.0
_MOST_STACKED_RISE = 2.5  # so that one loud trace does not speak for its neighbours

# The evidence is a weighted sum of the trace's rise, its neighbours' mean rise, and the gain in their agreement.
_TRACE_WEIGHT = 0.3
_AGREEMENT_WEIGHT = 2.0
_EARLIER_AGREEMENT_WEIGHT = 0.6
_LEAST_STACKED_EVIDENCE = -8.0
_LEAST_EVIDENCE = 0.95
_LEAST_RISE_ALONE = 1.3  # on a trace that has no neighbours
_CODA_PERIODS = 3  # a peak within this long of a greater one, and under this share of it, is in its coda
_CODA_SHARE = 0.65


class Spread(NamedTuple):
    """How a block's traces lie. `place` counts trace spacings along the line.

    `start` is the time of each trace's first sample, in samples, less the time that an arrival is expected to take.
    Slopes are measured in that reduced time. Traces that are not `in_line` have no neighbours.
    """

    place: Array
    start: Array
    in_line: bool


class Evidence(NamedTuple):
    """Each has a row for each trace and a column for each cell. The slope is in cells a trace spacing."""

    rise: Array
    strength: Array
    slope: Array


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sliding_power(energy: Array, count: Array, span: int) -> Array:
    """The mean power of one trace in the `span` cells before each cell, to `span` cells beyond its end."""
    cells = len(energy) - 1
    power = np.zeros(cells + span + 1, np.float32)
    for stop in range(1, min(span, cells)):
        power[stop] = energy[stop] / max(count[stop], 1)
    whole = power[span:]
    last_energy = energy[span:]
    last_count = count[span:]
    for first in range(cells - span):
        whole[first] = np.float32(last_energy[first] - energy[first]) / np.float32(
            max(last_count[first] - count[first], 1)
        )
    for first in range(max(cells - span, 0), cells):
        whole[first] = (energy[cells] - energy[first]) / max(count[cells] - count[first], 1)
    return power


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _power_ratio_and_shape(octave: Octave) -> tuple[Array, Array]:
    """The ratio of the power after each cell to that before it, and the signal at unit power."""
    ratio = np.empty_like(octave.signal)
    shape = np.empty_like(octave.signal)
    floor = np.float32(FLOOR)
    one = np.float32(1)
    for trace, signal in enumerate(octave.signal):
        energy = octave.energy[trace]
        count = octave.live[trace]
        after = _sliding_power(energy, count, PERIOD)[PERIOD:]
        before = _sliding_power(energy, count, _NOISE_PERIODS * PERIOD)
        long_before = _sliding_power(energy, count, _LONG_NOISE_PERIODS * PERIOD)
        for cell in range(len(signal)):
            shape[trace, cell] = signal[cell] / np.sqrt((after[cell] + before[cell]) / np.float32(2) + floor)
        for cell in range(len(signal)):
            # The filters start from rest, so the first cells of a trace are quiet whatever the noise.
            settling = np.float32(PERIOD) / np.float32(max(count[cell], 1))
            noise = max(before[cell], long_before[cell]) * (one + settling * settling)
            judged = (before[cell] > 0) & (after[cell] > 0)
            ratio[trace, cell] = (
                after[cell] / (noise + np.float32(_QUIET_SHARE) * after[cell] + floor) if judged else one
            )
    return ratio, shape


@njit(cache=True, nogil=True, fastmath=True)
def _add(sums: Array, shift: int, rows: Array, row: int, sign: float) -> None:
    """Adds one of the `rows` to `sums`, from its index `shift` on. Unsigned indices let the loop vectorise."""
    for cell in range(rows.shape[1]):
        sums[np.uint64(shift + cell)] += np.float32(sign) * rows[row, cell]


@njit(cache=True, nogil=True, fastmath=True)
def _stacked_evidence(beam: Array, rises: Array, shift: int, count: int, pairs: Array, values: Array) -> None:
    """Puts in `values` the mean rise of `count` stacked traces, plus the gain in their agreement at each cell.

    Their agreement is the power of their mean, which is 1 if they are alike, and 1 / `count` by chance.
    """
    share = np.float32(1 / count)
    weight = np.float32(_AGREEMENT_WEIGHT / PERIOD) * share * share
    by_chance = np.float32(_AGREEMENT_WEIGHT * (1 - _EARLIER_AGREEMENT_WEIGHT)) * share
    for cell in range(len(values)):
        first = beam[np.uint64(shift + cell)]
        second = beam[np.uint64(shift + cell + 1)]
        pairs[np.uint64(PERIOD + cell)] = first * first + second * second
    for cell in range(len(values)):
        before = pairs[cell] + pairs[np.uint64(cell + 2)] + pairs[np.uint64(cell + 4)]
        after = pairs[np.uint64(cell + 6)] + pairs[np.uint64(cell + 8)] + pairs[np.uint64(cell + 10)]
        gain = weight * (after - np.float32(_EARLIER_AGREEMENT_WEIGHT) * before) - by_chance
        values[cell] = gain + share * rises[np.uint64(shift + cell)]


@njit(cache=True, nogil=True, fastmath=True)
def _keep_the_better(best: Array, best_slope: Array, trace: int, values: Array, slope: float) -> None:
    for cell in range(len(values)):
        is_better = np.float32(values[cell] > best[trace, cell])
        best_slope[trace, cell] += is_better * (np.float32(slope) - best_slope[trace, cell])
        best[trace, cell] += is_better * (values[cell] - best[trace, cell])


@njit(cache=True, nogil=True, fastmath=True)
def _best_lines(shape: Array, rise: Array, place: Array, start: Array) -> tuple[Array, Array]:
    """The evidence from the neighbours along the best line through each cell, and that line's slope.

    For each slope the traces are shifted so that such lines are level, and a running sum then serves for all of them.
    """
    traces, cells = shape.shape
    best = np.full((traces, cells), _LEAST_STACKED_EVIDENCE, np.float32)
    best_slope = np.zeros((traces, cells), np.float32)
    pairs = np.zeros(cells + 2 * PERIOD, np.float32)  # the beam's energy in pairs of cells, from a period before
    values = np.zeros(cells, np.float32)
    for slope in _SLOPES:
        shift = np.rint(start - slope * place).astype(np.int64)
        shift -= shift.min()
        beam = np.zeros(cells + shift.max() + 1, np.float32)
        stacked_rise = np.zeros_like(beam)
        for trace in range(-REACH, traces):
            for neighbour, sign in ((trace + REACH, 1.0), (trace - REACH - 1, -1.0)):
                if 0 <= neighbour < traces:
                    _add(beam, shift[neighbour], shape, neighbour, sign)
                    _add(stacked_rise, shift[neighbour], rise, neighbour, sign)
            if trace >= 0:
                count = min(trace + REACH + 1, traces) - max(trace - REACH, 0)
                _stacked_evidence(beam, stacked_rise, shift[trace], count, pairs, values)
                _keep_the_better(best, best_slope, trace, values, slope)
    return best, best_slope


def evidence_in(octave: Octave, spread: Spread) -> Evidence:
    """The evidence that an arrival begins at each cell of one band."""
    ratio, shape = _power_ratio_and_shape(octave)
    rise = np.log(np.maximum(ratio, np.float32(np.exp(_LEAST_RISE))))
    if not spread.in_line:
        return Evidence(rise, rise * np.float32(_LEAST_EVIDENCE / _LEAST_RISE_ALONE), np.zeros_like(rise))
    limited_rise = np.minimum(rise, np.float32(_MOST_STACKED_RISE))
    strength, slope = _best_lines(shape, limited_rise, spread.place, spread.start / octave.hop)
    strength += np.float32(_TRACE_WEIGHT) * rise
    return Evidence(rise, strength, slope)


@njit(cache=True, nogil=True)
def peaks(strength: Array, octave: Octave, wanted: Array) -> tuple[Array, Array]:
    """The trace and the cell of every peak of the evidence on the `wanted` traces."""
    found = []
    half = PERIOD // 2
    for trace in range(len(strength)):
        if not wanted[trace]:
            continue
        row = strength[trace]
        for cell in range(1, len(row) - 1):
            value = row[cell]
            if value < _LEAST_EVIDENCE or value <= row[cell - 1] or value < row[cell + 1]:
                continue
            highest_nearby = value >= row[max(cell - half, 0) : cell + half].max()
            in_coda = value < _CODA_SHARE * row[max(cell - _CODA_PERIODS * PERIOD, 0) : cell].max()
            if highest_nearby and not in_coda and mean_power(octave.energy, octave.live, trace, cell, cell + half) > 0:
                found.append((trace, cell))
    return np.array([trace for trace, _ in found], np.int64), np.array([cell for _, cell in found], np.int64)
