"""`obsdeck check`: tests a cruise folder's files and, before a launch, its GPS receiver and instruments."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from firmware_host.links._link import Link, read_clocks
from firmware_host.links._ports import gps_ports
from firmware_host.links._program import Now
from firmware_host.timing._gps import GpsWatcher, gps_for
from instrument._recording._deck_test import Finding, Listener, battery_finding, channel_findings, disk_finding
from instrument._recording._recorder import driver_for, station_of
from instrument._recording._sent_settings import as_configured
from instrument._running import digitizer_port
from instrument._shooting._unchecked_sensors import unchecked_sensors
from obsdeck.archive._channels import stream_ids
from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce
from obsdeck.basics._time import DAY, SECOND, format_time, from_datetime
from obsdeck.cruise._cruise import Cruise, Gps, Instrument, load_cruise
from obsdeck.journals._clock_records import Comparison, read_clock_records

_GIVE_UP_NS = 2 * SECOND  # on a port that will not open, or a digitizer that has no time
_GPS_WAIT_NS = 12 * SECOND  # for the receiver to give UTC
_OLDEST_COMPARISON_DAYS = 2  # an older clock comparison draws a warning
_AGE_SLACK_DAYS = 1e-4  # by which a comparison may seem to lie in the future


def _file_findings(cruise: Cruise) -> Iterator[Finding]:
    """Check the cruise's files. Its tables are read by the ship's readers, which register as `obsdeck.file_checks`."""
    yield Finding("cruise.toml", "ok", f"{len(cruise.settings.instruments)} instruments")
    for text in unchecked_sensors(cruise.settings):
        yield Finding("shooting", "warning", text)
    for entry_point in entry_points(group="obsdeck.file_checks"):
        try:
            check_files = entry_point.load()
            for subject, verdict, text in check_files(cruise):
                yield Finding(subject, verdict, text)
        except ImportError:
            yield Finding("tables", "warning", "not checked: the processing libraries are not installed here")


def _gps_finding(settings: Gps | None) -> Finding:
    if settings is None:
        return Finding("GPS", "fail", "cruise.toml has no [gps] section, so no clock can be compared")
    watcher = GpsWatcher(gps_for(settings))
    began_ns = read_clocks().steady_ns

    def waited_enough(now: Now) -> bool:
        limit_ns = _GIVE_UP_NS if watcher.lost else _GPS_WAIT_NS
        return now.steady_ns - began_ns > limit_ns

    with Link(gps_ports(settings)) as link:
        link.run(watcher, waited_enough)
    if watcher.utc_ns is None:
        return Finding("GPS", "fail", watcher.problem(read_clocks()))
    text = f"locked, with PPS, at {format_time(watcher.utc_ns, 0)}"
    if watcher.gps.nmea.rolled_over:
        text += "; its date needed a week rollover undone"
    return Finding("GPS", "ok", text)


def _clock_finding(cruise: Cruise, station: str, heard: Listener) -> Finding:
    """Whether the clock has a time, and has been compared with GPS lately and since it was last set."""
    subject = f"{station} clock"
    path = cruise.folder(station).clock
    records = read_clock_records(path)[0] if path.exists() else []
    if heard.clock_unset:
        return Finding(subject, "fail", "has no time; run `obsdeck sync`, then check again")
    last = records[-1] if records else None
    if not isinstance(last, Comparison):
        return Finding(subject, "fail", "has not been compared with GPS; run `obsdeck sync` before launch")
    for blocks in heard.samples.values():
        if any(block.time_questionable for block in blocks):
            return Finding(subject, "warning", "was never set on PPS; `obsdeck sync --set-clock` does that")
    clock_ns = heard.health.clock_ns or last.instrument_ns
    age_days = (clock_ns - last.instrument_ns) / DAY
    is_recent = 0 <= age_days + _AGE_SLACK_DAYS < _OLDEST_COMPARISON_DAYS
    text = f"was {last.offset_s:+.6f} s from GPS at {format_time(last.reference_ns, 0)}"
    return Finding(subject, "ok" if is_recent else "warning", text)


def _planned_days(settings: Instrument, days: float | None, now_ns: int) -> tuple[float | None, float | None]:
    """For how many days the instrument must record, and for how many it must run: `days`, or else by its schedule."""
    if days:
        return days, days
    if settings.stop is None:
        return None, None
    start_ns = from_datetime(settings.start) if settings.start else 0
    stop_ns = from_datetime(settings.stop)
    recording_days = (stop_ns - max(start_ns, now_ns)) / DAY
    running_days = (stop_ns - now_ns) / DAY
    return recording_days, running_days


def _instrument_findings(cruise: Cruise, station: str, listen_s: float, days: float | None) -> list[Finding]:
    """Listen to one digitizer, and judge its channels, clock, disk and battery."""
    settings = cruise.settings.instruments[station]
    heard = Listener(driver_for(cruise, station))
    began = read_clocks()

    def listened_enough(now: Now) -> bool:
        limit_ns = _GIVE_UP_NS if heard.lost or heard.clock_unset else listen_s * SECOND
        return now.steady_ns - began.steady_ns > limit_ns

    with Link(digitizer_port(cruise, station, heard.driver)) as link:
        link.run(heard, listened_enough)
    heard.take(heard.driver.drain())
    if heard.lost:
        return [Finding(station, "fail", f"{settings.port}: {heard.lost}")]

    findings = [Finding(station, "fail", alarm) for alarm in sorted(heard.alarms)]
    if not heard.clock_unset:
        streams = stream_ids(cruise.settings.network, station, settings.channels, settings.channel_rates())
        findings += channel_findings(heard, settings, streams)
    recording_days, running_days = _planned_days(settings, days, heard.health.clock_ns or began.wall_ns)
    if running_days is not None and running_days <= 0:
        findings.append(
            Finding(f"{station} schedule", "fail", "its stop time has passed, so nothing would be recorded")
        )
        return findings

    folder = cruise.folder(station).root
    if not folder.exists():
        folder = cruise.root
    findings.append(_clock_finding(cruise, station, heard))
    findings.append(disk_finding(station, heard, settings, shutil.disk_usage(folder).free, recording_days))
    findings.append(battery_finding(station, heard.health.battery_v, settings, running_days))
    return findings


def _device_findings(cruise: Cruise, stations: list[str], listen_s: float, days: float | None) -> list[Finding]:
    """Test the GPS receiver and the instruments, all at once."""
    ports = [cruise.settings.instruments[station].port for station in stations]
    if len(set(ports)) < len(ports):
        raise InputError("several instruments share a port; name the one that is connected, or give --files-only")
    announce(f"Listening to the devices for {listen_s:g} s")
    with ThreadPoolExecutor(len(stations) + 1) as pool:
        instrument_tests = [pool.submit(_instrument_findings, cruise, station, listen_s, days) for station in stations]
        gps_test = pool.submit(_gps_finding, cruise.settings.gps)
        findings = [gps_test.result()]
        for test in instrument_tests:
            findings += test.result()
    return findings


def check(
    cruise: PathLike,
    station: str | None = None,
    *,
    devices: bool = True,
    listen_s: float = 20.0,
    days: float | None = None,
) -> list[dict[str, Any]]:
    """Check a cruise folder's files, and then its GPS receiver and its instruments. Nothing is recorded.

    Parameters
    ----------
    cruise : path
        The cruise folder.
    station : str, optional
        The one instrument to test, by its name or by its site's. By default all are tested.
    devices : bool, default True
        With False, only the files are checked, and no port is opened.
    listen_s : float, default 20
        How long to listen to each digitizer, in seconds, from 1 to 3600.
    days : float, optional
        The planned duration in days, for which disk and battery must last. By default it comes from each instrument's
        schedule.

    Returns
    -------
    list of dict
        One finding for each thing checked. A check that fails raises no error.

        subject : str
            What was checked, such as "GPS" or "OBS01 battery".
        verdict : str
            "ok", "warning" or "fail".
        text : str
            What was found.
    """
    check_range("--listen", listen_s, 1, 3600, "seconds")
    check_range("--days", days, 0.001, 10_000, "days")
    loaded = load_cruise(Path(cruise))
    stations = [station_of(loaded, station)] if station else list(loaded.settings.instruments)
    for name in stations:
        loaded = as_configured(loaded, name)
        driver_for(loaded, name)  # for its InputError, if the digitizer cannot do the settings
    findings = list(_file_findings(loaded))
    if devices:
        findings += _device_findings(loaded, stations, listen_s, days)
    return [vars(finding) for finding in findings]
