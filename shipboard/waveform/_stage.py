"""One stage of an inversion: a band, its own grid, and a misfit as a function of the model.

A stage filters the data to its band, and windows each first arrival. It leaves out a trace whose window is not clear of
the water wave, or whose pick is a cycle off its neighbours. Each gather is modelled on its own part of the grid, and
only for as long as its windows need.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from obsdeck.basics._errors import InsufficientData
from obsdeck.basics._types import Array
from shipboard.experiment._executor import on_workers
from shipboard.experiment._signal import ramp
from shipboard.experiment._streamer_line import groups
from shipboard.forward._grid_model import GridModel
from shipboard.forward._reflectivity import source_spectrum
from shipboard.forward.waves._adjoint import with_gradient
from shipboard.forward.waves._kernel import ACOUSTIC_COEFFICIENTS, ELASTIC_COEFFICIENTS
from shipboard.forward.waves._mesh import FEWEST_SHEAR_CELLS, Mesh, Speeds
from shipboard.forward.waves._seismograms import Shot, seismograms
from shipboard.forward.waves._solver import Points
from shipboard.waveform._misfits import Record
from shipboard.waveform._observations import Survey, Traces, period_s, spectra
from shipboard.waveform._rock import Rock
from shipboard.waveform._wavelet import LEAD_PERIODS, LENGTH_PERIODS, Wavelet

# In periods at the top of the band.
_SAMPLES_PER_PERIOD = 6
_FILTER_DELAY = 0.6  # by which the band's causal filter delays an onset

# A window, in periods of the filtered data.
_WINDOW_OPENS = -0.6  # from the pick
_WINDOW_IS_OPEN = -0.1
_WINDOW_CLOSING = 0.6  # the length of its closing taper
_SHORTEST_WINDOW = 0.8  # this much of a first arrival must be clear of the water wave

_NEIGHBOURS = 9  # traces, with whose median residual a pick is compared
_DATA_PADDING = 1.3  # a record's time axis is at least this times as long as the stored traces
_FEWEST_WATER_CELLS = 3.5  # the free surface's image needs some rows of water
_FRESNEL_FACTOR = 0.6  # times sqrt(wavelength * range)
_FLOOR_SAMPLES = 200  # at which the seafloor under a gather is read


@dataclass(frozen=True)
class Physics:
    """What is modelled. `spacing_m` is the user's, if any. Velocities are kept within `limits_m_s`."""

    elastic: bool
    free_surface: bool
    spacing_m: float | None
    limits_m_s: tuple[float, float]


@dataclass(frozen=True)
class _Gather:
    """One source: its `rows` of the survey's traces, their data, and the mesh and count of samples that model them."""

    rows: Array
    record: Record
    mesh: Mesh
    samples: int


def fresnel_m(speed_m_s: float, hz: float, range_m: float) -> float:
    """How far from its ray a wave feels the rock: a little over the radius of its first Fresnel zone."""
    return _FRESNEL_FACTOR * math.sqrt(speed_m_s / hz * range_m)


def _on_cycle(traces: Traces, residual_s: Array, period: float) -> Array:
    """Whether each pick is on the same cycle as its neighbours in its gather."""
    median_s = np.empty(len(traces))
    for rows in groups(traces.source, traces.receiver_m[:, 0]):
        median_s[rows] = ndimage.median_filter(residual_s[rows], _NEIGHBOURS, mode="mirror")
    return np.asarray(np.abs(residual_s - median_s) < period / 2)


def _gather_misfit(record: Record, wavelet: Array, guide_s: Array | None, traces: Array) -> tuple[float, Array]:
    """The misfit of modelled traces, and its gradient by sample. It is of delays with a guide, or else of waveforms."""
    synthetics = record.convolved(traces, wavelet)
    if guide_s is None:
        misfit, by_sample = record.waveform_misfit(synthetics)
    else:
        misfit, by_sample = record.delay_misfit(synthetics, guide_s)
    return misfit, record.convolved_transposed(by_sample, wavelet, traces.shape[1])


