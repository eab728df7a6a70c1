"""`obsdeck record` and `obsdeck sync`: the recorder and the clock comparison on real ports."""

import contextlib
import os
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmware_host.digitizers._digitizer import Digitizer
from firmware_host.links._link import Link, read_clocks, stop_signals
from firmware_host.links._ports import Opener, SerialPort, gps_ports
from firmware_host.links._program import Now
from firmware_host.timing._gps import gps_for
from instrument._recording._recorder import DIGITIZER_PORT, Recorder, driver_for
from instrument._recording._sent_settings import load_station
from instrument._recording._sync import ClockComparer
from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import locked_folder
from obsdeck.basics._progress import announce
from obsdeck.basics._time import SECOND, format_time
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._clock_records import ClockRecord, Comparison, Reset, read_clock_records

if TYPE_CHECKING:
    from instrument._telemetry._attendant import Attendant

_RECORDER_TICK_S = 0.125
_ARCHIVE_SCAN_S = 1.0  # between the telemetry's looks at the recorder's files
_WATCHDOG_FEED_NS = 5 * SECOND
_SHORTEST_DRIFT_SPAN_NS = 60 * SECOND  # no drift is given between comparisons that are closer than this


def digitizer_port(cruise: Cruise, station: str, driver: Digitizer) -> dict[str, Opener]:
    """The instrument's serial port, in the form that a `Link` takes."""
    settings = cruise.settings.instruments[station]
    return {DIGITIZER_PORT: lambda: SerialPort(settings.port, settings.baud, driver.latency_s)}


