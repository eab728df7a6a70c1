"""What people call a table's columns, and the units that they give them in."""

import re
from functools import cache

_NAMES = {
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
_LENGTH = {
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
_DEGREES = dict.fromkeys(
    ("deg", "degrees", "dd", "dec", "decimal", "decdeg", "decimaldegrees", "wgs84", "ddm", "dm", "dms", "degmin"), 1
)
# By the end of our own name: the endings of others', and what turns their values into ours.
_UNITS: dict[str, dict[str, float]] = {
    "_m_s": {"ms": 1, "ms1": 1, "mps": 1, "msec": 1, "kms": 1000, "kms1": 1000, "kmsec": 1000, "fts": 0.3048},
    "_kg_m3": {"kgm3": 1, "gcm3": 1000, "gcc": 1000},
    "_ms_cm": {"mscm": 1, "sm": 10},
    "_dbar": {"dbar": 1, "db": 1},
    "_deg": {"deg": 1, "degrees": 1},
    "_m": dict(_LENGTH),
    "_s": {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6},
    "_c": {"c": 1, "degc": 1},
}
_ENDINGS: dict[str, dict[str, float]] = {
    "latitude": {**_DEGREES, "n": 1, "degn": 1, "degreesnorth": 1, "s": -1, "degs": -1},
    "longitude": {**_DEGREES, "e": 1, "dege": 1, "degreeseast": 1, "w": -1, "degw": -1},
    "time": dict.fromkeys(("utc", "gmt", "z", "iso", "hhmmss", "utchhmmss"), 1),
    "date": dict.fromkeys(("utc", "gmt", "yyyymmdd", "ddmmyyyy", "mmddyyyy"), 1),
}
_FOLDED = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}³¹", "uu31")


def plain(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", heading.lower().translate(_FOLDED))


def words_of(heading: str) -> list[str]:
    """In lower case. Capitals begin words, as in shipLat, and a serial's S/N is one word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"(?i)\bs/n\b", "sn", heading))
    return re.findall(r"[a-z]+|\d+", spaced.lower().translate(_FOLDED))


def units(column: str) -> dict[str, float]:
    return _ENDINGS.get(column) or next((own for end, own in _UNITS.items() if column.endswith(end)), {})


@cache
def spellings(column: str) -> dict[str, float]:
    """The plain headings that mean this column, best first, and the factor for the values under each."""
    stem = column.removesuffix(next((end for end in _UNITS if column.endswith(end)), ""))
    found = {plain(column): 1.0}
    for name in (plain(stem), *_NAMES.get(column, "").split()):
        for ending, factor in (*units(column).items(), ("", 1)):
            found.setdefault(name + ending, factor)
    return found


@cache
def known() -> frozenset[str]:
    return frozenset(spelling for column in _NAMES for spelling in spellings(column))


def is_unit(text: str) -> bool:
    return not (own := plain(text)) or any(own in each for each in (*_UNITS.values(), *_ENDINGS.values()))
