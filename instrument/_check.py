"""`obsdeck check`: a cruise folder's files, and its devices."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from firmware_host._gps import GpsWatcher, gps_for
from firmware_host._link import Link, read_clocks
from firmware_host._ports import gps_ports
from firmware_host._program import Now
from instrument._deck_test import Finding, Listener, battery_finding, channel_findings, disk_finding
from instrument._recorder import driver_for, station_of
from instrument._running import digitizer_port
from instrument._sent_settings import as_configured
from instrument._shooting._lone_witnesses import lone_witnesses
from obsdeck._arguments import PathLike, check_range
from obsdeck._channels import stream_ids
from obsdeck._clock_records import Comparison, read_clock_records
from obsdeck._cruise import Cruise, Gps, load_cruise
from obsdeck._errors import InputError
from obsdeck._progress import announce
from obsdeck._time import DAY, SECOND, format_time, from_datetime

_GIVE_UP_NS = 2 * SECOND  # on a port that will not open
_GPS_WAIT_NS = 12 * SECOND


def _files(cruise: Cruise) -> Iterator[Finding]:
    """The ship's tables are read by the ship's own readers, which register as `obsdeck.file_checks`."""
    yield Finding("cruise.toml", "ok", f"{len(cruise.settings.instruments)} instruments")
    yield from (Finding("shooting", "warning", text) for text in lone_witnesses(cruise.settings))
    for point in entry_points(group="obsdeck.file_checks"):
        try:
            yield from (Finding(*found) for found in point.load()(cruise))
        except ImportError:
            yield Finding("tables", "warning", "not checked: the processing libraries are not installed here")


def _gps(settings: Gps | None) -> list[Finding]:
    if settings is None:
        return [Finding("GPS", "fail", "cruise.toml has no [gps] section, so no clock can be compared")]
    watcher, began_ns = GpsWatcher(gps_for(settings)), read_clocks().steady_ns
    with Link(gps_ports(settings)) as link:
        link.run(watcher, lambda now: now.steady_ns - began_ns > (_GIVE_UP_NS if watcher.lost else _GPS_WAIT_NS))
    now = read_clocks()
    if watcher.utc_ns is None:
        return [Finding("GPS", "fail", watcher.problem(now))]
    note = "; its date needed a week rollover undone" if watcher.gps.nmea.rolled_over else ""
    return [Finding("GPS", "ok", f"locked, with PPS, at {format_time(watcher.utc_ns, 0)}{note}")]


def _clock(cruise: Cruise, station: str, heard: Listener) -> Finding:
    subject, path = f"{station} clock", cruise.folder(station).clock
    records = read_clock_records(path)[0] if path.exists() else []
    if heard.clock_unset:
        return Finding(subject, "fail", "has no time; run `obsdeck sync`, then check again")
    if not records or not isinstance(last := records[-1], Comparison):
        return Finding(subject, "fail", "has not been compared with GPS; run `obsdeck sync` before launch")
    if any(block.time_questionable for blocks in heard.samples.values() for block in blocks):
        return Finding(subject, "warning", "was never set on PPS; `obsdeck sync --set-clock` does that")
    age_days = ((heard.health.clock_ns or last.instrument_ns) - last.instrument_ns) / DAY
    text = f"was {last.offset_s:+.6f} s from GPS at {format_time(last.reference_ns, 0)}"
    return Finding(subject, "ok" if 0 <= age_days + 1e-4 < 2 else "warning", text)


def _planned_days(cruise: Cruise, station: str, now_ns: int) -> tuple[float | None, float | None]:
    """How long the instrument must record, and how long it must run."""
    settings = cruise.settings.instruments[station]
    if settings.stop is None:
        return None, None
    start_ns, stop_ns = (
        max(from_datetime(settings.start) if settings.start else 0, now_ns),
        from_datetime(settings.stop),
    )
    return (stop_ns - start_ns) / DAY, (stop_ns - now_ns) / DAY


def _instrument(cruise: Cruise, station: str, listen_s: float, days: float | None) -> list[Finding]:
    settings, heard = cruise.settings.instruments[station], Listener(driver_for(cruise, station))
    began = read_clocks()

    def enough(now: Now) -> bool:
        return now.steady_ns - began.steady_ns > (_GIVE_UP_NS if heard.lost or heard.clock_unset else listen_s * SECOND)

    with Link(digitizer_port(cruise, station, heard.driver)) as link:
        link.run(heard, enough)
    heard.take(heard.driver.drain())
    if heard.lost:
        return [Finding(station, "fail", f"{settings.port}: {heard.lost}")]
    findings = [Finding(station, "fail", alarm) for alarm in sorted(heard.alarms)]
    if not heard.clock_unset:
        streams = stream_ids(cruise.settings.network, station, settings.channels, settings.channel_rates())
        findings += channel_findings(heard, settings, streams)
    recording, running = (
        (days, days) if days else _planned_days(cruise, station, heard.health.clock_ns or began.wall_ns)
    )
    if running is not None and running <= 0:
        return [
            *findings,
            Finding(f"{station} schedule", "fail", "its stop time has passed, so nothing would be recorded"),
        ]
    folder = next(path for path in (cruise.folder(station).root, cruise.root) if path.exists())
    return [
        *findings,
        _clock(cruise, station, heard),
        disk_finding(station, heard, settings, shutil.disk_usage(folder).free, recording),
        battery_finding(station, heard.health.battery_v, settings, running),
    ]


def check(
    cruise: PathLike,
    station: str | None = None,
    *,
    devices: bool = True,
    listen_s: float = 20.0,
    days: float | None = None,
) -> list[dict[str, Any]]:
    """Check a cruise folder's files, then its GPS and one instrument, or all of them. Nothing is recorded.

    `days` is the planned duration; by default it comes from the instrument's schedule. Each finding has a `subject`,
    a `verdict` of ok, warning or fail, and a `text`.
    """
    check_range("--listen", listen_s, 1, 3600, "seconds")
    check_range("--days", days, 0.001, 10_000, "days")
    loaded = load_cruise(Path(cruise))
    stations = [station_of(loaded, station)] if station else list(loaded.settings.instruments)
    for name in stations:
        loaded = as_configured(loaded, name)
        driver_for(loaded, name)
    findings = list(_files(loaded))
    if devices:
        ports = [loaded.settings.instruments[name].port for name in stations]
        if len(set(ports)) < len(ports):
            raise InputError("several instruments share a port; name the one that is connected, or give --files-only")
        announce(f"Listening to the devices for {listen_s:g} s")
        with ThreadPoolExecutor(len(stations) + 1) as pool:
            tests = [pool.submit(_instrument, loaded, name, listen_s, days) for name in stations]
            findings += [found for test in (pool.submit(_gps, loaded.settings.gps), *tests) for found in test.result()]
    return [vars(finding) for finding in findings]
