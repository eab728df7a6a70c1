"""Which triggers belong to one earthquake, and which to a shot or to the echoes of either."""

import math
from collections.abc import Iterator

import numpy as np

from obsdeck._types import Array
from shipboard.picking._triggers import Triggers

_CROSSING = (0, 3000, 1e7), (0.35, 1.4, 2300)  # metres, and the most seconds that P takes; sound in water takes more
_FASTEST_M_S = 8200.0
_FAINT = 10.0  # in energy: a trigger this much weaker than the others, and before them, is taken for a knock
_MULTIPLES, _AFTER_S = 8, 0.5
_AS_STRONG = 3.0  # in energy: how much a multiple changes from one shot to the next


def shot_spans_s(shot_s: Array, shots_m: Array, station_m: Array, water_m_s: tuple[float, float]) -> Array:
    """By shot and by arrival, from when to when: first the crust's waves and the water wave, then its multiples."""
    range_m, depth_m = np.hypot(*(shots_m[:, :2] - station_m[:2]).T)[:, None], max(station_m[2], 0)
    bounces, below_m = 2 * depth_m * np.arange(_MULTIPLES), shots_m[:, 2:3]
    paths_m = (
        np.hypot(range_m, bounces + depth_m - below_m),
        np.hypot(range_m, bounces + depth_m + below_m * (below_m < 100)),
    )
    spans_s = np.stack([paths_m[0] / max(water_m_s) - 0.1, paths_m[1] / min(water_m_s) + _AFTER_S], axis=2)
    spans_s[:, 0, 0] = (
        range_m[:, 0] / _FASTEST_M_S + (depth_m - below_m[:, 0] - 0.05 * range_m[:, 0]).clip(0) / 1560 - 0.1
    )
    return np.asarray(spans_s + shot_s[:, None, None])


def within(time_s: Array, spans_s: Array) -> Array:
    """`spans_s` has starts and ends along its last axis."""
    starts_s, ends_s = np.sort(spans_s.reshape(-1, 2), axis=0).T
    return np.asarray(np.searchsorted(starts_s, time_s) > np.searchsorted(ends_s, time_s))


def recurring(time_s: Array, size: Array, spans_s: Array) -> Array:
    """Which of one station's triggers are a shot's multiple by the evidence of the shots beside it: that multiple of
    theirs triggered the station too, and about as strongly. `spans_s` is by shot, in order, and by multiple."""
    inside = (time_s[:, None, None] > spans_s[..., 0]) & (time_s[:, None, None] < spans_s[..., 1])
    sizes = np.pad((inside * size[:, None, None]).max(axis=0, initial=0), ((1, 1), (0, 0)))
    beside = np.maximum(sizes[:-2], sizes[2:])
    return np.asarray((inside & (size[:, None, None] < _AS_STRONG * beside)).any(axis=(1, 2)))


def could_be_one(time_s: Array, apart_m: Array) -> Array:
    """For each two arrivals, whether one wave in the crust could make both."""
    return np.asarray(np.abs(time_s[:, None] - time_s) <= np.interp(apart_m, *_CROSSING))


def agreeing(agree: Array, strength: Array) -> Array:
    """Rows that all agree with each other. The most quarrelsome goes first, and of equals the weakest."""
    rows = np.arange(len(agree))
    while len(rows) and (quarrels := (~agree[np.ix_(rows, rows)]).sum(axis=1)).any():
        rows = np.delete(rows, np.lexsort((strength[rows], -quarrels))[0])
    return rows


def by_chance(group: Triggers, every: Triggers, apart_m: Array, heard_s: float, fewest: int) -> float:
    """How many such groups the stations' own knocks would make in this time. The weakest members are left out of the
    reckoning where they would only make it more likely."""
    others = (every.station == group.station[:, None]) & (every.ratio >= group.ratio[:, None])
    rates = (others.sum(axis=1) - 0.8) / heard_s
    apart_m, stations = apart_m[np.ix_(group.station, group.station)], len(np.unique(every.station))
    nearest_m = np.sort(apart_m, axis=1)[:, min(2, len(group) - 1)]
    shares = np.sort(np.minimum(rates * 2 * np.interp(nearest_m, *_CROSSING), 1))
    ways = [math.comb(stations, k) * np.prod(shares[1:k]) for k in range(fewest, len(group) + 1)]
    return float(rates.min() * heard_s * min(ways))


def in_proportion(p_s: Array, s_s: Array) -> Array:
    """For each two stations, whether S is later by about 1.75 times as much as P is."""
    lag_s, later_s = s_s - p_s, p_s[:, None] - p_s
    return np.asarray(
        np.abs(lag_s[:, None] - lag_s - 0.75 * later_s)
        < 0.6 + 0.3 * np.abs(later_s) + 0.15 * np.minimum(lag_s[:, None], lag_s)
    )


def coincidences(triggers: Triggers, apart_m: Array, fewest: int) -> Iterator[Triggers]:
    """Each group that begins with one trigger, and has one from at least `fewest` stations. Groups may overlap."""
    triggers, crossing_s = triggers.take(np.argsort(triggers.time_s, kind="stable")), np.interp(apart_m, *_CROSSING)
    time_s, station, ratio = triggers.time_s, triggers.station, triggers.ratio
    ends = np.searchsorted(time_s, time_s + crossing_s.max(), "right")
    for first in np.flatnonzero(ends - np.arange(len(ends)) >= fewest):
        rows, strongest = np.arange(first, ends[first]), np.zeros(len(apart_m))
        rows = rows[time_s[rows] - time_s[first] <= crossing_s[station[first], station[rows]]]
        np.maximum.at(strongest, station[rows], ratio[rows])
        rows = rows[ratio[rows] > strongest[station[rows]] / _FAINT]
        if len(rows := rows[np.unique(station[rows], return_index=True)[1]]) >= fewest:
            rows = rows[
                agreeing(could_be_one(time_s[rows], apart_m[np.ix_(station[rows], station[rows])]), ratio[rows])
            ]
            if len(rows) >= fewest and first in rows and ratio[first] > np.median(ratio[rows]) / _FAINT:
                yield triggers.take(rows)
