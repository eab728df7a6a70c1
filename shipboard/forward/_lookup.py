"""Linear interpolation on uneven axes, mostly for kernels. Beyond an axis, its end value holds.

Indices are cast to np.uint64 so that Numba leaves out its test for a negative index.
"""

from typing import TypeAlias

import numpy as np
from numba import njit

from obsdeck.basics._types import Array

Place: TypeAlias = tuple[int, int, float]  # the nodes on either side, and the share of the way between them


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def place(axis: Array, value: float, guess: int) -> Place:
    """Where a value lies on an axis. The search walks from the node `guess`, so it is quick if that is near."""
    if len(axis) == 1:
        return 0, 0, 0.0
    node = guess
    while node < len(axis) - 2 and axis[np.uint64(node + 1)] < value:
        node += 1
    while node > 0 and axis[np.uint64(node)] > value:
        node -= 1
    low = axis[np.uint64(node)]
    high = axis[np.uint64(node + 1)]
    share = (value - low) / (high - low)
    return node, node + 1, min(max(share, 0.0), 1.0)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def on_map(values: Array, x: Place, y: Place) -> float:
    """Bilinear interpolation in a 2-D array."""
    i0 = np.uint64(x[0])
    i1 = np.uint64(x[1])
    j0 = np.uint64(y[0])
    j1 = np.uint64(y[1])
    at_i0 = values[i0, j0] + y[2] * (values[i0, j1] - values[i0, j0])
    at_i1 = values[i1, j0] + y[2] * (values[i1, j1] - values[i1, j0])
    return np.float64(at_i0 + x[2] * (at_i1 - at_i0))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _in_column(values: Array, i: int, j: int, z: Place) -> float:
    upper = values[np.uint64(i), np.uint64(j), np.uint64(z[0])]
    lower = values[np.uint64(i), np.uint64(j), np.uint64(z[1])]
    return np.float64(upper + z[2] * (lower - upper))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def in_volume(values: Array, x: Place, y: Place, z: Place) -> float:
    """Trilinear interpolation in a 3-D array."""
    at_i0 = _in_column(values, x[0], y[0], z)
    at_i1 = _in_column(values, x[1], y[0], z)
    if y[2] > 0:  # never so in a 2-D model
        at_i0 += y[2] * (_in_column(values, x[0], y[1], z) - at_i0)
        at_i1 += y[2] * (_in_column(values, x[1], y[1], z) - at_i1)
    return at_i0 + x[2] * (at_i1 - at_i0)


def resampled(values: Array, old: tuple[Array, ...], new: tuple[Array, ...]) -> Array:
    """The values on the `new` axes, interpolated from the `old` ones an axis at a time. Further axes are kept."""
    for number, (old_axis, new_axis) in enumerate(zip(old, new, strict=True)):
        if np.array_equal(old_axis, new_axis):
            continue
        position = np.interp(new_axis, old_axis, np.arange(len(old_axis)))
        before = position.astype(int)
        after = np.minimum(before + 1, len(old_axis) - 1)
        later_axes = [1] * (values.ndim - number - 1)
        share = (position - before).astype(values.dtype).reshape(-1, *later_axes)
        at_before = values.take(before, number)
        values = at_before + share * (values.take(after, number) - at_before)
    return values
