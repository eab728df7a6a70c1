"""Reads and writes the columns that tables of stations and of shots share: positions, depths and their sigmas.

Throughout, `kind` is "station" or "shot", which is also the heading of the column of names.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import format_time
from obsdeck.basics._types import Array
from obsdeck.cruise._deployments import ALWAYS_NS
from obsdeck.tables._table import Table, write_table
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Sites

# For the columns sigma_xy_m, sigma_depth_m and sigma_time_s.
DEFAULT_SIGMAS = {"station": (500.0, 100.0, 0.0), "shot": (0.0, 0.0, 0.0)}
PPM = 1e-6
_TIME_TERM_COLUMN = {"station": "clock_offset_s", "shot": "delay_s"}
DEPTH_HINT = "give metres below the sea surface, positive down, or name the column elevation_m"

# Values outside these ranges are refused.
DEPTHS_M = (0.0, 11_000.0)
_ELEVATIONS_M = (-11_000, 9000)
_ALTITUDES_M = (-50, DEPTHS_M[1])
_COORDINATES_M = (-1e8, 1e8)
_SIGMAS = (0, 1e6)

_NEAR_ZERO_DEG = 2  # a survey this close to latitude 0, longitude 0 may truly have a position there
# Distances from the middle of the stations.
_FURTHEST_KM = 2000  # a position is refused beyond this,
_SUSPECT_KM = 300  # or beyond this
_SWAPPED_NEAR_KM = 100  # if swapping its latitude and longitude would bring it within this
_SWAP_HINT_KM = 500  # the message suggests a swap if that would bring it within this


def positions_in(table: Table) -> tuple[Array, bool]:
    """The table's positions, and whether they are longitude and latitude. If not, they are x and y in metres."""
    if not (table.has("latitude") or table.has("longitude")):
        if not table.has("x_m"):
            raise InputError("needs columns latitude and longitude, or x_m and y_m", table.path, table.heading_line)
        x_m = table.numbers("x_m", within=_COORDINATES_M)
        y_m = table.numbers("y_m", within=_COORDINATES_M)
        return np.column_stack([x_m, y_m]), False
    latitude = table.numbers("latitude", within=(-90, 90), hint="are latitude and longitude swapped?")
    longitude = table.numbers("longitude", within=(-360, 360))
    from_zero_deg = np.hypot(longitude, latitude)
    if np.median(from_zero_deg) > _NEAR_ZERO_DEG or not from_zero_deg.any():
        table.refuse(from_zero_deg == 0, lambda _: "the position 0, 0 is a filler for no fix")
    return np.column_stack([longitude, latitude]), True


def _depths_m(table: Table, kind: str) -> Array:
    """Depths below the sea surface. On land, elevations may stand for them."""
    if not table.has("depth_m"):
        if table.has("elevation_m"):
            return -table.numbers("elevation_m", within=_ELEVATIONS_M)
        if kind == "shot":
            raise InputError("has no column depth_m; add one, or give --source-depth", table.path, table.heading_line)
    return table.numbers("depth_m", None, DEPTHS_M, DEPTH_HINT)


def _sigmas(table: Table, kind: str) -> Array:
    """The four columns of `Sites.sigma`."""
    default_xy_m, default_depth_m, default_time_s = DEFAULT_SIGMAS[kind]
    sigma_xy_m = table.numbers("sigma_xy_m", default_xy_m, _SIGMAS)
    sigma_depth_m = table.numbers("sigma_depth_m", default_depth_m, _SIGMAS)
    sigma_time_s = table.numbers("sigma_time_s", default_time_s, _SIGMAS)
    return np.column_stack([sigma_xy_m, sigma_xy_m, sigma_depth_m, sigma_time_s])


def sites_in(table: Table, kind: str, xy_m: Array, depth_m: float | None) -> Sites:
    """The rows as stations or shots, at `xy_m`, without their times. `depth_m` overrides the table's depths."""
    names = table.texts(kind)
    depths_m = _depths_m(table, kind) if depth_m is None else np.full(len(names), depth_m)
    sigma = _sigmas(table, kind)
    time_term_s = table.numbers(_TIME_TERM_COLUMN[kind], 0.0)
    water_depth_m = table.numbers("water_depth_m", np.nan)
    altitude_m = table.numbers("altitude_m", np.nan, _ALTITUDES_M) if kind == "shot" else np.zeros(len(names))
    return Sites(
        names=names,
        state=np.column_stack([xy_m, depths_m, time_term_s]),
        sigma=sigma,
        time_ns=np.full(len(names), NO_TIME),
        altitude_m=altitude_m,
        water_depth_m=np.where(water_depth_m > 0, water_depth_m, np.nan),
    )


