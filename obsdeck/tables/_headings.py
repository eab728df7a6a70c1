"""What people call a table's columns, and the units that they give them in.

Headings are compared in a plain form, with only lower-case letters and digits: "Water Depth (km)" is "waterdepthkm".
A heading stands for one of our columns if it is that column's name, or a synonym, followed by an optional unit.
"""

import re
from functools import cache

# For each of our columns, its synonyms in plain form, best first.
_SYNONYMS = {
    "station": "sta stn site receiver stationname stationid stationcode stationno "
    "stationnumber sitename siteid sitecode siteno sitenumber obs obsid instrument",
    "shot": "shotnumber shotno shotnum shotnr shotid shotpoint sp shotpointnumber spno spnumber ffid",
    "line": "linename lineno linenumber lineid sailline shotline profile",
    "event": "eventid evid eventnumber",
    "phase": "phasename phaseid phasehint",
    "latitude": "lat sourcelat sourcelatitude shotlat shotlatitude stationlat stationlatitude "
    "gunlat gunlatitude srclat",
    "longitude": "lon long lng sourcelon sourcelongitude shotlon shotlongitude stationlon stationlongitude "
    "sourcelong gunlon gunlong gunlongitude srclon",
    "x_m": "east easting",
    "y_m": "north northing",
    "depth_m": "dep sourcedepth shotdepth gundepth stationdepth receiverdepth depthbelowseafloor",
    "heading_deg": "hdg gyro shipheading vesselheading",
    "layback_m": "gunlayback sourcelayback",
    "gun_delay_s": "firingdelay",
    "altitude_m": "alt",
    "water_depth_m": "seafloordepth bottomdepth",
    "elevation_m": "elev",
    "range_m": "offset distance",
    "offset_m": "range distance",
    "speed_m_s": "soundspeed soundvelocity soundvel speedofsound ssp sv velocity",
    "vp_m_s": "pvelocity pwavevelocity velocity",
    "vs_m_s": "svelocity swavevelocity",
    "density_kg_m3": "rho",
    "temperature_c": "temp",
    "pressure_dbar": "pres press",
    "conductivity_ms_cm": "cond",
    "salinity": "sal salinitypsu salpsu",
    "time_s": "traveltime picktime tt t",
    "sigma_s": "error err uncertainty pickerror timeerror",
    "time": "datetime timestamp utc shottime timeofday firetime firingtime triggertime gpstime utctime timebreak",
    "date": "shotdate",
    "year": "yr yyyy",
    "day_of_year": "doy jday julianday julday jd",
    "month": "mon",
    "hour": "hr hh",
    "minute": "min",
    "second": "sec seconds ss",
    "millisecond": "ms msec msecs millisec milliseconds millis",
    "microsecond": "us usec microsec microseconds",
    "time_zone": "tz zone utcoffset",
}
_METRES_PER_UNIT = {
    "m": 1,
    "meters": 1,
    "metres": 1,
    "mbsl": 1,
    "mbsf": 1,
    "km": 1000,
    "ft": 0.3048,
    "feet": 0.3048,
    "fathoms": 1.8288,
}
_DEGREE_ENDINGS = dict.fromkeys(
    ("deg", "degrees", "dd", "dec", "decimal", "decdeg", "decimaldegrees", "wgs84", "ddm", "dm", "dms", "degmin"), 1
)
# For each suffix of our own names: the units that may end a heading, and the factor from each to our unit.
# The first suffix that fits is used, so `_m_s` must come before `_s`.
_UNITS_BY_SUFFIX: dict[str, dict[str, float]] = {
    "_m_s": {"ms": 1, "ms1": 1, "mps": 1, "msec": 1, "kms": 1000, "kms1": 1000, "kmsec": 1000, "fts": 0.3048},
    "_kg_m3": {"kgm3": 1, "gcm3": 1000, "gcc": 1000},
    "_ms_cm": {"mscm": 1, "sm": 10},
    "_dbar": {"dbar": 1, "db": 1},
    "_deg": {"deg": 1, "degrees": 1},
    "_m": dict(_METRES_PER_UNIT),
    "_s": {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6},
    "_c": {"c": 1, "degc": 1},
}
# The same for the columns whose own names have no unit. A factor of -1 makes south or west negative.
_UNITS_BY_COLUMN: dict[str, dict[str, float]] = {
    "latitude": {**_DEGREE_ENDINGS, "n": 1, "degn": 1, "degreesnorth": 1, "s": -1, "degs": -1},
    "longitude": {**_DEGREE_ENDINGS, "e": 1, "dege": 1, "degreeseast": 1, "w": -1, "degw": -1},
    "time": dict.fromkeys(("utc", "gmt", "z", "iso", "hhmmss", "utchhmmss"), 1),
    "date": dict.fromkeys(("utc", "gmt", "yyyymmdd", "ddmmyyyy", "mmddyyyy"), 1),
}
_TO_ASCII = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}³¹", "uu31")


def plain(heading: str) -> str:
    """Reduce a heading to its plain form: lower-case ASCII letters and digits."""
    return re.sub(r"[^a-z0-9]", "", heading.lower().translate(_TO_ASCII))


def words_of(heading: str) -> list[str]:
    """Split a heading into lower-case words and numbers. A capital begins a word, as in shipLat, and S/N is "sn"."""
    heading = re.sub(r"(?i)\bs/n\b", "sn", heading)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)
    return re.findall(r"[a-z]+|\d+", spaced.lower().translate(_TO_ASCII))


def _unit_suffix(column: str) -> str:
    """Return the end of our column's name that gives its unit, such as "_m". It is empty if there is none."""
    for suffix in _UNITS_BY_SUFFIX:
        if column.endswith(suffix):
            return suffix
    return ""


def units(column: str) -> dict[str, float]:
    """Return the units that a column may be given in, in plain form, with the factor from each to our unit."""
    if column in _UNITS_BY_COLUMN:
        return _UNITS_BY_COLUMN[column]
    return _UNITS_BY_SUFFIX.get(_unit_suffix(column), {})


@cache
def spellings(column: str) -> dict[str, float]:
    """Return the plain headings that mean this column, best first, with the factor for the values under each."""
    stem = column.removesuffix(_unit_suffix(column))
    names = [plain(stem), *_SYNONYMS.get(column, "").split()]
    factors = {plain(column): 1.0}
    for name in names:
        for unit, factor in units(column).items():
            factors.setdefault(name + unit, factor)
        factors.setdefault(name, 1)
    return factors


@cache
def known() -> frozenset[str]:
    """Return every plain heading that means one of the columns that have synonyms."""
    headings: set[str] = set()
    for column in _SYNONYMS:
        headings.update(spellings(column))
    return frozenset(headings)


def is_unit(text: str) -> bool:
    """Tell whether a text could stand in a row of units: it is a unit of any column, or has no letter or digit."""
    unit = plain(text)
    if not unit:
        return True
    unit_tables = (*_UNITS_BY_SUFFIX.values(), *_UNITS_BY_COLUMN.values())
    return any(unit in table for table in unit_tables)
