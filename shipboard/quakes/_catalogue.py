"""The catalogue of located earthquakes: its quality flags, files, warnings and summary."""

from enum import StrEnum
from typing import Any

import numpy as np

from obsdeck.basics._time import SECOND, format_time
from obsdeck.basics._types import Array
from obsdeck.basics._words import counted
from obsdeck.tables._table import write_table
from shipboard.formats.picks._quake_picks import write_quake_picks
from shipboard.formats.picks._quakeml import write_quakeml
from shipboard.jobs._output import Output, rms
from shipboard.ocean._seafloor import Seafloor
from shipboard.quakes._location import Located, Readings
from shipboard.quakes._location_figure import draw_quakes
from shipboard.quakes._location_inputs import LocationInputs
from shipboard.quakes._search_region import Region
from shipboard.quakes._sizes import ellipsoids, gap_deg, magnitudes

# An event is flagged beyond these limits.
_MAX_GAP_DEG = 180
_FEWEST_PICKS = 6
_MAX_MISFIT = 3  # the RMS of the residuals, in sigmas
_MIN_USED_FRACTION = 0.65  # of its picks
_MAX_DEPTH_SIGMA_FRACTION = 0.5  # of its depth below the seafloor
_MAX_DEPTH_SIGMA_EXTRA_M = 200  # which is added to that
_MAX_NEAREST_DEPTHS = 1.5  # without S picks, a station must be within this many times that depth
_MIN_BELOW_SEAFLOOR_M = 5

# The whole catalogue draws a warning beyond these.
_MAX_POOR_FIT_FRACTION = 0.25  # of the events
_MANY_EVENTS = 10  # so many or more, if every one is flagged
_MAX_MODEL_ERROR = 0.025  # as a fraction of the travel time


class QualityFlag(StrEnum):
    """A reason not to trust a location. The value is its text in the `doubts` column of events.csv."""

    OUTSIDE_NETWORK = "outside the network"
    FEW_PICKS = "few picks"
    POOR_FIT = "poor fit"
    DEPTH_NOT_FIXED = "depth not fixed"
    AT_SEAFLOOR = "held at the seafloor"
    TWO_PLACES = "two places fit"
    AT_EDGE = "at the edge of the search"


Flags = dict[QualityFlag, Array]  # each marks the events that have it


def _used_rows(readings: Readings, located: Located) -> list[Array]:
    """For each event, the rows of its picks that were not rejected."""
    rows = np.flatnonzero(located.used)
    return np.split(rows, np.flatnonzero(np.diff(readings.event[rows])) + 1)


def _event_columns(setting: LocationInputs, located: Located, seafloor: Seafloor) -> dict[str, Any]:
    """The columns of events.csv, but for the flags."""
    readings = setting.readings
    state = located.state
    station = readings.ray // 2
    origin_ns = setting.first_ns + np.round(state[:, 3] * SECOND).astype(np.int64)
    floor_m = seafloor(state[:, :2])
    depth_m = np.maximum(state[:, 2], floor_m)
    to_station_m = setting.stations_m[station] - state[readings.event, :3]
    distance_m = np.linalg.norm(to_station_m, axis=1)
    magnitude = magnitudes(readings.event, station, setting.picks.amplitude, distance_m, len(state))
    used_rows = _used_rows(readings, located)
    p_picks, s_picks = np.array([np.bincount(readings.ray[rows] % 2, minlength=2) for rows in used_rows]).T
    sigmas = np.sqrt(np.diagonal(located.covariance, axis1=1, axis2=2))
    return {
        "event": setting.picks.event[readings.is_first],
        "time": [format_time(time_ns, 4) for time_ns in origin_ns.tolist()],
        **setting.geometry.frame.columns(state[:, :2]),
        "depth_m": depth_m,
        "below_seafloor_m": depth_m - floor_m,
        "magnitude": magnitude.round(2),
        "rms_s": np.array([rms(located.residual_s[rows]) for rows in used_rows]),
        "p_picks": p_picks,
        "s_picks": s_picks,
        "gap_deg": np.array([gap_deg(to_station_m[rows]) for rows in used_rows]),
        "nearest_m": np.array([np.hypot(*to_station_m[rows, :2].T).min() for rows in used_rows]),
        "sigma_x_m": sigmas[:, 0],
        "sigma_y_m": sigmas[:, 1],
        "sigma_depth_m": sigmas[:, 2],
        "sigma_time_s": sigmas[:, 3],
        **ellipsoids(located.covariance),
    }


