import json

import numpy as np
import obspy
import pytest
from obspy.io.stationxml.core import validate_stationxml

from testbeds.tables import by


def test_obspy_reads_positions_responses_and_the_clock_history(obsdeck, cruise, tmp_path):
    settings = cruise / "cruise.toml"
    geophone = 'component = "Z", sensitivity = 2e9, gain = 4, corner_hz = 4.5, damping = 0.6'
    settings.write_text(settings.read_text().replace('component = "Z"', geophone, 1).replace("Simulated", "<&>"))
    obsdeck("stationxml", cruise, "--out", path := tmp_path / "stations.xml")
    assert validate_stationxml(str(path)) == (True, ())
    inventory, relocated = obspy.read_inventory(path), by(cruise / "results/stations.csv", "station")["OBS01"]
    assert (len(inventory[0]), inventory[0].description[:3]) == (8, "<&>")
    station = inventory[0][0]
    assert [station.latitude, station.longitude, -station.elevation] == pytest.approx(
        [float(relocated[name]) for name in ("latitude", "longitude", "depth_m")], abs=1e-7
    )
    assert [(channel.code, channel.dip) for channel in station] == [("EDH", -90), ("EHZ", -90), ("SH1", 0), ("SH2", 0)]
    trace = obspy.read(cruise / "instruments/OBS01/archive/*/*/*/EHZ.D/*")[0]
    hz = np.array([1, 4.5, 30])
    gain = np.abs(
        inventory.get_response(trace.id, trace.stats.starttime).get_evalresp_response_for_frequencies(hz, "VEL")
    )
    assert gain == pytest.approx(8e9 * hz**2 / np.hypot(4.5**2 - hz**2, 2 * 0.6 * 4.5 * hz), rel=1e-4)
    (comment,) = station.comments
    assert (comment.subject, len(json.loads(comment.value)["drift"]["syncs_instrument_reference"])) == (
        "Clock Correction",
        2,
    )
