"""The t* of each first break in a set of gathers, and of synthetics like them."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InsufficientData
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._spread import Spread
from shipboard.forward._synthetics import affordable_hz, synthetics
from shipboard.jobs import _spread_inputs as _spreads
from shipboard.jobs._gather_inputs import GatherReader, station_groups
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._t_star import GatherTStars, Windowing
from shipboard.ocean._rays import trace

# Synthetics are made only within these limits, which bound the time that they take.
_MOST_MODELLED_TRACES = 2000
_MOST_OVER_AFFORDABLE = 3  # times the frequency that `affordable_hz` gives

_FITTED_OVER_CORNER = 1.1  # the highest frequency that was fitted, over the synthetic source's upper corner
_HIGHEST_CORNER_OF_RATE = 0.3

# What a warning suggests for gathers that are sampled too slowly.
_SUGGESTED_WINDOW_SAMPLES = 16
_SUGGESTED_LOWEST_OF_RATE = 0.125
_MOST_FILES_NAMED = 3


def _too_slow(names: list[str], interval_s: float, windowing: Windowing) -> str:
    window_s = _SUGGESTED_WINDOW_SAMPLES * interval_s
    lowest_hz = _SUGGESTED_LOWEST_OF_RATE / interval_s
    return (
        f"sampled too slowly for spectra from {windowing.lowest_hz:g} Hz in {windowing.window_s:g} s: "
        f"{listed(names, _MOST_FILES_NAMED)} (at {1 / interval_s:.0f} Hz, "
        f"try --window {window_s:.2g} and --lowest {lowest_hz:.2g})"
    )


def _water_waves_s(times: TravelTimes) -> Array:
    """When the direct water wave should arrive on each pick's trace, with the shot's delay and the clock's offset."""
    geometry = times.geometry
    arrivals = times.arrivals
    water, _ = times.ocean.speed(geometry, [])
    shot_depth_m = geometry.shots.state[arrivals.shot, 2]
    station_depth_m = geometry.stations.state[arrivals.station, 2]
    rays = trace(water, arrivals.range_m(geometry), shot_depth_m, station_depth_m)
    lateness_s = arrivals.time_s - times.time_s
    return np.asarray(rays.time_s + lateness_s)


