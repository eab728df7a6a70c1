"""The columns of a deck sheet, told by the words of their headings and by what stands under them.

No two ships word a deck sheet alike: "Drop lat", "Deployment latitude" and "Lat (launch)" are one column. Each heading
is therefore given a subject by its words, and the columns are handed on under the names of the deployments table.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from pathlib import Path

from obsdeck._errors import InputError
from obsdeck._headings import is_unit, plain, spellings, units, words_of
from obsdeck._names import name_key
from obsdeck._skew_sign import stated_signs
from obsdeck._table import Table, find_table
from obsdeck._text import read_sheets


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SITE = _words("site station sta stn location")
_RECORDER = _words("logger datalogger recorder digitizer digitiser")
_INSTRUMENT = _words("instrument inst obs obh node unit serial sn")
_OTHER_GEAR = _words("release releaser beacon radio flasher strobe sensor hydrophone geophone battery type model frame")
_NAMING = _words("name id code no nr num number")
_PLACE = {"lat": "latitude", "lon": "longitude", "long": "longitude", "depth": "depth_m", "easting": "x_m"}
_PLACE |= {"latitude": "latitude", "longitude": "longitude", "northing": "y_m"}
_LAUNCH = _words("drop dropped deploy deployed deployment depl launch launched start down overboard pre initial")
_RECOVERY = _words("recovered recovery recover rec retrieved retrieval end deck board aboard surfaced post final")
_SYNC = _words("sync synch synced synched synchronised synchronized synchronisation synchronization set opening")
_SKEW = _words("skew drift offset error correction difference diff")
_COMPARISON = _words("check checked compared comparison closing resync tag")
_PLANNED = _words("planned plan target nominal")
_OF_A_CLOCK = _words("skew drift clock gps time")  # without which an "offset" or an "error" may be a distance
_RATE = _words("ppm ppb rate day per")
_BEFORE_A_PLACE = _LAUNCH | _PLANNED | _SITE | _words("obs water seafloor position point at of")
_PARTS_OF_A_PLACE = _words("min minutes sec seconds hem hemi hemisphere dir ref ns ew decimal north south east west")
_HEADINGS_WITHIN = 30  # lines
_HHMM = re.compile(r"([01]?\d|2[0-3])([0-5]\d)Z?")
_LOOKS_TIMED = re.compile(r"\d:\d\d|\d[-/. ]\w+[-/. ]\d|^\d{4}[-/.]\d{3}$|^\d{8}(T\d{6}.*)?$")

TIMES = "start", "end", "sync_time", "skew_time", "clock_reading", "sync_reading"
_CLOSING = {"end", "skew_time", "skew_s", "clock_reading"}
# Columns that obsdeck writes, whose words would otherwise pass for a deck sheet's.
_OURS = re.compile(r"sigma_\w+|clock_(offset_s|drift_ppm|epoch)|drift_(m|azimuth_deg)")


@dataclass(frozen=True, eq=False)
class DeckSheet:
    """`table` has the deployments table's own headings for names and positions, and `labels` has all as they were
    written. `columns` gives, for each time and skew, where its parts are in that table. `remarks` are the lines of the
    file that are not rows. `recoveries` are other sheets, which close this one's deployments."""

    table: Table
    columns: dict[str, list[int]]
    remarks: list[str]
    labels: list[str] = field(default_factory=list)
    reads_as_stations: bool = False  # it is a plain table of stations too
    recoveries: tuple["DeckSheet", ...] = ()

    @property
    def placed(self) -> bool:
        return self.table.has("latitude") or self.table.has("x_m")

    @property
    def subjects(self) -> set[str]:
        """The times and skews that it gives, with its recoveries."""
        return set(self.columns).union(*(sheet.columns for sheet in self.recoveries))

    @property
    def of_recoveries(self) -> bool:
        """Whether it tells of the ends of deployments alone."""
        return bool(self.columns) and self.columns.keys() <= _CLOSING

    def sites(self) -> set[str]:
        return set(map(name_key, self.table.texts("station", "")))

    def unused(self) -> list[str]:
        """The headings of the columns that nothing is read from."""
        used = {index for indices in self.columns.values() for index in indices}
        return [
            label
            for index, (label, ours) in enumerate(zip(self.labels, self.table.labels, strict=True))
            if label and index not in used and not _is_read(ours)
        ]

    def heading(self, subject: str) -> str:
        return " ".join(self.labels[index] for index in self.columns.get(subject, ()))

    def texts(self, subject: str) -> list[str]:
        """Each row's cells for a subject, joined with the date first. Empty where a row has none."""
        parts = [self.table.cells(index) for index in self.columns.get(subject, ())]
        parts = [[_with_colon(cell) for cell in cells] for cells in parts] if len(parts) > 1 else parts
        parts.sort(key=lambda cells: any(re.match(r"\d\d?:\d\d", cell) for cell in cells))
        return [" ".join(cells[row] for cells in parts).strip() for row in range(len(self.table.rows))]

    def _said_of_skew(self) -> list[str]:
        return [self.heading("skew_s"), *(line for line in self.remarks if _SKEW & set(words_of(line)))]

    def skew_sign(self) -> int | None:
        """+1 if the skews are instrument minus GPS and -1 if the reverse, by their heading or else by a remark."""
        if self.heading("skew_s") == "skew_s":
            return 1
        heading, *remarks = map(stated_signs, self._said_of_skew())
        signs = heading or set().union(*remarks)
        return signs.pop() if len(signs) == 1 else None

    def skew_unit_s(self, subject: str = "skew_s") -> float | None:
        """The unit of a column of skews, by its heading or else by a remark."""
        known = units("skew_s") | {"microseconds": 1e-6, "usec": 1e-6, "millisec": 1e-3}
        for text in (self.heading(subject), *self._said_of_skew()):
            if stated := {known[word] for word in words_of(text.replace("'s", "")) if word in known}:
                return stated.pop() if len(stated) == 1 else None
        return None


