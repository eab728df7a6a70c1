import numpy as np
import pyproj
import pytest

from shipboard.experiment._frame import Frame
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.ocean._rays import trace
from shipboard.ocean._sound_speed import SoundSpeed

GRADED = SoundSpeed(np.array([0.0, 6000]), np.array([1470.0, 1470 + 0.017 * 6000]))


@pytest.mark.parametrize(("top_m", "bottom_m"), [(10, 3000), (2500, 2510), (2500, 2500), (3000, 500)])
def test_rays_match_the_closed_form_for_a_gradient(top_m, bottom_m):
    range_m = np.array([1.0, 300, 2000, 8000])
    chord2 = range_m**2 + (top_m - bottom_m) ** 2
    exact_s = np.arccosh(1 + 0.017**2 * chord2 / (2 * GRADED.at(top_m) * GRADED.at(bottom_m))) / 0.017
    assert trace(GRADED, range_m, top_m, bottom_m).time_s == pytest.approx(exact_s, abs=2e-6)


def test_a_surface_reflection_in_uniform_water_comes_from_the_image_source():
    rays = trace(SoundSpeed.uniform(1500), np.array([1200.0]), 2400, 0, 2500)
    assert rays.time_s == pytest.approx(np.hypot(1200, 4900) / 1500)


def test_ray_derivatives_match_differences():
    def time_s(range_m=3000.0, first_m=20.0, last_m=2500.0, shift=0.0):
        return trace(GRADED.shifted(shift), np.array([range_m]), first_m, last_m).time_s[0]

    rays, t = trace(GRADED, np.array([3000.0]), 20, 2500), time_s()
    steps = time_s(range_m=3000.1), time_s(first_m=20.1), time_s(last_m=2500.1), time_s(shift=0.1)
    found = np.concatenate([rays.by_range, rays.by_first_depth, rays.by_last_depth, rays.by_speed])
    assert found == pytest.approx((np.array(steps) - t) / 0.1, rel=2e-3)


@pytest.mark.parametrize("centre", [(179.99, -15), (30, 89.9), (-104, 10)])
def test_map_distances_match_geodesics(centre):
    geod = pyproj.Geod(ellps="WGS84")
    points = np.array([geod.fwd(*centre, azimuth, 20_000)[:2] for azimuth in (10, 100, 250)])
    xy_m = Frame.around(points).to_metres(points)
    assert np.hypot(*(xy_m[1] - xy_m[2])) == pytest.approx(geod.inv(*points[1], *points[2])[2], abs=0.1)


def test_first_arrivals_match_closed_forms():
    range_m = np.linspace(10, 3000, 40)
    graded = first_arrivals(Profile(np.array([0, 2000.0]), np.array([2000, 8000.0])), range_m).time_s
    assert graded == pytest.approx(2 / 3 * np.arcsinh(3 * range_m / 4000), abs=2e-5)
    layered = first_arrivals(
        Profile(np.array([0, 100, 100, 900.0]), np.array([2000, 2000, 5000, 5000.0])), range_m
    ).time_s
    head_s = range_m / 5000 + 200 * np.sqrt(2000.0**-2 - 5000.0**-2)
    assert layered == pytest.approx(np.minimum(range_m / 2000, head_s), abs=1e-6)
