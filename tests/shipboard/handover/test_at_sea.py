"""Sites and instruments in a cruise that runs its own recorders."""

import shutil

import pytest

import instrument
from instrument._shooting._recorders import recorders_of
from obsdeck.basics._time import parse_time
from obsdeck.cruise._cruise import load_cruise
from obsdeck.cruise._sites import deployment_at, instrument_at
from shipboard.deck._folder import Folder
from shipboard.deck._gathers import Windows
from tests.shipboard.handover import pool
from tests.support import FROZEN

SHEET = """site,serial,lat,lon,depth,deployed,recovered,Skew OBS minus GPS (ms)
S1,OBS01,9.1,-104.1,2500,2020-01-01,2020-01-09,{skew}
S2,OBS01,9.2,-104.1,2500,2020-01-10,,
"""


@pytest.fixture
def moved(tmp_path):
    root = shutil.copytree(FROZEN / "cruise-1", tmp_path / "cruise")
    (root / "cruise.toml").write_text('version = 1\nname = "T"\n[source]\nkind = "towed"\n')
    (root / "deployments.csv").write_text(SHEET.format(skew=12))
    return root


def test_an_instrument_and_its_site_are_found_from_each_other(moved):
    cruise = load_cruise(moved)
    assert [deployment_at(cruise, "OBS01", parse_time(day)).site for day in ("2020-01-05", "2021-01-01")] == [
        "S1",
        "S2",
    ]
    assert instrument_at(cruise, "s2", parse_time("2021-01-01")) == "OBS01"


@pytest.mark.parametrize(("skew", "back"), [(12, True), ("recovered", True), ("", False), ("TBD", False), (0, False)])
def test_a_site_is_guarded_until_its_instrument_is_known_to_be_back(moved, skew, back):
    (moved / "deployments.csv").write_text(SHEET.format(skew=skew))
    (moved / "stations.csv").write_text("station,lat,lon,depth\nOTHER,9.3,-104.1,2500\n")
    found = [(one.name, "OBS01" in one.names, one.recovered_ns is not None) for one in recorders_of(load_cruise(moved))]
    assert found == [("S1", True, back), ("S2", True, False), ("OTHER", False, False)]


def test_offload_says_which_sites_the_recordings_are_of(tmp_path):
    pool.write_recordings(tmp_path / "recorded")
    card = tmp_path / "card/instruments/N3"
    shutil.copytree(tmp_path / "recorded/N3", card / "archive")
    (card / "archive/data3").unlink()
    (cruise := tmp_path / "cruise").mkdir()
    (cruise / "cruise.toml").write_text('version = 1\nname = "T"\n')
    pool.write_sheet(cruise / "deployments.csv")
    done = instrument.offload(tmp_path / "card", out=cruise)
    assert (done["sites"], done["warnings"]) == ({"N3": ["C"]}, ["There are no recordings of N3 from its time at D."])


def test_the_console_cuts_each_deployments_own_shots(tmp_path):
    pool.write_sheet(tmp_path / "deployments.csv")
    pool.write_logs(tmp_path / "nav")
    (tmp_path / "cruise.toml").write_text('version = 1\nname = "T"\n[files]\nshots = "nav"\n[source]\ndepth_m = 8\n')
    folder = Folder(load_cruise(tmp_path))
    folder.follow_files()
    folder.follow_shots()
    assert (folder.deployed("N3"), folder.station_of("N3", parse_time("2025-03-15T00:30"))) == (["C", "D"], "D")
    windows = Windows.of("D", "N3", folder.layout)
    assert set(folder.layout.geometry.shots.line[windows.heard]) == {"L5", "L6", "L7", "L8"}
