"""Association: which triggers belong to one earthquake, and which to a shot or its water multiples."""

import math
from collections.abc import Iterator

import numpy as np

from obsdeck.basics._types import Array
from shipboard.quakes._triggers import Triggers

# The longest time that a P wave takes between two stations, against their distance. Sound in water takes longer.
_CROSSING_M = (0, 3000, 1e7)
_CROSSING_S = (0.35, 1.4, 2300)
_FAINT = 10.0  # a trigger whose STA/LTA is this many times less than the others', and before them, is a local knock
_SELF_COUNT = 0.8  # taken off a station's count of triggers, which includes the one that is being judged

# The windows in which a shot's arrivals are due.
_WATER_ARRIVALS = 8  # the direct water wave and its multiples
_WINDOW_BEFORE_S = 0.1
_WINDOW_AFTER_S = 0.5
_SHALLOW_SHOT_M = 100  # a shot above this depth has its surface ghost in the same window
_FASTEST_CRUST_M_S = 8200.0  # with the next two, this bounds how early a first break can be
_FASTEST_WATER_M_S = 1560
_SEAFLOOR_SLOPE = 0.05  # the water under a shot may be shallower than at the station by this fraction of the range
_MULTIPLE_VARIATION = 3.0  # the factor by which a multiple's energy may change from one shot to the next

# The Wadati test of S-P times between two stations.
_VP_VS_LESS_ONE = 0.75
_WADATI_TOLERANCE_S = 0.6
_WADATI_TOLERANCE_OF_P = 0.3  # a further fraction of the difference of P times
_WADATI_TOLERANCE_OF_S_P = 0.15  # and of the shorter S-P time


def _crossing_s(distance_m: Array) -> Array:
    return np.asarray(np.interp(distance_m, _CROSSING_M, _CROSSING_S))


def shot_windows_s(shot_s: Array, shots_m: Array, station_m: Array, water_m_s: tuple[float, float]) -> Array:
    """Predict when shots' arrivals are due at a station, as an array of shape (shot, arrival, start and end).

    The first window runs from the earliest possible first break to the end of the direct water wave. The others are
    the water multiples, under a flat seafloor. `water_m_s` is the least and greatest speed of sound.
    """
    range_m = np.hypot(*(shots_m[:, :2] - station_m[:2]).T)[:, None]
    depth_m = max(station_m[2], 0)
    shot_depth_m = shots_m[:, 2:3]
    bounces_m = 2 * depth_m * np.arange(_WATER_ARRIVALS)
    ghost_m = shot_depth_m * (shot_depth_m < _SHALLOW_SHOT_M)
    shortest_m = np.hypot(range_m, bounces_m + depth_m - shot_depth_m)
    longest_m = np.hypot(range_m, bounces_m + depth_m + ghost_m)
    start_s = shortest_m / max(water_m_s) - _WINDOW_BEFORE_S
    end_s = longest_m / min(water_m_s) + _WINDOW_AFTER_S
    windows_s = np.stack([start_s, end_s], axis=2)

    water_leg_m = (depth_m - shot_depth_m[:, 0] - _SEAFLOOR_SLOPE * range_m[:, 0]).clip(0)
    windows_s[:, 0, 0] = range_m[:, 0] / _FASTEST_CRUST_M_S + water_leg_m / _FASTEST_WATER_M_S - _WINDOW_BEFORE_S
    return np.asarray(windows_s + shot_s[:, None, None])


def within(time_s: Array, windows_s: Array) -> Array:
    """Whether each time lies in any window. `windows_s` has starts and ends along its last axis."""
    starts_s, ends_s = np.sort(windows_s.reshape(-1, 2), axis=0).T
    return np.asarray(np.searchsorted(starts_s, time_s) > np.searchsorted(ends_s, time_s))


def recurring_multiples(time_s: Array, energy: Array, windows_s: Array) -> Array:
    """Mark those of one station's triggers that are a shot's multiple, by the evidence of the shots before and after.

    The same multiple of one of those must have triggered the station too, and about as strongly. `windows_s` is by
    shot, in order of time, and by multiple.
    """
    inside = (time_s[:, None, None] > windows_s[..., 0]) & (time_s[:, None, None] < windows_s[..., 1])
    window_energy = (inside * energy[:, None, None]).max(axis=0, initial=0)
    window_energy = np.pad(window_energy, ((1, 1), (0, 0)))
    neighbour_energy = np.maximum(window_energy[:-2], window_energy[2:])
    no_stronger = energy[:, None, None] < _MULTIPLE_VARIATION * neighbour_energy
    return np.asarray((inside & no_stronger).any(axis=(1, 2)))


