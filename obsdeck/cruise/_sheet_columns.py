"""Works out what each column of a deck sheet holds, from the words of its heading and from the cells under it.

No two ships word a deck sheet alike: "Drop lat", "Deployment latitude" and "Lat (launch)" are one column. So a heading
is split into words, which are looked up in the vocabularies below, and the column is given one of these subjects.

    station, instrument                     the names of the site and of the recorder
    latitude, longitude, x_m, y_m, depth_m  the position
    start, end                              the times of launch and recovery
    sync_time, skew_time                    the GPS times of the opening and the closing clock comparison
    sync_reading, clock_reading             what the instrument's clock read at those two times
    sync_skew_s, skew_s                     how far it was off at those two times

Several columns may share a subject, as a date and a time of day do.
"""

import re

from obsdeck.basics._errors import InputError
from obsdeck.tables._headings import is_unit, plain, spellings, units, words_of
from obsdeck.tables._table import Table

TIMES = ("start", "end", "sync_time", "skew_time", "clock_reading", "sync_reading")  # the subjects that are instants
_SKEWS = ("skew_s", "sync_skew_s")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words for names.
_SITE = _words("site station sta stn location")
_RECORDER = _words("logger datalogger recorder digitizer digitiser")
_INSTRUMENT = _words("instrument inst obs obh node unit serial sn")
_OTHER_GEAR = _words("release releaser beacon radio flasher strobe sensor hydrophone geophone battery type model frame")
_NAMING = _words("name id code no nr num number")

# Words for events, and for the clock.
_LAUNCH = _words("drop dropped deploy deployed deployment depl launch launched start down overboard pre initial")
_RECOVERY = _words("recovered recovery recover rec retrieved retrieval end deck board aboard surfaced post final")
_SYNC = _words("sync synch synced synched synchronised synchronized synchronisation synchronization set opening")
SKEW_WORDS = _words("skew drift offset error correction difference diff")
_COMPARISON = _words("check checked compared comparison closing resync tag")
_OF_A_CLOCK = _words("skew drift clock gps time")  # without which an "offset" or an "error" may be a distance
_RATE = _words("ppm ppb rate day per")

# Words for positions.
_COORDINATE_OF_WORD = {
    "lat": "latitude",
    "latitude": "latitude",
    "lon": "longitude",
    "long": "longitude",
    "longitude": "longitude",
    "easting": "x_m",
    "northing": "y_m",
    "depth": "depth_m",
}
_PLANNED = _words("planned plan target nominal")
_DROP_QUALIFIERS = _LAUNCH | _PLANNED | _SITE | _words("obs water seafloor position point at of")
_COORDINATE_PARTS = _words("min minutes sec seconds hem hemi hemisphere dir ref ns ew decimal north south east west")

# Columns that obsdeck writes, whose words would otherwise pass for a deck sheet's.
_OBSDECK_COLUMN = re.compile(r"sigma_\w+|clock_(offset_s|drift_ppm|epoch)|drift_(m|azimuth_deg)")
_HHMM = re.compile(r"([01]?\d|2[0-3])([0-5]\d)Z?")
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/. ]\w+[-/. ]\d|^\d{4}[-/.]\d{3}$|^\d{8}(T\d{6}.*)?$")


def with_colon(cell: str) -> str:
    """Rewrite a time of day such as 0700 as 07:00. Any other cell is returned as it is."""
    match = _HHMM.fullmatch(cell.zfill(3)) if cell else None
    return f"{match[1]}:{match[2]}" if match else cell


def is_stations_heading(label: str) -> bool:
    """Tell whether a stations table reads this heading: a name, a position or one of obsdeck's own columns."""
    other_words = set(words_of(label)) - _COORDINATE_OF_WORD.keys()
    if other_words <= _COORDINATE_PARTS or all(map(is_unit, other_words)):
        return True
    if label in ("station", "site", "instrument", "x_m", "y_m") or _OBSDECK_COLUMN.fullmatch(label):
        return True
    return plain(label) in spellings("elevation_m")


def _time_subject(words: set[str]) -> str | None:
    """Tell which of `TIMES` a heading means. The first rule that fits decides."""
    at_launch = words & _LAUNCH
    at_recovery = words & _RECOVERY

    of_the_instrument = words & (_INSTRUMENT | _RECORDER | {"internal"})
    if of_the_instrument and words & {"time", "clock", "reading"}:
        if words & _SYNC and not at_recovery:
            return "sync_reading"
        return None if at_launch else "clock_reading"

    if words & (_SYNC | SKEW_WORDS | _COMPARISON):
        if at_launch:
            return "sync_time"
        if at_recovery or words & (SKEW_WORDS | _COMPARISON | {"2", "second"}):
            return "skew_time"
        return "sync_time"

    if words & {"gps", "gnss"}:
        return "sync_time" if at_launch else "skew_time"
    if words & {"recording", "record", "data"}:  # the start or end of the recording, and not of the deployment
        return None
    if at_recovery or {"out", "water"} <= words:
        return "end"
    if at_launch or {"in", "water"} <= words:
        return "start"
    return None


def _name_subject(words: set[str]) -> str | None:
    """Tell whether a heading names the site or the instrument. It must have no words that suggest anything else."""
    if words & _SITE and words <= _SITE | _NAMING | {"obs"}:
        return "station"
    if words & (_RECORDER | _INSTRUMENT) and words <= _RECORDER | _INSTRUMENT | _NAMING | {"data"}:
        return None if words & _OTHER_GEAR else "instrument"
    return None


