import math

import openpyxl
import pytest

import shipboard
from obsdeck import InputError
from obsdeck.basics._time import parse_time
from obsdeck.cruise._cruise import load_cruise
from obsdeck.cruise._deployments import deployments_on, find_deck_sheet
from shipboard.formats.navigation._geometry import read_stations, with_survey

START, END, SYNC, SKEW = (parse_time(f"2025-03-{day}:00Z") for day in ("14T10:30", "20T08:15", "14T09:00", "20T09:45"))
SHEETS = [
    "station,instrument,latitude,longitude,depth_m,start,end,sync_time,skew_time,skew_s\n"
    "S1,N7,-12.5,45.25,2100,2025-03-14T10:30:00Z,2025-03-20T08:15:00Z,2025-03-14T09:00:00Z,2025-03-20T09:45:00Z,0.125",
    "OBS deployment sheet (all times UTC)\n\n"
    "Site,Serial,Drop lat,Drop lon,Depth (m),Sync time,Deployed,Recovered,Skew time,Skew OBS minus GPS (ms),Notes\n"
    "S1,N7,12 30.000 S,45 15.000 E,2100,2025-03-14 09:00:00,2025-03-14 10:30:00,"
    "2025-03-20 08:15:00,2025-03-20 09:45:00,125,",
    "Station ID;Logger S/N;Release S/N;Deployment date;Deployment time;Deployment latitude;Deployment longitude;"
    "Water depth [m];Recovery date;Recovery time;Recovery latitude;Recovery longitude;GPS sync;Clock check;"
    "Drift (GPS - instrument) [s]\n"
    "S1;N7;5512;14.03.2025;10:30;-12,5;45,25;2100;20.03.2025;08:15;-12,51;45,26;"
    "14.03.2025 09:00;20.03.2025 09:45;-0,125",
    "# Clock offset is in milliseconds, and positive when the OBS is slow.\n"
    "Location\tOBS\tPlanned lat\tPlanned lon\tLat\tLon\tDepth\tIn water\tOn deck\t"
    "Clock set\tPost-recovery sync\tClock offset\n"
    "S1\tN7\t-12.4\t45.2\t-12.5\t45.25\t2100\t2025:073:10:30\t2025:079:08:15\t2025:073:09:00\t2025:079:09:45\t-125",
    "All times are UTC+3\n"
    "Site,Instrument,Lat deg,Lat min,N/S,Lon deg,Lon min,E/W,Depth,Launch,Retrieved,"
    "Synchronised,GPS time,Instrument time\n"
    "S1,N7,12,30,S,45,15,E,2100,14 Mar 2025 13:30,20 Mar 2025 11:15,14 Mar 2025 12:00,20 Mar 2025 12:45,"
    "20 Mar 2025 12:45:00.125",
    "Site,Serial,Drop lat,Drop lon,Drop depth,Relocated lat,Relocated lon,Deployed (JST),Recovered (JST),"
    "Initial sync GPS time,Initial sync OBS time,Final sync GPS time,Final sync OBS time\n"
    "S1,N7,-12.5,45.25,2100,-12.6,45.3,14-Mar-25 19:30,20-Mar-25 17:15,2025-03-14 09:00:00,2025-03-14 09:00:00,"
    "2025-03-20 09:45:00,2025-03-20 09:45:00.125",
    "Site,Serial,Deployment,,,,,Recovery,,,Clock,,\n"
    ",,Date,Time,Lat,Lon,Depth,Time,Lat,Lon,Sync time,Skew time,Skew OBS-GPS (ms)\n"
    "S1,N7,2025-03-14,1030,-12.5,45.25,2100,2025-03-20 08:15,-12.6,45.3,2025-03-14 09:00,2025-03-20 09:45,125",
]
LAUNCHES = "Site,Serial,Lat,Lon,Depth,Sync time,Deployed\nS1,N7,-12.5,45.25,2100,2025-03-14 09:00,2025-03-14 10:30"
RECOVERIES = "Site,Lat,Lon,Recovered,Skew time,Skew OBS-GPS (ms)\nS1,-12.6,45.3,2025-03-20 08:15,2025-03-20 09:45,125"