def _refuse_distant_positions(table: Table, frame: Frame, positions: Array, xy_m: Array) -> None:
    """Refuses a position so far from the stations that it has a wrong sign, or its two angles swapped."""
    distance_km = np.hypot(*xy_m.T) / 1000
    swapped_km = np.hypot(*frame.to_metres(positions[:, ::-1]).T) / 1000

    def cause(row: int) -> str:
        if not swapped_km[row] < _SWAP_HINT_KM:
            hint = "check its signs"
        elif distance_km.min() > _SUSPECT_KM:
            hint = "are latitude and longitude swapped, here or in the stations table?"
        else:
            hint = "are latitude and longitude swapped?"
        return f"this position is {distance_km[row]:.0f} km from the middle of the stations; {hint}"

    too_far = ~(distance_km < _FURTHEST_KM)
    looks_swapped = (swapped_km < _SWAPPED_NEAR_KM) & (distance_km > _SUSPECT_KM)
    table.refuse(too_far | looks_swapped, cause)


def projected(table: Table, frame: Frame) -> Array:
    """The table's positions as metres east and north on the stations' map. They must be of the stations' kind."""
    positions, geographic = positions_in(table)
    if geographic and frame.origin is None:
        raise InputError("gives latitude and longitude, but the stations give x_m and y_m", table.path)
    if not geographic and frame.origin is not None:
        raise InputError("gives x_m and y_m, but the stations give latitude and longitude", table.path)
    xy_m = frame.to_metres(positions)
    if geographic:
        _refuse_distant_positions(table, frame, positions, xy_m)
    return xy_m


def _time_texts(times_ns: Array) -> list[str]:
    """ISO 8601 times, with an empty cell for one that is unknown or unbounded."""
    return ["" if time_ns in (NO_TIME, *ALWAYS_NS) else format_time(time_ns) for time_ns in times_ns.tolist()]


def _shot_columns(shots: Sites) -> dict[str, Iterable[Any]]:
    """The optional columns for which any shot has a value."""
    columns: dict[str, Iterable[Any]] = {}
    if (shots.time_ns != NO_TIME).any():
        columns["time"] = _time_texts(shots.time_ns)
    if np.isfinite(shots.altitude_m).any():
        columns["altitude_m"] = shots.altitude_m
    if np.isfinite(shots.water_depth_m).any():
        columns["water_depth_m"] = shots.water_depth_m
    return columns


def _deployment_columns(stations: Sites) -> dict[str, Iterable[Any]]:
    """The optional columns for which any station has a value."""
    columns: dict[str, Iterable[Any]] = {}
    if any(stations.site):
        columns["site"] = stations.site
        columns["instrument"] = stations.instrument
        columns["start"] = _time_texts(stations.start_ns)
        columns["end"] = _time_texts(stations.end_ns)
    if stations.drift.any() or stations.sigma_drift.any():
        columns["clock_drift_ppm"] = stations.drift / PPM
        columns["sigma_drift_ppm"] = stations.sigma_drift / PPM
        columns["clock_epoch"] = _time_texts(stations.time_ns)
    return columns


def write_sites(
    path: Path, kind: str, frame: Frame, sites: Sites, extra: Mapping[str, Iterable[Any]] | None = None
) -> None:
    """Writes a table of stations or of shots that can be read back, with any `extra` columns."""
    columns: dict[str, Iterable[Any]] = {kind: sites.names}
    columns |= frame.columns(sites.state[:, :2])
    columns["depth_m"] = sites.state[:, 2].clip(0)
    if kind == "shot":
        columns |= _shot_columns(sites)
    columns |= {
        "sigma_xy_m": np.sqrt(np.mean(sites.sigma[:, :2] ** 2, axis=1)),
        "sigma_x_m": sites.sigma[:, 0],
        "sigma_y_m": sites.sigma[:, 1],
        "sigma_depth_m": sites.sigma[:, 2],
        "sigma_time_s": sites.sigma[:, 3],
        _TIME_TERM_COLUMN[kind]: sites.state[:, 3],
    }
    columns |= extra or {}
    if kind == "station":
        columns |= _deployment_columns(sites)
    elif any(sites.line):
        columns["line"] = sites.line
    write_table(path, columns)
