"""Command-line options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import shipboard
from obsdeck._cells import parse_number
from obsdeck._errors import InputError

OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="For the tables, figures and summary.json.")]
Stations = Annotated[Path, Option(metavar="FILE", help="Table of station, position and depth_m, or a deck sheet.")]
Shots = Annotated[
    list[Path], Option(metavar="FILE", help="Table of shots, or an OBSIP, P1/90 or SPS log. May be repeated.")
]
SourceDepth = Annotated[float | None, Option(metavar="M", help="Depth of every shot below the sea surface.")]
Layback = Annotated[float | None, Option(metavar="M", help="The source's distance astern of the logged positions.")]
GunDelay = Annotated[float | None, Option(metavar="S", help="How long after the logged times the source fires.")]
Picks = Annotated[list[Path], Option(metavar="FILE|DIR", help="Picks. May be repeated.")]
SoundSpeed = Annotated[
    str | None, Option(metavar="FILE|M_PER_S", help="A cast, or one speed.  [default: 1500, loosely held]")
]
Bathymetry = Annotated[Path | None, Option(metavar="FILE", help="Grid of depth or elevation.")]
WaterDepth = Annotated[float | None, Option(metavar="M", help="Depth of a flat seafloor.")]
Profile = Annotated[Path, Option(metavar="FILE", help="Table of depth_m below the seafloor and vp_m_s.")]
OwnProfile = Annotated[
    Path | None, Option("--profile", metavar="FILE", help="The 1-D profile.  [default: inverted from the picks]")
]
Spacing = Annotated[float | None, Option(metavar="M", help="Between the map's nodes.  [default: to suit the survey]")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A dask.distributed scheduler.  [default: this machine's cores]")
]
Band = Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz.  [default: to suit the survey]")]
Offsets = Annotated[
    tuple[float, float] | None, Option(metavar="NEAR FAR", help="The ranges to use, in m.  [default: all]")
]
Cell = Annotated[float | None, Option(metavar="M", help="The size of the grid's cells.  [default: to suit the band]")]
Acoustic = Annotated[bool, Option("--acoustic", help="Leave out shear waves, which is quicker.")]
LeapSeconds = Annotated[
    list[str] | None,
    Option("--leap-second", metavar="DAY", help="A day after 2016 that ended with a leap second. May be repeated."),
]

Gathers = Annotated[list[Path], Argument(metavar="GATHER...", help="SEG-Y, SU or SEG-2 files, or folders of them.")]
Reduced = Annotated[float | None, Option(metavar="M_PER_S", help="The reduction already in the file.")]
BetterStations = Annotated[
    Path | None, Option("--stations", metavar="FILE", help="Positions to use in place of the headers'.")
]
BetterShots = Annotated[
    list[Path] | None, Option("--shots", metavar="FILE", help="Goes with --stations. May be repeated.")
]
Interval = Annotated[float | None, Option(metavar="S", help="Override: the sample interval.")]
Delay = Annotated[float | None, Option(metavar="S", help="Override: the first sample's time after the shot.")]
OffsetScale = Annotated[float | None, Option(metavar="N", help="Override: multiply offsets by this; 0.3048 for feet.")]
ReceiverDepth = Annotated[float | None, Option(metavar="M", help="Override: the receiver's depth.")]
StationName = Annotated[str | None, Option("--station", metavar="NAME", help="Override: the station's name.")]
Samples = Annotated[int | None, Option(metavar="N", help="Override: samples in a trace.")]
SampleFormat = Annotated[str | None, Option(metavar="NAME", help="Override: ibm, ieee, ieee64, int32, int16 or int8.")]
Traces = Annotated[
    Path | None, Option(metavar="FILE", help="Override: table of file, trace, offset_m and shot_time_s.")
]


def overrides(*values: Any) -> "shipboard.HeaderOverrides":
    """In the order of its fields."""
    return shipboard.HeaderOverrides(**dict(zip(shipboard.HeaderOverrides.__dataclass_fields__, values, strict=True)))


def survey(*values: Any) -> dict[str, Any]:
    """GEOMETRY and OCEAN, as keywords."""
    names = "stations", "shots", "source_depth_m", "sound_speed", "bathymetry", "water_depth_m"
    return dict(zip(names, values, strict=True))


def numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [parse_number(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"{option}: {error}; give numbers with commas between them") from None


def pair(option: str, text: str) -> tuple[float, float]:
    if len(own := numbers(option, text) or []) != 2:
        raise InputError(f"{option} is two numbers with a comma between them, not {text}")
    return own[0], own[1]