def read(tmp_path, text, **overrides):
    (path := tmp_path / "sheet.txt").write_text(text + "\n")
    return deployments_on([find_deck_sheet(path)], **overrides)


def assert_the_one_deployment(path):
    (one,) = deployments_on([find_deck_sheet(path)])
    assert (one.station, one.instrument) == ("S1", "N7")
    assert (one.start_ns, one.end_ns, one.sync_ns, one.skew_ns) == (START, END, SYNC, SKEW)
    assert one.skew * one.skew_factor == pytest.approx(0.125)
    frame, stations = read_stations(path)
    assert [*frame.origin, *stations.state[0, 2:]] == pytest.approx([45.25, -12.5, 2100, 0])


@pytest.mark.parametrize("text", SHEETS)
def test_each_ships_wording_gives_the_same_deployment(tmp_path, text):
    (path := tmp_path / "sheet.txt").write_text(text + "\n")
    assert_the_one_deployment(path)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cruise notes"])
    sheet = book.create_sheet("OBS")
    for line in SHEETS[1].split("\n"):
        sheet.append(line.split(","))
    book.save(path := tmp_path / "sheet.xlsx")
    assert_the_one_deployment(path)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("Skew (instrument - GPS) s", 1),
        ("skew_gps_minus_obs_s", -1),
        ("Skew [s] (t_GPS - t_OBS)", -1),
        ("Drift (s) + = clock fast", 1),
        ("Offset (s) GPS ahead", -1),
        ("Skew (s) negative if OBS is ahead", -1),
        ("Skew (s): negative if the OBS is slow and positive if it is fast", 1),
        ("Skew (s): positive when GPS time is ahead of the OBS", -1),
        ("Skew (s) + = GPS clock ahead", -1),
        ("Skew (s) OBS minus GPS; positive if the OBS is slow", math.nan),
        ("Skew (s)", math.nan),
        ("Skew OBS minus GPS", math.nan),
    ],
)
def test_the_sign_and_the_unit_are_never_guessed(tmp_path, heading, factor):
    text = SHEETS[0].replace("skew_s", heading)
    assert read(tmp_path, text)[0].skew_factor == pytest.approx(factor, nan_ok=True)
    (told,) = read(tmp_path, text, skew_sign=-1, skew_unit_s=1e-3)
    assert told.skew * told.skew_factor == pytest.approx(-0.000125)


HEAD = "Site,Serial,Lat,Lon,Depth,Deployed,Recovered\n"


def test_a_site_that_is_occupied_again_is_named_in_order_of_time(tmp_path):
    text = HEAD + "A,2,1.1,2.1,900,2025-04-01,2025-04-09\nA,1,1.1,2.1,900,2025-03-01,\nB,1,1.2,2.1,900,2025-03-05,"
    found = read(tmp_path, text)
    assert [one.station for one in found] == ["A_2", "A", "B"]
    assert found[1].end_ns == found[2].start_ns


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,1,1,2,9,2025-03-01,2025-03-09\nB,1,1,3,9,2025-03-05,2025-03-12", "line 3: instrument 1 is also on line 2"),
        ("A,1,1,2,9,2025-03-09,2025-03-01", "line 2: A is recovered before it is deployed"),
        ("A,1,1,2,9,03/04/2025,03/05/2025", "line 2: Deployed: .* day and month cannot be told apart"),
    ],
)
def test_a_slip_is_named_with_its_line(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, HEAD + rows)


def test_local_time_is_refused(tmp_path):
    with pytest.raises(InputError, match="is local time"):
        read(tmp_path, SHEETS[0].replace("sync_time", "Sync time (local)"))


