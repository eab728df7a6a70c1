"""One random refraction record, with its true first breaks.

1. Draw a survey, at sea or on land, which gives the time of every wave on every trace.
2. Draw the sampling, and a window that holds the first breaks.
3. Add each wave's wavelet. What follows the first break may be a hundred times as large.
4. Add the noise, which may hide the first break on some traces or on all. Then add interference and faults.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from obsdeck.basics._types import Array
from sim.records import _noise
from sim.records._draws import Draws
from sim.records._surveys import Survey, Wave, land_survey, marine_survey
from sim.records._wavelets import ChangingWavelet, ringing_train, source_wavelet, with_coda

_PLAIN_SHARE = 0.15  # of records, which have bare wavelets and few of them, as a synthetic has
_SHADOW_SHARE = 0.1
_MOST_SAMPLES = 1600
_SHORTEST_PERIOD = 2.6  # samples


@dataclass(frozen=True)
class Record:
    """A gather and the truth about it. Times are seconds after the shot.

    `first_s` is infinite where the water wave comes first, and in a record of noise alone. `signal_to_noise` is the
    first break's peak over the RMS of the noise in its band.
    """

    samples: Array
    interval_s: float
    start_s: Array
    survey: Survey
    in_line: bool
    noise_only: bool
    has_interference: bool  # bursts, crosstalk or the previous shot, which are arrivals of their own
    first_s: Array
    period_s: Array
    signal_to_noise: Array


def _window(draws: Draws, survey: Survey, interval_s: float) -> tuple[Array, int]:
    """The time of each trace's first sample, and the number of samples."""
    period_s = 1 / survey.frequency_hz
    earliest_s = np.minimum(survey.first_s, survey.water_s)
    most_lead = 0.6 * _MOST_SAMPLES * interval_s / period_s
    if survey.at_sea or earliest_s.min() > most_lead * period_s:
        reduction_s = survey.range_m / draws.between(5000, 8000) * draws.chance(0.4)
        start_s = reduction_s + (earliest_s - reduction_s).min() - draws.scale(4, max(most_lead, 5)) * period_s
    elif draws.chance(0.6):
        start_s = np.zeros(len(earliest_s))
    else:
        start_s = np.full(len(earliest_s), -draws.scale(0.3, most_lead / 2) * period_s)
    length_s = (earliest_s - start_s).max() + draws.scale(6, 70) * period_s
    return start_s, int(np.clip(length_s / interval_s, 64, _MOST_SAMPLES))


def _signal_to_noise(draws: Draws, survey: Survey) -> Array:
    """It falls with range, and comes and goes along the line."""
    count = len(survey.first_s)
    typical = draws.scale(1.2, 12) if draws.chance(0.55) else draws.scale(8, 300)
    if draws.chance(0.04):
        typical = draws.scale(1e3, 1e6)  # a synthetic
    if draws.chance(0.05):
        typical = draws.scale(0.2, 1.2)
    range_m = survey.range_m + 0.02 * np.median(survey.range_m)
    spreading = (np.median(range_m) / range_m) ** draws.between(0.3, 2.2)
    patches = draws.between(0.05, 0.6) * draws.wander(count, draws.scale(2, 15))
    coupling = draws.between(0, 0.35) * draws.random.normal(size=count)
    return np.asarray(typical * spreading * np.exp(patches + coupling))


def _fading(draws: Draws, survey: Survey) -> Array:
    """A factor on the first break alone. In a shadow zone it dies out along the line, and the later waves go on."""
    count = len(survey.first_s)
    if not draws.chance(_SHADOW_SHARE):
        return np.ones(count)
    rank = np.argsort(np.argsort(survey.range_m))
    return np.asarray(special.expit((draws.between(0.3, 0.9) * count - rank) / draws.scale(0.7, 4)))


