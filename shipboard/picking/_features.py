"""Describes each candidate onset by numbers that depend on neither the record's gain nor its frequency.

They are the power before and after it in six bands, the evidence round it in those bands, and the stack of its
neighbours along its slope. Windows are counted in periods of the candidate's band. The scorer was trained on exactly
these numbers, so after any change here it must be trained again: `python -m training.first_breaks`.
"""

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.picking._octaves import PERIOD, Octave, mean_power
from shipboard.picking._slant_stack import REACH, SLOPE_STEP, Evidence, Spread

LONG_REACH = 10  # traces on each side, in the long stack

# The edges of the windows, in periods after the candidate. The window from 0 to 1 is what the others are compared with.
_POWER_EDGES = np.array([-300, -24, -8, -3, -1.5, -0.5, 0, 0.5, 1, 2, 5, 15])
_OTHER_BAND_EDGES = np.array([-12, -3, -1, 0, 1, 3.0])
_EVIDENCE_EDGES = np.array([-3, -0.5, 0.75])
_OTHER_BANDS = {-2: 1, -1: 1, 1: 1, 2: 2, 3: 4}  # by octaves below the candidate's: a factor on the windows
_MOST_LOG_RATIO = 12.0

_STACK_PERIODS_BEFORE = 4
_STACK_PERIODS = 6
_STACK_CELLS = _STACK_PERIODS * PERIOD
_ONSET_CELL = _STACK_PERIODS_BEFORE * PERIOD
_SHAPE_CELLS = 3 * PERIOD  # of the stack's waveform, centred on the candidate
_SHAPE_KNEE = 0.15  # of the RMS; larger values are compressed, so that a small first swing shows
_FAR_LEFT, _LEFT, _ITSELF, _RIGHT, _FAR_RIGHT = range(5)  # the groups of traces in the long stack
_STACKS = (_LEFT, _RIGHT), (_FAR_LEFT, _FAR_RIGHT), (_FAR_LEFT, _ITSELF), (_ITSELF, _FAR_RIGHT)  # first and last group


@njit(cache=True, nogil=True, fastmath=True)
def _window_powers(octave: Octave, trace: Array, sample: Array, edges: Array) -> Array:
    """The mean power between each two `edges`, which are in samples after `sample`. It is -1 with no data."""
    hop, _, energy, count = octave
    powers = np.empty((len(trace), len(edges) - 1), np.float32)
    for row in range(len(trace)):
        for window in range(len(edges) - 1):
            first = round((sample[row] + edges[window]) / hop)
            stop = round((sample[row] + edges[window + 1]) / hop)
            powers[row, window] = mean_power(energy, count, trace[row], first, max(stop, first + 1))
    return powers


@njit(cache=True, nogil=True, fastmath=True)
def _window_peaks(values: Array, hop: int, trace: Array, sample: Array, edges: Array) -> Array:
    """The greatest value between each two `edges`, or 0 if that is more."""
    peaks = np.zeros((len(trace), len(edges) - 1), np.float32)
    for row in range(len(trace)):
        for window in range(len(edges) - 1):
            first = round((sample[row] + edges[window]) / hop)
            stop = round((sample[row] + edges[window + 1]) / hop)
            for cell in range(max(first, 0), min(stop + 1, values.shape[1])):
                peaks[row, window] = max(peaks[row, window], values[trace[row], cell])
    return peaks


def _log_ratio(power: Array, reference: Array) -> Array:
    """It is 0 where either has no data."""
    ratio = np.where((power > 0) & (reference > 0), power / reference, np.float32(1))
    return np.asarray(np.log(ratio).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO))


