"""Tells what a handed-over file is by its content, whatever its name.

A file that may be text is tried first against the formats that have marks of their own, then against the tables that
have headings, and then against those that have none. Anything else is tried against the binary formats. Most files of
a known kind are also read, so that one which is damaged is reported now.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from obsdeck.archive._mseed_headers import record_layout
from obsdeck.archive._recordings import index_recordings
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import unreadable
from obsdeck.basics._names import name_key
from obsdeck.basics._words import counted
from obsdeck.cruise._deployments import find_deck_sheet
from obsdeck.tables._table import Table, find_table
from obsdeck.tables._text import read_sheets
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.navigation._p190_sps import is_survey_log
from shipboard.formats.navigation._ranging_logs import is_ranging_log
from shipboard.formats.navigation._shot_log_reader import read_shot_log
from shipboard.formats.navigation._station_lists import from_hypodd
from shipboard.formats.picks._line_picks import read_line_picks
from shipboard.formats.picks._pick_files import is_pick_table, read_picks
from shipboard.formats.recorders._clock_files import is_fdsn_file, read_clocks
from shipboard.formats.traces._seg2 import MAGIC
from shipboard.formats.traces._segy_layout import find_layout
from shipboard.formats.water._cast_files import read_sound_speed
from shipboard.gathers._convert_job import open_recorder_file
from shipboard.jobs._gather_inputs import GatherReader
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S

SOME_YEAR_NS = 10**18  # recognising a P1/90 file needs no true year
SITES_ALONE = "a list of sites with no positions at the drop"

_HEAD_BYTES = 1 << 16  # that are read to tell text from binary, and one binary format from another
_LARGEST_TABLE_BYTES = 200 << 20  # beyond this only bare numbers, such as soundings, are looked for
_NUMERIC_WORDS = 0.4  # the least share of a table's words that have a digit
_SAMPLED_LINES = 200  # by which a file is judged to be bare columns of numbers
_NUMERIC_LINES = 0.7  # the least share of those, blank ones aside, that must be only numbers
_XML_HEAD_LETTERS = 2000  # within which StationXML names itself
_CAST_HEAD_LETTERS = 20_000  # within which a cast's header shows its format
_RECORD_STEP_BYTES = 512  # between the places where a miniSEED record is looked for
_RECORD_HEAD_BYTES = 256

_NETCDF_MAGIC = b"CDF", b"\x89HDF"
_MINISEED_3_MAGIC = b"MS\3"
_TEXT_WITH_ZEROS_MAGIC = b"PK\3\4", b"\xff\xfe", b"\xfe\xff"  # a zipped workbook, and UTF-16 in both byte orders
_CAST_OPENINGS = "[SVP_VERSION", "( SoundVelocity"
_CAST_HEADER_LINE = re.compile(r"(?m)^(# name 0 = |Probe Type *:)")
_ROW_OF_NUMBERS = re.compile(r"\s*[-+.\d][-+.\deE]*(?:[\s,;]+(?:[-+.\d][-+.\deE]*|NaN|nan))+[\s,;]*")


@dataclass(frozen=True)
class HandedFile:
    """What one file was recognised as.

    Attributes
    ----------
    kind
        The setting of cruise.toml that it belongs under, or "" if it is passed over.
    description
        What it is, or why it is passed over.
    contents
        The picks or deployments that it holds, by which two files are told to be the same thing.
    problem
        Why it cannot be read.
    unused
        The headings of its columns that are not read.
    """

    path: Path
    kind: str
    description: str
    contents: frozenset[Any] = frozenset()
    problem: str = ""
    unused: tuple[str, ...] = ()


def passed_over(path: Path, reason: str, problem: str = "") -> HandedFile:
    return HandedFile(path, "", reason, problem=problem)


def recognise(path: Path) -> HandedFile:
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError as error:
        return passed_over(path, "unreadable", str(unreadable(path, error)))
    if not head.strip():
        return passed_over(path, "empty")
    has_zeros = b"\0\0" in head.rstrip(b"\0")
    if head.startswith(_TEXT_WITH_ZEROS_MAGIC) or not has_zeros:
        file = _as_text(path, head)
        if file:
            return file
    return _as_binary(path, head)


# Reading a file whose kind is known. Each reader returns the file with what it has learnt, or raises InputError.


def _read(path: Path, kind: str, description: str, reader: Callable[[HandedFile], HandedFile]) -> HandedFile:
    file = HandedFile(path, kind, description)
    try:
        return reader(file)
    except InputError as error:
        return replace(file, problem=str(error))


def _gather(file: HandedFile) -> HandedFile:
    headers = GatherReader.of().read(file.path, with_samples=False).headers
    if len(set(headers.station)) > 1:
        return passed_over(file.path, "shot records of many channels, which are for obsdeck streamer or obsdeck pick")
    return file


def _picks(file: HandedFile) -> HandedFile:
    picks = read_picks([file.path])[0]
    keys = zip(map(name_key, picks.shot), map(name_key, picks.station), picks.phase, strict=True)
    return replace(file, contents=frozenset(keys))


def _shot_log(file: HandedFile) -> HandedFile:
    log = read_shot_log(file.path, SOME_YEAR_NS)
    if not log.positions_of:
        description = "log of shot times"
    elif log.format == "table":
        description = "table of shots"
    else:
        description = f"{log.format} shot log"
    return replace(file, description=description, unused=tuple(log.unused()))


def _deployments(file: HandedFile) -> HandedFile:
    _, stations = read_stations(file.path)
    rows = zip(stations.site, stations.names, stations.start_ns.tolist(), stations.end_ns.tolist(), strict=True)
    visits = frozenset((name_key(site or name), start_ns, end_ns) for site, name, start_ns, end_ns in rows)
    return replace(file, description=f"{file.description}, with {counted(len(stations), 'row')}", contents=visits)


def _clocks(file: HandedFile) -> HandedFile:
    read_clocks([file.path], ())
    return file


def _cast(file: HandedFile) -> HandedFile:
    deepest_m = read_sound_speed(file.path).profile.depth_m[-1]
    return replace(file, description=f"{file.description}, to {deepest_m:.0f} m")


def _read_cast(path: Path) -> HandedFile:
    return _read(path, "sound_speed", "sound-speed cast", _cast)


# Binary formats


def _as_grid(path: Path) -> HandedFile:
    try:
        with xarray.open_dataset(path, decode_times=False) as grid:
            if "obsdeck_format" in grid.attrs:
                return passed_over(path, "a model or a map that obsdeck wrote")
    except (OSError, ValueError, RuntimeError):
        return passed_over(path, "HDF or NetCDF that cannot be opened")
    return HandedFile(path, "bathymetry", "NetCDF grid")


def _is_miniseed(path: Path, head: bytes) -> bool:
    starts = range(0, len(head), _RECORD_STEP_BYTES)
    has_record = any(record_layout(head[start : start + _RECORD_HEAD_BYTES]) for start in starts)
    return has_record and bool(index_recordings([path]))


def _as_binary(path: Path, head: bytes) -> HandedFile:
    if head.startswith(_NETCDF_MAGIC):
        return _as_grid(path)
    if head.startswith(_MINISEED_3_MAGIC):
        return passed_over(path, "miniSEED 3, which cannot be read; convert it to miniSEED 2")
    if _is_miniseed(path, head):
        return HandedFile(path, "recordings", "miniSEED")
    try:
        if head[:2] in MAGIC or find_layout(path):  # SEG-2, or else SEG-Y or SU
            return _read(path, "gathers", "receiver gather", _gather)
    except InputError as error:
        is_cut_short = "whole number" in error.cause  # of traces
        if is_cut_short and path.suffix.lower() in (".segy", ".sgy"):
            return HandedFile(path, "gathers", "receiver gather", problem=str(error))
    raw = open_recorder_file(path, "XX", None, None)
    if raw:
        return HandedFile(path, "raw", f"{raw.name} recording")
    return passed_over(path, "not a kind of file that obsdeck reads")


# Text formats


def _as_text(path: Path, head: bytes) -> HandedFile | None:
    """None if the file is not text. A workbook is taken for the first of its sheets that is recognised."""
    unknown = passed_over(path, "text that is no table or log that obsdeck reads")
    if path.stat().st_size > _LARGEST_TABLE_BYTES:
        if b"\0" in head:
            return None
        whole_lines = head.decode("latin-1").split("\n")[:-1]
        return _as_bare_numbers(path, whole_lines) or unknown
    try:
        sheets = read_sheets(path)
    except InputError:
        return None
    for text in sheets.values():
        lines = text.split("\n")
        try:
            file = _by_its_marks(path, text, lines) or _by_its_headings(path, lines) or _by_its_rows(path, lines)
        except InputError as error:
            file = passed_over(path, "a table that cannot be read", str(error))
        if file and not (file.problem and _is_prose(text)):
            return file
    return unknown


def _is_prose(text: str) -> bool:
    """A sentence can have the words of a table's headings, but what follows it is not mostly numbers."""
    words = re.findall(r"[^\s,;|]+", text[:_HEAD_BYTES])
    numeric_count = sum(any(map(str.isdigit, word)) for word in words)
    return numeric_count < _NUMERIC_WORDS * len(words)


