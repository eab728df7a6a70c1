"""The filters by which interpreters bring out a first break. Those along a trace are causal, and so move no onset.

Each takes a panel of high-passed traces and gives new samples. Zeros stand for missing samples, and stay zeros.
"""

import numpy as np
from scipy import fft, linalg, ndimage, signal

from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from shipboard.experiment._panel import Panel

_WATER_M_S = 1490.0
_PREWHITENING = 0.01  # of the zero-lag autocorrelation; it keeps a filter from blowing up noise outside the band

# Matching the vertical to the hydrophone.
_CALIBRATING_TRACES = 20  # the nearest
_CALIBRATING_WINDOW_S = -0.15, 0.5  # round a water wave
_MATCHING_FILTER_S = 0.12

# Muting the previous shots.
_SHOTS_BACK = 2
_WATER_MULTIPLES = 10
_MUTE_WINDOW_S = -0.2, 1.0  # round each of their water waves
_QUIET_PERCENTILE = 20  # of a trace's power in windows of that length
_LOUD_POWER_RATIO = 4.0


def _unit_rms(samples: Array) -> Array:
    return np.asarray(samples / (np.sqrt(np.mean(np.square(samples, dtype=float), axis=1, keepdims=True)) + 1e-30))


def _water_wave_s(panel: Panel, multiple: int) -> Array:
    """The time of the direct water wave (0) or of a multiple, from a source near the sea surface."""
    headers = panel.headers
    vertical_m = (2 * multiple + 1) * headers.receiver[:, 2] - np.nan_to_num(headers.source[:, 2])
    return np.asarray(np.hypot(headers.offset_m, vertical_m) / _WATER_M_S)


def _mean_correlation(first: Array, second: Array, lags: int) -> Array:
    """The sum over time of first(t + lag) second(t), for lags from 0, averaged over the traces."""
    size = fft.next_fast_len(first.shape[1] + lags, real=True)
    spectrum = (fft.rfft(first, size) * fft.rfft(second, size).conj()).mean(axis=0)
    return np.asarray(fft.irfft(spectrum, size)[:lags])


def _wiener_filter(autocorrelation: Array, cross_correlation: Array) -> Array:
    column = autocorrelation[: len(cross_correlation)].copy()
    column[0] = column[0] * (1 + _PREWHITENING) + 1e-30
    return np.asarray(linalg.solve_toeplitz(column, cross_correlation))


def deconvolved(samples: Array, gap: int, length: int) -> Array:
    """Gapped (predictive) deconvolution, after Peacock and Treitel (1969). It takes off an airgun's bubble.

    A Wiener filter of `length` samples predicts each trace `gap` samples ahead, and the prediction is subtracted. The
    first `gap` samples of an arrival are unchanged. The source is the same on every trace, so one filter serves all.
    """
    balanced = _unit_rms(samples)
    autocorrelation = _mean_correlation(balanced, balanced, gap + length)
    prediction = _wiener_filter(autocorrelation, autocorrelation[gap:])
    error_filter = np.concatenate([[1], np.zeros(gap - 1), -prediction])
    return np.asarray(signal.lfilter(error_filter, 1, samples) * (samples != 0))


