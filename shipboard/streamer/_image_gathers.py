"""Makes migrated image gathers ready for amplitude analysis: mutes, residual moveout, and offset to angle."""

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._signal import resampled, smoothed
from shipboard.experiment._stacking_velocities import StackingVelocity
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.streamer._horizons import deep_weight, wave_train_mute
from shipboard.streamer._moveout import arrival_times_s, stretch_mute

ANGLES_DEG = np.arange(0.0, 41)

# Residual moveout.
_TRIAL_MOVEOUTS = 21
_WINDOW_S = 0.08  # over which stack power is averaged; the moveout is then smoothed over twice this
_GATHERS_AVERAGED = 8  # for each measurement
_PEAK_POWER = 30  # trials are averaged with their stack power to this power as weight, which singles out the best
_SEMBLANCE_POWER = 4  # a measurement's weight is its stack power, times its semblance to this power
_ZERO_WEIGHT = 0.01  # and a moveout of 0 has this fraction of the stack power as its weight


def gather_mute(
    offset_m: Array, speeds: StackingVelocity, recorded: TimeAxis, stretch: float, seafloor_s: float, water_m_s: float
) -> Array:
    """Compute the weight, from 0 to 1, of each sample of an image gather.

    It mutes what is stretched too far, deep reflections where they cross the seafloor's wave train, and what would
    have arrived after the `recorded` times.
    """
    arrival_s = arrival_times_s(speeds, offset_m)
    arrival = recorded.index(arrival_s)
    weights = np.empty(arrival.shape)
    for trace_arrival, trace_weight in zip(arrival, weights, strict=True):
        stretch_mute(trace_arrival, 1 / (1 + stretch), trace_weight)
    in_wave_train = 1 - wave_train_mute(arrival_s, offset_m, seafloor_s, water_m_s)
    weights *= 1 - deep_weight(speeds.time_s, seafloor_s) * in_wave_train
    return np.asarray(weights * (arrival < recorded.count - 2), np.float32)


def _residual_moveout_s(gather: Array, parabola: Array, times: TimeAxis, limit_s: float) -> Array:
    """Measure the moveout at the furthest offset, at each time, by stack power. It tends to 0 away from events."""
    sample = np.arange(times.count)
    window = times.samples(_WINDOW_S)
    trials_s = np.linspace(-limit_s, limit_s, _TRIAL_MOVEOUTS)
    stacks = np.array([resampled(gather, sample + trial_s * parabola).sum(axis=0) for trial_s in trials_s])
    power = smoothed(stacks**2, 1, window)
    best_power = power.max(axis=0).clip(0) + 1e-30
    trial_weight = (power / best_power).clip(0) ** _PEAK_POWER + 1e-9
    best_s = trials_s @ trial_weight / trial_weight.sum(axis=0)

    fold = (gather != 0).sum(axis=0)
    perfect_power = smoothed((gather**2).sum(axis=0) * fold, window).clip(0) + 1e-30
    weight = (best_power / perfect_power).clip(0, 1) ** _SEMBLANCE_POWER * best_power
    total_weight = smoothed(weight + _ZERO_WEIGHT * best_power, 2 * window).clip(0) + 1e-30
    return np.asarray((smoothed(weight * best_s, 2 * window) / total_weight).clip(-limit_s, limit_s))


def without_residual_moveout(gathers: Array, offset_m: Array, times: TimeAxis, limit_s: float) -> Array:
    """Flatten gathers by removing parabolic moveout, of up to `limit_s` either way at the furthest offset.

    It is measured on the means of neighbouring gathers, and interpolated between those.
    """
    parabola = (offset_m / offset_m.max())[:, None] ** 2 / times.interval_s  # in samples, for 1 s of moveout
    cmp = np.arange(len(gathers))
    parts = np.array_split(cmp, max(len(gathers) // _GATHERS_AVERAGED, 1))
    measured_s = np.array([_residual_moveout_s(gathers[part].mean(axis=0), parabola, times, limit_s) for part in parts])
    centres = [part.mean() for part in parts]
    interpolation = np.array([np.interp(cmp, centres, unit) for unit in np.eye(len(parts))]).T

    sample = np.arange(times.count)
    flattened = []
    for gather, moveout_s in zip(gathers, interpolation @ measured_s, strict=True):
        flattened.append(resampled(gather, sample + moveout_s * parabola) * (gather != 0))
    return np.array(flattened)


def by_angle(gather: Array, live: Array, offset_m: Array, speeds: StackingVelocity, roof_m_s: Array | float) -> Array:
    """Interpolate an image gather to a row for each of ANGLES_DEG, which are angles in rock of `roof_m_s`.

    A ray of slowness p = sin θ / v emerges where the moveout curve t = a + sqrt(b + c x²) has that slope, at
    x = p sqrt(b / (c (c - p²))). The result is 0 where the offsets do not reach, or are not `live`.
    """
    _, b, c = speeds.terms
    slowness_s_m = np.sin(np.radians(ANGLES_DEG))[:, None] / roof_m_s
    wanted_m = slowness_s_m * np.sqrt(b / (c * np.maximum(c - slowness_s_m**2, 1e-20)))
    trace = np.interp(wanted_m, offset_m, np.arange(len(offset_m)), left=-1, right=-1)
    nearer = trace.astype(int).clip(0, len(offset_m) - 2)
    fraction = trace - nearer
    sample = np.arange(gather.shape[1])
    known = (trace >= 0) & live[nearer, sample] & live[nearer + 1, sample]
    interpolated = gather[nearer, sample] * (1 - fraction) + gather[nearer + 1, sample] * fraction
    return np.asarray(interpolated * known, np.float32)
