import numpy as np
import pytest

import shipboard
from testbeds.crusts import line, line_crust, shell_times
from testbeds.tables import column, rms, rows, summary, write_csv


@pytest.fixture
def inverted(obsdeck, tmp_path):
    def run(range_m, time_s, source_m=2000, **shot_columns):
        names, noise_s = np.arange(len(range_m)), np.random.default_rng(0).normal(0, 0.001, len(range_m))
        stations = write_csv(tmp_path / "stations.csv", station=["A"], x_m=0, y_m=0, depth_m=2000)
        shots = write_csv(tmp_path / "shots.csv", shot=names, x_m=range_m, y_m=0, depth_m=source_m, **shot_columns)
        picks = write_csv(
            tmp_path / "picks.csv", shot=names, station="A", phase="P", time_s=time_s + noise_s, sigma_s=0.001
        )
        obsdeck(
            "invert", "profile", "--stations", stations, "--shots", shots, "--picks", picks, "--out", tmp_path / "out"
        )
        table = rows(tmp_path / "out/profile.csv")
        return column(table, "depth_m"), column(table, "vp_m_s"), summary(tmp_path / "out")

    return run


def test_a_gradient_is_recovered_after_the_shot_delay(inverted):
    range_m = np.linspace(50, 4000, 80)
    depth_m, vp_m_s, result = inverted(range_m, np.arcsinh(2 * range_m / 5000) + 0.12, delay_s=0.12)
    assert vp_m_s == pytest.approx(2500 + 2 * depth_m, rel=0.02)
    assert result["rms_s"] < 0.0013


def test_a_layer_over_a_half_space_is_recovered(inverted):
    range_m = np.linspace(30, 2000, 70)
    depth_m, vp_m_s, _ = inverted(
        range_m, np.minimum(range_m / 2200, range_m / 5000 + 240 * np.sqrt(2200.0**-2 - 5000.0**-2))
    )
    assert np.interp([0, 105, 135], depth_m, vp_m_s) == pytest.approx([2200, 2200, 5000], rel=0.03)


def test_the_water_path_of_surface_shots_is_removed(inverted):
    range_m = np.linspace(1200, 8000, 60)
    _, vp_m_s, _ = inverted(range_m, range_m / 4000 + 1990 * np.sqrt(1500.0**-2 - 4000.0**-2), source_m=10)
    assert vp_m_s == pytest.approx(4000, rel=0.02)


def test_an_unsampled_top_is_said_to_be_so(inverted):
    range_m = np.linspace(2500, 6000, 40)
    result = inverted(range_m, np.arcsinh(2 * range_m / 5000))[2]
    assert any("extrapolation" in warning for warning in result["warnings"])


@pytest.mark.parametrize(("name", "layer_2a_m"), [("0S", 129), ("0N", 137), ("120W", 157)])
def test_the_thesis_lines_from_42_noisy_picks(tmp_path, name, layer_2a_m):
    (true_m, true_m_s), errors, covered = line_crust(name), [], 0
    for seed in range(5):
        found = shipboard.invert_profile(**line(tmp_path, np.random.default_rng(seed), name))
        for file in ("profile.csv", "smooth_profile.csv"):
            depth_m, vp_m_s = (column(rows(tmp_path / "out" / file), key) for key in ("depth_m", "vp_m_s"))
            errors.append(
                [vp_m_s[0] - true_m_s[0], np.interp(3500, vp_m_s, depth_m) - np.interp(3500, true_m_s, true_m)]
            )
        covered += found["layer_2a_range_m"][0] < layer_2a_m < found["layer_2a_range_m"][1]
    assert (np.abs(errors) < (150, 15)).all(axis=1).sum() >= 9
    assert covered >= 4


def test_the_branches_of_line_0s(inverted, tmp_path):
    range_m = np.linspace(20, 1900, 140)
    result = inverted(range_m, shell_times(line_crust("0S"), range_m)[0])[2]
    branches = rows(tmp_path / "out/branches.csv")
    at = np.searchsorted(column(branches, "to_m"), [100, 280, 1500])
    assert column(branches, "velocity_m_s")[at] == pytest.approx([2350, 4300, 5150], rel=0.07)
    assert result["smooth_rms_s"] < 0.0012


def test_blunders_are_rejected(inverted, tmp_path):
    range_m = np.linspace(50, 4000, 60)
    depth_m, vp_m_s, result = inverted(range_m, np.arcsinh(2 * range_m / 5000) + 0.08 * (np.arange(60) % 11 == 5))
    assert result["rejected_picks"] == 5
    assert rms(vp_m_s / (2500 + 2 * depth_m) - 1) < 0.02