def with_agc(samples: Array, length: int) -> Array:
    """Automatic gain control: each sample over the RMS of the `length` samples that end with it.

    A window that was centred would dim the trace ahead of a loud arrival, which is where a weak first break lies.
    """
    window = {"size": length, "origin": (length - 1) // 2, "mode": "constant"}
    power = ndimage.uniform_filter1d(np.square(_unit_rms(samples)), **window)
    live = ndimage.uniform_filter1d((samples != 0).astype(float), **window)
    return np.asarray(_unit_rms(samples) * np.sqrt(live.clip(0) / np.maximum(power, 1e-14)))


def mixed(samples: Array, panel: Panel, traces: int, reduce_m_s: float) -> Array:
    """Trace mixing: each trace of a line becomes the mean of `traces` neighbours, lined up at `reduce_m_s`.

    The weights are triangular, and each trace is first scaled to its median size, which is about that of its noise.
    """
    size = np.median(np.abs(samples), axis=1, keepdims=True)
    balanced = samples / np.where(size > 0, size, np.inf)
    start = (panel.headers.start_s - np.nan_to_num(np.abs(panel.headers.offset_m)) / reduce_m_s) / panel.interval_s
    indices = np.arange(samples.shape[1])
    reach = traces // 2
    result = samples.astype(float)
    for line in panel.lines:
        for place, row in enumerate(line):
            total = np.zeros(len(indices))
            weights = 0
            for other_place in range(max(place - reach, 0), min(place + reach + 1, len(line))):
                other = line[other_place]
                weight = reach + 1 - abs(other_place - place)
                total += weight * np.interp(indices + start[row] - start[other], indices, balanced[other], 0, 0)
                weights += weight
            result[row] = total / weights * size[row] * (samples[row] != 0)
    return result


def upgoing(pressure: Array, vertical: Array, panel: Panel) -> Array | None:
    """The sum of hydrophone and vertical (PZ summation) that cancels what comes down through the water.

    That takes off the water multiple at the receiver, and doubles what comes up through the seafloor. The two sensors
    differ in gain, sign and response. So the vertical first goes through the Wiener filter that makes it most like the
    hydrophone on the nearest shots' water waves, which only go down. Returns None if no trace has those unclipped.
    """
    unclipped = np.flatnonzero(panel.headers.clipped_samples == 0)
    rows = unclipped[np.argsort(np.abs(panel.headers.offset_m[unclipped]))[:_CALIBRATING_TRACES]]
    pressures = []
    verticals = []
    for multiple in (0, 1):
        window = panel.samples_near(_water_wave_s(panel, multiple), _CALIBRATING_WINDOW_S)[rows]
        size = np.abs(pressure[rows] * window).max(axis=1, keepdims=True, initial=1e-30)
        pressures.append(pressure[rows] * window / size)
        verticals.append(vertical[rows] * window / size)
    down_pressure = np.vstack(pressures)
    down_vertical = np.vstack(verticals)
    if not (down_pressure.any() and down_vertical.any()):
        return None
    length = max(round(_MATCHING_FILTER_S / panel.interval_s), 1)
    autocorrelation = _mean_correlation(down_vertical, down_vertical, length)
    matching = _wiener_filter(autocorrelation, _mean_correlation(down_pressure, down_vertical, length))
    return np.asarray((pressure - signal.lfilter(matching, 1, vertical)) * (pressure != 0))


def previous_shots_muted(samples: Array, panel: Panel) -> Array:
    """Zeros where the water waves of earlier shots still ring: near their predicted times, if they are loud."""
    shot_ns = panel.headers.shot_ns
    in_order = np.argsort(shot_ns, kind="stable")
    length = round(np.ptp(_MUTE_WINDOW_S) / panel.interval_s)
    power = np.square(samples, dtype=float)
    quiet = np.percentile(ndimage.uniform_filter1d(power, length), _QUIET_PERCENTILE, axis=1)
    muted = np.zeros(samples.shape, bool)
    for multiple in range(_WATER_MULTIPLES):
        water_s = _water_wave_s(panel, multiple)
        for back in range(1, _SHOTS_BACK + 1):
            later = in_order[back:]
            earlier = in_order[:-back]
            arrives_s = np.full(len(samples), -np.inf)
            arrives_s[later] = water_s[earlier] - (shot_ns[later] - shot_ns[earlier]) / SECOND
            window = panel.samples_near(arrives_s, _MUTE_WINDOW_S)
            loud = (power * window).sum(axis=1) > _LOUD_POWER_RATIO * quiet * window.sum(axis=1)
            muted |= window & loud[:, None]
    return np.asarray(samples * ~muted)
