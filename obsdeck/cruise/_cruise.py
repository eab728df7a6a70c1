"""The cruise file, `cruise.toml`, and where things live in a cruise folder.

A cruise is one folder. Its `cruise.toml` describes the devices and sets the options of the processing steps. Each table
of that file is a frozen pydantic model, and `CruiseFile` is the whole. `load_cruise` checks the file against these
models, and turns the first fault into an InputError with the setting's name and line. It returns a `Cruise`, which
holds the settings and knows the paths in the folder.
"""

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

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._time import from_datetime, leap_seconds, parse_leap_day
from obsdeck.cruise._deck_settings import Deck, Telemetry
from obsdeck.cruise._deck_sheet import DeckSheet
from obsdeck.cruise._deployments import Deployment, deployments_on, find_deck_sheet
from obsdeck.cruise._file_settings import SKEW_SIGNS, SKEW_UNITS_S, Deployments, Files
from obsdeck.cruise._shooting_settings import Echo, Firing, Positive, Section, Sensors, Source
from obsdeck.tables._table import has_rows
from obsdeck.tables._text import read_text

VERSION = 1  # of the cruise file's format
STATION_PATTERN = r"^[A-Z0-9]{1,5}$"
NETWORK_PATTERN = r"^[A-Z0-9]{1,2}$"
Sensor = Literal["hydrophone", "differential-gauge", "absolute-gauge", "geophone", "broadband", "accelerometer"]
PRESSURE_SENSORS = {"hydrophone": "H", "differential-gauge": "G", "absolute-gauge": "O"}  # their channel codes end so
Options = dict[str, Any]
SAMPLING = {"rate_hz", "bits", "channels", "start", "stop"}  # the settings that the console can send to an instrument
StationCode = Annotated[str, StringConstraints(pattern=STATION_PATTERN)]
Inversion = Literal["profile", "statics", "anisotropy", "scholte", "q", "tomo", "waveform"]
StreamerStep = Literal["quicklook", "prepare", "stack", "migrate", "radon", "redatum", "ava"]

_DIGEST_DIGITS = 12  # of the SHA-256 by which two sets of sampling settings are compared


class Gps(Section):
    """[gps]: the receiver that gives UTC and the ship's position."""

    port: str  # of its NMEA sentences
    baud: int = Field(4800, gt=0)
    pps: str  # a kernel device, "dcd" for the NMEA port's DCD line, or gpsd's address
    pps_edge: Literal["auto", "assert", "clear"] = "auto"
    not_before: date | None = None  # no earlier date from the receiver is believed


class Ocean(Section):
    """[ocean]: the water and the seafloor."""

    sound_speed: str | Positive | None = None  # the name of a file, or one speed in m/s
    bathymetry: str | None = None
    water_depth_m: Positive | None = None


class Ranging(Section):
    """[ranging]: the acoustic deck unit, and where its transducer is relative to the GPS antenna."""

    port: str | None = None
    baud: int = Field(default=9600, gt=0)
    turnaround_s: float = Field(default=0.013, ge=0, le=1)  # the transponders' delay
    transducer_forward_m: float = 0.0
    transducer_starboard_m: float = 0.0
    transducer_depth_m: float = Field(default=0.0, ge=0)


class Channel(Section):
    """One input of a digitizer, and the sensor on it."""

    sensor: Sensor
    component: Literal["Z", "3", "1", "2", "N", "E"] | None = None
    rate_hz: int | None = Field(None, gt=0)  # by default, the instrument's
    gain: int = Field(1, ge=1, le=128)
    sensitivity: Positive | None = None  # counts per Pa, m/s or m/s² in the pass band, at a gain of 1
    corner_hz: Positive | None = None
    damping: Positive = 0.707  # as a fraction of critical

    @model_validator(mode="after")
    def _component_fits_sensor(self) -> Self:
        senses_pressure = self.sensor in PRESSURE_SENSORS
        if senses_pressure and self.component is not None:
            raise ValueError(f"a {self.sensor} channel takes no component")
        if not senses_pressure and self.component is None:
            raise ValueError(f"a {self.sensor} channel needs a component")
        return self


