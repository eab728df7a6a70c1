"""The grid demo takes longest to make, so its tests are kept together."""

import numpy as np
import pytest

from testbeds.tables import apart_m, column, rows, summary
from tests.shipboard.positioning.test_orient import check_azimuths
from tests.whole.test_demo import check_scenario

pytestmark = pytest.mark.long


def test_it_runs_through_to_its_report(demo_of):
    check_scenario(*demo_of("grid"), stations=15, least_shots=180)


def test_azimuths_are_within_three_degrees_and_reach_the_stationxml(demo_of):
    check_azimuths(demo_of("grid")[0])


def test_the_quick_look_finds_the_simulated_crust(demo_of):
    folder = demo_of("grid")[0]
    true, found = rows(folder / "truth/profile.csv"), rows(folder / "results/tomo/profile.csv")
    speeds = (np.interp((800, 1200, 1600), column(own, "depth_m"), column(own, "vp_m_s")) for own in (true, found))
    assert next(speeds) == pytest.approx(next(speeds), rel=0.04)
    assert summary(folder / "results/tomo")["anisotropy_percent"] < 3
    assert 'id="tomo"' in (folder / "report/index.html").read_text()


def test_the_quick_look_locates_the_simulated_swarm(demo_of):
    folder = demo_of("grid")[0]
    true = {row["time"][:18]: row for row in rows(folder / "truth/events.csv")}
    pairs = [
        (row, true[row["time"][:18]])
        for row in rows(folder / "results/events.csv")
        if not row["doubts"] and row["time"][:18] in true
    ]
    assert len(pairs) > 15
    assert np.median([apart_m(row, own["latitude"], own["longitude"]) for row, own in pairs]) < 150
    assert np.median([abs(float(row["depth_m"]) - float(own["depth_m"])) for row, own in pairs]) < 300
    assert summary(folder / "results/quakes")["vp_vs"] == pytest.approx(1.8, abs=0.05)
    assert 'id="quakes"' in (folder / "report/index.html").read_text()
