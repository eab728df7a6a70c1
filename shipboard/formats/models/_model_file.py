"""`model.nc`: a 2-D or 3-D velocity model, with all that is needed to predict times from it.

That is the seafloor, the water's sound speed, the anisotropy, the map's projection and any station corrections. Depth
is below the seafloor. In memory a model's axes are x, y and depth. In the file they are reversed, and a 2-D model has
the one axis `along_m` in place of y and x.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import netCDF4
import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import unreadable
from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line
from shipboard.experiment._frame import Frame
from shipboard.formats.models._netcdf_grid import VERSION, grid_file
from shipboard.formats.models._tomo2d import read_mesh
from shipboard.forward._grid_model import GridModel, as_harmonics, as_percent
from shipboard.ocean._sound_speed import SoundSpeed

_NETCDF_MAGIC = b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"
_MOST_NODES = 200_000_000  # a larger variable is refused before it is loaded
_SLOWEST_M_S = 20  # velocities must lie between these two
_FASTEST_M_S = 30_000


@dataclass(frozen=True)
class SavedModel:
    model: GridModel
    frame: Frame | None  # a tomo2d mesh has none
    water: SoundSpeed
    damping: float | None = None  # only a model that obsdeck fitted has one
    terms_s: Mapping[str, float] = field(default_factory=dict)  # each station's correction, by name


def write_model(path: Path, saved: SavedModel, layers: Mapping[str, tuple[str, Array]]) -> None:
    """Writes a model, with any more variables. Each of those `layers` has a description, and values on its grid."""
    model = saved.model
    map_axes = {"along_m": model.x_m} if model.line else {"y_m": model.y_m, "x_m": model.x_m}
    map_dimensions = tuple(map_axes)
    map_shape = [len(axis_m) for axis_m in map_axes.values()]
    all_layers = {"vp_m_s": ("P velocity, averaged over azimuth", model.vp_m_s), **layers}
    depth_first = {name: (text, values.T.reshape(-1, *map_shape)) for name, (text, values) in all_layers.items()}
    percent, fast_azimuth_deg = as_percent(model.anisotropy)
    nodes_m = model.nodes_m().reshape(*model.floor_m.shape, 2)
    nodes_m = nodes_m.transpose(1, 0, 2).reshape(*map_shape, 2)

    with grid_file(path, saved.frame or Frame()) as grid:
        grid.add_axes({"depth_m": model.depth_m, **map_axes, "water_depth_m": saved.water.depth_m})
        grid.add_layers(("depth_m", *map_dimensions), depth_first)
        floor_m = model.floor_m.T.reshape(map_shape)
        grid.add("seafloor_m", floor_m, map_dimensions, long_name="depth below the sea surface")
        grid.add("sound_speed_m_s", saved.water.speed_m_s, ("water_depth_m",))
        grid.add("anisotropy_percent", percent, ("depth_m",))
        grid.add("fast_azimuth_deg", fast_azimuth_deg, ("depth_m",))
        grid.georeference(map_dimensions, nodes_m)
        if model.line:
            grid.add("x_m", nodes_m[:, 0], map_dimensions, long_name="east")
            grid.add("y_m", nodes_m[:, 1], map_dimensions, long_name="north")
        if saved.terms_s:
            grid.file.createDimension("station", len(saved.terms_s))
            stations = grid.file.createVariable("station", str, ("station",))
            stations[:] = np.array(list(saved.terms_s), object)
            grid.add("correction_s", np.array(list(saved.terms_s.values())), ("station",))
        if saved.damping:
            grid.file.damping = saved.damping


def _variable(file: netCDF4.Dataset, name: str, path: Path) -> Array:
    """A variable's values as floats, with NaN where there is none."""
    if name not in file.variables:
        raise InputError(f"is not a velocity model from invert tomo: it has no {name}", path)
    if file[name].size > _MOST_NODES:
        raise InputError(f"has {file[name].size:,} nodes, over the limit of {_MOST_NODES:,}", path)
    return np.asarray(np.ma.filled(file[name][:].astype(float), np.nan))


def _grid_model(file: netCDF4.Dataset, path: Path) -> GridModel:
    vp_m_s = _variable(file, "vp_m_s", path)
    depth_m = _variable(file, "depth_m", path)
    x_m = _variable(file, "x_m", path)
    y_m = _variable(file, "y_m", path)
    line = None
    if "along_m" in file.variables:  # a 2-D model, whose x_m and y_m are its nodes' places on the map
        first_m, last_m = np.column_stack([x_m, y_m])[[0, -1]]
        x_m = _variable(file, "along_m", path)
        y_m = np.zeros(1)
        heading = (last_m - first_m) / np.ptp(x_m)
        line = Line(first_m - x_m[0] * heading, heading)
    floor_m = np.ascontiguousarray(_variable(file, "seafloor_m", path).reshape(len(y_m), len(x_m)).T)
    vp_m_s = np.ascontiguousarray(vp_m_s.reshape(len(depth_m), len(y_m), len(x_m)).T)
    percent = _variable(file, "anisotropy_percent", path)
    fast_azimuth_deg = _variable(file, "fast_azimuth_deg", path)
    return GridModel(x_m, y_m, depth_m, floor_m, vp_m_s, as_harmonics(percent, fast_azimuth_deg), line)


def _frame(file: netCDF4.Dataset) -> Frame:
    projection = file.variables.get("projection")
    if projection is None:
        return Frame()
    return Frame((float(projection.longitude_of_projection_origin), float(projection.latitude_of_projection_origin)))


def _from_netcdf(file: netCDF4.Dataset, path: Path) -> SavedModel:
    if getattr(file, "obsdeck_format", VERSION) > VERSION:
        raise InputError("was written by a later obsdeck; upgrade to read it", path)
    model = _grid_model(file, path)
    frame = _frame(file)
    water = SoundSpeed(_variable(file, "water_depth_m", path), _variable(file, "sound_speed_m_s", path))
    corrections_s = {}
    if "station" in file.variables:
        corrections_s = dict(zip(file["station"][:], _variable(file, "correction_s", path), strict=True))
    return SavedModel(model, frame, water, getattr(file, "damping", None), corrections_s)


def _check_values(saved: SavedModel, path: Path) -> None:
    model = saved.model
    axes_increase = all((np.diff(axis_m) > 0).all() for axis_m in model.axes)
    if not axes_increase or model.depth_m[0] != 0:
        raise InputError("has an axis that does not increase, or depths that do not start at the seafloor", path)
    speeds_m_s = np.append(model.vp_m_s, saved.water.speed_m_s)
    plausible = speeds_m_s.min() > _SLOWEST_M_S and speeds_m_s.max() < _FASTEST_M_S
    if not (plausible and np.isfinite(model.floor_m).all()):
        raise InputError("has a seafloor or velocities that are missing or impossible; a tomo2d mesh is in km/s", path)


def read_model(path: Path) -> SavedModel:
    """Reads a `model.nc` or a tomo2d mesh, whichever the file is."""
    try:
        with path.open("rb") as stream:
            is_netcdf = stream.read(4) in _NETCDF_MAGIC
    except OSError as error:
        raise unreadable(path, error) from None
    if is_netcdf:
        try:
            with netCDF4.Dataset(path) as file:
                saved = _from_netcdf(file, path)
        except (OSError, RuntimeError, ValueError, AttributeError) as error:
            raise InputError(f"is damaged, and cannot be read as a model ({error})", path) from None
    else:
        model, water_m_s = read_mesh(path)
        saved = SavedModel(model, None, SoundSpeed.uniform(water_m_s))
    _check_values(saved, path)
    return saved
