"""A parabolic Radon filter, which removes multiples from gathers whose primaries are flat.

A gather is modelled as a sum of parabolas t = τ + q (x / x_max)², so that q is the moveout at the furthest offset. At
each frequency that is d = L m, with L = exp(-2πi f q (x / x_max)²), and it is solved by weighted, damped least squares:

    m = W Lᴴ (L W Lᴴ + λ I)⁻¹ d.

The weights W are iterated from each q's energy over all frequencies, which sharpens the model and resists aliasing.
What lies past the cut in q is transformed back and subtracted.

Parabolas are of even amplitude, so a primary that fades with offset, or is muted, leaks into the multiples. What is
flat in the result, and smooth in amplitude, is therefore set aside, and the rest is filtered again.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.experiment._signal import ramp

FEWEST_TRACES = 8  # in a gather that is worth filtering
_NEGLIGIBLE_POWER = 1e-5  # frequencies with less than this fraction of the peak power are left as they are
_FREQUENCIES_AT_ONCE = 48  # bounds the memory
_DAMPING = 0.01  # λ, as a fraction of the sum of the weights
_CUT_TAPER = (0.75, 1.25)  # times the cut: parabolas are kept whole below the first, and removed above the second
_REFITS = 3  # after the flat part is set aside

# The values of q.
_TOP_POWER_FRACTION = 0.95  # lies under the top frequency
_MOVEOUT_STEP_CYCLES = 0.25  # their spacing, in periods of that frequency
_NEGATIVE_MOVEOUT = 0.25  # they start this fraction of the greatest below 0
_MOST_PARABOLAS = 240

# The weights.
_REWEIGHTINGS = 3
_REWEIGHTING_STRIDE = 3  # every third frequency is used
_WEIGHT_POWER = 0.75  # a weight is the relative energy to this power
_LEAST_WEIGHT = 1e-4


def _offset_squared(offset_m: Array) -> Array:
    """(x / x_max)²."""
    return np.asarray((offset_m / np.abs(offset_m).max()) ** 2)


def _flat_part(gathers: Array, live: Array, offset_m: Array) -> Array:
    """Fit the live samples at each time with a quadratic in the square of offset, by least squares."""
    powers = np.vander(_offset_squared(offset_m), 5, increasing=True)
    basis = powers[:, :3]
    moments = live.transpose(0, 2, 1) @ powers
    normal = moments[..., np.add.outer(np.arange(3), np.arange(3))] + 1e-7 * np.eye(3)
    right_side = gathers.transpose(0, 2, 1) @ basis
    coefficients = np.linalg.solve(normal, right_side[..., None])[..., 0]
    return np.asarray((coefficients @ basis.T).transpose(0, 2, 1) * live, np.float32)


def _trial_moveouts_s(hz: Array, power: Array, most_s: float) -> Array:
    """Choose the values of q, given the gathers' power spectrum."""
    top_hz = hz[np.cumsum(power).searchsorted(_TOP_POWER_FRACTION * power.sum())]
    finest_s = (1 + _NEGATIVE_MOVEOUT) * most_s / _MOST_PARABOLAS
    step_s = max(_MOVEOUT_STEP_CYCLES / max(top_hz, 1), finest_s)
    return np.asarray(np.arange(-round(_NEGATIVE_MOVEOUT * most_s / step_s), round(most_s / step_s) + 1) * step_s)


def _operators(hz: Array, rows: Array, delay_s: Array, weight: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield a few of these `rows` of `hz` at a time, with their matrices L and the inverses that give m from d.

    `delay_s` is each parabola's delay, by offset and q.
    """
    damping = np.float32(_DAMPING * weight.sum()) * np.eye(len(delay_s), dtype=np.float32)
    for batch in np.array_split(rows, len(rows) // _FREQUENCIES_AT_ONCE + 1):
        phase = (-2 * np.pi * hz[batch, None, None] * delay_s).astype(np.float32)
        forward = np.cos(phase) + 1j * np.sin(phase)
        normal = (forward * weight) @ forward.conj().transpose(0, 2, 1) + damping
        yield batch, forward, np.linalg.solve(normal, forward * weight).conj().transpose(0, 2, 1)


def _sparse_weights(spectra: Array, hz: Array, rows: Array, delay_s: Array) -> Array:
    """Iterate the weights W, so that they favour the values of q that hold the most energy."""
    weight = np.ones(delay_s.shape[1], np.float32)
    for _ in range(_REWEIGHTINGS):
        energy = np.zeros(len(weight))
        for batch, _, inverse in _operators(hz, rows[::_REWEIGHTING_STRIDE], delay_s, weight):
            energy += (np.abs(inverse @ spectra[batch]) ** 2).sum(axis=(0, 2), dtype=float)
        weight = ((energy / np.max(energy)) ** _WEIGHT_POWER + _LEAST_WEIGHT).astype(np.float32)
    return weight


def without_multiples(gathers: Array, offset_m: Array, interval_s: float, cut_s: float, most_s: float) -> Array:
    """Remove events whose moveout at the furthest offset is from `cut_s` to `most_s`. Muted samples stay zero.

    `gathers` has the shape (gather, offset, sample), so they all share their offsets.
    """
    count = gathers.shape[2]
    fft_size = fft.next_fast_len(count + int(most_s / interval_s), True)
    hz = fft.rfftfreq(fft_size, interval_s)
    spectra = fft.rfft(gathers, fft_size).T  # by frequency, offset and gather
    power = (np.abs(spectra) ** 2).sum(axis=(1, 2))
    if not power.any():
        return gathers
    used = np.flatnonzero((power > _NEGLIGIBLE_POWER * power.max()) & (hz > 0))

    moveout_s = _trial_moveouts_s(hz, power, most_s)
    delay_s = np.outer(_offset_squared(offset_m), moveout_s)
    weight = _sparse_weights(spectra, hz, used, delay_s)
    is_multiple = ramp(moveout_s, _CUT_TAPER[0] * cut_s, _CUT_TAPER[1] * cut_s)
    filters = [
        (batch, forward * is_multiple, inverse) for batch, forward, inverse in _operators(hz, used, delay_s, weight)
    ]

    live = gathers != 0
    primaries = gathers
    for refit in range(_REFITS + 1):
        if refit:
            spectra = fft.rfft(gathers - _flat_part(primaries, live, offset_m), fft_size).T
        multiples = np.zeros_like(spectra)
        for batch, forward, inverse in filters:
            multiples[batch] = forward @ (inverse @ spectra[batch])
        primaries = (gathers - fft.irfft(multiples.T, fft_size)[..., :count]) * live
    return primaries
