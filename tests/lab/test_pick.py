import numpy as np

from tests.support import column, rows, summary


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
