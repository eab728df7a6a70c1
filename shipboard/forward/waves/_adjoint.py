"""The gradient of a misfit by the medium, by the adjoint method.

The scheme is reciprocal, so its adjoint is the same scheme, driven backwards in time from the receivers by the misfit's
gradient by sample. The misfit changes by the product of the adjoint fields with the rate of the forward ones. That rate
is moved onto the adjoint drive, and velocities are paired half a step later than stresses, which makes the gradient
that of the discrete equations.

The adjoint run needs the forward fields in reverse order. They are kept as a snapshot for each sample. If those would
not fit in memory, the record is cut into segments, and each segment's snapshots are computed again from a checkpoint
at its start. Memory then grows as the root of the record's length.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.forward.waves._kernel import EDGE, HALO, correlate
from shipboard.forward.waves._lanes import WIDTH
from shipboard.forward.waves._medium import scale
from shipboard.forward.waves._seismograms import Shot
from shipboard.forward.waves._solver import Run

T = TypeVar("T")
ROOM_BYTES = 256e6  # for the snapshots of one shot
_FLOAT_BYTES = 4
_PADDING_SAMPLES = 8  # keep the end of the adjoint drive from wrapping round onto its start


def _adjoint_drive(by_sample: Array, every: int) -> Array:
    """The misfit's gradient by sample, interpolated to every time step, reversed in time and differenced."""
    samples = by_sample.shape[1]
    size = fft.next_fast_len(samples + _PADDING_SAMPLES, True)
    by_step = fft.irfft(fft.rfft(by_sample, size), size * every)[:, : samples * every]
    return np.asarray(np.diff(by_step.T[::-1], axis=0, prepend=0))


def _segments(samples: int, snapshots_that_fit: int) -> list[range]:
    """The runs of samples whose snapshots are held together. Only the first may be shorter than the others."""
    if snapshots_that_fit >= samples:
        length = samples
    else:  # the checkpoints need room too
        length = min(samples, max(snapshots_that_fit // 2, math.isqrt(samples) + 1))
    from_the_end = [range(max(end - length, 0), end) for end in range(samples, 0, -length)]
    return from_the_end[::-1]


def _half_steps_at(sample: int, every: int) -> int:
    """The half-steps that the forward run has taken at a sample's snapshot: its step, and the next velocities."""
    return 2 * sample * every + 3


def _snapshots(forward: Run, samples: range) -> list[tuple[int, Array]]:
    """Runs on through these samples. For each: the first column that the wave has reached, and the fields from it."""
    rows = slice(WIDTH, WIDTH + forward.mesh.shape[1])
    snapshots = []
    for sample in samples:
        forward.advance(_half_steps_at(sample, forward.every))
        low, high = forward.reach(forward.half_steps)
        snapshots.append((low, forward.fields.waves[low + HALO : high + HALO, :, rows].copy()))
    return snapshots


def with_gradient(shot: Shot, misfit: Callable[[Array], tuple[T, Array]], room: float = ROOM_BYTES) -> tuple[T, Array]:
    """The result of `misfit` for a shot, and its gradient by the medium's `inverses`.

    `misfit` is given the pressure traces, and returns a result and its gradient by sample. `room` is the memory for
    snapshots, in bytes. The gradient is zero in the absorbing layers at the sides and the base.
    """
    every = shot.every
    nx, nz = shot.mesh.shape
    forward = shot.start()
    snapshot_bytes = _FLOAT_BYTES * nx * nz * forward.fields.waves.shape[1]
    segments = _segments(shot.samples, int(room / snapshot_bytes))

    checkpoints = []
    for segment in segments[:-1]:
        checkpoints.append(forward.checkpoint())
        for sample in segment:
            forward.advance(_half_steps_at(sample, every))
    snapshots = _snapshots(forward, segments[-1])
    result, by_sample = misfit(forward.finish())

    peak = np.abs(by_sample).max()  # the adjoint drive is scaled to 1, to suit single precision
    if not peak:
        return result, np.zeros_like(shot.medium)
    adjoint = Run(shot.mesh, shot.medium, shot.receivers, _adjoint_drive(by_sample / peak, every))
    sums = np.zeros(shot.medium.shape, np.float32)
    for segment in reversed(segments):
        if not snapshots:
            forward.restore(checkpoints.pop())
            snapshots = _snapshots(forward, segment)
        for sample in reversed(segment):
            # Only where the forward wave has been can the adjoint one meet it.
            columns = forward.reach(_half_steps_at(sample + 1, every))
            adjoint.advance(2 * (shot.samples - sample) * every, columns)
            first_column, waves = snapshots.pop()
            correlate(waves, first_column, adjoint.fields.waves, sums)
    sums[:EDGE] = 0
    sums[-EDGE:] = 0
    sums[:, :, -EDGE:] = 0
    return result, sums * np.float32(peak * every / scale(shot.mesh))
