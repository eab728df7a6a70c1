"""Cuts one channel's receiver gather out of the archive.

An ocean-bottom instrument records without a break, and knows nothing of the shots. A receiver gather has a trace for
each shot, which starts at

    shot time + range / reduction velocity - time before the shot.

That instant seldom falls on a sample. So each trace is shifted by the fraction of a sample that is left over, by
interpolation with a Kaiser-windowed sinc, and then starts exactly on time. Its mean is removed. Gaps in the recording
become zeros, and the headers count the missing samples and the clipped ones.

There are two ways to the same result. Traces that lie wholly inside a gapless run of records, as nearly all do, are
cut many at a time by a compiled kernel (`_cut_from_run`). The rest are pieced together one by one (`cut_trace`).
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numba import njit
from scipy import special

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.archive._reader import JOIN_S, ArchiveReader, Run
from obsdeck.basics._time import SECOND, span_ns
from obsdeck.basics._types import Array
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._lines import signed_offsets
from shipboard.experiment._tables import Geometry
from shipboard.jobs._gather_headers import header_positions

# The interpolator, which these make right to 0.2% up to three quarters of the Nyquist frequency.
_HALF_TAPS = 8
_KAISER_BETA = 6.0
_NEGLIGIBLE_SHIFT_SAMPLES = 1e-3

_RATE_TOLERANCE = 1e-4  # records whose sample rate differs from the channel's by a larger share are left out
_BATCH_SAMPLES = 2_000_000  # about this many are decoded at once

# Clipping.
_FULL_SCALES = (2.0**15, 2.0**23)  # of 16 and 24 bits
_RAIL_COUNTS = (-(2**15), 2**15 - 1, -(2**23), 2**23 - 1)
_MOST_CHANCE_REPEATS = 2  # an extreme that recurs more often than this may be a rail
_LEAST_CLIPPED_SWING_COUNTS = 1000  # in a smaller swing, whole counts recur without any clipping

# The default length of a trace.
_SLOW_WATER_M_S = 1450  # a low sound speed, so that the water multiple's time is not underestimated
_AFTER_MULTIPLE_S = 2
_LONGEST_DEFAULT_S = 60.0

_LARGEST_SEGY_DELAY = 32_767  # SEG-Y keeps the first sample's time in 16 bits

# The resampler's low-pass filter, which keeps three quarters of the lower of the two Nyquist frequencies.
_RESAMPLING_CUTOFF = 0.88  # as a share of that frequency
_RESAMPLING_SPAN_SAMPLES = 40  # its length, in samples of the lower rate
_RESAMPLING_KAISER_BETA = 7.0
_LARGEST_DECIMATION = 2000  # the ratio of the rates is the nearest fraction with at most this denominator


def _sinc_taps(shifts: Array) -> Array:
    """A row of interpolation weights for each shift, which is in samples.

    At x samples from the wanted instant the weight is sinc(x) I0(beta sqrt(1 - (x / L)²)), where L is the window's
    half-length. Each row is scaled to sum to 1.
    """
    shifts = np.where(np.abs(shifts) < _NEGLIGIBLE_SHIFT_SAMPLES, 0, shifts)
    x = np.arange(-_HALF_TAPS, _HALF_TAPS + 1) - shifts[:, None]
    half_length = _HALF_TAPS + 0.5
    window = special.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (x / half_length) ** 2, 0)))
    taps = np.sinc(x) * window
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


def _shifted(counts: Array, fraction: float) -> Array:
    """The signal's values at `fraction` of a sample after each of its samples."""
    if abs(fraction) < _NEGLIGIBLE_SHIFT_SAMPLES:
        return counts
    taps = _sinc_taps(np.array([fraction]))[0]
    return np.correlate(np.pad(counts, _HALF_TAPS, "edge"), taps, "valid")


