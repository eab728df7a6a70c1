import time

import numpy as np
import pytest

from shipboard.experiment._frame import Frame
from shipboard.formats.navigation._ranging_logs import log_header, log_line
from sim.devices._deck_gear import DeckUnit
from testbeds.tables import apart_m, by, rows, summary


def test_scripps_logs_land_where_obsrange_did(obsdeck, data, tmp_path):
    obsdeck("survey", *(data / "ranging-scripps").glob("?C0?.txt"), "--out", tmp_path)
    ours, theirs = by(tmp_path / "stations.csv", "station"), rows(data / "ranging-scripps/peer_results.csv")
    assert len(ours) == len(theirs) == 4
    for row in theirs:
        own = ours[row["station"]]
        assert apart_m(own, row["lat_deg"], row["lon_deg"]) < (10 if row["station"] == "CC01" else 5)
        assert abs(float(own["depth_m"]) - float(row["depth_m"])) < float(row["depth_m_2sigma"])


def test_whoi_logs_solve(obsdeck, data, tmp_path):
    obsdeck("survey", data / "ranging-whoi", "--out", tmp_path)
    ours = by(tmp_path / "stations.csv", "station")
    assert ours.keys() == {"S05", "T104", "T107"}
    assert all(float(row["rms_s"]) < 0.003 for row in ours.values())
    for row in rows(data / "ranging-whoi/peer_results.csv"):
        if row["status"] == "ok" and row["station"] != "T104":
            assert apart_m(ours[row["station"]], row["lat_deg"], row["lon_deg"]) < 10


def test_a_transducer_offset_moves_the_depth_by_metres(obsdeck, data, tmp_path):
    depths_m = []
    for offset_m in (0, 10):
        offsets = "--transducer-forward", offset_m, "--transducer-starboard", offset_m
        obsdeck("survey", data / "ranging-scripps/EC03.txt", *offsets, "--out", tmp_path)
        depths_m.append(summary(tmp_path)["stations"]["EC03"]["depth_m"])
    assert depths_m[1] == pytest.approx(depths_m[0], abs=60)


def test_too_few_pings_are_a_failed_run(obsdeck, data, tmp_path):
    lines = (data / "ranging-scripps/EC03.txt").read_text().splitlines()
    (log := tmp_path / "short.txt").write_text("\n".join(lines[:10] + [line for line in lines if "msec" in line][:5]))
    assert "at least 8" in obsdeck("survey", log, "--out", tmp_path / "out", status=1).err


def test_ranging_from_one_line_is_said_to_leave_a_mirror(obsdeck, tmp_path):
    north_m, lines = np.linspace(-2000, 2000, 40), [log_header("Test", "S1", (179.9999, 70.0), 3000, 0)]
    for k, two_way_s in enumerate(2 * np.sqrt(north_m**2 + 600**2 + 2900**2) / 1500 + 0.013):
        lines.append(log_line((1_800_000_000 + 600 * k) * 10**9, two_way_s, 70 + north_m[k] / 111_562, 179.9999))
    (log := tmp_path / "S1.txt").write_text("".join(lines))
    ran = obsdeck("survey", log, "--sound-speed", 1500, "--out", tmp_path / "out")
    assert "S1 was ranged from along one line" in ran.err
    assert summary(tmp_path / "out")["stations"]["S1"]["ellipse_major_m"] > 600


def test_a_live_survey_updates_ping_by_ping(obsdeck, obsdeck_bench, tmp_path):
    """The ship races round a spiral, to give the geometry of an hour in half a minute."""
    frame, true_m, began_ns = Frame((-104.29, 9.83)), np.array([40.0, -70, 600]), time.time_ns()

    def ship_m(time_ns):
        turn = (time_ns - began_ns) / 1e9 / 4
        return (150 + 30 * turn) * np.array([np.sin(turn), np.cos(turn)])

    gps = obsdeck_bench._add_gps(lambda time_ns: frame.from_metres(ship_m(time_ns))[0][::-1])
    unit = obsdeck_bench._add(
        "unit",
        DeckUnit(lambda time_ns: 2 * np.linalg.norm(np.append(ship_m(time_ns + 9 * 10**8), 0) - true_m) / 1500 + 0.013),
    )
    (tmp_path / "cruise.toml").write_text(
        f'version = 1\nname = "T"\n[gps]\nport = "{gps[0]}"\npps = "dcd"\n'
        f'[ranging]\nport = "{unit}"\n[ocean]\nsound_speed = 1500\n'
    )
    (tmp_path / "stations.csv").write_text("station,latitude,longitude,depth_m\nS1,9.83,-104.29,620\n")
    ran = obsdeck("survey", tmp_path, "--live", "s1", "--interval", 2.1, "--duration", 32, "--out", tmp_path / "out")
    assert "no solution yet" in ran.out
    assert ran.out.count("from the drop point, within") >= 2
    assert apart_m(by(tmp_path / "out/stations.csv", "station")["S1"], *frame.from_metres(true_m[:2])[0][::-1]) < 25
    assert "msec" in (tmp_path / "ranging/S1.txt").read_text()
