"""Picks the P and S onsets of one earthquake at one station.

An onset is where Akaike's information criterion (AIC), summed over channels, best splits a window into two variances.
Each is picked twice: roughly in a long window, and then in a short one about that pick. P is sought on the vertical and
the hydrophone. S is sought on the horizontals, before their greatest energy. A water multiple moves the horizontals
too, but in the same proportion to the pressure as P did, and so its energy can be subtracted.

A constant that is a pair is a window's start and end, in seconds after the time that its comment names.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from obsdeck.basics._types import Array
from shipboard.quakes._association import within
from shipboard.quakes._triggers import band_pass

_TINY = 1e-30  # keeps ratios and logarithms of a silent channel finite
_SMOOTHING_S = 0.2  # of energy

# The filters, and the choice among them.
_BANDS_HZ = (1.5, 6.0), (2.0, 15.0), (4.0, 25.0), (3.0, 50.0), (8.0, 50.0)
_FILTER_ORDER = 3
_AMPLITUDE_BAND = 1  # the row of _BANDS_HZ in which amplitudes are read
_POLARISATION_BAND = 2  # in which channels are compared
_CODA_BANDS = (1, 4)  # in which the coda is followed
_CLEAR_SNR = 30.0  # a signal-to-noise ratio past which the widest band is the best
_RECENT_NOISE_S = 0.5  # just after a shot, this last part of a noise window is the quieter

# The AIC pick and its sigma.
_FEWEST_SAMPLES = 8
_LEAD_IN_PARTS = 20  # no pick is made in the first twentieth of a window
_LEAD_IN_SAMPLES = 3  # or in so many samples
_MIN_CYCLES_PER_SAMPLE = 0.005
_INDEPENDENT_PER_CYCLE = 2.5  # samples are not independent: there are only a few for each cycle
_EMERGENCE_CYCLES = 0.3  # this over the signal-to-noise ratio is added to the sigma, in quadrature
_MIN_VARIANCE = 0.5  # of a pick, in samples squared

# P.
_MIN_P_SNR = 1.8  # RMS after the pick over RMS before it
_P_SEARCH_S = (-1, 0.5)  # from the trigger
_P_SIGNAL_S = (-0.15, 0.4)  # from the trigger
_P_NOISE_S = 3  # the noise window starts this long before the search does
_P_NOISE_GAP_S = 0.25  # and ends this long before the signal
_P_LEAD_IN_S = 1.5  # the rough pick's window starts at most this long before the search does
_P_QUIET_GAP_S = 0.2  # the energy this long before the signal is taken as quiet
_LOUD_LEAD_IN = 5  # and the window starts after anything with this many times that energy, such as a shot
_P_FINE_S = (-1.0, 0.25)  # from the rough pick

# P in the coda of another event.
_CODA_P_SNR = 5
_CODA_P_RISE_S = (-1, 0.3)  # from the pick: power after it is compared with power before it
_CODA_P_RISE = 2  # the P channels must rise this many times more than the others

# The test for an S wave, and the search for a weak P before a trigger that was one.
_SHEAR_BEFORE_S = (-0.6, -0.05)  # from the onset
_SHEAR_AFTER_S = 0.25
_SHEAR_OVER_VERTICAL = 2  # the horizontals must gain this many times the power that the vertical gains
_SHEAR_OVER_PRESSURE = 1.5  # and rise by this many times the hydrophone's factor
_SHEAR_MIN_RISE = 2  # and by at least this factor
_WEAK_P_S = (-3.0, -0.2)  # from the S onset
_WEAK_P_NOISE_MARGIN_S = 1  # its noise window stays this far from the start of the samples and from the trigger
_WEAK_P_SMOOTHING_S = 0.15
_WEAK_P_ENERGY = 4  # the least for each channel, over its noise
_WEAK_P_SEARCH_S = (-1, 0.12)  # from its peak of energy
_WEAK_P_SIGNAL_S = (-0.1, 0.1)  # from the same

# The end of the coda.
_CODA_NOISE_S = (-4, -0.2)  # from P
_CODA_SMOOTHING_S = 3  # also the shortest coda
_CODA_END_POWER = 1.6  # over the noise

# Water multiples on the horizontals.
_WATER_M_S = 1490.0
_MIN_WATER_DEPTH_M = 100  # multiples are not subtracted in shallower water
_P_PULSE_S = 0.25  # P's ratio of horizontal energy to pressure is measured over this time
_FIRST_MULTIPLE = 0.8  # a multiple may come at this fraction of the vertical two-way time
_MULTIPLE_EARLY = 0.2  # so each may be this fraction of it early
_MULTIPLE_LENGTH_S = 0.8  # and rings for this long
_OVERSUBTRACTION = 4  # times the predicted energy of a multiple
_SHOT_BEFORE_P_S = 0.2  # a shot's ratio of horizontal energy to pressure is measured until this long before P

# S.
_MIN_S_SNR = 1.7  # RMS after the pick over RMS before it
_MIN_S_ENERGY = 7  # the least peak for each channel, over its noise
_SHORTEST_EVENT_S = 0.5  # S is not sought in an event that ends sooner after P
_S_NOISE_S = (-4, -0.1)  # from P
_S_SIGNAL_AFTER_P_S = 0.2
_S_PEAK_AFTER_P_S = 0.25  # the earliest peak of energy that may be S
_SHOT_OVERLAP_S = 0.2  # the AIC's window may reach this far back into a shot's
_S_ROUGH_AFTER_P_S = 0.08  # the rough pick's window starts at least this long after P
_S_ROUGH_START = 0.3  # and at least this fraction of the way from P to the peak
_S_ROUGH_AFTER_PEAK_S = 0.1  # it ends this long after the peak
_S_ROUGH_GROWTH = 0.02  # plus this fraction of the time from P to the peak
_S_FINE_BEFORE = 0.6  # the fine pick's window starts this fraction of S-P before the rough pick
_S_FINE_MAX_BEFORE_S = 3
_S_FINE_AFTER_S = 0.15  # it ends this long after the rough pick
_S_FINE_GROWTH = 0.05  # plus this fraction of S-P
_S_FINE_MAX_GROWTH_S = 0.6

Span = tuple[float, float]


@dataclass(frozen=True)
class Onset:
    """A pick. `snr` is the RMS after it over the RMS before it, on the clearest channel."""

    time_s: float
    sigma_s: float
    snr: float


def _after(time_s: float, window_s: Span) -> Span:
    return time_s + window_s[0], time_s + window_s[1]


def _aic_pick(samples: Array) -> tuple[int, float, float] | None:
    """Find the rise of variance in rows of samples: its index, its sigma in samples, and its signal-to-noise ratio.

    Splitting n samples of variance V after the kth lowers the AIC by k ln(V / V_before) + (n - k) ln(V / V_after).
    That gain is summed over the channels whose variance rises. The sigma is the width of the likelihood about the best
    split, widened for a weak onset.
    """
    count = samples.shape[1]
    if count < _FEWEST_SAMPLES:
        return None
    k = np.arange(1, count)
    sums = np.cumsum(samples**2 + _TINY, axis=1)
    variance = sums[:, -1:] / count
    before = sums[:, :-1] / k
    after = (sums[:, -1:] - sums[:, :-1]) / (count - k) + _TINY
    channel_gain = k * np.log(variance / before) + (count - k) * np.log(variance / after)
    channel_gain *= after > before
    gain = channel_gain.sum(axis=0)
    gain[: max(count // _LEAD_IN_PARTS, _LEAD_IN_SAMPLES)] = 0
    gain[-2:] = 0
    best = int(gain.argmax())
    if not gain[best] > 0:
        return None

    # The RMS of the first difference over that of the signal is its dominant frequency, in radians a sample.
    arrival = samples[:, best:]
    radians = np.sqrt(np.mean(np.diff(arrival) ** 2, axis=1) / (np.mean(arrival**2, axis=1) + _TINY))
    clearest = channel_gain[:, best].argmax()
    cycles_per_sample = max(float(radians[clearest]) / (2 * np.pi), _MIN_CYCLES_PER_SAMPLE)

    likelihood = np.exp((gain - gain[best]) * min(_INDEPENDENT_PER_CYCLE * cycles_per_sample, 0.5))
    snr = float(np.sqrt((after / before)[:, best].max()))
    spread = likelihood @ (k - 1 - best) ** 2 / likelihood.sum()
    emergence = _EMERGENCE_CYCLES / cycles_per_sample / snr
    return best, float(np.sqrt(spread + emergence**2 + _MIN_VARIANCE)), snr


class PhasePicker:
    """Picks one station's channels. They are rows of samples at one rate from time 0, each with its `channel_role`."""

    def __init__(self, samples: Array, roles: Array, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.roles = roles
        self.length_s = samples.shape[1] / rate_hz
        samples = samples - samples[:, :1]
        self._bands = [signal.sosfilt(band_pass(*band_hz, rate_hz, _FILTER_ORDER), samples) for band_hz in _BANDS_HZ]
        # A station that lacks the channels for a phase uses the ones that it has.
        horizontal = roles == "N"
        self._p_channels = horizontal if horizontal.all() else np.isin(roles, ("Z", "H"))
        self._s_channels = horizontal if horizontal.any() else roles == "Z"

    def _span(self, from_s: float, to_s: float) -> slice:
        """The samples between two times, and at least two."""
        first = int(np.clip(from_s * self.rate_hz, 0, self._bands[0].shape[1] - 2))
        return slice(first, max(int(to_s * self.rate_hz), first + 2))

    def _power(self, samples: Array, from_s: float, to_s: float) -> Array:
        return np.asarray(np.mean(samples[..., self._span(from_s, to_s)] ** 2, axis=-1) + _TINY)

    def _smoothed(self, energy: Array, length_s: float = _SMOOTHING_S) -> Array:
        return np.asarray(uniform_filter1d(energy, int(length_s * self.rate_hz)))

    def _onset(self, samples: Array, from_s: float, to_s: float) -> Onset | None:
        span = self._span(from_s, to_s)
        pick = _aic_pick(samples[:, span])
        if pick is None:
            return None
        index, sigma, snr = pick
        return Onset((span.start + index) / self.rate_hz, sigma / self.rate_hz, snr)

    def _best_band(self, channels: Array, signal_s: Span, noise_s: Span) -> Array:
        """The channels in the band that is best for signal-to-noise ratio and width, each over its RMS noise."""
        recent_s = noise_s[1] - _RECENT_NOISE_S, noise_s[1]
        noise_by_band = []
        snr_by_band = []
        for band in self._bands:
            samples = band[channels]
            noise = np.minimum(self._power(samples, *noise_s), 2 * self._power(samples, *recent_s))
            noise_by_band.append(noise)
            snr_by_band.append(np.sqrt(np.mean(self._power(samples, *signal_s) / noise)))
        low_hz, high_hz = np.transpose(_BANDS_HZ)
        best = int(np.argmax(np.minimum(snr_by_band, _CLEAR_SNR) * np.log(high_hz / low_hz) ** 0.5))
        return np.asarray(self._bands[best][channels] / np.sqrt(noise_by_band[best])[:, None])

    def _is_shear(self, onset_s: float) -> bool:
        """Whether the horizontals gain much more power than the vertical, and stand out more than the hydrophone."""
        band = self._bands[_POLARISATION_BAND]
        after = self._power(band, onset_s, onset_s + _SHEAR_AFTER_S)
        before = self._power(band, *_after(onset_s, _SHEAR_BEFORE_S))
        horizontal_gain = (after - before)[self.roles == "N"].sum()
        vertical_gain = (after - before)[self.roles == "Z"].sum()
        horizontal_rise = (after / before)[self.roles == "N"].max(initial=0)
        pressure_rise = (after / before)[self.roles == "H"].max(initial=0)
        needed_rise = max(_SHEAR_OVER_PRESSURE * pressure_rise, _SHEAR_MIN_RISE)
        return bool(horizontal_gain > _SHEAR_OVER_VERTICAL * vertical_gain and horizontal_rise > needed_rise)

    def _p_between(self, from_s: float, to_s: float, signal_s: Span) -> Onset | None:
        """Pick P between two times, in the band that suits the signal in `signal_s`."""
        noise_s = from_s - _P_NOISE_S, signal_s[0] - _P_NOISE_GAP_S
        samples = self._best_band(self._p_channels, signal_s, noise_s)
        lead_in = self._span(from_s - _P_LEAD_IN_S, signal_s[0] - _P_QUIET_GAP_S)
        energy = self._smoothed((samples[:, lead_in] ** 2).sum(axis=0))
        loud = np.flatnonzero(energy > _LOUD_LEAD_IN * energy[-1])
        quiet_from_s = (lead_in.start + loud.max(initial=0)) / self.rate_hz

        rough = self._onset(samples, quiet_from_s, to_s)
        if rough is None:
            return None
        fine_from_s, fine_to_s = _after(rough.time_s, _P_FINE_S)
        fine = self._onset(samples, max(fine_from_s, quiet_from_s), min(fine_to_s, to_s))
        if fine and fine.snr > _MIN_P_SNR and fine.time_s > from_s:
            return fine
        return None

    def _is_plainly_p(self, onset: Onset) -> bool:
        band = self._bands[_POLARISATION_BAND]
        from_s, to_s = _after(onset.time_s, _CODA_P_RISE_S)
        rise = self._power(band, onset.time_s, to_s) / self._power(band, from_s, onset.time_s)
        other_rise = rise[~self._p_channels].max(initial=0)
        return bool(rise[self._p_channels].max() > _CODA_P_RISE * other_rise and onset.snr > _CODA_P_SNR)

    def _weak_p_before(self, s_s: float, trigger_s: float) -> Onset | None:
        """Pick a P wave that was too weak to trigger the station, at the peak of energy before its S wave."""
        samples = self._bands[_POLARISATION_BAND][self._p_channels]
        noise = self._power(samples, _WEAK_P_NOISE_MARGIN_S, trigger_s - _WEAK_P_NOISE_MARGIN_S)
        energy = self._smoothed(np.sum((samples**2).T / noise, axis=1), _WEAK_P_SMOOTHING_S)
        span = self._span(*_after(s_s, _WEAK_P_S))
        if not energy[span].max() > _WEAK_P_ENERGY * self._p_channels.sum():
            return None
        peak_s = (span.start + int(energy[span].argmax())) / self.rate_hz
        return self._p_between(*_after(peak_s, _WEAK_P_SEARCH_S), _after(peak_s, _WEAK_P_SIGNAL_S))

    def pick_p(self, trigger_s: float, latest_s: float, in_coda: bool) -> Onset | None:
        """Pick P near a trigger, or before it if the trigger was an S wave.

        In the coda of another event, the arrival must be plainly a P wave.
        """
        from_s, to_s = _after(trigger_s, _P_SEARCH_S)
        signal_from_s, signal_to_s = _after(trigger_s, _P_SIGNAL_S)
        onset = self._p_between(from_s, min(to_s, latest_s), (signal_from_s, min(signal_to_s, latest_s)))
        if onset is None:
            return None
        if in_coda:
            return onset if self._is_plainly_p(onset) else None
        if not self._is_shear(onset.time_s):
            return onset
        earlier = self._weak_p_before(onset.time_s, trigger_s)
        if earlier:
            return earlier
        # Only a hydrophone can prove that the onset was S.
        return None if "H" in self.roles else onset

    def coda_end_s(self, p_s: float, latest_s: float) -> float:
        """Find when the event has sunk into the noise on every channel, or else give `latest_s`."""
        over_noise = []
        for row in _CODA_BANDS:
            noise = self._power(self._bands[row], *_after(p_s, _CODA_NOISE_S))
            over_noise.append(self._smoothed(self._bands[row] ** 2, _CODA_SMOOTHING_S) / noise[:, None])
        loudest = np.max(np.vstack(over_noise), axis=0)
        earliest_s = p_s + _CODA_SMOOTHING_S
        quiet = np.flatnonzero(loudest[self._span(earliest_s, latest_s)] < _CODA_END_POWER)
        if not quiet.size:
            return latest_s
        return float(min(earliest_s + quiet[0] / self.rate_hz, latest_s))

    def _less_water_waves(self, energy: Array, measured: Array | slice, due: Array) -> Array:
        """Subtract water waves from `energy` where they are `due`, at their ratio to pressure where it is `measured`.

        The vertical stands in for a missing hydrophone.
        """
        role = "H" if "H" in self.roles else "Z"
        pressure = self._smoothed(self._bands[_POLARISATION_BAND][self.roles == role][0] ** 2)
        predicted = _OVERSUBTRACTION * pressure * energy[measured].sum() / (pressure[measured].sum() + _TINY)
        return np.where(due, energy - predicted, energy)

    def _without_multiples(self, energy: Array, p_s: float, depth_m: float) -> Array:
        """Subtract the water multiples of the event's P wave."""
        if depth_m < _MIN_WATER_DEPTH_M or not (self._p_channels & ~self._s_channels).any():
            return energy
        after_p_s = np.arange(len(energy)) / self.rate_hz - p_s
        two_way_s = 2 * depth_m / _WATER_M_S
        early_s = _MULTIPLE_EARLY * two_way_s
        due = (after_p_s + early_s) % two_way_s < early_s + _MULTIPLE_LENGTH_S
        due &= after_p_s > _FIRST_MULTIPLE * two_way_s
        return self._less_water_waves(energy, self._span(p_s, p_s + _P_PULSE_S), due)

    def _without_shots(self, energy: Array, p_s: float, shot_windows_s: Array) -> Array:
        """Subtract a shot's multiples in the proportion that its earlier waves had, or else blank them."""
        time_s = np.arange(len(energy)) / self.rate_hz
        in_shot = within(time_s, shot_windows_s)
        earlier = in_shot & (time_s < p_s - _SHOT_BEFORE_P_S)
        if "H" not in self.roles or not earlier.any():
            return np.asarray(energy * ~in_shot)
        return self._less_water_waves(energy, earlier, in_shot)

    def _is_shot(self, onset_s: float, shot_windows_s: Array) -> bool:
        """Whether an onset is in a shot's window or its coda, and does not look like an S wave."""
        with_coda_s = shot_windows_s + np.array([0, _MULTIPLE_LENGTH_S])
        return bool(within(np.array([onset_s]), with_coda_s)[0] and not self._is_shear(onset_s))

    def pick_s(self, p_s: float, end_s: float, depth_m: float, shot_windows_s: Array) -> Onset | None:
        """Pick S between P and the end of the coda, apart from the water multiples of P and the arrivals of shots."""
        if not self._s_channels.any() or end_s < p_s + _SHORTEST_EVENT_S:
            return None
        samples = self._best_band(self._s_channels, (p_s + _S_SIGNAL_AFTER_P_S, end_s), _after(p_s, _S_NOISE_S))
        energy = self._smoothed((samples**2).sum(axis=0))
        energy = self._without_multiples(energy, p_s, depth_m)
        energy = self._without_shots(energy, p_s, shot_windows_s)
        span = self._span(p_s + _S_PEAK_AFTER_P_S, end_s)
        if energy[span].max() < _MIN_S_ENERGY * len(samples):
            return None
        peak_s = (span.start + int(energy[span].argmax())) / self.rate_hz
        shot_ends_s = shot_windows_s[..., 1]
        quiet_from_s = shot_ends_s.max(where=shot_ends_s < peak_s, initial=0) - _SHOT_OVERLAP_S

        p_to_peak_s = peak_s - p_s
        from_s = p_s + max(_S_ROUGH_START * p_to_peak_s, _S_ROUGH_AFTER_P_S)
        to_s = peak_s + _S_ROUGH_AFTER_PEAK_S + _S_ROUGH_GROWTH * p_to_peak_s
        rough = self._onset(samples, max(from_s, quiet_from_s), to_s)
        if rough is None:
            return None

        s_minus_p_s = rough.time_s - p_s
        from_s = rough.time_s - min(_S_FINE_BEFORE * s_minus_p_s, _S_FINE_MAX_BEFORE_S)
        to_s = rough.time_s + _S_FINE_AFTER_S + min(_S_FINE_GROWTH * s_minus_p_s, _S_FINE_MAX_GROWTH_S)
        fine = self._onset(samples, max(from_s, quiet_from_s), to_s)
        if fine and fine.snr > _MIN_S_SNR and not self._is_shot(fine.time_s, shot_windows_s):
            return fine
        return None

    def amplitude(self, from_s: float, to_s: float) -> float:
        """The peak amplitude in counts on the seismometer, or on the hydrophone if there is nothing else."""
        hydrophone = self.roles == "H"
        channels = hydrophone if hydrophone.all() else ~hydrophone
        return float(np.abs(self._bands[_AMPLITUDE_BAND][channels, self._span(from_s, to_s)]).max())
