"""Reads earthquake picks from our table, hypoDD's phase file or QuakeML, and writes our table."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._time import format_time, parse_time, to_ns
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._cells import parse_number
from obsdeck.tables._table import read_table, write_table
from obsdeck.tables._text import read_text
from shipboard.experiment._tables import QuakePicks
from shipboard.formats.picks._quakeml import read_quakeml

_SIGMA_OF_FULL_WEIGHT_S = 0.03  # a hypoDD pick of weight w gets a sigma of this over sqrt(w)
_SIGMAS_S = (1e-6, 100)  # one outside these is refused
_SAMPLED_LETTERS = 200  # a hypoDD file is told from this many
_COLUMN_TYPES = object, object, object, np.int64, float, float  # of the fields of QuakePicks


def as_picks(rows: Iterable[Sequence[Any]]) -> QuakePicks:
    """Picks from rows of event, station, phase, time in ns, sigma in seconds and amplitude."""
    rows = list(rows)
    columns = []
    for index, dtype in enumerate(_COLUMN_TYPES):
        columns.append(np.array([row[index] for row in rows], dtype))
    return QuakePicks(*columns)


def _hypodd_event(line: str) -> tuple[str, int]:
    """The name and the origin time, in ns, on an event's line."""
    cells = line.replace("#", " ", 1).split()
    if len(cells) < 14:
        raise ValueError("an event's line has 14 values, from year to number")
    year, month, day, hour, minute = map(int, cells[:5])
    minute_ns = parse_time(f"{year:04d}-{month:02d}-{day:02d}T{hour:02d}:{minute:02d}:00")
    return cells[13], minute_ns + to_ns(parse_number(cells[5]))


def _read_hypodd(path: Path, lines: list[str]) -> QuakePicks:
    """Reads a line beginning with # for each event, and after it a line for each pick. A weight of 0 is no pick."""
    rows = []
    event = ""
    origin_ns = 0
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if not cells:
            continue
        try:
            if cells[0].startswith("#"):
                event, origin_ns = _hypodd_event(line)
                continue
            if len(cells) != 4:
                raise ValueError("a pick's line has station, travel time, weight and phase")
            station, travel_time, signed_weight, phase = cells
            weight = abs(parse_number(signed_weight))  # a negative weight marks a pick that ph2dt must keep
            if weight:
                time_ns = origin_ns + to_ns(parse_number(travel_time))
                rows.append((event, station, phase, time_ns, _SIGMA_OF_FULL_WEIGHT_S / weight**0.5, np.nan))
        except (ValueError, OverflowError) as error:
            raise InputError(str(error), path, number) from None
    return as_picks(rows)


def _read_our_table(path: Path) -> QuakePicks:
    table = read_table(path, "event")
    return QuakePicks(
        event=table.texts("event"),
        station=table.texts("station"),
        phase=table.texts("phase"),
        time_ns=table.times(),
        sigma_s=table.numbers("sigma_s", np.nan, _SIGMAS_S),
        amplitude=table.numbers("amplitude", np.nan, (0, np.inf)),
    )


def _read_file(path: Path) -> QuakePicks:
    text = read_text(path)
    opening = text.lstrip()[:_SAMPLED_LETTERS]
    if opening.startswith("<"):
        return as_picks(read_quakeml(path))
    year_to_minute = opening.replace("#", " ").split()[:5]
    if opening.startswith("#") and "".join(year_to_minute).isdigit():
        return _read_hypodd(path, text.split("\n"))
    return _read_our_table(path)


def _make_events_distinct(parts: list[QuakePicks]) -> None:
    """If two files use the same name for an event, puts each file's number before the names of all its events."""
    names_by_file = [set(part.event) for part in parts]
    if len(set().union(*names_by_file)) < sum(map(len, names_by_file)):
        for number, part in enumerate(parts, 1):
            part.event[:] = [f"{number}-{name}" for name in part.event]


def _plain_phase(phase: str) -> str:
    """P for p, Pg, Pn or Pb, and likewise S. A longer name, such as PmP, stays as it is."""
    return phase[:1].upper() if phase[1:].lower() in ("", "g", "n", "b") else phase


def read_quake_picks(paths: Sequence[Path], warnings: list[str]) -> QuakePicks:
    """Reads the first P and the first S of each event at each station. A folder stands for any picks.csv in it."""
    sources = [path / "picks.csv" if (path / "picks.csv").is_file() else path for path in paths]
    parts = [_read_file(path) for path in files_in(sources)]
    _make_events_distinct(parts)
    picks = QuakePicks.joined(parts or [as_picks([])])
    picks.phase[:] = [_plain_phase(phase) for phase in picks.phase]
    wanted = np.isin(picks.phase, ("P", "S"))
    if not wanted.any():
        raise InputError("has no P or S picks", listed(paths))
    if not wanted.all():
        other_phases = listed(np.unique(picks.phase[~wanted]))
        warnings.append(f"{(~wanted).sum()} picks were left out: they are of {other_phases}.")
    rows_by_time = np.flatnonzero(wanted)[np.argsort(picks.time_ns[wanted], kind="stable")]
    first_rows: dict[tuple[str, str, str], int] = {}
    for row in rows_by_time:
        first_rows.setdefault((picks.event[row], picks.station[row], picks.phase[row]), row)
    return picks.take(np.sort(list(first_rows.values())))


def write_quake_picks(path: Path, picks: QuakePicks, **more: Array) -> None:
    """Writes the picks as our table, with times to 0.1 ms, and any `more` columns."""
    columns: dict[str, Any] = {
        "event": picks.event,
        "station": picks.station,
        "phase": picks.phase,
        "time": [format_time(time_ns, 4) for time_ns in picks.time_ns.tolist()],
        "sigma_s": picks.sigma_s,
        "amplitude": picks.amplitude,
    }
    write_table(path, columns | more)
