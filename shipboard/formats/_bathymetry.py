"""Bathymetry grids in NetCDF."""

from pathlib import Path

import numpy as np
import xarray

from obsdeck._errors import InputError
from obsdeck._types import Array
from shipboard.ocean._frame import Frame
from shipboard.ocean._seafloor import Grid, Seafloor


def _read_grid(path: Path) -> Grid:
    try:
        with xarray.open_dataset(path, decode_times=False) as data:
            grids = [v for v in data.data_vars.values() if v.ndim == 2 and all(axis in data.coords for axis in v.dims)]
            if not grids:
                raise InputError("holds no two-dimensional grid with coordinates", path)
            grid = grids[0].sortby(list(grids[0].dims))
            if str(grid.dims[0]).lower().startswith(("lon", "x", "east")):
                grid = grid.T
            y, x = (grid[axis].to_numpy().astype(float) for axis in grid.dims)
            values = grid.to_numpy().astype(np.float32)
    except (OSError, ValueError):
        raise InputError("is not a NetCDF grid" if path.is_file() else "no such file", path) from None
    return Grid(x, y, values)


def read_bathymetry(path: Path, frame: Frame, stations_xy_m: Array) -> tuple[Seafloor, list[str]]:
    """Values are depths or elevations, whichever puts the stations under water."""
    grid, warnings = _read_grid(path), []
    if np.isnan(grid.seafloor(frame)(stations_xy_m)).all():
        grid = Grid(grid.y, grid.x, grid.depth_m.T)
        warnings.append(f"The axes of {path} are swapped: it covers the stations only when read the other way round.")
    if np.isnan(values := grid.seafloor(frame)(stations_xy_m)).all():
        kind = "latitude and longitude" if frame.origin else "x_m and y_m"
        raise InputError(f"covers none of the stations, which are given in {kind}", path)
    return Grid(grid.x, grid.y, grid.depth_m * np.sign(np.nanmedian(values))).seafloor(frame), warnings
