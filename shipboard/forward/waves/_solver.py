"""One run of the finite differences: its sources and receivers, its absorbing layers, and its time loop.

A point in the water is a hydrophone, or a source of volume. It acts on the vertical stress, which is continuous across
the seafloor. A `vertical` point is on the seafloor, and senses or pushes the row of vz that moves as the seafloor does.
Points off the nodes are spread over eight by eight of them, by Hicks's (2002) Kaiser-windowed sinc.
"""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import special

from obsdeck.basics._errors import RunError
from obsdeck.basics._types import Array
from shipboard.forward.waves._kernel import (
    ACOUSTIC_FIELDS,
    C55,
    CACHE_LINE,
    EDGE,
    ELASTIC_COEFFICIENTS,
    ELASTIC_FIELDS,
    HALO,
    Fields,
    Setting,
    Taps,
    stride_for,
    sweep,
)
from shipboard.forward.waves._lanes import WIDTH, as_constant
from shipboard.forward.waves._mesh import Mesh

_SINC_RADIUS = 4  # cells; half of WIDTH, so that a tap is one vector
_KAISER_SHAPE = 6.31  # the parameter of the sinc's window
_PML_REFLECTION = 1e-6  # that the absorbing layers are designed for
_PML_SHIFT_ENDS = 1.05  # their frequency shift falls linearly to zero at this share of their thickness
_HALF_STEPS_AT_ONCE = 32  # between the meetings of the threads
_NARROWEST_STRIP = 5 * _HALF_STEPS_AT_ONCE  # columns; a strip loses two on each side with each half-step
_AHEAD = 16  # cells that the grid's waves reach ahead of the true ones

Strip: TypeAlias = tuple[int, int, int, int]  # the first column, the end, and how far each moves with each half-step


@dataclass(frozen=True)
class Points:
    """Sources or receivers. `place_m` has rows of distance along the line and depth below the sea surface."""

    place_m: Array
    vertical: Array | bool = False


def _windowed_sinc(cells_away: Array) -> Array:
    """Hicks's weight, times the peak of the Kaiser window."""
    window = special.i0(_KAISER_SHAPE * np.sqrt((1 - (cells_away / _SINC_RADIUS) ** 2).clip(0)))
    return np.asarray(np.sinc(cells_away) * window * (np.abs(cells_away) < _SINC_RADIUS))


def _taps(points: Points, mesh: Mesh) -> Taps:
    """Spreads each point over WIDTH columns, with a tap in each."""
    vertical = np.broadcast_to(points.vertical, len(points.place_m))[:, None]
    x, z = ((points.place_m - mesh.corner_m) / mesh.spacing_m).T[:, :, None]  # in cells
    z = np.where(vertical, np.floor(z - 1e-6), z)  # the row of vz that is nearest to the seafloor
    nodes_before = _SINC_RADIUS - 1
    columns = np.floor(x).astype(int) - nodes_before + np.arange(WIDTH)
    rows = (np.floor(z).astype(int) - nodes_before).clip(0) + np.arange(WIDTH)
    if (columns < 0).any() or (columns >= mesh.shape[0]).any() or (rows >= mesh.shape[1]).any():
        raise ValueError("a point lies off the grid")

    across = _windowed_sinc(columns - x)
    down = _windowed_sinc(rows - z)
    if mesh.free_surface:  # the point's image
        down -= _windowed_sinc(rows + z) * ~vertical
    weights = (across[:, :, None] * down[:, None] / special.i0(_KAISER_SHAPE) ** 2).reshape(-1, WIDTH)

    keys = (2 * columns + ~vertical).ravel()  # 2 * column + half, as in `Taps`
    order = np.argsort(keys, kind="stable")
    starts = keys[order].searchsorted(np.arange(2 * mesh.shape[0] + 1))
    point = order // WIDTH
    return Taps(starts, rows[point, 0], point, weights[order].astype(np.float32))


def _pml_coefficients(mesh: Mesh, axis: int) -> Array:
    """Rows of gain and decay along an axis, on the nodes and then between them (Komatitsch and Martin, 2007).

    The damping d grows as the square of the depth into the layer, and the frequency shift a falls with it. A memory
    variable decays by exp(-(d + a) dt) in a step, and gains d / (d + a) (decay - 1) times its difference.
    """
    count = mesh.shape[axis]
    most_damping = -1.5 * mesh.fastest_m_s * math.log(_PML_REFLECTION) / (EDGE * mesh.spacing_m)
    rows = []
    for position in (np.arange(count), np.arange(count) + 0.5):
        into_layer = np.maximum(EDGE - 0.5 - position, position - (count - EDGE)).clip(0) / EDGE
        damping = most_damping * into_layer**2
        shift = np.pi * mesh.top_hz / 2 * (_PML_SHIFT_ENDS - into_layer)
        rate = damping + shift
        decay = np.exp(-rate * mesh.step_s)
        gain = damping / rate * (decay - 1)
        rows += [gain, decay]
    return np.array(rows, np.float32)


