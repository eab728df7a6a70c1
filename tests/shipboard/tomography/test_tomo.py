import numpy as np
import pytest
import xarray

import shipboard
from testbeds import field_surveys
from testbeds.tables import by, column, rms, rows, write_csv
from testbeds.varied_crusts import across_bands, banded, reversed_line, wedge_depths_m
from tests.support import FROZEN

COARSE = {"spacing_m": 700, "depth_m": 6000}


def tables(keywords):
    return {key: keywords[key] for key in ("stations", "shots")}


def words(keywords):
    return [word for key, value in keywords.items() for word in (f"--{key}", value)]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_reversed_lines_layer_thickens(tmp_path, seed):
    assert shipboard.invert_tomo(**reversed_line(tmp_path, np.random.default_rng(seed)))["dimensions"] == 2
    x_m = np.arange(0, 1201, 300.0)
    model = xarray.load_dataset(tmp_path / "out/model.nc").vp_m_s.interp(along_m=x_m)
    half_way_m, fast_m = np.array(
        [np.interp((3250, 5000), np.maximum.accumulate(own), model.depth_m) for own in model.values.T]
    ).T
    assert rms(half_way_m - wedge_depths_m(x_m)[0] - 20) < 12
    assert rms(fast_m - wedge_depths_m(x_m)[1]) < 50
    assert half_way_m[-1] - half_way_m[0] > 35


@pytest.mark.parametrize(
    ("percent", "way", "found"),
    [
        (9, None, 9),
        *(pytest.param(*own, marks=pytest.mark.long) for own in [(0, None, 0), (9, "scan", 9), (9, "9,20,2000", 9)]),
    ],
)
def test_bands_and_shallow_anisotropy_are_told_apart(tmp_path, percent, way, found):
    keywords = banded(tmp_path, np.random.default_rng(3), 120, percent=percent)
    assert shipboard.invert_tomo(**keywords, anisotropy=way, **COARSE)["chi_squared"] < 1.2
    model = xarray.load_dataset(tmp_path / "out/model.nc").sel(x_m=slice(-6000, 6000), y_m=slice(-3500, 3500))
    shallow, true = model.interp(depth_m=750), 6 * across_bands(*np.meshgrid(model.x_m, model.y_m)).ravel()
    assert np.corrcoef(shallow.anomaly_percent.values.ravel(), true)[0, 1] > 0.85
    assert np.polyfit(true, shallow.anomaly_percent.values.ravel(), 1)[0] == pytest.approx(1, abs=0.25)
    assert shallow.anisotropy_percent == pytest.approx(found, abs=1.5)
    assert model.anisotropy_percent.interp(depth_m=2700) < 2
    assert not percent or shallow.fast_azimuth_deg == pytest.approx(20, abs=5)


def test_new_shots_update_the_last_model_and_blunders_are_rejected(tmp_path):
    keywords = banded(tmp_path, np.random.default_rng(4), 130)
    picks = rows(keywords["picks"])
    late_s = 0.4 * (np.arange(len(picks)) % 50 == 7)
    columns = {name: column(picks, name).astype(int) for name in ("shot", "station")} | {
        "time_s": column(picks, "time_s") + late_s
    }
    early = write_csv(
        tmp_path / "early.csv",
        **{k: own[columns["shot"] < 100] for k, own in columns.items()},
        phase="P",
        sigma_s=0.008,
    )
    cold = shipboard.invert_tomo(**keywords | {"picks": early}, **COARSE)
    write_csv(keywords["picks"], **columns, phase="P", sigma_s=0.008)
    warm = shipboard.invert_tomo(**keywords, model=tmp_path / "out/model.nc", **COARSE)
    assert warm["updated"]
    assert len(warm["steps"]) <= 2 < len(cold["steps"])
    assert warm["rms_s"] < 0.009
    assert (column(rows(tmp_path / "out/residuals.csv"), "used") == (late_s == 0)).all()


def test_a_station_term_takes_up_a_wrong_clock_and_is_predicted(tmp_path, figures):
    keywords = reversed_line(tmp_path, np.random.default_rng(0), range(0, 1201, 200))
    write_csv(
        keywords["stations"],
        station=range(7),
        x_m=range(0, 1201, 200),
        y_m=0,
        depth_m=2500,
        clock_offset_s=-0.02 * (np.arange(7) == 3),
    )
    shipboard.invert_tomo(**keywords, station_terms=True)
    assert float(by(tmp_path / "out/station_terms.csv", "station")["3"]["correction_s"]) == pytest.approx(
        0.02 * 6 / 7, abs=0.003
    )
    shipboard.model_times(**tables(keywords), model=tmp_path / "out/model.nc", out=tmp_path / "times.csv")
    predicted_s = column(rows(tmp_path / "out/residuals.csv"), "predicted_s")
    assert column(rows(tmp_path / "times.csv"), "time_s")[: len(predicted_s)] == pytest.approx(predicted_s, abs=2e-5)


