"""The sections of the cruise file that describe the source, the firing box and the sensors."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Position = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=360)]]
_DEFAULTS_BY_KIND = {
    "lowered": {},
    "towed": {"keep_off_m": 100.0, "sigma_xy_m": 50.0, "sigma_time_s": 0.002},
    "airgun": {"armed_s": 14_400.0, "lockout_s": 60.0, "sigma_xy_m": 0.0, "sigma_depth_m": 0.0, "sigma_time_s": 0.0},
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Port(Section):
    port: str
    baud: int = Field(default=9600, gt=0)


class Echo(Port):
    format: Literal["tritech", "valeport", "isa500", "ping", "nmea", "knudsen", "pinger"] = "nmea"
    max_range_m: Positive | None = None
    poll: str = ""
    draught_m: NotNegative = 0.0


class Sensors(Section):
    altimeter: Echo | None = None
    sounder: Echo | None = None
    winch: Port | None = None
    heading: Port | None = None
    ranges: Port | None = None

    @model_validator(mode="after")
    def _altimeter_can_be_judged(self) -> Self:
        if self.altimeter and self.altimeter.format == "pinger" and not (self.sounder and self.winch):
            raise ValueError(
                "a pinger's echo wraps at its ping interval; a sounder and a winch are needed to undo that"
            )
        if self.altimeter and self.altimeter.format != "pinger" and self.altimeter.max_range_m is None:
            raise ValueError("the altimeter needs max_range_m, since that reading may mean no echo")
        return self


class Firing(Section):
    port: str
    baud: int = Field(default=115_200, gt=0)
    trigger: Literal["gate", "software"] = "gate"
    time_break: bool = True
    holdover_s: float = Field(default=2.5, ge=1.5, le=10)
    late_s: float = Field(default=0.001, gt=0, le=0.02)
    hold_address: str = "0.0.0.0:7447"


class Line(Section):
    name: str
    start: Position
    end: Position

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == self.end:
            raise ValueError("a line's start and end are the same")
        return self


class Source(Section):
    kind: Literal["lowered", "towed", "airgun"] = "lowered"
    first_shot: int = Field(default=1, ge=0, lt=10**9)
    armed_s: float = Field(default=1800.0, gt=0, le=86_400)
    lockout_s: NotNegative = 1800.0
    layback_m: float = 0.0
    starboard_m: float = 0.0
    delay_s: float = Field(default=0.0, ge=-10, le=10)
    keep_off_m: Positive | None = None
    sigma_xy_m: NotNegative = 75.0
    sigma_depth_m: NotNegative = 25.0
    sigma_time_s: NotNegative = 0.2
    watch_s: NotNegative = 0.0

    least_depth_m: NotNegative = 100.0
    depth_tolerance_percent: Positive = 3.0

    pinger_height_m: Positive = 50.0
    bottom_tolerance_m: Positive = 3.0
    steady_s: Positive = 10.0

    magazine: int = Field(default=47, gt=0)
    hang_m: NotNegative = 30.5
    min_altitude_m: NotNegative = 1.0
    max_altitude_m: Positive = 30.0
    release_s: Positive = 30.0

    depth_m: NotNegative = 9.0
    interval_s: float = Field(default=60.0, ge=4)
    dither_s: NotNegative = 0.0
    spacing_m: Positive | None = None
    shortest_interval_s: float = Field(default=10.0, ge=3)
    lines: tuple[Line, ...] = ()
    off_line_m: Positive = 200.0
    soft_start_s: NotNegative = 1200.0
    soft_start_steps: int = Field(default=6, ge=2, le=50)
    longest_pause_s: Positive = 600.0
    mammal_wait_s: NotNegative = 1800.0

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_kind(cls, given: Any) -> Any:
        return _DEFAULTS_BY_KIND.get(str(given.get("kind")), {}) | given if isinstance(given, dict) else given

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
        if self.kind == "towed" and (self.keep_off_m or 0) < 100:
            raise ValueError("keep_off_m of a towed source cannot be under 100")
        return self
