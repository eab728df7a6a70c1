import netCDF4
import numpy as np
import obspy
import pytest

import shipboard
from obsdeck.basics._time import SECOND, parse_time
from testbeds.swarms import START_NS, Swarm
from testbeds.tables import column, rows, summary, write_csv


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    swarm = Swarm(tmp_path_factory.mktemp("swarm"), seed=2, seconds=1920, count=40)
    shipboard.detect_quakes(swarm.record(), stations=swarm.stations, shots=swarm.shots, out=swarm.folder / "found")
    return swarm


def test_clear_events_are_found_and_no_shot_is(swarm):
    which = swarm.matched(rows(swarm.folder / "found/detections.csv"), swarm.times_s[:, :, 0].min(axis=1))
    assert np.isin(np.flatnonzero(swarm.clear()), which).mean() >= 0.9
    assert len(set(which) - {-1}) == len(which) > 10
    assert summary(swarm.folder / "found")["shot_triggers"] > 500


@pytest.mark.parametrize(("shear", "limit_s"), [(0, 0.01), (1, 0.02)])
def test_picks_are_of_p_and_s_and_not_of_water_multiples(swarm, shear, limit_s):
    which = swarm.matched(rows(swarm.folder / "found/detections.csv"), swarm.times_s[:, :, 0].min(axis=1))
    picks = [row for row in rows(swarm.folder / "found/picks.csv") if row["phase"] == "PS"[shear]]
    true_s = [
        swarm.times_s[which[int(row["event"]) - 1], swarm.world.names.index(row["station"]), shear] for row in picks
    ]
    error_s = np.abs([(parse_time(row["time"]) - START_NS) / SECOND for row in picks] - np.array(true_s))
    assert len(picks) > 80
    assert np.median(error_s) < limit_s
    assert np.mean(error_s < 3 * column(picks, "sigma_s")) > 0.93
    assert np.mean(error_s > 0.3) < 0.02


def test_magnitudes_follow_the_truth(swarm):
    shipboard.locate_quakes(
        swarm.folder / "found", stations=swarm.stations, profile=swarm.profile, out=swarm.folder / "out"
    )
    events = rows(swarm.folder / "out/events.csv")
    true = [swarm.quakes[k].magnitude for k in swarm.matched(events, [own.time_s for own in swarm.quakes])]
    assert np.nanstd(column(events, "magnitude") - true) < 0.15


def test_gaps_a_dead_channel_and_a_damaged_record_make_no_event(swarm, tmp_path):
    for path in sorted((swarm.folder / "archive").iterdir())[:24]:
        (trace,) = obspy.read(path)
        noise = np.random.default_rng(len(trace) + sum(path.name.encode())).normal(50_000, 2000, len(trace) // 4)
        trace.data = (noise * (path.name != "OBS02.EHZ")).astype(np.int32)
        obspy.Stream([trace]).cutout(trace.stats.starttime + 200, trace.stats.starttime + 230).write(
            tmp_path / path.name, "MSEED"
        )
    content = (tmp_path / "OBS01.EHZ").read_bytes()
    (tmp_path / "OBS01.EHZ").write_bytes(content[:8400] + bytes(range(200)) + content[8600:])
    found = shipboard.detect_quakes(tmp_path, stations=swarm.stations, out=tmp_path / "out")
    assert found["events"] == 0
    assert any("OBS01.EHZ has a damaged record" in warning for warning in found["warnings"])


def test_the_event_off_mayotte_is_in_its_swarm(obsdeck, data, tmp_path):
    """The swarm nearer the island lies about 45.4° E, 12.8° S, from 20 to 45 km down."""
    stations = "--stations", data / "obs-quake-mayotte/stations_mayobs_20190629.xml"
    obsdeck("quakes", "detect", *data.glob("obs-quake-mayotte/2019-06*"), *stations, "--out", tmp_path / "found")
    assert "generic crust" in obsdeck("quakes", "locate", tmp_path / "found", *stations, "--out", tmp_path).err
    (event,) = rows(tmp_path / "events.csv")
    assert (float(event["longitude"]), float(event["latitude"])) == pytest.approx((45.4, -12.8), abs=0.06)
    assert 15_000 < float(event["depth_m"]) < 45_000
    assert (int(event["p_picks"]) >= 11, int(event["s_picks"]) >= 6) == (True, True)


def test_real_records_against_their_automatic_labels(data, tmp_path):
    """Each record's strongest event is taken, and a missing pick counts as wrong."""
    labels = [row for row in rows(data / "obs-quake-windows/sample.csv") if row["p_arrival_sample"]]
    with netCDF4.Dataset(data / "obs-quake-windows/sample.hdf5") as file:
        records = [np.array(file["data"][row["trace_name"]][:], "f4") for row in labels]
    header = {"station": "A", "sampling_rate": 100}
    traces = [
        obspy.Trace(own.copy(), header | {"channel": f"HH{name}", "starttime": START_NS / SECOND + 200 * k})
        for k, record in enumerate(records)
        for name, own in zip("12Z", record.T, strict=True)
    ]
    obspy.Stream(traces).write(tmp_path / "all", "MSEED")
    stations = write_csv(tmp_path / "stations.csv", station=["A"], x_m=0, y_m=0, depth_m=0)
    shipboard.detect_quakes(tmp_path / "all", stations=stations, out=tmp_path)
    picks = rows(tmp_path / "picks.csv")
    record, time_s = np.divmod([(parse_time(row["time"]) - START_NS) / SECOND for row in picks], 200)
    event, errors_s = column(picks, "event").astype(int), np.full((len(labels), 2), np.inf)
    strength = np.bincount(event, np.log(column(picks, "signal_to_noise")))[event]
    for k, label in enumerate(labels):
        for row in np.flatnonzero((record == k) & (strength == strength[record == k].max(initial=0))):
            phase = picks[row]["phase"]
            errors_s[k, "PS".index(phase)] = abs(time_s[row] - float(label[f"{phase.lower()}_arrival_sample"]) / 100)
    print(np.median(errors_s, axis=0), (errors_s < 0.5).sum(axis=0))
    assert (np.median(errors_s, axis=0) < (0.1, 0.2)).all()
