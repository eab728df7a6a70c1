"""The quick look's second pass over the first breaks, and the weight that inversions give to quality."""

import numpy as np
import pytest

from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.picking._survey_check import ResidualField
from testbeds.gather_surveys import write_line
from testbeds.tables import rows, summary, write_csv


def trusted_errors_s(table, truth_s, station=None):
    picks = [row for row in rows(table) if row["phase"] == "P" and float(row["quality"]) >= 0.5]
    errors_s = [
        float(row["time_s"]) - truth_s[row["shot"], row["station"]]
        for row in picks
        if station in (None, row["station"])
    ]
    return np.abs(errors_s)


@pytest.mark.long
def test_the_survey_adds_picks_exposes_a_wrong_arrival_and_conjures_none(obsdeck, tmp_path):
    truth_s = write_line(tmp_path / "disk", np.random.default_rng(0), hidden_station="S2", noise_station="S4")
    obsdeck("init", cruise := tmp_path / "cruise", "--from", tmp_path / "disk", "--sound-speed", 1490)
    obsdeck("quicklook", cruise)
    first, final = cruise / "results/picks/picks.csv", cruise / "results/picks.csv"
    before_s, after_s = trusted_errors_s(first, truth_s), trusted_errors_s(final, truth_s)
    for errors_s in (before_s, after_s):
        print(f"{(errors_s < 0.06).sum()} trusted picks are right, and {(errors_s > 0.25).sum()} gross")
    assert (after_s < 0.06).sum() > (before_s < 0.06).sum()
    assert (before_s > 0.25).sum() > 10
    assert (after_s > 0.25).sum() <= 2
    assert len(trusted_errors_s(final, truth_s, "S4")) <= 2
    (warning,) = summary(cruise / "results/guided-picks")["warnings"]
    assert "contradict" in warning
    assert "at S2" in warning
    assert "Guided by the rest of the survey" in (cruise / "report/index.html").read_text()


def test_a_pick_is_predicted_by_its_reciprocal():
    """Two stations 20 km apart, whose ground differs by 0.5 s. Only the far end of each line is like the other's."""
    shots_m = np.arange(0, 20_001, 100.0)
    zeros = np.zeros_like(shots_m)
    ends_m = np.vstack([np.column_stack([shots_m, zeros, zeros + station_m, zeros]) for station_m in (0, 20_000)])
    residual_s = (ends_m[:, 0] + ends_m[:, 2]) / 40_000
    others = ResidualField(ends_m, residual_s).from_other_runs(ends_m[:, 2])
    at_the_other_station = np.abs(ends_m[:, 0] - ends_m[:, 2]) == 20_000
    assert np.abs(others.residual_s - residual_s)[at_the_other_station].max() < 0.02
    assert others.sigma_s[at_the_other_station].max() < others.sigma_s[100] / 5


def test_a_doubtful_automatic_pick_has_less_weight_and_other_scales_of_quality_have_none(tmp_path):
    stations = write_csv(tmp_path / "stations.csv", station=["S1"], x_m=0, y_m=0, depth_m=1000)
    shots = write_csv(tmp_path / "shots.csv", shot=[1, 2, 3, 4], x_m=[4000, 5000, 6000, 7000], y_m=0, depth_m=9)
    picks = write_csv(
        tmp_path / "picks.csv",
        shot=[1, 2, 3, 4],
        station="S1",
        phase="P",
        time_s=2.0,
        sigma_s=0.01,
        quality=[1, 0.25, 0.25, 0.25],
        picker=["obsdeck", "obsdeck", "kim", "obsdeck"],
        auto_time_s=[2.0, 2.0, 2.0, 2.1],  # the last has been moved by a person
    )
    times = TravelTimes.read(stations, shots, picks, None, OceanOptions.of(1500, None, None))
    assert times.sigma_s == pytest.approx([0.01, 0.02, 0.01, 0.01])