def _aligned_zeros(*shape: int) -> Array:
    """Zeros of float32 that start on a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + CACHE_LINE, np.float32)
    first = -room.ctypes.data % (CACHE_LINE * room.itemsize) // room.itemsize
    return room[first : first + size].reshape(shape)


def _strips_and_gaps(low: int, high: int, threads: int) -> tuple[list[Strip], list[Strip]]:
    """Shares the columns from `low` to `high` among threads, for a batch of half-steps.

    Each strip narrows with time where it has a neighbour, so that it needs nothing from it. The gaps that this leaves
    widen with time, and are filled afterwards.
    """
    count = max(min(threads, (high - low) // _NARROWEST_STRIP), 1)
    edges = [low + (high - low) * k // count for k in range(count + 1)]
    strips = []
    for left, right in pairwise(edges):
        left_moves = 2 if left > low else 0
        right_moves = -2 if right < high else 0
        strips.append((left, right, left_moves, right_moves))
    gaps = [(seam, seam, -2, 2) for seam in edges[1:-1]]
    return strips, gaps


class Run:
    """A wavefield that is stepped through time. `half_steps` counts how far it has come.

    `drive` has a row for each step and a column for each source. `traces` gains a row `every` so many steps. It holds
    vertical stress half a step after the drive, or downward velocity half a step before the drive would act on stress.
    """

    def __init__(
        self, mesh: Mesh, medium: Array, sources: Points, drive: Array, receivers: Points | None = None, every: int = 1
    ) -> None:
        nx, nz = mesh.shape
        usable_mesh = nz % WIDTH == 0 and min(nx, nz) >= 2 * EDGE
        if medium.shape[::2] != mesh.shape or not usable_mesh or drive.shape[1] != len(sources.place_m):
            raise ValueError("the medium, the mesh and the drive do not match")
        self.mesh = mesh
        self.every = every
        self.half_steps = 0

        elastic = medium.shape[1] == ELASTIC_COEFFICIENTS
        stride = stride_for(nz)
        padded = _aligned_zeros(nx, medium.shape[1], stride)
        padded[:, :, :nz] = medium
        first_solid = (medium[:, C55, :-EDGE] > 0).argmax(axis=1) if elastic else np.zeros(nx, int)
        pml_x = _pml_coefficients(mesh, 0)
        pml_z = _pml_coefficients(mesh, 1)
        self._setting = Setting(padded, pml_x, pml_z, first_solid, mesh.free_surface)
        self._stride_holder = as_constant(stride)

        # A cell of the PML remembers four differences: a normal one and a shear one, for each half of a step.
        waves = _aligned_zeros(nx + 2 * HALO, ELASTIC_FIELDS if elastic else ACOUSTIC_FIELDS, stride)
        side_memory = _aligned_zeros(2 * EDGE, 4, nz)
        end_memory = _aligned_zeros(nx, 4, 2 * EDGE)
        self.fields = Fields(waves, side_memory, end_memory)
        self._state = waves[:, :, : nz + WIDTH], side_memory, end_memory  # what a checkpoint keeps

        self._sources = _taps(sources, mesh)
        self._drive = np.ascontiguousarray(drive, np.float32)
        self._last_half_step = 2 * len(drive)
        outermost_m = np.sort(sources.place_m[:, 0])[[0, -1]]
        self._source_columns = (outermost_m - mesh.corner_m[0]) / mesh.spacing_m
        if receivers:
            self._receivers = _taps(receivers, mesh)
            self.traces = np.zeros((math.ceil(len(drive) / every), len(receivers.place_m)), np.float32)
        else:
            self._receivers = self._sources  # never read, but the kernel needs an argument
            self.traces = np.zeros((0, 0), np.float32)

    def checkpoint(self) -> tuple[int, list[Array]]:
        """A copy of the state, for `restore`."""
        return self.half_steps, [array.copy() for array in self._state]

    def restore(self, checkpoint: tuple[int, list[Array]]) -> None:
        self.half_steps, copies = checkpoint
        for array, copy in zip(self._state, copies, strict=True):
            array[:] = copy

    def reach(self, half_steps: int) -> tuple[int, int]:
        """The first and the end of the columns that a wave can reach in so many half-steps. The rest need no work."""
        mesh = self.mesh
        cells = _AHEAD + mesh.fastest_m_s * mesh.step_s * half_steps / 2 / mesh.spacing_m
        low = int(self._source_columns[0] - cells)
        high = int(self._source_columns[1] + cells) + 1
        return max(low, 0), min(high, mesh.shape[0])

    def _sweep(self, traces: Array, until: int, strip: Strip) -> None:
        sweep(
            self.fields,
            self._setting,
            self._stride_holder,
            self._sources,
            self._drive,
            self._receivers,
            traces,
            self.every,
            (self.half_steps, until),
            strip,
        )

    def _sweep_in_parallel(
        self, pool: Executor, traces_by_thread: list[Array], until: int, strips: list[Strip]
    ) -> None:
        """Sweeps the first strip on this thread, and the others on the pool's."""
        others = [pool.submit(self._sweep, traces_by_thread[k], until, strips[k]) for k in range(1, len(strips))]
        self._sweep(traces_by_thread[0], until, strips[0])
        for other in others:
            other.result()

    def advance(self, until: int, columns: tuple[int, int] | None = None) -> None:
        """Runs on to `until` half-steps from the start, in `columns` or else in all that a wave can reach."""
        until = min(until, self._last_half_step)
        low, high = columns or self.reach(until)
        self._sweep(self.traces, until, (low, high, 0, 0))
        self.half_steps = until

    def finish(self, threads: int = 1) -> Array:
        """Runs on to the end of the drive, and returns the traces, with a row for each receiver."""
        traces_by_thread = [self.traces] + [np.zeros_like(self.traces) for _ in range(threads - 1)]
        with ThreadPoolExecutor(threads) as pool:
            while self.half_steps < self._last_half_step:
                until = min(self.half_steps + _HALF_STEPS_AT_ONCE, self._last_half_step)
                low, high = self.reach(until)
                strips, gaps = _strips_and_gaps(low, high, threads)
                self._sweep_in_parallel(pool, traces_by_thread, until, strips)
                if gaps:
                    self._sweep_in_parallel(pool, traces_by_thread, until, gaps)
                self.half_steps = until
        traces = np.sum(traces_by_thread, axis=0).T
        if not np.isfinite(traces).all():
            raise RunError("the finite differences became unstable; give a smaller --spacing or --step")
        return np.asarray(traces)
