"""Cuts one channel's receiver gather out of the archive."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numba import njit
from scipy import special

from obsdeck._archive_reader import JOIN_S, ArchiveReader, Run
from obsdeck._channels import StreamId
from obsdeck._mseed import Block
from obsdeck._time import SECOND, span_ns
from obsdeck._types import Array
from shipboard._experiment import Geometry
from shipboard.gathers._gather import Gather, Headers

_HALF_TAPS = 8
_KAISER_BETA = 6.0
_LONGEST_S = 60.0
_SAME_RATE = 1e-4
_NO_SHIFT = 1e-3  # of a sample
_FULL_SCALES = 2.0**15, 2.0**23
_DECODED_AT_ONCE = 2_000_000  # samples


def _taps(fraction: Array) -> Array:
    """A row of windowed-sinc taps for each shift, in samples: right to 0.2% up to three quarters of Nyquist."""
    x = np.arange(-_HALF_TAPS, _HALF_TAPS + 1) - np.where(np.abs(fraction) < _NO_SHIFT, 0, fraction)[:, None]
    taps = np.sinc(x) * special.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (x / (_HALF_TAPS + 0.5)) ** 2, 0)))
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


def _shifted(counts: Array, fraction: float) -> Array:
    """The signal `fraction` of a sample later."""
    if abs(fraction) < _NO_SHIFT:
        return counts
    return np.correlate(np.pad(counts, _HALF_TAPS, "edge"), _taps(np.array([fraction]))[0], "valid")


@njit(cache=True, nogil=True, fastmath=True)
def _interpolate(counts: Array, firsts: Array, taps: Array, traces: Array, at_a_rail: Array) -> None:
    """Fills each of `traces`, less its mean, from `counts` at one of `firsts`. Marks those that may have clipped."""
    length = traces.shape[1]
    trace = np.empty(length)
    for row in range(len(firsts)):
        around = counts[firsts[row] - _HALF_TAPS : firsts[row] + length + _HALF_TAPS]
        trace[:] = 0
        for tap in range(2 * _HALF_TAPS + 1):
            weight, shifted = taps[row, tap], around[tap:]
            for n in range(length):
                trace[n] += weight * shifted[n]
        mean = trace.sum() / length
        within = around[_HALF_TAPS:]
        lowest = highest = within[0]
        for n in range(length):
            traces[row, n] = trace[n] - mean
            lowest, highest = min(lowest, within[n]), max(highest, within[n])
        extremes = 0
        for n in range(length):
            extremes += within[n] == lowest or within[n] == highest
        at_a_rail[row] = extremes > 3 or -lowest in _FULL_SCALES or highest + 1 in _FULL_SCALES


def clipped_count(counts: Array) -> int:
    """Samples at a rail: an extreme that recurs, far outside the usual swing, or the limit of 16 or 24 bits."""
    total = 0
    for extreme in {counts.min(), counts.max()} if len(counts) else ():
        repeats = int(np.count_nonzero(counts == extreme))
        if extreme in (-(2**15), 2**15 - 1, -(2**23), 2**23 - 1) or (
            2 < repeats < len(counts) / 2 and (np.ptp(counts) > 1000 or (counts % 1).any())
        ):
            total += repeats
    return total


def cut_trace(runs: Sequence[Block], start_ns: int, rate_hz: float, length: int) -> tuple[Array, int, int]:
    """The samples from `start_ns` on, less their mean and with zeros in the gaps; how many are missing; and how many
    are clipped."""
    trace, clipped = np.full(length, np.nan), 0
    for run in runs:
        if abs(run.rate_hz / rate_hz - 1) > _SAME_RATE:
            continue
        position = (start_ns - run.start_ns) * rate_hz / SECOND
        skip = round(position)
        first, stop = max(-skip, 0), min(len(run.counts) - skip, length)
        if first < stop:
            trace[first:stop] = _shifted(run.counts.astype(float), position - skip)[first + skip : stop + skip]
            clipped += clipped_count(run.counts[first + skip : stop + skip].astype(np.int64))
    present = np.isfinite(trace)
    mean = trace[present].mean() if present.any() else 0.0
    return np.where(present, trace - mean, 0), length - int(present.sum()), clipped


def _cut_whole(run: Run, starts_ns: Array, length: int) -> tuple[Array, Array, Array]:
    """Those of the traces that lie wholly in one run of records: their rows, their samples and how many clipped.
    Each is timed by its own first record, as `cut_trace` would time it."""
    rate_hz, counts = run.block.rate_hz, run.block.counts
    margin_ns = span_ns(_HALF_TAPS + 1, rate_hz)
    first, last = (
        (np.searchsorted(run.record_ns, starts_ns + later_ns, "right") - 1).clip(0)
        for later_ns in (-margin_ns, span_ns(length, rate_hz) + margin_ns)
    )
    position = run.record_first[first] + (starts_ns - run.record_ns[first]) * rate_hz / SECOND
    firsts = np.round(position).astype(np.int64)
    counted_s = (run.record_first[last] - run.record_first[first]) / rate_hz
    steady = np.abs((run.record_ns[last] - run.record_ns[first]) / SECOND - counted_s) <= JOIN_S
    rows = np.flatnonzero(steady & (firsts >= _HALF_TAPS) & (firsts + length + _HALF_TAPS <= len(counts)))
    traces, at_a_rail = np.empty((len(rows), length), np.float32), np.empty(len(rows), bool)
    _interpolate(counts.astype(float), firsts[rows], _taps((position - firsts)[rows]), traces, at_a_rail)
    clipped = np.zeros(len(rows), np.int64)
    for index in np.flatnonzero(at_a_rail):
        clipped[index] = clipped_count(counts[firsts[rows[index]] :][:length].astype(np.int64))
    return rows, traces, clipped


def _cut_traces(reader: ArchiveReader, stream: StreamId, starts_ns: Array, length: int) -> tuple[Array, Array, Array]:
    """As `cut_trace`, for many traces. Those with no gap are cut together, from long runs of records."""
    rate_hz = reader.rate_hz[stream]
    samples = np.zeros((len(starts_ns), length), np.float32)
    missing, clipped = np.zeros((2, len(starts_ns)), np.int64)
    left = np.ones(len(starts_ns), bool)
    margin_ns = span_ns(_HALF_TAPS + 1, rate_hz)
    reach_ns = span_ns(length, rate_hz) + margin_ns
    batch_of = (starts_ns - starts_ns.min()) // span_ns(_DECODED_AT_ONCE, rate_hz)
    for batch in (np.flatnonzero(batch_of == number) for number in np.unique(batch_of)):
        runs = reader.read_runs(stream, starts_ns[batch].min() - margin_ns, starts_ns[batch].max() + reach_ns)
        for run in (run for run in runs or () if abs(run.block.rate_hz / rate_hz - 1) <= _SAME_RATE):
            inside = batch[(starts_ns[batch] > run.block.start_ns) & (starts_ns[batch] < run.block.end_ns)]
            if inside.size:
                rows, traces, clipped_samples = _cut_whole(run, starts_ns[inside], length)
                samples[inside[rows]] = traces
                clipped[inside[rows]] = clipped_samples
                left[inside[rows]] = False
    for row in np.flatnonzero(left):
        blocks = reader.read(stream, starts_ns[row] - margin_ns, starts_ns[row] + reach_ns)
        samples[row], missing[row], clipped[row] = cut_trace(blocks, int(starts_ns[row]), rate_hz, length)
    return samples, missing, clipped


def trace_lengths_s(geometry: Geometry, before_s: float, reduce_m_s: float | None) -> Array:
    """For each shot, long enough for the water multiple at the furthest station and 2 s more, up to a minute."""
    shots, longest_s = geometry.shots.state, np.zeros(len(geometry.shots))
    for station in geometry.stations.state:
        range_m = np.hypot(*(shots[:, :2] - station[:2]).T)
        time_s = np.hypot(range_m, 3 * station[2] - shots[:, 2]) / 1450 - range_m / (reduce_m_s or np.inf)
        longest_s = np.maximum(longest_s, time_s)
    return np.asarray(np.minimum(np.ceil(before_s + longest_s + 2), _LONGEST_S))


def signed_offsets(apart_m: Array) -> Array:
    """Negative on one side of the receiver if the shots lie along a line; otherwise plain ranges."""
    range_m = np.hypot(*apart_m.T)
    if len(apart_m) < 3:
        return np.asarray(range_m)
    _, spread, axes = np.linalg.svd(apart_m - apart_m.mean(axis=0), full_matrices=False)
    along_m = apart_m @ axes[0]
    return np.asarray(
        range_m if spread[1] > 0.05 * spread[0] else range_m * np.where(along_m * (along_m[-1] - along_m[0]) < 0, -1, 1)
    )


def cut_gather(
    reader: ArchiveReader,
    stream: StreamId,
    geometry: Geometry,
    station: int,
    before_s: float,
    length_s: float,
    reduce_m_s: float | None,
) -> Gather:
    """One trace per shot, less its mean, from `before_s` ahead of the shot (or of its reduced time) for `length_s`."""
    shots, receiver, rate_hz = geometry.shots, geometry.stations.state[station], reader.rate_hz[stream]
    offset_m = signed_offsets(shots.state[:, :2] - receiver[:2])
    start_s = np.abs(offset_m) / (reduce_m_s or np.inf) - before_s
    # SEG-Y keeps the first sample's time in 16 bits, as milliseconds or a power of ten of them.
    start_s = np.round(start_s, next((k for k in (3, 2, 1) if np.abs(start_s).max() * 10**k < 32_767), 0))
    starts_ns = shots.time_ns + np.round(start_s * SECOND).astype(np.int64)
    samples, missing, clipped = _cut_traces(reader, stream, starts_ns, max(round(length_s * rate_hz), 1))

    def placed(states: Array) -> Array:
        return np.column_stack([geometry.frame.from_metres(states[:, :2]), states[:, 2]])

    names = np.full(len(shots), geometry.stations.names[station], object)
    ends = placed(shots.state), placed(receiver[None]).repeat(len(shots), axis=0)
    headers = Headers(shots.names, names, start_s, offset_m, *ends, shots.time_ns, missing, clipped, shots.line)
    return Gather(samples, 1 / rate_hz, headers, stream.channel, geometry.frame.origin is not None)


def resampled(gather: Gather, rate_hz: float) -> Gather:
    """By a zero-phase filter that keeps three quarters of the lower Nyquist frequency. Gaps stay zeros."""
    from scipy import signal

    up, down = Fraction(rate_hz * gather.interval_s).limit_denominator(2000).as_integer_ratio()
    if up == down or not up:
        return gather
    taps = signal.firwin(40 * max(up, down) + 1, 0.88 / max(up, down), window=("kaiser", 7.0))
    samples = signal.resample_poly(gather.samples, up, down, axis=1, window=taps, padtype="edge").astype(np.float32)
    missing = gather.headers.missing_samples.copy()
    nearest = np.minimum(np.round(np.arange(samples.shape[1]) * down / up).astype(int), gather.samples.shape[1] - 1)
    for row in np.flatnonzero(missing):
        samples[row, gap := gather.samples[row, nearest] == 0] = 0
        missing[row] = gap.sum()
    headers = replace(gather.headers, missing_samples=missing)
    return replace(gather, samples=samples, interval_s=gather.interval_s * down / up, headers=headers)
