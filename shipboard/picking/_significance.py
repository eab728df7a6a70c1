"""Tests an onset against the noise of its own gather, for traces that have no neighbours to bear it out.

In stationary noise, the ratio of the power after an instant to that before follows an F distribution. Its degrees of
freedom depend on the noise's bandwidth, and are found from the scatter of the ratios ahead of the arrivals.
"""

import numpy as np
from scipy import ndimage, special

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.picking._candidates import Arrivals, Run
from shipboard.picking._energy import measure_energy

_FALSE_ALARMS = 0.002  # the share of traces of noise that pass
_LEAST_RISE = np.log(10)
_FEW_NOISE_MARGIN = 0.5  # is added to that, if there is too little noise to judge by
_FEWEST_NOISE_PERIODS = 100
_TRIALS_PER_PERIOD = 3
_BEFORE_OVER_AFTER = 8  # the windows' lengths, and so their degrees of freedom
_PERCENTILES = np.array([75, 35])  # whose ratio gives the scatter; weak arrivals among the noise hardly move them
_FREEDOMS = np.geomspace(300, 2, 30)
_LOW_CORNER = 0.25  # of the band, as multiples of the first breaks' frequency
_HIGH_CORNER = 3.0
_REACH_PERIODS = 0.4  # from an arrival to the peak of its rise


def _clear_rise(rise: Array, period: int) -> float:
    """The rise that this gather's noise hardly ever reaches on a trace. It is 0 where there are no data."""
    has_begun = np.maximum.accumulate(rise > _LEAST_RISE, axis=1)
    ahead = rise[:, :-period][~has_begun[:, period:]]
    ratios = np.exp(ahead[ahead != 0])
    if len(ratios) < _FEWEST_NOISE_PERIODS * period:
        return float(_LEAST_RISE + _FEW_NOISE_MARGIN)
    upper, lower = special.fdtri(_FREEDOMS, _BEFORE_OVER_AFTER * _FREEDOMS, _PERCENTILES[:, None] / 100)
    freedom = np.interp(np.divide(*np.percentile(ratios, _PERCENTILES)), upper / lower, _FREEDOMS)
    trials = _TRIALS_PER_PERIOD * len(ratios) / len(rise) / period + 1
    ratio = special.fdtri(freedom, _BEFORE_OVER_AFTER * freedom, 1 - _FALSE_ALARMS / trials)
    return float(max(np.log(ratio), _LEAST_RISE))


def stands_out(channels: list[Array], arrivals: Arrivals, run: Run, period: float) -> Array:
    """Whether the power rises at each arrival by more than noise would, in the band of this `period` in samples."""
    band = Band(_LOW_CORNER / period, 1 / period, _HIGH_CORNER / period)
    looked_at = np.arange(channels[0].shape[1]) < ((run.until_s - run.start_s) / run.interval_s)[:, None]
    energy = measure_energy([band.above_noise(samples) * looked_at for samples in channels], band)
    rise = energy.rise
    cell = (arrivals.time_s - run.start_s[arrivals.trace]) / run.interval_s / energy.hop
    # The power is that of the period to come, so noise just ahead of a real onset has a rise too, but a lesser one.
    peaks = np.where(rise == ndimage.maximum_filter1d(rise, energy.period + 1), rise, 0)
    nearby = ndimage.maximum_filter1d(peaks, 2 * round(_REACH_PERIODS * energy.period) + 1)
    at_arrival = nearby[arrivals.trace, cell.round().astype(int).clip(0, rise.shape[1] - 1)]
    return np.asarray(at_arrival > _clear_rise(rise, energy.period))
