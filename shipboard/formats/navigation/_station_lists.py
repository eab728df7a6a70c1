"""Reads other programs' lists of stations, as tables."""

from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.tables._cells import parse_number
from obsdeck.tables._table import Table

_LABELS = "station", "latitude", "longitude", "elevation"


def from_stationxml(path: Path) -> Table:
    """Reads StationXML. A station that is listed more than once is taken at its last position."""
    from obspy import read_inventory

    try:
        with path.open("rb") as file:
            inventory = read_inventory(file, "STATIONXML", level="station")
    except Exception as error:  # ObsPy raises many kinds
        raise InputError(f"cannot be read as StationXML ({error})", path, getattr(error, "lineno", None)) from None
    rows = {}
    for network in inventory:
        for station in network:
            position = [repr(float(value)) for value in (station.latitude, station.longitude, station.elevation)]
            rows[station.code] = [station.code, *position]
    if not rows:
        raise InputError("lists no stations", path)
    return Table(path, list(_LABELS), list(rows.values()), [1] * len(rows))


def _is_hypodd_row(cells: list[str]) -> bool:
    if len(cells) not in (3, 4):
        return False
    try:
        latitude = parse_number(cells[1])
        longitude = parse_number(cells[2])
    except ValueError:
        return False
    return abs(latitude) <= 90 and abs(longitude) <= 360


def from_hypodd(path: Path, lines: list[str]) -> Table | None:
    """Reads hypoDD's list: name, latitude, longitude and perhaps elevation, with no headings. None if it is not that.

    A station that is listed more than once is taken at its first position.
    """
    rows: dict[str, list[str]] = {}
    line_numbers = []
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if not cells:
            continue
        if not _is_hypodd_row(cells):
            return None
        if cells[0] not in rows:
            rows[cells[0]] = cells if len(cells) == 4 else [*cells, "0"]
            line_numbers.append(number)
    if not rows:
        return None
    return Table(path, list(_LABELS), list(rows.values()), line_numbers)
