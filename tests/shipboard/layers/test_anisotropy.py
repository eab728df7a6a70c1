import numpy as np
import pytest

import shipboard
from shipboard.jobs import _travel_time_inputs as _first_breaks
from shipboard.layers import _anisotropy_job as _anisotropy
from testbeds.crusts import RING, ring, shell_times
from testbeds.tables import column, rows


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(_anisotropy, "draw_anisotropy", lambda *_: None)
    monkeypatch.setattr(_first_breaks, "draw_residuals", lambda *_: None)


def planted_s(survey, fast_deg):
    """4% from the slowest to the fastest horizontal velocity, at every depth."""
    return -0.02 * survey.slowness * survey.range_m * np.cos(2 * (survey.azimuth - np.radians(fast_deg)))


def test_four_percent_is_found_under_corrections_and_noise(tmp_path, undrawn):
    errors_deg, percents = [], []
    for seed, fast_deg in enumerate(range(5, 180, 15)):
        survey = ring(tmp_path, random := np.random.default_rng(seed))
        time_s = survey.time_s + survey.corrections_s + planted_s(survey, fast_deg) + random.normal(0, 0.005, 144)
        found = shipboard.invert_anisotropy(**survey.picks(time_s, 0.005), profile=survey.profile)
        errors_deg.append((found["fast_azimuth_deg"] - fast_deg + 90) % 180 - 90)
        percents.append(found["percent"])
        assert found["significant"]
    assert np.abs(errors_deg).max() < 10
    assert np.mean(percents) == pytest.approx(4, abs=0.4)


@pytest.mark.long
@pytest.mark.parametrize("corrections", [0, 1])
def test_isotropic_data_are_seldom_called_significant(tmp_path, undrawn, corrections):
    survey, called = ring(tmp_path, random := np.random.default_rng(0)), 0
    for _ in range(120):
        time_s = survey.time_s + corrections * survey.corrections_s + random.normal(0, 0.01, 144)
        found = shipboard.invert_anisotropy(**survey.picks(time_s, 0.006), profile=survey.profile)
        called += found["significant"]
        assert found["significant"] != any("no significant" in warning for warning in found["warnings"])
    assert called <= 9  # 5% of them is 6, give or take 2.4


def test_the_amplitude_is_put_at_its_depth(obsdeck, tmp_path):
    survey, nodes_m = ring(tmp_path, np.random.default_rng(0)), np.array([0, 100, 155, 200, 400, 500, 1000])
    change_m_s, vp_m_s = np.interp(nodes_m, (100, 200, 500), (0, 20, 0)), np.interp(nodes_m, *RING)
    slower_s, faster_s = (shell_times((nodes_m, vp_m_s + sign * change_m_s), survey.range_m)[0] for sign in (-1, 1))
    time_s = survey.time_s + 5 * (faster_s - slower_s) / 2 * np.cos(2 * (survey.azimuth - np.radians(157)))
    picks = survey.picks(time_s + np.random.default_rng(0).normal(0, 0.0005, 144), 0.0005)
    options = [word for name, path in picks.items() for word in (f"--{name}", path)]
    assert (
        "Fast azimuth 15"
        in obsdeck("invert", "anisotropy", *options, "--profile", survey.profile, "--depths", "0,100,200,500").out
    )
    table = rows(tmp_path / "out/anisotropy.csv")
    assert column(table, "amplitude_m_s")[2] == pytest.approx(100, abs=20)
    assert (np.abs(column(table, "amplitude_m_s")[[0, 1, 3]]) < 3 * column(table, "sigma_m_s")[[0, 1, 3]]).all()
