"""Waveforms from the reflectivity method, for a world that is 1-D."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, signal

from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from shipboard.forward._elastic import usual_rock
from shipboard.forward._layers import Profile
from shipboard.forward._reflectivity import source_spectrum
from shipboard.forward._spread import Spread
from shipboard.forward._synthetics import synthetics
from sim.world._waveforms import anti_aliased
from sim.world._world import World

_START_S = -0.25
_FADE_S = 0.3  # at the end of each trace
_PA_PER_M_S = 3e6  # the pressure that gives the hydrophone as many counts as 1 m/s gives a geophone
_SLOWEST_M_S = 380.0  # of the Scholte waves
_LEAST_TOP_HZ = 35.0
_STEPS_PER_PERIOD = 100
_PULSE_STEPS = 2**16


def _onset_s(band_hz: tuple[float, float]) -> float:
    """When the source's pulse is seen to begin: where the tangent to its first swing meets the baseline."""
    step_s = 1 / (_STEPS_PER_PERIOD * band_hz[1])
    pulse = fft.irfft(source_spectrum(band_hz, 2 * np.pi * fft.rfftfreq(_PULSE_STEPS, step_s)))
    slope = np.diff(pulse)
    steepest = slope.argmax()
    return float(steepest - pulse[steepest] / slope[steepest]) * step_s


class WholeWaves:
    """Of every shot at every station, out to the first water multiple, and to the Scholte wave if there are geophones
    to see it."""

    def __init__(self, world: World, sources_m: Sequence[Array]) -> None:
        announce("Computing the wavefield")
        self._world = world
        top_hz = max(world.water_hz, _LEAST_TOP_HZ)
        self._rate_hz = 4 * top_hz
        depth_m = world.ocean.mean_depth_m
        self._apart_m = world.stations_m[:, None] - np.array(sources_m)
        range_m = np.hypot(*self._apart_m.reshape(-1, 3).T[:2])
        height_m = self._apart_m[..., 2].ravel().clip(0)
        spread = Spread(range_m, height_m, 0 * range_m, 0 * range_m + depth_m)
        water_m_s = float(world.ocean.speed_m_s(np.array(0)))
        with_scholte = len(world.noise_counts) > 1 and height_m.max() < depth_m / 2
        multiple_s = np.hypot(range_m, 2 * depth_m + height_m).max() / water_m_s
        scholte_s = range_m.max() / _SLOWEST_M_S if with_scholte else 0.0
        end_s = max(multiple_s, scholte_s) + 2 * _FADE_S
        band_hz = world.water_hz / (20 if with_scholte else 6), top_hz
        self._start_s = _START_S - _onset_s(band_hz)  # the pulse starts gently, and a shot's time is that of its onset
        rock = usual_rock(Profile(*world.crust.mean_profile()))
        waves = synthetics(rock, spread, water_m_s, band_hz, self._rate_hz, _START_S, end_s, with_scholte)
        self._traces = np.array([waves.pressure, _PA_PER_M_S * waves.vertical, _PA_PER_M_S * waves.radial])
        count = self._traces.shape[2]
        fade = signal.windows.tukey(2 * count, _FADE_S * self._rate_hz / count)[count:]
        self._traces *= 1000 * world.counts_at_1_km * fade

    def __call__(self, station: int, shot: int, channel: int, rate_hz: float, first_s: float) -> Array:
        """Samples from `first_s` after the shot, on hydrophone, vertical or one of the two horizontals."""
        trace = self._traces[min(channel, 2), station * self._apart_m.shape[1] + shot]
        turned = np.arctan2(*self._apart_m[station, shot, :2]) - np.radians(self._world.azimuth_deg(station))
        seconds = int(len(trace) / self._rate_hz + self._start_s - first_s) + 2
        computed = fft.rfft(trace, int(seconds * self._rate_hz))
        projection = (1, 1, np.cos(turned), np.sin(turned))[channel]
        spectrum = np.zeros(int(seconds * rate_hz) // 2 + 1, complex)
        spectrum[: len(computed)] = computed[: len(spectrum)] * projection / self._rate_hz
        later = np.exp(2j * np.pi * np.arange(len(spectrum)) / seconds * (first_s - self._start_s))
        return anti_aliased(spectrum * later, rate_hz, int(seconds * rate_hz))
