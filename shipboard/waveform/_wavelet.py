"""The source wavelet: given, with its ghosts, or fitted to the data."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.waveform._misfits import Record, normalised

# What a fitted wavelet covers.
LEAD_PERIODS = 0.6  # before the shot
LENGTH_PERIODS = 2.0  # after it

_FIT_PASSES = 3  # each trace's scale depends on the wavelet, so the fit is repeated
_DAMPING = 1e-4  # of the largest eigenvalue of the normal equations
_REFRACTOR_M_S = 5000.0  # sets the angle at which a refracted ray crosses the water


@dataclass(frozen=True)
class Wavelet:
    """A train of spikes.

    The wavelet of a `point` source gains a half derivative, by which a point's waves differ from those of the line
    source that is modelled.
    """

    time_s: Array
    amplitude: Array
    point: bool = False

    def spectrum(self, omega: Array) -> Array:
        spectrum = np.exp(-1j * np.outer(omega, self.time_s)) @ self.amplitude
        if self.point:
            spectrum = spectrum * np.sqrt(1j * omega)
        return np.asarray(spectrum)

    def with_ghost(self, depth_m: float, water_m_s: float) -> "Wavelet":
        """The wavelet and its inverted echo from a sea surface `depth_m` above, along the steep ray of a refraction."""
        vertical_slowness_s_m = np.sqrt(water_m_s**-2 - _REFRACTOR_M_S**-2)
        delay_s = 2 * depth_m * vertical_slowness_s_m
        time_s = np.append(self.time_s, self.time_s + delay_s)
        return Wavelet(time_s, np.append(self.amplitude, -self.amplitude), self.point)


def _equations(record: Record, traces: Array, shift_s: Array, guess: Wavelet, lags: Array) -> tuple[Array, Array]:
    """One gather's least-squares problem: a matrix with a column for each lag, and the data that it should match.

    There is a row for each sample in a window. Each trace is scaled to have unit length with the wavelet `guess`.
    """
    shift = np.exp(-1j * record.omega * shift_s[:, None])
    with_guess = record.convolved(traces, shift * guess.spectrum(record.omega))
    _, length = normalised(with_guess * record.window)
    weight = record.window / length

    trace, sample = np.nonzero(record.window)
    lagged_sample = (sample[:, None] - lags) % record.size
    matrix = record.convolved(traces, shift)[trace[:, None], lagged_sample] * weight[trace, sample, None]
    return matrix, record.unit_data()[trace, sample]


def fitted_wavelet(records: list[Record], traces: list[Array], shifts_s: list[Array], period_s: float) -> Wavelet:
    """The one filter that best turns all the modelled traces, each delayed by its shift, into the data.

    It is found by damped least squares. The lists are by gather. `period_s` is that of the whole band: a filter as long
    as a low band's windows would take up the crust's echoes.
    """
    interval_s = records[0].interval_s
    first_lag = -np.ceil(LEAD_PERIODS * period_s / interval_s)
    lags = np.arange(first_lag, LENGTH_PERIODS * period_s / interval_s).astype(int)
    wavelet = Wavelet(np.array([period_s / 3]), np.ones(1))  # the first guess is a spike
    for _ in range(_FIT_PASSES):
        normal = np.zeros((len(lags), len(lags)))
        right_side = np.zeros(len(lags))
        for record, modelled, shift_s in zip(records, traces, shifts_s, strict=True):
            matrix, data = _equations(record, modelled, shift_s, wavelet, lags)
            normal += matrix.T @ matrix
            right_side += matrix.T @ data
        damping = _DAMPING * np.linalg.eigvalsh(normal)[-1] * np.eye(len(lags))
        wavelet = Wavelet(lags * interval_s, np.linalg.solve(normal + damping, right_side))
    return wavelet
