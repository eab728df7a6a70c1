"""`obsdeck quakes locate`: from picks to a catalogue of hypocentres."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce
from shipboard.formats.models._model_file import read_model
from shipboard.forward._quake_times import grid_tables, profile_tables
from shipboard.jobs._grid_inputs import floor_under, in_one_frame, off_the_model
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.jobs._output import Summary, output
from shipboard.ocean._seafloor import Seafloor
from shipboard.quakes._catalogue import write_catalogue
from shipboard.quakes._location import locate
from shipboard.quakes._location_inputs import LocationInputs


def locate_quakes(
    picks: Paths,
    *,
    stations: PathLike,
    out: PathLike,
    profile: PathLike | None = None,
    model: PathLike | None = None,
    vp_vs: float | None = None,
    corrections: PathLike | None = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Locate earthquakes from their P and S picks, by a grid search and robust least squares.

    Parameters
    ----------
    picks
        Tables as `detect_quakes` writes them, QuakeML, or hypoDD phase files.
    stations
        The stations' positions: a table, StationXML, or hypoDD's list.
    out
        The folder for `events.csv`, `residuals.csv`, `events.xml`, `quakes.png` and `summary.json`.
    profile
        A 1-D model: a table of `depth_m` below the seafloor, `vp_m_s` and perhaps `vs_m_s`. With `model`, it gives
        only Vp/Vs. With neither, which is the default, a generic crust is assumed.
    model
        The `model.nc` of a tomography. It also gives the seafloor, and its station terms serve as P corrections.
    vp_vs
        Vp/Vs at all depths. By default it is the profile's. Failing that it is 2.9 above 250 m and 1.8 below 500 m,
        or 1.73 on land.
    corrections
        A table of `station`, `p_correction_s` and `s_correction_s`, as `invert_quakes` writes it. A positive
        correction is late. It replaces the model's station terms. By default there is none.
    bathymetry, water_depth_m
        The seafloor, as a file or as one depth in metres. By default it follows the stations.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `events`, `sound_events`: how many were located, and how many of those have no quality flag.
        - `picks`, `rejected_picks`: how many picks those events have, and how many were outliers.
        - `rms_s`, `p_rms_s`, `s_rms_s`: the RMS residual of the picks that were used.
        - `below_seafloor_range_m`: the 10th and 90th percentiles of depth below the seafloor, of the events with no
          flag, or of all if every one is flagged.
        - `usual_sigma_xy_m`, `usual_sigma_depth_m`: the median horizontal and vertical errors.
    """
    setting = LocationInputs.read(picks, stations)
    ocean = OceanOptions.of(None, bathymetry, water_depth_m)
    files = {"profile": profile, "model": model, "corrections": corrections, "bathymetry": bathymetry}
    inputs = setting.inputs | {name: path and Path(path) for name, path in files.items()}
    with output("quakes locate", Path(out), inputs, {"vp_vs": vp_vs, "water_depth_m": water_depth_m}) as result:
        announce("Tabling travel times")
        speeds = setting.speeds(profile, vp_vs)
        corrections_s = np.zeros(2 * len(setting.stations_m) + 2)  # by ray; the spare pair takes unknown stations
        seafloor: Seafloor
        if model:
            saved = read_model(Path(model))
            crust, geometry = in_one_frame(saved, setting.geometry, Path(model))
            setting = replace(setting, geometry=geometry)
            if off_the_model(crust, setting.stations_m[:, :2]).all():
                raise InputError("lies nowhere near the stations", model)
            corrections_s[2 * geometry.stations.find(saved.terms_s)] = list(saved.terms_s.values())
            seafloor = partial(floor_under, crust)
            region = setting.region(seafloor)
            tables = grid_tables(crust, speeds, setting.stations_m, *setting.extent_m(region))
        else:
            seafloor = setting.seafloor(ocean)
            region = setting.region(seafloor)
            tables = profile_tables(speeds, *setting.extent_m(region))

        announce("Locating")
        if corrections:
            corrections_s = setting.corrections_s(Path(corrections))
        located = locate(setting.corrected(corrections_s), tables, region, setting.stations_m)
        write_catalogue(result, setting, located, seafloor, region)
        if not (profile or model):
            result.warnings.append(
                "A generic crust was assumed, and the errors do not allow for that; give --profile or --model."
            )
    return result.summary
