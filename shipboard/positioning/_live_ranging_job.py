"""The command `obsdeck survey --live`: ranges to an instrument, with the solution after every ping."""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from firmware_host.links._link import Link, read_clocks, stop_signals
from firmware_host.links._ports import Opener, SerialPort, gps_ports
from firmware_host.timing._gps import GPS_PORT, gps_for
from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._time import SECOND
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise, load_cruise
from shipboard.experiment._ellipses import ellipses
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.navigation._ranging_logs import log_header, read_ranging_log
from shipboard.jobs._ocean_inputs import load_speed
from shipboard.jobs._output import Summary, file_name
from shipboard.positioning._ranger import DECK_UNIT_PORT, Ranger
from shipboard.positioning._ranging import SurveyFix, Transducer
from shipboard.positioning._ranging_job import solve_log, survey
from shipboard.positioning._water_times import DEPTH

# The default interval between pings leaves time for a reply from two water depths away.
_INTERVAL_S_PER_KM = 3
_INTERVAL_MARGIN_S = 2


def live_survey(
    cruise: PathLike,
    station: str,
    *,
    out: PathLike,
    interval_s: float | None = None,
    duration_s: float | None = None,
    echo: Callable[[str], None] | None = None,
) -> Summary:
    """Range to an instrument from an EdgeTech 8011M deck unit until interrupted, and then locate it.

    Each ping is added at once to the cruise's ranging/STATION.txt.

    Parameters
    ----------
    cruise : path
        The cruise folder. The ports, the transducer, the turnaround and the sound speed come from its cruise.toml.
    station : str
        The instrument or site, as the cruise's tables of stations name it. Its position there is the drop point.
    out : path
        The folder for the final solution, as `survey` writes it.
    interval_s : float, optional
        The time between pings. The default is 2 s, and 3 s more for each kilometre of depth, rounded up.
    duration_s : float, optional
        How long to ping for. By default it goes on until Ctrl-C.
    echo : callable, optional
        Is handed a line of text for each ping, with the solution so far.

    Returns
    -------
    dict
        The summary of `survey` for the whole log, with `rms_s` and `stations`.
    """
    check_range("--interval", interval_s, 2, 600, "seconds")
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    loaded = load_cruise(Path(cruise))
    ranging = loaded.settings.ranging
    gps = loaded.settings.gps
    if ranging.port is None or gps is None:
        raise InputError("needs a port in [ranging] for the deck unit, and a [gps] section", loaded.file)

    name, drop, depth_m = _drop_point(loaded, station)
    speed_setting = loaded.settings.ocean.sound_speed
    sound_speed = loaded.root / speed_setting if isinstance(speed_setting, str) else speed_setting
    profile, speed_sigma_m_s = load_speed(sound_speed, depth_m, drop, [])
    transducer = Transducer(ranging.transducer_forward_m, ranging.transducer_starboard_m, ranging.transducer_depth_m)

    loaded.ranging.mkdir(exist_ok=True)
    log_path = loaded.ranging / f"{file_name(name)}.txt"
    if not log_path.exists():
        _append_durably(log_path, log_header(loaded.settings.name, name, drop, depth_m, time.time_ns()))

    def progress_after(line: str) -> str:
        if "msec" not in line:  # a skipped event
            return line.strip()
        two_way_time = line.split(".")[0].strip()
        try:
            log, _ = read_ranging_log(log_path)
            _, fix = solve_log(log, ranging.turnaround_s, profile, speed_sigma_m_s, transducer)
        except (RunError, InputError) as error:
            return f"{two_way_time}: no solution yet: {error}"
        return f"{two_way_time}: {_described(fix)}"

    def log_and_echo(line: str) -> None:
        _append_durably(log_path, line)
        progress = progress_after(line)
        if echo:
            echo(progress)

    if not interval_s:
        interval_s = float(np.ceil(_INTERVAL_S_PER_KM * depth_m / 1000 + _INTERVAL_MARGIN_S))
    ranger = Ranger(log_and_echo, interval_s, gps_for(gps).nmea)
    ports: dict[str, Opener] = {
        GPS_PORT: gps_ports(gps)[GPS_PORT],
        DECK_UNIT_PORT: partial(SerialPort, ranging.port, ranging.baud),
    }
    end_ns = read_clocks().steady_ns + (duration_s or np.inf) * SECOND
    with stop_signals() as stop, Link(ports) as link:
        link.run(ranger, lambda now: stop.is_set() or now.steady_ns > end_ns)
    return survey(log_path, out=out, sound_speed=sound_speed, **ranging.model_dump(exclude={"port", "baud"}))


def _drop_point(cruise: Cruise, station: str) -> tuple[str, tuple[float, float], float]:
    """The name of a station's current deployment, its listed longitude and latitude, and its listed depth in m."""
    tables = cruise.station_tables or [cruise.stations]
    frame, sites = read_stations(tables)
    row = sites.current(station, time.time_ns())
    if row < 0 or frame.origin is None:
        raise InputError(f"has no latitude and longitude for {station}; it lists {listed(sites.names)}", listed(tables))
    longitude, latitude = frame.from_metres(sites.state[row, :2])[0]
    return sites.names[row], (longitude, latitude), sites.state[row, DEPTH]


def _append_durably(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())


def _described(fix: SurveyFix) -> str:
    """The solution so far, in a line for the operator."""
    east_m, north_m, depth_m = fix.values[:3]
    drift_m = np.hypot(east_m, north_m)
    bearing_deg = np.degrees(np.arctan2(east_m, north_m)) % 360
    major_m = ellipses(fix.covariance[None])["ellipse_major_m"][0]
    text = (
        f"{drift_m:.0f} m at {bearing_deg:03.0f} from the drop point, within {major_m:.0f} m, "
        f"{depth_m:.0f} m deep, {fix.used.sum()} pings"
    )
    if not fix.used[-1]:
        text += "; this ping is rejected"
    if fix.mirror_m is not None:
        text += "; its mirror fits too"
    return text
