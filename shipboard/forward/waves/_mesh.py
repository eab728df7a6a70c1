"""The grid and time step of a finite-difference run, and which of them are safe.

Cells that are too wide, or steps that are too long, disperse a wave. With N cells in a wavelength the scheme's relative
error of phase is (3/640) (2 pi / N)^4, and with N steps in a period it is (1/24) (2 pi / N)². The defaults aim to keep
each error under _PHASE_ERROR along the longest path. A step must also obey the Courant condition, or the run is
unstable.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.forward.waves._kernel import EDGE
from shipboard.forward.waves._lanes import WIDTH

# Cells in a wavelength at the band's upper corner.
_FEWEST_CELLS = 5.0
FEWEST_SHEAR_CELLS = 4.0
_USUAL_CELLS = 7.0
_MOST_DEFAULT_CELLS = 14.0
_SCHOLTE_CELLS = 24.0  # Scholte waves hug the seafloor, where the scheme is of second order

# Steps in a period there.
_FEWEST_STEPS = 20
_USUAL_STEPS = 50
_MOST_DEFAULT_STEPS = 200

# Cells that the fastest wave crosses in a step. The scheme's limit is 0.606 in uniform rock, and a little less at a
# sharp contrast.
_MOST_COURANT = 0.57
_USUAL_COURANT = 0.55

_PHASE_ERROR = 0.03  # radians at the upper corner
_CLEAR = 10  # cells between a source or receiver and the absorbing layer
_MOST_CELLS = 40_000_000


def _rounded_down(value: float) -> float:
    """Rounded down to three significant figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return round(math.floor(value / unit + 1e-9) * unit, 12)


@dataclass(frozen=True)
class Speeds:
    """The speeds that decide a grid: of the slowest P wave, the slowest S wave, and the fastest wave of all."""

    p_m_s: float
    s_m_s: float
    fastest_m_s: float

    def spacing_m(self, top_hz: float, given_m: float | None, travel_s: float = 0, scholte: bool = False) -> float:
        """The width of a cell: `given_m`, which is refused if it would disperse the waves, or else a default.

        The default keeps the slowest P wave in phase for `travel_s`. With `scholte`, it suits Scholte waves too.
        """
        widest_m = min(self.p_m_s / _FEWEST_CELLS, self.s_m_s / FEWEST_SHEAR_CELLS) / top_hz
        if given_m and given_m > widest_m * (1 + 1e-6):
            highest_hz = top_hz * widest_m / given_m
            raise InputError(
                f"cells of {given_m:g} m would disperse waves of {top_hz:.3g} Hz; give --spacing "
                f"{_rounded_down(widest_m):g} or less, or a --band that ends by {_rounded_down(highest_hz):g} Hz"
            )
        if given_m:
            return given_m
        p_cells = 2 * math.pi * (3 / 640 * 2 * math.pi * top_hz * travel_s / _PHASE_ERROR) ** 0.25
        p_cells = min(max(p_cells, _USUAL_CELLS), _MOST_DEFAULT_CELLS)
        s_cells = _SCHOLTE_CELLS if scholte else _USUAL_CELLS
        return _rounded_down(min(self.p_m_s / p_cells, self.s_m_s / s_cells) / top_hz)

    def step_s(self, top_hz: float, spacing_m: float, given_s: float | None = None, travel_s: float = 0) -> float:
        """The time step: `given_s`, which is refused if it is unstable or would disperse the waves, or else a default.

        The default keeps waves in phase for `travel_s`.
        """
        stable_s = _MOST_COURANT * spacing_m / self.fastest_m_s
        accurate_s = 1 / (_FEWEST_STEPS * top_hz)
        longest_s = min(stable_s, accurate_s)
        if given_s and given_s > longest_s:
            if given_s > stable_s:
                fault = f"is unstable at {self.fastest_m_s:.0f} m/s in cells of {spacing_m:g} m"
            else:
                fault = f"would disperse waves of {top_hz:.3g} Hz"
            raise InputError(f"a step of {given_s:g} s {fault}; give --step {_rounded_down(longest_s):g} or less")
        if given_s:
            return given_s
        steps = 2 * math.pi * math.sqrt(2 * math.pi * top_hz * travel_s / 24 / _PHASE_ERROR)
        steps = min(max(steps, _USUAL_STEPS), _MOST_DEFAULT_STEPS)
        return _rounded_down(min(_USUAL_COURANT * spacing_m / self.fastest_m_s, 1 / (steps * top_hz)))


@dataclass(frozen=True)
class Mesh:
    """A square grid, with its time step. `shape` is its columns and rows.

    Its first node is at `corner_m`, which is along the line and below the sea surface. It includes the absorbing
    layers, which are tuned to `fastest_m_s` and `top_hz`.
    """

    corner_m: tuple[float, float]
    shape: tuple[int, int]
    spacing_m: float
    step_s: float
    free_surface: bool
    fastest_m_s: float
    top_hz: float

    def axis_m(self, axis: int) -> Array:
        """The places of the columns (axis 0) or of the rows (axis 1)."""
        return np.asarray(self.corner_m[axis] + self.spacing_m * np.arange(self.shape[axis]))

    def around(self, low_m: Array, high_m: Array) -> "Mesh":
        """A mesh on the same nodes that just holds the box between two corners, with absorbing layers outside it.

        With a free surface, it starts there. Its rows are a whole number of vectors.
        """
        border = EDGE + _CLEAR
        first = np.floor((low_m - self.corner_m) / self.spacing_m).astype(int) - border
        if self.free_surface:
            first[1] = 0
        end = np.ceil((high_m - self.corner_m) / self.spacing_m).astype(int) + border
        columns, rows = (end - first).tolist()
        x_m, z_m = self.corner_m + first * self.spacing_m
        return replace(self, corner_m=(x_m, z_m), shape=(columns, math.ceil(rows / WIDTH) * WIDTH))

    def around_all(self, boxes: list[Array]) -> "Mesh":
        """A mesh that contains the mesh `around` each of the boxes. It is refused if it would be too large."""
        low_m = np.min(boxes, axis=(0, 1)) - self.spacing_m
        high_m = np.max(boxes, axis=(0, 1)) + (WIDTH + 1) * self.spacing_m  # their rows are rounded up to vectors
        whole = self.around(low_m, high_m)
        columns, rows = whole.shape
        if columns * rows > _MOST_CELLS:
            cause = f"the grid would have {columns} by {rows} cells, and the limit is {_MOST_CELLS:,}"
            raise InputError(f"{cause}; check the tables' units, or lower --band")
        return whole

    def within(self, whole: "Mesh") -> tuple[slice, slice, slice]:
        """The index of this mesh's part of the medium of a larger one."""
        column = round((self.corner_m[0] - whole.corner_m[0]) / self.spacing_m)
        row = round((self.corner_m[1] - whole.corner_m[1]) / self.spacing_m)
        return slice(column, column + self.shape[0]), slice(None), slice(row, row + self.shape[1])
