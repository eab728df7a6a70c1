"""Filters and interpolation along rows of samples."""

from collections.abc import Callable

import numpy as np
from numba import njit
from scipy import fft, ndimage

from obsdeck.basics._types import Array

# Against wrap-around, a trace is padded with zeros before its FFT: by a share of its length, and a few samples more.
_PADDING_SHARE = 0.15
_PADDING_SAMPLES = 16


def ramp(values: Array, zero: Array | float, one: Array | float) -> Array:
    """A sine-squared taper, which rises from 0 where a value is `zero` to 1 where it is `one`, and is flat beyond."""
    return np.asarray(np.sin(np.pi / 2 * np.clip((values - zero) / (one - zero), 0, 1)) ** 2, np.float32)


def padded_length(count: int, share: float = _PADDING_SHARE) -> int:
    """A fast FFT length that holds `count` samples and at least this share more."""
    return int(fft.next_fast_len(int(count * (1 + share)) + _PADDING_SAMPLES, real=True))


def filtered(
    samples: Array, interval_s: float, response: Callable[[Array], Array], share: float = _PADDING_SHARE
) -> Array:
    """Filters each row in the frequency domain, padded by `share`. `response` gives the complex gain against Hz."""
    count = samples.shape[-1]
    size = padded_length(count, share)
    frequency_hz = fft.rfftfreq(size, interval_s)
    spectra = fft.rfft(samples, size) * response(frequency_hz).astype(np.complex64)
    return np.asarray(fft.irfft(spectra, size)[..., :count])


def half_derivative(hz: Array) -> Array:
    """The response sqrt(-iω) of a half derivative, taken backwards in time.

    It undoes what summing along a hyperbola does to a wavelet.
    """
    return np.asarray(np.sqrt(-2j * np.pi * hz))


def envelope(samples: Array) -> Array:
    """The magnitude of each row's analytic signal: sqrt(x² + H(x)²), where H is the Hilbert transform."""
    quadrature = filtered(samples, 1, lambda hz: -1j * np.sign(hz))
    return np.asarray(np.hypot(samples, quadrature))


def smoothed(values: Array, *widths: int) -> Array:
    """A centred running mean, with a width in samples for each axis. An even width is made odd by adding 1."""
    odd_widths = [width | 1 for width in widths]
    return np.asarray(ndimage.uniform_filter(values, odd_widths, mode="nearest"))


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def interpolate_cubic(row: Array, place: float) -> float:
    """Cubic (four-point Lagrange) interpolation at a fractional index. It needs 1 <= place < len(row) - 2."""
    i = int(place)
    f = place - i
    outer = f * (f - 1) / 6
    inner = (f + 1) * (f - 2) / 2
    from_outer_pair = outer * ((f + 1) * row[i + 2] - (f - 2) * row[i - 1])
    from_inner_pair = inner * ((f - 1) * row[i] - f * row[i + 1])
    return from_outer_pair + from_inner_pair  # type: ignore[no-any-return]


@njit(cache=True, nogil=True)
def _resample(rows: Array, places: Array, out: Array) -> None:
    for k in range(len(out)):
        for i in range(out.shape[1]):
            if 1 <= places[k, i] < rows.shape[1] - 2:
                out[k, i] = interpolate_cubic(rows[k], places[k, i])


def resampled(rows: Array, places: Array) -> Array:
    """Interpolates each row at the fractional indices in the same row of `places`. Beyond its ends, a row is 0."""
    if np.iscomplexobj(rows):
        return np.asarray(resampled(rows.real, places) + 1j * resampled(rows.imag, places))
    shape = len(rows), places.shape[-1]
    places = np.array(np.broadcast_to(places, shape), float, order="C")
    out = np.zeros(shape, np.float32)
    _resample(np.ascontiguousarray(rows, np.float32), places, out)
    return out
