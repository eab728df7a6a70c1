"""The inputs that locating and inverting earthquakes share: picks, stations, seafloor and velocities."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InsufficientData
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import read_table
from shipboard.experiment._tables import Geometry, QuakePicks
from shipboard.formats.models._profile_table import read_profile
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.navigation._geometry_warnings import geometry_warnings
from shipboard.formats.picks._quake_picks import read_quake_picks
from shipboard.forward._quake_times import Speeds
from shipboard.jobs._grid_inputs import on_land
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.ocean._seafloor import Seafloor
from shipboard.quakes._location import Readings
from shipboard.quakes._search_region import Region

_DEFAULT_P_SIGMA_S = 0.03  # of a pick that gives none
_DEFAULT_S_SIGMA_S = 0.07
_FEWEST_PICKS = 4  # of an event that can be located
_FEWEST_STATIONS = 3
_CORRECTION_LIMITS_S = (-30, 30)  # a station correction outside these is refused


def _locatable(event_names: Array, event: Array, station: Array, stations: int, warnings: list[str]) -> Array:
    """Mark the events that have enough picks at enough stations, given the event and station of each pick."""
    events = len(event_names)
    pairs = np.unique(event * stations + station)
    station_counts = np.bincount(pairs // stations, minlength=events)
    pick_counts = np.bincount(event, minlength=events)
    locatable = (station_counts >= _FEWEST_STATIONS) & (pick_counts >= _FEWEST_PICKS)
    if not locatable.any():
        raise InsufficientData(f"no event has {_FEWEST_PICKS} picks at {_FEWEST_STATIONS} stations")
    if not locatable.all():
        warnings.append(f"These events have too few picks to be located: {listed(event_names[~locatable])}.")
    return np.asarray(locatable)


@dataclass(frozen=True)
class LocationInputs:
    """The stations, and the picks of the events that can be located, in order of time.

    `picks` are as they were read, and `readings` are the same rows as the locator takes them. `first_ns` is the time
    of each event's first pick.
    """

    geometry: Geometry
    picks: QuakePicks
    readings: Readings
    first_ns: Array
    inputs: dict[str, Any]
    warnings: list[str]

    @classmethod
    def read(cls, picks: Paths, stations: PathLike, every_station: bool = False) -> "LocationInputs":
        """Read the picks, and the stations that have any, or else `every_station`."""
        paths = as_paths(picks)
        warnings: list[str] = []
        table = read_quake_picks(paths, warnings)
        frame, sites = read_stations(Path(stations), only=None if every_station else set(table.station))
        event_names = np.unique(table.event)
        unknown = sites.find(table.station) < 0
        if unknown.any():
            missing = listed(np.unique(table.station[unknown]))
            warnings.append(f"{unknown.sum()} picks were left out: the stations table lacks {missing}.")
        table = table.take(~unknown)
        event = np.searchsorted(event_names, table.event)
        station = sites.find(table.station)
        locatable = _locatable(event_names, event, station, len(sites), warnings)

        first_ns = np.full(len(event_names), np.iinfo(np.int64).max)
        np.minimum.at(first_ns, event, table.time_ns)
        rows = np.lexsort((table.time_ns, event, first_ns[event]))
        rows = rows[locatable[event[rows]]]
        table = table.take(rows)
        station = station[rows]
        event = event[rows]

        is_s = table.phase == "S"
        time_s = (table.time_ns - first_ns[event]) / SECOND
        time_s -= sites.clock_ahead_s(station, table.time_ns)
        default_sigma_s = np.where(is_s, _DEFAULT_S_SIGMA_S, _DEFAULT_P_SIGMA_S)
        sigma_s = np.where(np.isnan(table.sigma_s), default_sigma_s, table.sigma_s)
        is_first = np.diff(event, prepend=-1) != 0
        readings = Readings(np.cumsum(is_first) - 1, 2 * station + is_s.astype(int), time_s, sigma_s)

        no_shots = sites.take(np.zeros(0, int))
        geometry = Geometry(frame, sites, no_shots)
        warnings += geometry_warnings(geometry)
        inputs = {"picks": paths, "stations": Path(stations)}
        return cls(geometry, table, readings, first_ns[event[is_first]], inputs, warnings)

    @property
    def stations_m(self) -> Array:
        """Rows of east, north and depth."""
        return np.ascontiguousarray(self.geometry.stations.state[:, :3])

    def seafloor(self, ocean: OceanOptions) -> Seafloor:
        return ocean.seafloor(self.geometry, self.warnings)

    def region(self, seafloor: Seafloor) -> Region:
        """The region to search, centred on the stations that hear the events first."""
        station = self.readings.ray // 2
        centre_m = np.median(self.stations_m[station[self.readings.is_first], :2], axis=0)
        return Region.around(self.stations_m[np.unique(station)], centre_m, seafloor)

    def extent_m(self, region: Region) -> tuple[float, float]:
        """The range and depth that travel-time tables must cover."""
        return region.reach_m(self.stations_m), region.deepest - float(self.stations_m[:, 2].min())

    def speeds(self, profile: PathLike | None, vp_vs: float | None) -> Speeds:
        """Vp and Vs from a profile, or of a generic crust. Vs follows Vp if `vp_vs` is given or the file lacks it."""
        check_range("--vp-vs", vp_vs, 1.2, 10, "a ratio")
        if profile is None:
            return Speeds.usual(vp_vs, on_land(self.geometry))
        crust, assumed = read_profile(Path(profile))
        if vp_vs or "vs_m_s" in assumed or not crust.vs_m_s.all():
            return Speeds.from_vp(crust.depth_m, crust.vp_m_s, vp_vs, on_land(self.geometry))
        return Speeds(crust.depth_m, crust.vp_m_s, crust.vs_m_s)

    def corrections_s(self, path: Path) -> Array:
        """Read a table of station corrections into an array by ray."""
        table = read_table(path, "station")
        p_s = table.numbers("p_correction_s", within=_CORRECTION_LIMITS_S)
        s_s = table.numbers("s_correction_s", 0.0, _CORRECTION_LIMITS_S)
        by_station_s = np.zeros((len(self.stations_m) + 1, 2))  # the spare row, -1, takes unknown stations
        by_station_s[self.geometry.stations.find(table.texts("station"))] = np.column_stack([p_s, s_s])
        return by_station_s[:-1].ravel()

    def corrected(self, corrections_s: Array) -> Readings:
        """The readings, less the corrections of their rays."""
        return replace(self.readings, time_s=self.readings.time_s - corrections_s[self.readings.ray])