def band_features(octaves: list[Octave], evidence: list[Evidence], band: int, trace: Array, cell: Array) -> Array:
    """The power and the evidence round each candidate, on its trace, in its band and in those near it."""
    octave = octaves[band]
    sample = cell * octave.hop
    period = PERIOD * octave.hop
    onset_power = _window_powers(octave, trace, sample, np.array([0.0, period]))
    columns = [
        _log_ratio(_window_powers(octave, trace, sample, _POWER_EDGES * period), onset_power),
        _window_peaks(evidence[band].strength, octave.hop, trace, sample, _EVIDENCE_EDGES * period),
    ]
    onset_window = list(_OTHER_BAND_EDGES).index(0)
    for below, stretch in _OTHER_BANDS.items():
        other = band + below
        powers = np.full((len(trace), len(_OTHER_BAND_EDGES) - 1), -1, np.float32)
        peaks = np.full((len(trace), len(_EVIDENCE_EDGES) - 1), -1, np.float32)
        if 0 <= other < len(octaves):
            powers = _window_powers(octaves[other], trace, sample, _OTHER_BAND_EDGES * period * stretch)
            peaks = _window_peaks(
                evidence[other].strength, octaves[other].hop, trace, sample, _EVIDENCE_EDGES * period * stretch
            )
        other_onset_power = powers[:, [onset_window]]
        shape = _log_ratio(np.delete(powers, onset_window, axis=1), other_onset_power)
        columns += [shape, _log_ratio(other_onset_power, onset_power), peaks]

    cells_before = octave.live[trace, cell]
    cells_after = octave.live[trace, -1] - cells_before
    recent_cells = cells_before - octave.live[trace, np.maximum(cell - 3 * PERIOD, 0)]
    extent = np.column_stack(
        [np.minimum(cells_before, 100 * PERIOD), np.minimum(cells_after, 5 * PERIOD), recent_cells]
    )
    return np.hstack([*columns, np.log1p(extent / PERIOD)], dtype=np.float32)


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _group_of(step: int) -> int:
    """The group of the trace that lies `step` traces along the line from the candidate's."""
    if abs(step) > REACH:
        return _FAR_LEFT if step < 0 else _FAR_RIGHT
    return _ITSELF + int(np.sign(step))


