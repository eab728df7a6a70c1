"""Writes shots as an OBSIP shot log and as UKOOA P1/90."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyproj

from obsdeck._shot_records import Shot
from obsdeck._time import format_time, to_datetime
from shipboard.ocean._frame import Frame


def _word(text: str) -> str:
    """Both formats are plain ASCII, split at spaces or at columns."""
    return "".join(letter if letter.isascii() and letter.isprintable() and letter != " " else "_" for letter in text)


def write_obsip(path: Path, title: str, shots: Sequence[Shot]) -> None:
    lines = [f"#{_word(title)}", "#shotnumber date time sourceLat sourceLon shipLat shipLon waterDepth sciTag"]
    for shot in shots:
        time = format_time(shot.time_ns)[:-1].replace("T", " ")
        places = " ".join(
            f"{value:.6f}" for value in (shot.latitude, shot.longitude, shot.ship_latitude, shot.ship_longitude)
        )
        tag = _word(shot.line or title) or "_"
        lines.append(f"{shot.shot:06d} {time} {places} {np.nan_to_num(shot.water_depth_m):.1f} {tag}")
    path.write_text("\n".join(lines) + "\n")


def _angle(degrees: float, width: int, letters: str) -> str:
    minutes, hundredths = divmod(round(abs(degrees) * 360_000), 6000)
    return f"{minutes // 60:0{width}d}{minutes % 60:02d}{hundredths / 100:05.2f}{letters[int(degrees < 0)]}"


def p190_record(
    kind: str, line: str, number: int, position: tuple[float, float], grid: pyproj.Proj, depth_m: float, time_ns: int
) -> str:
    """`kind` is S for the source or V for the vessel; `position` is latitude and longitude."""
    east_m, north_m = grid(position[1], position[0])
    depth = "" if math.isnan(depth_m) else f"{depth_m:.{int(depth_m < 9999.9)}f}"
    names = f"{kind}{_word(line):<12.12}   1{'1' if kind == 'S' else ' '} {number % 10**6:6d}"
    place = f"{_angle(position[0], 2, 'NS')}{_angle(position[1], 3, 'EW')}{east_m:9.1f}{north_m:9.1f}"
    return f"{names}{place}{depth:>6}{to_datetime(time_ns):%j%H%M%S} "


def write_p190(path: Path, title: str, shots: Sequence[Shot]) -> None:
    """On the UTM zone of the middle of the shots. The format cuts times to whole seconds, and has no year."""
    origin = Frame.around(np.array([(shot.longitude, shot.latitude) for shot in shots])).origin
    assert origin
    zone, south = int((origin[0] + 180) // 6) % 60 + 1, origin[1] < 0
    grid, meridian = pyproj.Proj(proj="utm", zone=zone, south=south, ellps="WGS84"), zone * 6 - 183
    datum, central = (
        "WGS-84      WGS-84       6378137.000 298.2572236",
        f"{abs(meridian):03d}0000.000{'EW'[meridian < 0]}",
    )
    headers = {
        "0100SURVEY AREA": _word(title).replace("_", " "),
        "0200SURVEY DATE": f"{to_datetime(shots[0].time_ns):%Y%m%d}",
        "0202TAPE VERSION": "UKOOA P1/90",
        "0700POSITIONING SYSTEM": "GPS, WITH HEADING AND LAYBACK",
        "0800COORDINATE LOCATION": "CENTRE OF SOURCE",
        "1000CLOCK TIME": "GMT +  0.00HOURS",
        "1400DATUM AS SURVEYED": datum,
        "1500DATUM AS PLOTTED": datum,
        "1700VERTICAL DATUM": "SL  : ECHOSOUNDER",
        "1800PROJECTION": f"{'0002UTM SOUTH' if south else '0001UTM NORTH'}",
        "1900ZONE": f"{zone} {'NS'[south]}",
        "2000GRID UNITS": "1METRES                   1.000000000000",
        "2001HEIGHT UNITS": "1METRES                   1.000000000000",
        "2002ANGULAR UNITS": "1DEGREES",
        "2200CENTRAL MERIDIAN": central,
    }
    lines = [f"H{label:<31}{value:<48.48}" for label, value in headers.items()]
    for shot in shots:
        for kind, position in (
            ("S", (shot.latitude, shot.longitude)),
            ("V", (shot.ship_latitude, shot.ship_longitude)),
        ):
            lines.append(
                p190_record(kind, shot.line or "SHOTS", shot.shot, position, grid, shot.water_depth_m, shot.time_ns)
            )
    path.write_text("\n".join(lines) + "\n")
