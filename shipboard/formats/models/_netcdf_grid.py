"""Writes NetCDF grids on the local map, by the CF conventions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from obsdeck import __version__
from obsdeck.basics._types import Array
from shipboard.experiment._frame import Frame

VERSION = 1  # of the layout, kept in the attribute obsdeck_format
_COMPRESS_ABOVE_VALUES = 100_000
# A variable's units, by the end of its name. The first that fits is taken.
_UNITS = {"_m_s": "m s-1", "_m": "m", "_pa": "Pa", "_percent": "percent", "_deg": "degree", "_s": "s"}
_AXIS_ATTRIBUTES = {
    "x_m": {"axis": "X", "standard_name": "projection_x_coordinate", "long_name": "east"},
    "y_m": {"axis": "Y", "standard_name": "projection_y_coordinate", "long_name": "north"},
    "along_m": {"axis": "X", "long_name": "distance along the line"},
    "depth_m": {"axis": "Z", "long_name": "depth below the seafloor", "positive": "down"},
    "water_depth_m": {"long_name": "depth below the sea surface", "positive": "down"},
}
_WGS84_SEMI_MAJOR_AXIS_M = 6378137.0
_WGS84_INVERSE_FLATTENING = 298.257223563


def _units_of(name: str) -> str:
    for ending, units in _UNITS.items():
        if name.endswith(ending):
            return units
    return "1"


class GridFile:
    """A NetCDF file that is open for writing."""

    def __init__(self, file: netCDF4.Dataset, frame: Frame) -> None:
        self.file = file
        self._frame = frame

    def add(self, name: str, values: Array, dimensions: tuple[str, ...], dtype: str = "f8", **attributes: str) -> None:
        """Adds a variable, with its range of values, and with the units that its name implies."""
        fill = np.nan if dtype == "f4" else None
        compression = "zlib" if values.size > _COMPRESS_ABOVE_VALUES else None
        variable = self.file.createVariable(  # type: ignore[call-overload]
            name, dtype, dimensions, fill_value=fill, compression=compression, complevel=1
        )
        variable[:] = values
        variable.setncatts({"units": _units_of(name), **attributes})
        finite = values[np.isfinite(values)]
        if finite.size:
            variable.setncattr("actual_range", np.array([finite.min(), finite.max()], dtype))

    def add_axes(self, axes: Mapping[str, Array]) -> None:
        """Adds a dimension and its coordinate variable for each axis."""
        for name, values in axes.items():
            self.file.createDimension(name, len(values))
            self.add(name, values, (name,), **_AXIS_ATTRIBUTES[name])

    def add_layers(self, dimensions: tuple[str, ...], layers: Mapping[str, tuple[str, Array]]) -> None:
        """Adds gridded variables in single precision. Each has a description and its values."""
        mapping = {"coordinates": "latitude longitude", "grid_mapping": "projection"} if self._frame.origin else {}
        for name, (description, values) in layers.items():
            self.add(name, values, dimensions, "f4", long_name=description, **mapping)

    def georeference(self, dimensions: tuple[str, ...], nodes_m: Array) -> None:
        """Adds each node's longitude and latitude, and the projection, if the map has an origin.

        The last axis of `nodes_m` is east and north.
        """
        if not self._frame.origin:
            return
        degrees = self._frame.from_metres(nodes_m).reshape(nodes_m.shape)
        self.add("longitude", degrees[..., 0], dimensions, standard_name="longitude", units="degrees_east")
        self.add("latitude", degrees[..., 1], dimensions, standard_name="latitude", units="degrees_north")
        origin_longitude, origin_latitude = self._frame.origin
        projection = {
            "grid_mapping_name": "azimuthal_equidistant",
            "longitude_of_projection_origin": origin_longitude,
            "latitude_of_projection_origin": origin_latitude,
            "semi_major_axis": _WGS84_SEMI_MAJOR_AXIS_M,
            "inverse_flattening": _WGS84_INVERSE_FLATTENING,
        }
        self.file.createVariable("projection", "i4").setncatts(projection)


@contextmanager
def grid_file(path: Path, frame: Frame) -> Iterator[GridFile]:
    """Creates a file for grids on the map `frame`."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "CF-1.8", "source": f"obsdeck {__version__}", "obsdeck_format": VERSION})
        yield GridFile(file, frame)


def write_grid(path: Path, frame: Frame, axes: Mapping[str, Array], layers: Mapping[str, tuple[str, Array]]) -> None:
    """Writes maps. Each layer has a description, and values on `axes`, in their order, with NaN for no value.

    GMT reads the first layer.
    """
    with grid_file(path, frame) as grid:
        grid.add_axes(axes)
        grid.add_layers(tuple(axes), layers)
        nodes_m = np.dstack(np.meshgrid(axes["x_m"], axes["y_m"]))
        grid.georeference(("y_m", "x_m"), nodes_m)
