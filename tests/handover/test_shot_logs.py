import numpy as np
import pyproj
import pytest

from obsdeck import InputError
from obsdeck._time import SECOND, from_datetime, parse_time
from shipboard._lines import find_lines
from shipboard.formats._geometry import read_geometry, read_shots
from shipboard.formats._shots import Towing, join_shot_logs
from shipboard.ocean._frame import Frame
from tests.handover import pool
from tests.support import rows, write_csv

FRAME = Frame((-33.9, 36.2))
TRUE_M = np.array([row[3:5] for row in pool.shots()])
TRUE_NS = np.array([from_datetime(pool.at(row[2])) for row in pool.shots()])
UTM = pyproj.Proj(proj="utm", zone=25, ellps="WGS84")


def joined(paths, **towing):
    warnings = []
    return join_shot_logs(sorted(paths), FRAME, Towing(**{"depth_m": 8} | towing), warnings), warnings


def test_langseths_p190_agrees_with_its_own_grid_coordinates(data):
    path = data / "p190/mgl0807.p190"
    records = [line for line in path.read_text().splitlines() if line.startswith("S")]
    shots = read_shots(path, frame := Frame((-88.0, 10.2)), 9)
    grid_m = np.column_stack(pyproj.Proj(proj="utm", zone=16, ellps="WGS84")(*frame.from_metres(shots.state[:, :2]).T))
    assert grid_m == pytest.approx(np.array([(float(one[46:55]), float(one[55:64])) for one in records]), abs=0.5)
    assert (shots.names[0], shots.line[0], shots.time_ns[0]) == ("143003", "AnNE3", parse_time("2008-04-07T10:58:25Z"))


