import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate

import shipboard
from obsdeck.basics._time import SECOND, format_time
from shipboard.experiment._frame import Frame
from shipboard.formats.models._model_file import SavedModel, write_model
from shipboard.forward._grid_model import GridModel
from shipboard.ocean._sound_speed import SoundSpeed
from testbeds.swarms import START_NS, Swarm
from testbeds.tables import apart_m, by, column, rows, summary, write_csv

STATIONS_M = np.array([(x, y, 2500 + 0.05 * x) for x in (-4000, -1300, 1300, 4000) for y in (-3000, 0, 3000)])


def survey(folder, stations_m, times_s, sigma_s=0.01):
    """`times_s` is by event, station and phase, with NaN for no pick."""
    event, station, shear = np.nonzero(np.isfinite(times_s))
    time = [
        format_time(START_NS + round((own + 60 * k) * SECOND))
        for own, k in zip(times_s[event, station, shear], event, strict=True)
    ]
    picks = write_csv(
        folder / "picks.csv", event=event, station=station, phase=np.take(["P", "S"], shear), time=time, sigma_s=sigma_s
    )
    x_m, y_m, depth_m = np.transpose(stations_m)
    stations = write_csv(folder / "stations.csv", station=range(len(x_m)), x_m=x_m, y_m=y_m, depth_m=depth_m)
    profile = write_csv(folder / "uniform.csv", depth_m=[0], vp_m_s=6000, vs_m_s=6000 / 1.8)
    return {"picks": picks, "stations": stations, "profile": profile, "out": folder / "out"}


def straight_s(sources_m, stations_m=STATIONS_M):
    return np.linalg.norm(np.array(sources_m)[:, None] - stations_m, axis=2)[:, :, None] / 6000 * (1, 1.8)


def found_m(folder):
    return np.column_stack([column(rows(folder / "out/events.csv"), name) for name in ("x_m", "y_m", "depth_m")])


def test_wrong_picks_are_rejected_and_the_ellipsoids_hold_the_truth(tmp_path):
    random = np.random.default_rng(0)
    sources_m = random.uniform((-7000, -6000, 3500), (7000, 6000, 8000), (200, 3))
    times_s = straight_s(sources_m) + random.normal(0, 0.05, (200, 12, 2))
    wrong = random.random(times_s.shape) < 0.1
    shipboard.locate_quakes(
        **survey(
            tmp_path,
            STATIONS_M,
            times_s + wrong * random.uniform(0.5, 3, wrong.shape) * random.choice([-1, 1], wrong.shape),
            0.05,
        )
    )
    events, error_m = rows(tmp_path / "out/events.csv"), found_m(tmp_path) - sources_m
    assert summary(tmp_path / "out")["rejected_picks"] == pytest.approx(wrong.sum(), rel=0.03)
    azimuth, plunge = (np.radians(column(events, f"major_{name}_deg")) for name in ("azimuth", "plunge"))
    major = np.column_stack([np.sin(azimuth) * np.cos(plunge), np.cos(azimuth) * np.cos(plunge), np.sin(plunge)])
    assert 0.6 < np.std(np.sum(error_m * major, axis=1) / column(events, "major_m") * 2.8) < 1.15
    assert 0.6 < np.std(error_m[:, 2] / column(events, "sigma_depth_m")) < 1.2
    outside = (np.abs(sources_m[:, :2]) > (4200, 3200)).any(axis=1)
    assert (column(events, "gap_deg")[outside] > 180).all()


@pytest.mark.parametrize("late_s", [0, 0.1])
def test_a_model_that_leaves_stations_late_is_warned_of(tmp_path, late_s):
    random = np.random.default_rng(0)
    times_s = straight_s(random.uniform((-3000, -2000, 4000), (3000, 2000, 7000), (20, 3)))
    times_s += random.normal(0, 0.01, times_s.shape) + random.normal(0, late_s, (12, 2))
    warnings = shipboard.locate_quakes(**survey(tmp_path, STATIONS_M, times_s))["warnings"]
    assert any("by more than their sigmas" in own for own in warnings) == bool(late_s)


