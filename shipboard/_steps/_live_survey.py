"""`obsdeck survey --live`: ranges to an instrument, with the solution after every ping."""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from firmware_host._gps import GPS_PORT, gps_for
from firmware_host._link import Link, read_clocks, stop_signals
from firmware_host._ports import Opener, SerialPort, gps_ports
from obsdeck._arguments import PathLike, check_range
from obsdeck._cruise import load_cruise
from obsdeck._errors import InputError, RunError
from obsdeck._time import SECOND
from obsdeck._words import listed
from shipboard._steps._ocean import load_speed
from shipboard._steps._output import Summary, file_name
from shipboard._steps._survey import solve, survey
from shipboard.formats._geometry import read_stations
from shipboard.formats._ranging import log_header, read_ranging_log
from shipboard.positioning._ellipses import ellipses
from shipboard.positioning._ranger import DECK_UNIT_PORT, Ranger
from shipboard.positioning._survey import Transducer


def _append(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())


def live_survey(
    cruise: PathLike,
    station: str,
    *,
    out: PathLike,
    interval_s: float | None = None,
    duration_s: float | None = None,
    echo: Callable[[str], None] | None = None,
) -> Summary:
    """Ping from an EdgeTech 8011M until interrupted, adding to the cruise's ranging/STATION.txt; then solve into `out`.

    `echo` is handed a line for each ping, with the solution so far. Ports and settings come from cruise.toml.
    """
    check_range("--interval", interval_s, 2, 600, "seconds")
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    loaded, say = load_cruise(Path(cruise)), echo or (lambda _: None)
    ranging, gps, speed = loaded.settings.ranging, loaded.settings.gps, loaded.settings.ocean.sound_speed
    if ranging.port is None or gps is None:
        raise InputError("needs a port in [ranging] for the deck unit, and a [gps] section", loaded.file)
    tables = loaded.station_tables or [loaded.stations]
    frame, sites = read_stations(tables)
    row = sites.current(station, time.time_ns())
    if row < 0 or frame.origin is None:
        raise InputError(f"has no latitude and longitude for {station}; it lists {listed(sites.names)}", listed(tables))
    (longitude, latitude), depth_m = frame.from_metres(sites.state[row, :2])[0], sites.state[row, 2]
    option = loaded.root / speed if isinstance(speed, str) else speed
    water = load_speed(option, depth_m, (longitude, latitude), [])
    transducer = Transducer(ranging.transducer_forward_m, ranging.transducer_starboard_m, ranging.transducer_depth_m)
    loaded.ranging.mkdir(exist_ok=True)
    if not (log := loaded.ranging / f"{file_name(sites.names[row])}.txt").exists():
        _append(log, log_header(loaded.settings.name, sites.names[row], (longitude, latitude), depth_m, time.time_ns()))

    def heard(line: str) -> None:
        _append(log, line)
        if "msec" not in line:
            say(line.strip())
            return
        try:
            pings = read_ranging_log(log)[0]
            fix = solve(pings, ranging.turnaround_s, water, transducer)[1]
        except (RunError, InputError) as error:
            say(f"{line.split('.')[0].strip()}: no solution yet: {error}")
            return
        (east_m, north_m, down_m), major_m = fix.values[:3], ellipses(fix.covariance[None])["ellipse_major_m"][0]
        bearing_deg = np.degrees(np.arctan2(east_m, north_m)) % 360
        place = f"{np.hypot(east_m, north_m):.0f} m at {bearing_deg:03.0f} from the drop point, within {major_m:.0f} m"
        notes = "; this ping is rejected" * (not fix.used[-1]) + "; its mirror fits too" * (fix.mirror_m is not None)
        say(f"{line.split('.')[0].strip()}: {place}, {down_m:.0f} m deep, {fix.used.sum()} pings{notes}")

    # By default there is time for a reply from two water depths away.
    ranger = Ranger(heard, interval_s or float(np.ceil(3 * depth_m / 1000 + 2)), gps_for(gps).nmea)
    ports: dict[str, Opener] = {
        GPS_PORT: gps_ports(gps)[GPS_PORT],
        DECK_UNIT_PORT: partial(SerialPort, ranging.port, ranging.baud),
    }
    end_ns = read_clocks().steady_ns + (duration_s or np.inf) * SECOND
    with stop_signals() as stop, Link(ports) as link:
        link.run(ranger, lambda now: stop.is_set() or now.steady_ns > end_ns)
    return survey(log, out=out, sound_speed=option, **ranging.model_dump(exclude={"port", "baud"}))
