"""Writes shots as an OBSIP shot log and as UKOOA P1/90."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyproj

from obsdeck.basics._time import format_time, to_datetime
from obsdeck.journals._shot_records import Shot
from shipboard.experiment._frame import Frame

_WGS84 = "WGS-84      WGS-84       6378137.000 298.2572236"
_DEEPEST_WITH_DECIMAL_M = 9999.9  # P1/90 has six columns for the water depth


def _word(text: str) -> str:
    """The text with _ for each space or special letter. Both formats are plain ASCII, split at spaces or at columns."""
    return "".join(letter if letter.isascii() and letter.isprintable() and letter != " " else "_" for letter in text)


def write_obsip(path: Path, title: str, shots: Sequence[Shot]) -> None:
    """Writes an OBSIP shot log. Each shot's tag is its line, or else the title."""
    lines = [f"#{_word(title)}", "#shotnumber date time sourceLat sourceLon shipLat shipLon waterDepth sciTag"]
    for shot in shots:
        time = format_time(shot.time_ns).removesuffix("Z").replace("T", " ")
        source = f"{shot.latitude:.6f} {shot.longitude:.6f}"
        ship = f"{shot.ship_latitude:.6f} {shot.ship_longitude:.6f}"
        tag = _word(shot.line or title) or "_"
        lines.append(f"{shot.shot:06d} {time} {source} {ship} {np.nan_to_num(shot.water_depth_m):.1f} {tag}")
    path.write_text("\n".join(lines) + "\n")


def _angle(degrees: float, width: int, hemispheres: str) -> str:
    """An angle as dddmmss.ss, with `width` digits of degrees. The second of `hemispheres` marks a negative one."""
    all_minutes, centiseconds = divmod(round(abs(degrees) * 360_000), 6000)
    whole_degrees, minutes = divmod(all_minutes, 60)
    hemisphere = hemispheres[1] if degrees < 0 else hemispheres[0]
    return f"{whole_degrees:0{width}d}{minutes:02d}{centiseconds / 100:05.2f}{hemisphere}"


def _water_depth(depth_m: float) -> str:
    if math.isnan(depth_m):
        return ""
    return f"{depth_m:.1f}" if depth_m < _DEEPEST_WITH_DECIMAL_M else f"{depth_m:.0f}"


def p190_record(
    kind: str, line: str, number: int, position: tuple[float, float], grid: pyproj.Proj, depth_m: float, time_ns: int
) -> str:
    """One P1/90 position record.

    `kind` is S for the source or V for the vessel, `position` is latitude and longitude, and `depth_m` is the water's.
    """
    latitude, longitude = position
    east_m, north_m = grid(longitude, latitude)
    source_id = "1" if kind == "S" else " "
    names = f"{kind}{_word(line):<12.12}   1{source_id} {number % 10**6:6d}"
    place = f"{_angle(latitude, 2, 'NS')}{_angle(longitude, 3, 'EW')}{east_m:9.1f}{north_m:9.1f}"
    return f"{names}{place}{_water_depth(depth_m):>6}{to_datetime(time_ns):%j%H%M%S} "


def _p190_header(title: str, first_ns: int, zone: int, south: bool) -> list[str]:
    meridian_deg = zone * 6 - 183
    side = "W" if meridian_deg < 0 else "E"
    hemisphere = "S" if south else "N"
    values = {
        "0100SURVEY AREA": _word(title).replace("_", " "),
        "0200SURVEY DATE": f"{to_datetime(first_ns):%Y%m%d}",
        "0202TAPE VERSION": "UKOOA P1/90",
        "0700POSITIONING SYSTEM": "GPS, WITH HEADING AND LAYBACK",
        "0800COORDINATE LOCATION": "CENTRE OF SOURCE",
        "1000CLOCK TIME": "GMT +  0.00HOURS",
        "1400DATUM AS SURVEYED": _WGS84,
        "1500DATUM AS PLOTTED": _WGS84,
        "1700VERTICAL DATUM": "SL  : ECHOSOUNDER",
        "1800PROJECTION": "0002UTM SOUTH" if south else "0001UTM NORTH",
        "1900ZONE": f"{zone} {hemisphere}",
        "2000GRID UNITS": "1METRES                   1.000000000000",
        "2001HEIGHT UNITS": "1METRES                   1.000000000000",
        "2002ANGULAR UNITS": "1DEGREES",
        "2200CENTRAL MERIDIAN": f"{abs(meridian_deg):03d}0000.000{side}",
    }
    return [f"H{label:<31}{value:<48.48}" for label, value in values.items()]


def write_p190(path: Path, title: str, shots: Sequence[Shot]) -> None:
    """Writes a source record and a vessel record for each shot, on the UTM zone of the middle of the shots.

    The format cuts times to whole seconds, and its records have no year.
    """
    centre = Frame.around(np.array([(shot.longitude, shot.latitude) for shot in shots])).origin
    assert centre
    centre_longitude, centre_latitude = centre
    zone = int((centre_longitude + 180) // 6) % 60 + 1
    south = centre_latitude < 0
    grid = pyproj.Proj(proj="utm", zone=zone, south=south, ellps="WGS84")
    records = _p190_header(title, shots[0].time_ns, zone, south)
    for shot in shots:
        line = shot.line or "SHOTS"
        positions = {"S": (shot.latitude, shot.longitude), "V": (shot.ship_latitude, shot.ship_longitude)}
        for kind, position in positions.items():
            records.append(p190_record(kind, line, shot.shot, position, grid, shot.water_depth_m, shot.time_ns))
    path.write_text("\n".join(records) + "\n")
