"""Single command-line options that several commands share. The groups of options are in `_option_groups.py`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from obsdeck.basics._errors import InputError
from obsdeck.tables._cells import parse_number

# Where the results go, and where the work is done.
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="For the tables, figures and summary.json.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A dask.distributed scheduler.  [default: this machine's cores]")
]

# The shots and the clocks.
OptionalShots = Annotated[
    list[Path] | None, Option("--shots", metavar="FILE", help="Goes with --stations. May be repeated.")
]
SourceDepth = Annotated[
    float | None, Option("--source-depth", metavar="M", help="Depth of every shot below the sea surface.")
]
Layback = Annotated[float | None, Option(metavar="M", help="The source's distance astern of the logged positions.")]
GunDelay = Annotated[float | None, Option(metavar="S", help="How long after the logged times the source fires.")]
LeapSeconds = Annotated[
    list[str] | None,
    Option("--leap-second", metavar="DAY", help="A day after 2016 that ended with a leap second. May be repeated."),
]

# The ocean.
SoundSpeed = Annotated[
    str | None, Option(metavar="FILE|M_PER_S", help="A cast, or one speed.  [default: 1500, loosely held]")
]
Bathymetry = Annotated[Path | None, Option(metavar="FILE", help="Grid of depth or elevation.")]
WaterDepth = Annotated[float | None, Option("--water-depth", metavar="M", help="Depth of a flat seafloor.")]

# Gathers and picks.
Gathers = Annotated[list[Path], Argument(metavar="GATHER...", help="SEG-Y, SU or SEG-2 files, or folders of them.")]
Reduced = Annotated[float | None, Option(metavar="M_PER_S", help="The reduction already in the file.")]
OffsetScale = Annotated[float | None, Option(metavar="N", help="Override: multiply offsets by this; 0.3048 for feet.")]
Picks = Annotated[list[Path], Option(metavar="FILE|DIR", help="Picks. May be repeated.")]

# Velocity models and maps.
Profile = Annotated[Path, Option(metavar="FILE", help="Table of depth_m below the seafloor and vp_m_s.")]
OptionalProfile = Annotated[
    Path | None, Option("--profile", metavar="FILE", help="The 1-D profile.  [default: inverted from the picks]")
]
Spacing = Annotated[float | None, Option(metavar="M", help="Between the map's nodes.  [default: to suit the survey]")]

# Finite-difference modelling.
Band = Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz.  [default: to suit the survey]")]
Offsets = Annotated[
    tuple[float, float] | None, Option(metavar="NEAR FAR", help="The ranges to use, in m.  [default: all]")
]
Cell = Annotated[float | None, Option(metavar="M", help="The size of the grid's cells.  [default: to suit the band]")]
Acoustic = Annotated[bool, Option("--acoustic", help="Leave out shear waves, which is quicker.")]


def parse_numbers(option: str, text: str | None) -> list[float] | None:
    """The comma-separated numbers given to an option, or None if it was not given. `option` names it in an error."""
    if text is None:
        return None
    try:
        return [parse_number(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"{option}: {error}; give numbers with commas between them") from None


def parse_pair(option: str, text: str) -> tuple[float, float]:
    numbers = parse_numbers(option, text) or []
    if len(numbers) != 2:
        raise InputError(f"{option} is two numbers with a comma between them, not {text}")
    return numbers[0], numbers[1]
