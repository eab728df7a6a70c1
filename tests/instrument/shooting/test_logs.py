import pyproj
import pytest

from obsdeck.basics._time import parse_time
from shipboard.formats.navigation._geometry import read_shots, read_stations
from shipboard.formats.navigation._shot_log_writers import p190_record
from testbeds.shooting_rig import Deck


def degrees(text):
    text = text.replace(" ", "0")
    return (int(text[:-8]) + int(text[-8:-6]) / 60 + float(text[-6:-1]) / 3600) * (-1 if text[-1] in "SW" else 1)


@pytest.mark.parametrize("name", ["AnNE1.0.p190", "mgl0807.p190"])
def test_p190_records_match_a_ships_own(data, name):
    records = [line for line in (data / "p190" / name).read_text().splitlines() if line[0] in "SV"]
    assert len(records) >= 4
    for theirs in records:
        position, grid = (
            (degrees(theirs[25:35]), degrees(theirs[35:46])),
            pyproj.Proj(proj="utm", zone=16, ellps="WGS84"),
        )
        clock = theirs[73:79].replace(" ", "0")
        time_ns = (
            parse_time(f"2008-01-01T{clock[:2]}:{clock[2:4]}:{clock[4:]}") + (int(theirs[70:73]) - 1) * 86_400 * 10**9
        )
        ours = p190_record(
            theirs[0], theirs[1:13].strip(), int(theirs[19:25]), position, grid, float(theirs[64:70]), time_ns
        )
        assert (len(ours), ours[:25]) == (80, theirs[:25])
        assert [ours[k].replace(" ", "0") for k in (slice(25, 46), slice(64, 79))] == [
            theirs[k].replace(" ", "0") for k in (slice(25, 46), slice(64, 79))
        ]
        assert [float(ours[k : k + 9]) for k in (46, 55)] == pytest.approx(
            [float(theirs[k : k + 9]) for k in (46, 55)], abs=0.3
        )


def test_the_three_logs_agree_and_leave_out_a_misfire(obsdeck, tmp_path):
    deck = Deck(tmp_path, "airgun").arm().run(20)
    deck.fail("firing-box", "misfire")
    deck.until("LOCKED_OUT")
    out = tmp_path / "logs"
    assert "no time break: shots 4" in obsdeck("shots", tmp_path, "--out", out).err
    frame = read_stations(tmp_path / "stations.csv")[0]
    table, obsip = read_shots(out / "shots.csv", frame), read_shots(out / "shots.obsip.txt", frame, 9)
    assert table.time_ns.tolist() == obsip.time_ns.tolist() == [one.true_ns + 150_000 for one in deck.box.triggers[:3]]
    assert obsip.state == pytest.approx(table.state, abs=0.1)
    lines = (out / "shots.p190").read_text().splitlines()
    assert {len(line) for line in lines} == {80}
    assert ("60 S" in "".join(lines), "".join(line[0] for line in lines).lstrip("H")) == (True, "SVSVSV")