def _by_its_marks(path: Path, text: str, lines: list[str]) -> HandedFile | None:
    """Tries the text formats that have a layout of their own."""
    opening = text.lstrip()
    if opening.startswith("<"):
        if "FDSNStationXML" not in text[:_XML_HEAD_LETTERS]:
            return passed_over(path, "XML or HTML that is not StationXML")
        return _read(path, "deployments", "StationXML", _deployments)
    if opening.startswith("{"):
        if not re.search(r'"kind": ?"comparison"', text):
            return passed_over(path, "JSON that holds no clock comparisons")
        return _read(path, "clocks", "clock records", _clocks)
    if is_fdsn_file(text):
        return _read(path, "clocks", "FDSN clock file", _clocks)
    if is_survey_log(lines):
        return _read(path, "shots", "shot log", _shot_log)
    if opening.startswith(_CAST_OPENINGS) or _CAST_HEADER_LINE.search(text[:_CAST_HEAD_LETTERS]):
        return _read_cast(path)
    if is_ranging_log(path):
        return HandedFile(path, "ranging", "ranging log")
    return None


def _by_its_headings(path: Path, lines: list[str]) -> HandedFile | None:
    """Tries the tables that have headings."""
    if is_pick_table(path, lines):
        return _read(path, "picks", "picks", _picks)
    return (
        _as_shot_table(path, lines)
        or _as_deck_sheet(path)
        or _as_station_table(path, lines)
        or _as_table_of_depths(path, lines)
    )


