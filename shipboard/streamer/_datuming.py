"""Redatuming: downward continuation of upgoing waves through water, by Kirchhoff's integral or by phase shift.

It makes the traces that would have been recorded at points below the streamer. Applied to each shot gather it lowers
the receivers. Applied then to each receiver gather it lowers the shots, by reciprocity. Refractions from the upper
crust, which at the surface are hidden behind the seafloor's echo, then become first arrivals. The two passes follow
Marjanović and others (2017). Both methods are 2-D, so the data are first converted to those of a line source.

Only waves that travel away from the source, and no flatter than a stated speed, are carried down. That lets traces lie
twice as far apart before they alias. A wave's direction is given as the sine of its angle from the vertical in the
water, which is positive away from the source.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.experiment._signal import filtered, half_derivative, padded_length, ramp
from shipboard.experiment._streamer_line import TimeAxis, usual_step

# The dip filter. Both its tapers are wider than a Fresnel zone: a sharper one makes false arrivals out of the
# seafloor's echo.
_PASS_M_S = 2600.0  # waves are whole down to this apparent velocity
_STOP_M_S = 1750.0  # and gone at this
_MAX_PASS_SINE = 0.8  # limits on the sines that those two give
_MAX_STOP_SINE = 0.9
_BACKWARD_PASS_SINE = -0.05  # the same for waves that travel towards the source
_BACKWARD_STOP_SINE = -0.4

_EDGE_TAPER = 0.1  # the fraction of the traces that is tapered at each end
_LINE_SOURCE_PADDING = 0.5  # of a trace's length, for the long tail of 1 / sqrt(t)
_NEAREST_ZONES = 1.5  # the least trusted offset, in Fresnel zones

# Kirchhoff's method.
_SUBSAMPLES = 32  # delays are rounded to a sample over this
_WIDEST_TRACE = 2  # a trace beside a gap stands for at most so many usual spacings

# The phase-shift method.
_TIME_PADDING = 1.3  # times the vertical travel time
_NEGLIGIBLE_POWER = 1e-6  # frequencies with less than this fraction of the peak power are skipped
_MOST_BACKWARD_CYCLES = 0.2  # for each trace: the other wavenumbers are taken as waves that travel forwards


def as_line_source(samples: Array, times: TimeAxis, water_m_s: float) -> Array:
    """Apply the 3-D to 2-D correction: scale by v sqrt(2π t), and convolve with 1 / sqrt(π t)."""
    scale = (water_m_s * np.sqrt(2 * np.pi * times.time_s.clip(0))).astype(np.float32)

    def half_integral(hz: Array) -> Array:
        return np.asarray((hz > 0) / np.sqrt(2j * np.pi * hz + 1e-9))

    return filtered(samples * scale, times.interval_s, half_integral, _LINE_SOURCE_PADDING)


def _stop_sine(water_m_s: float) -> float:
    return min(water_m_s / _STOP_M_S, _MAX_STOP_SINE)


def _dip_filter(sine: Array, water_m_s: float) -> Array:
    pass_sine = min(water_m_s / _PASS_M_S, _MAX_PASS_SINE)
    return ramp(sine, _stop_sine(water_m_s), pass_sine) * ramp(sine, _BACKWARD_STOP_SINE, _BACKWARD_PASS_SINE)


def aperture_m(height_m: float, water_m_s: float) -> tuple[float, float]:
    """How far a point draws on the traces `height_m` above it: towards the source (negative), and away from it."""
    towards, away = np.tan(np.arcsin([_BACKWARD_STOP_SINE, _stop_sine(water_m_s)]))
    return height_m * towards, height_m * away


def unaliased_hz(step_m: float, far_m: float, height_m: float, water_m_s: float) -> float:
    """The highest frequency that traces `step_m` apart can carry down.

    Above it, the seafloor's echo at the streamer's tail passes for a wave that runs backwards, and comes early.
    """
    echo_sine = far_m / np.hypot(far_m, 2 * height_m)
    return float(water_m_s / (step_m * (echo_sine - _BACKWARD_STOP_SINE)))


def trusted_offsets_m(
    near_m: float, far_m: float, height_m: float, water_m_s: float, refraction_m_s: float, median_hz: float
) -> tuple[float, float]:
    """The range of offsets at the datum whose refraction was recorded a Fresnel zone clear of the streamer's ends.

    Close to the source, the image of the seafloor's echo is in the way too.
    """
    fresnel_zone_m = np.sqrt(2 * height_m * water_m_s / median_hz)
    water_legs_m = 2 * height_m * np.tan(np.arcsin(water_m_s / refraction_m_s))
    nearest_m = max(near_m - water_legs_m + fresnel_zone_m, _NEAREST_ZONES * fresnel_zone_m)
    return float(nearest_m), float(far_m - water_legs_m - fresnel_zone_m)


@dataclass(frozen=True)
class Continuation:
    """From traces at `from_m`, which ascends away from the source, to points at `to_m` that lie `down_m` below them."""

    from_m: Array
    to_m: Array
    down_m: Array
    input_times: TimeAxis
    output_times: TimeAxis
    water_m_s: float


def _edge_tapered(samples: Array) -> Array:
    trace = np.arange(len(samples))
    from_edge = np.minimum(trace, trace[::-1]) + 1
    return np.asarray(samples * ramp(from_edge, 0, _EDGE_TAPER * len(trace) + 1)[:, None])


@njit(cache=True, nogil=True, fastmath=True)
def _shift_and_sum(advanced: Array, lags: Array, weights: Array, out: Array) -> None:
    """Add each input trace k to each output trace j, `lags[j, k]` subsamples earlier.

    `advanced[n]` holds the input traces, already moved n subsamples earlier.
    """
    for j in range(len(out)):
        for k in range(advanced.shape[1]):
            shift, subsample = divmod(lags[j, k], _SUBSAMPLES)
            first = max(-shift, 0)
            last = min(out.shape[1], advanced.shape[2] - shift)
            weight = weights[j, k]
            if weight != 0 and first < last:
                row = out[j, first:last]
                trace = advanced[subsample, k, first + shift : last + shift]
                for i in range(last - first):
                    row[i] += weight * trace[i]


def by_kirchhoff(samples: Array, continuation: Continuation) -> Array:
    """Continue a gather downwards by the far-field 2-D Kirchhoff integral.

    out(t) = Σ Δx cos θ / sqrt(2π v r) D in(t + r / v), over the input traces. Here r and θ are the length of the path
    to a trace and its angle from the vertical, Δx is the trace's width, and D is the half derivative backwards in time.
    """
    times = continuation.input_times
    water_m_s = continuation.water_m_s
    fft_size = padded_length(times.count)
    hz = fft.rfftfreq(fft_size, times.interval_s)
    subsample = np.arange(_SUBSAMPLES)[:, None, None]
    response = np.exp(2j * np.pi * hz * times.interval_s * subsample / _SUBSAMPLES) * half_derivative(hz)
    advanced = fft.irfft(fft.rfft(_edge_tapered(samples), fft_size) * response.astype(np.complex64), fft_size)

    # These have a row for each output point, and a column for each input trace.
    down_m = continuation.down_m[:, None]
    across_m = continuation.from_m - continuation.to_m[:, None]
    path_m = np.hypot(across_m, down_m)
    width_m = np.gradient(continuation.from_m).clip(0, _WIDEST_TRACE * usual_step(continuation.from_m))
    weights = width_m * down_m / path_m / np.sqrt(2 * np.pi * water_m_s * path_m)
    weights = (weights * _dip_filter(across_m / path_m, water_m_s)).astype(np.float32)
    first_sample = times.index(continuation.output_times.start_s + path_m / water_m_s)
    lags = np.round(_SUBSAMPLES * first_sample).astype(np.int64)

    out = np.zeros((len(continuation.to_m), continuation.output_times.count), np.float32)
    _shift_and_sum(np.ascontiguousarray(advanced[:, :, : times.count]), lags, weights, out)
    return out


def by_phase_shift(samples: Array, continuation: Continuation) -> Array:
    """Continue a gather downwards in the f-k domain: each plane wave is multiplied by exp(2πi kz z).

    Here kz = sqrt((f / v)² - kx²), in cycles a metre. The traces are taken to lie at whole steps, and missing ones are
    zeros. The inverse transform over kx is summed for each output point, since each may have its own depth.
    """
    times = continuation.input_times
    output_times = continuation.output_times
    water_m_s = continuation.water_m_s
    steps = np.diff(continuation.from_m) / usual_step(continuation.from_m)
    grid_row = np.round(np.append(0, np.cumsum(steps))).astype(int)
    step_m, first_m = np.polyfit(grid_row, continuation.from_m, 1)
    deepest_m = float(continuation.down_m.max())
    grid_rows = padded_length(grid_row[-1] + int(np.ptp(aperture_m(deepest_m, water_m_s)) / step_m), 0)
    # Slanting waves arrive earlier than the output starts, and must not wrap round into it.
    fft_size = padded_length(
        max(times.count, output_times.count) + times.samples(_TIME_PADDING * deepest_m / water_m_s)
    )

    hz = fft.rfftfreq(fft_size, times.interval_s)
    spectra = fft.rfft(_edge_tapered(samples), fft_size)
    power = (np.abs(spectra) ** 2).sum(axis=0)
    used = np.flatnonzero((power > _NEGLIGIBLE_POWER * power.max()) & (hz > 0))
    grid = np.zeros((grid_rows, len(used)), np.complex64)
    np.add.at(grid, grid_row, spectra[:, used])
    grid = fft.ifft(grid, axis=0)

    # Wavenumbers are unwrapped into a range that lies mostly forwards, and not evenly about zero.
    k = hz[used] / water_m_s
    lowest_kx = np.maximum(_BACKWARD_STOP_SINE * k, -_MOST_BACKWARD_CYCLES / step_m)
    kx = (fft.fftfreq(grid_rows, step_m)[:, None] - lowest_kx) % (1 / step_m) + lowest_kx
    sine = kx / k
    kz = k * np.sqrt((1 - sine**2).clip(0))
    grid *= _dip_filter(sine, water_m_s)

    out = np.zeros((len(continuation.to_m), len(hz)), np.complex64)
    for row, (to_m, down_m) in enumerate(zip(continuation.to_m, continuation.down_m, strict=True)):
        phase = (2 * np.pi * (down_m * kz - (to_m - first_m) * kx)).astype(np.float32)
        out[row, used] = (grid * (np.cos(phase) + 1j * np.sin(phase))).sum(axis=0)
    out *= np.exp(2j * np.pi * hz * (output_times.start_s - times.start_s))
    return np.asarray(fft.irfft(out, fft_size)[:, : output_times.count])


METHODS = {"kirchhoff": by_kirchhoff, "phase-shift": by_phase_shift}
