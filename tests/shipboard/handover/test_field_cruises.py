"""Real data, and a pool's hand-over on real geometry and times, in two commands."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray

from testbeds.tables import apart_m, by, column, rows, summary


@pytest.mark.long
def test_bravoseis_gives_obslocs_stations_and_a_model(obsdeck, data, tmp_path):
    given = [
        word
        for path in (data / "bravoseis").iterdir()
        if path.name != "obsloc_results.csv"
        for word in ("--from", path)
    ]
    obsdeck("init", cruise := tmp_path / "cruise", *given, "--source-depth", 15)
    assert "BRA05" in obsdeck("quicklook", cruise).err
    found = by(cruise / "results/stations.csv", "station")
    for theirs in rows(data / "bravoseis/obsloc_results.csv"):
        ours = found[theirs["station"]]
        assert (
            np.hypot(apart_m(ours, theirs["lat"], theirs["lon"]), float(ours["depth_m"]) - float(theirs["depth_m"])) < 8
        )
    assert xarray.load_dataset(cruise / "results/model.nc")["vp_m_s"].ndim == 3
    assert summary(cruise / "results/tomo")["rms_s"] < 0.013
    assert 'id="tomo"' in (cruise / "report/index.html").read_text()


def test_one_real_gather_gives_picks_a_profile_and_a_report(obsdeck, data, tmp_path):
    gather = data / "obs-gather-goc/ew0210_o30.segy"
    assert "Set reduced under [pick]" in obsdeck("init", tmp_path, "--from", gather).out
    with (tmp_path / "cruise.toml").open("a") as file:
        file.write("[pick]\nreduced = 7000\n")
    obsdeck("quicklook", tmp_path)
    ours = {row["trace"]: float(row["time_s"]) for row in rows(tmp_path / "results/picks.csv") if row["phase"] == "P"}
    theirs = rows(gather.with_name("picks.csv"))
    off_s = (
        np.array([ours.get(row["trace"], np.inf) for row in theirs])
        - column(theirs, "pick_s")
        + column(theirs, "shot_time_s")
    )
    assert np.mean(np.abs(off_s) < 0.05) > 0.85
    assert 5500 < column(rows(tmp_path / "results/profile.csv"), "vp_m_s").max() < 8200
    assert 'id="profile"' in (tmp_path / "report/index.html").read_text()


@pytest.mark.long
def test_with_a_third_of_the_lines_the_depths_are_inside_their_error_bars(obsdeck, shared, tmp_path):
    found, _ = handed_over(obsdeck, shared, tmp_path, "--seed", "3", "--every", "3")
    for true in rows(tmp_path / "truth/sites.csv"):
        row = found[true["site"]]
        assert abs(float(row["depth_m"]) - float(true["depth_m"])) < 3 * float(row["sigma_depth_m"])
    shutil.rmtree(tmp_path)


def handed_over(obsdeck, shared, folder, *options):
    subprocess.run([sys.executable, shared("tools") / "handover.py", folder, *options], check=True)
    obsdeck("init", cruise := folder / "cruise", "--from", folder / "handover", "--source-depth", 15)
    obsdeck("quicklook", cruise)
    return by(cruise / "results/stations.csv", "station"), summary(cruise / "results")


@pytest.mark.long
@pytest.mark.parametrize("seed", "123")
def test_a_pools_hand_over(obsdeck, shared, tmp_path, seed):
    found, done = handed_over(obsdeck, shared, tmp_path, "--seed", seed)
    assert len(found) == 14
    for true in rows(tmp_path / "truth/sites.csv"):
        row = found[true["site"]]
        across_m, depth_m = apart_m(row, true["lat"], true["lon"]), abs(float(row["depth_m"]) - float(true["depth_m"]))
        if true["closed"] == "True":
            assert (across_m < 4, depth_m < 6) == (True, True), row
        else:
            assert np.hypot(across_m, depth_m) < 20
            assert (across_m < float(row["ellipse_major_m"]), depth_m < 2 * float(row["sigma_depth_m"])) == (True, True)
        if true["dead_hydrophone"] == "True":
            assert f"Dead: the hydrophone (EDH) of {true['site']}." in done["overview"]["instruments"]
    assert done["skipped"]["quakes"] == "No earthquakes were found."
    shutil.rmtree(tmp_path)
