import numpy as np
import pytest
from scipy.optimize import minimize

from testbeds.crusts import line_crust, shell_times, write_line_profile
from testbeds.tables import column, rows, write_csv


@pytest.fixture
def traced(obsdeck, tmp_path):
    def run(depth_m, vp_m_s, range_m=2000):
        profile = write_csv(tmp_path / "profile.csv", depth_m=depth_m, vp_m_s=vp_m_s)
        obsdeck("model", "rays", "--profile", profile, "--range", range_m, "--out", tmp_path / "out")
        first = rows(tmp_path / "out/first_arrivals.csv")
        return column(first, "range_m"), column(first, "time_s"), rows(tmp_path / "out/rays.csv")

    return run


def curve(table, kind, bounces=0, top_m=None):
    own = [r for r in table if (r["kind"], int(r["bounces"])) == (kind, bounces) and top_m in (None, float(r["top_m"]))]
    return column(own, "range_m"), column(own, "time_s")


def test_a_gradient_and_its_multiples(traced):
    range_m, time_s, table = traced([0, 2000], [2500, 6500])
    assert time_s == pytest.approx(np.arcsinh(range_m / 2500), abs=2e-6)
    range_m, time_s = curve(table, "turning", 2)
    assert time_s == pytest.approx(3 * np.arcsinh(range_m / 7500), abs=2e-6)


def test_a_step_reflects_and_guides(traced):
    range_m, time_s, table = traced([0, 100, 100], [2000, 2000, 5000])
    delay_s = 200 * np.sqrt(2000.0**-2 - 5000.0**-2)
    assert time_s == pytest.approx(np.minimum(range_m / 2000, range_m / 5000 + delay_s), abs=2e-6)
    range_m, time_s = curve(table, "reflected", 1)
    assert time_s == pytest.approx(np.hypot(range_m, 400) / 2000, abs=2e-6)
    range_m, time_s = (own[-2:] for own in curve(table, "peg-leg", 1))
    assert time_s == pytest.approx(range_m / 5000 + 2 * delay_s, abs=2e-6)


def test_a_low_velocity_zone_casts_a_shadow(traced):
    table = traced([0, 100, 100, 300, 300, 900], [3000, 4000, 3000, 3000, 4500, 6000], 4000)[2]
    lid_m, (deep_m, deep_s) = curve(table, "turning", top_m=0)[0], curve(table, "turning", top_m=300)
    assert lid_m.max() == pytest.approx(2 * np.sqrt(4000**2 - 3000**2) / 10, abs=0.01)
    assert deep_m.min() > lid_m.max()
    depth_m = np.arange(0.005, 300, 0.01)
    slowness = 1 / np.where(depth_m < 100, 3000 + 10 * depth_m, 3000)
    assert deep_s[0] - deep_m[0] / 4500 == pytest.approx(0.02 * np.sqrt(slowness**2 - 4500.0**-2).sum(), abs=1e-5)


def test_line_0s_triplicates_and_agrees_with_thin_shells(traced):
    range_m, time_s, table = traced(*line_crust("0S"))
    assert time_s[1:] == pytest.approx(shell_times(line_crust("0S"), range_m[1:])[0], abs=1e-4)
    for top_m in (32, 82):
        assert (np.diff(curve(table, "turning", top_m=top_m)[0]) < 0).any()
    assert 330 < curve(table, "turning", top_m=82)[0].min() < 450


@pytest.mark.parametrize("source_m", [10, 1900])
def test_the_water_path_over_a_slope_is_fermats(obsdeck, tmp_path, source_m):
    def floor_m(x_m, y_m):
        return 2000 + 0.1 * x_m - 0.15 * y_m

    x_m, y_m = (own.ravel() for own in np.mgrid[-2000:8001:250, -3000:3001:250])
    np.savetxt(
        grid := tmp_path / "floor.csv",
        np.column_stack([x_m, y_m, floor_m(x_m, y_m)]),
        delimiter=",",
        header="x_m,y_m,depth_m",
        comments="",
    )
    stations = write_csv(tmp_path / "stations.csv", station=["A"], x_m=0, y_m=0, depth_m=2000)
    shots = write_csv(
        tmp_path / "shots.csv", shot=[1, 2], x_m=(shots_m := [3000, 6000]), y_m=0, depth_m=source_m, delay_s=0.1
    )
    profile = write_csv(tmp_path / "profile.csv", depth_m=[0, 5000], vp_m_s=[3000, 8000])
    obsdeck(
        "model",
        "times",
        "--stations",
        stations,
        "--shots",
        shots,
        "--bathymetry",
        grid,
        "--profile",
        profile,
        "--out",
        tmp_path / "t.csv",
    )

    def time_s(entry_m, shot_m):
        at_m = np.append(entry_m, floor_m(*entry_m))
        return np.linalg.norm(at_m - (shot_m, 0, source_m)) / 1500 + 2 * np.arcsinh(
            np.linalg.norm(at_m - (0, 0, 2000)) / 6000
        )

    least_s = [minimize(time_s, (own - 100, 100), own, "Nelder-Mead", options={"fatol": 1e-8}).fun for own in shots_m]
    direct_s = np.hypot(shots_m, 2000 - source_m) / 1500
    assert column(rows(tmp_path / "t.csv"), "time_s") - 0.1 == pytest.approx([*least_s, *direct_s], abs=5e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,2.3\n100,5.0", "line 2: vp_m_s 2.3 is outside"),
        ("0,2300\n100,5000\n50,5100", "line 4: depth_m 50 is above"),
        ("2500,2300\n2700,5000", "line 2: begins at 2500 m"),
        ("0,2300,2200", "line 2: vs_m_s 2200 is too near"),
    ],
)
def test_a_bad_profile_is_explained(obsdeck, tmp_path, text, cause):
    (profile := write_line_profile(tmp_path / "p.csv")).write_text(f"depth_m,vp_m_s,vs_m_s\n{text}\n")
    assert cause in obsdeck("model", "rays", "--profile", profile, "--out", tmp_path / "out", status=2).err