def test_a_source_in_the_water_is_held_at_the_seafloor_and_doubted(tmp_path):
    times_s = straight_s([(500, 500, 2520), (0, 900, 5000)])
    times_s[0] = straight_s([(500, 500, 2520)], STATIONS_M * (1, 1, 0) + (0, 0, 2520)) * 1.05
    shipboard.locate_quakes(**survey(tmp_path, STATIONS_M, times_s), water_depth_m=2600)
    shallow, deep = rows(tmp_path / "out/events.csv")
    assert (float(shallow["depth_m"]), "held at the seafloor" in shallow["doubts"], deep["doubts"]) == (2600, True, "")


def test_a_3d_model_with_a_sideways_gradient_and_corrections(tmp_path):
    gradient, stations_m = np.array([0.15, 0, 0.4]), STATIONS_M * (1, 1, 0) + (0, 0, 2500)
    sources_m = np.random.default_rng(1).uniform((-3000, -2000, 4000), (3000, 2000, 6500), (12, 3))
    speeds = (4000 + sources_m @ gradient)[:, None] * (4000 + stations_m @ gradient)
    size, late_s = np.linalg.norm(gradient), np.random.default_rng(2).normal(0, 0.1, (12, 2))
    p_s = np.arccosh(1 + (size * np.linalg.norm(sources_m[:, None] - stations_m, axis=2)) ** 2 / 2 / speeds) / size
    keywords = survey(tmp_path, stations_m, p_s[:, :, None] * (1, 1.8) + late_s)
    axis_m, depth_m = np.array([-9000.0, 9000]), np.array([0.0, 8000])
    vp_m_s = 4000 + 0.15 * axis_m[:, None, None] + 0 * axis_m[:, None] + 0.4 * (depth_m + 2500)
    model = GridModel(axis_m, axis_m, depth_m, np.full((2, 2), 2500.0), vp_m_s, np.zeros((2, 2)))
    write_model(tmp_path / "model.nc", SavedModel(model, Frame(), SoundSpeed.uniform(1500)), {})
    corrections = write_csv(
        tmp_path / "late.csv", station=range(12), p_correction_s=late_s[:, 0], s_correction_s=late_s[:, 1]
    )
    shipboard.locate_quakes(**keywords, model=tmp_path / "model.nc", corrections=corrections)
    assert np.abs(found_m(tmp_path) - sources_m).max() < 25


def test_forcing_the_depth_follows_the_papers_closed_form(tmp_path, figures):
    """Appendix A: P at the stations round an event, and P and S at the one above it."""
    stations_m = np.array([(0, 0, 0), (4000, 0, 0), (-4000, 0, 0), (0, 4000, 0), (0, -4000, 0)]) + np.array(
        [0, 0, 2500.0]
    )
    times_s = straight_s([(0, 0, 5500)], stations_m)
    times_s[0, 1:, 1] = np.nan
    weights = dict.fromkeys(("p_damping", "s_damping", "vp_vs"), 1e-4) | {"p_station": 1e9, "s_station": 1e9}
    shipboard.invert_quakes(**survey(tmp_path, stations_m, times_s), depths_m=[0], weights=weights, forced_m=[60])
    z, dz, u, cosine, ratio = 3000, 60, 1 / 6000, 0.6, 1.8
    forced, time = rows(tmp_path / "out/forced_profiles.csv")[-1], rows(tmp_path / "out/forcing.csv")[-1]
    assert float(time["mean_time_change_s"]) == pytest.approx(-z * dz * u * (1 + cosine) / (z - dz * cosine), rel=0.03)
    assert 1 / float(forced["vp_m_s"]) - u == pytest.approx(dz * u * cosine / (z - dz * cosine), rel=0.03)
    expected = dz * u * ((1 - ratio) * z + (z + ratio * dz) * cosine) / (z + dz) / (z - dz * cosine)
    assert 1 / float(forced["vs_m_s"]) - ratio * u == pytest.approx(expected, abs=0.02 * dz * u / z)


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    """From a Vp that is 6% slow and a Vp/Vs of 1.95 for 1.8."""
    swarm = Swarm(tmp_path_factory.mktemp("joint"), seed=3, seconds=4000, count=80)
    true = rows(swarm.profile)
    start = {"depth_m": column(true, "depth_m"), "vp_m_s": 0.94 * column(true, "vp_m_s")}
    start["vs_m_s"] = start["vp_m_s"] / [2.9, 2.9, 1.95, 1.95, 1.95, 1.95]
    picks, profile = swarm.picks(np.random.default_rng(0), wrong=0.04), write_csv(swarm.folder / "start.csv", **start)
    shipboard.invert_quakes(
        picks, stations=swarm.stations, profile=profile, forced_m=[-500, 500], out=swarm.folder / "out"
    )
    return swarm


