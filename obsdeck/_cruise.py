"""The cruise file, `cruise.toml`, and where things live in a cruise folder."""

import difflib
import hashlib
import json
import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, ValidationError, model_validator

from obsdeck._cruise_files import SKEW_SIGNS, SKEW_UNITS_S, Deployments, Files
from obsdeck._deck_settings import Deck, Telemetry
from obsdeck._deployments import Deployment, deployments_on, find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._shooting_settings import Echo, Firing, Positive, Section, Sensors, Source
from obsdeck._table import has_rows
from obsdeck._text import read_text
from obsdeck._time import from_datetime, leap_seconds, parse_leap_day

VERSION = 1
STATION_PATTERN = r"^[A-Z0-9]{1,5}$"
NETWORK_PATTERN = r"^[A-Z0-9]{1,2}$"
Sensor = Literal["hydrophone", "differential-gauge", "absolute-gauge", "geophone", "broadband", "accelerometer"]
PRESSURE_SENSORS = {"hydrophone": "H", "differential-gauge": "G", "absolute-gauge": "O"}
Options = dict[str, Any]
SAMPLING = {"rate_hz", "bits", "channels", "start", "stop"}


class Gps(Section):
    port: str
    baud: int = Field(4800, gt=0)
    pps: str
    pps_edge: Literal["auto", "assert", "clear"] = "auto"
    not_before: date | None = None


class Ocean(Section):
    sound_speed: str | Positive | None = None
    bathymetry: str | None = None
    water_depth_m: Positive | None = None


class Ranging(Section):
    port: str | None = None
    baud: int = Field(default=9600, gt=0)
    turnaround_s: float = Field(default=0.013, ge=0, le=1)
    transducer_forward_m: float = 0.0
    transducer_starboard_m: float = 0.0
    transducer_depth_m: float = Field(default=0.0, ge=0)


class Channel(Section):
    sensor: Sensor
    component: Literal["Z", "3", "1", "2", "N", "E"] | None = None
    rate_hz: int | None = Field(None, gt=0)
    gain: int = Field(1, ge=1, le=128)
    sensitivity: Positive | None = None
    corner_hz: Positive | None = None
    damping: Positive = 0.707

    @model_validator(mode="after")
    def _component_fits_sensor(self) -> Self:
        if (self.component is None) != (self.sensor in PRESSURE_SENSORS):
            raise ValueError(f"a {self.sensor} channel {'takes no' if self.component else 'needs a'} component")
        return self


class Instrument(Section):
    driver: str = "board"
    port: str
    baud: int = Field(115200, gt=0)
    rate_hz: int = Field(gt=0)
    bits: Literal[16, 24, 32] = 24
    channels: tuple[Channel, ...] = Field(min_length=1)
    start: datetime | None = None
    stop: datetime | None = None
    flush_s: float = Field(0.5, gt=0, le=60)
    battery_wh: Positive | None = None
    battery_min_v: Positive | None = None
    battery_low_v: Positive | None = None
    tethered: bool = False
    pulse_channel: int | None = Field(None, ge=1)
    power_w: Positive | None = None
    options: dict[str, str | int | float | bool] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _stops_after_it_starts(self) -> Self:
        if self.start and self.stop and from_datetime(self.stop) <= from_datetime(self.start):
            raise ValueError("stop is not later than start")
        if (self.pulse_channel or 0) > len(self.channels):
            raise ValueError(f"pulse_channel is {self.pulse_channel}, but there are {len(self.channels)} channels")
        return self

    def sampling(self) -> dict[str, Any]:
        """What the console can send to an instrument. How it is wired stays its own affair."""
        return self.model_dump(mode="json", include=SAMPLING)

    def sampling_digest(self) -> str:
        return hashlib.sha256(json.dumps(self.sampling(), sort_keys=True).encode()).hexdigest()[:12]

    def channel_rates(self) -> tuple[int, ...]:
        return tuple(channel.rate_hz or self.rate_hz for channel in self.channels)


