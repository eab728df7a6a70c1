"""The unknowns of a tomography, and its equations linearised about one model.

The change of the model is S u, where u is the vector of unknowns and S smooths it. The weighted delays of the picks
are then A u = W G S u, where G holds the rays' sensitivities and W the picks' weights. A is never formed: LSQR needs
only its product with a vector, and that of its transpose.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from obsdeck.basics._types import Array
from shipboard.experiment._smoothing import Smoothing
from shipboard.experiment._threads import CORES
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_times import GridTimes
from shipboard.forward._lookup import resampled
from shipboard.tomography._grids import Layout

_ANISOTROPY_PRIOR = 0.3  # the prior sigma of the coefficients A and B, over that of log velocity
_MOST_ANISOTROPY = 0.15  # the limit on the size of A and of B
_ANISOTROPY_CUT_OFF = 0.03  # of the largest singular value, in matching the anisotropy of an earlier model
_MOST_CHANGE = 2.0  # of log velocity from the start
_LSQR_ITERATIONS = 150
_LSQR_TOLERANCE = 1e-4
_ENTRIES_PER_THREAD = 500_000  # of the sensitivity matrix; fewer are not worth another thread


@dataclass(frozen=True)
class Unknowns:
    """What the vector of unknowns means.

    It has three parts: for the change of log slowness at the nodes, for the change of the anisotropy's A and B by
    depth, and for a term at each station. `term_s` is the prior sigma of a term, against 1 for log slowness, and 0 if
    there are to be none.
    """

    layout: Layout
    smoothing: Smoothing
    anisotropic: bool
    stations: int
    term_s: float

    @property
    def size(self) -> int:
        depths = self.smoothing.shape[2]
        return int(self.smoothing.size + 2 * depths + self.stations)

    @property
    def _anisotropy_smoothing(self) -> Array:
        """The matrix that turns unknowns into A or B by depth. It is zero unless anisotropy is solved for."""
        return self.smoothing.by_depth * _ANISOTROPY_PRIOR * self.anisotropic

    def changes(self, values: Array) -> tuple[Array, Array, Array]:
        """S u: the change of log slowness at the nodes, that of A and B by depth, and station terms of zero mean."""
        for_nodes, for_anisotropy, for_terms = np.split(values, [self.smoothing.size, self.size - self.stations])
        log_slowness = self.smoothing.model(for_nodes)
        harmonics = self._anisotropy_smoothing @ for_anisotropy.reshape(-1, 2)
        terms_s = self.term_s * (for_terms - for_terms.mean())
        return log_slowness, harmonics, terms_s

    def changes_transposed(self, nodes: Array, harmonics: Array, terms: Array) -> Array:
        """The transpose of `changes`."""
        for_nodes = self.smoothing.transposed(nodes)
        for_anisotropy = self._anisotropy_smoothing.T @ harmonics
        for_terms = self.term_s * (terms - terms.mean())
        return np.concatenate([for_nodes.ravel(), for_anisotropy.ravel(), for_terms.ravel()])

    def model(self, values: Array) -> tuple[GridModel, Array]:
        """The model that the unknowns stand for, on the forward solver's grid, and the station terms."""
        start = self.layout.start
        nodes = self.layout.nodes
        log_slowness, harmonics, terms_s = self.changes(values)
        log_slowness = log_slowness.clip(-_MOST_CHANGE, _MOST_CHANGE)
        vp_m_s = start.vp_m_s * np.exp(-resampled(log_slowness, nodes, start.axes))
        anisotropy = start.anisotropy + resampled(harmonics, nodes[2:], start.axes[2:])
        anisotropy = anisotropy.clip(-_MOST_ANISOTROPY, _MOST_ANISOTROPY)
        return replace(start, vp_m_s=vp_m_s, anisotropy=anisotropy), terms_s

    def nearest(self, model: GridModel) -> Array:
        """The unknowns that come nearest to giving this model. Their station terms are zero."""
        start = self.layout.start.on(*self.layout.nodes)
        target = model.on(*self.layout.nodes)
        for_nodes = self.smoothing.nearest(np.log(start.vp_m_s / target.vp_m_s))
        harmonics = target.anisotropy - start.anisotropy
        for_anisotropy = np.linalg.lstsq(self._anisotropy_smoothing, harmonics, rcond=_ANISOTROPY_CUT_OFF)[0]
        return np.concatenate([for_nodes, for_anisotropy.ravel(), np.zeros(self.stations)])


