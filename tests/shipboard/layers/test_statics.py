import numpy as np
import pytest
import xarray

import shipboard
from testbeds.crusts import RING, SHOT_MS, STATION_MS, Survey, ring, shell_times
from testbeds.tables import by, column, rms, rows, summary, write_csv


def with_layer(survey, thickness_m):
    """The ring's times when its surface layer is `thickness_m(xy)` thick at each end."""
    return np.array(
        [
            shell_times(
                ([0, *(np.array(RING[0][1:]) - 100 + (thickness_m(a) + thickness_m(b)) / 2)], RING[1]),
                x[None],
                shells=400,
            )[0][0]
            for a, b, x in zip(survey.start_m, survey.end_m, survey.range_m, strict=True)
        ]
    )


@pytest.mark.parametrize("with_profile", [True, False])
def test_the_papers_corrections_come_back(tmp_path, with_profile):
    errors_ms, sigmas_ms = [], []
    for seed in range(3):
        survey = ring(tmp_path, random := np.random.default_rng(seed))
        picks = survey.picks(survey.time_s + survey.corrections_s + random.normal(0, 0.01, 144), 0.01)
        shipboard.invert_statics(**picks, profile=survey.profile if with_profile else None)
        table = rows(tmp_path / "out/statics.csv")
        errors_ms.append(1000 * column(table, "correction_s") - (*SHOT_MS, *STATION_MS))
        sigmas_ms.append(1000 * column(table, "sigma_s"))
    assert max(map(rms, errors_ms)) < 4
    assert 0.5 < rms(np.divide(errors_ms, sigmas_ms)) < 1.2


def test_thickening_from_the_axis_and_its_map(obsdeck, tmp_path):
    survey = ring(tmp_path, random := np.random.default_rng(0))
    mean_m = np.abs(np.vstack([survey.shots_m, survey.stations_m])[:, 0] - 100).mean()

    def thickness_m(xy_m):
        return 100 + 0.04 * (np.abs(xy_m[..., 0] - 100) - mean_m)

    time_s = with_layer(survey, thickness_m) + random.normal(0, 0.002, 144)
    time_s[::30] += 0.1
    options = [word for name, path in survey.picks(time_s, 0.002).items() for word in (f"--{name}", path)]
    said = obsdeck("invert", "statics", *options, "--profile", survey.profile, "--axis", 100, 0, 0).out
    result, table = summary(tmp_path / "out"), rows(tmp_path / "out/statics.csv")
    assert (result["thickening_m_per_km"], result["rejected_picks"]) == (pytest.approx(40, abs=3), 5)
    assert "thickens by" in said
    assert rms(column(table, "correction_s")) < 0.001
    grid = xarray.load_dataset(tmp_path / "out/thickness.nc")
    assert np.diff(grid.x_m)[0] == 80
    error_m = grid.thickness_m.values - thickness_m(np.dstack(np.meshgrid(grid.x_m, grid.y_m)))
    assert rms(error_m[np.isfinite(error_m)]) < 12

    obsdeck("invert", "statics", *options, "--profile", survey.profile)
    table = rows(tmp_path / "out/statics.csv")
    error_m = column(table, "thickness_m") - thickness_m(column(table, "x_m")[:, None])
    assert max(error_m[:18].std(), error_m[18:].std()) < 3


def test_a_wrong_profile_stays_out_of_the_corrections(tmp_path):
    survey = ring(tmp_path, random := np.random.default_rng(1))
    fast = write_csv(tmp_path / "fast.csv", depth_m=RING[0], vp_m_s=np.multiply(RING[1], (1, 1, 1.3, 1.3, 1.3)))
    result = shipboard.invert_statics(
        **survey.picks(survey.time_s + survey.corrections_s + random.normal(0, 0.003, 144), 0.003), profile=fast
    )
    assert np.std(1000 * column(rows(tmp_path / "out/statics.csv"), "correction_s") - (*SHOT_MS, *STATION_MS)) < 2
    assert any("profile misfits" in warning for warning in result["warnings"])


def test_one_station_is_too_few(obsdeck, tmp_path):
    survey = Survey(tmp_path, [(0, 0)], [(x_m, 0) for x_m in range(100, 2000, 100)])
    options = [
        word for name, path in survey.picks(survey.range_m / 4000, 0.002).items() for word in (f"--{name}", path)
    ]
    assert "two stations" in obsdeck("invert", "statics", *options, status=1).err
    assert "three directions" in obsdeck("invert", "anisotropy", *options, status=1).err
    assert not (tmp_path / "out").exists()


def test_the_demos_layer_is_mapped_and_not_taken_for_anisotropy(demo_of):
    folder = demo_of()[0]
    true, table = (
        {kind: by(folder / f"truth/{kind}s.csv", kind) for kind in ("shot", "station")},
        rows(folder / "results/statics.csv"),
    )
    true_m = np.array([float(true[row["kind"]][row["name"]]["thickness_m"]) for row in table])
    assert np.std(column(table, "thickness_m") - true_m) < 0.15 * true_m.std()
    low_m, high_m = summary(folder / "results/statics")["surface_layer_range_m"]
    assert low_m < true_m.mean() < high_m
    assert not summary(folder / "results/anisotropy")["significant"]
    assert summary(folder / "results/scholte")["mean_vs_m_s"] == pytest.approx(420, abs=5)
    page = (folder / "report/index.html").read_text()
    assert [name for name in ("statics", "anisotropy", "scholte") if f'id="{name}"' not in page] == []
    assert "sampled too slowly" in page
