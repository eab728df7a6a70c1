"""How one gather's synthetics differ from its data: by delay, or by waveform. Neither depends on a trace's gain.

Each misfit comes with its gradient by the synthetics' samples, which is the source of the adjoint run.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.experiment._signal import ramp

_SEARCH_PERIODS = np.linspace(-0.5, 0.5, 21)  # the lags that are tried, from the guide
_NEWTON_STEPS = 3  # that refine the best of them
_NEWTON_LIMIT = 10  # a step is at most the furthest of those lags over this
_ROBUST_PERIODS = 0.15  # past this, a delay counts by its size and not by its square


def normalised(traces: Array) -> tuple[Array, Array]:
    """The traces scaled to unit length, and a column of the lengths that they had."""
    length = np.linalg.norm(traces, axis=1, keepdims=True) + 1e-300
    return traces / length, length


@dataclass(frozen=True)
class Record:
    """A gather's filtered data and their windows, with a row for each trace, from the shot's instant on.

    The time axis is long enough that circular convolutions do not wrap round.
    """

    data: Array
    window: Array
    interval_s: float
    period_s: float

    @property
    def size(self) -> int:
        return int(self.data.shape[1])

    @property
    def omega(self) -> Array:
        return np.asarray(2 * np.pi * fft.rfftfreq(self.size, self.interval_s))

    def unit_data(self) -> Array:
        """The windowed data, each trace at unit length."""
        return normalised(self.data * self.window)[0]

    def _end_taper(self, samples: int) -> Array:
        """Fades out the last half period of a modelled trace, which stops abruptly."""
        before_end_s = np.arange(samples)[::-1] * self.interval_s
        return ramp(before_end_s, 0, self.period_s / 2)

    def convolved(self, traces: Array, wavelet: Array) -> Array:
        """Modelled traces convolved with a wavelet, on the record's axis. `wavelet` is a spectrum, or one for each."""
        tapered = traces.astype(float) * self._end_taper(traces.shape[1])
        return np.asarray(fft.irfft(fft.rfft(tapered, self.size) * wavelet, self.size))

    def convolved_transposed(self, gradient: Array, wavelet: Array, samples: int) -> Array:
        """The transpose of `convolved`, for modelled traces of so many samples."""
        correlated = fft.irfft(fft.rfft(gradient) * wavelet.conj(), self.size)
        return np.asarray(correlated[:, :samples] * self._end_taper(samples))

    def _correlation_peak(self, traces: Array, guide_s: Array) -> tuple[Array, Array]:
        """The lag at which the windowed data correlate best with the traces, and its gradient by the traces' samples.

        It is the highest peak within half a period of the guide. With no such peak it is the guide, and has no
        gradient. The correlation C at any lag is summed from the cross-spectrum.
        """
        omega = self.omega
        template = fft.rfft(self.data * self.window)
        cross = template * fft.rfft(traces).conj()

        offsets_s = _SEARCH_PERIODS * self.period_s
        about_guide = cross * np.exp(1j * omega * guide_s[:, None])
        correlation = (about_guide @ np.exp(1j * np.outer(omega, offsets_s))).real
        inner = correlation[:, 1:-1]
        is_peak = (inner > correlation[:, :-2]) & (inner >= correlation[:, 2:]) & (inner > 0)
        has_peak = is_peak.any(axis=1)
        lag_s = guide_s + offsets_s[1 + (inner * is_peak).argmax(axis=1)]

        # Newton's method on C' = 0.
        longest_step_s = offsets_s[-1] / _NEWTON_LIMIT
        for _ in range(_NEWTON_STEPS):
            shift = np.exp(1j * omega * lag_s[:, None])
            shifted = cross * shift
            minus_slope = shifted.imag @ omega
            curvature = np.minimum(-shifted.real @ omega**2, -1e-300)
            lag_s = lag_s + (has_peak * minus_slope / curvature).clip(-longest_step_s, longest_step_s)

        # The peak moves by minus the change of C', over C''.
        data_rate = fft.irfft(1j * omega * template * shift, self.size)
        by_sample = -data_rate * (has_peak * self.size / 2 / curvature)[:, None]
        return np.where(has_peak, lag_s, guide_s), by_sample

    def delays(self, synthetics: Array, guide_s: Array) -> tuple[Array, Array]:
        """How much later the data are than the synthetics, in s, and the gradient of that (Luo and Schuster, 1991).

        `guide_s` is the delay that is expected, and chooses the cycle. Only the data are windowed. That gives them a
        lag against themselves, which is taken off.
        """
        lag_s, by_sample = self._correlation_peak(synthetics, guide_s)
        bias_s, _ = self._correlation_peak(self.data, np.zeros_like(guide_s))
        return lag_s - bias_s, by_sample

    def delay_misfit(self, synthetics: Array, guide_s: Array) -> tuple[float, Array]:
        """The sum over traces of sqrt(1 + (delay / scale)²) - 1, a pseudo-Huber loss, and its gradient by sample."""
        delay_s, delay_by_sample = self.delays(synthetics, guide_s)
        scale_s = _ROBUST_PERIODS * self.period_s
        root = np.hypot(1, delay_s / scale_s)
        by_delay = delay_s / root / scale_s**2
        return float((root - 1).sum()), delay_by_sample * by_delay[:, None]

    def correlations(self, synthetics: Array) -> Array:
        """Each synthetic's correlation with its data, within the window and at no lag."""
        unit_synthetics, _ = normalised(synthetics * self.window)
        return np.asarray((unit_synthetics * self.unit_data()).sum(axis=1))

    def waveform_misfit(self, synthetics: Array) -> tuple[float, Array]:
        """Half the squared difference of the windowed traces, each at unit length, and its gradient by sample.

        For each trace that is 1 less its correlation.
        """
        unit_synthetics, length = normalised(synthetics * self.window)
        unit_data = self.unit_data()
        correlation = (unit_synthetics * unit_data).sum(axis=1, keepdims=True)
        by_sample = self.window * (unit_synthetics * correlation - unit_data) / length
        return float((1 - correlation).sum()), by_sample
