"""t*, from the slope of a first arrival's log spectrum over the mean spectrum of the water waves.

This is the spectral-ratio method of Christeson's thesis. Attenuation multiplies a pulse's power spectrum by
exp(-2 pi f t*). The water wave is not attenuated, so its spectrum S stands for the source and the instrument, and

    t* = -1 / (2 pi) * d ln(P / S) / df

in seconds, where P is the first arrival's power spectrum. The slope is that of a straight line, fitted from the lowest
frequency up to where noise takes over. Spectra are multitaper estimates in short windows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from obsdeck.basics._types import Array
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._tables import Rows
from shipboard.gathers._windows import unusable, windows

_TIME_BANDWIDTH = 2.0  # 2 pi prolate tapers; a spectrum is smoothed by this over the window's length, each way
_TAPERS = 3
_ADAPTIVE_PASSES = 5
_PADDING = 4  # a window is transformed at this many times its length
_TINY = 1e-300  # keeps a dead trace's power positive

_LEAD = 1 / 3  # of a window lies before the onset
_FEWEST_SAMPLES = 12  # in a window
_FEWEST_WATER_WAVES = 3
_LEAST_WATER_LAG = 0.5  # in windows: a water wave that follows the first arrival sooner is no reference

# A frequency is fitted only if it passes all of these. The first three are ratios of power.
_LEAST_OVER_NOISE = 4.0
_LEAST_OF_SOURCE_PEAK = 0.03
_LEAST_OF_OWN_PEAK = 3e-4  # anything weaker may be leakage
_TOP_OF_RATE = 0.4  # the highest frequency, as a share of the sample rate
_NARROWEST_BAND = 1.5  # times the tapers' half-bandwidth


def multitaper(samples: Array) -> Array:
    """The power spectrum of each row, with Thomson's adaptive weights, which hold back leakage."""
    count = samples.shape[1]
    tapers, concentration = signal.windows.dpss(count, _TIME_BANDWIDTH, _TAPERS, return_ratios=True)
    concentration = concentration[:, None, None]  # the share of each taper's energy that is inside its band
    samples = samples - samples.mean(axis=1, keepdims=True)
    eigenspectra = np.abs(fft.rfft(samples * tapers[:, None], _PADDING * count)) ** 2
    variance = samples.var(axis=1, keepdims=True) + _TINY
    power = eigenspectra[:2].mean(axis=0)
    for _ in range(_ADAPTIVE_PASSES):
        with_leakage = concentration * power + (1 - concentration) * variance
        weights = concentration * (power / with_leakage) ** 2 + _TINY
        power = (weights * eigenspectra).sum(axis=0) / weights.sum(axis=0)
    return np.asarray(power)


def _geometric_mean(power: Array) -> Array:
    """The mean of spectra whose log slope is the mean of the rows' log slopes."""
    return np.asarray(np.exp(np.log(power + _TINY).mean(axis=0)))


@dataclass(frozen=True)
class Spectra(Rows):
    """The power spectra of each trace's first arrival, of the noise before it, and of its water wave.

    An arrival's row is NaN where its window is clipped or incomplete, and so is a first arrival's that the water wave
    reaches. The noise is zero where it could not be measured.
    """

    first: Array
    noise: Array
    water: Array
    clipped: Array  # whether the first arrival's window has clipped or missing samples


@dataclass(frozen=True)
class GatherTStars:
    """The t* of each of a gather's traces, and how it was measured."""

    headers: Headers
    interval_s: float
    first_s: Array  # the picks
    frequency_hz: Array
    spectra: Spectra
    is_reference: Array  # marks the water waves that make up `source`
    source: Array
    band: Array  # marks the frequencies that were fitted, for each trace
    t_star_s: Array  # NaN where there are none
    sigma_s: Array
    source_sigma_s: float  # the sigma of the slope of `source`, as a t*: an error that all the traces share


