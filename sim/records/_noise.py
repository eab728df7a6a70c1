"""What spoils a record: noise, interference that lines up across the traces, filters, and faulty channels.

Arrays have a row for each trace. Periods are in samples, and frequencies in cycles per sample.
"""

import numpy as np
from scipy import fft, ndimage, signal

from obsdeck.basics._types import Array
from sim.records._draws import Draws
from sim.records._surveys import WATER_M_S
from sim.records._wavelets import ChangingWavelet, ringing_train, source_wavelet, with_coda

_HIGHEST_FREQUENCY = 0.45


def _bump(frequency: Array, centre: float, octaves: float) -> Array:
    return np.asarray(np.exp(-0.5 * (np.log2(frequency / centre + 1e-9) / octaves) ** 2))


def _shaped(draws: Draws, shape: tuple[int, ...], spectrum: Array) -> Array:
    """Gaussian noise with this amplitude spectrum."""
    white = draws.random.standard_normal((shape[0], 2 * len(spectrum)), np.float32).view(np.complex64)
    return np.asarray(fft.irfft(white * spectrum.astype(np.float32), shape[1]) * np.sqrt(shape[1] / 2))


def band_of_noise(draws: Draws, shape: tuple[int, ...], period: float, octaves: float) -> Array:
    """Noise of unit variance round one period."""
    spectrum = _bump(fft.rfftfreq(shape[1]), min(1 / period, _HIGHEST_FREQUENCY), octaves)
    return _shaped(draws, shape, spectrum / np.sqrt(np.mean(spectrum**2) + 1e-30))


def _travelling(draws: Draws, shape: tuple[int, ...], spectrum: Array, period: float) -> Array:
    """Noise with this spectrum that crosses the traces at a steady slope, and changes slowly as it goes."""
    count, length = shape
    sources = fft.rfft(_shaped(draws, (2, length), spectrum))
    angle = np.arange(count)[:, None] / draws.scale(3, 60)
    delay = draws.between(-0.8, 0.8) * period * np.arange(count)[:, None]
    mixed = np.cos(angle) * sources[0] + np.sin(angle) * sources[1]
    return np.asarray(fft.irfft(mixed * np.exp(-2j * np.pi * fft.rfftfreq(length) * delay), length))


def ambient_noise(draws: Draws, shape: tuple[int, ...], period: float) -> Array:
    """Coloured noise whose RMS is about 1 in the band of the first break, and may be far more outside it."""
    frequency = fft.rfftfreq(shape[1])
    in_band = _bump(frequency, 1 / period, 0.9)
    spectrum = (frequency * period + 0.1) ** draws.between(-1.2, 0.5) + 0.03
    if draws.chance(0.15):  # an instrument's own noise is white
        return _shaped(draws, shape, np.full(len(frequency), np.mean(in_band**2) ** -0.5))
    if draws.chance(0.5):  # it has been through a filter
        spectrum *= _bump(frequency, draws.scale(0.5, 2) / period, draws.between(0.4, 1.5)) + draws.scale(1e-4, 0.02)
    for _ in range(draws.random.integers(0, 3)):  # resonances, microseisms, wind
        centre = draws.scale(0.05, 6) / period
        spectrum += draws.scale(0.5, 8) * _bump(frequency, centre, draws.scale(0.04, 0.5))
    spectrum /= np.sqrt(np.mean((spectrum * in_band) ** 2))
    noise = _shaped(draws, shape, spectrum)
    if draws.chance(0.35):  # close geophones hear the same noise
        width = draws.scale(0.5, 3)
        noise = ndimage.gaussian_filter1d(noise, width, axis=0, mode="wrap") * np.sqrt(2 * np.sqrt(np.pi) * width)
    if draws.chance(0.3):  # noise that travels along the line, as a ship's or a road's does
        share = draws.between(0.3, 0.95)
        noise = np.sqrt(1 - share) * noise + np.sqrt(share) * _travelling(draws, shape, spectrum, period)
    if draws.chance(0.5):  # gusts
        length = draws.scale(2, 30) * period
        knots = draws.random.normal(size=(shape[0], int(shape[1] / length) + 2))
        position = np.arange(shape[1]) / length
        knot = position.astype(int)
        level = knots[:, knot] + (position - knot) * (knots[:, knot + 1] - knots[:, knot])
        noise *= np.exp(draws.between(0.1, 0.6) * level)
    noise *= np.exp(draws.between(0, 0.6) * draws.wander(shape[0], draws.scale(0.3, 4)))[:, None]
    if draws.chance(0.35):  # some traces ring
        ringing = draws.scale(0.3, 3) * np.exp(1.3 * draws.wander(shape[0], draws.scale(0.3, 3)) - 0.5)
        noise += ringing[:, None] * band_of_noise(draws, shape, period / draws.scale(0.3, 4), draws.scale(0.05, 0.4))
    return np.asarray(noise)