class System:
    """The matrix A. It has a row for each pick, which is scaled by that pick's `weight`."""

    def __init__(self, unknowns: Unknowns, rays: GridTimes, station: Array, weight: Array, pool: Executor) -> None:
        self.unknowns = unknowns
        self.weight = weight
        self.harmonics = rays.harmonics
        self._station = station

        # The sensitivities come sorted by source. They are stacked into one block of rows for each thread.
        self._sort = rays.order
        self._unsort = np.argsort(rays.order)
        entries = sum(block.nnz for block in rays.by_node)
        threads = min(CORES, len(rays.by_node), entries // _ENTRIES_PER_THREAD + 1)
        self._blocks = []
        for sources in np.array_split(np.arange(len(rays.by_node)), threads):
            self._blocks.append(sparse.vstack([rays.by_node[source] for source in sources], format="csr"))
        self._block_ends = np.cumsum([block.shape[0] for block in self._blocks])[:-1]
        self._map: Callable[..., Iterable[Array]] = pool.map if threads > 1 else map

    def through_nodes(self, log_slowness: Array) -> Array:
        """The delay of each pick, in seconds, that a change of log slowness at the nodes causes."""
        flat = log_slowness.ravel().astype(np.float32)
        by_block = list(self._map(lambda block: block @ flat, self._blocks))
        return np.asarray(np.concatenate(by_block)[self._unsort])

    def onto_nodes(self, by_pick: Array) -> Array:
        """The transpose of `through_nodes`: it spreads a value for each pick back along that pick's ray."""
        parts = np.split(by_pick[self._sort].astype(np.float32), self._block_ends)
        by_block = list(self._map(lambda block, part: part @ block, self._blocks, parts))
        return np.reshape(np.sum(by_block, axis=0), self.unknowns.smoothing.shape)

    def forward(self, values: Array) -> Array:
        """A u: the weighted delay of each pick."""
        log_slowness, harmonics, terms_s = self.unknowns.changes(values)
        delay_s = self.through_nodes(log_slowness) + terms_s[self._station]
        if self.unknowns.anisotropic:
            delay_s -= self.harmonics.reshape(len(delay_s), -1) @ harmonics.ravel().astype(np.float32)
        return np.asarray(self.weight * delay_s)

    def _transposed(self, rows: Array) -> Array:
        """The transpose of `forward`."""
        weighted = rows * self.weight
        harmonics = np.zeros(self.harmonics.shape[1:])
        if self.unknowns.anisotropic:
            harmonics -= np.tensordot(weighted.astype(np.float32), self.harmonics, 1)
        by_station = np.bincount(self._station, weighted, self.unknowns.stations)
        return self.unknowns.changes_transposed(self.onto_nodes(weighted), harmonics, by_station)

    def step(self, rows: Array, values: Array, damping: float, marquardt_weight: float = 0) -> Array:
        """The change x that minimises |A x - rows|² + damping² |values + x|² + marquardt_weight² |x|².

        LSQR has only one damping. But up to a constant the two penalties are one, total² |x + offset|², so it solves
        for x + offset.
        """
        total = float(np.hypot(damping, marquardt_weight))
        offset = values * (damping / total) ** 2
        right_side = rows + self.forward(offset)
        operator = LinearOperator((len(rows), len(values)), self.forward, self._transposed, dtype=float)
        solution = lsqr(operator, right_side, damp=total, atol=_LSQR_TOLERANCE, btol=0, iter_lim=_LSQR_ITERATIONS)[0]
        return np.asarray(solution - offset)

    def fitted(self, rows: Array, damping: float) -> Array:
        """The unknowns u that minimise |A u - rows|² + damping² |u|²."""
        return self.step(rows, np.zeros(self.unknowns.size), damping)
