"""Picks the direct water wave (W) and its first multiple (WW), as the strongest sharp arrival near the expected time.

1. `water_path` takes the depths of source and receiver from the headers, or else from the traces. They give the times.
2. `water_waves` scores each instant near those times by its loudness and by its rise, which is the log of the ratio of
   the power after it to that before. It picks the onset at the best score. Along a line of close traces it follows the
   best path through the scores instead, so that neighbours bear out a weak arrival.
3. `precursors` measures what shows ahead of the wave from overhead, which gives away a zero-phase filter.
4. `first_swings` moves a pick back to a weak first swing, where the trace is quiet enough to show one.

`_water_moveout.py` then fits a hyperbola to the picks, and makes those that lie off it again.

Onsets and periods are in samples, and frequencies in cycles per sample. Energy is measured on cells of a few samples.
"""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import Panel
from shipboard.picking._channels import combined, missed_swings, steady_lead
from shipboard.picking._energy import Energy, measure_energy
from shipboard.picking._onsets import STACK_REACH, Onsets, cut, line_onsets, running_median, single_onsets
from shipboard.picking._tracking import best_path
from shipboard.picking._water_search import WATER_M_S, find_water_height_m

# What can arrive ahead of the water wave. Ranges are shares of the source's height above the receiver.
_OVERHEAD_RANGE_SHARE = 0.4  # within this, nothing arrives much ahead of it
_NO_REFRACTION_RANGE_SHARE = 0.25  # within this, no first break is believed
_STEEPEST_SLOPE_DEG = 25
_CRITICAL_ANGLE_DEG = 13  # of the fastest seafloor
_EARLIEST_TIME_MARGIN = 0.9  # a factor on the earliest time that those allow

# How far from its expected time a wave is looked for.
_SLACK_S = 0.4  # for positions that are still uncertain by 500 m, and for a late source
_SLACK_SHARE = 0.03  # of the time, for the true sound speed
_SEPARATION_SHARE = 0.6  # but at most this share of the time from W to WW, so that neither is taken for the other
_LEAST_SEPARATION_S = 0.1
_LEAST_KNOWN_SLACK_SAMPLES = 4  # round a time that is already known, the slack is a period or this
_MARGIN_PERIODS = 12  # of trace that is cut beyond the slack, on each side

# The band of the water wave, from that of the whole gather.
_PEAK_FACTOR = 1.5
_HIGHEST_PEAK = 0.25  # to which the peak is raised
_HIGHEST_LOW_CORNER = 0.05  # to which the low corner is raised
_HIGH_CORNER_FACTOR = 4  # times the peak

# The score of a cell, and the rise that a pick needs.
_FULL_RISE = 4  # the rise counts in full up to this
_EXTRA_RISE_WEIGHT = 0.05  # and all of it counts again with this weight, which breaks ties
_OUTSIDE_SEARCH_SCORE = -30
_PATH_COST_PER_PERIOD = 6  # in score, of a step in time from one trace to the next
_LEAST_RISE_ALONE = np.log(12)
_LEAST_RISE_IN_LINE = np.log(4)  # in the median of neighbours; each trace needs half of it
_EARLY_EDGE_SHARE = 0.6  # of the slack: a pick further ahead of its expected time is at the edge of the search

# The onset is that of the first swing to reach this share of the swings just after it.
_SWING_SHARE = 0.3
_WEAK_SWING_SHARE = 0.04
_WEAK_SWING_OVER_NOISE = 1.5  # a swing of that share must be this many times the noise
_SHORTEST_RESOLVED_PERIOD = 8  # with fewer samples in a period, a weak first swing is the digitizer's ringing

# Precursors, as shares of the water wave.
_PRECURSOR_PERIODS = 8  # how far ahead they are measured
_FEWEST_OVERHEAD_TRACES = 3
_RINGING_SHARE = 0.5  # a digitizer's filter rings by this over the square of the samples ahead
_MOST_RINGING_SHARE = 0.3
_LEAST_LEAD_SAMPLES = 6  # a zero-phase filter is tested for a period ahead, or this far
_ZERO_PHASE_SHARE = 0.02  # it shows there by more than this
_ZERO_PHASE_OVER_NOISE = 4  # and by more than this many times the noise
_LEAST_PRECURSOR_SHARE = 0.002


