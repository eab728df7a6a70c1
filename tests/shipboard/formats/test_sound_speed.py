import numpy as np
import pytest

from obsdeck import InputError
from shipboard.formats.water._cast_files import read_sound_speed
from shipboard.ocean._casts import extended
from testbeds.tables import column, rows, summary

# How deep each is good, and its least and greatest speed, as seen in its raw samples.
CASTS = {
    "asvp_20120321_224205.asvp": (12_000, 1481, 1676),
    "caris__test.svp": (None, 1462, 1480),
    "seabird_2016_223_005846.cnv": (173, 1474, 1495),
    "seabird_SBE19Plus_CTP_2013_066_200153.cnv": (3.8, 1420, 1475),
    "sippican_T5_00002_oldsippicansoft.EDF": (475, 1505, 1527),
    "sippican_T5_00386.EDF": (1600, 1485, 1546),
    "sippican_T7_09102018_newsippicansoft.edf": (1142, 1506, 1537),
}


@pytest.mark.parametrize("name", CASTS)
def test_every_cast_gives_a_plausible_profile(obsdeck, data, tmp_path, name):
    assert {path.name for path in (data / "sound-speed").iterdir()} == {*CASTS, "SOURCE.txt"}
    obsdeck("sound-speed", data / "sound-speed" / name, "--out", tmp_path)
    table, (depth_m, least, most) = rows(tmp_path / "sound_speed.csv"), CASTS[name]
    assert (np.diff(column(table, "depth_m")) > 0).all()
    assert least <= column(table, "speed_m_s").min() <= column(table, "speed_m_s").max() <= most
    assert depth_m is None or summary(tmp_path)["measured_to_m"] == pytest.approx(depth_m, rel=0.03)


def test_gsw_from_conductivity_agrees_with_sea_birds_own_speed(data, tmp_path):
    text = (data / "sound-speed/seabird_2016_223_005846.cnv").read_text("latin-1")
    (path := tmp_path / "bare.cnv").write_text(
        text.replace(": Sound Velocity", ": x").replace(": Salinity", ": x").replace(": Depth", ": x")
    )
    theirs, ours = (read_sound_speed(p).profile for p in (data / "sound-speed/seabird_2016_223_005846.cnv", path))
    assert ours.at(np.arange(5, 170)) == pytest.approx(theirs.at(np.arange(5, 170)), abs=0.4)


def test_a_short_cast_is_extended_close_to_the_climatology(obsdeck, data, tmp_path):
    truth = read_sound_speed(data / "ranging-scripps/ssp/SSP_EC03.txt").profile
    ran = obsdeck("sound-speed", data / "ranging-scripps/xbt/TD_00562.EDF", "--water-depth", 4700, "--out", tmp_path)
    assert "extended to 4700 m" in ran.err
    assert "assumes a salinity of 30" in ran.err
    assert abs(summary(tmp_path)["mean_speed_m_s"] - truth.mean_to(4700)) < summary(tmp_path)["sigma_m_s"] < 10


def test_the_mediterranean_stays_warm_when_extended(data):
    profile = extended(read_sound_speed(data / "sound-speed/sippican_T7_09102018_newsippicansoft.edf").profile, 2500)[0]
    assert profile.at(2500) == pytest.approx(1521 + 0.0167 * (2500 - 1142), abs=2)


def test_of_several_casts_the_nearest_is_taken(data):
    assert read_sound_speed(data / "sound-speed/caris__test.svp", (-156.4, 22.6)).profile.at(0) == pytest.approx(1531.4)


def test_sub_zero_water_from_temperature_alone_and_only_the_downcast(tmp_path):
    (path := tmp_path / "polar.csv").write_text(
        "Depth (m),Temperature (C)\n0,5\n10,5\n1,-1.8\n100,-1.8\n500,-0.5\n100,4\n0,4\n"
    )
    profile = read_sound_speed(path).profile
    assert profile.at(np.array([1, 500])) == pytest.approx([1440.7, 1455.0], abs=0.5)  # Mackenzie's equation, at 35 PSU


@pytest.mark.parametrize(
    "text",
    ["0 1500.5\n100 1490\n", "z;c\n0;1500,5\n100;1490\n", "2\n-100,1490\n0,1500.5", "0\t1500.5\r\n100\t1490\r\n"],
)
def test_two_columns(tmp_path, text):
    (path := tmp_path / "cast.txt").write_text(text)
    assert read_sound_speed(path).profile.at(np.array([0, 100])).tolist() == [1500.5, 1490]


def test_kilometres_a_second_are_refused_with_the_line(tmp_path):
    (path := tmp_path / "cast.txt").write_text("# cast\n0 1.5\n100 1.49\n")
    with pytest.raises(InputError, match=r"line 2: .* metres a second"):
        read_sound_speed(path)
