import numpy as np
import pytest
import xarray

from obsdeck import InputError
from shipboard.experiment._frame import Frame
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.water._bathymetry import read_bathymetry

POINTS_M = np.array([[-3000.0, -2000], [0, 0], [2500, 1500]])


def depth_m(frame, longitude, latitude):
    xy_m = frame.to_metres(np.column_stack([np.ravel(longitude), np.ravel(latitude)]))
    return (3000 + np.clip(0.05 * xy_m[:, 0] - 0.02 * xy_m[:, 1], -2000, 2000)).reshape(np.shape(longitude))


def check(path, frame, tolerance_m=0.5):
    true_m = depth_m(frame, *frame.from_metres(POINTS_M).T)
    seafloor, warnings = read_bathymetry(path, frame, np.column_stack([POINTS_M, true_m + 30]))
    assert seafloor(POINTS_M) == pytest.approx(true_m, abs=tolerance_m)
    return warnings


@pytest.mark.parametrize(
    ("origin", "longitude", "latitude"),
    [
        ((-104.3, 9.8), np.linspace(-105, -104, 101), np.linspace(10.5, 9, 151)),
        ((-104.3, 9.8), np.linspace(255, 256, 101), np.linspace(9, 10.5, 151)),
        ((179.995, -17), np.linspace(179, 181, 201), np.linspace(-18, -16, 201)),
        ((-179.999, -17), np.arange(-179.98, 180, 0.04), np.linspace(-17.2, -16.8, 21)),
        ((5, 89.99), np.arange(-179.5, 180), np.linspace(89.5, 90, 101)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_netcdf_anywhere_on_earth(tmp_path, origin, longitude, latitude, sign):
    values = sign * depth_m(frame := Frame(origin), *np.meshgrid(longitude, latitude))
    xarray.Dataset({"elevation": (("lat", "lon"), values)}, {"lat": latitude, "lon": longitude}).to_netcdf(
        tmp_path / "a.nc"
    )
    assert check(tmp_path / "a.nc", frame) == []


def test_gmt_3(tmp_path):
    values = -depth_m(frame := Frame((-104.3, 9.8)), *np.meshgrid(np.linspace(-105, -104, 101), np.linspace(10, 9, 51)))
    fields = {"x_range": ("side", [-105.0, -104]), "y_range": ("side", [9.0, 10]), "dimension": ("side", [101, 51])}
    xarray.Dataset(fields | {"z": ("xysize", values.ravel())}).to_netcdf(tmp_path / "a.grd", format="NETCDF3_CLASSIC")
    assert check(tmp_path / "a.grd", frame) == []


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("swapped", [False, True])
def test_xyz_with_a_hole(tmp_path, scattered, swapped):
    frame, axis = Frame((-58.4, -62.4)), np.linspace(-0.2, 0.2, 81)
    longitude, latitude = (np.ravel(values) for values in np.meshgrid(axis - 58.4, axis / 2 - 62.4))
    longitude, latitude = (
        values + scattered * np.random.default_rng(k).normal(0, 5e-4, values.size)
        for k, values in enumerate((longitude, latitude))
    )
    kept = np.hypot(*(frame.to_metres(np.column_stack([longitude, latitude])) - (6000, -6000)).T) > 2500
    columns = (latitude, longitude) if swapped else (longitude, latitude)
    np.savetxt(
        path := tmp_path / "a.xyz",
        np.column_stack([*columns, -depth_m(frame, longitude, latitude)])[kept],
        header="x y z",
    )
    assert ["swapped" in warning for warning in check(path, frame)] == [True] * swapped
    assert np.isnan(read_bathymetry(path, frame, np.array([[0, 0, 3000.0]]))[0](np.array([[6000.0, -6000]])))


def test_a_real_line_profile_in_kilometres(data):
    stations_km = np.loadtxt(data / "wide-angle-line/offset_depth_OBS.txt")
    stations_m = 1000 * np.insert(stations_km, 1, 0, axis=1)
    seafloor, warnings = read_bathymetry(data / "wide-angle-line/bathy.txt", Frame(), stations_m)
    assert (np.median(np.abs(seafloor(stations_m[:, :2]) - stations_m[:, 2])) < 30, warnings) == (True, [])


def test_the_real_grid_with_swapped_axes(data):
    frame, stations = read_stations(data / "bravoseis/stations.csv")
    seafloor, (warning,) = read_bathymetry(data / "bravoseis/bravoseis.grd", frame, stations.state)
    assert "swapped" in warning
    assert np.nanmedian(np.abs(seafloor(stations.state[:, :2]) - stations.state[:, 2])) < 25
    with pytest.raises(InputError, match="covers none"):
        read_bathymetry(data / "bravoseis/bravoseis.grd", Frame((10, 10)), stations.state)