class CruiseFile(Section):
    version: int
    name: str
    network: Annotated[str, StringConstraints(pattern=NETWORK_PATTERN)] = "XX"
    leap_seconds: tuple[date, ...] = ()
    gps: Gps | None = None
    ocean: Ocean = Ocean()
    source: Source = Source()
    firing: Firing | None = None
    sensors: Sensors = Sensors()
    ranging: Ranging = Ranging()
    telemetry: Telemetry | None = None
    deck: Deck = Deck()
    instruments: dict[Annotated[str, StringConstraints(pattern=STATION_PATTERN)], Instrument] = Field(
        default_factory=dict
    )
    files: Files = Files()
    deployments: Deployments = Deployments()
    # The options of each step, which the step itself checks.
    convert: Options = Field(default_factory=dict)
    clock: Options = Field(default_factory=dict)
    survey: Options = Field(default_factory=dict)
    gather: Options = Field(default_factory=dict)
    qc: Options = Field(default_factory=dict)
    pick: Options = Field(default_factory=dict)
    section: Options = Field(default_factory=dict)
    relocate: Options = Field(default_factory=dict)
    orient: Options = Field(default_factory=dict)
    picks: dict[Literal["import", "export"], Options] = Field(default_factory=dict)
    invert: dict[Literal["profile", "statics", "anisotropy", "scholte", "q", "tomo", "waveform"], Options] = Field(
        default_factory=dict
    )
    quakes: dict[Literal["detect", "locate", "invert"], Options] = Field(default_factory=dict)
    model: dict[Literal["times", "rays", "reflectivity", "waves"], Options] = Field(default_factory=dict)
    streamer: dict[Literal["quicklook", "prepare", "stack", "migrate", "radon", "redatum", "ava"], Options] = Field(
        default_factory=dict
    )

    def leaps(self) -> tuple[int, ...]:
        return leap_seconds(parse_leap_day(day.isoformat()) for day in self.leap_seconds)

    @model_validator(mode="after")
    def _leap_days_end_months(self) -> Self:
        self.leaps()
        return self


@dataclass(frozen=True)
class InstrumentFolder:
    root: Path

    @property
    def archive(self) -> Path:
        return self.root / "archive"

    @property
    def unspooled(self) -> Path:
        return self.root / "unspooled"

    @property
    def clock(self) -> Path:
        return self.root / "clock.jsonl"

    @property
    def journal(self) -> Path:
        return self.root / "journal.jsonl"


@dataclass(frozen=True)
class Cruise:
    root: Path
    settings: CruiseFile

    @property
    def file(self) -> Path:
        return self.root / "cruise.toml"

    @property
    def stations(self) -> Path:
        return self.root / "stations.csv"

    def path(self, name: str) -> Path:
        """Of a file that the cruise file names."""
        if name.startswith("../"):
            return Path(os.path.normpath((self.root.resolve() if self.root.is_symlink() else self.root) / name))
        return Path.home() / name[2:] if name.startswith("~/") else self.root / name

    def handed(self, kind: str) -> list[Path]:
        """The files and folders that a setting under [files] points at."""
        return [self.path(name) for name in getattr(self.settings.files, kind)]

    @property
    def station_tables(self) -> list[Path]:
        """The deck sheets that the cruise file points at; or else the folder's own deployments.csv or stations.csv."""
        if handed := self.handed("deployments"):
            return handed
        tables = self.root / "deployments.csv", self.stations
        return [path for path in tables if path.exists() and has_rows(path)][:1]

    def deployments(self) -> list[Deployment]:
        """Those on the deck sheets, and then those on sheets of clock comparisons alone. A plain table has none."""
        sheets, clock_sheets = (
            [sheet for path in files_in(paths) if is_deck_sheet(path) and (sheet := find_deck_sheet(path))]
            for paths in (self.station_tables, self.handed("clocks"))
        )
        sign = SKEW_SIGNS.get(self.settings.deployments.skew_sign or "")
        unit_s = SKEW_UNITS_S.get(self.settings.deployments.skew_unit or "")
        return deployments_on(sheets, sign, unit_s) + deployments_on(clock_sheets, sign, unit_s)

    @property
    def shot_logs(self) -> list[Path]:
        """Those that the cruise file points at, or else the folder's own shots.csv. Without any, the journal counts."""
        return self.handed("shots") or [path for path in [self.root / "shots.csv"] if path.exists()]

    def mistake(self, keys: Sequence[str], cause: str) -> InputError:
        """An error in the setting that these keys lead to."""
        return _mistake(self.file, read_text(self.file), keys, cause)

    @property
    def shot_journal(self) -> Path:
        return self.root / "shots" / "journal.jsonl"

    @property
    def ranging(self) -> Path:
        return self.root / "ranging"

    @property
    def edited_picks(self) -> Path:
        return self.root / "edited_picks.csv"

    def folder(self, station: str) -> InstrumentFolder:
        return InstrumentFolder(self.root / "instruments" / station)