@njit(cache=True, nogil=True, fastmath=True)
def _interpolate(counts: Array, first_samples: Array, taps: Array, traces: Array, maybe_clipped: Array) -> None:
    """Fill each row of `traces` from `counts`, starting at its first sample, shifted by its taps and less its mean.

    `maybe_clipped` is set for the rows that `clipped_count` has to look at.
    """
    length = traces.shape[1]
    trace = np.empty(length)
    for row in range(len(first_samples)):
        first = first_samples[row]
        with_margins = counts[first - _HALF_TAPS : first + length + _HALF_TAPS]
        trace[:] = 0
        for tap in range(2 * _HALF_TAPS + 1):
            weight = taps[row, tap]
            shifted = with_margins[tap:]
            for n in range(length):
                trace[n] += weight * shifted[n]
        mean = trace.sum() / length

        recorded = with_margins[_HALF_TAPS:]
        lowest = recorded[0]
        highest = recorded[0]
        for n in range(length):
            traces[row, n] = trace[n] - mean
            lowest = min(lowest, recorded[n])
            highest = max(highest, recorded[n])
        extremes = 0
        for n in range(length):
            extremes += recorded[n] == lowest or recorded[n] == highest
        recurring = extremes > _MOST_CHANCE_REPEATS + 1  # the other extreme is there at least once
        maybe_clipped[row] = recurring or -lowest in _FULL_SCALES or highest + 1 in _FULL_SCALES


def clipped_count(counts: Array) -> int:
    """The number of a trace's samples that are at a rail.

    Its lowest or highest value is a rail if that is a limit of 16 or 24 bits. It is one too if it recurs, though on
    under half of the samples, in a trace that has a large swing or is not in whole counts.
    """
    if not len(counts):
        return 0
    total = 0
    for extreme in {counts.min(), counts.max()}:
        repeats = int(np.count_nonzero(counts == extreme))
        if extreme in _RAIL_COUNTS:
            total += repeats
        elif _MOST_CHANCE_REPEATS < repeats < len(counts) / 2:
            large_swing = np.ptp(counts) > _LEAST_CLIPPED_SWING_COUNTS
            if large_swing or (counts % 1).any():
                total += repeats
    return total


def _has_rate(block: Block, rate_hz: float) -> bool:
    return abs(block.rate_hz / rate_hz - 1) <= _RATE_TOLERANCE


def cut_trace(runs: Sequence[Block], start_ns: int, rate_hz: float, length: int) -> tuple[Array, int, int]:
    """Piece together `length` samples from `start_ns` on, out of gapless runs of samples.

    Returns the samples, less their mean and with zeros in the gaps; how many are missing; and how many are clipped.
    """
    trace = np.full(length, np.nan)
    clipped = 0
    for run in runs:
        if not _has_rate(run, rate_hz):
            continue
        position = (start_ns - run.start_ns) * rate_hz / SECOND  # of the trace's start, in samples of the run
        nearest = round(position)
        first = max(-nearest, 0)
        stop = min(len(run.counts) - nearest, length)
        if first < stop:
            in_run = slice(first + nearest, stop + nearest)
            trace[first:stop] = _shifted(run.counts.astype(float), position - nearest)[in_run]
            clipped += clipped_count(run.counts[in_run].astype(np.int64))
    present = np.isfinite(trace)
    mean = trace[present].mean() if present.any() else 0.0
    missing = length - int(present.sum())
    return np.where(present, trace - mean, 0), missing, clipped


def _reach_ns(length: int, rate_hz: float) -> tuple[int, int]:
    """How far before and after a trace's start the recording is needed, with room for the interpolator's taps."""
    margin_ns = span_ns(_HALF_TAPS + 1, rate_hz)
    return margin_ns, span_ns(length, rate_hz) + margin_ns


def _record_at(run: Run, times_ns: Array) -> Array:
    """The index in the run of the last record that starts by each time, or else of the first record."""
    return (np.searchsorted(run.record_ns, times_ns, "right") - 1).clip(0)


