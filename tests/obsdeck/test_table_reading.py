"""The reading layer that every table goes through."""

import datetime

import openpyxl
import pytest

from obsdeck import InputError
from obsdeck.basics._time import format_time
from obsdeck.tables._table import read_table

CLEAN = """shot,latitude,longitude,depth_m,time
7,-62.44,-58.5,1504.5,2019-01-26T20:39:36.5Z
8,9.75,104.25,986,2019-02-03T08:00:01Z
"""


def read(tmp_path, content):
    (path := tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, "shot")


def assert_clean(table):
    assert table.numbers("shot").tolist() == [7, 8]
    assert table.numbers("latitude") == pytest.approx([-62.44, 9.75])
    assert table.numbers("longitude") == pytest.approx([-58.5, 104.25])
    assert table.numbers("depth_m") == pytest.approx([1504.5, 986])
    assert [format_time(own, 1) for own in table.times()] == ["2019-01-26T20:39:36.5Z", "2019-02-03T08:00:01.0Z"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert_clean(read(tmp_path, CLEAN.replace("-62.44", "62°26.4'S").replace("\n", end).encode(encoding)))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "\t\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   ").replace("T", " ").replace("depth_m", "Depth [m]").replace("shot", "Shot Number"),
        CLEAN.replace(",", " ").replace("-62.44", "62 26.4 S").replace("-58.5", "58 30.0 W"),
        "sep=,\nShot list, leg 2,,,\n\n"
        + CLEAN.replace("\n8", "\n,,,,\nLine 2,,,,\n# turned\n% again\n8")
        + "End of log\n",
        CLEAN.replace("\n8", "\n" + CLEAN.split("\n")[0] + "\n8"),
        CLEAN.replace("\n7", "\n,deg,deg,km,UTC\n-----\n7")
        .replace("depth_m", "depth")
        .replace("1504.5", "1.5045")
        .replace("986", "0.986"),
        CLEAN.replace("Z\n", "Z  # checked\n"),
        CLEAN.replace("shot,latitude,longitude,depth_m,time", "SP , LAT (°),Long.,Source depth (m),Time (UTC)"),
        CLEAN.replace("latitude", "Latitudes").replace("1504.5", '"1,504.5"').replace("986", "986 m"),
        CLEAN.replace("depth_m", "Depth ft").replace("1504.5", "4936.0236").replace("986", "3234.908"),
        CLEAN.replace("-62.44", "S62 26.4")
        .replace("-58.5", "58:30:00W")
        .replace("9.75", "0945.00N")
        .replace("104.25", "104d15'E"),
        CLEAN.replace("-62.44", "-62 26.4").replace("-58.5", "\N{MINUS SIGN}58.5°"),
        CLEAN.replace("latitude", "lat_deg,lat_min,NS").replace("-62.44", "62,26.4,S").replace("9.75", "9,45,N"),
        CLEAN.replace("2019-01-26T", "2019-026T").replace("2019-02-03T", "2019:034:"),
        CLEAN.replace("time", "Date,Time").replace("2019-01-26T", "26/01/2019,").replace("2019-02-03T", "03/02/2019,"),
        CLEAN.replace("2019-01-26T20:39:36.5Z", "1/26/2019 8:39:36.5 PM").replace(
            "2019-02-03T08:00:01Z", "3-Feb-2019 8:00:01 UTC"
        ),
        CLEAN.replace("T20:39:36.5Z", "T17:39:36.5-03:00").replace("T08:00:01Z", " 13:30:01 UTC+0530"),
        CLEAN.replace("time", "year,jday,hour,min,sec")
        .replace("-01-26T20:39:36.5Z", ",26,20,39,36.5")
        .replace("-02-03T08:00:01Z", ",34,8,0,1"),
        CLEAN.replace("time", "time,time zone").replace("T20:39:36.5Z", " 22:39:36.5,+2").replace("01Z", "01,UTC"),
    ],
)
def test_layouts_names_units_angles_and_dates(tmp_path, content):
    assert_clean(read(tmp_path, content))


def test_a_workbook_gives_the_sheet_that_has_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["station", "depth"])
    sheet = book.create_sheet("Log")
    for row in (
        [None, "Cruise 12"],
        [],
        [None, "Shot", "Lat", "Lon", "Depth (m)", "Date", "Time"],
        [None, 7, -62.44, -58.5, 1504.5, datetime.datetime(2019, 1, 26), datetime.time(20, 39, 36, 500_000)],
        [None, 8.0, "9°45'N", 104.25, 986, datetime.date(2019, 2, 3), "08:00:01"],
    ):
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_clean(table := read_table(tmp_path / "log.xlsx", "shot"))
    assert table.lines == [4, 5]


@pytest.mark.parametrize(
    ("heading", "column", "value"),
    [
        ("time_ms", "time_s", 0.0125),
        ("Time [µs]", "time_s", 12.5e-6),
        ("offset km", "offset_m", 12_500),
        ("Vp (km/s)", "vp_m_s", 12_500),
        ("X (m)", "x_m", 12.5),
        ("Lon (°W)", "longitude", -12.5),
    ],
)
def test_a_heading_gives_its_unit(tmp_path, heading, column, value):
    assert read(tmp_path, f"shot,{heading}\n1,12.5\n").numbers(column) == pytest.approx([value])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("2019-01-26T", "04/01/2019 ").replace("2019-02-03T", "05/01/2019 "), "line 2: .* day and month"),
        (CLEAN.replace(":36.5Z", ""), "line 2: .* no seconds"),
        (CLEAN.replace("2019-01-26", "19-01-26"), "line 2: .* four digits"),
        (CLEAN.replace("-62.44", "62 26.4 W"), "line 2: .* swapped"),
        (CLEAN.replace("-62.44", "62 76.4 S"), "line 2: .* not degrees, minutes"),
        (CLEAN.replace("\n7", "\n#REF!"), "line 2: shot '#REF!' is not a number"),
        (CLEAN.replace(",", " ").replace(" 986", ""), "line 3: has 4 values under 5 headings"),
        (CLEAN.replace(".", ","), "line 2: .* decimal commas"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1504,5", "1.504"), "line 2: .* thousands"),
        (CLEAN.replace("986", "9" * 200_000), "line 3: is over 100,000 characters"),
        ("x" * 20_000_000, "line 1: has a line of over 16 million"),
        (b"PK\3\4" + bytes(99), "not a sound .xlsx"),
    ],
    ids=lambda own: str(own)[-25:],
)
def test_what_is_ambiguous_or_too_large_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        assert_clean(read(tmp_path, content))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 << 30)
    with pytest.raises(InputError, match="over 1 GiB"):
        read_table(tmp_path / "huge.csv", "shot")