def _has_positions(table: Table) -> bool:
    return table.has("latitude") or table.has("x_m")


def _as_shot_table(path: Path, lines: list[str]) -> HandedFile | None:
    """A table that cannot be read as a shot log is still taken for one if it has positions or times."""
    table = find_table(path, lines, "shot")
    if not table or not table.rows or table.has("station"):
        return None
    file = _read(path, "shots", "shot log", _shot_log)
    if not file.problem or _has_positions(table) or table.has("time"):
        return file
    return None


def _as_deck_sheet(path: Path) -> HandedFile | None:
    sheet = find_deck_sheet(path)
    if not sheet:
        return None
    has_depths = sheet.table.has("depth_m") or sheet.table.has("elevation_m")
    if sheet.has_positions and (has_depths or not sheet.of_recoveries):
        file = _read(path, "deployments", "deck sheet", _deployments)
        return replace(file, unused=tuple(sheet.unused()))
    if sheet.columns.keys() & {"skew_s", "clock_reading"}:
        return _read(path, "clocks", "sheet of clock skews", _clocks)
    return passed_over(path, SITES_ALONE)


def _as_station_table(path: Path, lines: list[str]) -> HandedFile | None:
    table = find_table(path, lines, "station")
    if table and table.rows and _has_positions(table):
        return _read(path, "deployments", "table of stations", _deployments)
    return None


def _as_table_of_depths(path: Path, lines: list[str]) -> HandedFile | None:
    """A sound-speed cast, or soundings."""
    table = (
        find_table(path, lines, "depth_m")
        or find_table(path, lines, "pressure_dbar")
        or find_table(path, lines, "elevation_m")
    )
    if not table or not table.rows:
        return None
    describes_water = table.has("speed_m_s") or table.has("temperature_c")
    if describes_water and not table.has("vs_m_s"):
        file = _read_cast(path)
        return passed_over(path, "a table by depth that is no sound-speed cast") if file.problem else file
    if _has_positions(table) and not table.has("time"):
        return HandedFile(path, "bathymetry", "soundings")
    return None


def _by_its_rows(path: Path, lines: list[str]) -> HandedFile | None:
    """Tries the text formats that have no headings."""
    try:
        line_picks = read_line_picks(path, lines)
    except InputError:
        line_picks = None
    if line_picks:
        format_name = line_picks[0]
        return HandedFile(path, "picks", f"{format_name} picks")
    file = _as_bare_numbers(path, lines)
    if file:
        return file
    if from_hypodd(path, lines):
        return _read(path, "deployments", "list of stations", _deployments)
    return None


def _as_bare_numbers(path: Path, lines: list[str]) -> HandedFile | None:
    """Columns with no headings. Two are a cast if the second is a speed of sound; else two or three are soundings."""
    sample = lines[:_SAMPLED_LINES]
    rows = [re.split(r"[\s,;]+", line.strip(" \t,;")) for line in sample if _ROW_OF_NUMBERS.fullmatch(line)]
    filled_count = sum(bool(line.strip()) for line in sample)
    if len(rows) < max(2, _NUMERIC_LINES * filled_count):
        return None
    if len({len(row) for row in rows[1:-1]}) > 1:
        return None
    try:
        last_column = np.array([float(row[-1]) for row in rows[1:]])
    except ValueError:
        return None
    column_count = len(rows[-1])
    slowest_m_s, fastest_m_s = PLAUSIBLE_M_S
    is_sound_speed = (last_column > slowest_m_s) & (last_column < fastest_m_s)
    if column_count == 2 and is_sound_speed.all():
        return _read_cast(path)
    if column_count in (2, 3):
        return HandedFile(path, "bathymetry", "soundings")
    return None