@dataclass(frozen=True)
class TStars:
    """The measurements on every station's gather. The public properties are of only the traces that give a t*."""

    times: TravelTimes
    windowing: Windowing
    gathers: list[GatherTStars]
    pick_of_trace: Array  # the row in `times` of each trace of `gathers`

    @classmethod
    def read(cls, paths: list[Path], reading: GatherReader, times: TravelTimes, windowing: Windowing) -> "TStars":
        """Measure the picked traces of each station's hydrophone. Warnings are added to those of `times`."""
        geometry = times.geometry
        arrivals = times.arrivals
        water_s = _water_waves_s(times)
        row_of_pair = {pair: row for row, pair in enumerate(zip(arrivals.shot, arrivals.station, strict=True))}
        measured_gathers = []
        pick_rows = []
        too_slow = []
        without_reference = []
        longest_interval_s = 0.0
        for group in station_groups(paths, reading):
            path = group[0]  # the hydrophone, if there is one
            outline = reading.read(path, with_samples=False)
            shot_rows = geometry.shots.find(outline.headers.shot)
            station_rows = geometry.stations.find(outline.headers.station)
            rows = np.array([row_of_pair.get(pair, -1) for pair in zip(shot_rows, station_rows, strict=True)])
            picked_traces = np.flatnonzero(rows >= 0)
            if not picked_traces.size:
                continue
            if not windowing.suits(outline.interval_s):
                too_slow.append(path.name)
                longest_interval_s = max(longest_interval_s, outline.interval_s)
                continue
            rows = rows[picked_traces]
            measured = windowing.measure(reading.read(path).take(picked_traces), arrivals.time_s[rows], water_s[rows])
            if measured is None:
                without_reference.append(path.name)
                continue
            measured_gathers.append(measured)
            pick_rows.append(rows)
            if outline.channel and not outline.is_pressure:
                times.warnings.append(f"{path.name} is not of a hydrophone, so its water wave is a poor reference.")

        reasons = []
        if too_slow:
            reasons.append(_too_slow(too_slow, longest_interval_s, windowing))
        if without_reference:
            reasons.append(f"too few whole, unclipped water waves: {listed(without_reference, _MOST_FILES_NAMED)}")
        if not measured_gathers:
            why = "; ".join(reasons) or "no trace has the shot and station of a pick"
            raise InsufficientData(f"no gather gives t*; {why}")
        times.warnings.extend(f"Left out of Q; {reason}." for reason in reasons)
        return cls(times, windowing, measured_gathers, np.concatenate(pick_rows))

    @cached_property
    def _has_t_star(self) -> Array:
        return np.concatenate([np.isfinite(gather.t_star_s) for gather in self.gathers])

    @property
    def pick_rows(self) -> Array:
        """The row in `times` of each t*."""
        return np.asarray(self.pick_of_trace[self._has_t_star])

    @property
    def t_star_s(self) -> Array:
        return np.asarray(np.concatenate([gather.t_star_s for gather in self.gathers])[self._has_t_star])

    @property
    def sigma_s(self) -> Array:
        return np.asarray(np.concatenate([gather.sigma_s for gather in self.gathers])[self._has_t_star])

    @cached_property
    def _flat_geometry(self) -> tuple[Spread, float]:
        """The traces as they would lie under water of one depth, and the mean speed of sound in it."""
        geometry = self.times.geometry
        ocean = self.times.ocean
        picks = self.times.arrivals.take(self.pick_of_trace)
        headers = _spreads.headers_of_pairs(geometry, picks.shot, picks.station)
        heights_m = _spreads.shot_heights_m(geometry, ocean.seafloor(geometry, []), headers.shot)
        spread = _spreads.spread_of(headers, heights_m)

        # A shot in the upper half of the water keeps its depth, and one in the lower half keeps its height.
        depth_m = np.full(len(spread), np.median(spread.depth_m))
        is_shallow = spread.source_m > spread.depth_m / 2
        source_m = spread.source_m + np.where(is_shallow, depth_m - spread.depth_m, 0)
        water, _ = ocean.speed(geometry, [])
        water_m_s = water.mean_to(depth_m[0], depth_m[0] - np.median(source_m))
        return replace(spread, source_m=source_m, depth_m=depth_m), water_m_s

    @property
    def _upper_corner_hz(self) -> float:
        """The upper corner of a source that covers the frequencies that were fitted."""
        highest_fitted_hz = max(np.max(gather.frequency_hz * gather.band) for gather in self.gathers)
        return float(highest_fitted_hz / _FITTED_OVER_CORNER)

    @property
    def can_be_modelled(self) -> bool:
        """Whether synthetics of these traces would take a reasonable time."""
        spread, water_m_s = self._flat_geometry
        length_s = spread.water_wave_s(water_m_s).max()
        if len(self.pick_of_trace) > _MOST_MODELLED_TRACES:
            return False
        return self._upper_corner_hz <= _MOST_OVER_AFFORDABLE * affordable_hz(length_s)

    def modelled_s(self, profile: ElasticProfile) -> Array:
        """The t* that the same measurement gives on reflectivity synthetics, over a flat seafloor and this crust."""
        spread, water_m_s = self._flat_geometry
        first_s, _ = spread.first_breaks(profile, water_m_s)
        water_s = spread.water_wave_s(water_m_s)
        start_s = -2 * self.windowing.window_s  # leaves room for the window on the noise
        end_s = water_s.max() + self.windowing.window_s

        pressure_by_interval: dict[float, Array] = {}
        t_stars_s = []
        first_row = 0
        for gather in self.gathers:
            interval_s = gather.interval_s
            if interval_s not in pressure_by_interval:
                high_hz = min(self._upper_corner_hz, _HIGHEST_CORNER_OF_RATE / interval_s)
                band_hz = self.windowing.lowest_hz / 2, high_hz
                pressure_by_interval[interval_s] = synthetics(
                    profile, spread, water_m_s, band_hz, 1 / interval_s, start_s, end_s, slow_waves=False
                ).pressure
            rows = first_row + np.arange(len(gather.first_s))
            first_row += len(rows)
            samples = pressure_by_interval[interval_s][rows]
            t_stars_s.append(self.windowing.measure_like(gather, samples, start_s, first_s[rows], water_s[rows]))
        return np.asarray(np.concatenate(t_stars_s)[self._has_t_star])