@dataclass(frozen=True)
class WaterPath:
    """For each trace, its range and the depths of its source and its receiver below the sea surface."""

    range_m: Array
    source_m: Array
    receiver_m: Array

    @property
    def height_m(self) -> Array:
        """The height of the source above the receiver."""
        return np.asarray(self.receiver_m - self.source_m)

    @property
    def near_seafloor(self) -> Array:
        """Whether the source is in the lower half of the water."""
        return np.asarray(self.source_m > self.receiver_m / 2)

    @property
    def overhead(self) -> Array:
        """Whether the source is so nearly overhead that nothing can arrive much ahead of the water wave."""
        return np.asarray(self.range_m < _OVERHEAD_RANGE_SHARE * self.height_m)

    def time_s(self, phase: str) -> Array:
        """The time of W or of WW along straight rays.

        From a source near the seafloor, WW reflects once, at the sea surface. From one near the surface it reflects at
        the seafloor first.
        """
        if phase == "W":
            vertical_m = self.height_m
        else:
            one_bounce_m = self.receiver_m + self.source_m
            two_bounces_m = 3 * self.receiver_m - self.source_m
            vertical_m = np.where(self.near_seafloor, one_bounce_m, two_bounces_m)
        return np.asarray(np.hypot(self.range_m, vertical_m) / WATER_M_S)

    def earliest_s(self) -> Array:
        """The earliest that a first break can come: through the fastest seafloor, sloping up towards the source.

        A head wave takes t_W cos(incidence + slope - critical angle), where t_W is the time of the direct wave. The
        result is -inf where that sets no limit, as for a source near the seafloor, and +inf for one straight overhead.
        """
        incidence = np.arctan2(self.range_m, self.height_m)
        beyond_critical = incidence + np.radians(_STEEPEST_SLOPE_DEG - _CRITICAL_ANGLE_DEG)
        head_wave_s = _EARLIEST_TIME_MARGIN * self.time_s("W") * np.cos(beyond_critical)
        no_refraction = self.range_m < _NO_REFRACTION_RANGE_SHARE * self.height_m
        no_limit = self.near_seafloor | (head_wave_s <= 0)
        earliest_s = np.where(no_refraction, np.inf, head_wave_s)
        return np.where(no_limit, -np.inf, earliest_s)

    def latest_s(self) -> Array:
        """The latest that the direct wave can come."""
        return self.time_s("W") * (1 + _SLACK_SHARE) + _SLACK_S


def water_path(panel: Panel, band: Band) -> WaterPath | None:
    """The path from the headers, or else from a hyperbola at water speed in the traces. None on land."""
    headers = panel.headers
    range_m = np.abs(headers.offset_m)
    if not np.isfinite(range_m).all():
        return None
    source_m = np.nan_to_num(headers.source[:, 2])
    receiver_m = headers.receiver[:, 2]
    if (receiver_m > 0).all():
        return WaterPath(range_m, source_m, receiver_m)
    height_m = find_water_height_m(panel, band)
    if height_m is None:
        return None
    return WaterPath(range_m, source_m, source_m + height_m)


def _water_band(band: Band) -> Band:
    """A higher band than the gather's. Water absorbs little, so its waves keep the frequencies that the crust loses."""
    low = max(min(band.peak / 2, _HIGHEST_LOW_CORNER), band.low)
    peak = max(min(_PEAK_FACTOR * band.peak, _HIGHEST_PEAK), band.peak)
    high = max(band.high, _HIGH_CORNER_FACTOR * peak)
    return Band(low, peak, high)


def _slack_s(path: WaterPath, expected_s: Array) -> Array:
    """How far to each side of its expected time a wave is looked for."""
    separation_s = np.maximum(path.time_s("WW") - path.time_s("W"), _LEAST_SEPARATION_S)
    return np.asarray(np.minimum(_SLACK_S + _SLACK_SHARE * expected_s, separation_s * _SEPARATION_SHARE))


