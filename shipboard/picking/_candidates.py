"""Finds the candidate onsets of a run of traces in every band, and scores each from what lies round it."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows
from shipboard.picking._features import LONG_REACH, band_features, stack_features
from shipboard.picking._network import Network
from shipboard.picking._octaves import PERIOD, at_twice_the_rate, split_into_octaves
from shipboard.picking._slant_stack import Spread, evidence_in, peaks
from shipboard.picking._water_search import WATER_M_S

_BLOCK_TRACES = 150  # that are searched at once, which bounds the memory
_FAR_M = 1500.0  # beyond this range, a wave at the speed of sound in water is taken to be in water
_LEAST_RADIAL_SHARE = 0.3  # of a step along the line that must be a change of range, for a slope to give a velocity

# The columns of the scorer's output. The first three are the logits of where a candidate lies.
AHEAD, FIRST, BEHIND, SHIFT, LOG_SCATTER, LOG_PERIOD = range(6)


@dataclass(frozen=True)
class Run:
    """Traces that are searched together: those of one line in their order along it, or those that are on no line.

    Times are seconds after the shot, and nothing from `until_s` on is looked at. Neighbours are compared in time less
    `expected_s`. `place` counts the line's usual trace spacing, `spacing_m`. Without a geometry, both `range_m` and
    `spacing_m` are NaN.
    """

    interval_s: float
    start_s: Array
    until_s: Array
    expected_s: Array
    range_m: Array
    place: Array
    spacing_m: float
    in_line: bool

    def __len__(self) -> int:
        return len(self.start_s)

    def gradient(self, values: Array) -> Array:
        """The change in `values` over one trace spacing. It is 0 off a line."""
        if not self.in_line:
            return np.zeros(len(self))
        return np.asarray(np.gradient(values) / np.maximum(np.gradient(self.place), 1e-3))


@dataclass(frozen=True)
class Candidates(Rows):
    """Peaks of the evidence. `period_s` is that of the band, and `slope_s` the change in time over a trace spacing."""

    trace: Array
    time_s: Array
    period_s: Array
    slope_s: Array
    features: Array


@dataclass(frozen=True)
class Arrivals(Rows):
    """Scored candidates. `time_s` is now the estimated onset, with its `sigma_s`, and `period_s` the wave's own.

    `first` is the log-odds that this is the first break. `begun` is the log-odds that the first break has come by now,
    so that this is a real arrival and neither noise nor interference.
    """

    trace: Array
    time_s: Array
    sigma_s: Array
    period_s: Array
    slope_s: Array
    first: Array
    begun: Array


def _geometry_features(run: Run, trace: Array, time_s: Array, period_s: Array, slope_s: Array) -> Array:
    """What the geometry says of each candidate: whether it moves out with range, and whether it travels as water does.

    A water-borne wave has the slope dt/dx = x / (v² t). The previous shot's has nearly 1 / v. A record with no geometry
    has zeros for these.
    """
    range_m = np.nan_to_num(run.range_m)[trace]
    range_step_m = np.nan_to_num(run.gradient(run.range_m))[trace]
    radial = np.abs(range_step_m) > _LEAST_RADIAL_SHARE * run.spacing_m
    far = range_m > _FAR_M
    slowness = np.divide(slope_s, range_step_m, out=np.zeros(len(trace)), where=radial & far) * WATER_M_S
    lateness = far * time_s * WATER_M_S / np.maximum(range_m, _FAR_M)
    columns = [
        np.isfinite(run.until_s[trace]),
        np.log10(np.maximum(range_m / _FAR_M, 1)),
        far,
        radial,
        slowness.clip(-1, 2),
        lateness.clip(-0.5, 2),
        (radial & far) * np.exp(-np.abs(slowness * lateness - 1) / 0.1),
        (radial * np.sign(range_step_m) * slope_s / period_s).clip(-1.5, 1.5),
        np.exp(-np.abs(slope_s / period_s) / 0.03) * run.in_line,  # it reaches all traces at once, as crosstalk does
        np.log1p((time_s / period_s).clip(0, 12)),
    ]
    return np.column_stack(columns).astype(np.float32)


def _in_block(samples: Array, run: Run, rows: slice, wanted: Array) -> list[Candidates]:
    """The candidates of each band on the `wanted` traces among `rows`. The others serve only as neighbours."""
    start_s = run.start_s[rows]
    samples = samples[rows]
    if not run.in_line:  # with no slant stack to pay for, there is time for one band more
        samples = at_twice_the_rate(samples)
        run = replace(run, interval_s=run.interval_s / 2)
    octaves = split_into_octaves(samples, (run.until_s[rows] - start_s) / run.interval_s)
    spread = Spread(run.place[rows], (start_s - run.expected_s[rows]) / run.interval_s, run.in_line)
    evidence = [evidence_in(octave, spread) for octave in octaves]
    expected_slope_s = run.gradient(run.expected_s)
    found = []
    for band, octave in enumerate(octaves):
        cell_s = octave.hop * run.interval_s
        row, cell = peaks(evidence[band].strength, octave, wanted)
        of_stacks, slope = stack_features(octave, evidence[band], spread, row, cell)
        features = np.hstack([band_features(octaves, evidence, band, row, cell), of_stacks])
        trace = rows.start + row
        period_s = np.full(len(row), PERIOD * cell_s)
        slope_s = slope * cell_s + expected_slope_s[trace]
        found.append(Candidates(trace, start_s[row] + cell * cell_s, period_s, slope_s, features))
    return found


def candidates_in(samples: Array, run: Run, traces: range) -> Candidates:
    """The candidates on some `traces` of one channel of a run."""
    margin = LONG_REACH if run.in_line else 0
    rows = slice(max(traces.start - margin, 0), min(traces.stop + margin, len(run)))
    wanted = np.isin(np.arange(rows.start, rows.stop), traces)
    found = Candidates.joined(_in_block(samples, run, rows, wanted))
    of_geometry = _geometry_features(run, found.trace, found.time_s, found.period_s, found.slope_s)
    return replace(found, features=np.hstack([found.features, of_geometry]))


def scored(candidates: Candidates, scorer: Network) -> Arrivals:
    """The scorer gives times in periods of the candidate's band, and the scatter of a Laplace distribution."""
    output = scorer(candidates.features).astype(float)
    ahead, first, behind = output[:, :SHIFT].T
    return Arrivals(
        trace=candidates.trace,
        time_s=candidates.time_s + output[:, SHIFT].clip(-1.5, 1) * candidates.period_s,
        sigma_s=np.sqrt(2) * np.exp(output[:, LOG_SCATTER].clip(-5, 0)) * candidates.period_s,
        period_s=np.exp(output[:, LOG_PERIOD].clip(-1, 2.5)) * candidates.period_s,
        slope_s=candidates.slope_s,
        first=first - np.logaddexp(ahead, behind),
        begun=np.logaddexp(first, behind) - ahead,
    )


def arrivals_in(channels: list[Array], run: Run, scorer: Network) -> Arrivals:
    """The scored candidates of every channel of a run."""
    blocks = np.array_split(np.arange(len(run)), -(-len(run) // _BLOCK_TRACES))
    parts = []
    for samples in channels:
        parts += [scored(candidates_in(samples, run, range(block[0], block[-1] + 1)), scorer) for block in blocks]
    return Arrivals.joined(parts)
