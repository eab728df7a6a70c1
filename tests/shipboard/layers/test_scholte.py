import numpy as np
import pytest
import xarray

import shipboard
from testbeds.crusts import band_m_s, ring, scholte_picks
from testbeds.tables import rms


@pytest.mark.parametrize("seed", [0, 1])
def test_a_band_is_recovered_from_58_picks(tmp_path, seed):
    random = np.random.default_rng(seed)
    shipboard.invert_scholte(**scholte_picks(ring(tmp_path, random), random))
    grid = xarray.load_dataset(tmp_path / "out/map.nc")
    nodes_m = np.dstack(np.meshgrid(grid.x_m, grid.y_m))
    error_m_s, radius_m = grid.vs_m_s.values - band_m_s(nodes_m), np.linalg.norm(nodes_m, axis=2)
    assert grid.vs_m_s.dims == grid.sigma_m_s.dims == ("y_m", "x_m")
    assert np.abs(error_m_s[radius_m < 900]).max() < 25
    assert np.isnan(error_m_s[radius_m > 2000]).all()
    assert 0.3 < rms((error_m_s / grid.sigma_m_s.values)[np.isfinite(error_m_s)]) < 1.5


def test_the_moduli_are_the_papers(tmp_path):
    survey = ring(tmp_path, np.random.default_rng(0))
    found = shipboard.invert_scholte(**survey.picks(survey.range_m / 420, 0.02, "Scholte"))
    assert round(found["shear_modulus_pa"] / 1e6) == 425
    assert [round(found[name] / 1e9, 1) for name in ("lame_lambda_pa", "bulk_modulus_pa", "young_modulus_pa")] == [
        10.8,
        11.1,
        1.3,
    ]
    assert round(found["poisson_ratio"], 2) == 0.48
    assert float(xarray.load_dataset(tmp_path / "out/map.nc").shear_modulus_pa.median()) == pytest.approx(
        425e6, rel=0.01
    )


def test_a_geographic_map_knows_where_it_is(demo_of):
    grid = xarray.load_dataset(demo_of()[0] / "results/scholte/map.nc")
    assert (float(grid.latitude.mean()), float(grid.longitude.mean())) == pytest.approx((9.833, -104.29), abs=0.003)