def _with_colon(cell: str) -> str:
    """A time of day such as 0700, beside a column of dates."""
    return f"{found[1]}:{found[2]}" if (found := _HHMM.fullmatch(cell.zfill(3) if cell else "")) else cell


def _is_read(label: str) -> bool:
    """Whether it heads a name or a position, or one of obsdeck's own columns."""
    words = set(words_of(label))
    of_a_place = words <= _PLACE.keys() | _PARTS_OF_A_PLACE or all(map(is_unit, words - _PLACE.keys()))
    ours = label in ("station", "site", "instrument", "x_m", "y_m") or _OURS.fullmatch(label)
    return bool(of_a_place or ours or plain(label) in spellings("elevation_m"))


def _time_subject(words: set[str]) -> str | None:
    clock = words & (_SYNC | _SKEW | _COMPARISON)
    if words & (_INSTRUMENT | _RECORDER | {"internal"}) and words & {"time", "clock", "reading"}:
        if words & _SYNC and not words & _RECOVERY:
            return "sync_reading"
        return None if words & _LAUNCH else "clock_reading"
    if clock and words & _LAUNCH:
        return "sync_time"
    if words & (_SKEW | _COMPARISON) or (clock and words & (_RECOVERY | {"2", "second"})):
        return "skew_time"
    if clock:
        return "sync_time"
    if words & {"gps", "gnss"}:
        return "sync_time" if words & _LAUNCH else "skew_time"
    if words & {"recording", "record", "data"}:
        return None
    if words & _RECOVERY or {"out", "water"} <= words:
        return "end"
    return "start" if words & _LAUNCH or {"in", "water"} <= words else None


def _name_subject(words: set[str]) -> str | None:
    if words & _SITE and words <= _SITE | _NAMING | {"obs"}:
        return "station"
    if words & (_RECORDER | _INSTRUMENT) and words <= _RECORDER | _INSTRUMENT | _NAMING | {"data"}:
        return None if words & _OTHER_GEAR else "instrument"
    return None


def _subject(label: str, timed: bool | None = None) -> str | None:
    """`timed` is whether dates or times stand under the heading, where that is known."""
    words = set(words_of(label))
    if _OURS.fullmatch(label):
        return None
    if places := words & _PLACE.keys():
        return _PLACE[min(places)]
    if name := _name_subject(words):
        return name
    if timed is None and words & {"time", "date"} and not words & units("skew_s").keys():
        timed = True
    of_a_clock = words & (_OF_A_CLOCK | units("skew_s").keys()) and not words & (_RATE | units("depth_m").keys())
    if words & _SKEW and of_a_clock and not timed:
        return "sync_skew_s" if words & (_LAUNCH | _SYNC) and not words & _RECOVERY else "skew_s"
    return None if timed is False else _time_subject(words)


def _for_headings(label: str) -> str | None:
    subject = _subject(label)
    return "station" if subject == "instrument" else subject


def _placed_labels(labels: list[str], subjects: list[str | None]) -> dict[int, str]:
    """Headings for the columns that give the drop position and depth. A planned position serves only if there is no
    other. One at recovery never does, nor one that is qualified in another way, such as a relocated one."""
    found = {}
    for subject in set(_PLACE.values()):
        ranks = {}
        for index in (index for index, its in enumerate(subjects) if its == subject):
            words = set(words_of(labels[index]))
            if not words & _RECOVERY:
                qualified = not _is_read(" ".join(words - _BEFORE_A_PLACE))
                ranks[index] = (qualified, bool(words & _PLANNED), bool(words & _BEFORE_A_PLACE))
        for index in (index for index, rank in ranks.items() if rank == min(ranks.values())):
            found[index] = " ".join(word for word in words_of(labels[index]) if word not in _BEFORE_A_PLACE)
    return found


