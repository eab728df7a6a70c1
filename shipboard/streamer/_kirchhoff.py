"""Kirchhoff prestack time migration of a common-offset section.

Each image sample is a weighted sum of the traces' half derivatives along its diffraction curve. That curve is the
double square root of the shifted hyperbola t = a + sqrt(b + c x²) (Castle, 1994; see `_moveout.py`):

    t = a + (q_s + q_r) / 2,  where q = sqrt(b + c h²),

and h is twice the horizontal distance from the image point to the source, or to the receiver. Each leg's horizontal
slowness is p = c h / q, and the sum of the two is the curve's slope against midpoint. The sum is tapered off where that
slope is steeper than the greatest dip to be imaged, or than the traces' spacing can carry without aliasing.

The weights are those of 2.5-D stationary phase in a layered earth. Given a point source's recordings with no spreading
correction, a reflector comes out as its reflection coefficient times the wavelet at 1 m, less transmission losses.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.experiment._signal import half_derivative, padded_length
from shipboard.experiment._streamer_line import TimeAxis

_OVERSAMPLING = 8  # traces are resampled so finely that the nearest sample will do
_KNOT_STRIDE = 4  # image samples between those at which times and weights are exact
_TRACES_AT_ONCE = 128  # bounds the memory of the oversampled traces
_DIP_TAPER = 0.35  # the last fraction of the steepest slope, over which the weight falls to 0
_ALIAS_CYCLES = 0.75  # the steepest slope, in cycles of the top frequency from one trace to the next
_SPACING_PERCENTILE = 75  # of the traces' widths, taken as their spacing
_GAP_PERCENTILE = 90  # of the gaps between midpoints
_WIDEST_GAP = 4  # a gap counts for at most so many times that


@dataclass(frozen=True)
class Image:
    """The grid that is imaged, and its velocities.

    `terms` are a, b and c of `StackingVelocity.terms`, with the shape (place, term, knot). `dip_sine` is the sine of
    the steepest dip to be imaged, and `top_hz` is the highest frequency that must not alias.
    """

    along_m: Array
    times: TimeAxis
    terms: Array
    water_m_s: float
    dip_sine: float
    top_hz: float

    def aperture_m(self, offset_m: float) -> Array:
        """How far from each place a midpoint can add to it."""
        _, b, c = self.terms.transpose(1, 0, 2)
        depth_m = np.sqrt(b / c) / 2
        flattening = (1 + c * offset_m**2 / b) ** 1.5  # the operator is flatter at long offsets
        dip_cosine = math.sqrt(max(1 - self.dip_sine**2, 1e-6))
        return np.asarray((depth_m * flattening).max(axis=1) * self.dip_sine / dip_cosine)


def knots(times: TimeAxis) -> Array:
    """The samples at which times and weights are exact. They are linear in between."""
    return np.append(np.arange(0, times.count - 1, _KNOT_STRIDE), times.count - 1)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _diffraction_sum(
    traces: Array,
    geometry: Array,
    along_m: Array,
    aperture_m: Array,
    terms: Array,
    knot: Array,
    scalars: Array,
    out: Array,
) -> None:
    """Add oversampled traces to the image `out`. `geometry` has each one's source, receiver and weight.

    The inner loops are all in 32-bit floats, for speed, which is why their constants are cast.
    """
    start_s = scalars[0]
    rate_hz = scalars[1]
    water_m_s = scalars[2]
    dip_sine = scalars[3]
    alias_slope = scalars[4]
    zero = np.float32(0)
    half = np.float32(0.5)
    unity = np.float32(1)
    two = np.float32(2)
    last_sample = np.float32(traces.shape[1] - 1)
    arrival = np.empty(len(knot), np.float32)  # in samples of the oversampled trace
    weight = np.empty(len(knot), np.float32)
    for j in range(len(along_m)):
        a = terms[j, 0]
        b = terms[j, 1]
        c = terms[j, 2]
        image_trace = out[j]
        reach_m = aperture_m[j]
        for k in range(len(traces)):
            if abs(along_m[j] - 0.5 * (geometry[k, 0] + geometry[k, 1])) > reach_m:
                continue
            h_s = np.float32(2 * (along_m[j] - geometry[k, 0]))
            h_r = np.float32(2 * (along_m[j] - geometry[k, 1]))
            trace_weight = geometry[k, 2]
            trace = traces[k]

            # The diffraction curve and its weights, at the knots.
            for i in range(len(knot)):
                q_s = math.sqrt(b[i] + c[i] * h_s * h_s)
                q_r = math.sqrt(b[i] + c[i] * h_r * h_r)
                p_s = c[i] * h_s / q_s
                p_r = c[i] * h_r / q_r
                arrival[i] = (a[i] + half * (q_s + q_r) - start_s) * rate_hz
                slowness = math.sqrt(c[i])
                steepness = abs(p_s + p_r) / min(two * dip_sine * slowness, alias_slope)
                taper = min(max((unity - steepness) / np.float32(_DIP_TAPER), zero), unity)
                # The squared cosines of the two legs' angles in the water.
                cosines = max(unity - (p_s * water_m_s) ** 2, zero) * max(unity - (p_r * water_m_s) ** 2, zero)
                amplitude = math.sqrt(math.sqrt(cosines) * (q_s + q_r)) * (q_s * q_s + q_r * q_r)
                amplitude = amplitude / (q_s * q_r * slowness)
                weight[i] = trace_weight * amplitude * taper * taper * (np.float32(3) - two * taper)

            # The sum, with both interpolated linearly between the knots.
            for i in range(len(knot) - 1):
                if (
                    weight[i] + weight[i + 1] > 0
                    and 0 <= arrival[i] < last_sample
                    and 0 <= arrival[i + 1] < last_sample
                ):
                    per_sample = unity / np.float32(knot[i + 1] - knot[i])
                    position = arrival[i] + half  # so that truncation rounds it
                    position_step = (arrival[i + 1] - arrival[i]) * per_sample
                    gain = weight[i]
                    gain_step = (weight[i + 1] - weight[i]) * per_sample
                    for n in range(knot[i], knot[i + 1]):
                        image_trace[np.uint32(n)] += gain * trace[np.uint32(position)]
                        position = position + position_step
                        gain = gain + gain_step


def _widths_m(midpoint_m: Array) -> Array:
    """The stretch of line that each trace stands for. Small gaps are shared out, and large ones are left."""
    order = np.argsort(midpoint_m)
    if len(order) < 2:
        return np.ones(len(order))
    gaps_m = np.diff(midpoint_m[order])
    gaps_m = gaps_m.clip(0, _WIDEST_GAP * np.percentile(gaps_m, _GAP_PERCENTILE))
    gaps_m = np.pad(gaps_m, 1, "edge")
    widths_m = (gaps_m[1:] + gaps_m[:-1]) / 2
    return np.asarray(widths_m[np.argsort(order)])


def migrate_section(samples: Array, source_m: Array, receiver_m: Array, times: TimeAxis, image: Image) -> Array:
    """Migrate traces of about one offset, to a row for each of the image's places. Positions are along the line."""
    out = np.zeros((len(image.along_m), image.times.count), np.float32)
    if not len(samples):
        return out
    width_m = _widths_m((source_m + receiver_m) / 2)
    trace_weight = width_m / (2 * image.water_m_s * math.sqrt(np.pi))
    geometry = np.column_stack([source_m, receiver_m, trace_weight])
    aperture_m = image.aperture_m(np.abs(source_m - receiver_m).max()).astype(np.float32)
    spacing_m = max(float(np.percentile(width_m, _SPACING_PERCENTILE)), 1e-3)
    alias_slope_s_m = _ALIAS_CYCLES / (image.top_hz * spacing_m)
    rate_hz = _OVERSAMPLING / times.interval_s
    scalars = np.array([times.start_s, rate_hz, image.water_m_s, image.dip_sine, alias_slope_s_m], np.float32)

    knot = knots(image.times)
    fft_size = padded_length(times.count)
    response = (_OVERSAMPLING * half_derivative(fft.rfftfreq(fft_size, times.interval_s))).astype(np.complex64)
    for first in range(0, len(samples), _TRACES_AT_ONCE):
        batch = slice(first, first + _TRACES_AT_ONCE)
        traces = fft.irfft(fft.rfft(samples[batch], fft_size) * response, _OVERSAMPLING * fft_size)
        traces = np.ascontiguousarray(traces[:, : _OVERSAMPLING * times.count])
        _diffraction_sum(traces, geometry[batch], image.along_m, aperture_m, image.terms, knot, scalars, out)
    return out