def _filtered_windows(samples: Array, first: Array, length: int, band: Band) -> Array:
    """A high-passed window of each trace. The trace's first value is taken off it, except in gaps, which stay zeros."""
    levelled = samples - samples[:, :1] * (samples != 0)
    return band.above_noise(cut(levelled, first, length))


def _scores(rise: Array, power: Array, searched: Array) -> Array:
    """Score each cell by its rise, plus the log of its power over its trace's highest, averaged over the channels."""
    relative_power = power / (power.max(axis=2, keepdims=True) + 1e-30)
    loudness = np.log(relative_power.mean(axis=0) + 1e-9)
    score = rise.clip(0, _FULL_RISE) + loudness + _EXTRA_RISE_WEIGHT * rise
    return np.where(searched, score, _OUTSIDE_SEARCH_SCORE).astype(np.float32)


def _rise_near(rise: Array, cells: Array, period_cells: int) -> Array:
    """The largest rise of each trace from a period before its cell to just after it."""
    return np.asarray(cut(rise, cells - period_cells, period_cells + 2).max(axis=1), float)


def _onsets_along_line(
    channels: list[Array], leads: list[float], score: Array, rise: Array, energy: Energy, band: Band
) -> Onsets:
    """The onsets on a line of close traces, along the best path through their scores.

    The windows are centred on the expected times, so the path is expected to be level.
    """
    cells = best_path(score, _PATH_COST_PER_PERIOD / energy.period)
    estimates = []
    for samples, lead in zip(channels, leads, strict=True):
        estimates += [one.earlier_by(lead) for one in line_onsets(samples, cells * energy.hop, band, _SWING_SHARE)]
    path_rise = _rise_near(rise, cells, energy.period)
    clear = (running_median(path_rise, STACK_REACH) > _LEAST_RISE_IN_LINE) & (path_rise > _LEAST_RISE_IN_LINE / 2)
    return combined(estimates, band.period).only(clear)


def water_waves(panel: Panel, band: Band, path: WaterPath, phase: str, known_s: Array | None = None) -> Onsets:
    """Pick the `phase` W or WW on every trace. With `known_s`, only a period to each side of those is searched."""
    gathers_period = band.period
    band = _water_band(band)
    if known_s is None:
        expected_s = path.time_s(phase)
        slack_s = _slack_s(path, expected_s)
    else:
        expected_s = known_s
        slack_s = np.full(len(known_s), max(band.period, _LEAST_KNOWN_SLACK_SAMPLES) * panel.interval_s)

    # Cut a window of each trace, with the expected time at its middle sample.
    middle = round(slack_s.max() / panel.interval_s) + round(_MARGIN_PERIODS * band.period)
    first = np.round(panel.sample_at(expected_s)).astype(np.int64) - middle
    channels = [_filtered_windows(samples, first, 2 * middle, band) for samples in panel.channels]

    # Choose the best cell of each trace by itself.
    energy = measure_energy(channels, band)
    rise = energy.rise
    samples_from_middle = np.abs(np.arange(rise.shape[1]) * energy.hop - middle)
    searched = samples_from_middle <= slack_s[:, None] / panel.interval_s
    no_data = energy.after == energy.before
    power = np.where(no_data, 1e-20, energy.after + 1e-20) * searched
    score = _scores(rise, power, searched)
    cells = score.argmax(axis=1)
    if phase == "W" and path.near_seafloor.any():
        # Along the seafloor the wave is weakened, and a strong refraction just ahead of it has the sharper rise.
        loudest = power[0].argmax(axis=1)
        cells = np.where(path.near_seafloor & (loudest > cells + energy.period), loudest, cells)
    estimates = [single_onsets(samples, cells * energy.hop, band, _SWING_SHARE) for samples in channels]
    leads = missed_swings(estimates, gathers_period)
    estimates = [one.earlier_by(lead) for one, lead in zip(estimates, leads, strict=True)]
    onsets = combined(estimates, band.period).only(_rise_near(rise, cells, energy.period) > _LEAST_RISE_ALONE)

    for rows in panel.lines:
        if path.near_seafloor[rows].any():  # such sources swing in height, and neighbours are no guide
            continue
        line_channels = [samples[rows] for samples in channels]
        onsets.put(rows, _onsets_along_line(line_channels, leads, score[rows], rise[rows], energy, band))

    # Picks on under a third of the traces, all at the early edge of the search, are of a refraction that crosses it.
    picked = np.isfinite(onsets.at)
    at_early_edge = (middle - onsets.at) * panel.interval_s > _EARLY_EDGE_SHARE * slack_s
    if known_s is None and 3 * picked.sum() < len(picked) and at_early_edge[picked].all():
        return Onsets.declined(len(picked))
    return Onsets(onsets.at + first, onsets.sigma, onsets.signal_to_noise, onsets.size)


