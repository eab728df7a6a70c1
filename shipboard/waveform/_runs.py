"""The finite-difference runs that give a set of traces: their grid, their earth, and which end is the source.

A run has one source and any number of receivers. By reciprocity, a station can be the source and its shots the
receivers, but it then needs a run for each component. Whichever way takes fewer runs is chosen. Each run has its own
part of one grid.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from shipboard.experiment._executor import on_workers
from shipboard.experiment._streamer_line import groups
from shipboard.experiment._threads import CORES
from shipboard.forward._elastic import ElasticProfile, usual_density_kg_m3
from shipboard.forward._lookup import resampled
from shipboard.forward.waves._medium import medium_of, tied_vs_m_s
from shipboard.forward.waves._mesh import FEWEST_SHEAR_CELLS, Mesh, Speeds
from shipboard.forward.waves._seismograms import Shot, seismograms
from shipboard.forward.waves._solver import Points
from shipboard.waveform._plane_inputs import Plane

SAMPLES_PER_PERIOD = 8  # at least, at the band's top

# The default band and length.
_WAVELENGTHS = 30  # in the water, along the longest path
_SHORTEST_PATH_M = 10  # that path is taken to be at least this long
_BAND_RATIO = 5  # of the band's top to its bottom
_TAIL_PERIODS = 10  # after the last water wave, at the band's top

_SCHOLTE_WAVELENGTHS = 2  # of shear waves: a shot nearer than this to the seafloor makes Scholte waves
_FEWEST_WATER_CELLS = 3  # under a free surface
_DEFAULT_WATER_CELLS = 4  # the fewest that a default or suggested spacing gives
_CLEARANCE = 0.08  # of a box's length, added above and below it, since the edges absorb grazing waves poorly
_FLOOR_SAMPLES = 200  # at which the seafloor under a run is read


@dataclass(frozen=True)
class RunOptions:
    """What the user asked for. What is None is chosen.

    `vertical` has an entry for each component, which is False for pressure. With `tied_vs`, Vs follows Vp.
    """

    band_hz: tuple[float, float] | None
    length_s: float | None
    spacing_m: float | None
    step_s: float | None
    acoustic: bool
    free_surface: bool
    vertical: tuple[bool, ...]
    tied_vs: bool


@dataclass(frozen=True)
class _Earth:
    """The `Earth` of a plane. With no `crust`, density follows the model's Vp. So does Vs, if it has a least value."""

    plane: Plane
    crust: ElasticProfile | None
    least_vs_m_s: float | None

    def floor_m(self, x_m: Array) -> Array:
        return self.plane.floor_m(x_m)

    def water_m_s(self, z_m: Array) -> Array:
        return self.plane.water.at(z_m)

    def rock(self, x_m: Array, depth_m: Array) -> tuple[Array, Array, Array]:
        model = self.plane.model
        crust = self.crust
        columns_m_s = resampled(model.vp_m_s[:, 0], (model.x_m,), (x_m,))
        vp_m_s = np.empty(depth_m.shape)
        for column, column_m_s in enumerate(columns_m_s):
            vp_m_s[column] = np.interp(depth_m[column], model.depth_m, column_m_s)

        crust_depth_m = model.depth_m[:-1]  # a model that is made from a profile has one more node than it
        density_kg_m3 = np.interp(depth_m, crust_depth_m, crust.density_kg_m3) if crust else usual_density_kg_m3(vp_m_s)
        if crust and self.least_vs_m_s is None:
            vs_m_s = np.interp(depth_m, crust_depth_m, crust.vs_m_s)
        else:
            vs_m_s = tied_vs_m_s(vp_m_s, self.least_vs_m_s or 0)
        return vp_m_s, vs_m_s, density_kg_m3