def add_bursts(samples: Array, draws: Draws, period: float, noise: Array) -> None:
    """Knocks, spikes and small earthquakes, each on one trace."""
    count = len(samples)
    for _ in range(draws.random.integers(1, 4)):
        wavelet = with_coda(source_wavelet(draws, bubble=False), draws, draws.between(0, 0.6))
        struck = draws.random.random(count) < draws.scale(0.02, 0.3)
        onset = np.where(struck, draws.random.uniform(0, samples.shape[1], count), np.inf)
        periods = np.maximum(period * np.exp(draws.random.normal(-0.5, 0.8, count)), 2.5)
        size = noise * np.exp(draws.random.normal(1.6, 1, count))
        ChangingWavelet(wavelet, wavelet, np.zeros(count)).add_to(samples, onset, periods, size)


def add_crosstalk(samples: Array, draws: Draws, period: float, shot: Array, noise: Array) -> None:
    """Electrical pick-up from the trigger and the near channels, which reaches many traces at the same instant."""
    count, length = samples.shape
    time = (np.arange(length) - np.median(shot)) / period
    envelope = np.zeros(length)
    for start in (0, *draws.random.uniform(0, 10, draws.random.integers(0, 3))):
        envelope += (
            (time > start) * np.exp(-(np.abs((time - start) / draws.scale(0.3, 5)) ** 3)) * draws.between(0.3, 1)
        )
    pick_up = band_of_noise(draws, (1, length), period / draws.scale(1, 8), draws.between(0.4, 1.5)) * envelope
    coupling = np.exp(draws.between(0.2, 1.2) * draws.wander(count, draws.scale(0.3, 8)))
    if draws.chance(0.5):
        coupling *= draws.random.choice([-1, 1], count)
    samples += (draws.scale(1, 15) * noise * coupling)[:, None] * pick_up


def add_hum(samples: Array, draws: Draws, period: float, noise: Array) -> None:
    """Mains hum, in phase on every trace but for its sign."""
    frequency = min(draws.scale(0.3, 3) / period, _HIGHEST_FREQUENCY)
    size = draws.scale(0.5, 3) * noise * draws.wander(len(samples), draws.scale(0.3, 8))
    samples += size[:, None] * np.sin(2 * np.pi * (frequency * np.arange(samples.shape[1]) + draws.between(0, 1)))


def add_previous_shot(samples: Array, draws: Draws, period: float, water_moveout: Array, noise: Array) -> None:
    """The previous shot's water waves, still ringing. They line up at water speed if the shots are evenly timed."""
    count, length = samples.shape
    moveout = (water_moveout - np.median(water_moveout)) * draws.between(0.75, 1)
    if draws.chance(0.4):
        moveout += draws.scale(0.2, 10) * period * draws.random.normal(size=count)
    size = draws.scale(2, 40) * noise
    periods = np.full(count, max(period / draws.scale(0.7, 2.5), 2.5))
    onset = draws.between(-0.3, 0.7) * length
    for _ in range(draws.random.integers(1, 6)):
        pulse = source_wavelet(draws, bubble=True) if draws.chance(0.5) else ringing_train(draws)
        wavelet = ChangingWavelet(with_coda(pulse, draws, 0.5), with_coda(pulse, draws, 0.5), draws.wander(count, 8))
        wavelet.add_to(samples, onset + moveout, periods, size)
        onset += draws.scale(5, 40) * period
        size = size * draws.between(0.3, 0.9)


def water_moveout(range_m: Array, start_s: Array, interval_s: float) -> Array:
    """The sample of each trace at which a wave would come that ran level through the water."""
    return np.asarray((range_m / WATER_M_S - start_s) / interval_s)


def zero_phase_filtered(samples: Array, draws: Draws, period: float) -> Array:
    """After a processor's band-pass, or a digitizer's sharp anti-alias filter. Both ring ahead of an arrival."""
    length = fft.next_fast_len(samples.shape[1] + int(8 * period))
    frequency = fft.rfftfreq(length)
    high = min(draws.scale(1.5, 6) / period, draws.between(0.35, _HIGHEST_FREQUENCY))
    response = 1 / (1 + (frequency / high) ** draws.between(4, 30))
    if draws.chance(0.5):
        response /= 1 + (draws.scale(0.15, 0.55) / period / (frequency + 1e-6)) ** draws.between(3, 8)
    taper = signal.windows.tukey(2 * samples.shape[1], min(2 * period / samples.shape[1], 1))[samples.shape[1] :]
    return np.asarray(fft.irfft(fft.rfft(samples * taper, length) * response, length)[:, : samples.shape[1]])


def add_faults(samples: Array, draws: Draws, at_sea: bool) -> None:
    """Clipping, dead and reversed channels, gaps, and an offset from zero."""
    count, length = samples.shape
    if draws.chance(0.25):
        limit = np.percentile(np.abs(samples).max(axis=1), draws.between(20, 95)) * draws.scale(0.2, 1)
        np.clip(samples, -limit, limit, out=samples)
    if not at_sea and draws.chance(0.2):
        samples[draws.random.random(count) < 0.08] *= -1
    if draws.chance(0.3):
        samples += draws.scale(0.01, 3) * samples.std(axis=1, keepdims=True) * draws.random.normal(size=(count, 1))
    if draws.chance(0.2):
        samples[draws.random.random(count) < 0.06] = 0
    if draws.chance(0.08):
        for trace in np.flatnonzero(draws.random.random(count) < 0.2):
            start = draws.random.integers(0, length)
            samples[trace, start : start + int(draws.scale(0.02, 0.5) * length)] = 0