class Instrument(Section):
    """[instruments.NAME]: one recorder, with its digitizer, its channels and its battery."""

    driver: str = "board"
    port: str
    baud: int = Field(115200, gt=0)
    rate_hz: int = Field(gt=0)
    bits: Literal[16, 24, 32] = 24
    channels: tuple[Channel, ...] = Field(min_length=1)
    start: datetime | None = None  # of the recording, by the digitizer's clock
    stop: datetime | None = None
    flush_s: float = Field(0.5, gt=0, le=60)  # how often samples are forced to disk
    battery_wh: Positive | None = None  # rated capacity
    battery_min_v: Positive | None = None  # the least voltage of a fresh pack
    battery_low_v: Positive | None = None  # the console's alarm
    tethered: bool = False  # it stays in touch from the seafloor, so that silence is an alarm
    pulse_channel: int | None = Field(None, ge=1)  # a channel wired to PPS, counted from 1
    power_w: Positive | None = None  # mean draw
    options: dict[str, str | int | float | bool] = Field(default_factory=dict)  # of the driver

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.stop and from_datetime(self.stop) <= from_datetime(self.start):
            raise ValueError("stop is not later than start")
        if (self.pulse_channel or 0) > len(self.channels):
            raise ValueError(f"pulse_channel is {self.pulse_channel}, but there are {len(self.channels)} channels")
        return self

    def sampling(self) -> dict[str, Any]:
        """Return, as JSON values, the settings that the console can send. They leave out how it is wired."""
        return self.model_dump(mode="json", include=SAMPLING)

    def sampling_digest(self) -> str:
        """Return a short hash of `sampling`."""
        text = json.dumps(self.sampling(), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS]

    def channel_rates(self) -> tuple[int, ...]:
        return tuple(channel.rate_hz or self.rate_hz for channel in self.channels)


class CruiseFile(Section):
    """The whole of cruise.toml."""

    version: int
    name: str
    network: Annotated[str, StringConstraints(pattern=NETWORK_PATTERN)] = "XX"
    leap_seconds: tuple[date, ...] = ()  # days that end in one, beyond those that obsdeck knows
    gps: Gps | None = None
    ocean: Ocean = Ocean()
    source: Source = Source()
    firing: Firing | None = None
    sensors: Sensors = Sensors()
    ranging: Ranging = Ranging()
    telemetry: Telemetry | None = None
    deck: Deck = Deck()
    instruments: dict[StationCode, Instrument] = Field(default_factory=dict)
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
    invert: dict[Inversion, Options] = Field(default_factory=dict)
    quakes: dict[Literal["detect", "locate", "invert"], Options] = Field(default_factory=dict)
    model: dict[Literal["times", "rays", "reflectivity", "waves"], Options] = Field(default_factory=dict)
    streamer: dict[StreamerStep, Options] = Field(default_factory=dict)

    def leaps(self) -> tuple[int, ...]:
        """List the midnights that follow a leap second, in nanoseconds: the known ones, and this file's."""
        return leap_seconds(parse_leap_day(day.isoformat()) for day in self.leap_seconds)

    @model_validator(mode="after")
    def _leap_days_end_months(self) -> Self:
        self.leaps()  # which raises ValueError for any other day
        return self


@dataclass(frozen=True)
class InstrumentFolder:
    """The paths of what one instrument records."""

    root: Path

    @property
    def archive(self) -> Path:
        return self.root / "archive"

    @property
    def unspooled(self) -> Path:
        """Samples that were recovered from the recorder's spool after a loss of power."""
        return self.root / "unspooled"

    @property
    def clock(self) -> Path:
        return self.root / "clock.jsonl"

    @property
    def journal(self) -> Path:
        return self.root / "journal.jsonl"


@dataclass(frozen=True)
class Cruise:
    """A cruise folder: its settings, and the paths in it."""

    root: Path
    settings: CruiseFile

    @property
    def file(self) -> Path:
        return self.root / "cruise.toml"

    @property
    def stations(self) -> Path:
        return self.root / "stations.csv"

    def path(self, name: str) -> Path:
        """Return the path of a file that the cruise file names. A relative name counts from the cruise folder."""
        if name.startswith("../"):
            root = self.root.resolve() if self.root.is_symlink() else self.root
            return Path(os.path.normpath(root / name))
        if name.startswith("~/"):
            return Path.home() / name[2:]
        return self.root / name

    def listed_paths(self, kind: str) -> list[Path]:
        """List the files and folders that a setting under [files] points at."""
        return [self.path(name) for name in getattr(self.settings.files, kind)]

    @property
    def station_tables(self) -> list[Path]:
        """The deck sheets that the cruise file points at; or else the folder's own deployments.csv or stations.csv."""
        listed_paths = self.listed_paths("deployments")
        if listed_paths:
            return listed_paths
        candidates = (self.root / "deployments.csv", self.stations)
        filled = [path for path in candidates if path.exists() and has_rows(path)]
        return filled[:1]

    def deployments(self) -> list[Deployment]:
        """Read the deployments on the deck sheets, and then those on sheets of clock comparisons alone.

        A plain table of stations has none.
        """
        station_sheets = _deck_sheets_in(self.station_tables)
        clock_sheets = _deck_sheets_in(self.listed_paths("clocks"))
        sign = SKEW_SIGNS.get(self.settings.deployments.skew_sign or "")
        unit_s = SKEW_UNITS_S.get(self.settings.deployments.skew_unit or "")
        return deployments_on(station_sheets, sign, unit_s) + deployments_on(clock_sheets, sign, unit_s)

    @property
    def shot_logs(self) -> list[Path]:
        """The logs that the cruise file points at, or else the folder's shots.csv. With none, the journal counts."""
        listed_paths = self.listed_paths("shots")
        if listed_paths:
            return listed_paths
        table = self.root / "shots.csv"
        return [table] if table.exists() else []

    def setting_error(self, keys: Sequence[str], cause: str) -> InputError:
        """Build the error for the setting that these keys lead to, such as ("gather", "reduce"), with its line."""
        return _setting_error(self.file, read_text(self.file), keys, cause)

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
    """Tell whether a file holds a deck sheet. One that cannot be read does not, and is left for its reader to name."""
    try:
        is_xml_or_json = read_text(path).lstrip().startswith(("<", "{"))
        return not is_xml_or_json and find_deck_sheet(path) is not None
    except InputError:
        return False