def _lattice(survey: Survey, physics: Physics, model: GridModel, top_hz: float, grid_hz: float) -> Mesh:
    """An empty mesh that fixes the nodes and the time step. Its cells must carry `grid_hz`."""
    least_m_s, most_m_s = physics.limits_m_s
    slowest_m_s = min(survey.water.speed_m_s.min(), model.vp_m_s.min())
    speeds = Speeds(max(slowest_m_s, least_m_s), math.inf, most_m_s)  # Vs is raised to suit the grid
    spacing_m = speeds.spacing_m(grid_hz, physics.spacing_m)
    if physics.free_surface:
        shallowest_m = max(float(model.floor_m.min()), 1)
        spacing_m = min(spacing_m, shallowest_m / _FEWEST_WATER_CELLS)
        top_m = 0.0
    else:  # a flat seafloor is best placed half way between two rows of nodes
        top_m = float(np.median(model.floor_m)) - spacing_m / 2
    step_s = speeds.step_s(top_hz, spacing_m)
    return Mesh((0.0, top_m), (0, 0), spacing_m, step_s, physics.free_surface, speeds.fastest_m_s, top_hz)


class Stage:
    """The band up to `top_hz`, with windows that last `length_s` from the filtered pick.

    The windows, and each gather's part of the grid, suit `model`. `pick_residual_s` is each pick less the time of its
    ray through that model, and `rows` are the survey's traces that are used.
    """

    def __init__(self, survey: Survey, physics: Physics, model: GridModel, top_hz: float, length_s: float) -> None:
        self.survey = survey
        self.model = model
        self.band_hz = survey.band_hz[0], top_hz
        self.period_s = period_s(survey.median_hz, top_hz)
        rays = survey.rays(model)
        self.pick_residual_s = survey.traces.pick_s - rays.time_s

        grid_hz = survey.band_hz[1] if physics.spacing_m else top_hz  # the user's spacing serves every stage
        lattice = _lattice(survey, physics, model, top_hz, grid_hz)
        self.every = int(1 / (_SAMPLES_PER_PERIOD * top_hz * lattice.step_s))  # time steps in a sample
        interval_s = self.every * lattice.step_s

        model_late_s = (-self.pick_residual_s).clip(0)
        end_s, used = self._windows(length_s, model_late_s)
        self.gathers = []
        boxes = []
        for group in groups(survey.traces.source[used]):
            rows = used[group]
            traces = survey.traces.take(rows)
            box = self._box(traces, float(rays.turning_m[rows].max()))
            boxes.append(box)
            last_s = (end_s + model_late_s)[rows].max() + (LEAD_PERIODS + 1) * self.period_s
            record = self._record(traces, end_s[rows], last_s, interval_s)
            self.gathers.append(_Gather(rows, record, lattice.around(*box), math.ceil(last_s / interval_s)))
        self.rows = np.concatenate([gather.rows for gather in self.gathers])

        whole = lattice.around_all(boxes)
        least_vs_m_s = FEWEST_SHEAR_CELLS * lattice.spacing_m * grid_hz
        self.rock = Rock(model, survey.water, whole, physics.elastic, least_vs_m_s)

    def _windows(self, length_s: float, model_late_s: Array) -> tuple[Array, Array]:
        """When each trace's window ends, and the rows of the traces that can be used."""
        survey = self.survey
        traces = survey.traces
        top_hz = self.band_hz[1]
        onset_s = traces.pick_s + _FILTER_DELAY / top_hz
        end_s = np.minimum(onset_s + length_s, traces.until_s - model_late_s)
        clear = end_s > onset_s + _SHORTEST_WINDOW * min(self.period_s, length_s)
        on_cycle = _on_cycle(traces, self.pick_residual_s, period_s(survey.median_hz, survey.band_hz[1]))
        used = np.flatnonzero(clear & on_cycle)
        if not len(used):
            raise InsufficientData(
                f"no first arrival is clear of the water wave at {top_hz:.3g} Hz; longer offsets are needed"
            )
        return end_s, used

    def _box(self, traces: Traces, turning_m: float) -> Array:
        """The two corners of what a gather's waves feel: its ends, and the rock to a Fresnel zone below its rays."""
        model = self.model
        ends_m = np.vstack([traces.source_m, traces.receiver_m])
        left_m, top_m = ends_m.min(axis=0)
        right_m, bottom_m = ends_m.max(axis=0)
        floor_m = np.interp(np.linspace(left_m, right_m, _FLOOR_SAMPLES), model.x_m, model.floor_m[:, 0])
        speed_m_s = float(np.interp(turning_m, model.depth_m, model.vp_m_s.mean(axis=(0, 1))))
        felt_m = turning_m + fresnel_m(speed_m_s, self.survey.band_hz[1], traces.greatest_range_m())
        depth_m = min(felt_m, model.depth_m[-1])
        return np.array([[left_m, min(top_m, floor_m.min())], [right_m, max(bottom_m, floor_m.max() + depth_m)]])

    def _record(self, traces: Traces, end_s: Array, last_s: float, interval_s: float) -> Record:
        """A gather's data in this band, with windows that end at `end_s`. Its synthetics will run until `last_s`."""
        period = self.period_s
        stored_s = traces.samples.shape[1] * self.survey.interval_s
        needed_s = last_s + LENGTH_PERIODS * period - min(traces.start_s.min(), 0)
        size = fft.next_fast_len(int(max(needed_s, _DATA_PADDING * stored_s) / interval_s))

        omega = 2 * np.pi * fft.rfftfreq(size, interval_s)
        spectrum = spectra(traces.samples, self.survey.interval_s, traces.start_s, omega)
        data = fft.irfft(spectrum * source_spectrum(self.band_hz, omega), size)

        time_s = interval_s * np.arange(size)
        opening = ramp((time_s - traces.pick_s[:, None]) / period, _WINDOW_OPENS, _WINDOW_IS_OPEN)
        closing = ramp((time_s - end_s[:, None]) / period, 0, -_WINDOW_CLOSING)
        return Record(data, opening * closing, interval_s, period)

    def _shots(self, vp_m_s: Array) -> Iterator[Shot]:
        """The finite-difference run of each gather, through a model that has these velocities."""
        medium = self.rock.medium(vp_m_s)
        traces = self.survey.traces
        for gather in self.gathers:
            source = Points(traces.source_m[gather.rows[:1]], self.survey.vertical)
            receivers = Points(traces.receiver_m[gather.rows])
            part = medium[gather.mesh.within(self.rock.mesh)]
            yield Shot(gather.mesh, part, source, receivers, self.band_hz, self.every, gather.samples)

    @property
    def records(self) -> list[Record]:
        return [gather.record for gather in self.gathers]

    def by_gather(self, values: Array) -> list[Array]:
        """Sorts a value for each of the survey's traces into the gathers."""
        return [values[gather.rows] for gather in self.gathers]

    def traces(self, vp_m_s: Array) -> list[Array]:
        """Each gather's modelled traces, with the band's own pulse for a wavelet."""
        return list(on_workers(seismograms, ((shot,) for shot in self._shots(vp_m_s))))

    def misfit(self, vp_m_s: Array, wavelet: Wavelet, by_delay: bool) -> tuple[float, Array]:
        """The mean misfit of a trace, and its gradient by the log of Vp at each node of the model.

        For delays, rays are traced again, and the picks' residuals tell which cycle to match.
        """
        residual_s = None
        if by_delay:
            rays = self.survey.rays(replace(self.model, vp_m_s=vp_m_s))
            residual_s = self.survey.traces.pick_s - rays.time_s

        def tasks() -> Iterator[tuple[Shot, partial[tuple[float, Array]]]]:
            for shot, gather in zip(self._shots(vp_m_s), self.gathers, strict=True):
                guide_s = None if residual_s is None else residual_s[gather.rows]
                yield shot, partial(_gather_misfit, gather.record, wavelet.spectrum(gather.record.omega), guide_s)

        whole = self.rock.mesh
        coefficients = ELASTIC_COEFFICIENTS if self.rock.elastic else ACOUSTIC_COEFFICIENTS
        by_inverse = np.zeros((whole.shape[0], coefficients, whole.shape[1]))
        total = 0.0
        for gather, (misfit, gradient) in zip(self.gathers, on_workers(with_gradient, tasks()), strict=True):
            by_inverse[gather.mesh.within(whole)] += gradient
            total += misfit
        return total / len(self.rows), self.rock.gradient(vp_m_s, by_inverse) / len(self.rows)