def _waves(draws: Draws, survey: Survey, start_s: Array, interval_s: float, period: Array, length: int) -> Array:
    """All the waves, with a first break of unit size on every trace where it has not faded."""
    count = len(start_s)
    samples = np.zeros((count, length))
    plain = draws.chance(_PLAIN_SHARE)
    source = draws.sign() * source_wavelet(draws, bubble=survey.at_sea and not plain and draws.chance(0.8))
    coda = 0.0 if plain else draws.scale(0.05, 0.7)
    later = [
        wave for wave in survey.later if not plain or np.array_equal(wave.time_s, survey.water_s) or draws.chance(0.1)
    ]
    for wave in (Wave(survey.first_s, _fading(draws, survey)), *later):
        onset = (wave.time_s - start_s) / interval_s
        if not (onset < length).any():
            continue
        pulse = ringing_train(draws) if wave.ringing else source
        change = draws.wander(count, draws.scale(1, 15))
        wavelet = ChangingWavelet(with_coda(pulse, draws, coda), with_coda(pulse, draws, coda), change)
        periods = np.maximum(period / wave.frequency, _SHORTEST_PERIOD)
        wavelet.add_to(samples, onset, periods, wave.size * np.ones(count))
    if plain:
        return samples

    # Energy that is scattered on the way differs from trace to trace.
    since_first = (np.arange(length) - ((survey.first_s - start_s) / interval_s)[:, None]) / period[:, None]
    since_first = since_first.clip(0, 1000)
    envelope = np.tanh(since_first / draws.scale(1, 6)) ** 2 * np.exp(-since_first / draws.scale(5, 100))
    scattered = _noise.band_of_noise(draws, samples.shape, float(np.median(period)), 0.5)
    return np.asarray(samples + draws.scale(0.02, 0.6) * envelope * scattered)


def random_record(seed: int, count: int = 40, noise_only: bool = False) -> Record:
    """A record of `count` traces. The same seed gives the same record."""
    draws = Draws(seed)
    in_line = draws.chance(0.75)
    survey = (marine_survey if draws.chance(0.5) else land_survey)(draws, count, in_line)
    typical_period = draws.scale(3.8, 30) if survey.at_sea else draws.scale(5, 150)
    interval_s = 1 / (survey.frequency_hz * typical_period)
    start_s, length = _window(draws, survey, interval_s)
    shape = count, length

    # Absorption lengthens the period with range.
    range_m = survey.range_m + 0.1 * np.median(survey.range_m)
    period = typical_period * (range_m / np.median(range_m)) ** draws.between(0, 0.35)
    period = np.maximum(period * np.exp(draws.between(0, 0.12) * draws.wander(count, 2)), _SHORTEST_PERIOD)

    ratio = _signal_to_noise(draws, survey)
    noise = np.ones(count)
    samples = _noise.ambient_noise(draws, shape, typical_period).astype(float)
    if not noise_only:
        samples += ratio[:, None] * _waves(draws, survey, start_s, interval_s, period, length)
    undisturbed = samples.copy()
    if draws.chance(0.2):
        _noise.add_bursts(samples, draws, typical_period, noise)
    if survey.at_sea and survey.range_m.min() > 3000 and draws.chance(0.3):
        moveout = _noise.water_moveout(survey.range_m, start_s, interval_s)
        _noise.add_previous_shot(samples, draws, typical_period, moveout, noise)
    if not survey.at_sea and draws.chance(0.3):
        _noise.add_crosstalk(samples, draws, typical_period, -start_s / interval_s, noise)
    has_interference = not np.array_equal(samples, undisturbed)
    if not survey.at_sea and draws.chance(0.15):
        _noise.add_hum(samples, draws, typical_period, noise)
    if draws.chance(0.35 if survey.at_sea else 0.15):
        samples = _noise.zero_phase_filtered(samples, draws, typical_period)
    _noise.add_faults(samples, draws, survey.at_sea)

    has_first_break = (survey.first_s < survey.water_s) & (not noise_only)
    first_s = np.where(has_first_break, survey.first_s, np.inf)
    samples = samples.astype(np.float32)
    return Record(
        samples,
        interval_s,
        start_s,
        survey,
        in_line,
        noise_only,
        has_interference,
        first_s,
        period * interval_s,
        ratio,
    )