def first_swings(panel: Panel, band: Band, path: WaterPath, water: Onsets) -> Onsets:
    """Where all is quiet ahead of a water wave, move its pick back to a first swing too weak to have been chosen."""
    if band.period < _SHORTEST_RESOLVED_PERIOD:
        return water
    rough = np.nan_to_num(water.at) - band.period / 3
    samples = band.above_noise(panel.channels[0], band.low / 2)
    weak = single_onsets(samples, rough, band, _WEAK_SWING_SHARE)
    if path.near_seafloor.any():  # a refraction's coda lies just ahead, so only what most traces show is believed
        return water.earlier_by(steady_lead(weak.at, water.at, band.period))
    for line in panel.lines:
        rows = line[np.isfinite(water.at[line])]
        if rows.size > STACK_REACH:
            estimates = line_onsets(samples[rows], rough[rows], band, _WEAK_SWING_SHARE)
            weak.put(rows, combined(estimates, band.period))
    earlier = weak.at < water.at - band.period / 8
    quiet = weak.signal_to_noise > _WEAK_SWING_OVER_NOISE / _WEAK_SWING_SHARE
    to_move = np.flatnonzero(earlier & quiet)
    moved = water.take(np.arange(len(water)))  # a copy
    moved.put(to_move, weak.take(to_move))
    return moved


def precursors(panel: Panel, band: Band, path: WaterPath, water: Onsets) -> tuple[Array, bool]:
    """Measure what filters have put ahead of the water wave.

    Nothing can arrive ahead of the water wave from a source overhead. What shows there all the same, above the noise,
    was put there by a zero-phase filter. A digitizer's own filter is allowed for on every gather.

    Returns the size of the trace at 1, 2, 3... samples ahead of a water wave, as a share of that wave, and whether the
    gather has been through a zero-phase filter.
    """
    count = round(_PRECURSOR_PERIODS * band.period)
    samples_ahead = np.arange(1, count + 1)
    ringing = np.minimum(_RINGING_SHARE / samples_ahead**2, _MOST_RINGING_SHARE)
    rows = np.flatnonzero(np.isfinite(water.at) & path.overhead)
    if len(rows) < _FEWEST_OVERHEAD_TRACES:
        return ringing, False

    first = np.round(water.at[rows]).astype(int) - count
    around = np.abs(cut(band.above_noise(panel.channels[0][rows]), first, 2 * count))
    wave_size = around.max(axis=1, keepdims=True) + 1e-30
    backwards_from_onset = around[:, count - 1 :: -1]
    ahead = np.median(backwards_from_onset / wave_size, axis=0)
    envelope = np.maximum.accumulate(ahead[::-1])[::-1]  # the most at each distance ahead, or further
    noise = envelope[np.count_nonzero(envelope) * 7 // 8 - 1]  # the most in the furthest eighth that has data
    one_period_ahead = envelope[round(max(band.period, _LEAST_LEAD_SAMPLES))]
    if one_period_ahead > max(_ZERO_PHASE_SHARE, _ZERO_PHASE_OVER_NOISE * noise):
        return np.maximum(envelope, max(noise, _LEAST_PRECURSOR_SHARE)), True
    return ringing, False
