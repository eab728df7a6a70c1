"""Reads bathymetry: NetCDF grids, XYZ soundings, and two-column profiles along a line.

Such files seldom say reliably which axis comes first, whether they hold depth or elevation, or in what unit. The
stations settle it. The axes are taken the way round that covers them, and the sign and unit are those that suit their
depths. Only the part of a grid round the survey is read, since a world grid does not fit in memory.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import unreadable
from obsdeck.basics._types import Array
from shipboard.experiment._frame import Frame
from shipboard.formats.water._sounding_files import read_sounding_rows
from shipboard.ocean._seafloor import Grid, Seafloor, along_x, flat, triangulated

_NETCDF_MAGIC = b"CDF", b"\x89HDF"
_DEPTH_VARIABLE = re.compile("z$|elev|depth|bathy|topo|height")
_MOST_NODES = 400_000_000  # read from a grid
_MARGIN_M = 10_000.0  # read round the survey
_MARGIN_NODES = 2  # read beyond that, for interpolation
_AREA_POINTS = 21  # on each side of the mesh of points that carries the survey's area into the file's coordinates
_AXIS_DECIMALS = 9  # coordinates that agree to this many are one node
_MAX_LATITUDE = 90.001  # with room for rounding
_MAX_LONGITUDE = 360.001
_NODES_PER_SOUNDING = 4  # soundings are a grid with holes if they fill at least one in this many of its nodes

_DEEPEST_M = 12_000  # no sea is so deep, so a larger value is a filler for no data
_DEEPEST_KM = 12  # and smaller values than this may be kilometres
_KM_DEPTH_RATIO = 30  # they are, unless the stations' depths are less than this many times theirs
_SHALLOW_STATIONS_M = 24  # stations above this depth may truly lie on a profile of such small values
_MISFIT_M = 50  # a file draws a warning if it usually differs from the stations' depths by more than this,
_MISFIT_SHARE = 0.25  # and by more than this share of the depth


def _longitudes_about(longitude: Array, centre: float) -> Array:
    """The same longitudes, counted within 180 degrees of `centre`."""
    return np.asarray((longitude - centre + 180) % 360 - 180 + centre)


def _window(axis: Array, wanted: Array, centre: float | None) -> tuple[Array, Array]:
    """The indices of the nodes of an axis that span the wanted values, and their values, which ascend.

    For an axis of longitude, `centre` is that of the survey, which may then cross the grid's edge.
    """
    if centre is not None:
        axis = _longitudes_about(axis, centre)
        wanted = _longitudes_about(wanted, centre)
    values, indices = np.unique(np.round(axis, _AXIS_DECIMALS), return_index=True)
    if centre is not None and np.ptp(values) + 2 * np.median(np.diff(values)) >= 360:  # the grid closes on itself
        values = np.concatenate([values[-1:] - 360, values, values[:1] + 360])
        indices = np.concatenate([indices[-1:], indices, indices[:1]])
    first = max(values.searchsorted(wanted.min()) - _MARGIN_NODES, 0)
    stop = values.searchsorted(wanted.max()) + _MARGIN_NODES
    return indices[first:stop], values[first:stop]


def _read_nodes(grid: xarray.DataArray, rows: Array, columns: Array) -> Array:
    """The grid's values at these rows and columns, read from the file in contiguous blocks."""
    band = grid[rows.min() : rows.max() + 1]
    column_runs = np.split(columns, np.flatnonzero(np.abs(np.diff(columns)) != 1) + 1)

    def block(run: Array) -> Array:
        return np.asarray(band[:, run.min() : run.max() + 1].to_numpy()[:, run - run.min()])

    return np.asarray(np.hstack([block(run) for run in column_runs])[rows - rows.min()])


def _cropped(grid: xarray.DataArray, frame: Frame, area: Array, path: Path) -> Seafloor:
    """The seafloor from the part of a grid that covers the points of `area`. The grid's axes are north, then east."""
    y, x = (grid[axis].to_numpy().astype(float) for axis in grid.dims)
    if min(len(x), len(y)) < 2:
        return flat(np.nan)
    if frame.origin and (np.abs(y).max() > _MAX_LATITUDE or np.abs(x).max() > _MAX_LONGITUDE):
        return flat(np.nan)
    centre_longitude = frame.origin[0] if frame.origin else None
    rows, y = _window(y, area[:, 1], None)
    columns, x = _window(x, area[:, 0], centre_longitude)
    node_count = len(rows) * len(columns)
    if node_count > _MOST_NODES:
        raise InputError(f"has {node_count:,} nodes round the survey, over the limit of {_MOST_NODES:,}; thin it", path)
    values = _read_nodes(grid, rows, columns)
    values = np.where(np.abs(values) < _DEEPEST_M, values, np.nan).astype(np.float32)
    return Grid(x, y, values).seafloor(frame)