def test_a_land_line_and_its_tomo2d_mesh(data, tmp_path):
    keywords = field_surveys.koenigsee(data, tmp_path)
    assert shipboard.invert_tomo(**keywords)["all_picks_rms_s"] < 0.0006
    for name in ("nc", "smesh"):
        shipboard.model_times(**tables(keywords), model=tmp_path / f"out/model.{name}", out=tmp_path / f"{name}.csv")
    assert rms(column(rows(tmp_path / "nc.csv"), "time_s") - column(rows(tmp_path / "smesh.csv"), "time_s")) < 2e-5
    again = shipboard.invert_tomo(**keywords | {"out": tmp_path / "again"}, model=tmp_path / "out/model.smesh")
    assert again["starting_rms_s"] < 0.0007


def test_a_real_tomo2d_mesh_predicts_its_authors_picks(data, tmp_path):
    shipboard.import_picks(data / "wide-angle-line/ttimes.dat", out=tmp_path)
    survey, mesh = (
        {name: tmp_path / f"{name}.csv" for name in ("stations", "shots")},
        next(data.glob("wide-angle-line/**/out.*smesh*")),
    )
    survey["stations"].write_text("\n".join(survey["stations"].read_text().split("\n")[:5]))
    shipboard.model_times(**survey, model=mesh, out=tmp_path / "times.csv")
    found = {(row["shot"], row["station"], row["phase"]): float(row["time_s"]) for row in rows(tmp_path / "times.csv")}
    picks = ((row["shot"], row["station"], row["phase"], float(row["time_s"])) for row in rows(tmp_path / "picks.csv"))
    assert np.median([abs(found[pick[:3]] - pick[3]) for pick in picks if pick[:3] in found]) < 0.06


@pytest.mark.long
def test_the_volcano_predicts_shots_that_it_has_not_seen(data, tmp_path):
    """On a coarser grid than the default, which `benchmarks.tomography` runs."""
    found, left_out_s = field_surveys.left_out_s(field_surveys.bravoseis(data, tmp_path), spacing_m=700)
    assert (found["all_picks_rms_s"] < 0.015, rms(left_out_s) < 0.018) == (True, True)
    assert found["checkerboard_correlation"] > 0.6


def test_the_first_version_of_the_model_file_opens(tmp_path):
    frozen = FROZEN / "model-1"
    shipboard.model_times(
        stations=frozen / "stations.csv",
        shots=frozen / "shots.csv",
        model=frozen / "model.nc",
        out=tmp_path / "times.csv",
    )
    picks = column(rows(frozen / "picks.csv"), "time_s")
    assert rms(column(rows(tmp_path / "times.csv"), "time_s")[: len(picks)] - picks) < 0.003


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--anisotropy", "lots"), "PERCENT,AZIMUTH"),
        (("--anisotropy", "solve"), "this survey is a line"),
        (("--spacing", "0.01"), "give a larger --spacing"),
        (("--model", FROZEN / "model-1/picks.csv"), "picks.csv, line 1: is neither"),
        (("--model", FROZEN / "model-1/missing.nc"), "missing.nc"),
    ],
)
def test_bad_options_are_explained(obsdeck, tmp_path, options, cause):
    survey = {name: FROZEN / f"model-1/{name}.csv" for name in ("stations", "shots", "picks")}
    assert cause in obsdeck("invert", "tomo", *words(survey), "--out", tmp_path / "out", *options, status=2).err
    assert not (tmp_path / "out").exists()


def test_a_damaged_model_is_refused(obsdeck, tmp_path):
    (tmp_path / "model.nc").write_bytes((FROZEN / "model-1/model.nc").read_bytes()[:9000])
    survey = {name: FROZEN / f"model-1/{name}.csv" for name in ("stations", "shots")} | {"model": tmp_path / "model.nc"}
    assert (
        "model.nc: is damaged" in obsdeck("model", "times", *words(survey), "--out", tmp_path / "t.csv", status=2).err
    )
