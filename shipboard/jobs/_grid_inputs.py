"""Places a survey's shots and stations on a 2-D or 3-D model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line, line_through
from shipboard.experiment._tables import Geometry, Sites
from shipboard.formats.models._model_file import SavedModel
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_times import Pairs
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.ocean._seafloor import Seafloor, inverse_distance_seafloor, patched, soundings

_LAND_DEPTH_M = 1.0  # a station or a seafloor no deeper than this is on land
_LEAST_HEIGHT_M = 0.01  # a shot no higher than this above the seafloor is on it
_OFF_THE_MODEL_SHARE = 0.03  # how far outside a model a point may lie, as a share of the model's length in x


def sites_m(geometry: Geometry) -> Array:
    """East and north of all the shots, and then of all the stations."""
    return np.vstack([geometry.shots.state, geometry.stations.state])[:, :2]


def on_land(geometry: Geometry) -> bool:
    """Whether this is a land survey, going by the median depth of its stations."""
    return bool(np.median(geometry.stations.state[:, 2]) < _LAND_DEPTH_M)


def _surface_along(line: Line, points_m: Array) -> Seafloor:
    """A surface that varies only along `line`, and is straight between these points (east, north and depth)."""
    along_m, place = np.unique_inverse(line.along_m(points_m[:, :2]))
    mean_depth_m = np.bincount(place, points_m[:, 2]) / np.bincount(place)
    return lambda xy_m: np.interp(line.along_m(xy_m), along_m, mean_depth_m)


def model_surface(geometry: Geometry, ocean: OceanOptions, line: Line | None, warnings: list[str]) -> Seafloor:
    """The top of a model: the seafloor, or the land surface.

    Where the ocean options give no depth, it passes through the points that the geometry knows to be on the ground.
    On land those include the shots. `line` is that of a 2-D model.
    """
    if on_land(geometry):
        points_m = np.vstack([geometry.stations.state, geometry.shots.state])[:, :3]
    else:
        points_m = soundings(geometry)
    from_points = _surface_along(line, points_m) if line else inverse_distance_seafloor(points_m)
    from_options = ocean.given_seafloor(geometry, warnings)
    if from_options is None:
        return from_points
    return patched(from_options, from_points)


def _nearest_inside(model: GridModel, xy_m: Array) -> Array:
    """Each point, or the nearest one to it within a 3-D model's edges."""
    south_west_m = model.x_m[0], model.y_m[0]
    north_east_m = model.x_m[-1], model.y_m[-1]
    return xy_m.clip(south_west_m, north_east_m)


def floor_under(model: GridModel, xy_m: Array) -> Array:
    """The depth of the model's seafloor under each point, in metres. Beyond the model's edge it is that at the edge."""
    if model.line:
        return np.asarray(np.interp(model.line.along_m(xy_m), model.x_m, model.floor_m[:, 0]))
    floor_m_at = RegularGridInterpolator(model.axes[:2], model.floor_m)
    return np.asarray(floor_m_at(_nearest_inside(model, xy_m)))


def pairs_on(model: GridModel, geometry: Geometry, shot: Array, station: Array) -> Pairs:
    """These pairs of rows of shots and stations, with each end as east, north and height above the model's seafloor.

    Stations are on the seafloor. A shot is at its altitude if that is known, and otherwise at its depth.
    """
    shots = geometry.shots
    floor_m = floor_under(model, shots.state[:, :2])
    height_m = np.where(np.isfinite(shots.altitude_m), shots.altitude_m, floor_m - shots.state[:, 2])
    height_m = height_m * (floor_m > _LAND_DEPTH_M)
    height_m = height_m * (height_m > _LEAST_HEIGHT_M)
    shots_m = np.column_stack([shots.state[:, :2], height_m])
    stations_m = geometry.stations.state[:, :3] * (1, 1, 0)
    station_number = np.unique_inverse(station).inverse_indices
    return Pairs(shot, station_number, shots_m[shot], stations_m[station])


def in_one_frame(saved: SavedModel, geometry: Geometry, path: Path) -> tuple[GridModel, Geometry]:
    """The model that was read from `path`, and the geometry, in one map frame.

    The geometry is moved into the model's frame. A tomo2d mesh has no frame, and is laid along the survey's line.
    """
    frame = saved.frame
    if frame is None:
        line = line_through(sites_m(geometry))
        if line is None:
            raise InputError("is a 2-D mesh, and the shots and stations are not on one line", path)
        return replace(saved.model, line=line), geometry
    if (frame.origin is None) != (geometry.frame.origin is None):
        raise InputError("and the tables must both be in latitude and longitude, or both in x and y", path)

    def in_model_frame(sites: Sites) -> Sites:
        xy_m = frame.to_metres(geometry.frame.from_metres(sites.state[:, :2]))
        return replace(sites, state=np.column_stack([xy_m, sites.state[:, 2:]]))

    return saved.model, Geometry(frame, in_model_frame(geometry.stations), in_model_frame(geometry.shots))


def off_the_model(model: GridModel, xy_m: Array) -> Array:
    """Whether each point lies too far outside a 3-D model, or too far from a 2-D model's stretch of line."""
    if model.line:
        along_m = model.line.along_m(xy_m).clip(model.x_m[0], model.x_m[-1])
        nearest_m = model.line.points_m(along_m)
    else:
        nearest_m = _nearest_inside(model, xy_m)
    distance_m = np.hypot(*(xy_m - nearest_m).T)
    return np.asarray(distance_m > _OFF_THE_MODEL_SHARE * np.ptp(model.x_m))
