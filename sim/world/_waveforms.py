"""What a seismometer's channels see: noise, and the arrivals of each shot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from sim.devices._signal import Oscillator

_LEAD_S = 1.0  # of a shot's waves before the shot, which holds the anti-alias filter's precursor
_LONGEST_S = 40.0
_DECAY_A_CYCLE = 1.5  # of a one-cycle wavelet's envelope, in nepers
_WRAP_GUARD_S = 3  # an arrival this near the end of a record would wrap round to its start
_CODA_COPIES = 10
_CODA_FREQUENCY = 0.9  # of its arrival's
_MICROSEISM_HZ = 0.12, 0.35
_WAVES_KEPT = 60
_ROLL_OFF = 0.6  # of Nyquist, where the anti-alias filter starts


@dataclass(frozen=True)
class Arrival:
    """A causal wavelet that starts `time_s` after the shot. `counts` is its size on each channel."""

    time_s: float
    frequency_hz: float
    counts: tuple[float, ...]
    cycles: float = 1.0


@njit(cache=True, nogil=True, fastmath=True)
def _add_wavelets(spectrum: Array, step_hz: float, wavelets: Array) -> None:
    """Adds each wavelet's spectrum: ω / ((a + 2πif)² + ω²) for exp(-at) sin ωt, delayed and scaled."""
    for time_s, frequency_hz, cycles, size in wavelets:
        omega = 2 * np.pi * frequency_hz
        decay = _DECAY_A_CYCLE * frequency_hz / cycles
        turn = np.exp(-2j * np.pi * step_hz * time_s)
        delayed = size * omega + 0j
        for k in range(len(spectrum)):
            s = decay + 2j * np.pi * step_hz * k
            below = s * s + omega * omega
            spectrum[k] += delayed * below.conjugate() * (1 / (below.real**2 + below.imag**2))
            delayed *= turn


def synthesise(arrivals: Sequence[Arrival], channel: int, rate_hz: float, first_s: float, count: int) -> Array:
    """`count` samples from `first_s` after the shot. Each arrival is a decaying sine with a coda, built in frequency
    so that it falls between samples exactly, and passed through a zero-phase anti-alias filter."""
    wavelets = [
        (arrival.time_s - first_s, arrival.frequency_hz, arrival.cycles, arrival.counts[channel])
        for arrival in arrivals
        if arrival.time_s - first_s < count / rate_hz - _WRAP_GUARD_S
    ]
    spectrum = np.zeros(count // 2 + 1, complex)
    _add_wavelets(spectrum, rate_hz / count, np.array(wavelets).reshape(-1, 4))
    return anti_aliased(spectrum, rate_hz, count)


def anti_aliased(spectrum: Array, rate_hz: float, count: int) -> Array:
    """The samples of a continuous spectrum, after a cosine-squared taper that ends at Nyquist."""
    through_the_taper = ((2 * np.fft.rfftfreq(count) - _ROLL_OFF) / (1 - _ROLL_OFF)).clip(0, 1)
    taper = np.cos(np.pi / 2 * through_the_taper) ** 2
    return np.fft.irfft(spectrum * taper * rate_hz, count)


def whole_record(arrivals: Sequence[Arrival], channel: int, rate_hz: int, first_s: float) -> Array:
    """The samples from `first_s` until the last arrival has died away."""
    count = int(min(max(arrival.time_s for arrival in arrivals) + 6, _LONGEST_S)) * rate_hz
    return synthesise(arrivals, channel, rate_hz, first_s, count)


def with_coda(arrival: Arrival, random: np.random.Generator, share: float, cycles: float = 12.0) -> list[Arrival]:
    """The arrival, and the weaker scattered copies that trail it."""
    lags = random.uniform(1.0, cycles, _CODA_COPIES)  # in periods
    envelope = share * np.exp(-3 * lags / cycles)[:, None]
    sizes = envelope * random.normal(size=(_CODA_COPIES, len(arrival.counts))) * arrival.counts
    arrivals = [arrival]
    for lag, size in zip(lags, sizes, strict=True):
        time_s = arrival.time_s + lag / arrival.frequency_hz
        arrivals.append(Arrival(time_s, _CODA_FREQUENCY * arrival.frequency_hz, tuple(size)))
    return arrivals


class Seismometer:
    """A `Signal`. `shots` lists the true time of each shot so far, and `wave(shot, channel, rate_hz, first_s)` gives
    what each sends here.

    Samples are made `chunk_s` at a time: long is quick in all, and short never holds up a real-time run.
    """

    def __init__(
        self,
        seed: int,
        noise_counts: Sequence[float],
        shots: Sequence[int],
        wave: Callable[[int, int, int, float], Array],
        chunk_s: int = 64,
    ) -> None:
        self._chunk_s = chunk_s
        self._waves = dict[tuple[int, int, int], Array]()
        self._seed = seed
        self._noise_counts = noise_counts
        self._shots = shots
        self._wave = wave
        self._chunks: dict[int, tuple[tuple[int, int], Array]] = {}

    def __call__(self, channel: int, rate_hz: int, first: int, count: int, clock: Oscillator) -> Array:
        number, start = divmod(first, self._chunk_s * rate_hz)  # a frame lies within one second, so within one chunk
        key = number, len(self._shots)  # a new shot may fall within the chunk
        if channel not in self._chunks or self._chunks[channel][0] != key:
            self._chunks[channel] = key, self._chunk(channel, rate_hz, number, clock)
        return self._chunks[channel][1][start : start + count]

    def _noise(self, channel: int, rate_hz: int, number: int) -> Array:
        """White noise, and a microseism of four sines that runs on from chunk to chunk."""
        count = self._chunk_s * rate_hz
        time_s = np.arange(count) / rate_hz + number % 10_000 * self._chunk_s
        low_hz, high_hz = _MICROSEISM_HZ
        sines = np.random.default_rng([self._seed, channel]).uniform((low_hz, 0), (high_hz, 2 * np.pi), (4, 2))
        microseism = 2 * np.sin(2 * np.pi * sines[:, :1] * time_s + sines[:, 1:]).sum(axis=0)
        white = np.random.default_rng([self._seed, channel, number]).normal(size=count)
        return np.asarray(self._noise_counts[channel] * (white + microseism))

    def _chunk(self, channel: int, rate_hz: int, number: int, clock: Oscillator) -> Array:
        """The noise, and the part of each shot's waves that falls within it by the digitizer's clock."""
        counts = self._noise(channel, rate_hz, number)
        count = len(counts)
        lead = round(_LEAD_S * rate_hz)
        for shot, shot_ns in enumerate(self._shots):
            first = clock.reading(shot_ns) * rate_hz // SECOND - lead
            at = first - number * count
            if not -_LONGEST_S * rate_hz < at < count:
                continue
            key = channel, rate_hz, first
            if key not in self._waves:
                first_s = (clock.true(first * SECOND // rate_hz) - shot_ns) / SECOND
                self._waves = dict(list(self._waves.items())[-_WAVES_KEPT:])
                self._waves[key] = self._wave(shot, channel, rate_hz, first_s)
            wave = self._waves[key][max(-at, 0) : count - at]
            counts[max(at, 0) :][: len(wave)] += wave
        return np.asarray(np.round(counts), np.int64)
