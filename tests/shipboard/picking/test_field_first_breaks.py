"""The picker on field records, from the command line with default settings. The limits are against interpreters."""

import numpy as np
import pytest

from shipboard.formats.traces._segy_reader import read_segy
from testbeds.labelled_gathers import SETS, Scores
from testbeds.tables import column, rows, summary

LEAST_RIGHT = {"hiper": 0.7, "goc": 0.92, "weak": 0.85, "roll": 0.85, "land": 0.967}


@pytest.mark.parametrize("name", SETS)
def test_first_breaks_are_the_interpreters_and_quality_tells_which(obsdeck, data, tmp_path, name):
    labelled = SETS[name]
    options = ["--no-figures", "--out", tmp_path / "out/picks.csv"]
    if labelled.reduced_m_s:
        options += "--reduced", labelled.reduced_m_s
    if labelled.needs_geometry:
        options += "--traces", labelled.trace_table(data, tmp_path)
    obsdeck("pick", *labelled.files(data), *options)
    table = rows(tmp_path / "out/picks.csv")
    picks = {(row["file"], int(row["trace"])): (float(row["time_s"]), float(row["quality"])) for row in table}
    scores = Scores.of(labelled, data, picks)
    print(scores)
    assert scores.right >= LEAST_RIGHT[name]
    assert scores.gross() <= 0.03
    assert scores.gross(least_quality=0.5) <= 0.02
    count, right = scores.right_by_quality((0, 0.8, 1.01))
    if count.min() >= 20 and scores.gross() > 0:  # with no pick on a wrong arrival, there is nothing to rank
        assert right[0] / count[0] < right[1] / count[1]


def test_a_streamers_water_wave_is_not_its_refraction_and_noise_is_not_picked(obsdeck, data, tmp_path):
    path = data / "streamer-shots/viking_small.segy"
    obsdeck("pick", path, "--phase", "P", "--phase", "W", "--out", tmp_path / "picks.csv")
    range_m = np.abs(read_segy(path).headers.offset_m)

    def behind_water_s(phase):
        picks = [row for row in rows(tmp_path / "picks.csv") if row["phase"] == phase]
        of_picks_m = range_m[column(picks, "trace").astype(int)]
        return of_picks_m, column(picks, "time_s") - of_picks_m / 1480

    water_m, behind_s = behind_water_s("W")
    assert (water_m < 1000).sum() > 110  # of 120
    assert np.abs(behind_s).max() < 0.03

    # The refraction overtakes the water wave at 2.1 km, and is 0.18 s ahead of it at 3.2 km.
    refraction_m, behind_s = behind_water_s("P")
    on_refraction = np.abs(behind_s + 0.18 * (refraction_m - 2100) / 1100) < 0.035
    assert (on_refraction & (refraction_m > 2500)).sum() > 110  # of 120
    assert (~on_refraction).sum() < 0.01 * len(range_m)


def test_one_sensor_is_not_said_to_change_its_sign(obsdeck, data, tmp_path):
    obsdeck("qc", data / "obs-first-breaks-hiper", "--out", tmp_path)
    assert not [warning for warning in summary(tmp_path)["warnings"] if "reversed" in warning]
