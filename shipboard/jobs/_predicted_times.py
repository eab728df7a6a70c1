"""The first breaks that a profile or a model predicts for every pair of shot and station."""

from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce, track
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.experiment._tables import Geometry
from shipboard.formats.models._model_file import read_model
from shipboard.forward._grid_times import grid_times
from shipboard.forward._layers import Profile
from shipboard.forward._water_leg import entry_points
from shipboard.jobs._grid_inputs import in_one_frame, off_the_model, pairs_on, sites_m
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.ocean._rays import trace
from shipboard.ocean._sound_speed import SoundSpeed

_PAIRS_AT_ONCE = 20_000  # limits the memory that their candidate entry points take


def through_profile(
    crust: Profile, geometry: Geometry, ocean: OceanOptions, warnings: list[str]
) -> tuple[Array, SoundSpeed]:
    """Rows of each pair's P time, its time in the water and its turning depth. Also the water that was used."""
    seafloor = ocean.seafloor(geometry, warnings)
    water, _ = ocean.speed(geometry, warnings)
    sideways = ocean.bathymetry is not None
    shot, station = geometry.pairs()
    parts = []
    for first in track(range(0, len(shot), _PAIRS_AT_ONCE), "Tracing rays"):
        batch = slice(first, first + _PAIRS_AT_ONCE)
        shots = geometry.shots.take(shot[batch])
        stations_m = geometry.stations.state[station[batch]]
        entries = entry_points(shots.state, shots.altitude_m, stations_m, seafloor, water, sideways)
        water_s, _, rays = entries.through(crust)
        parts.append([water_s + rays.time_s, water_s, rays.turning_m])
    return np.hstack(parts), water


def through_model(path: Path, geometry: Geometry, ocean: OceanOptions, warnings: list[str]) -> tuple[Array, SoundSpeed]:
    """As `through_profile`, for a model's file. Its station terms are in the times."""
    saved = read_model(path)
    model, geometry = in_one_frame(saved, geometry, path)
    outside = off_the_model(model, sites_m(geometry))
    if outside.all():
        raise InputError("lies nowhere near the shots and stations", path)
    if outside.any():
        names = listed(np.append(geometry.shots.names, geometry.stations.names)[outside])
        warnings.append(f"These shots and stations lie outside {path}, whose edge was carried out to them: {names}.")
    water = saved.water
    if ocean.sound_speed is not None:
        water, _ = ocean.speed(geometry, warnings)

    announce("Tracing rays")
    shot, station = geometry.pairs()
    terms_s = np.zeros(len(geometry.stations) + 1)  # the spare last one takes the terms of stations that are not here
    terms_s[geometry.stations.find(saved.terms_s)] = list(saved.terms_s.values())
    rays = grid_times(model, water, pairs_on(model, geometry, shot, station))
    return np.array([rays.time_s + terms_s[station], rays.water_s, rays.turning_m]), water


def water_wave_times_s(geometry: Geometry, water: SoundSpeed) -> Array:
    """The travel time of each pair's direct water wave."""
    shot, station = geometry.pairs()
    shots_m = geometry.shots.state[shot]
    stations_m = geometry.stations.state[station]
    range_m = np.hypot(*(shots_m - stations_m)[:, :2].T)
    return trace(water, range_m, shots_m[:, 2], stations_m[:, 2]).time_s