def test_the_joint_inversion_finds_places_ratio_and_corrections(joint):
    across_m, deeper_m, _ = joint.errors_m(joint.folder / "out/events.csv")
    assert (np.median(across_m) < 150, np.median(np.abs(deeper_m)) < 300) == (True, True)
    assert summary(joint.folder / "out")["vp_vs"] == pytest.approx(1.8, abs=0.05)
    corrections = rows(joint.folder / "out/corrections.csv")
    assert [column(corrections, f"{phase}_correction_s").mean() for phase in "ps"] == pytest.approx([0, 0], abs=1e-4)
    assert (
        np.corrcoef(column(corrections, "s_correction_s"), joint.world.crust.thickness_m(joint.world.stations_m))[0, 1]
        > 0.85
    )
    assert column(rows(joint.folder / "out/forcing.csv"), "all_rms_s").argmin() == 1


def test_quakeml_is_valid_and_locates_the_same(joint, tmp_path):
    out = joint.folder / "out"
    assert _validate(str(out / "events.xml"))
    events, first = rows(out / "events.csv"), obspy.read_events(out / "events.xml")[0]
    assert first.preferred_origin().depth == pytest.approx(float(events[0]["depth_m"]), abs=0.01)
    crust = {"profile": out / "profile.csv", "corrections": out / "corrections.csv"}
    shipboard.locate_quakes(out / "events.xml", stations=joint.stations, **crust, out=tmp_path)
    again = by(tmp_path / "events.csv", "event")
    assert max(apart_m(again[row["event"]], row["latitude"], row["longitude"]) for row in events) < 10


@pytest.mark.long
def test_calaveras_with_station_corrections(data, tmp_path):
    folder = data / "calaveras"
    shipboard.invert_quakes(folder / "Calaveras.pha", stations=folder / "station.dat", forced_m=[], out=tmp_path)
    heads = [line.split() for line in (folder / "Calaveras.pha").read_text().splitlines() if line[0] == "#"]
    events = by(tmp_path / "events.csv", "event")
    assert np.median([apart_m(events[head[-1]], *head[7:9]) for head in heads]) < 500


def test_the_ring_has_shots_and_no_earthquakes(demo_of):
    assert "No earthquakes were found" in (demo_of()[0] / "report/index.html").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# 1984 4 24 21 20 23.48 37 -121 6 3 0 0 0 7\n0 1.7 one P\n", "line 2: 'one' is not a number"),
        ("<quakeml><event>", "cannot be read as QuakeML"),
        ("event,station,phase,time\n1,0,P,noon\n", "line 2: time 'noon' is not a UTC time"),
        ("event,station,phase,time\n1,X,P,2027-01-01T00:00:00\n", "has none of the stations X"),
    ],
)
def test_bad_picks_are_explained(obsdeck, tmp_path, text, cause):
    keywords = survey(tmp_path, STATIONS_M, straight_s([(0, 0, 5000)]))
    keywords["picks"].write_text(text)
    assert (
        cause
        in obsdeck(
            "quakes",
            "locate",
            keywords["picks"],
            "--stations",
            keywords["stations"],
            "--out",
            tmp_path / "out",
            status=2,
        ).err
    )