@njit(cache=True, nogil=True, fastmath=True)
def _add_scaled(totals: Array, total: int, rows: Array, row: int, first: int, scale: float) -> None:
    """Adds one of the `rows`, from its index `first` on, to one of the `totals`. Unsigned indices let it vectorise."""
    for k in range(max(-first, 0), min(totals.shape[1], rows.shape[1] - first)):
        totals[total, np.uint64(k)] += np.float32(scale) * rows[row, np.uint64(first + k)]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _stack_neighbours(
    octave: Octave, evidence: Evidence, spread: Spread, trace: Array, cell: Array
) -> tuple[Array, Array, Array, Array]:
    """Sums each group of neighbours along the candidate's slope, each trace at unit power round the onset.

    The slope is first refined on the long stack. Returns, for each candidate, the groups' summed waveforms, summed
    rises and counts of traces, and the slope.
    """
    hop, signal, energy, count = octave
    place, start, in_line = spread
    rise, _, rough_slopes = evidence
    traces, cells = signal.shape
    reach = LONG_REACH if in_line else 0
    waveforms = np.zeros((len(trace), _FAR_RIGHT + 1, _STACK_CELLS), np.float32)
    rises = np.zeros((len(trace), _FAR_RIGHT + 1), np.float32)
    counts = np.zeros((len(trace), _FAR_RIGHT + 1), np.float32)
    slopes = np.zeros(len(trace), np.float32)
    scales = np.zeros(traces, np.float32)
    level = np.zeros(traces)  # the cell of each neighbour that is level with the candidate
    trial = np.zeros((1, 8), np.float32)
    for row in range(len(trace)):
        here = trace[row]
        neighbours = range(max(here - reach, 0), min(here + reach + 1, traces))
        rough_slope = rough_slopes[here, cell[row]]
        for j in neighbours:
            level[j] = cell[row] + (start[here] - start[j]) / hop
            at = round(level[j] + rough_slope * (place[j] - place[here]))
            power = mean_power(energy, count, j, at - 2 * PERIOD, at + PERIOD)
            scales[j] = 1 / np.sqrt(np.float32(power)) if power > 0 else 0

        best_power = -1.0
        for change in (0.0, -SLOPE_STEP / 3, SLOPE_STEP / 3):
            trial[:] = 0
            for j in neighbours:
                at = round(level[j] + (rough_slope + change) * (place[j] - place[here]))
                _add_scaled(trial, 0, signal, j, at - 1, scales[j])
            power = 0.0
            for value in trial.flat:
                power += float(value * value)
            if power > best_power:
                best_power = power
                slopes[row] = rough_slope + change

        groups = waveforms[row]
        for j in neighbours:
            at = round(level[j] + slopes[row] * (place[j] - place[here]))
            if scales[j] > 0 and 0 <= at < cells:
                group = _group_of(j - here)
                _add_scaled(groups, group, signal, j, at - _ONSET_CELL, scales[j])
                rises[row, group] += min(rise[j, at], 4)
                counts[row, group] += 1
    return waveforms, rises, counts, slopes


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _describe_stacks(waveforms: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Each stack's power in each period, the near stack's waveform, and the trace's correlation with its neighbours.

    The waveform's sign is chosen so that its largest swing just after the candidate is positive.
    """
    powers = np.zeros((len(counts), len(_STACKS), _STACK_PERIODS), np.float32)
    shapes = np.zeros((len(counts), _SHAPE_CELLS), np.float32)
    likeness = np.zeros(len(counts), np.float32)
    stacks = np.zeros((len(_STACKS), _STACK_CELLS), np.float32)
    for row, groups in enumerate(waveforms):
        stacks[:] = 0
        for number, (first, last) in enumerate(_STACKS):
            share = 1 / max(counts[row, first : last + 1].sum(), 1)
            for group in range(first, last + 1):
                _add_scaled(stacks, number, groups, group, 0, share)
            for period in range(_STACK_PERIODS):
                for k in range(period * PERIOD, (period + 1) * PERIOD):
                    powers[row, number, period] += stacks[number, k] ** 2 * np.float32(1 / PERIOD)
        largest = 0.0
        for k in range(_ONSET_CELL, _ONSET_CELL + PERIOD):
            largest = stacks[0, k] if abs(stacks[0, k]) > abs(largest) else largest
        _add_scaled(shapes, row, stacks, 0, _ONSET_CELL - _SHAPE_CELLS // 2, np.sign(largest))
        shared = itself = others = 1e-20
        for k in range(_ONSET_CELL - PERIOD // 2, _ONSET_CELL + PERIOD):
            neighbours = waveforms[row, _LEFT, k] + waveforms[row, _RIGHT, k]
            shared += neighbours * waveforms[row, _ITSELF, k]
            itself += waveforms[row, _ITSELF, k] ** 2
            others += neighbours**2
        likeness[row] = shared / np.sqrt(itself * others)
    return powers, shapes, likeness


def stack_features(
    octave: Octave, evidence: Evidence, spread: Spread, trace: Array, cell: Array
) -> tuple[Array, Array]:
    """What the neighbours show along each candidate's slope; and that slope, in cells a trace spacing."""
    waveforms, rises, counts, slopes = _stack_neighbours(octave, evidence, spread, trace, cell)
    powers, shapes, likeness = _describe_stacks(waveforms, counts)
    least_power = np.float32(1e-4)
    columns = [
        np.log(powers.reshape(len(trace), len(_STACKS) * _STACK_PERIODS) + least_power).clip(max=_MOST_LOG_RATIO),
        np.arcsinh(shapes / np.float32(_SHAPE_KNEE)).clip(-8, 8),
        rises / np.maximum(counts, 1),
        np.sqrt(np.delete(counts, _ITSELF, axis=1)),
        np.column_stack([likeness.clip(-1, 1), evidence.rise[trace, cell], np.abs(slopes)]),
    ]
    return np.hstack(columns, dtype=np.float32), slopes
