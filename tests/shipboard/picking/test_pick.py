import shutil

import numpy as np
import pytest

import shipboard
from shipboard.formats.traces._segy_writer import write_segy
from testbeds import records
from testbeds.tables import column, rows, summary, write_csv


def test_a_real_gather_is_picked_as_its_interpreter_did(obsdeck, data, tmp_path):
    obsdeck("pick", data / "obs-gather-goc/ew0210_o30.segy", "--reduced", 7000, "--out", tmp_path / "picks.csv")
    ours = {row["trace"]: float(row["time_s"]) for row in rows(tmp_path / "picks.csv")}
    theirs = rows(data / "obs-gather-goc/picks.csv")
    error_s = [ours.get(row["trace"], np.inf) for row in theirs] - (
        column(theirs, "pick_s") - column(theirs, "shot_time_s")
    )
    assert np.mean(np.abs(error_s) <= 0.05) >= 0.85
    assert not {str(trace) for trace in range(450, 505)} & ours.keys()  # the water wave is first there
    (name,) = summary(tmp_path, "picks.summary.json")["figures"]
    assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_a_reduction_that_was_not_stated_is_noticed(obsdeck, data, tmp_path):
    assert "Give --reduced" in obsdeck("pick", data / "obs-gather-goc/ew0210_o30.segy", "--out", tmp_path / "p.csv").err


def test_a_water_wave_is_tracked_with_no_depths_in_the_headers(obsdeck, data, tmp_path):
    obsdeck("pick", data / "obs-gather-3c/Z.segy", "--phase", "W", "--out", tmp_path / "picks.csv")
    picks = rows(tmp_path / "picks.csv")
    trace, time_s = column(picks, "trace"), column(picks, "time_s")
    assert len(picks) >= 0.97 * 176
    hyperbola_s = np.sqrt(np.polyval(np.polyfit(trace, time_s**2, 2), trace))
    assert np.percentile(np.abs(time_s - hyperbola_s), 90) < 0.03  # a quarter of the period
    assert 0.75 < time_s.min() < 0.82


def test_a_file_that_is_no_gather_is_refused(obsdeck, tmp_path):
    (path := tmp_path / "notes.segy").write_text("notes " * 1000)
    assert "notes.segy: is " in obsdeck("pick", path, "--out", tmp_path / "out/picks.csv", status=2).err
    assert not (tmp_path / "out").exists()


def test_land_records_given_their_geometry_and_shot_instants(obsdeck, data, tmp_path):
    folder = data / "land-first-breaks"
    theirs = rows(folder / "picks.csv")
    known = {name: [row[name] for row in theirs] for name in ("file", "trace", "offset_m", "shot_time_s")}
    options = "--traces", write_csv(tmp_path / "traces.csv", **known), "--no-figures"
    obsdeck("pick", folder, *options, "--out", tmp_path / "picks.csv")
    ours = {(row["file"], row["trace"]): float(row["time_s"]) for row in rows(tmp_path / "picks.csv")}
    time_s = np.array([ours.get((row["file"], row["trace"]), np.inf) for row in theirs])
    error_s = np.abs(time_s - column(theirs, "pick_s") + column(theirs, "shot_time_s"))
    print(
        f"{len(theirs)} picks: median {np.median(error_s) * 1000:.2f} ms, {np.mean(error_s <= 0.005):.1%} within 5 ms"
    )
    assert np.median(error_s) < 0.0007
    assert np.mean(error_s <= 0.005) >= 0.95


def test_a_delay_of_the_wrong_sign_is_noticed_and_can_be_overridden(obsdeck, data, tmp_path):
    record, out = data / "land-first-breaks/Rec_00001.seg2", ("--out", tmp_path / "picks.csv")
    assert "give --delay" in obsdeck("pick", record, *out).err
    assert "warning" not in obsdeck("pick", record, "--delay", -0.2, *out).err
    assert 0 < np.median(column(rows(tmp_path / "picks.csv"), "time_s")) < 0.04


def edit(path):
    """Moves the first pick, deletes the second, comments on the third, and adds one."""
    first, second, third, *rest = table = rows(path)
    first["time_s"], third["note"] = "1.234567", "=doubtful"
    added = first | {"phase": "S", "time_s": "2.5", "picker": "kim"}
    changed = [first, third, *rest, added]
    write_csv(path, **{name: [row.get(name, "") for row in changed] for name in third})
    return [tuple(row[name] for name in ("shot", "station", "phase")) for row in (first, second, third, added)], len(
        table
    )


def assert_edits(path, keys, count):
    table = {(row["shot"], row["station"], row["phase"]): row for row in rows(path)}
    assert len(table) == count + 1
    assert [(table[key]["time_s"], table[key]["picker"]) for key in (keys[0], keys[1], keys[3])] == [
        ("1.234567", "person"),
        ("", "person"),
        ("2.500000", "kim"),
    ]
    assert table[keys[2]]["note"] == "'=doubtful"


def test_a_persons_edits_survive_any_re_run(obsdeck, tmp_path):
    write_segy(gather := tmp_path / "S1.segy", records.airgun(np.random.default_rng(0), 60)[0])
    obsdeck("pick", gather, "--out", out := tmp_path / "picks.csv")
    keys, count = edit(out)
    for phase in ("P", "W", "P"):
        assert "4 edits by a person" in obsdeck("pick", gather, "--phase", phase, "--out", out).out
    assert_edits(out, keys, count)
    (tmp_path / ".picks.csv.written").unlink()
    obsdeck("pick", gather, "--out", out)
    assert_edits(out, keys, count)


@pytest.mark.long
def test_edits_survive_the_quick_look_and_the_deletion_of_its_results(cruise):
    keys, count = edit(cruise / "results/picks.csv")
    shipboard.run_quicklook(cruise)
    assert_edits(cruise / "results/picks.csv", keys, count)
    shutil.rmtree(cruise / "results")
    shipboard.run_quicklook(cruise)
    assert_edits(cruise / "results/picks.csv", keys, count)


def test_another_table_is_not_overwritten_with_picks(obsdeck, tmp_path):
    write_segy(gather := tmp_path / "S1.segy", records.airgun(np.random.default_rng(0), 20)[0])
    stations = write_csv(tmp_path / "stations.csv", station=["S1"], depth_m=5)
    assert "left as it is" in obsdeck("pick", gather, "--out", stations, status=2).err