def _cut_from_run(run: Run, starts_ns: Array, length: int) -> tuple[Array, Array, Array]:
    """Cut those of the traces that lie wholly in one run of records.

    Returns their rows in `starts_ns`, their samples, and their counts of clipped samples. Each trace is timed by its
    own first record, as `cut_trace` would time it.
    """
    rate_hz = run.block.rate_hz
    counts = run.block.counts
    before_ns, after_ns = _reach_ns(length, rate_hz)
    first_record = _record_at(run, starts_ns - before_ns)
    last_record = _record_at(run, starts_ns + after_ns)
    position = run.record_first[first_record] + (starts_ns - run.record_ns[first_record]) * rate_hz / SECOND
    first_sample = np.round(position).astype(np.int64)

    # Along a trace, the records' time stamps must keep step with the count of their samples.
    counted_s = (run.record_first[last_record] - run.record_first[first_record]) / rate_hz
    stamped_s = (run.record_ns[last_record] - run.record_ns[first_record]) / SECOND
    in_step = np.abs(stamped_s - counted_s) <= JOIN_S
    inside = (first_sample >= _HALF_TAPS) & (first_sample + length + _HALF_TAPS <= len(counts))
    rows = np.flatnonzero(in_step & inside)

    traces = np.empty((len(rows), length), np.float32)
    maybe_clipped = np.empty(len(rows), bool)
    taps = _sinc_taps((position - first_sample)[rows])
    _interpolate(counts.astype(float), first_sample[rows], taps, traces, maybe_clipped)
    clipped = np.zeros(len(rows), np.int64)
    for index in np.flatnonzero(maybe_clipped):
        first = first_sample[rows[index]]
        clipped[index] = clipped_count(counts[first : first + length].astype(np.int64))
    return rows, traces, clipped


def _cut_traces(reader: ArchiveReader, stream: StreamId, starts_ns: Array, length: int) -> tuple[Array, Array, Array]:
    """As `cut_trace`, for many traces. Those with no gap are cut together, from long runs of records."""
    rate_hz = reader.rate_hz[stream]
    before_ns, after_ns = _reach_ns(length, rate_hz)
    samples = np.zeros((len(starts_ns), length), np.float32)
    missing = np.zeros(len(starts_ns), np.int64)
    clipped = np.zeros(len(starts_ns), np.int64)
    uncut = np.ones(len(starts_ns), bool)

    batch_numbers = (starts_ns - starts_ns.min()) // span_ns(_BATCH_SAMPLES, rate_hz)
    for number in np.unique(batch_numbers):
        batch = np.flatnonzero(batch_numbers == number)
        batch_ns = starts_ns[batch]
        runs = reader.read_runs(stream, batch_ns.min() - before_ns, batch_ns.max() + after_ns)
        for run in runs or ():
            starting_in_run = batch[(batch_ns > run.block.start_ns) & (batch_ns < run.block.end_ns)]
            if not starting_in_run.size or not _has_rate(run.block, rate_hz):
                continue
            whole, traces, clipped_samples = _cut_from_run(run, starts_ns[starting_in_run], length)
            rows = starting_in_run[whole]
            samples[rows] = traces
            clipped[rows] = clipped_samples
            uncut[rows] = False

    for row in np.flatnonzero(uncut):
        blocks = reader.read(stream, starts_ns[row] - before_ns, starts_ns[row] + after_ns)
        samples[row], missing[row], clipped[row] = cut_trace(blocks, int(starts_ns[row]), rate_hz, length)
    return samples, missing, clipped