def _named_labels(labels: list[str], subjects: list[str | None]) -> dict[int, str]:
    """Headings for the columns that name site and instrument. Without a site, the first name stands for it."""
    sites = [index for index, subject in enumerate(subjects) if subject == "station"]
    sites.sort(key=lambda index: plain(labels[index]) != "station")
    instruments = [index for index, subject in enumerate(subjects) if subject == "instrument"]
    if not sites:
        sites = [instruments.pop(0)]
    instruments.sort(key=lambda index: not set(words_of(labels[index])) & (_RECORDER | {"serial", "sn"}))
    return {sites[0]: "station"} | dict.fromkeys(instruments[:1], "instrument")


def _sheet(table: Table, lines: list[str]) -> DeckSheet:
    subjects = []
    for index, label in enumerate(table.labels):
        cells = list(filter(None, table.cells(index)))
        words = set(words_of(label))
        of_the_day = "time" in words and not words & _SKEW and all(":" in _with_colon(cell) for cell in cells)
        subjects.append(_subject(label, of_the_day or any(map(_LOOKS_TIMED.search, cells)) if cells else None))
    if "sync_time" not in subjects:  # with no GPS time beside it, the instrument's is the time of the sync
        subjects = ["sync_time" if subject == "sync_reading" else subject for subject in subjects]
    columns: dict[str, list[int]] = {}
    for index, subject in enumerate(subjects):
        if subject in (*TIMES, "skew_s", "sync_skew_s"):
            columns.setdefault(subject, []).append(index)
    if not (columns.keys() & {"skew_s", "clock_reading"} and columns.keys() & set(TIMES)):
        kept = ("start", "end") if "end" in columns else ("start", "sync_time")  # its skews may be on another sheet
        columns = {subject: at for subject, at in columns.items() if subject in kept}
    for subject in ("skew_s", "sync_skew_s"):
        if len(columns.get(subject, ())) > 1:
            headings = " and ".join(table.labels[index] for index in columns[subject])
            raise InputError(f"has two columns of clock skews, {headings}; keep one", table.path, table.heading_line)
    renamed = _placed_labels(table.labels, subjects) | _named_labels(table.labels, subjects)
    renamed |= dict.fromkeys(columns.get("skew_s", ()), "skew_s")  # or a "clock offset" would pass for a station's own
    labels = [renamed.get(index, label) for index, label in enumerate(table.labels)]
    as_stations = table.has("station") and (table.has("latitude") or table.has("x_m"))
    in_table = {table.heading_line, *table.lines}
    remarks = [line for number, line in enumerate(lines, 1) if number not in in_table]
    return DeckSheet(replace(table, labels=labels), columns, remarks, table.labels, as_stations)


def _under_their_groups(lines: list[str]) -> list[str]:
    """Makes one line of two lines of headings, where "Recovery" stands over "Time", "Lat" and "Lon"."""
    for number, (above, below) in enumerate(pairwise(lines[:_HEADINGS_WITHIN])):
        delimiter = max("\t;,", key=below.count)
        pairs = list(zip_longest(above.split(delimiter), below.split(delimiter), fillvalue=""))
        spanning = any(first[0] and first[1] and not second[0] and second[1] for first, second in pairwise(pairs))
        if spanning and sum(bool(group) for group, _ in pairs) > 1 and not re.search(r"\d\d", above + below):
            joined, group = [], ""
            for over, label in pairs:
                group = over or group
                joined.append(f"{group} {label}".strip())
            return [*lines[:number], "", delimiter.join(joined), *lines[number + 2 :]]
    return lines


def paired(sheets: Sequence[DeckSheet]) -> list[DeckSheet]:
    """The sheets, with each that is of recoveries alone given to those that have the launches at its sites."""
    launches = [sheet for sheet in sheets if not sheet.columns.keys() & _CLOSING]
    closing = [
        sheet for sheet in sheets if sheet.of_recoveries and any(sheet.sites() & other.sites() for other in launches)
    ]
    return [
        replace(sheet, recoveries=(*sheet.recoveries, *closing)) if sheet in launches else sheet
        for sheet in sheets
        if sheet not in closing
    ]


def deck_sheet_in(path: Path) -> DeckSheet | None:
    """The file's table of deployments: one with a site, and an instrument, a time or a position at the drop. None for
    a plain table of stations, and for any other file. In a workbook, it is the sheet with the most such columns, with
    any sheet of its recoveries."""
    sheets = []
    for text in read_sheets(path).values():
        lines = _under_their_groups(text.split("\n"))
        table = find_table(path, lines, "station", _for_headings)
        if table is None or not table.rows:
            continue
        sheet = _sheet(table, lines)
        timed = sheet.columns.keys() & set(TIMES)
        if timed or (sheet.placed and ("instrument" in sheet.table.labels or not sheet.reads_as_stations)):
            sheets.append(sheet)
    return max(paired(sheets), key=lambda sheet: len(sheet.subjects), default=None)
