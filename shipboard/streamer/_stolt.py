"""Stolt's (1978) f-k migration of a stack at one velocity.

With k the wavenumber along the line in cycles a metre, and v the velocity, the image's spectrum at frequency f is the
stack's at f' = sqrt(f² + (v k / 2)²), scaled by f / f', which is the cosine of the dip.
"""

import numpy as np
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.experiment._signal import padded_length, ramp, resampled
from shipboard.experiment._streamer_line import TimeAxis

_WAVENUMBERS_AT_ONCE = 128  # bounds the memory
_TIME_PADDING = 3  # the transform's length over the record's
_DIP_TAPER = 0.3  # the fraction of the range of cosines over which the steepest dips are tapered off


def stolt(section: Array, step_m: float, times: TimeAxis, speed_m_s: float) -> Array:
    """Migrate a stack whose traces are `step_m` apart.

    What would move to before the first sample, by more than twice the record's length, is left out, since it would
    wrap round.
    """
    padding_traces = min(int(speed_m_s * times.end_s / 2 / step_m), len(section))
    wavenumbers = fft.next_fast_len(len(section) + padding_traces)
    non_negative = wavenumbers // 2 + 1  # the others follow, since the section is real
    by_wavenumber = fft.fft(section.astype(np.float32), wavenumbers, 0)
    evanescent_hz = fft.fftfreq(wavenumbers, step_m) * speed_m_s / 2

    fft_size = padded_length(_TIME_PADDING * times.count)
    hz = fft.rfftfreq(fft_size, times.interval_s)
    # With time counted from the middle of the record, the spectrum is smooth enough to interpolate.
    middle_s = (times.start_s + times.end_s) / 2
    to_middle = np.exp(2j * np.pi * hz * (middle_s - times.start_s))
    padding_s = (fft_size - times.count) * times.interval_s
    least_cosine = max(1 - padding_s / max(middle_s, 1e-9), 0)
    full_cosine = least_cosine + _DIP_TAPER * (1 - least_cosine)

    for first in range(0, non_negative, _WAVENUMBERS_AT_ONCE):
        rows = np.arange(first, min(first + _WAVENUMBERS_AT_ONCE, non_negative))
        stack_hz = np.hypot(hz, evanescent_hz[rows, None])
        cosine = hz / np.maximum(stack_hz, 1e-9)
        from_middle = np.exp(2j * np.pi * (hz * times.start_s - stack_hz * middle_s))
        response = from_middle * cosine * ramp(cosine, least_cosine, full_cosine)
        # The real and imaginary parts of each wavenumber's trace are mapped as two real signals.
        spectra = fft.rfft([by_wavenumber[rows].real, by_wavenumber[rows].imag], fft_size) * to_middle
        real = fft.irfft(resampled(spectra[0], stack_hz / hz[1]) * response, fft_size)
        imaginary = fft.irfft(resampled(spectra[1], stack_hz / hz[1]) * response, fft_size)
        by_wavenumber[rows] = (real + 1j * imaginary)[:, : times.count]
    return np.asarray(fft.irfft(by_wavenumber[:non_negative], wavenumbers, 0)[: len(section)])
