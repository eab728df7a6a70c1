"""The tables of a streamer line's stacking velocities and of its mutes."""

from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import Table, read_table, write_table
from shipboard.experiment._stacking_velocities import TabledVelocities, Velocities
from shipboard.experiment._streamer_line import TimeAxis

_ROW_INTERVAL_S = 0.02  # between the rows that are written
_CLOSEST_M = 6.0  # places that are usually closer than this were given in kilometres

# Values outside these ranges are refused.
_TIMES_S = (0, 100)
_VELOCITIES_M_S = (300, 15_000)
_HETEROGENEITIES = (0.999, 50)


def _refuse_unordered_times(table: Table, time_s: Array, place_of_row: Array) -> None:
    order = np.argsort(place_of_row, kind="stable")
    same_place = np.diff(place_of_row[order]) == 0
    backwards = np.zeros(len(order), bool)
    backwards[order[1:]] = same_place & (np.diff(time_s[order]) <= 0)
    table.refuse(backwards, lambda row: f"time_s {time_s[row]:g} is not after the one before it at that place")


def read_velocities(path: Path, times: TimeAxis) -> TabledVelocities:
    """Reads RMS velocity against two-way time at one or more places, and interpolates it onto the time axis."""
    table = read_table(path, "velocity_m_s")
    time_s = table.numbers("time_s", within=_TIMES_S, hint="give seconds of two-way time")
    velocity_m_s = table.numbers("velocity_m_s", within=_VELOCITIES_M_S, hint="give metres a second")
    heterogeneity = table.numbers("heterogeneity", 1.0, _HETEROGENEITIES)
    along_m, place_of_row = np.unique_inverse(table.numbers("along_m", 0.0))
    if len(along_m) > 1:
        apart_m = np.median(np.diff(along_m))
        if apart_m < _CLOSEST_M:
            cause = f"has places {apart_m:.2g} m apart; if those are kilometres, name the column along_km"
            raise InputError(cause, path, table.heading_line)
    _refuse_unordered_times(table, time_s, place_of_row)
    by_place = []
    for place in range(len(along_m)):
        rows = place_of_row == place
        velocity_on_axis_m_s = np.interp(times.time_s, time_s[rows], velocity_m_s[rows])
        heterogeneity_on_axis = np.interp(times.time_s, time_s[rows], heterogeneity[rows])
        by_place.append([velocity_on_axis_m_s, heterogeneity_on_axis])
    return TabledVelocities(times, along_m, np.array(by_place))


def write_velocities(path: Path, velocities: Velocities, times: TimeAxis, along_m: Array) -> None:
    """Writes the velocities at these places, for times from the shot on, as a table that `read_velocities` reads."""
    samples = np.arange(0, times.count, times.samples(_ROW_INTERVAL_S))
    samples = samples[times.time_s[samples] >= 0]
    by_place = [velocities.at(place_m) for place_m in along_m]
    columns = {
        "along_m": along_m.repeat(len(samples)),
        "time_s": np.tile(times.time_s[samples].clip(0), len(along_m)),
        "velocity_m_s": np.concatenate([velocity.rms_m_s[samples] for velocity in by_place]),
        "heterogeneity": np.concatenate([velocity.heterogeneity[samples] for velocity in by_place]),
    }
    write_table(path, columns)


def read_mute(path: Path) -> tuple[Array, Array]:
    """Reads a mute: offsets in metres, ascending, and the time in seconds before which each is muted."""
    table = read_table(path, "offset_m")
    offset_m = np.abs(table.numbers("offset_m"))
    time_s = table.numbers("time_s", within=_TIMES_S, hint="give seconds after the shot")
    order = np.argsort(offset_m)
    return offset_m[order], time_s[order]
