import numpy as np
import pytest

from testbeds.tables import apart_m, by, column, rows, summary, write_csv

TRUE_M = np.array([140.0, -260.0, 2480.0])
ALONG_M = np.linspace(-5000, 5000, 81)
ONE_LINE = np.column_stack([ALONG_M, 0 * ALONG_M])
CROSS = np.vstack([ONE_LINE, ONE_LINE[:, ::-1]])


@pytest.fixture
def relocated(obsdeck, tmp_path):
    """One station under airgun shots, with straight rays."""

    def run(shots_m, *options, drop=(0, 20, 2500), clock_s=0.0, blunders=0.0, **sigmas):
        random, names = np.random.default_rng(1), np.arange(len(shots_m)) + 1
        time_s = np.linalg.norm(np.column_stack([shots_m, 0 * names + 10]) - TRUE_M, axis=1) / 1490 + clock_s
        time_s += random.normal(0, 0.002, len(names)) + (random.random(len(names)) < blunders) * random.uniform(
            0.05, 0.5, len(names)
        )
        stations = write_csv(
            tmp_path / "stations.csv", station=["S1"], x_m=drop[0], y_m=drop[1], depth_m=drop[2], **sigmas
        )
        shots = write_csv(tmp_path / "shots.csv", shot=names, x_m=shots_m[:, 0], y_m=shots_m[:, 1], depth_m=10)
        picks = write_csv(tmp_path / "picks.csv", shot=names, station="S1", phase="W", time_s=time_s, sigma_s=0.002)
        tables = "--stations", stations, "--shots", shots, "--picks", picks
        obsdeck("relocate", *tables, "--sound-speed", 1490, "--out", tmp_path / "out", *options)
        (row,) = rows(tmp_path / "out/stations.csv")
        return {key: float(value) for key, value in row.items() if key != "station"}, summary(tmp_path / "out")

    return run


def test_bravoseis_lands_where_obsloc_did(obsdeck, data, tmp_path):
    folder = data / "bravoseis"
    tables = "--stations", folder / "stations.csv", "--shots", folder / "orca_tomo_shotfile_final.txt"
    options = "--picks", folder / "water-picks", "--sound-speed", 1456, "--source-depth", 15
    assert "lacks BRA05" in obsdeck("relocate", *tables, *options, "--out", tmp_path).err
    ours, theirs = by(tmp_path / "stations.csv", "station"), rows(folder / "obsloc_results.csv")
    assert len(theirs) == 14
    for row in theirs:
        assert apart_m(ours[row["station"]], row["lat"], row["lon"]) < 2
        assert abs(float(ours[row["station"]]["depth_m"]) - float(row["depth_m"])) < 5
    assert summary(tmp_path)["rms_s"] == pytest.approx(0.00464, rel=0.05)


def test_crossing_lines_give_position_and_clock_among_blunders(relocated, tmp_path):
    row, result = relocated(CROSS, clock_s=0.04, blunders=0.08, sigma_time_s=0.1)
    assert np.hypot(row["x_m"] - TRUE_M[0], row["y_m"] - TRUE_M[1]) < 1.5
    assert abs(row["clock_offset_s"] - 0.04) < 2.5 * row["sigma_time_s"]
    residuals = rows(tmp_path / "out/residuals.csv")
    assert np.array_equal(column(residuals, "used") == 0, column(residuals, "residual_s") > 0.03)
    assert result["rms_s"] == pytest.approx(0.002, rel=0.15)


def test_one_line_is_said_to_leave_a_mirror(relocated):
    row, result = relocated(ONE_LINE, "--water-depth", TRUE_M[2], "--seafloor-sigma", 1)
    assert any("S1" in warning and "mirror" in warning and "crossing line" in warning for warning in result["warnings"])
    assert abs(row["y_m"] - TRUE_M[1]) < 2.5 * row["sigma_y_m"]


def test_a_bend_in_the_line_settles_the_side_even_from_the_wrong_one(relocated):
    row, result = relocated(np.column_stack([ALONG_M, 60 * np.cos(ALONG_M / 500)]), drop=(0, 300, 2500))
    assert abs(row["y_m"] - TRUE_M[1]) < 3 * row["sigma_y_m"] < 100
    assert not any("mirror position" in warning for warning in result["warnings"])


def test_a_sigma_of_zero_holds_a_value(relocated):
    row, _ = relocated(CROSS, sigma_depth_m=0)
    assert (row["depth_m"], row["sigma_depth_m"]) == (2500, 0)


def test_a_ring_of_shots_is_said_to_leave_depth_and_clock_undecided(relocated):
    azimuth = np.linspace(0, 6.2, 60)
    _, result = relocated(TRUE_M[:2] + 3000 * np.column_stack([np.sin(azimuth), np.cos(azimuth)]), sigma_time_s=0.1)
    assert any("depth of S1" in warning and "clock" in warning for warning in result["warnings"])


def test_transponder_ranges_stand_in_where_clipping_hides_the_water_wave(obsdeck, tmp_path):
    stations_m, true_m = np.array([[0, 0, 2500], [300, 0, 2505], [150, 260, 2495.0]]), np.array([130, 110, 2490.0])
    names = ["A", "B", "C"]
    tables = (
        *(
            "--stations",
            write_csv(
                tmp_path / "a.csv",
                station=names,
                x_m=stations_m[:, 0],
                y_m=stations_m[:, 1],
                depth_m=stations_m[:, 2],
                sigma_xy_m=0,
                sigma_depth_m=0,
            ),
        ),
        *("--shots", write_csv(tmp_path / "b.csv", shot=[1], x_m=170, y_m=60, depth_m=2490, sigma_xy_m=100)),
        *(
            "--picks",
            write_csv(
                tmp_path / "c.csv",
                shot=[1],
                station="A",
                phase="W",
                time_s=np.linalg.norm(true_m - stations_m[0]) / 1500,
            ),
        ),
    )
    range_m = np.linalg.norm(true_m - (0, 0, 30.5) - stations_m[1:], axis=1)
    ranges = write_csv(tmp_path / "d.csv", shot=1, station=names[1:], range_m=range_m, above_m=30.5, sigma_m=2)
    obsdeck("relocate", *tables, "--ranges", ranges, "--sound-speed", 1500, "--out", tmp_path / "out")
    (shot,) = rows(tmp_path / "out/shots.csv")
    assert [float(shot["x_m"]), float(shot["y_m"])] == pytest.approx(true_m[:2], abs=0.3)


def test_a_ranging_survey_settles_the_side_of_one_line(relocated, tmp_path):
    survey = write_csv(
        tmp_path / "survey.csv", station=["S1"], x_m=143, y_m=-255, depth_m=2482, sigma_xy_m=4, sigma_depth_m=5
    )
    row, result = relocated(ONE_LINE, "--survey", survey)
    assert (abs(row["y_m"] - TRUE_M[1]) < 8, result["warnings"]) == (True, [])
