"""The columns that tables of stations and of shots share: positions, depths and their sigmas."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._deployments import ALWAYS_NS
from obsdeck._errors import InputError
from obsdeck._table import Table, write_table
from obsdeck._time import format_time
from obsdeck._types import Array
from shipboard._experiment import NO_TIME, Sites
from shipboard.ocean._frame import Frame

DEFAULT_SIGMAS = {"station": (500.0, 100.0, 0.0), "shot": (0.0, 0.0, 0.0)}
PPM = 1e-6
_LATENESS = {"station": "clock_offset_s", "shot": "delay_s"}
DEPTHS_M = (0.0, 11_000.0)
DEPTH_HINT = "give metres below the sea surface, positive down, or name the column elevation_m"


def positions_in(table: Table) -> tuple[Array, bool]:
    """Longitude and latitude, and True; or x and y, and False."""
    if not (table.has("latitude") or table.has("longitude")):
        if not table.has("x_m"):
            raise InputError("needs columns latitude and longitude, or x_m and y_m", table.path, table.heading_line)
        return np.column_stack([table.numbers(column, within=(-1e8, 1e8)) for column in ("x_m", "y_m")]), False
    latitude = table.numbers("latitude", within=(-90, 90), hint="are latitude and longitude swapped?")
    longitude = table.numbers("longitude", within=(-360, 360))
    placed = np.hypot(longitude, latitude)
    table.refuse(
        (placed == 0) & (np.median(placed) > 2 or not placed.any()),
        lambda _: "the position 0, 0 is a filler for no fix",
    )
    return np.column_stack([longitude, latitude]), True


def sites_in(table: Table, kind: str, xy_m: Array, depth_m: float | None) -> Sites:
    """The rows as stations or shots, at `xy_m`, without their times. `depth_m` overrides the table's depths."""
    names = table.texts(kind)
    on_land = depth_m is None and not table.has("depth_m") and table.has("elevation_m")
    if depth_m is None and kind == "shot" and not table.has("depth_m") and not on_land:
        raise InputError("has no column depth_m; add one, or give --source-depth", table.path, table.heading_line)
    if on_land:
        depths_m = -table.numbers("elevation_m", within=(-11_000, 9000))
    else:
        depths_m = (
            table.numbers("depth_m", None, DEPTHS_M, DEPTH_HINT) if depth_m is None else np.full(len(names), depth_m)
        )
    columns = "sigma_xy_m", "sigma_depth_m", "sigma_time_s"
    xy, *rest = (table.numbers(c, d, (0, 1e6)) for c, d in zip(columns, DEFAULT_SIGMAS[kind], strict=True))
    sigma = np.column_stack([xy, xy, *rest])
    state = np.column_stack([xy_m, depths_m, table.numbers(_LATENESS[kind], 0.0)])
    water_depth_m = table.numbers("water_depth_m", np.nan)
    return Sites(
        names,
        state,
        sigma,
        np.full(len(names), NO_TIME),
        table.numbers("altitude_m", np.nan, (-50, DEPTHS_M[1])) if kind == "shot" else np.zeros(len(names)),
        np.where(water_depth_m > 0, water_depth_m, np.nan),
    )


def projected(table: Table, frame: Frame) -> Array:
    positions, geographic = positions_in(table)
    if geographic != (frame.origin is not None):
        kinds = "x_m and y_m", "latitude and longitude"
        raise InputError(f"gives {kinds[geographic]}, but the stations give {kinds[not geographic]}", table.path)
    xy_m = frame.to_metres(positions)
    if geographic:
        far_km = np.hypot(*xy_m.T) / 1000
        swapped_km = np.hypot(*frame.to_metres(positions[:, ::-1]).T) / 1000

        def cause(row: int) -> str:
            swapped = "are latitude and longitude swapped" + ", here or in the stations table" * int(far_km.min() > 300)
            hint = f"{swapped}?" if swapped_km[row] < 500 else "check its signs"
            return f"this position is {far_km[row]:.0f} km from the middle of the stations; {hint}"

        table.refuse(~(far_km < 2000) | ((swapped_km < 100) & (far_km > 300)), cause)
    return xy_m


def _times(times_ns: Array) -> list[str]:
    return ["" if time_ns in (NO_TIME, *ALWAYS_NS) else format_time(time_ns) for time_ns in times_ns.tolist()]


def _deployment_columns(stations: Sites) -> dict[str, Iterable[Any]]:
    columns: dict[str, Iterable[Any]] = {}
    if any(stations.site):
        columns |= {"site": stations.site, "instrument": stations.instrument}
        columns |= {"start": _times(stations.start_ns), "end": _times(stations.end_ns)}
    if stations.drift.any() or stations.sigma_drift.any():
        columns |= {"clock_drift_ppm": stations.drift / PPM, "sigma_drift_ppm": stations.sigma_drift / PPM}
        columns["clock_epoch"] = _times(stations.time_ns)
    return columns


def write_sites(
    path: Path, kind: str, frame: Frame, sites: Sites, extra: Mapping[str, Iterable[Any]] | None = None
) -> None:
    """`kind` is station or shot."""
    columns: dict[str, Iterable[Any]] = {kind: sites.names, **frame.columns(sites.state[:, :2])}
    columns |= {"depth_m": sites.state[:, 2].clip(0)}
    if kind == "shot" and (sites.time_ns != NO_TIME).any():
        columns["time"] = _times(sites.time_ns)
    for column in ("altitude_m", "water_depth_m"):
        if kind == "shot" and np.isfinite(getattr(sites, column)).any():
            columns[column] = getattr(sites, column)
    columns |= {
        "sigma_xy_m": np.sqrt(np.mean(sites.sigma[:, :2] ** 2, axis=1)),
        "sigma_x_m": sites.sigma[:, 0],
        "sigma_y_m": sites.sigma[:, 1],
        "sigma_depth_m": sites.sigma[:, 2],
        "sigma_time_s": sites.sigma[:, 3],
        _LATENESS[kind]: sites.state[:, 3],
    }
    columns |= extra or {}
    if kind == "station":
        columns |= _deployment_columns(sites)
    elif any(sites.line):
        columns["line"] = sites.line
    write_table(path, columns)
