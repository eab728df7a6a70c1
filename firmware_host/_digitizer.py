"""What a digitizer driver is: a state machine that turns the device's bytes into events. It does no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import ClassVar

from obsdeck._errors import InputError
from obsdeck._time import parse_time
from obsdeck._types import Array

EARLIEST_NS = parse_time("1999-01-01")  # an earlier time means that the clock was never set


@dataclass(frozen=True)
class DigitizerSetup:
    """What the cruise file asks for, with one rate and one gain per channel."""

    rates_hz: tuple[int, ...]
    gains: tuple[int, ...]
    bits: int = 24
    baud: int = 115200
    options: Mapping[str, str | int | float | bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Samples:
    """Counts of one channel (from 0), timed by the digitizer's own clock. `follows` is set where the driver knows that
    no sample was lost since the channel's last, so that any step in time is the clock's. `resent` marks samples that
    are out of order because the device sent them again."""

    channel: int
    start_ns: int
    rate_hz: float
    counts: Array
    time_questionable: bool = False
    follows: bool = False
    resent: bool = False


@dataclass(frozen=True)
class Health:
    """Whatever the device reports. `clock_ns` is its clock at about this moment; `gps_lock` is of its own receiver."""

    battery_v: float | None = None
    temperature_c: float | None = None
    gps_lock: bool | None = None
    clock_ns: int | None = None


@dataclass(frozen=True)
class PpsLatch:
    """What the digitizer's clock read at the PPS edge that has just passed."""

    clock_ns: int
    resolution_s: float


@dataclass(frozen=True)
class ClockUnset:
    """The digitizer has no time, as after a loss of power, and waits for `set_clock`."""


@dataclass(frozen=True)
class Notice:
    """Something for the journal; an alarm also needs a person's attention."""

    text: str
    alarm: bool = False


@dataclass(frozen=True)
class Send:
    """Bytes for the device."""

    data: bytes


DigitizerEvent = Samples | Health | PpsLatch | ClockUnset | Notice | Send


class Digitizer(ABC):
    """Base class of drivers. `now_s` is a steady clock with no fixed origin.

    A constructor raises InputError for a set-up that the device cannot do. Samples come in time order and are never
    made up: what is lost for good is left out, and the recorder reports the gap.
    """

    option_names: ClassVar[tuple[str, ...]] = ()
    reads_its_clock: ClassVar[bool] = False  # `Health.clock_ns` is never held up behind samples
    latency_s: ClassVar[float] = 0.05  # how long bytes may be gathered before `feed` gets them

    def __init__(self, setup: DigitizerSetup) -> None:
        self.setup = setup
        self.full_scale: int = 2 ** (setup.bits - 1)

    @abstractmethod
    def bytes_per_second(self) -> float:
        """The most that this set-up can put on the wire."""

    @abstractmethod
    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        """Take the next bytes from the device, split anywhere."""

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        """Called several times a second, for timeouts and retries."""
        return []

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        """Have the device sample as set up. If it still holds data from `resume_ns` on, fetch those first."""
        return []

    def stop(self) -> list[DigitizerEvent]:
        """Have the device stop sampling."""
        return []

    def drain(self) -> list[DigitizerEvent]:
        """Give up waiting for resends, and hand over the samples held back behind them."""
        return []

    def set_clock(self, time_ns: int, at_pps: bool) -> list[DigitizerEvent]:
        """Set the clock now, roughly, or at the next PPS edge. Returns nothing if the device cannot."""
        return []


def load_driver(name: str, setup: DigitizerSetup) -> Digitizer:
    """Find a driver among the `obsdeck.digitizers` entry points, and refuse a set-up that its link cannot carry."""
    points = entry_points(group="obsdeck.digitizers")
    if name not in points.names:
        raise InputError(f"there is no driver {name!r}; installed are {', '.join(sorted(points.names))}")
    try:
        kind: type[Digitizer] = points[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"driver {name} is installed but cannot be loaded: {error}") from None
    if unknown := sorted(set(setup.options) - set(kind.option_names)):
        raise InputError(f"driver {name} has no option {unknown[0]}; it has {', '.join(kind.option_names) or 'none'}")
    driver = kind(setup)
    needed = driver.bytes_per_second() * 10  # 8N1 framing
    if needed > setup.baud:
        enough = next((baud for baud in (19200, 38400, 57600, 115200, 230400, 460800) if baud >= needed), 921600)
        raise InputError(
            f"{len(setup.rates_hz)} channels at up to {max(setup.rates_hz)} Hz need {needed:.0f} baud, "
            f"more than the {setup.baud} set; use {enough} baud, or fewer channels or a lower rate"
        )
    return driver
