"""What a digitizer driver is: a state machine that turns the device's bytes into events. It does no I/O.

The recorder owns the port and the clock. It calls `feed` with the bytes that arrive, and `tick` as time passes. Each
call returns a list of events: samples to store, the device's health, notices for the journal, and bytes to send back.
So one driver runs alike on a real port and in the simulator.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import ClassVar

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import parse_time
from obsdeck.basics._types import Array

EARLIEST_NS = parse_time("1999-01-01")  # an earlier time means that the clock was never set

_BITS_PER_BYTE = 10  # on the wire, with the start and stop bits of 8N1
_USUAL_BAUDS = (19200, 38400, 57600, 115200, 230400, 460800, 921600)


@dataclass(frozen=True)
class DigitizerSetup:
    """What the cruise file asks of a digitizer.

    Parameters
    ----------
    rates_hz : tuple of int
        The sample rate of each channel, in Hz.
    gains : tuple of int
        The gain of each channel.
    bits : int, default 24
        The word length of a sample.
    baud : int, default 115200
        The speed of the serial link.
    options : mapping, default empty
        The driver's own options, whose names must be among its `option_names`.
    """

    rates_hz: tuple[int, ...]
    gains: tuple[int, ...]
    bits: int = 24
    baud: int = 115200
    options: Mapping[str, str | int | float | bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Samples:
    """An event: consecutive samples of one channel.

    Parameters
    ----------
    channel : int
        The channel's place in the set-up, counted from 0.
    start_ns : int
        The time of the first sample by the digitizer's own clock, in nanoseconds since 1970.
    rate_hz : float
        The sample rate, in Hz.
    counts : array of int
        The samples.
    time_questionable : bool, default False
        Whether the clock may be wrong, as when it was set only roughly.
    follows : bool, default False
        Whether the driver knows that no sample was lost since the channel's last, so that any step in time is the
        clock's.
    resent : bool, default False
        Whether the samples are out of order because the device sent them again.
    """

    channel: int
    start_ns: int
    rate_hz: float
    counts: Array
    time_questionable: bool = False
    follows: bool = False
    resent: bool = False


@dataclass(frozen=True)
class Health:
    """An event: whatever the device reports of its state. What it does not report is None, the default.

    Parameters
    ----------
    battery_v : float, optional
        The supply voltage, in volts.
    temperature_c : float, optional
        The temperature, in degrees Celsius.
    gps_lock : bool, optional
        Whether the device's own GPS receiver is locked.
    clock_ns : int, optional
        The device's clock at about this moment, in nanoseconds since 1970.
    """

    battery_v: float | None = None
    temperature_c: float | None = None
    gps_lock: bool | None = None
    clock_ns: int | None = None


@dataclass(frozen=True)
class PpsLatch:
    """An event: what the digitizer's clock read at the PPS edge that has just passed.

    Parameters
    ----------
    clock_ns : int
        The reading, in nanoseconds since 1970.
    resolution_s : float
        The resolution of the reading, in seconds.
    """

    clock_ns: int
    resolution_s: float


@dataclass(frozen=True)
class ClockUnset:
    """An event: the digitizer has no time, as after a loss of power, and waits for `set_clock`."""


@dataclass(frozen=True)
class Notice:
    """An event: something for the recorder's journal.

    Parameters
    ----------
    text : str
        What happened, in words for the user.
    alarm : bool, default False
        Whether it also needs a person's attention.
    """

    text: str
    alarm: bool = False


@dataclass(frozen=True)
class Send:
    """An event: bytes for the device.

    Parameters
    ----------
    data : bytes
        What the recorder is to write to the port.
    """

    data: bytes


DigitizerEvent = Samples | Health | PpsLatch | ClockUnset | Notice | Send


class Digitizer(ABC):
    """Base class of drivers. A driver must define `bytes_per_second` and `feed`; the other methods are optional.

    Each method but `bytes_per_second` returns a list of `DigitizerEvent`. Samples come in time order and are never made
    up: what is lost for good is left out, and the recorder reports the gap.

    Parameters
    ----------
    setup : DigitizerSetup
        What the cruise file asks for. A constructor raises InputError for a set-up that the device cannot do.

    Attributes
    ----------
    option_names : tuple of str, default ()
        The keys that `setup.options` may have.
    reads_its_clock : bool, default False
        Whether `Health.clock_ns` is never held up behind samples.
    latency_s : float, default 0.05
        How long bytes may be gathered before `feed` gets them, in seconds.
    full_scale : int, default 2 ** (setup.bits - 1)
        The size of a full-scale sample, in counts.
    """

    option_names: ClassVar[tuple[str, ...]] = ()
    reads_its_clock: ClassVar[bool] = False
    latency_s: ClassVar[float] = 0.05

    def __init__(self, setup: DigitizerSetup) -> None:
        self.setup = setup
        self.full_scale: int = 2 ** (setup.bits - 1)

    @abstractmethod
    def bytes_per_second(self) -> float:
        """Return the most that this set-up can put on the wire."""

    @abstractmethod
    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        """Take the next bytes from the device.

        Parameters
        ----------
        data : bytes
            The bytes, which may be split anywhere.
        now_s : float
            The time in seconds, on a steady clock with no fixed origin.
        """

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        """Handle timeouts and retries. It is called several times a second.

        Parameters
        ----------
        now_s : float
            The time in seconds, on the same clock as in `feed`.
        """
        return []

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        """Have the device sample as set up.

        Parameters
        ----------
        resume_ns : int or None
            Where the archive ends, in nanoseconds since 1970 by the device's clock. If the device still holds data from
            then on, fetch those first. None if there is nothing to resume.
        """
        return []

    def stop(self) -> list[DigitizerEvent]:
        """Have the device stop sampling."""
        return []

    def drain(self) -> list[DigitizerEvent]:
        """Give up waiting for resends, and hand over the samples held back behind them."""
        return []

    def set_clock(self, time_ns: int, at_pps: bool) -> list[DigitizerEvent]:
        """Set the device's clock. Returns no events if the device cannot do that.

        Parameters
        ----------
        time_ns : int
            The time to set, in nanoseconds since 1970 UTC.
        at_pps : bool
            Whether to set it at the next PPS edge. Otherwise it is set now, roughly.
        """
        return []


def _driver_class(name: str) -> type[Digitizer]:
    points = entry_points(group="obsdeck.digitizers")
    if name not in points.names:
        raise InputError(f"there is no driver {name!r}; installed are {', '.join(sorted(points.names))}")
    try:
        driver_class: type[Digitizer] = points[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"driver {name} is installed but cannot be loaded: {error}") from None
    return driver_class


def load_driver(name: str, setup: DigitizerSetup) -> Digitizer:
    """Find a driver among the `obsdeck.digitizers` entry points, and refuse a set-up that its link cannot carry."""
    driver_class = _driver_class(name)
    unknown_options = set(setup.options) - set(driver_class.option_names)
    if unknown_options:
        known_options = ", ".join(driver_class.option_names) or "none"
        raise InputError(f"driver {name} has no option {min(unknown_options)}; it has {known_options}")
    driver = driver_class(setup)
    needed_baud = driver.bytes_per_second() * _BITS_PER_BYTE
    if needed_baud > setup.baud:
        enough_baud = min((baud for baud in _USUAL_BAUDS if baud >= needed_baud), default=_USUAL_BAUDS[-1])
        raise InputError(
            f"{len(setup.rates_hz)} channels at up to {max(setup.rates_hz)} Hz need {needed_baud:.0f} baud, "
            f"more than the {setup.baud} set; use {enough_baud} baud, or fewer channels or a lower rate"
        )
    return driver
