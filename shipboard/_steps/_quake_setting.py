"""What locating and inverting earthquakes share: the picks, the stations, the seafloor and the results' files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, check_range
from obsdeck._errors import TooLittle
from obsdeck._table import read_table, write_table
from obsdeck._time import SECOND, format_time
from obsdeck._types import Array
from obsdeck._words import counted, listed
from shipboard._experiment import Geometry, QuakePicks
from shipboard._steps._ocean import OceanOptions
from shipboard._steps._on_a_grid import ashore
from shipboard._steps._output import Output, rms
from shipboard.formats._geometry import read_stations
from shipboard.formats._geometry_doubts import geometry_doubts
from shipboard.formats._profile import read_profile
from shipboard.formats._quake_picks import read_quake_picks, write_quake_picks
from shipboard.formats._quakeml import write_quakeml
from shipboard.forward._quake_times import Speeds
from shipboard.inversion._hypocentres import Located, Readings, Region
from shipboard.inversion._quake_sizes import ellipsoids, gap_deg, magnitudes
from shipboard.ocean._seafloor import Seafloor
from shipboard.quicklook._quake_figure import draw_quakes

_USUAL_SIGMAS_S = 0.03, 0.07  # of P and S, where none is given
_FEWEST_PICKS, _FEWEST_STATIONS = 4, 3
_ROUGH_MODEL = 0.025  # of a travel time


@dataclass(frozen=True)
class Setting:
    """The picks are of events that can be located, in order of time. `first_ns` is each event's first."""

    geometry: Geometry
    picks: QuakePicks
    readings: Readings
    first_ns: Array
    inputs: dict[str, Any]
    warnings: list[str]

    @classmethod
    def read(cls, picks: Paths, stations: PathLike, every_station: bool = False) -> "Setting":
        found = read_quake_picks(paths := as_paths(picks), warnings := list[str]())
        frame, sites = read_stations(Path(stations), only=None if every_station else set(found.station))
        if (unknown := sites.find(found.station) < 0).any():
            warnings.append(
                f"{unknown.sum()} picks were left out: the stations table lacks "
                f"{listed(np.unique(found.station[unknown]))}."
            )
        names, found = np.unique(found.event), found.take(~unknown)
        event, station = np.searchsorted(names, found.event), sites.find(found.station)
        heard = np.bincount(np.unique(event * len(sites) + station) // len(sites), minlength=len(names))
        if not (
            enough := (heard >= _FEWEST_STATIONS) & (np.bincount(event, minlength=len(names)) >= _FEWEST_PICKS)
        ).any():
            raise TooLittle(f"no event has {_FEWEST_PICKS} picks at {_FEWEST_STATIONS} stations")
        if not enough.all():
            warnings.append(f"These events have too few picks to be located: {listed(names[~enough])}.")
        first_ns = np.full(len(names), np.iinfo(np.int64).max)
        np.minimum.at(first_ns, event, found.time_ns)
        rows = np.lexsort((found.time_ns, event, first_ns[event]))
        rows = rows[enough[event[rows]]]
        found, station, event = found.take(rows), station[rows], event[rows]
        shear, since_s = (found.phase == "S").astype(int), (found.time_ns - first_ns[event]) / SECOND
        sigma_s = np.where(np.isnan(found.sigma_s), np.take(_USUAL_SIGMAS_S, shear), found.sigma_s)
        begins = np.diff(event, prepend=-1) != 0
        since_s -= sites.clock_ahead_s(station, found.time_ns)
        readings = Readings(np.cumsum(begins) - 1, 2 * station + shear, since_s, sigma_s)
        geometry = Geometry(frame, sites, sites.take(np.zeros(0, int)))
        warnings += geometry_doubts(geometry)
        return cls(
            geometry, found, readings, first_ns[event[begins]], {"picks": paths, "stations": Path(stations)}, warnings
        )

    @property
    def stations_m(self) -> Array:
        return np.ascontiguousarray(self.geometry.stations.state[:, :3])

    def seafloor(self, ocean: OceanOptions) -> Seafloor:
        return ocean.seafloor(self.geometry, self.warnings)

    def region(self, seafloor: Seafloor) -> Region:
        own = self.readings
        firsts_m = self.stations_m[own.ray[np.diff(own.event, prepend=-1) != 0] // 2, :2]
        return Region.around(self.stations_m[np.unique(own.ray // 2)], np.median(firsts_m, axis=0), seafloor)

    def extent_m(self, region: Region) -> tuple[float, float]:
        """The range and depth that tables of times must cover."""
        return region.reach_m(self.stations_m), region.deepest - float(self.stations_m[:, 2].min())

    def speeds(self, profile: PathLike | None, vp_vs: float | None) -> Speeds:
        check_range("--vp-vs", vp_vs, 1.2, 10, "a ratio")
        if profile is None:
            return Speeds.usual(vp_vs, ashore(self.geometry))
        crust, assumed = read_profile(Path(profile))
        if vp_vs or "vs_m_s" in assumed or not crust.vs_m_s.all():
            return Speeds.from_vp(crust.depth_m, crust.vp_m_s, vp_vs, ashore(self.geometry))
        return Speeds(crust.depth_m, crust.vp_m_s, crust.vs_m_s)

    def corrections_s(self, path: Path) -> Array:
        """By ray."""
        table, found = read_table(path, "station"), np.zeros((len(self.stations_m) + 1, 2))
        columns = table.numbers("p_correction_s", within=(-30, 30)), table.numbers("s_correction_s", 0.0, (-30, 30))
        found[self.geometry.stations.find(table.texts("station"))] = np.column_stack(columns)
        return found[:-1].ravel()

    def corrected(self, corrections_s: Array) -> Readings:
        return replace(self.readings, time_s=self.readings.time_s - corrections_s[self.readings.ray])

    def _events(self, found: Located, seafloor: Seafloor, region: Region) -> dict[str, Any]:
        own, state, floor_m = self.readings, found.state, seafloor(found.state[:, :2])
        apart_m, depth_m = self.stations_m[own.ray // 2] - state[own.event, :3], np.maximum(state[:, 2], floor_m)
        groups = np.split(np.flatnonzero(found.used), np.flatnonzero(np.diff(own.event[found.used])) + 1)
        gaps_deg, (p_picks, s_picks) = (
            np.array([gap_deg(apart_m[rows]) for rows in groups]),
            np.array([np.bincount(own.ray[rows] % 2, minlength=2) for rows in groups]).T,
        )
        nearest_m, sigmas = (
            np.array([np.hypot(*apart_m[rows, :2].T).min() for rows in groups]),
            np.sqrt(np.diagonal(found.covariance, 0, 1, 2)),
        )
        misfit = np.array([rms(found.residual_s[rows] / found.sigma_s[rows]) for rows in groups])
        at_the_edge = (
            np.isin(state[:, 0], region.x[[0, -1]])
            | np.isin(state[:, 1], region.y[[0, -1]])
            | (state[:, 2] >= region.deepest)
        )
        doubts = {
            "outside the network": gaps_deg > 180,
            "few picks": p_picks + s_picks < 6,
            "poor fit": (misfit > 3) | (p_picks + s_picks < 0.65 * np.bincount(own.event)),
            "depth not fixed": (sigmas[:, 2] > 0.5 * (depth_m - floor_m) + 200)
            | ((s_picks == 0) & (nearest_m > 1.5 * (depth_m - floor_m))),
            "held at the seafloor": depth_m - floor_m < 5,
            "two places fit": found.rival_m > 0,
            "at the edge of the search": at_the_edge,
        }
        return {
            "event": self.picks.event[np.diff(own.event, prepend=-1) != 0],
            "time": [
                format_time(time_ns, 4)
                for time_ns in (self.first_ns + np.round(state[:, 3] * SECOND).astype(np.int64)).tolist()
            ],
            **self.geometry.frame.columns(state[:, :2]),
            "depth_m": depth_m,
            "below_seafloor_m": depth_m - floor_m,
            "magnitude": magnitudes(
                own.event, own.ray // 2, self.picks.amplitude, np.linalg.norm(apart_m, axis=1), len(state)
            ).round(2),
            "rms_s": np.array([rms(found.residual_s[rows]) for rows in groups]),
            "p_picks": p_picks,
            "s_picks": s_picks,
            "gap_deg": gaps_deg,
            "nearest_m": nearest_m,
            **dict(zip(("sigma_x_m", "sigma_y_m", "sigma_depth_m", "sigma_time_s"), sigmas.T, strict=True)),
            **ellipsoids(found.covariance),
            "doubts": ["; ".join(text for text, marks in doubts.items() if marks[row]) for row in range(len(state))],
        }

    def _doubts(self, found: Located, doubts: list[str]) -> list[str]:
        own, warnings = self.readings, []
        if np.mean(["poor fit" in text for text in doubts]) > 0.25:
            warnings.append(
                f"{counted(sum(map(bool, doubts)), 'event')} of {len(doubts)} are in doubt, and many "
                "fit poorly; check the velocities and the clocks."
            )
        elif all(doubts) and len(doubts) > 9:
            warnings.append("Every event is in doubt; see why in events.csv, and check the velocities.")
        travel_s = np.abs(own.time_s - found.state[own.event, 3]) + 1e-9
        if (share := np.median(np.sqrt((found.sigma_s**2 - own.sigma_s**2).clip(0)) / travel_s)) > _ROUGH_MODEL:
            warnings.append(
                f"The velocities explain the travel times only to {share:.0%}, so the events may all be off, most of "
                "all in depth, by more than their sigmas. Better velocities or station corrections would help."
            )
        return warnings

    def report(self, result: Output, found: Located, seafloor: Seafloor, region: Region) -> None:
        events, used = self._events(found, seafloor, region), found.used
        write_table(result.folder / "events.csv", events)
        write_quake_picks(result.folder / "residuals.csv", self.picks, residual_s=found.residual_s, used=used)
        if self.geometry.frame.origin:
            write_quakeml(result.folder / "events.xml", events, self.picks, found.residual_s, used)
        else:
            self.warnings.append("No QuakeML was written: it needs stations in latitude and longitude.")
        draw_quakes(result.figure("quakes.png"), self.geometry, events, found.state[:, :2], self.first_ns, seafloor)
        shear, sound = self.readings.ray % 2 == 1, np.array([not own for own in events["doubts"]])
        result.warnings[:0] = self.warnings + self._doubts(found, events["doubts"])
        result.summary |= {
            "events": len(sound),
            "sound_events": sound.sum(),
            "picks": len(used),
            "rejected_picks": (~used).sum(),
            "rms_s": rms(found.residual_s[used]),
            "p_rms_s": rms(found.residual_s[used & ~shear]),
            "s_rms_s": rms(found.residual_s[used & shear]),
            "below_seafloor_range_m": np.percentile(events["below_seafloor_m"][sound | ~sound.any()], [10, 90]),
            "usual_sigma_xy_m": np.median(np.hypot(events["sigma_x_m"], events["sigma_y_m"])),
            "usual_sigma_depth_m": np.median(events["sigma_depth_m"]),
        }
