import numpy as np
import pyproj
import pytest

from obsdeck import InputError
from obsdeck.basics._time import SECOND, from_datetime, parse_time
from shipboard.experiment._frame import Frame
from shipboard.experiment._lines import find_lines
from shipboard.formats.navigation._geometry import read_geometry, read_shots
from shipboard.formats.navigation._shots import Towing, join_shot_logs
from shipboard.handover._lacks import stated_in_headers
from testbeds.tables import rows, write_csv
from tests.shipboard.handover import pool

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


@pytest.mark.parametrize(
    ("head", "cells"),
    [
        ("shot,lat,lon,Time,msec", "2025-03-14 10:00:05,250"),
        ("shot,lat,lon,Time (JST)", "2025-03-14 19:00:05.25"),
        ("shot,lat,lon,Time (local),Time (UTC)", "2025-03-14 07:00:05.25,2025-03-14 10:00:05.25"),
        ("# Times are GPS time (UTC + 18 s)\nshot,lat,lon,time", "2025-03-14 10:00:23.25"),
        ("# The ship's local time was UTC-3\nshot,lat,lon,time", "2025-03-14 10:00:05.25"),
        ("# Times were logged in UTC-3\nshot,lat,lon,time", "2025-03-14T10:00:05.25Z"),
    ],
)
def test_a_time_is_brought_to_utc_with_its_fraction(tmp_path, head, cells):
    (path := tmp_path / "shots.csv").write_text(f"{head}\n1,36.2,-33.9,{cells}\n")
    assert joined([path])[0].time_ns[0] == parse_time("2025-03-14T10:00:05.25Z")


def test_local_times_with_no_offset_are_refused(tmp_path):
    (path := tmp_path / "shots.csv").write_text("shot,lat,lon,Time (local)\n1,36.2,-33.9,2025-03-14 07:00:05\n")
    with pytest.raises(InputError, match=r"line 1: Time \(local\) is local time"):
        joined([path])


def test_the_waters_depth_is_not_an_airguns(tmp_path):
    (path := tmp_path / "shots.csv").write_text("shot,lat,lon,Depth\n1,36.2,-33.9,1626\n")
    with pytest.raises(InputError, match="1626 m, are the water's"):
        joined([path], depth_m=None, airgun=True)


def test_a_final_log_comes_before_a_preliminary_one(tmp_path):
    (tmp_path / "a_prelim.csv").write_text("shot,lat,lon,time\n1,36.201,-33.9,2025-03-14 10:00:05.20\n")
    (tmp_path / "b.csv").write_text("shot,lat,lon,time\n1,36.2,-33.9,2025-03-14 10:00:05.25\n")
    shots, (warning,) = joined(tmp_path.iterdir())
    assert shots.state[0, :2] == pytest.approx((0, 0), abs=0.01)
    assert "differ by 111 m and 50 ms" in warning


@pytest.mark.parametrize(
    ("remark", "stated"),
    [
        ("Times include the gun delay of 50 ms", {}),
        ("Gun delay 50 ms has NOT been applied", {"delay_s": 0.05}),
        ("Antenna to stern 40 m; layback from stern 57 m", {"layback_m": 97}),
    ],
)
def test_what_a_header_states(tmp_path, remark, stated):
    (path := tmp_path / "shots.csv").write_text(f"# {remark}\n")
    assert stated_in_headers([path]) == stated


def test_lines_are_numbered_by_the_block_that_tells_them_all_apart():
    names = np.array([str(1000 * line + shot) for line in (1, 10, 16, 21) for shot in range(1, 6)], object)
    assert list(dict.fromkeys(find_lines(names, np.zeros((20, 2))))) == ["1", "10", "16", "21"]