def test_a_remark_on_ship_time_moves_nothing(tmp_path):
    assert read(tmp_path, "All times UTC (ship time was UTC-3)\n" + SHEETS[1].split("\n", 2)[2])[0].start_ns == START
    with pytest.raises(InputError, match="either of two time zones"):
        read(tmp_path, "Time: UTC or UTC-3\n" + SHEETS[1].split("\n", 2)[2])


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("instrument", "LCHEAPO", "LCHEAPO"),
        ("instrument,deployed", "LC4x4,2025-03-01", "LC4x4,2025-03-02"),
        ("deployed", "10/03/27", "10/03/27"),
        ("gps_time,error_m", "2025-03-01 10:00,4", "2025-03-01 11:00,5"),
        ("error_x,error_y,checked", "1,2,2025-03-01", "1,2,2025-03-01"),
    ],
)
def test_columns_that_a_table_of_stations_always_might_have_do_no_harm(tmp_path, headings, first, second):
    text = f"station,latitude,longitude,depth_m,clock_offset_s,{headings}\n"
    text += f"A,1.1,2.1,900,0.05,{first}\nB,1.2,2.1,900,0,{second}\n"
    (path := tmp_path / "stations.csv").write_text(text)
    stations = read_stations(path)[1]
    assert (list(stations.recorded_as("B")), stations.state[0, 3], stations.end_ns[0]) == ([1], 0.05, 2**62)


def test_a_survey_goes_to_the_deployment_that_was_down_when_it_was_made(tmp_path):
    rows = (
        "L1_01,7,1.1,2.1,900,2025-03-01,2025-03-09\nL1_02,1,1.11,2.1,900,2025-03-01,\nL1_01,8,1.1,2.1,900,2025-03-10,"
    )
    (sheet := tmp_path / "sheet.csv").write_text(HEAD + rows)
    (survey := tmp_path / "survey.csv").write_text(
        "station,latitude,longitude,depth_m,sigma_xy_m,ranged\nL1_01,1.101,2.1,901,3,2025-03-11T00:00:00Z\n"
    )
    assert with_survey(*read_stations(sheet), survey, []).sigma[:, 0].tolist() == [500, 500, 3]


def test_launches_and_recoveries_on_two_tabs(tmp_path):
    book = openpyxl.Workbook()
    for sheet, text in ((book.active, RECOVERIES), (book.create_sheet("Launches"), LAUNCHES)):
        for line in text.split("\n"):
            sheet.append(line.split(","))
    book.save(tmp_path / "sheet.xlsx")
    assert_the_one_deployment(tmp_path / "sheet.xlsx")


@pytest.mark.parametrize("recoveries", [RECOVERIES, RECOVERIES.replace("Lat,Lon,", "").replace("-12.6,45.3,", "")])
def test_launches_and_recoveries_in_two_files(tmp_path, recoveries):
    (handed := tmp_path / "handed").mkdir()
    (handed / "a.csv").write_text(recoveries + "\n")
    (handed / "b.csv").write_text(LAUNCHES + "\nS1,N8,-12.5,45.25,2100,2025-03-21 09:00,2025-03-21 10:30\n")
    shipboard.init_cruise(tmp_path / "cruise", folders=handed)
    cruise = load_cruise(tmp_path / "cruise")
    first, second = cruise.deployments()
    assert (first.end_ns, first.sync_ns, first.skew_ns, first.skew) == (END, SYNC, SKEW, pytest.approx(0.125))
    assert (second.station, second.closed) == ("S1_2", False)
    frame, stations = read_stations(cruise.station_tables)
    assert frame.from_metres(stations.state[:1, :2])[0] == pytest.approx((45.25, -12.5))


def test_columns_that_are_not_used_are_named(tmp_path):
    (path := tmp_path / "sheet.csv").write_text(LAUNCHES.replace("Deployed", "Deployed,Drift (ms/day)") + ",3\n")
    assert find_deck_sheet(path).unused() == ["Drift (ms/day)"]
