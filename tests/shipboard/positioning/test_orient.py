from dataclasses import replace

import numpy as np
import obspy
import pytest

from shipboard.formats.traces._segy_reader import read_segy
from shipboard.formats.traces._segy_writer import write_segy
from testbeds.tables import by, rows, summary


def off_deg(found, true):
    return abs((float(found) - float(true) + 180) % 360 - 180)


def test_azimuths_are_within_three_degrees_and_reach_the_stationxml(demo_of):
    check_azimuths(demo_of()[0])


def check_azimuths(folder):
    found, inventory = (
        by(folder / "results/orientations.csv", "station"),
        obspy.read_inventory(folder / "results/metadata/stations.xml"),
    )
    for true in rows(folder / "truth/stations.csv"):
        own = found[true["station"]]
        assert off_deg(own["azimuth_1_deg"], true["azimuth_1_deg"]) < min(3, 4 * float(own["sigma_deg"]))
        assert (
            off_deg(
                inventory.select(station=true["station"], channel="SH2")[0][0][0].azimuth,
                float(true["azimuth_1_deg"]) + 90,
            )
            < 3
        )
    assert 'id="orientations"' in (folder / "report/index.html").read_text()


def test_the_water_wave_goes_to_the_radial(demo_of):
    radial, transverse = (read_segy(demo_of()[0] / f"results/orient/OBS01.SH{name}.segy").samples for name in "RT")
    peak = np.arange(len(radial)), np.abs(radial).argmax(axis=1)
    assert np.median(np.abs(transverse[peak] / radial[peak])) < 0.1


@pytest.mark.parametrize(
    ("channels", "change", "words"),
    [("EDH SH1 SH2", -1, "anticlockwise"), ("SH1 SH2", 1, "180 degrees"), ("EHZ SH1 SH2", 1, "")],
)
def test_other_sets_of_channels(obsdeck, demo_of, tmp_path, channels, change, words):
    folder = demo_of()[0]
    for channel in channels.split():
        gather = read_segy(folder / f"results/gathers/OBS02.{channel}.segy")
        write_segy(
            tmp_path / f"{channel}.segy", replace(gather, samples=gather.samples * (change if channel == "SH2" else 1))
        )
    tables = "--stations", folder / "results/stations.csv", "--shots", folder / "results/shots.csv"
    assert words in obsdeck("orient", tmp_path, *tables, "--out", tmp_path / "out").err
    off = off_deg(
        summary(tmp_path / "out")["stations"]["OBS02"]["azimuth_1_deg"],
        by(folder / "truth/stations.csv", "station")["OBS02"]["azimuth_1_deg"],
    )
    assert min(off, 180 - off if "180" in words else off) < 3


def test_a_dead_horizontal_gives_no_azimuth(obsdeck, demo_of, tmp_path):
    for channel in ("EDH", "SH1", "SH2"):
        gather = read_segy(demo_of()[0] / f"results/gathers/OBS02.{channel}.segy")
        write_segy(tmp_path / f"{channel}.segy", replace(gather, samples=gather.samples * (channel != "SH2")))
    assert "dead or poorly coupled" in obsdeck("orient", tmp_path, "--out", tmp_path / "out", status=1).err