def _gmt3_grid(dataset: xarray.Dataset) -> xarray.DataArray:
    """A grid in the layout of GMT 3: one vector of values, row by row from the north-west."""
    column_count, row_count = dataset["dimension"].to_numpy()
    inset = 0.5 * dataset["z"].attrs.get("node_offset", 0)  # with pixel registration, nodes lie half a cell inside

    def axis(name: str, count: int) -> Array:
        edges = dataset[f"{name}_range"].to_numpy()
        return np.asarray(np.interp(np.arange(count) + inset, [0, count - 1 + 2 * inset], edges))

    axes = {"y": axis("y", row_count), "x": axis("x", column_count)}
    values = dataset["z"].to_numpy().reshape(row_count, column_count)
    return xarray.DataArray(values[::-1], axes, ("y", "x"))


def _depth_grid(dataset: xarray.Dataset, path: Path) -> xarray.DataArray:
    """The variable that is likeliest to be the bathymetry, with its north axis first."""
    if {"x_range", "y_range", "dimension", "z"} <= set(dataset.variables):
        return _gmt3_grid(dataset)
    grids = []
    for variable in dataset.data_vars.values():
        squeezed = variable.squeeze()
        if squeezed.ndim == 2 and all(axis in dataset.coords for axis in squeezed.dims):
            grids.append(squeezed)
    if not grids:
        raise InputError("holds no two-dimensional grid with coordinates", path)
    named_as_depth = [grid for grid in grids if _DEPTH_VARIABLE.match(str(grid.name).lower())]
    grid = (named_as_depth or grids)[0]
    east_comes_first = str(grid.dims[0]).lower().startswith(("lon", "x", "east"))
    return grid.T if east_comes_first else grid


def _from_soundings(x: Array, y: Array, z: Array, frame: Frame, area: Array, path: Path) -> Seafloor:
    """The seafloor from XYZ soundings: as a grid if they lie on one, and otherwise by triangulation."""
    x_nodes, columns = np.unique(x, return_inverse=True)
    y_nodes, rows = np.unique(y, return_inverse=True)
    if len(x_nodes) * len(y_nodes) <= _NODES_PER_SOUNDING * len(z):
        values = np.full((len(y_nodes), len(x_nodes)), np.nan)
        values[rows, columns] = z
        return _cropped(xarray.DataArray(values, {"y": y_nodes, "x": x_nodes}, ("y", "x")), frame, area, path)
    valid = np.isfinite(z) & (np.abs(z) < _DEEPEST_M)
    if frame.origin is not None:
        valid &= np.abs(y) <= 90
    xy_m = frame.to_metres(np.column_stack([x, y])[valid])
    return triangulated(np.column_stack([xy_m, z[valid]]))


def _from_profile(path: Path, rows: Array, frame: Frame, stations_m: Array) -> Seafloor:
    """The seafloor from rows of distance and depth.

    The distances are metres or kilometres, whichever covers more stations. If both cover as many, they are taken to be
    in the unit that the depths seem to have.
    """
    if frame.origin:
        cause = "is a profile of distance and depth, which needs stations and shots given as x_m and y_m"
        raise InputError(cause, path)
    distance, depth = rows[np.argsort(rows[:, 0])].T
    depths_look_like_metres = np.abs(depth).max() > _DEEPEST_KM or stations_m[:, 2].max() < _SHALLOW_STATIONS_M
    units_m = (1.0, 1000.0) if depths_look_like_metres else (1000.0, 1.0)  # the likelier comes first, and wins a tie

    def share_uncovered(unit_m: float) -> float:
        seafloor = along_x(distance * unit_m, depth)
        return float(np.isnan(seafloor(stations_m[:, :2])).mean())

    return along_x(distance * min(units_m, key=share_uncovered), depth)


