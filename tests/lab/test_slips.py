"""Slips that give a plausible wrong answer must draw a warning."""

import shutil

import numpy as np
import pytest

from tests.support import rows, write_csv


@pytest.mark.parametrize(("speed_m_s", "text"), [(12_000, "No crust is this fast"), (1520, "speed of water")])
def test_a_profile_that_no_crust_has(obsdeck, tmp_path, speed_m_s, text):
    x_m, names = np.arange(1, 13) * 200.0, list(range(12))
    tables = {
        "--stations": write_csv(tmp_path / "a.csv", station=["A"], x_m=[0], y_m=[0], depth_m=[2000]),
        "--shots": write_csv(tmp_path / "b.csv", shot=names, x_m=x_m, y_m=0 * x_m, depth_m=0 * x_m + 2000),
        "--picks": write_csv(tmp_path / "c.csv", shot=names, station="A", phase="P", time_s=x_m / speed_m_s),
    }
    arguments = [part for pair in tables.items() for part in pair]
    warned = obsdeck("invert", "profile", *arguments, "--water-depth", 2000, "--out", tmp_path / "out").err
    assert text in warned
    assert "--water-depth" not in warned


@pytest.mark.parametrize(("temperature", "salinity"), [([39, 37, 36], 35), ([15, 5, 3], 3.5)])
def test_a_cast_in_the_wrong_units(obsdeck, tmp_path, temperature, salinity):
    cast = write_csv(tmp_path / "cast.csv", depth_m=[0, 500, 900], temperature_c=temperature, salinity=[salinity] * 3)
    assert "check its units" in obsdeck("sound-speed", cast, "--out", tmp_path / "out").err


def test_picking_another_gather_into_the_same_table(obsdeck, data, tmp_path):
    for name in ("A", "B"):
        shutil.copy(data / "obs-gather-3c/Z.segy", path := tmp_path / f"{name}.EHZ.segy")
        ran = obsdeck("pick", path, "--phase", "W", "--no-figures", "--out", tmp_path / "picks.csv")
        assert ("picks of A.EHZ.segy" in ran.err) == (name == "B")
    assert {row["station"] for row in rows(tmp_path / "picks.csv")} == {"B"}