def _quality_flags(events: dict[str, Any], readings: Readings, located: Located, region: Region) -> Flags:
    used_picks = events["p_picks"] + events["s_picks"]
    normalised = located.residual_s / located.sigma_s
    misfit = np.array([rms(normalised[rows]) for rows in _used_rows(readings, located)])
    many_rejected = used_picks < _MIN_USED_FRACTION * np.bincount(readings.event)

    below_m = events["below_seafloor_m"]
    loose_depth = events["sigma_depth_m"] > _MAX_DEPTH_SIGMA_FRACTION * below_m + _MAX_DEPTH_SIGMA_EXTRA_M
    no_depth_control = (events["s_picks"] == 0) & (events["nearest_m"] > _MAX_NEAREST_DEPTHS * below_m)

    x_m, y_m, depth_m, _ = located.state.T
    at_side = np.isin(x_m, region.x[[0, -1]]) | np.isin(y_m, region.y[[0, -1]])
    return {
        QualityFlag.OUTSIDE_NETWORK: events["gap_deg"] > _MAX_GAP_DEG,
        QualityFlag.FEW_PICKS: used_picks < _FEWEST_PICKS,
        QualityFlag.POOR_FIT: (misfit > _MAX_MISFIT) | many_rejected,
        QualityFlag.DEPTH_NOT_FIXED: loose_depth | no_depth_control,
        QualityFlag.AT_SEAFLOOR: below_m < _MIN_BELOW_SEAFLOOR_M,
        QualityFlag.TWO_PLACES: located.alternative_m > 0,
        QualityFlag.AT_EDGE: at_side | (depth_m >= region.deepest),
    }


def _flags_text(flags: Flags, event: int) -> str:
    return "; ".join(flag.value for flag, marked in flags.items() if marked[event])


def _catalogue_warnings(readings: Readings, located: Located, poor_fit: Array, flagged: Array) -> list[str]:
    warnings = []
    if poor_fit.mean() > _MAX_POOR_FIT_FRACTION:
        warnings.append(
            f"{counted(int(flagged.sum()), 'event')} of {len(flagged)} are in doubt, and many "
            "fit poorly; check the velocities and the clocks."
        )
    elif flagged.all() and len(flagged) >= _MANY_EVENTS:
        warnings.append("Every event is in doubt; see why in events.csv, and check the velocities.")

    travel_time_s = np.abs(readings.time_s - located.state[readings.event, 3]) + 1e-9
    added_sigma_s = np.sqrt((located.sigma_s**2 - readings.sigma_s**2).clip(0))
    model_error = np.median(added_sigma_s / travel_time_s)
    if model_error > _MAX_MODEL_ERROR:
        warnings.append(
            f"The velocities explain the travel times only to {model_error:.0%}, so the events may all be off, most of "
            "all in depth, by more than their sigmas. Better velocities or station corrections would help."
        )
    return warnings


def write_catalogue(
    result: Output, setting: LocationInputs, located: Located, seafloor: Seafloor, region: Region
) -> None:
    """Write events.csv, residuals.csv, events.xml and quakes.png, and add their warnings and summary to `result`."""
    readings = setting.readings
    residual_s = located.residual_s
    used = located.used
    events = _event_columns(setting, located, seafloor)
    flags = _quality_flags(events, readings, located, region)
    flagged = np.any(list(flags.values()), axis=0)
    trusted = ~flagged
    events["doubts"] = [_flags_text(flags, event) for event in range(len(flagged))]

    write_table(result.folder / "events.csv", events)
    write_quake_picks(result.folder / "residuals.csv", setting.picks, residual_s=residual_s, used=used)
    if setting.geometry.frame.origin:
        write_quakeml(result.folder / "events.xml", events, setting.picks, residual_s, used)
    else:
        setting.warnings.append("No QuakeML was written: it needs stations in latitude and longitude.")
    epicentres_m = located.state[:, :2]
    path = result.figure("quakes.png")
    draw_quakes(path, setting.geometry, events, trusted, epicentres_m, setting.first_ns, seafloor)

    warnings = _catalogue_warnings(readings, located, flags[QualityFlag.POOR_FIT], flagged)
    result.warnings[:0] = setting.warnings + warnings
    is_s = readings.ray % 2 == 1
    below_m = events["below_seafloor_m"]
    if trusted.any():
        below_m = below_m[trusted]
    result.summary |= {
        "events": len(trusted),
        "sound_events": trusted.sum(),
        "picks": len(used),
        "rejected_picks": (~used).sum(),
        "rms_s": rms(residual_s[used]),
        "p_rms_s": rms(residual_s[used & ~is_s]),
        "s_rms_s": rms(residual_s[used & is_s]),
        "below_seafloor_range_m": np.percentile(below_m, [10, 90]),
        "usual_sigma_xy_m": np.median(np.hypot(events["sigma_x_m"], events["sigma_y_m"])),
        "usual_sigma_depth_m": np.median(events["sigma_depth_m"]),
    }