def p_times_agree(time_s: Array, distance_m: Array) -> Array:
    """For each pair of arrivals, whether one P wave could make both. `distance_m` is between their stations."""
    return np.asarray(np.abs(time_s[:, None] - time_s) <= _crossing_s(distance_m))


def s_times_agree(p_s: Array, s_s: Array) -> Array:
    """For each pair of stations, whether S is later by about 1.75 times as much as P is, as on a Wadati diagram."""
    s_minus_p_s = s_s - p_s
    p_later_s = p_s[:, None] - p_s
    misfit_s = np.abs(s_minus_p_s[:, None] - s_minus_p_s - _VP_VS_LESS_ONE * p_later_s)
    shorter_s = np.minimum(s_minus_p_s[:, None], s_minus_p_s)
    allowed_s = _WADATI_TOLERANCE_S + _WADATI_TOLERANCE_OF_P * np.abs(p_later_s) + _WADATI_TOLERANCE_OF_S_P * shorter_s
    return np.asarray(misfit_s < allowed_s)


def consistent_subset(agree: Array, strength: Array) -> Array:
    """Find rows that all agree with each other, given the matrix of which pairs do.

    The row with the most conflicts is dropped, and of equals the weakest, until there are no conflicts.
    """
    rows = np.arange(len(agree))
    while len(rows):
        conflicts = (~agree[np.ix_(rows, rows)]).sum(axis=1)
        if not conflicts.any():
            break
        worst = np.lexsort((strength[rows], -conflicts))[0]
        rows = np.delete(rows, worst)
    return rows


def expected_false_alarms(
    group: Triggers, all_triggers: Triggers, distance_m: Array, duration_s: float, fewest_stations: int
) -> float:
    """Estimate how many groups as strong as this the stations' unrelated triggers would make in `duration_s`.

    The weakest members are left out of the estimate where they would only raise it.
    """
    same_station = all_triggers.station == group.station[:, None]
    as_strong = all_triggers.ratio >= group.ratio[:, None]
    rate_hz = ((same_station & as_strong).sum(axis=1) - _SELF_COUNT) / duration_s

    # Each member's chance of a trigger within the crossing time from its second nearest neighbour in the group.
    in_group_m = distance_m[np.ix_(group.station, group.station)]
    neighbour_m = np.sort(in_group_m, axis=1)[:, min(2, len(group) - 1)]
    chances = np.sort(np.minimum(rate_hz * 2 * _crossing_s(neighbour_m), 1))

    stations = len(np.unique(all_triggers.station))
    group_sizes = range(fewest_stations, len(group) + 1)
    chance_by_size = [math.comb(stations, size) * np.prod(chances[1:size]) for size in group_sizes]
    return float(rate_hz.min() * duration_s * min(chance_by_size))


def coincidences(triggers: Triggers, distance_m: Array, fewest_stations: int) -> Iterator[Triggers]:
    """Yield, in order of time, each group of triggers that one P wave could have made at enough stations.

    Every trigger is tried as the first of a group, so groups may overlap. A group has one trigger from each station.
    """
    triggers = triggers.take(np.argsort(triggers.time_s, kind="stable"))
    time_s = triggers.time_s
    station = triggers.station
    ratio = triggers.ratio
    crossing_s = _crossing_s(distance_m)
    ends = np.searchsorted(time_s, time_s + crossing_s.max(), "right")
    for first in np.flatnonzero(ends - np.arange(len(ends)) >= fewest_stations):
        rows = np.arange(first, ends[first])
        rows = rows[time_s[rows] - time_s[first] <= crossing_s[station[first], station[rows]]]

        # At each station, keep the earliest trigger that is not faint beside its strongest.
        strongest = np.zeros(len(distance_m))
        np.maximum.at(strongest, station[rows], ratio[rows])
        rows = rows[ratio[rows] > strongest[station[rows]] / _FAINT]
        rows = rows[np.unique(station[rows], return_index=True)[1]]
        if len(rows) < fewest_stations:
            continue

        agree = p_times_agree(time_s[rows], distance_m[np.ix_(station[rows], station[rows])])
        rows = rows[consistent_subset(agree, ratio[rows])]
        if len(rows) >= fewest_stations and first in rows and ratio[first] > np.median(ratio[rows]) / _FAINT:
            yield triggers.take(rows)