def _covering_stations(
    path: Path, read: Callable[[bool], Seafloor], stations_m: Array, frame: Frame, warnings: list[str]
) -> Seafloor:
    """The seafloor as the file has it, or else with its axes swapped, if only that covers any station.

    `read` takes whether to swap them.
    """
    for swapped in (False, True):
        seafloor = read(swapped)
        if np.isfinite(seafloor(stations_m[:, :2])).any():
            if swapped:
                warnings.append(
                    f"The axes of {path} are swapped: it covers the stations only when read the other way round."
                )
            return seafloor
    position_kind = "latitude and longitude" if frame.origin else "x_m and y_m"
    raise InputError(f"covers none of the stations, given in {position_kind}", path)


def _read_text_file(path: Path, frame: Frame, stations_m: Array, area: Array, warnings: list[str]) -> Seafloor:
    rows = read_sounding_rows(path)

    def read(swapped: bool) -> Seafloor:
        if rows.shape[1] == 2:
            return _from_profile(path, rows, frame, stations_m)
        first, second, depth = rows.T[:3]
        if swapped:
            return _from_soundings(second, first, depth, frame, area, path)
        return _from_soundings(first, second, depth, frame, area, path)

    return _covering_stations(path, read, stations_m, frame, warnings)


def _read_netcdf_file(path: Path, frame: Frame, stations_m: Array, area: Array, warnings: list[str]) -> Seafloor:
    try:
        with xarray.open_dataset(path, decode_times=False) as dataset:
            grid = _depth_grid(dataset, path)

            def read(swapped: bool) -> Seafloor:
                return _cropped(grid.T if swapped else grid, frame, area, path)

            return _covering_stations(path, read, stations_m, frame, warnings)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"is not a sound NetCDF grid: {error}", path) from None


def _is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(4).startswith(_NETCDF_MAGIC)
    except OSError as error:
        raise unreadable(path, error) from None


def _survey_area(frame: Frame, stations_m: Array, others_m: Array | None) -> Array:
    """A mesh of points over the survey and its margin, in the stations' kind of position."""
    points_m = stations_m[:, :2]
    if others_m is not None:
        points_m = np.vstack([points_m, others_m[:, :2]])
    south_west_m = points_m.min(axis=0) - _MARGIN_M
    north_east_m = points_m.max(axis=0) + _MARGIN_M
    east_m, north_m = np.linspace(south_west_m, north_east_m, _AREA_POINTS).T
    return frame.from_metres(np.dstack(np.meshgrid(east_m, north_m)))


def _factor_to_depth_m(values: Array, station_depths_m: Array) -> int:
    """What turns a file's values into metres of depth, judged from its values at the stations: ±1 or ±1000."""
    usual_size = np.nanmedian(np.abs(values))
    usual_depth_m = np.median(station_depths_m)  # NaN if it is not known, and then both tests of it are false
    on_land = usual_depth_m < 0
    in_shallows = usual_depth_m < _KM_DEPTH_RATIO * usual_size
    in_km = usual_size < _DEEPEST_KM and not in_shallows and not on_land
    is_elevation = (np.nanmedian(values) < 0) != on_land
    unit_m = 1000 if in_km else 1
    return -unit_m if is_elevation else unit_m


def read_bathymetry(
    path: Path, frame: Frame, stations_m: Array, others_m: Array | None = None
) -> tuple[Seafloor, list[str]]:
    """Reads the seafloor round the stations and any other points. Also returns warnings.

    `stations_m` has rows of east, north and depth. The file's values are depths or elevations, in m or km: whichever
    suits the stations' depths, which may be NaN.
    """
    warnings: list[str] = []
    area = _survey_area(frame, stations_m, others_m)
    read_file = _read_netcdf_file if _is_netcdf(path) else _read_text_file
    as_in_file = read_file(path, frame, stations_m, area, warnings)

    station_depths_m = stations_m[:, 2]
    values = as_in_file(stations_m[:, :2])
    factor = _factor_to_depth_m(values, station_depths_m)
    floor_m = factor * values
    expected_m = np.where(np.isnan(station_depths_m), floor_m, station_depths_m)
    misfit_m = np.nanmedian(np.abs(floor_m - expected_m))
    if misfit_m > max(_MISFIT_M, _MISFIT_SHARE * abs(factor) * np.nanmedian(np.abs(values))):
        warnings.append(f"{path} differs from the stations' depths by {misfit_m:.0f} m; check its units and its area.")

    def seafloor(xy_m: Array) -> Array:
        return factor * as_in_file(xy_m)

    return seafloor, warnings