class _SystemdWatchdog:
    """Feeds the service's watchdog, if there is one, so that a recorder that hangs is restarted."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = address.replace("@", "\0", 1)  # "@" stands for the zero byte that begins an abstract socket
        self._fed_ns = 0

    def feed(self, now: Now) -> None:
        if self._address and now.steady_ns - self._fed_ns > _WATCHDOG_FEED_NS:
            self._fed_ns = now.steady_ns
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.setblocking(False)
                manager.sendto(b"READY=1\nWATCHDOG=1", self._address)


def _make_recorder(
    cruise: Cruise, station: str, now: Now, echo: Callable[[str], None], stack: contextlib.ExitStack
) -> "Recorder | Attendant":
    """A recorder with telemetry if the cruise file asks for that and it can be set up, or else a plain one."""
    if cruise.settings.telemetry is None:
        return Recorder(cruise, station, now, echo)
    from instrument._telemetry._attendant import Attendant
    from instrument._telemetry._forwarder import RECORDER_FILES
    from instrument._telemetry._uplink import Uplink

    try:
        uplink = Uplink(cruise, station, cruise.folder(station).root, RECORDER_FILES, scan_s=_ARCHIVE_SCAN_S)
    except InputError as error:
        echo(f"ALARM: recording goes on with no telemetry: {error}")
        return Recorder(cruise, station, now, echo)
    return Attendant(cruise, station, stack.enter_context(uplink), now, echo)


def record(
    cruise: PathLike,
    station: str | None = None,
    *,
    duration_s: float | None = None,
    echo: Callable[[str], None] | None = None,
) -> None:
    """Record one instrument to miniSEED, until its schedule ends, `duration_s` is up, or it is told to stop.

    With [telemetry] in the cruise file it reports to the deck console, takes its commands, and stays in touch once the
    schedule has ended.

    Parameters
    ----------
    cruise : path
        The cruise folder. The samples go to `instruments/NAME/archive` in it.
    station : str, optional
        The instrument, by its name or by its site's. It may be left out if the cruise has only one.
    duration_s : float, optional
        Stop after this many seconds. By default there is no limit.
    echo : callable, optional
        Is handed each journal entry as a line of text.

    Raises
    ------
    RunError
        If not every sample could be stored, or if none came in all of `duration_s`.
    """
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    loaded, station = load_station(Path(cruise), station)
    watchdog = _SystemdWatchdog()
    began = read_clocks()
    ports = digitizer_port(loaded, station, driver_for(loaded, station))
    with contextlib.ExitStack() as stack:
        stack.enter_context(locked_folder(loaded.folder(station).root, f"another recorder is running for {station}"))
        stop = stack.enter_context(stop_signals())

        def is_over(now: Now) -> bool:
            watchdog.feed(now)
            time_is_up = duration_s is not None and now.steady_ns - began.steady_ns >= duration_s * SECOND
            return stop.is_set() or time_is_up

        recorder = _make_recorder(loaded, station, began, echo or (lambda _: None), stack)
        link = Link(ports)
        try:
            with link:
                link.run(recorder, is_over, tick_s=_RECORDER_TICK_S)
            link.deliver(recorder)  # what arrived while the port was closing
        finally:
            stored = recorder.close(read_clocks())
    if not stored:
        raise RunError(f"not every sample could be stored; see {loaded.folder(station).journal}")
    if duration_s and not recorder.heard_samples:
        raise RunError(f"no samples came from {loaded.settings.instruments[station].port}")


def _drift(previous: ClockRecord | None, comparison: Comparison) -> float | None:
    """The change of offset per second since the previous record, if that is a comparison from long enough before."""
    if not isinstance(previous, Comparison):
        return None
    span_ns = comparison.reference_ns - previous.reference_ns
    if span_ns <= _SHORTEST_DRIFT_SPAN_NS:
        return None
    return (comparison.offset_s - previous.offset_s) * SECOND / span_ns


def _summaries(earlier_records: list[ClockRecord], new_records: list[ClockRecord]) -> list[dict[str, Any]]:
    """The new comparisons, as `sync` returns them."""
    summaries = []
    previous = earlier_records[-1] if earlier_records else None
    for clock_record in new_records:
        if isinstance(clock_record, Comparison):
            summary = {
                "time": format_time(clock_record.reference_ns, 0),
                "offset_s": clock_record.offset_s,
                "sigma_s": clock_record.sigma_s,
                "method": clock_record.method,
                "drift": _drift(previous, clock_record),
                "after_reset": isinstance(previous, Reset),
            }
            summaries.append(summary)
        previous = clock_record
    return summaries


def sync(
    cruise: PathLike,
    station: str | None = None,
    *,
    set_clock: bool = False,
    pulse_channel: int | None = None,
    timeout_s: float = 60.0,
) -> list[dict[str, Any]]:
    """Measure an instrument's clock offset (skew) against GPS, and add it to the instrument's `clock.jsonl`.

    A clock with no time is set first. One that has a time is set only on request, and only after it has been compared.

    Parameters
    ----------
    cruise : path
        The cruise folder. Its cruise.toml needs a [gps] section.
    station : str, optional
        The instrument, by its name or by its site's. It may be left out if the cruise has only one.
    set_clock : bool, default False
        After comparing, set the clock on a PPS edge, and compare it again.
    pulse_channel : int, optional
        The channel, counted from 1, into which PPS is wired. By default it is the instrument's `pulse_channel` in
        cruise.toml, if there is one.
    timeout_s : float, default 60
        Give up after this many seconds.

    Returns
    -------
    list of dict
        The comparisons made, in order.

        time : str
            The UTC of the comparison, in ISO 8601.
        offset_s : float
            The instrument's time minus UTC, in seconds: positive for a clock that is ahead.
        sigma_s : float
            Its uncertainty, in seconds.
        method : str
            "latch", "pulse" or "own-gps".
        drift : float or None
            The change of offset since the comparison before, in seconds per second. It is None if there is no such
            comparison, if that was within the last minute, or if the clock has been reset since.
        after_reset : bool
            Whether this is the first comparison since the clock was set, or jumped.

    Raises
    ------
    RunError
        If the comparison fails, times out or is interrupted. Any comparison already made is stored.
    """
    check_range("--timeout", timeout_s, 1, 86_400, "seconds")
    loaded, station = load_station(Path(cruise), station)
    settings = loaded.settings.instruments[station]
    if pulse_channel is None:
        pulse_channel = settings.pulse_channel
    gps_settings = loaded.settings.gps
    if gps_settings is None:
        raise InputError("has no [gps] section, and a comparison needs one", loaded.file)
    check_range("--pulse-channel", pulse_channel, 1, len(settings.channels), "a channel")

    driver = driver_for(loaded, station)
    clock_path = loaded.folder(station).clock
    earlier_records = read_clock_records(clock_path)[0] if clock_path.exists() else []
    comparer = ClockComparer(
        station,
        driver,
        gps_for(gps_settings),
        read_clocks(),
        timeout_s=timeout_s,
        set_clock=set_clock,
        pulse_channel=None if pulse_channel is None else pulse_channel - 1,
    )
    comparer.before_setting = partial(comparer.store_new_records, clock_path)
    announce(f"Comparing the clock of {station} with GPS")
    with stop_signals() as stop, Link(digitizer_port(loaded, station, driver) | gps_ports(gps_settings)) as link:
        link.run(comparer, lambda _: stop.is_set())
    comparer.store_new_records(clock_path)
    if comparer.failure or not comparer.done:
        raise RunError(f"the clock of {station} was not compared: {comparer.failure or 'interrupted'}")
    return _summaries(earlier_records, comparer.records)
