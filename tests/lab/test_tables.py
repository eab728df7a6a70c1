import numpy as np
import pytest

from obsdeck import InputError
from shipboard.formats._geometry import read_stations, write_sites

CLEAN = "station,latitude,longitude,depth_m\nA1,9.5,-104.25,2500\nA2,9.6,-104.3,2510.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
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
