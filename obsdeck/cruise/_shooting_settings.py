"""The sections of the cruise file that describe the source, the firing box and the sensors.

docs/shooting.md and docs/sensors.md say how each setting is used.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Position = tuple[
    Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=360)]
]  # latitude, longitude

_STALE_INTERVALS = 2.5  # one lost reading is ridden out, and two are not
_LEAST_STALE_INTERVAL_S = 1.0  # a faster sensor goes stale no sooner than one at this interval
_LEAST_TOWED_KEEP_OFF_M = 100

# The defaults that differ from those in `Source`, which are for a lowered source.
_DEFAULTS_BY_KIND = {
    "lowered": {},
    "towed": {"keep_off_m": 100.0, "sigma_xy_m": 50.0, "sigma_time_s": 0.002},
    "airgun": {"armed_s": 14_400.0, "lockout_s": 60.0, "sigma_xy_m": 0.0, "sigma_depth_m": 0.0, "sigma_time_s": 0.0},
}


class Section(BaseModel):
    """A table of the cruise file. It cannot be changed, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Port(Section):
    """A sensor on a serial port, which reports every `interval_s`."""

    port: str
    baud: int = Field(default=9600, gt=0)
    interval_s: float = Field(default=1.0, ge=0.01, le=15)

    @property
    def stale_s(self) -> float:
        """The age at which a reading is no longer used."""
        return _STALE_INTERVALS * max(self.interval_s, _LEAST_STALE_INTERVAL_S)


class Echo(Port):
    """An altimeter or an echo sounder."""

    format: Literal["tritech", "valeport", "isa500", "ping", "nmea", "knudsen", "pinger"] = "nmea"
    max_range_m: Positive | None = None  # which some devices send for "no echo"
    poll: str = ""  # text to send to a device that speaks only when asked
    draught_m: NotNegative = 0.0  # the depth of a sounder's transducer


class Sensors(Section):
    """[sensors]: what the shot controller reads, besides GPS."""

    altimeter: Echo | None = None
    sounder: Echo | None = None
    winch: Port | None = None
    heading: Port | None = None
    ranges: Port | None = None

    @model_validator(mode="after")
    def _altimeter_can_be_judged(self) -> Self:
        if self.altimeter is None:
            return self
        is_pinger = self.altimeter.format == "pinger"
        if is_pinger and not (self.sounder and self.winch):
            raise ValueError(
                "a pinger's echo wraps at its ping interval; a sounder and a winch are needed to undo that"
            )
        if not is_pinger and self.altimeter.max_range_m is None:
            raise ValueError("the altimeter needs max_range_m, since that reading may mean no echo")
        return self


class Firing(Section):
    """[firing]: the firing box, and the timing of a shot."""

    port: str
    baud: int = Field(default=115_200, gt=0)
    trigger: Literal["gate", "software"] = "gate"  # the box fires on a PPS edge, or the host sends the trigger
    time_break: bool = True  # whether the firing system reports one
    holdover_s: float = Field(default=2.5, ge=1.5, le=10)  # how long GPS time is trusted without NMEA or PPS
    late_s: float = Field(default=0.001, gt=0, le=0.02)  # a software trigger later than this is skipped
    hold_address: str = "0.0.0.0:7447"  # where holds from the network arrive


class Line(Section):
    """A shot line of an airgun."""

    name: str
    start: Position
    end: Position

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == self.end:
            raise ValueError("a line's start and end are the same")
        return self


class Source(Section):
    """[source]: an explosive source that is lowered to the seafloor or towed above it, or an airgun."""

    # Every kind.
    kind: Literal["lowered", "towed", "airgun"] = "lowered"
    first_shot: int = Field(default=1, ge=0, lt=10**9)
    armed_s: float = Field(default=1800.0, gt=0, le=86_400)  # arming times out after this
    lockout_s: NotNegative = 1800.0  # the wait after a misfire
    layback_m: float = 0.0  # astern of the GPS antenna
    starboard_m: float = 0.0  # to starboard of it
    delay_s: float = Field(default=0.0, ge=-10, le=10)
    keep_off_m: Positive | None = None  # fire is held while a recorder may be this near
    sigma_xy_m: NotNegative = 75.0  # the uncertainties that go into the shots table
    sigma_depth_m: NotNegative = 25.0
    sigma_time_s: NotNegative = 0.2
    watch_s: NotNegative = 0.0  # the watch for marine mammals before a first shot

    # Lowered and towed sources.
    least_depth_m: NotNegative = 100.0  # it is never fired at a lesser depth
    depth_tolerance_percent: Positive = 3.0  # of the water depth, by which the sensors may disagree

    # A lowered source.
    pinger_height_m: Positive = 50.0  # the pinger's distance above the source
    bottom_tolerance_m: Positive = 3.0  # it is on the bottom while the pinger's altitude is this close to that
    steady_s: Positive = 10.0  # and has been for this long

    # A towed source.
    magazine: int = Field(default=47, gt=0)  # the sources that the towed frame holds
    hang_m: NotNegative = 30.5  # how far a released source hangs below the frame
    min_altitude_m: NotNegative = 1.0  # of the hanging source
    max_altitude_m: Positive = 30.0
    release_s: Positive = 30.0

    # An airgun.
    depth_m: NotNegative = 9.0
    interval_s: float = Field(default=60.0, ge=4)  # between shots, when shooting by time
    dither_s: NotNegative = 0.0  # the most by which each such shot is moved
    spacing_m: Positive | None = None  # between shots, when shooting by distance along `lines`
    shortest_interval_s: float = Field(default=10.0, ge=3)
    lines: tuple[Line, ...] = ()
    off_line_m: Positive = 200.0
    soft_start_s: NotNegative = 1200.0
    soft_start_steps: int = Field(default=6, ge=2, le=50)
    longest_pause_s: Positive = 600.0  # a longer one disarms, and brings a new soft start
    mammal_wait_s: NotNegative = 1800.0  # from the last sighting until a shutdown may end

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_kind(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        defaults = _DEFAULTS_BY_KIND.get(str(settings.get("kind")), {})
        return defaults | settings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_altitude_m >= self.max_altitude_m:
            raise ValueError("min_altitude_m is not below max_altitude_m")
        if self.interval_s - 2 * self.dither_s < self.shortest_interval_s:
            raise ValueError("interval_s, less twice dither_s, is under shortest_interval_s")
        if self.interval_s + 2 * self.dither_s >= self.longest_pause_s:
            raise ValueError("interval_s is over longest_pause_s, so a soft start could never end")
        if self.spacing_m and not self.lines:
            raise ValueError("spacing_m needs lines to measure along")
        if self.kind == "towed" and (self.keep_off_m or 0) < _LEAST_TOWED_KEEP_OFF_M:
            raise ValueError(f"keep_off_m of a towed source cannot be under {_LEAST_TOWED_KEEP_OFF_M}")
        return self