def _deck_sheets_in(paths: list[Path]) -> list[DeckSheet]:
    sheets = []
    for path in files_in(paths):
        sheet = find_deck_sheet(path) if is_deck_sheet(path) else None
        if sheet:
            sheets.append(sheet)
    return sheets


def load_cruise(path: Path) -> Cruise:
    """Read a cruise folder, given the folder or its cruise.toml."""
    root = path.parent if path.name == "cruise.toml" else path
    file = root / "cruise.toml"
    if not file.is_file():
        raise InputError("has no cruise.toml; start a cruise folder with `obsdeck init`", root)
    return cruise_from(read_text(file), root)


def cruise_from(text: str, root: Path) -> Cruise:
    """Build the cruise that the folder `root` would be with this text as its cruise.toml."""
    file = root / "cruise.toml"
    try:
        content = tomllib.loads(text)
        version = content.get("version")
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"is in format version {version}, which needs a newer obsdeck", file)
        return Cruise(root, CruiseFile.model_validate(content))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(error, file) from None
    except ValidationError as error:
        raise _validation_error(error, file, text) from None


def _syntax_error(error: tomllib.TOMLDecodeError, file: Path) -> InputError:
    cause = str(error)
    line = None
    place = re.search(r" \(at line (\d+).*", cause)
    if place:
        cause = cause.removesuffix(place[0])
        line = int(place[1])
    return InputError(f"not valid TOML: {cause}", file, line)


def _unknown_key_cause(key: str) -> str:
    """Say that a key is no setting, and suggest the most similar one from any table."""
    sections: list[type[Section]] = [Echo, Deck, Telemetry, *Section.__subclasses__()]
    settings: set[str] = set()
    for section in sections:
        settings.update(section.model_fields)
    nearest = difflib.get_close_matches(key, settings - {key}, 1)
    if nearest:
        return f"is not a setting here; did you mean {nearest[0]}?"
    return "is not a setting here"


def _validation_error(error: ValidationError, file: Path, text: str) -> InputError:
    """Word the first of pydantic's faults for the user."""
    # A misspelt key also makes its right spelling missing. The misspelling is the cause, so it comes first.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    keys = [key for key in fault["loc"] if isinstance(key, str) and re.fullmatch(r"[\w\- ]+", key)]
    if fault["type"] == "extra_forbidden":
        cause = _unknown_key_cause(str(fault["loc"][-1]))
    elif fault["type"] == "string_pattern_mismatch" and keys[-1:] == ["prefix"]:
        cause = "may hold only letters, digits, - and _, in levels with / between them"
    elif fault["type"] == "string_pattern_mismatch":
        longest_code = 2 if keys == ["network"] else 5
        cause = f"miniSEED allows only 1 to {longest_code} capital letters and digits"
    else:
        cause = fault["msg"].removeprefix("Value error, ")
    return _setting_error(file, text, keys, cause)


def _line_of(keys: Sequence[str], text: str) -> int | None:
    """Find a setting's line in TOML text. Each key is looked for from the line of the one before."""
    lines = text.splitlines()
    setting_line = None
    for key in keys:
        pattern = re.compile(rf"^[^#]*\b{re.escape(key)}\b\s*[=\].]")
        for number in range(setting_line or 1, len(lines) + 1):
            if pattern.match(lines[number - 1]):
                setting_line = number
                break
    return setting_line


def _setting_error(file: Path, text: str, keys: Sequence[str], cause: str) -> InputError:
    if keys:
        cause = f"{'.'.join(keys)}: {cause}"
    return InputError(cause, file, _line_of(keys, text))