def test_our_own_p190_is_read_back(obsdeck, demo_of, shared, tmp_path):
    results = demo_of()[0] / "results"
    tables = "--stations", results / "stations.csv", "--picks", results / "picks.csv", "--source-depth", 10
    ran = obsdeck("relocate", *tables, "--shots", shared("cases") / "p190-shots/shots.p190", "--out", tmp_path)
    assert len(rows(tmp_path / "shots.csv")) == 18
    assert "whole seconds" in ran.err
    table, p190 = (
        read_geometry(results / "stations.csv", results / f"shots/shots.{kind}", 9).shots for kind in ("csv", "p190")
    )
    assert p190.state[:, :2] == pytest.approx(table.state[:, :2], abs=0.3)
    assert (p190.time_ns == table.time_ns // SECOND * SECOND).all()


def write_sps(path, revision_2):
    lines = ["H00 SPS format version num.     " + ("SPS 2.1;" if revision_2 else "SPS001;")]
    lines += [
        f"{'H02 Date of survey':32}14.03.2025;",
        f"{'H18 Projection type':32}UTM;",
        f"{'H19 Projection zone':32}25, North;",
    ]
    for line, number, time_s, east_m, north_m, _ in pool.shots():
        east, north = UTM(*pool.placed(east_m, north_m)[::-1])
        named = (
            f"{int(line[1:]):10.2f}{number:10.2f}  1A1{'':4} 8.0{'':6}1000.0"
            if revision_2
            else f"{line[1:]:16}{number:8d}1A1{'':4} 8.0{'':6}1000"
        )
        lines.append(f"S{named}{east:9.1f}{north:10.1f}   0.0{pool.at(time_s):%j%H%M%S}")
    path.write_text("\r\n".join(lines) + "\r\n")


@pytest.mark.parametrize("revision_2", [False, True])
def test_sps_gives_the_places_and_a_gun_log_the_times(tmp_path, revision_2):
    write_sps(tmp_path / "a.sps", revision_2)
    shots, warnings = joined([tmp_path / "a.sps"], depth_m=None)
    assert (shots.names[-1], shots.sigma[0, 3], "whole seconds" in warnings[0]) == ("8_131", 0.5, True)
    times = [f"{pool.at(row[2]):%Y-%m-%dT%H:%M:%S.%f}" for row in pool.shots()]
    write_csv(tmp_path / "guns.csv", FFID=np.arange(len(times)), time=times)
    shots, warnings = joined(tmp_path.iterdir(), depth_m=None)
    assert (warnings, shots.sigma.any(), set(shots.state[:, 2])) == ([], False, {8})
    assert (shots.time_ns == TRUE_NS).all()
    assert shots.state[:, :2] == pytest.approx(TRUE_M, abs=0.2)


def test_the_ships_position_and_a_late_gun_stand_for_the_source(tmp_path):
    pool.write_logs(tmp_path, layback_m=70, delay_s=0.04)
    shots, warnings = joined(tmp_path.iterdir(), layback_m=70, delay_s=0.04)
    assert (warnings, list(shots.names[[0, -1]])) == ([], ["L1_101", "L8_131"])
    assert shots.state[:, :2] == pytest.approx(TRUE_M, abs=0.1)
    assert np.abs(shots.time_ns - TRUE_NS).max() < 2000
    assert "are the ship's" in joined(tmp_path.iterdir())[1][0]


def test_a_layback_follows_the_heading_and_leaves_the_sources_own_position(tmp_path):
    write_csv(path := tmp_path / "a.csv", shot=[1, 2], lat=36.2, lon=[-33.9, -33.89], heading=[0, 90])
    moved_m = joined([path], layback_m=50, starboard_m=10)[0].state[:, :2] - joined([path])[0].state[:, :2]
    assert moved_m == pytest.approx(np.array([[10, -50], [-50, -10]]), abs=0.01)
    write_csv(path, shot=[1, 2], gun_lat=36.2, gun_lon=[-33.9, -33.89], ship_lat=36.3, ship_lon=-33.9)
    shots, warnings = joined([path], layback_m=50)
    assert (shots.state[0, :2].tolist(), "not used" in warnings[0]) == (pytest.approx([0, 0], abs=0.01), True)


def test_numbers_that_restart_in_one_log_make_lines_and_a_slip_does_not(tmp_path):
    columns = {"time": [f"{pool.at(row[2]):%Y-%m-%dT%H:%M:%S.%f}" for row in pool.shots()]}
    columns["lat"], columns["lon"] = np.transpose([pool.placed(*place) for place in TRUE_M])
    write_csv(path := tmp_path / "a.csv", shot=[row[1] for row in pool.shots()], **columns)
    assert list(joined([path])[0].names[[0, 31, -1]]) == ["1_101", "2_101", "8_131"]
    write_csv(path, shot=[*range(100), 50, *range(101, 248)], **columns)
    with pytest.raises(InputError, match="line 102: shot 50 is also on line 52"):
        joined([path])


def test_lines_are_found_from_the_track():
    names = np.arange(len(TRUE_M)).astype(str).astype(object)
    assert list(find_lines(names, TRUE_M)) == [row[0][1:] for row in pool.shots()]
    ring_m = 1500 * np.column_stack([np.sin(np.arange(18) * 0.35), np.cos(np.arange(18) * 0.35)])
    assert not any(find_lines(names[:18], ring_m))


def test_repeated_shots_are_joined_and_no_other_repeat_is_silent(obsdeck, tmp_path):
    pool.write_logs(tmp_path)
    pool.write_sheet(sheet := tmp_path / "sheet.csv")
    profile = write_csv(tmp_path / "profile.csv", depth_m=[0, 1000], vp_m_s=[4000, 5000])
    logs = "--shots", tmp_path / "L1.txt", "--shots", tmp_path / "L2.txt", "--shots", tmp_path / "L2.txt"
    depths = "--source-depth", 5, "--source-depth", 8
    ran = obsdeck(
        "model", "times", "--stations", sheet, *logs, *depths, "--profile", profile, "--out", tmp_path / "t.csv"
    )
    assert len({row["shot"] for row in rows(tmp_path / "t.csv")}) == 2 * pool.SHOTS_A_LINE
    assert "--source-depth takes one value, and was given 2. Only the last, 8, is used." in ran.err
