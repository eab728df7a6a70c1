"""Tells what a handed-over file is by its content, whatever its name."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from obsdeck._deployments import find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._files import unreadable
from obsdeck._mseed_headers import record_layout
from obsdeck._names import name_key
from obsdeck._recordings import index_recordings
from obsdeck._table import Table, find_table
from obsdeck._text import read_sheets
from obsdeck._words import counted
from shipboard._steps._convert import open_recorder_file
from shipboard._steps._gather_files import Reading
from shipboard.formats._geometry import read_stations
from shipboard.formats._line_picks import read_line_picks
from shipboard.formats._picks import is_pick_table, read_picks
from shipboard.formats._ranging import is_ranging_log
from shipboard.formats._seg2 import MAGIC
from shipboard.formats._segy_layout import find_layout
from shipboard.formats._shot_log import read_shot_log
from shipboard.formats._sound_speed import read_sound_speed
from shipboard.formats._station_lists import from_hypodd
from shipboard.formats._survey_logs import is_survey_log
from shipboard.formats._sync import is_fdsn_file, read_clocks
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S

_HEAD_BYTES = 1 << 16
_LARGEST_TABLE_BYTES = 200 << 20  # beyond this only soundings are looked for
_NUMBERS_IN_A_TABLE = 0.4  # of its words, at least
SOME_YEAR_NS = 10**18  # recognising a P1/90 file needs no true year
SITES_ALONE = "a list of sites with no positions at the drop"
_NUMBERS = re.compile(r"\s*[-+.\d][-+.\deE]*(?:[\s,;]+(?:[-+.\d][-+.\deE]*|NaN|nan))+[\s,;]*")


@dataclass(frozen=True)
class Found:
    """`kind` is the setting that the file belongs under, or empty if it is passed over. `what` says what it is, or why
    it is passed over. `contents` are what it describes, to tell when two files are the same thing. `problem` is why a
    file of a known kind cannot be read. `unused` are the headings of its columns that are not read."""

    path: Path
    kind: str
    what: str
    contents: frozenset[Any] = frozenset()
    problem: str = ""
    unused: tuple[str, ...] = ()


def _tried(path: Path, kind: str, what: str, read: Callable[[], Found]) -> Found:
    try:
        return read()
    except InputError as error:
        return Found(path, kind, what, problem=str(error))


def _grid(path: Path) -> Found:
    try:
        with xarray.open_dataset(path, decode_times=False) as grid:
            if "obsdeck_format" in grid.attrs:
                return Found(path, "", "a model or a map that obsdeck wrote")
    except (OSError, ValueError, RuntimeError):
        return Found(path, "", "HDF or NetCDF that cannot be opened")
    return Found(path, "bathymetry", "NetCDF grid")


def _gather(path: Path) -> Found:
    headers = Reading.of().read(path, with_samples=False).headers
    if len(set(headers.station)) > 1:
        return Found(path, "", "shot records of many channels, which are for obsdeck streamer or obsdeck pick")
    return Found(path, "gathers", "receiver gather")


def _binary(path: Path, head: bytes) -> Found:
    if head.startswith((b"CDF", b"\x89HDF")):
        return _grid(path)
    if head.startswith(b"MS\3"):
        return Found(path, "", "miniSEED 3, which cannot be read; convert it to miniSEED 2")
    if any(record_layout(head[at : at + 256]) for at in range(0, len(head), 512)) and index_recordings([path]):
        return Found(path, "recordings", "miniSEED")
    try:
        if head[:2] in MAGIC or find_layout(path):
            return _tried(path, "gathers", "receiver gather", lambda: _gather(path))
    except InputError as error:
        if "whole number" in error.cause and path.suffix.lower() in (".segy", ".sgy"):
            return Found(path, "gathers", "receiver gather", problem=str(error))
    if raw := open_recorder_file(path, "XX", None, None):
        return Found(path, "raw", f"{raw.name} recording")
    return Found(path, "", "not a kind of file that obsdeck reads")


def _picks(path: Path) -> Found:
    picks = read_picks([path])[0]
    keys = zip(map(name_key, picks.shot), map(name_key, picks.station), picks.phase, strict=True)
    return Found(path, "picks", "picks", frozenset(keys))


def _shot_log(path: Path) -> Found:
    log = read_shot_log(path, SOME_YEAR_NS)
    what = "table of shots" if log.format == "table" else f"{log.format} shot log"
    return Found(path, "shots", what if log.positions_of else "log of shot times", unused=tuple(log.unused()))


def _deployments(path: Path, what: str) -> Found:
    stations = read_stations(path)[1]
    visits = zip(stations.site, stations.names, stations.start_ns.tolist(), stations.end_ns.tolist(), strict=True)
    contents = frozenset((name_key(site or name), start_ns, end_ns) for site, name, start_ns, end_ns in visits)
    return Found(path, "deployments", f"{what}, with {counted(len(stations), 'row')}", contents)


def _clock_file(path: Path, what: str) -> Found:
    read_clocks([path], ())
    return Found(path, "clocks", what)


def _cast(path: Path) -> Found:
    return Found(path, "sound_speed", f"sound-speed cast, to {read_sound_speed(path).profile.depth_m[-1]:.0f} m")


def _bare_numbers(path: Path, lines: list[str]) -> Found | None:
    """Columns with no headings: depth and a speed of sound, or soundings."""
    rows = [re.split(r"[\s,;]+", line.strip(" \t,;")) for line in lines[:200] if _NUMBERS.fullmatch(line)]
    if (
        len(rows) < max(2, 0.7 * sum(bool(line.strip()) for line in lines[:200]))
        or len({len(row) for row in rows[1:-1]}) > 1
    ):
        return None
    try:
        last = np.array([float(row[-1]) for row in rows[1:]])
    except ValueError:
        return None
    if len(rows[-1]) == 2 and ((last > PLAUSIBLE_M_S[0]) & (last < PLAUSIBLE_M_S[1])).all():
        return _tried(path, "sound_speed", "sound-speed cast", lambda: _cast(path))
    return Found(path, "bathymetry", "soundings") if len(rows[-1]) in (2, 3) else None


def _by_its_marks(path: Path, text: str, lines: list[str]) -> Found | None:
    """The text formats that have a layout of their own."""
    if text.lstrip().startswith("<"):
        if "FDSNStationXML" not in text[:2000]:
            return Found(path, "", "XML or HTML that is not StationXML")
        return _tried(path, "deployments", "StationXML", lambda: _deployments(path, "StationXML"))
    if text.lstrip().startswith("{"):
        if not re.search(r'"kind": ?"comparison"', text):
            return Found(path, "", "JSON that holds no clock comparisons")
        return _tried(path, "clocks", "clock records", lambda: _clock_file(path, "clock records"))
    if is_fdsn_file(text):
        return _tried(path, "clocks", "FDSN clock file", lambda: _clock_file(path, "FDSN clock file"))
    if is_survey_log(lines):
        return _tried(path, "shots", "shot log", lambda: _shot_log(path))
    if text.lstrip().startswith(("[SVP_VERSION", "( SoundVelocity")) or re.search(
        r"(?m)^(# name 0 = |Probe Type *:)", text[:20_000]
    ):
        return _tried(path, "sound_speed", "sound-speed cast", lambda: _cast(path))
    return Found(path, "ranging", "ranging log") if is_ranging_log(path) else None


def _placed(table: Table) -> bool:
    return table.has("latitude") or table.has("x_m")


def _by_its_headings(path: Path, lines: list[str]) -> Found | None:
    if is_pick_table(path, lines):
        return _tried(path, "picks", "picks", lambda: _picks(path))
    shots = find_table(path, lines, "shot")
    if shots and shots.rows and not shots.has("station"):
        found = _tried(path, "shots", "shot log", lambda: _shot_log(path))
        if not found.problem or _placed(shots) or shots.has("time"):
            return found
    if sheet := find_deck_sheet(path):
        with_depths = sheet.table.has("depth_m") or sheet.table.has("elevation_m")
        if sheet.placed and (with_depths or not sheet.of_recoveries):
            found = _tried(path, "deployments", "deck sheet", lambda: _deployments(path, "deck sheet"))
            return replace(found, unused=tuple(sheet.unused()))
        if sheet.columns.keys() & {"skew_s", "clock_reading"}:
            return _tried(path, "clocks", "sheet of clock skews", lambda: _clock_file(path, "sheet of clock skews"))
        return Found(path, "", SITES_ALONE)
    stations = find_table(path, lines, "station")
    if stations and stations.rows and _placed(stations):
        return _tried(path, "deployments", "table of stations", lambda: _deployments(path, "table of stations"))
    depths = (
        find_table(path, lines, "depth_m")
        or find_table(path, lines, "pressure_dbar")
        or find_table(path, lines, "elevation_m")
    )
    if depths and depths.rows and (depths.has("speed_m_s") or depths.has("temperature_c")) and not depths.has("vs_m_s"):
        found = _tried(path, "sound_speed", "sound-speed cast", lambda: _cast(path))
        return Found(path, "", "a table by depth that is no sound-speed cast") if found.problem else found
    return (
        Found(path, "bathymetry", "soundings")
        if depths and depths.rows and _placed(depths) and not depths.has("time")
        else None
    )


def _by_its_rows(path: Path, lines: list[str]) -> Found | None:
    """The text formats that have no headings."""
    try:
        if on_line := read_line_picks(path, lines):
            return Found(path, "picks", f"{on_line[0]} picks")
    except InputError:
        pass
    if found := _bare_numbers(path, lines):
        return found
    if from_hypodd(path, lines):
        return _tried(path, "deployments", "list of stations", lambda: _deployments(path, "list of stations"))
    return None


def _is_prose(text: str) -> bool:
    """A sentence can have the words of a table's headings, but what follows it is not mostly numbers."""
    words = re.findall(r"[^\s,;|]+", text[:_HEAD_BYTES])
    return sum(any(map(str.isdigit, word)) for word in words) < _NUMBERS_IN_A_TABLE * len(words)


def _text(path: Path, head: bytes) -> Found | None:
    """None if the file is not text."""
    unknown = Found(path, "", "text that is no table or log that obsdeck reads")
    if path.stat().st_size > _LARGEST_TABLE_BYTES:
        return None if b"\0" in head else _bare_numbers(path, head.decode("latin-1").split("\n")[:-1]) or unknown
    try:
        sheets = read_sheets(path)
    except InputError:
        return None
    for text in sheets.values():
        lines = text.split("\n")
        try:
            found = _by_its_marks(path, text, lines) or _by_its_headings(path, lines) or _by_its_rows(path, lines)
        except InputError as error:
            found = Found(path, "", "a table that cannot be read", problem=str(error))
        if found and not (found.problem and _is_prose(text)):
            return found
    return unknown


def recognise(path: Path) -> Found:
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError as error:
        return Found(path, "", "unreadable", problem=str(unreadable(path, error)))
    if not head.strip():
        return Found(path, "", "empty")
    maybe_text = head.startswith((b"PK\3\4", b"\xff\xfe", b"\xfe\xff")) or b"\0\0" not in head.rstrip(b"\0")
    return (_text(path, head) if maybe_text else None) or _binary(path, head)
