"""A tired user's slips, each of which would give a plausible wrong answer."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from shipboard.formats.traces._segy_writer import write_segy
from shipboard.jobs._gather_inputs import GatherReader
from testbeds.tables import rows, summary, write_csv

CRUST = {"depth_m": [0, 400, 600, 2000], "vp_m_s": [2400, 3000, 5000, 6500]}


@pytest.fixture
def line(obsdeck, tmp_path):
    """Makes the options for a line of shots over three stations, whose picks are from the tables without changes."""

    def tables(name, stations=(), shots=()):
        own = {"station": [*"ABC"], "latitude": 10.00012, "longitude": [20.00034, 20.02051, 20.04077], "depth_m": 1500}
        fired = {"shot": range(30), "latitude": 10.00012, "longitude": 20 + 0.00231 * np.arange(30), "depth_m": 10}
        return (
            *("--stations", write_csv(tmp_path / f"{name}-stations.csv", **own | dict(stations))),
            *("--shots", write_csv(tmp_path / f"{name}-shots.csv", **fired | dict(shots))),
        )

    profile, picks = write_csv(tmp_path / "profile.csv", **CRUST), tmp_path / "picks.csv"
    obsdeck("model", "times", *tables("true"), "--profile", profile, "--out", picks)
    return lambda **changes: (*tables("used", **changes), "--picks", picks, "--out", tmp_path / "out")


def test_a_forgotten_sound_speed_is_named_where_it_is_not_solved_for(obsdeck, line):
    assert "moves the times by 20 ms" in obsdeck("invert", "profile", *line()).err
    assert "was taken to be" not in obsdeck("invert", "profile", *line(), "--sound-speed", 1500).err
    assert "was taken to be" not in obsdeck("relocate", *line()).err


def test_a_station_off_the_seafloor_is_named_unless_it_is_being_relocated(obsdeck, line, tmp_path):
    longitude, latitude = (own.ravel() for own in np.meshgrid(np.linspace(19.9, 20.2, 31), np.linspace(9.9, 10.1, 21)))
    np.savetxt(floor := tmp_path / "floor.xyz", np.column_stack([longitude, latitude, 0 * latitude + 1500]))
    options = *line(stations={"depth_m": [1500, 1700, 1520]}), "--bathymetry", floor
    assert "The depth of B is up to 200 m off" in obsdeck("invert", "profile", *options).err
    assert "off the seafloor in" not in obsdeck("relocate", *options).err


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"stations": {"depth_m": 1.5}}, 0, "name the column depth_km"),
        ({"shots": {"depth_m": 0.01}}, 2, "shots.csv, line 1: no depth_m is over 0.01"),
        ({"shots": {"latitude": 10, "longitude": (20 + 0.00231 * np.arange(30)).round(3)}}, 0, "may have rounded"),
        ({"stations": {"latitude": [20.0, 20.02, 20.04], "longitude": 10}}, 2, "here or in the stations table?"),
    ],
)
def test_slips_in_the_tables(obsdeck, line, changes, status, words):
    assert words in obsdeck("relocate", *line(**changes), status=status).err


def test_a_source_depth_in_kilometres_is_refused(obsdeck, line):
    assert "looks like kilometres" in obsdeck("relocate", *line(), "--source-depth", 0.015, status=2).err


def test_a_profile_in_kilometres_is_refused_until_its_column_says_so(obsdeck, line, tmp_path):
    depths_km, command = np.divide(CRUST["depth_m"], 1000), ("model", "times", *line()[:4], "--out", tmp_path / "t.csv")
    profile = write_csv(tmp_path / "km.csv", depth_m=depths_km, vp_m_s=CRUST["vp_m_s"])
    assert "km.csv, line 5: reaches 6500 m/s within 2 m" in obsdeck(*command, "--profile", profile, status=2).err
    obsdeck(*command, "--profile", write_csv(profile, depth_km=depths_km, vp_m_s=CRUST["vp_m_s"]))
    assert rows(tmp_path / "t.csv") == rows(tmp_path / "picks.csv")


def test_stations_where_they_were_dropped_are_named(obsdeck, demo_of, tmp_path):
    folder = demo_of()[0]
    for stations, dropped in (("stations.csv", True), ("results/stations.csv", False)):
        tables = "--shots", folder / "results/shots.csv", "--picks", folder / "results/picks.csv", "--out", tmp_path
        ran = obsdeck("invert", "scholte", "--stations", folder / stations, *tables)
        assert ("stations.csv from relocate" in ran.err) == dropped


def test_data_are_compared_with_synthetics_from_the_true_instant_of_the_shot(obsdeck, tmp_path):
    model = "model", "reflectivity", "--profile", write_csv(tmp_path / "profile.csv", **CRUST), "--band", 5, 25
    obsdeck(*model, "--ranges", 1000, 2000, 6, "--source-height", 10, "--out", made := tmp_path / "made")
    shots = rows(made / "shots.csv")
    late = write_csv(tmp_path / "late.csv", **{name: [row[name] for row in shots] for name in shots[0]}, delay_s=0.3)
    gather = GatherReader.of().read(next(made.glob("*DH.segy")))
    write_segy(
        data := tmp_path / "SYN.segy",
        replace(gather, headers=replace(gather.headers, start_s=gather.headers.start_s + 0.3)),
    )
    obsdeck(*model, "--data", data, "--stations", made / "stations.csv", "--shots", late, "--out", tmp_path / "out")
    assert summary(tmp_path / "out")["amplitude_misfit_db"] < 0.2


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
