"""The t* of each first break in a set of gathers, and of synthetics like them."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from obsdeck._errors import TooLittle
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._steps import _spreads
from shipboard._steps._first_breaks import Times
from shipboard._steps._gather_files import Reading, station_groups
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._spread import Spread
from shipboard.forward._synthetics import affordable_hz, synthetics
from shipboard.inversion._t_star import Measured, Windowing
from shipboard.ocean._rays import trace

_MOST_MODELLED = 2000


def _too_slow(names: list[str], interval_s: float, windowing: Windowing) -> str:
    return (
        f"sampled too slowly for spectra from {windowing.lowest_hz:g} Hz in {windowing.window_s:g} s: "
        f"{listed(names, 3)} (at {1 / interval_s:.0f} Hz, "
        f"try --window {16 * interval_s:.2g} and --lowest {0.125 / interval_s:.2g})"
    )


@dataclass(frozen=True)
class TStars:
    """`every_pick` has the row among the picks of each trace of `gathers`. The properties are of the traces that give
    a t*."""

    times: Times
    windowing: Windowing
    gathers: list[Measured]
    every_pick: Array

    @classmethod
    def read(cls, paths: list[Path], reading: Reading, times: Times, windowing: Windowing) -> "TStars":
        """From each station's hydrophone."""
        geometry, arrivals = times.geometry, times.arrivals
        depths_m = geometry.shots.state[arrivals.shot, 2], geometry.stations.state[arrivals.station, 2]
        water_s = trace(times.ocean.speed(geometry, [])[0], arrivals.range_m(geometry), *depths_m).time_s
        water_s += arrivals.time_s - times.time_s
        rows = {pair: row for row, pair in enumerate(zip(arrivals.shot, arrivals.station, strict=True))}
        found, picks, slow, lacking, interval_s = [], [], [], [], 0.0
        for path, *_ in station_groups(paths, reading):
            head = reading.read(path, with_samples=False)
            pairs = zip(
                geometry.shots.find(head.headers.shot), geometry.stations.find(head.headers.station), strict=True
            )
            pick = np.array([rows.get(pair, -1) for pair in pairs])
            pick = pick[traces := np.flatnonzero(pick >= 0)]
            if not traces.size:
                continue
            if not windowing.suits(head.interval_s):
                slow.append(path.name)
                interval_s = max(interval_s, head.interval_s)
            elif own := windowing.measure(reading.read(path).take(traces), arrivals.time_s[pick], water_s[pick]):
                found.append(own)
                picks.append(pick)
                if head.channel and not head.is_pressure:
                    times.warnings.append(f"{path.name} is not of a hydrophone, so its water wave is a poor reference.")
            else:
                lacking.append(path.name)
        why = [_too_slow(slow, interval_s, windowing)] if slow else []
        why += [f"too few whole, unclipped water waves: {listed(lacking, 3)}"] * bool(lacking)
        if not found:
            raise TooLittle(f"no gather gives t*; {'; '.join(why) or 'no trace has the shot and station of a pick'}")
        times.warnings.extend(f"Left out of Q; {text}." for text in why)
        return cls(times, windowing, found, np.concatenate(picks))

    @cached_property
    def _sound(self) -> Array:
        return np.concatenate([np.isfinite(own.t_star_s) for own in self.gathers])

    @property
    def pick(self) -> Array:
        return np.asarray(self.every_pick[self._sound])

    @property
    def values_s(self) -> tuple[Array, Array]:
        """t*, and its sigma."""
        both = np.hstack([[own.t_star_s, own.sigma_s] for own in self.gathers])[:, self._sound]
        return both[0], both[1]

    @cached_property
    def _spread(self) -> tuple[Spread, float]:
        """Under water of one depth, and the speed of that."""
        geometry, ocean, picks = self.times.geometry, self.times.ocean, self.times.arrivals.take(self.every_pick)
        headers = _spreads.of_pairs(geometry, picks.shot, picks.station)
        own = _spreads.spread_of(headers, _spreads.shot_heights_m(geometry, ocean.seafloor(geometry, []), headers.shot))
        depth_m = np.full(len(own), np.median(own.depth_m))
        source_m = own.source_m + (own.source_m > own.depth_m / 2) * (depth_m - own.depth_m)
        water_m_s = ocean.speed(geometry, [])[0].mean_to(depth_m[0], depth_m[0] - np.median(source_m))
        return replace(own, source_m=source_m, depth_m=depth_m), water_m_s

    @property
    def _top_hz(self) -> float:
        """The upper corner of a source that covers the frequencies that were fitted."""
        return float(max(np.max(own.frequency_hz * own.band) for own in self.gathers) / 1.1)

    @property
    def can_be_modelled(self) -> bool:
        length_s = self._spread[0].water_wave_s(self._spread[1]).max()
        return len(self.every_pick) <= _MOST_MODELLED and self._top_hz <= 3 * affordable_hz(length_s)

    def modelled_s(self, profile: ElasticProfile) -> Array:
        """What the same measurement gives over a flat seafloor and a 1-D crust."""
        (spread, water_m_s), (window_s, lowest_hz) = self._spread, vars(self.windowing).values()
        first_s, water_s = spread.first_breaks(profile, water_m_s)[0], spread.water_wave_s(water_m_s)
        span_s, waves, found = (-2 * window_s, water_s.max() + window_s), dict[float, Array](), list[Array]()
        for own in self.gathers:
            if own.interval_s not in waves:
                sampling = (lowest_hz / 2, min(self._top_hz, 0.3 / own.interval_s)), 1 / own.interval_s, *span_s
                waves[own.interval_s] = synthetics(profile, spread, water_m_s, *sampling, slow_waves=False).pressure
            rows = sum(map(len, found)) + np.arange(len(own.first_s))
            samples = waves[own.interval_s][rows]
            found.append(self.windowing.measure_like(own, samples, span_s[0], first_s[rows], water_s[rows]))
        return np.asarray(np.concatenate(found)[self._sound])
