"""The grid solver against closed forms and against rays through thin shells."""

import numpy as np
import pytest

from shipboard.experiment._axis import Line
from shipboard.forward._eikonal import march
from shipboard.forward._grid_model import GridModel, as_harmonics
from shipboard.forward._grid_times import Pairs, grid_times
from shipboard.ocean._sound_speed import SoundSpeed
from testbeds.crusts import line_crust, shell_times
from testbeds.varied_crusts import arc_s

WATER = SoundSpeed.uniform(1500)
ALONG_X = Line(np.zeros(2), np.array([1.0, 0.0]))


def error_ms(time_s, true_s):
    return 1000 * np.sqrt(np.mean((time_s - true_s) ** 2))


def hung(x_m, y_m, depth_m, vp_m_s, slope=0.0, floor_m=2500):
    floor_m = floor_m + slope * x_m[:, None] + 0 * y_m
    vp_m_s = np.tile(vp_m_s, (*floor_m.shape, 1))
    return GridModel(x_m, y_m, depth_m, floor_m, vp_m_s, np.zeros((len(depth_m), 2)), None if len(y_m) > 1 else ALONG_X)


def to_one_station(shots_m, swapped=False):
    """`swapped` makes each station seem another, so that times are solved from the shots."""
    count = np.arange(len(shots_m))
    shot, station = (count // 2, count) if swapped else (count, 0 * count)
    return Pairs(shot, station, np.array(shots_m, float), np.zeros((len(count), 3)))


def test_the_top_of_a_gradient_box_is_within_2_ms_on_a_250_m_grid():
    x_m, y_m, depth_m = np.arange(-9500, 9501, 250.0), np.arange(-7500, 7501, 250.0), np.arange(0, 5001, 250.0)
    range_m = np.hypot(x_m[:, None], y_m)
    slowness = np.tile(1 / (2600 + depth_m), (*range_m.shape, 1))
    factor = march(x_m, y_m, depth_m, 0 * range_m, slowness, np.where(range_m == 0, 0, np.inf))
    assert error_ms(factor[:, :, 0] * range_m, arc_s(range_m)) < 2


@pytest.mark.parametrize("slope", [0, 0.15, 0.4])
def test_a_gradient_under_a_sloping_seafloor_gives_circular_arcs(slope):
    axis_m, depth_m = np.arange(-7000, 7001, 250.0), np.linspace(0, 1, 41) ** 1.5 * 5000
    xy_m = np.random.default_rng(0).uniform(-6000, 6000, (300, 2))
    model = hung(axis_m, axis_m, depth_m, 2600 + depth_m, slope, 4000)
    found = grid_times(model, WATER, to_one_station(np.column_stack([xy_m, np.zeros(300)])))
    true_s = arc_s(np.hypot(np.hypot(*xy_m.T), slope * xy_m[:, 0]), gradient=np.hypot(1, slope))
    assert error_ms(found.time_s, true_s) < (0.3 if slope < 0.2 else 2)


@pytest.mark.parametrize("slope", [0, 0.2])
@pytest.mark.parametrize("swapped", [False, True])
def test_an_airgun_ray_enters_the_seafloor_where_its_time_is_least(slope, swapped):
    axis_m, depth_m = np.arange(-8000, 8001, 250.0), np.linspace(0, 1, 41) ** 1.5 * 5000
    xy_m = np.random.default_rng(1).uniform(-6000, 6000, (6, 2)).repeat(2, axis=0)
    model = hung(axis_m, axis_m, depth_m, 2600 + depth_m, slope)
    found = grid_times(model, WATER, to_one_station(np.column_stack([xy_m, 2490 + slope * xy_m[:, 0]]), swapped))
    x_m, y_m = np.meshgrid(*[np.arange(-7000, 7001, 20.0)] * 2)
    crust_s = arc_s(np.hypot(np.hypot(x_m, y_m), slope * x_m), gradient=np.hypot(1, slope))
    true_s = [(crust_s + np.hypot(np.hypot(x_m - x, y_m - y), 2490 + slope * x_m) / 1500).min() for x, y in xy_m]
    assert error_ms(found.time_s, true_s) < 1.5


@pytest.mark.parametrize("flat", [True, False])
def test_the_steep_gradient_of_line_0s_agrees_with_exact_rays(flat):
    crust, range_m = line_crust("0S"), np.linspace(60, 1900, 80)
    axis_m, depth_m = np.arange(-200, 2101, 25.0), np.union1d(np.arange(0, 300, 6.0), crust[0])
    model = hung(axis_m, np.zeros(1) if flat else axis_m, depth_m, np.interp(depth_m, *crust))
    heading = (1, 0) if flat else (0.8, 0.6)
    found = grid_times(model, WATER, to_one_station(np.column_stack([np.outer(range_m, heading), 0 * range_m + 8])))
    assert error_ms(found.time_s, shell_times(crust, range_m, 8)[0]) < 0.4


def test_anisotropy_at_all_depths_scales_the_time_by_azimuth():
    axis_m, depth_m, turn = np.arange(-5000, 5001, 250.0), np.linspace(0, 3000, 31), np.radians(np.arange(0, 360, 15))
    model = hung(axis_m, axis_m, depth_m, 2600 + depth_m)
    model.anisotropy[:] = as_harmonics(np.array([8.0]), np.array([30.0]))
    found = grid_times(model, WATER, to_one_station(4000 * np.column_stack([np.sin(turn), np.cos(turn), 0 * turn])))
    assert error_ms(found.time_s, arc_s(4000) / (1 + 0.04 * np.cos(2 * (turn - np.radians(30))))) < 3


def test_sensitivities_predict_the_delay_of_a_slow_body():
    axis_m, depth_m = np.arange(-6000, 6001, 250.0), np.linspace(0, 3000, 31)
    pairs = to_one_station(np.random.default_rng(2).uniform(-5000, 5000, (200, 3)) * (1, 1, 0))
    model = hung(axis_m, axis_m, depth_m, 2600 + depth_m)
    before = grid_times(model, WATER, pairs, model.axes)
    x_m, y_m, z_m = np.ix_(*model.axes)
    slower = 0.01 * np.exp(-((x_m - 1500) ** 2 + y_m**2 + (z_m - 500) ** 2) / 1500**2)
    model.vp_m_s[:] *= np.exp(-slower)
    delay_s = grid_times(model, WATER, pairs).time_s - before.time_s
    assert error_ms(before.by_node[0] @ slower.ravel(), delay_s[before.order]) < 0.05 * error_ms(delay_s, 0)
