"""What every travel-time inversion starts from: GEOMETRY, OCEAN and the picks."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_given, as_paths
from obsdeck._errors import RunError, TooLittle
from obsdeck._progress import announce
from obsdeck._types import Array
from shipboard._experiment import Arrivals, Geometry
from shipboard._steps._ocean import OceanOptions
from shipboard._steps._on_a_grid import ashore
from shipboard._steps._output import Output, rms
from shipboard.formats._geometry import read_geometry
from shipboard.formats._picks import read_arrivals, write_residuals
from shipboard.forward._layers import Profile
from shipboard.forward._water_leg import EntryPoints, entry_points
from shipboard.inversion._profile import ProfileFit, invert_profile
from shipboard.inversion._smooth_profile import smooth_profile
from shipboard.inversion._statics import Residuals, invert_statics
from shipboard.quicklook._residual_figure import draw_residuals

_ENOUGH_FOR_1D = 5000
_LOOSE = 0.1  # of the usual range: a station's sigma that says it is where it was dropped
_ASSUMED_SIGMA = 0.01  # of the usual pick's time, where no sigma is given


@dataclass(frozen=True)
class Times:
    """The picks of one phase. `time_s` is less shot delays and clock offsets."""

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
    ) -> "Times":
        geometry = read_geometry(Path(stations), shots, source_depth_m)
        arrivals, warnings = read_arrivals(picks := as_paths(picks), geometry, (phase,))
        if not (sound := (arrivals.travel_s(geometry) > 0) & (arrivals.range_m(geometry) > 0)).all():
            warnings.append(f"{(~sound).sum()} {phase} picks were left out: they are before the shot, or at no range.")
        arrivals = arrivals.take(sound)
        warnings += ocean.assumed_speed(geometry)
        time_s, given = arrivals.travel_s(geometry), np.isfinite(arrivals.sigma_s)
        usual_s = np.median(arrivals.sigma_s[given] if given.any() else _ASSUMED_SIGMA * time_s) if sound.any() else 0
        inputs = {"stations": Path(stations), "shots": as_given(shots), "picks": picks, **vars(ocean)}
        return cls(geometry, arrivals, time_s, np.where(given, arrivals.sigma_s, usual_s), ocean, inputs, warnings)

    def take(self, rows: Array) -> "Times":
        return replace(self, arrivals=self.arrivals.take(rows), time_s=self.time_s[rows], sigma_s=self.sigma_s[rows])

    def need(self, fewest: int, what: str) -> None:
        if len(self.arrivals) < fewest:
            raise TooLittle(f"{what} needs at least {fewest} picks, and has {len(self.arrivals)}")

    @cached_property
    def ends_m(self) -> tuple[Array, Array]:
        """East and north of each pick's shot, and of its station."""
        return self.geometry.shots.state[self.arrivals.shot, :2], self.geometry.stations.state[
            self.arrivals.station, :2
        ]

    @property
    def azimuth_deg(self) -> Array:
        return np.asarray(np.degrees(np.arctan2(*(self.ends_m[1] - self.ends_m[0]).T)) % 360)

    @cached_property
    def entries(self) -> EntryPoints:
        geometry, ocean = self.geometry, self.ocean
        shots, stations_m = geometry.shots.take(self.arrivals.shot), geometry.stations.state[self.arrivals.station]
        seafloor, water = ocean.seafloor(geometry, self.warnings), ocean.speed(geometry, self.warnings)[0]
        entries = entry_points(shots.state, shots.altitude_m, stations_m, seafloor, water, ocean.bathymetry is not None)
        if np.median(self.time_s - entries.water_s.min(axis=1)) <= 0:
            raise RunError("the first breaks come before sound could reach the seafloor; check depths and shot times")
        return entries

    def less_corrections(self) -> "Times":
        """With shot and station corrections taken off, if the picks can give those. Their mean stays in."""
        fit = invert_profile(self.entries, self.time_s, self.sigma_s, 0)
        if (residuals := self.against(fit.profile)).sites > len(self.time_s):
            return self
        found = invert_statics(residuals)
        correction_s = residuals.time_s - found.fit.residual - found.trend_s
        corrected = replace(self, time_s=self.time_s - correction_s + correction_s.mean())
        vars(corrected)["entries"] = self.entries  # which the times do not change
        return corrected

    def corrected_profile(self, resamples: int = 0) -> ProfileFit:
        corrected = self.less_corrections()
        return invert_profile(self.entries, corrected.time_s, self.sigma_s, resamples * (corrected is not self))

    def thinned(self) -> "Times":
        """As many picks as a 1-D model needs."""
        return self.take(np.sort(np.random.default_rng(0).permutation(len(self.time_s))[:_ENOUGH_FOR_1D]))

    def smooth_profile(self) -> Profile:
        """A quick one, for other inversions to start from. They would move a sharp step badly."""
        announce("Inverting for a profile")
        few = self.thinned()
        range_m = few.arrivals.range_m(few.geometry)[:, None].repeat(3, axis=1)
        entries = EntryPoints(0 * range_m, range_m) if ashore(few.geometry) else few.entries
        fit = invert_profile(entries, few.time_s, few.sigma_s, 0, quick=True)
        return smooth_profile(fit.curve, fit.profile)[0]

    def against(self, profile: Profile) -> Residuals:
        water_s, range_m, rays = self.entries.through(profile)
        shot, station = (np.unique_inverse(own).inverse_indices for own in (self.arrivals.shot, self.arrivals.station))
        return Residuals(shot, station, range_m, rays, self.time_s - water_s - rays.time_s, self.sigma_s, profile)

    def report(self, result: Output, residual_s: Array, sigma_s: Array, used: Array, **more: Array) -> None:
        """The residuals as a figure, and as in `tabulate`."""
        draw_residuals(result.figure("residuals.png"), self.geometry, self.arrivals, residual_s, used)
        self.tabulate(result, residual_s, sigma_s, used, **more)

    def tabulate(self, result: Output, residual_s: Array, sigma_s: Array, used: Array, **more: Array) -> None:
        """The residuals as a table, and the fit in the summary."""
        write_residuals(
            result.folder / "residuals.csv", self.geometry, self.arrivals, residual_s, sigma_s, used, **more
        )
        result.summary |= {"rms_s": rms(residual_s[used]), "picks": len(used), "rejected_picks": (~used).sum()}
        result.warnings[:0] = self.warnings
        loose_m, misfit = np.median(self.geometry.stations.sigma[:, 0]), rms((residual_s / self.sigma_s)[used])
        if (
            misfit > 2
            and loose_m > _LOOSE * np.median(self.arrivals.range_m(self.geometry))
            and not ashore(self.geometry)
        ):
            result.warnings.append(
                f"The picks fit {misfit:.0f} times worse than their sigmas, and the stations are placed only to "
                f"{loose_m:.0f} m. Errors of position will pass for structure; give the stations.csv from relocate."
            )
        if (~used).sum() > max(0.05 * len(used), 1):
            phase = self.arrivals.phase[0]
            result.warnings.append(f"{(~used).sum()} of {len(used)} {phase} picks lie far from the fit; look at them.")
