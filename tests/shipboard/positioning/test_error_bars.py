"""Over 200 cases, the 95% ellipses must hold the truth 92 to 98% of the time."""

import numpy as np
import pytest

from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._either_side import relocate_either_side
from shipboard.positioning._ranging import locate_either_side
from shipboard.positioning._relocation import Water
from testbeds import straight_rays as cases

CASES = 200


def inside(error_m, covariance):
    return error_m[:2] @ np.linalg.solve(covariance[:2, :2], error_m[:2]) < 5.991


def test_ranging_surveys():
    random, held = np.random.default_rng(1), []
    for _ in range(CASES):
        pings, drop_m, true_m = cases.ranging(random)
        fix = locate_either_side(pings, drop_m, SoundSpeed.uniform(1500), 30)
        held.append(inside(fix.values[:3] - true_m, fix.covariance))
    print(f"held {np.mean(held):.1%}")
    assert 0.92 <= np.mean(held) <= 0.98


def test_a_station_under_crossing_lines_with_blunders_and_a_clock_error():
    random, held, errors = np.random.default_rng(1), [], []
    for _ in range(CASES):
        listed, arrivals, true = cases.water_waves(
            random, [(0, 0, 2500, 0)], cases.crossing_lines(), (300, 300, 100, 0.05), (0,) * 4
        )
        found = relocate_either_side(listed, arrivals, Water(SoundSpeed.uniform(1490), 0))[0]
        errors.append(found.geometry.stations.state[0] - true[0][0])
        held.append(inside(errors[-1], found.station_covariance[0]))
    across_m, clock_s = np.hypot(*np.transpose(errors)[:2]), np.abs(errors)[:, 3]
    print(f"held {np.mean(held):.1%}; 95% within", np.percentile([across_m, clock_s], 95, axis=1), "m and s")
    assert 0.92 <= np.mean(held) <= 0.98
    assert np.percentile(across_m, 95) < 1.5
    assert np.percentile(clock_s, 95) < 0.002


@pytest.mark.long
def test_stations_and_shots_all_free():
    random, held, azimuth = np.random.default_rng(1), [], np.linspace(0, 2 * np.pi, 9)[:-1]
    stations = np.column_stack([1500 * np.sin(azimuth), 1500 * np.cos(azimuth), 0 * azimuth + 2500, 0 * azimuth])
    for _ in range(CASES):
        shots = np.column_stack([random.uniform(-2500, 2500, (30, 2)), np.full(30, 1000), np.zeros(30)])
        listed, arrivals, true = cases.water_waves(
            random, stations, shots, (10, 10, 10, 0), (30, 30, 10, 0.002), blunders=0.02
        )
        found = relocate_either_side(listed, arrivals, Water(SoundSpeed.uniform(1490), 0))[0]
        held.append([inside(found.geometry.stations.state[0] - true[0][0], found.station_covariance[0])])
        held[-1].append(inside(found.geometry.shots.state[0] - true[1][0], found.shot_covariance[0]))
    print(f"held {np.mean(held, axis=0)}")
    assert (np.abs(np.mean(held, axis=0) - 0.95) <= 0.03001).all()
