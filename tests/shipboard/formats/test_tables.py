import numpy as np
import pytest

from obsdeck import InputError
from shipboard.experiment._frame import Frame
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.navigation._site_table import write_sites
from shipboard.formats.water._bathymetry import read_bathymetry
from testbeds.tables import write_csv

CLEAN = "station,latitude,longitude,depth_m\nA1,9.5,-104.25,2500\nA2,9.6,-104.3,2510.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("-104.25", "255.75").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Station list, leg 2\n\n# " + CLEAN.replace(",", "  ") + "\n# end").encode(),
        CLEAN.replace("latitude,longitude,depth_m", "Lat, Lon, Depth [m]").encode(),
    ],
)
def test_ordinary_variants_read_alike(tmp_path, content):
    (path := tmp_path / "stations.csv").write_bytes(content)
    frame, sites = read_stations(path)
    assert list(sites.names) == ["A1", "A2"]
    assert frame.from_metres(sites.state[:, :2]) == pytest.approx(np.array([[-104.25, 9.5], [-104.3, 9.6]]))
    assert sites.state[:, 2].tolist() == [2500, 2510.5]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("2510.5", "deep", "line 3: depth_m 'deep' is not a number"),
        ("2500", "-2500", "line 2: .* positive down"),
        ("9.6,-104.3", "-104.3,9.6", "line 3: .* swapped"),
        ("9.6,-104.3", "999,999", "line 3: .* no fix"),
        ("9.6,-104.3", "0,0", "line 3: .* no fix"),
        ("A2", "a1", "line 3: station a1 is also on line 2"),
        ("depth_m", "z", "line 1: has no column depth_m"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, right, wrong, message):
    (path := tmp_path / "stations.csv").write_text(CLEAN.replace(right, wrong))
    with pytest.raises(InputError, match=message):
        read_stations(path)


def test_a_name_stays_text_in_a_spreadsheet_and_comes_back(tmp_path):
    (path := tmp_path / "stations.csv").write_text(CLEAN.replace("A1", "=1+1"))
    write_sites(path, "station", *read_stations(path))
    assert "\n'=1+1," in path.read_text()
    assert read_stations(path)[1].names[0] == "=1+1"


@pytest.mark.parametrize(
    ("x_m", "time_s", "shot", "cause"),
    [(900, 450, "007", "milliseconds"), (0.9, 0.45, "7.0", "kilometres"), (900, 0.45, "8", "no pick names a shot")],
)
def test_picks_that_do_not_fit_their_tables(obsdeck, tmp_path, x_m, time_s, shot, cause):
    stations = write_csv(tmp_path / "stations.csv", station=["A"], x_m=0, y_m=0, depth_m=2.5)
    shots = write_csv(tmp_path / "shots.csv", shot=[7], x_m=x_m, y_m=0, depth_m=2.5)
    picks = write_csv(tmp_path / "picks.csv", shot=[shot], station="A", phase="P", time_s=time_s)
    assert (
        cause
        in obsdeck(
            "invert", "profile", "--stations", stations, "--shots", shots, "--picks", picks, "--out", tmp_path, status=2
        ).err
    )


def test_soundings_with_headings_come_in_any_order_and_form(tmp_path):
    (path := tmp_path / "floor.csv").write_text(
        "Depth km;Ship;Y;X\n2,5;A;-10;-10\n2,5;A;10;-10\n2,6;B;-10;10\n2,6;B;10;10\n"
    )
    assert read_bathymetry(path, Frame(), np.array([[0.0, 0, 2500]]))[0](np.array([[5.0, 0]])) == pytest.approx([2575])
