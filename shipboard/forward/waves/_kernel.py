"""Velocity and stress on a staggered grid: fourth order in space, second in time (Levander, 1988).

With buoyancy b (one over density) and stiffnesses c, the equations are

    d vx / dt = bx (d sxx / dx + d sxz / dz)        d sxx / dt = c11 d vx / dx + c13 d vz / dz
    d vz / dt = bz (d szz / dz + d sxz / dx)        d szz / dt = c33 d vz / dz + c13 d vx / dx
                                                    d sxz / dt = c55 (d vz / dx + d vx / dz)

An acoustic run has no sxz, and szz serves for sxx too. Normal stresses lie on the nodes, vx half a cell along, vz half
a cell down, and shear stress both. An even half-step moves the velocities on, and an odd one the stresses.

The edges are convolutional perfectly matched layers, or PML (Komatitsch and Martin, 2007). The free surface is that of
water, and is made by images.

For speed, a column holds all its fields side by side, and WIDTH rows are updated at once (`_lanes.py`). Several
half-steps cross the grid together, each two columns behind the last, so that a column is fetched once for all of them.
Arrays are reached by pointers and flat indices: the next row is 1 further on, and the next field one `stride`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.forward.waves._lanes import FLUSH, WIDTH, address, broadcast, constant, load, store, swap_flush, total

VX, VZ, SZZ, SXX, SXZ = range(5)  # the fields
BX, BZ, C33, C11, C13, C55 = range(6)  # the medium's coefficients
ELASTIC_FIELDS = 5
ELASTIC_COEFFICIENTS = 6
ACOUSTIC_FIELDS = 3  # an acoustic run has the first three of each
ACOUSTIC_COEFFICIENTS = 3

EDGE = 16  # cells that absorb, on each side
HALO = 2  # columns of zeros beyond them, which the stencil reads
CACHE_LINE = 16  # float32 values
_HALF_STEPS_TOGETHER = 8  # their columns fit in a core's own cache
_STRIDE_LINES = (11, 23, *(2**k + 1 for k in range(6, 20)))  # the lengths that a padded column may have
_SLIP_WEIGHTS = (-1 / 27, 3 / 27, -3 / 27, 1 / 27)  # of vx, from the last row of water down; see `_slip`

_inlined = njit(forceinline=True, error_model="numpy")


class Taps(NamedTuple):
    """Where sources or receivers touch the grid.

    A tap joins one `point` to WIDTH rows of one column, from `row` down, with `weights`. The taps of a column run from
    `starts[2 * column + half]` to the next start, where `half` is 0 for those on vz and 1 for those on szz.
    """

    starts: Array
    row: Array
    point: Array
    weights: Array


class Fields(NamedTuple):
    """The state of a run.

    `waves` is by column, field and row, with WIDTH rows of zeros above, and more below. `side_memory` has the PML's
    memory variables at the left and right, and `end_memory` those at the top and bottom.
    """

    waves: Array
    side_memory: Array
    end_memory: Array


class Setting(NamedTuple):
    """What stays the same through a run.

    `medium` is by column, coefficient and row, and its columns are as long as a field's. `pml_x` and `pml_z` have four
    rows: gain and decay on the nodes, and then between them. `first_solid` is each column's first row with shear stress
    under water, or 0.
    """

    medium: Array
    pml_x: Array
    pml_z: Array
    first_solid: Array
    free_surface: bool


def stride_for(rows: int) -> int:
    """The padded length of one field in one column.

    With it as a constant the kernel needs few registers, and is a third faster. Each length is compiled, so there are
    few. Each is an odd number of cache lines, so that fields do not evict each other.
    """
    return next(CACHE_LINE * lines for lines in _STRIDE_LINES if CACHE_LINE * lines >= rows + 2 * WIDTH)


@_inlined
def _difference(field: Any, at: int, step: int) -> Any:
    """The fourth-order difference half way from `at` to `at + step`. Its usual factor of 9/8 is in the medium."""
    outer = load(field, at + 2 * step) - load(field, at - step)
    return load(field, at + step) - load(field, at) - broadcast(1 / 27) * outer


@_inlined
def _absorbed(difference: Any, memory: Any, at: int, gain: Any, decay: Any) -> Any:
    """A difference as the PML changes it. Also moves its memory variable on by a step."""
    remembered = decay * load(memory, at) + gain * difference
    store(memory, at, remembered)
    return difference + remembered


@_inlined
def _add(field: Any, at: int, change: Any) -> None:
    store(field, at, load(field, at) + change)


@_inlined
def _update_rows(half: int, elastic: bool, in_pml: bool, i: int, low: int, high: int, shape: Any, arrays: Any) -> None:
    """One half-step for the rows from `low` to `high` of column `i`. `half` is 0 for velocities, and 1 for stresses."""
    nx, nz, top_pml, stride = shape
    waves, medium, side_memory, end_memory, pml_x, pml_z = arrays
    across = stride * (ELASTIC_FIELDS if elastic else ACOUSTIC_FIELDS)  # from one column to the next
    first_wave = (i + HALO) * across + WIDTH
    first_coefficient = i * stride * (ELASTIC_COEFFICIENTS if elastic else ACOUSTIC_COEFFICIENTS)
    if i < EDGE:
        side = i  # the column's place in `side_memory`
    elif i >= nx - EDGE:
        side = i - nx + 2 * EDGE
    else:
        side = -1
    # The PML's rows of gain. Normal differences fall between the nodes for velocities, and on them for stresses. Shear
    # differences do the reverse.
    normal = 2 * (1 - half)
    shear = 2 * half

    for j in range(low, high, WIDTH):
        k = first_wave + j
        m = first_coefficient + j
        if half == 0:
            normal_x = _difference(waves, k + (SXX if elastic else SZZ) * stride, across)
            normal_z = _difference(waves, k + SZZ * stride, 1)
        else:
            normal_x = _difference(waves, k + VX * stride - across, across)
            normal_z = _difference(waves, k + VZ * stride - 1, 1)
        shear_x = shear_z = broadcast(0)
        if elastic and half == 0:
            shear_x = _difference(waves, k + SXZ * stride - across, across)
            shear_z = _difference(waves, k + SXZ * stride - 1, 1)
        elif elastic:
            shear_x = _difference(waves, k + VZ * stride, across)
            shear_z = _difference(waves, k + VX * stride, 1)

        if in_pml and side >= 0:
            at = (4 * side + 2 * half) * nz + j
            gain = broadcast(pml_x[normal * nx + i])
            decay = broadcast(pml_x[(normal + 1) * nx + i])
            normal_x = _absorbed(normal_x, side_memory, at, gain, decay)
            if elastic:
                gain = broadcast(pml_x[shear * nx + i])
                decay = broadcast(pml_x[(shear + 1) * nx + i])
                shear_x = _absorbed(shear_x, side_memory, at + nz, gain, decay)
        if in_pml and (j < top_pml or j >= nz - EDGE):
            at = (4 * i + 2 * half) * 2 * EDGE + (j if j < top_pml else j - nz + 2 * EDGE)
            gain = load(pml_z, normal * nz + j)
            decay = load(pml_z, (normal + 1) * nz + j)
            normal_z = _absorbed(normal_z, end_memory, at, gain, decay)
            if elastic:
                gain = load(pml_z, shear * nz + j)
                decay = load(pml_z, (shear + 1) * nz + j)
                shear_z = _absorbed(shear_z, end_memory, at + 2 * EDGE, gain, decay)

        if half == 0:
            _add(waves, k + VX * stride, load(medium, m + BX * stride) * (normal_x + shear_z if elastic else normal_x))
            _add(waves, k + VZ * stride, load(medium, m + BZ * stride) * (normal_z + shear_x if elastic else normal_z))
        elif elastic:
            c13 = load(medium, m + C13 * stride)
            _add(waves, k + SXX * stride, load(medium, m + C11 * stride) * normal_x + c13 * normal_z)
            _add(waves, k + SZZ * stride, load(medium, m + C33 * stride) * normal_z + c13 * normal_x)
            _add(waves, k + SXZ * stride, load(medium, m + C55 * stride) * (shear_x + shear_z))
        else:
            _add(waves, k + SZZ * stride, load(medium, m + C33 * stride) * (normal_x + normal_z))


@_inlined
def _update_column(half: int, elastic: bool, i: int, shape: Any, arrays: Any) -> None:
    """One half-step for column `i`. The rows that are clear of the PML get a loop without its tests."""
    nx, nz, top_pml, _ = shape
    clear_from, clear_to = (top_pml, nz - EDGE) if EDGE <= i < nx - EDGE else (0, 0)
    _update_rows(half, elastic, True, i, 0, clear_from, shape, arrays)
    _update_rows(half, elastic, False, i, clear_from, clear_to, shape, arrays)
    _update_rows(half, elastic, True, i, clear_to, nz, shape, arrays)


@_inlined
def _slip(half: int, waves: Any, k: int, medium: Any, m: int, stride: int) -> None:
    """Lets the water slide over the seafloor. `k` and `m` index a column's first solid row in `waves` and `medium`.

    The stencil of the first shear stress reaches one row up into the water. This swaps that row's vx for the rock's
    own, extrapolated upwards, and gives back the forces to match.
    """
    strain = np.float32(0)
    for row, weight in enumerate(_SLIP_WEIGHTS, -1):
        vx = k + VX * stride + row
        if half:
            strain += np.float32(weight) * waves[vx]
        else:
            waves[vx] -= medium[m + BX * stride + row] * np.float32(weight) * waves[k + SXZ * stride]
    waves[k + SXZ * stride] += medium[m + C55 * stride] * strain


@njit(cache=True, nogil=True, error_model="numpy")
def sweep(
    fields: Fields,
    setting: Setting,
    stride_holder: Array,
    sources: Taps,
    drive: Array,
    receivers: Taps,
    traces: Array,
    every: int,
    half_steps: tuple[int, int],
    columns: tuple[int, int, int, int],
) -> None:
    """Takes the half-steps from the first of `half_steps` up to the second.

    `columns` holds the first column to update, the end, and how far each of those two moves with each half-step.
    `drive` has a row for each step, and `traces` gains a row `every` so many steps. `stride_holder` is the stride, from
    `as_constant`.
    """
    flush_before = swap_flush(FLUSH)
    first_solid = setting.first_solid
    nx, coefficient_count, _ = setting.medium.shape
    nz = setting.pml_z.shape[1]
    elastic = coefficient_count == ELASTIC_COEFFICIENTS
    stride = constant(stride_holder)
    top_pml = 0 if setting.free_surface else EDGE
    shape = nx, nz, top_pml, stride

    waves = address(fields.waves)
    medium = address(setting.medium)
    side_memory = address(fields.side_memory)
    end_memory = address(fields.end_memory)
    arrays = waves, medium, side_memory, end_memory, address(setting.pml_x), address(setting.pml_z)
    source_weights = address(sources.weights)
    receiver_weights = address(receivers.weights)

    begin, end = half_steps
    low, high, low_moves, high_moves = columns
    most_moved = (end - begin) * 2
    for batch in range(begin, end, _HALF_STEPS_TOGETHER):
        for front in range(max(low - most_moved, 0), min(high + most_moved, nx) + 2 * _HALF_STEPS_TOGETHER):
            for now in range(batch, min(batch + _HALF_STEPS_TOGETHER, end)):
                i = front - 2 * (now - batch)
                taken = now - begin
                half = now & 1
                step = now >> 1
                if not low + low_moves * taken <= i < high + high_moves * taken:
                    continue

                # Each call has constants, and so is compiled to a loop of its own.
                if elastic and half:
                    _update_column(1, True, i, shape, arrays)
                elif elastic:
                    _update_column(0, True, i, shape, arrays)
                elif half:
                    _update_column(1, False, i, shape, arrays)
                else:
                    _update_column(0, False, i, shape, arrays)
                if first_solid[i]:
                    solid_wave = (i + HALO) * ELASTIC_FIELDS * stride + WIDTH + first_solid[i]
                    solid_coefficient = i * coefficient_count * stride + first_solid[i]
                    _slip(half, waves, solid_wave, medium, solid_coefficient, stride)

                # Sources, the free surface and receivers act on vz after an even half-step, and on szz after an odd.
                k = ((i + HALO) * fields.waves.shape[1] + VZ + half) * stride + WIDTH
                m = (i * coefficient_count + BZ + half) * stride
                for tap in range(sources.starts[2 * i + half], sources.starts[2 * i + half + 1]):
                    j = sources.row[tap]
                    push = load(source_weights, WIDTH * tap) * broadcast(drive[step, sources.point[tap]])
                    _add(waves, k + j, load(medium, m + j) * push)
                    if elastic and half:  # sxx is the field after szz
                        _add(waves, k + stride + j, load(medium, m + (C13 - C33) * stride + j) * push)
                if setting.free_surface:  # the image of szz is odd, and that of vz even
                    waves[k - 1] = -waves[k + 1] if half else waves[k]
                if len(traces) and step % every == 0:
                    for tap in range(receivers.starts[2 * i + half], receivers.starts[2 * i + half + 1]):
                        sensed = total(load(receiver_weights, WIDTH * tap) * load(waves, k + receivers.row[tap]))
                        traces[step // every, receivers.point[tap]] += sensed
    swap_flush(flush_before)


@njit(cache=True, nogil=True, error_model="numpy")
def correlate(forward: Array, first: int, adjoint: Array, sums: Array) -> None:
    """Adds to `sums`, which is shaped as a medium, the products of the forward and adjoint fields.

    Each coefficient gets the product of the fields that it joins. `forward` holds the columns from `first` on, without
    their padding, and `adjoint` is the `waves` of a run.
    """
    flush_before = swap_flush(FLUSH)
    _, coefficient_count, nz = sums.shape
    field_count = forward.shape[1]
    stride = adjoint.shape[2]
    forward_waves = address(forward)
    adjoint_waves = address(adjoint)
    out = address(sums)
    for i in range(first, first + len(forward)):
        for j in range(0, nz, WIDTH):
            f = (i - first) * field_count * nz + j
            a = (i + HALO) * field_count * stride + WIDTH + j
            m = i * coefficient_count * nz + j
            for field in range(field_count):
                coefficient = C55 if field == SXZ else field
                product = load(forward_waves, f + field * nz) * load(adjoint_waves, a + field * stride)
                _add(out, m + coefficient * nz, product)
            if coefficient_count == ELASTIC_COEFFICIENTS:
                xx_by_zz = load(forward_waves, f + SXX * nz) * load(adjoint_waves, a + SZZ * stride)
                zz_by_xx = load(forward_waves, f + SZZ * nz) * load(adjoint_waves, a + SXX * stride)
                _add(out, m + C13 * nz, xx_by_zz + zz_by_xx)
    swap_flush(flush_before)
