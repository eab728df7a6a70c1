"""From a model that hangs from the seafloor to the medium of the finite differences, and back again for gradients.

Each cell takes its Vp from the four nodes of the model round it. Its Vs and density follow from that Vp.
"""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._threads import in_threads
from shipboard.forward._elastic import usual_density_kg_m3
from shipboard.forward._grid_model import GridModel
from shipboard.forward.waves._medium import SHIFTS, coefficients, inverses, moments, tied_vs_m_s, with_water
from shipboard.forward.waves._mesh import Mesh
from shipboard.ocean._sound_speed import SoundSpeed

_COLUMNS_AT_ONCE = 128  # of the mesh, for one thread
_RELATIVE_STEP = 1e-4  # of Vp, in the central difference that gives a cell's derivatives
_SHIFT_OF_COEFFICIENT = np.array([1, 2, 0, 0, 0, 3])  # which of SHIFTS has the cells of bx, bz, c33, c11, c13 and c55


def _bracket(axis_m: Array, at_m: Array) -> tuple[Array, Array]:
    """The node before each place, and the share of the way from it to the next."""
    position = np.interp(at_m, axis_m, np.arange(len(axis_m)))
    before = position.astype(int).clip(0, len(axis_m) - 2)
    return before, position - before


@dataclass(frozen=True)
class _Cells:
    """The cells of one of SHIFTS, in some columns of the mesh.

    `nodes` has the flat indices of the four nodes of the model round each cell, and `weights` their bilinear weights.
    `z_m` is each row's depth below the sea surface, and `depth_m` each cell's below the seafloor.
    """

    nodes: Array
    weights: Array
    shift: tuple[float, float]
    z_m: Array
    depth_m: Array

    def interpolate(self, at_nodes: Array) -> Array:
        return np.asarray((at_nodes.ravel()[self.nodes] * self.weights).sum(axis=0))


@dataclass(frozen=True)
class Rock:
    """Links Vp on a model's nodes to the medium on a mesh. Only the axes and seafloor of `layout` are used."""

    layout: GridModel
    water: SoundSpeed
    mesh: Mesh
    elastic: bool
    least_vs_m_s: float

    def _cells(self, columns: Array, shift: tuple[float, float]) -> _Cells:
        layout = self.layout
        x_m = self.mesh.axis_m(0)[columns] + shift[0] * self.mesh.spacing_m
        z_m = self.mesh.axis_m(1) + shift[1] * self.mesh.spacing_m
        depth_m = z_m - np.interp(x_m, layout.x_m, layout.floor_m[:, 0])[:, None]
        i, right = _bracket(layout.x_m, x_m[:, None])
        k, down = _bracket(layout.depth_m, depth_m)
        left = 1 - right
        up = 1 - down
        depths = len(layout.depth_m)
        nodes = i * depths + k + np.array([0, 1, depths, depths + 1])[:, None, None]
        weights = np.array([left * up, left * down, right * up, right * down])
        return _Cells(nodes, weights, shift, z_m, depth_m)

    def _moments(self, cells: _Cells, vp_m_s: Array) -> Array:
        """The moments of cells whose rock has this Vp."""
        vs_m_s = tied_vs_m_s(vp_m_s, self.least_vs_m_s) if self.elastic else 0.0
        rock = moments(vp_m_s, vs_m_s, usual_density_kg_m3(vp_m_s))
        return with_water(rock, self.water.at(cells.z_m), cells.depth_m / self.mesh.spacing_m, cells.shift)

    def _column_blocks(self) -> list[Array]:
        columns = self.mesh.shape[0]
        return np.array_split(np.arange(columns), columns // _COLUMNS_AT_ONCE + 1)

    def medium(self, vp_m_s: Array) -> Array:
        """The kernel's medium, for this Vp at the model's nodes."""

        def of_block(columns: Array) -> Array:
            means = []
            for shift in SHIFTS:
                cells = self._cells(columns, shift)
                means.append(self._moments(cells, cells.interpolate(vp_m_s)))
            return coefficients(means, self.mesh, self.elastic)

        return np.concatenate(list(in_threads(of_block, self._column_blocks())))

    def gradient(self, vp_m_s: Array, by_inverse: Array) -> Array:
        """A misfit's gradient by the log of each node's Vp, from its gradient by the medium's `inverses`.

        This is the chain rule. A central difference gives the derivative of each cell's inverses by the log of its own
        Vp, and the transpose of the interpolation carries the result to the nodes.
        """

        def of_block(columns: Array) -> Array:
            by_shift = []
            for shift in SHIFTS:
                cells = self._cells(columns, shift)
                by_shift.append((cells, cells.interpolate(vp_m_s)))

            def inverses_with(factor: float) -> Array:
                return inverses([self._moments(cells, cell_m_s * factor) for cells, cell_m_s in by_shift], self.elastic)

            slower = inverses_with(1 - _RELATIVE_STEP)
            faster = inverses_with(1 + _RELATIVE_STEP)
            by_log_cell_vp = by_inverse[columns] * (faster - slower) / (2 * _RELATIVE_STEP)  # for each coefficient
            shift_of = _SHIFT_OF_COEFFICIENT[: by_log_cell_vp.shape[1]]

            by_node_vp = np.zeros(vp_m_s.size)
            for number, (cells, cell_m_s) in enumerate(by_shift):
                by_cell_vp = by_log_cell_vp[:, shift_of == number].sum(axis=1) / cell_m_s
                by_node_vp += np.bincount(cells.nodes.ravel(), (cells.weights * by_cell_vp).ravel(), vp_m_s.size)
            return by_node_vp

        by_vp = sum(in_threads(of_block, self._column_blocks()), np.zeros(vp_m_s.size))
        return np.asarray(by_vp.reshape(vp_m_s.shape) * vp_m_s)