def trace_lengths_s(geometry: Geometry, before_s: float, reduce_m_s: float | None) -> Array:
    """For each shot, whole seconds that hold the water multiple at every station and 2 s more, up to a minute.

    The multiple's path is hypot(range, 3 station depth - shot depth).
    """
    shots = geometry.shots.state
    latest_s = np.zeros(len(geometry.shots))
    for station in geometry.stations.state:
        range_m = np.hypot(*(shots[:, :2] - station[:2]).T)
        multiple_s = np.hypot(range_m, 3 * station[2] - shots[:, 2]) / _SLOW_WATER_M_S
        reduced_s = multiple_s - range_m / (reduce_m_s or np.inf)
        latest_s = np.maximum(latest_s, reduced_s)
    length_s = np.ceil(before_s + latest_s + _AFTER_MULTIPLE_S)
    return np.asarray(np.minimum(length_s, _LONGEST_DEFAULT_S))


def _rounded_for_segy(start_s: Array) -> Array:
    """The traces' start times as SEG-Y can keep them: in units of 1, 10, 100 or 1000 ms, the finest that fits."""
    largest_s = np.abs(start_s).max()
    for decimals in (3, 2, 1):
        if largest_s * 10**decimals < _LARGEST_SEGY_DELAY:
            return np.round(start_s, decimals)
    return np.round(start_s, 0)


def cut_gather(
    reader: ArchiveReader,
    stream: StreamId,
    geometry: Geometry,
    station: int,
    before_s: float,
    length_s: float,
    reduce_m_s: float | None,
) -> Gather:
    """Cut a trace for each shot from `stream`, which was recorded at the row `station` of the geometry's stations.

    A trace starts `before_s` ahead of its shot's time plus range over `reduce_m_s`, and lasts `length_s`.
    """
    shots = geometry.shots
    receiver = geometry.stations.state[station]
    rate_hz = reader.rate_hz[stream]
    offset_m = signed_offsets(shots.state[:, :2] - receiver[:2])
    start_s = _rounded_for_segy(np.abs(offset_m) / (reduce_m_s or np.inf) - before_s)
    starts_ns = shots.time_ns + np.round(start_s * SECOND).astype(np.int64)
    length = max(round(length_s * rate_hz), 1)
    samples, missing, clipped = _cut_traces(reader, stream, starts_ns, length)
    headers = Headers(
        shot=shots.names,
        station=np.full(len(shots), geometry.stations.names[station], object),
        start_s=start_s,
        offset_m=offset_m,
        source=header_positions(geometry.frame, shots.state),
        receiver=header_positions(geometry.frame, receiver[None]).repeat(len(shots), axis=0),
        shot_ns=shots.time_ns,
        missing_samples=missing,
        clipped_samples=clipped,
        line=shots.line,
    )
    return Gather(samples, 1 / rate_hz, headers, stream.channel, geographic=geometry.frame.origin is not None)


def resampled(gather: Gather, rate_hz: float) -> Gather:
    """The gather at another sample rate, by a zero-phase polyphase filter. Gaps stay zeros.

    The filter keeps three quarters of the lower of the two Nyquist frequencies.
    """
    from scipy import signal

    ratio = Fraction(rate_hz * gather.interval_s).limit_denominator(_LARGEST_DECIMATION)
    up, down = ratio.as_integer_ratio()
    if up == down or not up:
        return gather
    factor = max(up, down)
    tap_count = _RESAMPLING_SPAN_SAMPLES * factor + 1
    taps = signal.firwin(tap_count, _RESAMPLING_CUTOFF / factor, window=("kaiser", _RESAMPLING_KAISER_BETA))
    samples = signal.resample_poly(gather.samples, up, down, axis=1, window=taps, padtype="edge").astype(np.float32)

    old_positions = np.arange(samples.shape[1]) * down / up
    nearest_old = np.minimum(np.round(old_positions).astype(int), gather.samples.shape[1] - 1)
    missing = gather.headers.missing_samples.copy()
    for row in np.flatnonzero(missing):
        in_gap = gather.samples[row, nearest_old] == 0
        samples[row, in_gap] = 0
        missing[row] = in_gap.sum()
    headers = replace(gather.headers, missing_samples=missing)
    return replace(gather, samples=samples, interval_s=gather.interval_s * down / up, headers=headers)
