"""What every travel-time inversion starts from (the geometry, the ocean and the picks), and how it reports its fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths
from obsdeck.basics._errors import InsufficientData, RunError
from obsdeck.basics._types import Array
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.picks._pick_files import read_arrivals, write_residuals
from shipboard.forward._water_leg import EntryPoints, entry_points
from shipboard.jobs._grid_inputs import on_land
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.jobs._output import Output, rms
from shipboard.jobs._residual_figure import draw_residuals

_ENOUGH_PICKS_FOR_1D = 5000
_ASSUMED_SIGMA_SHARE = 0.01  # of the median travel time: the sigma of a pick, if no pick has one

# When the fit earns a warning.
_POOR_MISFIT = 2  # the RMS of the residuals over their sigmas
_UNLOCATED_SIGMA_SHARE = 0.1  # of the median range: a station with a larger sigma is still at its drop position
_MANY_REJECTED_SHARE = 0.05  # of the picks


def _filled_sigmas_s(sigma_s: Array, time_s: Array) -> Array:
    """The picks' sigmas. A pick that has none gets the median of the others', or else a share of the median time."""
    stated = np.isfinite(sigma_s)
    if stated.any():
        default_s = np.median(sigma_s[stated])
    elif len(time_s):
        default_s = np.median(_ASSUMED_SIGMA_SHARE * time_s)
    else:
        default_s = 0
    return np.where(stated, sigma_s, default_s)


@dataclass(frozen=True)
class TravelTimes:
    """The picks of one phase, with their geometry and ocean. Make one with `read`.

    `time_s` is each pick less its shot's delay and its station's clock offset. `sigma_s` is known for every pick,
    and is widened so that a pick's weight in least squares is its quality over the square of its own sigma.
    `inputs` and `warnings` are for the job's summary.
    """

    geometry: Geometry
    arrivals: Arrivals
    time_s: Array
    sigma_s: Array
    ocean: OceanOptions
    inputs: dict[str, Any]
    warnings: list[str]

    @classmethod
    def read(
        cls,
        stations: PathLike,
        shots: Paths,
        picks: Paths,
        source_depth_m: float | None,
        ocean: OceanOptions,
        phase: str = "P",
    ) -> "TravelTimes":
        geometry = read_geometry(Path(stations), shots, source_depth_m)
        picks = as_paths(picks)
        arrivals, warnings = read_arrivals(picks, geometry, (phase,))
        inputs = {"stations": Path(stations), "shots": as_given(shots), "picks": picks, **vars(ocean)}
        return cls.of(geometry, arrivals, ocean, inputs, warnings)

    @classmethod
    def of(
        cls, geometry: Geometry, arrivals: Arrivals, ocean: OceanOptions, inputs: dict[str, Any], warnings: list[str]
    ) -> "TravelTimes":
        """Leave out the picks that are before their shot or at zero range."""
        usable = (arrivals.travel_s(geometry) > 0) & (arrivals.range_m(geometry) > 0)
        if not usable.all():
            phase = arrivals.phase[0]
            warnings.append(f"{(~usable).sum()} {phase} picks were left out: they are before the shot, or at no range.")
        arrivals = arrivals.take(usable)
        warnings += ocean.assumed_speed(geometry)
        time_s = arrivals.travel_s(geometry)
        sigma_s = _filled_sigmas_s(arrivals.sigma_s, time_s) / np.sqrt(arrivals.quality)
        return cls(geometry, arrivals, time_s, sigma_s, ocean, inputs, warnings)

    def take(self, rows: Array) -> "TravelTimes":
        return replace(self, arrivals=self.arrivals.take(rows), time_s=self.time_s[rows], sigma_s=self.sigma_s[rows])

    def need(self, fewest: int, what: str) -> None:
        """Raise `InsufficientData` if there are fewer picks than this. `what` names the result that needs them."""
        if len(self.arrivals) < fewest:
            raise InsufficientData(f"{what} needs at least {fewest} picks, and has {len(self.arrivals)}")

    @cached_property
    def ends_m(self) -> tuple[Array, Array]:
        """East and north of each pick's shot, and of its station."""
        shots_m = self.geometry.shots.state[self.arrivals.shot, :2]
        stations_m = self.geometry.stations.state[self.arrivals.station, :2]
        return shots_m, stations_m

    @property
    def azimuth_deg(self) -> Array:
        """The azimuth from each pick's shot to its station, clockwise from north."""
        shots_m, stations_m = self.ends_m
        east_m, north_m = (stations_m - shots_m).T
        return np.asarray(np.degrees(np.arctan2(east_m, north_m)) % 360)

    @cached_property
    def entries(self) -> EntryPoints:
        """The points at which each pick's ray may enter the seafloor, with the time through the water to each."""
        geometry = self.geometry
        shots = geometry.shots.take(self.arrivals.shot)
        stations_m = geometry.stations.state[self.arrivals.station]
        seafloor = self.ocean.seafloor(geometry, self.warnings)
        water, _ = self.ocean.speed(geometry, self.warnings)
        has_bathymetry = self.ocean.bathymetry is not None
        entries = entry_points(shots.state, shots.altitude_m, stations_m, seafloor, water, has_bathymetry)
        if np.median(self.time_s - entries.water_s.min(axis=1)) <= 0:
            raise RunError("the first breaks come before sound could reach the seafloor; check depths and shot times")
        return entries

    def with_times(self, time_s: Array) -> "TravelTimes":
        """The same picks at other times. Where their rays enter the seafloor is not worked out again."""
        changed = replace(self, time_s=time_s)
        vars(changed)["entries"] = self.entries  # this is where `cached_property` looks
        return changed

    def thinned(self) -> "TravelTimes":
        """A random choice of as many picks as a 1-D model needs, which is the same on every run."""
        shuffled = np.random.default_rng(0).permutation(len(self.time_s))
        return self.take(np.sort(shuffled[:_ENOUGH_PICKS_FOR_1D]))

    def report(self, result: Output, residual_s: Array, sigma_s: Array, used: Array, **more: Array) -> None:
        """Draw residuals.png, and do all that `tabulate` does."""
        draw_residuals(result.figure("residuals.png"), self.geometry, self.arrivals, residual_s, used)
        self.tabulate(result, residual_s, sigma_s, used, **more)

    def tabulate(self, result: Output, residual_s: Array, sigma_s: Array, used: Array, **more: Array) -> None:
        """Write residuals.csv, with `more` as further columns, and warn of a poor fit.

        `used` marks the picks that were not rejected. The summary gains `rms_s`, `picks` and `rejected_picks`.
        """
        path = result.folder / "residuals.csv"
        write_residuals(path, self.geometry, self.arrivals, residual_s, sigma_s, used, **more)
        rejected = (~used).sum()
        result.summary |= {"rms_s": rms(residual_s[used]), "picks": len(used), "rejected_picks": rejected}
        result.warnings[:0] = self.warnings  # those about the inputs come first
        result.warnings += self._position_warnings(residual_s, used)
        if rejected > max(_MANY_REJECTED_SHARE * len(used), 1):
            phase = self.arrivals.phase[0]
            result.warnings.append(f"{rejected} of {len(used)} {phase} picks lie far from the fit; look at them.")

    def _position_warnings(self, residual_s: Array, used: Array) -> list[str]:
        """A warning if the fit is poor and the stations, which are at sea, seem not to have been relocated."""
        misfit = rms((residual_s / self.sigma_s)[used])
        station_sigma_m = np.median(self.geometry.stations.sigma[:, 0])
        if misfit > _POOR_MISFIT and not on_land(self.geometry):
            median_range_m = np.median(self.arrivals.range_m(self.geometry))
            if station_sigma_m > _UNLOCATED_SIGMA_SHARE * median_range_m:
                return [
                    f"The picks fit {misfit:.0f} times worse than their sigmas, and the stations are placed only to "
                    f"{station_sigma_m:.0f} m. Errors of position will pass for structure; "
                    "give the stations.csv from relocate."
                ]
        return []
