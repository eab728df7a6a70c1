"""Command-line options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="For the tables, figures and summary.json.")]
Stations = Annotated[Path, Option(metavar="FILE", help="Table of station, position and depth_m.")]
Shots = Annotated[Path, Option(metavar="FILE", help="Table of shot, position and depth_m, or an OBSIP shot log.")]
SourceDepth = Annotated[float | None, Option(metavar="M", help="Depth of every shot below the sea surface.")]
Picks = Annotated[list[Path], Option(metavar="FILE|DIR", help="Picks. May be repeated.")]
SoundSpeed = Annotated[
    str | None, Option(metavar="FILE|M_PER_S", help="A cast, or one speed.  [default: 1500, loosely held]")
]
Bathymetry = Annotated[Path | None, Option(metavar="FILE", help="Grid of depth or elevation.")]
WaterDepth = Annotated[float | None, Option(metavar="M", help="Depth of a flat seafloor.")]
LeapSeconds = Annotated[
    list[str] | None,
    Option("--leap-second", metavar="DAY", help="A day after 2016 that ended with a leap second. May be repeated."),
]