@dataclass(frozen=True)
class Windowing:
    """The settings of the measurement: the length of each window, and the lowest frequency that is fitted."""

    window_s: float
    lowest_hz: float

    @property
    def _narrowest_band_hz(self) -> float:
        return _NARROWEST_BAND * _TIME_BANDWIDTH / self.window_s

    def suits(self, interval_s: float) -> bool:
        """Whether traces with this sample interval leave a wide enough band, and enough samples in a window."""
        wide_enough = _TOP_OF_RATE / interval_s > self.lowest_hz + self._narrowest_band_hz
        return wide_enough and self.window_s >= _FEWEST_SAMPLES * interval_s

    def measure(self, gather: Gather, first_s: Array, water_s: Array) -> GatherTStars | None:
        """Measure t* on a gather, given the times of its first arrivals and water waves.

        Returns None if there are too few whole, unclipped water waves.
        """
        spectra = self._spectra(gather, first_s, water_s, unusable(gather))
        water_lag = (water_s - first_s) / self.window_s
        before_water_wave = water_lag > 1 - _LEAD
        spectra = replace(spectra, first=np.where(before_water_wave[:, None], spectra.first, np.nan))
        is_reference = np.isfinite(spectra.water[:, 0]) & (water_lag > _LEAST_WATER_LAG)
        if is_reference.sum() < _FEWEST_WATER_WAVES:
            return None

        references = spectra.water[is_reference]
        source = _geometric_mean(references)
        frequency_hz = fft.rfftfreq(_PADDING * round(self.window_s / gather.interval_s), gather.interval_s)
        band = self._band(spectra, source, frequency_hz)
        t_star_s, sigma_s = self._t_star(spectra.first, source, band, frequency_hz)
        # The scatter of the water waves' own slopes, over all the frequencies in use, gives the error of their mean.
        whole_band = np.tile(band.any(axis=0), (len(references), 1))
        reference_t_star_s, _ = self._t_star(references, source, whole_band, frequency_hz)
        return GatherTStars(
            headers=gather.headers,
            interval_s=gather.interval_s,
            first_s=first_s,
            frequency_hz=frequency_hz,
            spectra=spectra,
            is_reference=is_reference,
            source=source,
            band=band,
            t_star_s=t_star_s,
            sigma_s=sigma_s,
            source_sigma_s=np.nan_to_num(reference_t_star_s).std() / np.sqrt(len(references)),
        )

    def measure_like(self, data: GatherTStars, samples: Array, start_s: float, first_s: Array, water_s: Array) -> Array:
        """The t* of synthetics for the same traces as `data`, from the same water waves and frequencies."""
        headers = replace(data.headers, start_s=np.full(len(samples), start_s))
        gather = Gather(samples, data.interval_s, headers)
        spectra = self._spectra(gather, first_s, water_s, np.zeros(samples.shape, bool))
        source = _geometric_mean(spectra.water[data.is_reference])
        t_star_s, _ = self._t_star(spectra.first, source, data.band, data.frequency_hz)
        return t_star_s

    def _spectra(self, gather: Gather, first_s: Array, water_s: Array, bad_samples: Array) -> Spectra:
        count = round(self.window_s / gather.interval_s)
        lead_s = _LEAD * self.window_s
        high_pass = signal.butter(2, self.lowest_hz / 2, "high", fs=1 / gather.interval_s, output="sos")
        samples = signal.sosfilt(high_pass, gather.samples - gather.samples[:, :1].astype(float))
        samples = np.where(bad_samples, np.nan, samples)

        def power_at(onset_s: Array) -> Array:
            return multitaper(windows(samples, gather, onset_s - lead_s, count))

        noise_s = first_s - self.window_s + lead_s / 2  # its window ends half a lead before the pick
        return Spectra(
            first=power_at(first_s),
            noise=np.nan_to_num(power_at(noise_s)),
            water=power_at(water_s),
            clipped=np.nansum(windows(bad_samples * 1.0, gather, first_s - lead_s, count), axis=1) > 0,
        )

    def _band(self, spectra: Spectra, source: Array, frequency_hz: Array) -> Array:
        """Mark each trace's first unbroken run of frequencies that stand above the noise, if it is of useful width."""
        rate_hz = 2 * frequency_hz[-1]
        wanted = (frequency_hz >= self.lowest_hz) & (frequency_hz <= _TOP_OF_RATE * rate_hz)
        wanted &= source > _LEAST_OF_SOURCE_PEAK * source[wanted].max()
        leakage = _LEAST_OF_OWN_PEAK * spectra.first.max(axis=1, keepdims=True)
        clear = (spectra.first > np.maximum(_LEAST_OVER_NOISE * spectra.noise, leakage)) & wanted

        has_begun = np.cumsum(clear, axis=1) > 0
        has_ended = np.cumsum(~clear & has_begun, axis=1) > 0
        band = clear & ~has_ended
        width_hz = band.sum(axis=1, keepdims=True) * frequency_hz[1]
        return np.asarray(band & (width_hz >= self._narrowest_band_hz))

    def _t_star(self, power: Array, source: Array, band: Array, frequency_hz: Array) -> tuple[Array, Array]:
        """Each row's t* by linear regression over its band, and the sigma of that if ln(power) is rough by a third."""
        # The tapers smooth a spectrum, so this many neighbouring frequencies count as one.
        correlated = 2 * _TIME_BANDWIDTH / self.window_s / frequency_hz[1]
        with np.errstate(all="ignore"):
            centre_hz = band @ frequency_hz / band.sum(axis=1)
            from_centre_hz = (frequency_hz - centre_hz[:, None]) * band
            spread = np.sum(from_centre_hz**2, axis=1)
            log_ratio = np.where(band, np.log(power / source), 0)
            slope = np.sum(from_centre_hz * log_ratio, axis=1) / spread
            return -slope / (2 * np.pi), np.sqrt(correlated / spread) / (3 * 2 * np.pi)
