"""A survey and a model, set on one vertical plane, as 2-D finite differences need them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line, line_through
from shipboard.experiment._tables import Geometry
from shipboard.formats.models._model_file import read_model
from shipboard.formats.navigation._geometry_warnings import geometry_warnings
from shipboard.forward._grid_model import GridModel
from shipboard.forward._layers import Profile
from shipboard.jobs._grid_inputs import floor_under, in_one_frame, model_surface, off_the_model, on_land, sites_m
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.ocean._sound_speed import SoundSpeed

_FLOOR_NODES = 2000  # along the line, in a model that is made from a profile
_STEP_THICKNESS_M = 1e-6  # a grid cannot repeat a depth, so a profile's step becomes a layer this thin
_LOWEST_HZ = 0.01  # of a band
_HIGHEST_HZ = 1e4


@dataclass(frozen=True)
class Plane:
    """The shots and stations, and a 2-D model along their line."""

    geometry: Geometry
    model: GridModel
    line: Line
    water: SoundSpeed

    def floor_m(self, along_m: Array) -> Array:
        """The seafloor's depth at distances along the line."""
        return np.asarray(np.interp(along_m, self.model.x_m, self.model.floor_m[:, 0]))

    def _along_m(self, source_m: Array, receiver_m: Array) -> tuple[Array, Array]:
        """Places on the map as distances along the line. Each receiver keeps its true range from its source."""
        apart_m = receiver_m - source_m
        offset_m = np.copysign(np.hypot(*apart_m.T), apart_m @ self.line.heading)
        along_m = self.line.along_m(source_m)
        return along_m, along_m + offset_m

    def ends_m(self, shot: Array, station: Array, from_shots: bool) -> tuple[Array, Array]:
        """Each pair's source and receiver, as rows of distance along the line and depth below the sea surface.

        The sources are the shots if `from_shots`, and otherwise the stations. Stations are on the seafloor, and shots
        at their altitude, or else at their depth.
        """
        shots = self.geometry.shots
        shot_on_map_m = shots.state[shot, :2]
        station_on_map_m = self.geometry.stations.state[station, :2]
        if from_shots:
            shot_along_m, station_along_m = self._along_m(shot_on_map_m, station_on_map_m)
        else:
            station_along_m, shot_along_m = self._along_m(station_on_map_m, shot_on_map_m)

        under_shot_m = floor_under(self.model, self.line.points_m(shot_along_m))
        under_station_m = floor_under(self.model, self.line.points_m(station_along_m))
        altitude_m = shots.altitude_m[shot]
        shot_depth_m = np.where(np.isfinite(altitude_m), under_shot_m - altitude_m, shots.state[shot, 2])
        shot_m = np.column_stack([shot_along_m, shot_depth_m.clip(0, under_shot_m)])
        station_m = np.column_stack([station_along_m, under_station_m])
        return (shot_m, station_m) if from_shots else (station_m, shot_m)


def _hung_from_seafloor(profile: Profile, geometry: Geometry, ocean: OceanOptions, warnings: list[str]) -> GridModel:
    """A 2-D model that has the profile in every column. It has one more depth, a metre below the profile's last."""
    line = line_through(sites_m(geometry))
    if line is None:
        raise InputError("finite differences are 2-D, and the shots and stations are not on one line")
    along_m = line.along_m(sites_m(geometry))
    x_m = np.linspace(along_m.min() - 1, along_m.max() + 1, _FLOOR_NODES)
    seafloor = model_surface(geometry, ocean, line, warnings)
    floor_m = seafloor(line.points_m(x_m))[:, None]

    distinct_m = profile.depth_m + _STEP_THICKNESS_M * np.arange(len(profile.depth_m))
    depth_m = np.append(distinct_m, profile.depth_m[-1] + 1)
    column_m_s = np.append(profile.vp_m_s, profile.vp_m_s[-1])
    vp_m_s = np.broadcast_to(column_m_s, (len(x_m), 1, len(depth_m)))
    isotropic = np.zeros((len(depth_m), 2))
    return GridModel(x_m, np.zeros(1), depth_m, floor_m, vp_m_s, isotropic, line)


def _plane_from_file(path: PathLike, geometry: Geometry, warnings: list[str]) -> Plane:
    """The plane of a 2-D model's file, with its own water, and without its anisotropy."""
    saved = read_model(Path(path))
    model, geometry = in_one_frame(saved, geometry, Path(path))
    if model.line is None:
        raise InputError("is a 3-D model, and finite differences are 2-D; give its profile.csv as --profile", path)
    outside = off_the_model(model, sites_m(geometry))
    if outside.all():
        raise InputError("lies nowhere near the shots and stations", path)
    if outside.any():
        warnings.append(f"{outside.sum()} shots and stations lie outside {path}, whose edge was carried out to them.")
    isotropic = replace(model, anisotropy=0 * model.anisotropy)
    return Plane(geometry, isotropic, model.line, saved.water)


def plane_of(geometry: Geometry, earth: Profile | PathLike, ocean: OceanOptions, warnings: list[str]) -> Plane:
    """Sets a survey on its line. `earth` is a profile, or a model's file, which brings its own seafloor and water."""
    if on_land(geometry):
        raise InputError("finite differences need water over the rock, and the stations are at the surface")
    if not np.ptp(sites_m(geometry), axis=0).any():
        raise InputError("the shots and stations are all at one place")
    warnings += geometry_warnings(geometry)
    water, _ = ocean.speed(geometry, warnings)
    if isinstance(earth, Profile):
        model = _hung_from_seafloor(earth, geometry, ocean, warnings)
        assert model.line is not None
        return Plane(geometry, model, model.line, water)
    plane = _plane_from_file(earth, geometry, warnings)
    return replace(plane, water=water) if ocean.sound_speed else plane


def checked_band(band_hz: Sequence[float] | None) -> tuple[float, float] | None:
    if band_hz is None:
        return None
    if len(band_hz) != 2 or not _LOWEST_HZ <= band_hz[0] < band_hz[1] <= _HIGHEST_HZ:
        raise InputError("--band needs a low and a higher frequency, in hertz")
    return float(band_hz[0]), float(band_hz[1])


def within_offsets(range_m: Array, offsets_m: Sequence[float] | None) -> Array:
    """Whether each range lies from the first of the offsets to the second. At least one must."""
    if offsets_m is not None and (len(offsets_m) != 2 or not 0 <= offsets_m[0] < offsets_m[1]):
        raise InputError("--offsets needs the nearest range and the furthest, in metres")
    nearest_m, furthest_m = offsets_m or (0, np.inf)
    kept = (range_m >= nearest_m) & (range_m <= furthest_m)
    if not kept.any():
        raise InputError(f"--offsets leaves no trace; the ranges are {range_m.min():.0f} to {range_m.max():.0f} m")
    return np.asarray(kept)