def _speeds(plane: Plane, crust: ElasticProfile | None, options: RunOptions) -> Speeds:
    """The speeds that the grid must carry. A Vs that follows Vp does not count, since it is raised to suit the grid."""
    p_m_s = np.append(crust.vp_m_s if crust else plane.model.vp_m_s, plane.water.speed_m_s)
    slowest_s_m_s = math.inf
    if crust and not options.tied_vs and not options.acoustic:
        slowest_s_m_s = float(crust.vs_m_s[crust.vs_m_s > 0].min(initial=math.inf))
    return Speeds(float(p_m_s.min()), slowest_s_m_s, float(p_m_s.max()))


def _default_band_hz(speeds: Speeds, water_s: float) -> tuple[float, float]:
    """A band that suits a longest water wave of `water_s`. It is lower if the slowest S is under half the slowest P."""
    for_shear = min(2 * speeds.s_m_s / speeds.p_m_s, 1)
    top_hz = float(f"{_WAVELENGTHS / water_s * for_shear:.2g}")
    return top_hz / _BAND_RATIO, top_hz


def _sample_interval_s(top_hz: float, given_step_s: float | None) -> float:
    """The traces' interval: a whole number of the user's steps, or else a number of one significant figure."""
    longest_s = 1 / (SAMPLES_PER_PERIOD * top_hz)
    if given_step_s:
        return given_step_s * max(longest_s // given_step_s, 1)
    unit_s = 10.0 ** math.floor(math.log10(longest_s))
    return unit_s * math.floor(longest_s / unit_s)


class Runs:
    """The runs for `pairs`, which has a row of shot and station for each trace. `mesh` is the whole grid."""

    def __init__(self, plane: Plane, crust: ElasticProfile | None, pairs: Array, options: RunOptions) -> None:
        self._plane = plane
        self._options = options
        shot, station = pairs.T
        by_shot = groups(shot)
        by_station = groups(station)
        self._from_shots = len(by_shot) < len(options.vertical) * len(by_station)
        self._rows_by_source = by_shot if self._from_shots else by_station
        self._runs_per_source = 1 if self._from_shots else len(options.vertical)
        self._source_m, self._receiver_m = plane.ends_m(shot, station, self._from_shots)

        speeds = _speeds(plane, crust, options)
        longest_m = max(np.hypot(*(self._receiver_m - self._source_m).T).max(), _SHORTEST_PATH_M)
        water_s = longest_m / plane.water.speed_m_s.min()
        self.band_hz = options.band_hz or _default_band_hz(speeds, water_s)
        top_hz = self.band_hz[1]
        self.length_s = options.length_s or water_s + _TAIL_PERIODS / top_hz

        # The cells, and then a time step that divides the sample interval.
        travel_s = min(water_s, self.length_s)
        free_surface = self._hears_sea_surface()
        spacing_m = self._spacing_m(speeds, travel_s, free_surface)
        longest_step_s = speeds.step_s(top_hz, spacing_m, options.step_s, travel_s)
        self.interval_s = _sample_interval_s(top_hz, options.step_s)
        self.samples = math.ceil(self.length_s / self.interval_s)
        self._every = math.ceil(self.interval_s / longest_step_s - 1e-9)
        step_s = self.interval_s / self._every

        # A flat seafloor is best placed half way between two rows of nodes.
        top_m = 0.0 if free_surface else float(np.median(plane.model.floor_m)) - spacing_m / 2
        lattice = Mesh((0.0, top_m), (0, 0), spacing_m, step_s, free_surface, speeds.fastest_m_s, top_hz)
        boxes = [self._box(rows, speeds.fastest_m_s) for rows in self._rows_by_source]
        self.mesh = lattice.around_all(boxes)
        self._meshes = [lattice.around(*box) for box in boxes]
        cells = sum(math.prod(mesh.shape) for mesh in self._meshes)
        self.cell_updates = cells * self.samples * self._every * self._runs_per_source

        self.least_vs_m_s = FEWEST_SHEAR_CELLS * spacing_m * top_hz if options.tied_vs else None
        self._earth = _Earth(plane, crust, self.least_vs_m_s)

    def _hears_sea_surface(self) -> bool:
        """Whether to model the sea surface. It is left out if its echo would come after the record's end."""
        echo_m = (self._source_m[:, 1] + self._receiver_m[:, 1]).min()
        echo_s = echo_m / self._plane.water.speed_m_s.max()
        return bool(self._options.free_surface and echo_s < self.length_s)

    def _spacing_m(self, speeds: Speeds, travel_s: float, free_surface: bool) -> float:
        """The width of a cell. Under a free surface, the default puts a flat seafloor half way between two rows."""
        given_m = self._options.spacing_m
        top_hz = self.band_hz[1]
        shots_m = self._source_m if self._from_shots else self._receiver_m
        height_m = self._plane.floor_m(shots_m[:, 0]) - shots_m[:, 1]
        scholte = height_m.min() < _SCHOLTE_WAVELENGTHS * speeds.s_m_s / top_hz
        spacing_m = speeds.spacing_m(top_hz, given_m, travel_s, scholte)
        if not free_surface:
            return spacing_m

        floor_m = self._plane.model.floor_m
        if not given_m:
            median_m = float(np.median(floor_m))
            water_cells = max(math.ceil(median_m / spacing_m), _DEFAULT_WATER_CELLS)
            spacing_m = median_m / (water_cells + 0.5)
        if floor_m.min() < _FEWEST_WATER_CELLS * spacing_m:
            suggested_m = floor_m.min() / _DEFAULT_WATER_CELLS
            raise InputError(f"the water is under three cells deep; give --spacing {suggested_m:.2g}")
        return spacing_m

    def _box(self, rows: Array, fastest_m_s: float) -> Array:
        """The two corners of what one run must model: its ends, and the rock down to what can echo in time."""
        ends_m = np.vstack([self._source_m[rows], self._receiver_m[rows]])
        left_m, shallowest_m = ends_m.min(axis=0)
        right_m = ends_m[:, 0].max()
        floor_m = self._plane.floor_m(np.linspace(left_m, right_m, _FLOOR_SAMPLES))
        depth_m = min(self._plane.model.depth_m[-1], self.length_s * fastest_m_s / 2)
        clearance_m = _CLEARANCE * (right_m - left_m)
        top_m = min(shallowest_m, floor_m.min()) - clearance_m
        bottom_m = floor_m.max() + depth_m + clearance_m
        return np.array([[left_m, top_m], [right_m, bottom_m]])

    def _ends(self, rows: Array) -> list[tuple[Points, Points]]:
        """The source and the receivers of each run that gives these traces."""
        vertical = np.array(self._options.vertical)
        source_m = self._source_m[rows[:1]]
        receiver_m = self._receiver_m[rows]
        if self._from_shots:  # one run records every component
            receivers = Points(np.tile(receiver_m, (len(vertical), 1)), vertical.repeat(len(rows)))
            return [(Points(source_m), receivers)]
        return [(Points(source_m, is_vertical), Points(receiver_m)) for is_vertical in vertical]

    def _shots(self) -> Iterator[Shot]:
        medium = medium_of(self._earth, self.mesh, elastic=not self._options.acoustic)
        label = f"Modelling {len(self._source_m)} traces in cells of {self.mesh.spacing_m:.3g} m"
        for rows, mesh in zip(track(self._rows_by_source, label), self._meshes, strict=True):
            part = medium[mesh.within(self.mesh)]
            for source, receivers in self._ends(rows):
                yield Shot(mesh, part, source, receivers, self.band_hz, self._every, self.samples)

    def traces(self, locally: bool) -> Array:
        """The traces, by component, pair and sample. If local runs are fewer than the cores, each gets several."""
        runs = self._runs_per_source * len(self._rows_by_source)
        threads = max(CORES // runs, 1) if locally else 1
        results = on_workers(partial(seismograms, threads=threads), ((shot,) for shot in self._shots()))
        components = len(self._options.vertical)
        traces = np.zeros((components, len(self._source_m), self.samples), np.float32)
        for rows in self._rows_by_source:
            of_source = [next(results) for _ in range(self._runs_per_source)]
            traces[:, rows] = np.vstack(of_source).reshape(components, len(rows), -1)
        return traces