def is_deck_sheet(path: Path) -> bool:
    """What cannot be read is not, and is left for its own reader to name."""
    try:
        return not read_text(path).lstrip().startswith(("<", "{")) and find_deck_sheet(path) is not None
    except InputError:
        return False


def load_cruise(path: Path) -> Cruise:
    """Read a cruise folder, given the folder or its cruise.toml."""
    root = path.parent if path.name == "cruise.toml" else path
    file = root / "cruise.toml"
    if not file.is_file():
        raise InputError("has no cruise.toml; start a cruise folder with `obsdeck init`", root)
    return cruise_from(read_text(file), root)


def cruise_from(text: str, root: Path) -> Cruise:
    """The cruise that a folder is with this text as its cruise.toml."""
    file = root / "cruise.toml"
    try:
        content = tomllib.loads(text)
        if isinstance(version := content.get("version"), int) and version > VERSION:
            raise InputError(f"is in format version {version}, which needs a newer obsdeck", file)
        return Cruise(root, CruiseFile.model_validate(content))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r" \(at line (\d+).*", str(error))
        cause = str(error).removesuffix(place[0]) if place else str(error)
        raise InputError(f"not valid TOML: {cause}", file, int(place[1]) if place else None) from None
    except ValidationError as error:
        raise _explain(error, file, text) from None


def _explain(error: ValidationError, file: Path, text: str) -> InputError:
    # A misspelt key also makes its right spelling missing; the misspelling is the cause.
    first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys = [key for key in first["loc"] if isinstance(key, str) and re.fullmatch(r"[\w\- ]+", key)]
    cause = first["msg"].removeprefix("Value error, ")
    if first["type"] == "extra_forbidden":
        sections: list[type[Section]] = [Echo, Deck, Telemetry, *Section.__subclasses__()]
        known = {key for section in sections for key in section.model_fields}
        nearest = difflib.get_close_matches(str(first["loc"][-1]), known - {first["loc"][-1]}, 1)
        cause = "is not a setting here" + (f"; did you mean {nearest[0]}?" if nearest else "")
    elif first["type"] == "string_pattern_mismatch" and keys[-1:] == ["prefix"]:
        cause = "may hold only letters, digits, - and _, in levels with / between them"
    elif first["type"] == "string_pattern_mismatch":
        cause = f"miniSEED allows only 1 to {2 if keys == ['network'] else 5} capital letters and digits"
    return _mistake(file, text, keys, cause)


def _mistake(file: Path, text: str, keys: Sequence[str], cause: str) -> InputError:
    lines, line = text.splitlines(), None
    for key in keys:  # each key is looked for from the line of the one before
        pattern = re.compile(rf"^[^#]*\b{re.escape(key)}\b\s*[=\].]")
        line = next((n for n, row in enumerate(lines, 1) if n >= (line or 1) and pattern.match(row)), line)
    return InputError(f"{'.'.join(keys)}: {cause}" if keys else cause, file, line)
