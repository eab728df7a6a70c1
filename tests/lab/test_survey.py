import pytest

from tests.support import apart_m, by, rows, summary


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