def _subject(label: str, holds_times: bool | None = None) -> str | None:
    """Tell what a heading is about. `holds_times` is whether dates or times stand under it, where that is known."""
    if _OBSDECK_COLUMN.fullmatch(label):
        return None
    words = set(words_of(label))
    coordinate_words = words & _COORDINATE_OF_WORD.keys()
    if coordinate_words:
        return _COORDINATE_OF_WORD[min(coordinate_words)]
    name = _name_subject(words)
    if name:
        return name

    has_time_unit = words & units("skew_s").keys()
    if holds_times is None and words & {"time", "date"} and not has_time_unit:
        holds_times = True
    is_rate_or_distance = words & (_RATE | units("depth_m").keys())
    of_a_clock = (words & _OF_A_CLOCK or has_time_unit) and not is_rate_or_distance
    if words & SKEW_WORDS and of_a_clock and not holds_times:
        at_sync = words & (_LAUNCH | _SYNC) and not words & _RECOVERY
        return "sync_skew_s" if at_sync else "skew_s"
    if holds_times is False:
        return None
    return _time_subject(words)


def heading_subject(label: str) -> str | None:
    """The vocabulary by which the line of headings is found. An instrument's name may stand for the site's."""
    subject = _subject(label)
    return "station" if subject == "instrument" else subject


def _holds_times(label: str, cells: list[str]) -> bool | None:
    """Tell whether a column's cells are dates or times. None if they are all empty."""
    cells = [cell for cell in cells if cell]
    if not cells:
        return None
    words = set(words_of(label))
    headed_as_time = "time" in words and not words & SKEW_WORDS
    if headed_as_time and all(":" in with_colon(cell) for cell in cells):
        return True
    return any(map(_DATE_OR_TIME.search, cells))


def column_subjects(table: Table) -> list[str | None]:
    """Give each column of a table its subject, or None."""
    subjects = []
    for index, label in enumerate(table.labels):
        subjects.append(_subject(label, _holds_times(label, table.cells(index))))
    if "sync_time" not in subjects:  # with no GPS time beside it, the instrument's is the time of the sync
        subjects = ["sync_time" if subject == "sync_reading" else subject for subject in subjects]
    return subjects


def time_columns(table: Table, subjects: list[str | None]) -> dict[str, list[int]]:
    """Return the indices of the columns that make up each time and each skew."""
    columns: dict[str, list[int]] = {}
    for index, subject in enumerate(subjects):
        if subject in (*TIMES, *_SKEWS):
            columns.setdefault(subject, []).append(index)

    has_comparison = columns.keys() & {"skew_s", "clock_reading"} and columns.keys() & set(TIMES)
    if not has_comparison:
        # A sheet of launches alone keeps its sync times, since its skews may be on another sheet.
        kept = ("start", "end") if "end" in columns else ("start", "sync_time")
        columns = {subject: indices for subject, indices in columns.items() if subject in kept}

    for subject in _SKEWS:
        if len(columns.get(subject, ())) > 1:
            headings = " and ".join(table.labels[index] for index in columns[subject])
            raise InputError(f"has two columns of clock skews, {headings}; keep one", table.path, table.heading_line)
    return columns


def _columns_of(subject: str, subjects: list[str | None]) -> list[int]:
    return [index for index, candidate in enumerate(subjects) if candidate == subject]


def _position_rank(words: set[str]) -> tuple[bool, bool, bool]:
    """Rank a heading as the drop position, lowest first: "Lat", "Drop lat", "Planned lat", "Relocated lat"."""
    has_unknown_qualifier = not is_stations_heading(" ".join(words - _DROP_QUALIFIERS))
    return has_unknown_qualifier, bool(words & _PLANNED), bool(words & _DROP_QUALIFIERS)


def _position_labels(labels: list[str], subjects: list[str | None]) -> dict[int, str]:
    """Choose the columns of the drop position and depth, and strip words such as "drop" from their headings.

    A planned position serves only if there is no other. One at recovery never does. Nor does one that is qualified in
    another way, such as a relocated one, since that word stays in its heading.
    """
    new_labels = {}
    for coordinate in set(_COORDINATE_OF_WORD.values()):
        ranks = {}
        for index in _columns_of(coordinate, subjects):
            words = set(words_of(labels[index]))
            if not words & _RECOVERY:
                ranks[index] = _position_rank(words)
        for index, rank in ranks.items():
            if rank == min(ranks.values()):  # degrees and minutes may have a column each
                kept_words = [word for word in words_of(labels[index]) if word not in _DROP_QUALIFIERS]
                new_labels[index] = " ".join(kept_words)
    return new_labels


def _name_labels(labels: list[str], subjects: list[str | None]) -> dict[int, str]:
    """Choose the columns that name the site and the instrument. Without a site, the first name stands for it."""
    sites = _columns_of("station", subjects)
    instruments = _columns_of("instrument", subjects)
    if not sites:
        sites = [instruments.pop(0)]

    headed_station = [index for index in sites if plain(labels[index]) == "station"]
    new_labels = {(headed_station or sites)[0]: "station"}
    if instruments:
        serial_words = _RECORDER | {"serial", "sn"}
        headed_serial = [index for index in instruments if serial_words.intersection(words_of(labels[index]))]
        new_labels[(headed_serial or instruments)[0]] = "instrument"
    return new_labels


def standard_labels(labels: list[str], subjects: list[str | None], columns: dict[str, list[int]]) -> list[str]:
    """Reword the headings of the names, the drop position and the skew so that a stations table reads them."""
    new_labels = _position_labels(labels, subjects) | _name_labels(labels, subjects)
    for index in columns.get("skew_s", ()):
        new_labels[index] = "skew_s"  # or a "clock offset" would pass for the stations table's own
    return [new_labels.get(index, label) for index, label in enumerate(labels)]
