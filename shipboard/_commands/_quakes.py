"""Commands for earthquakes."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import shipboard
from obsdeck.basics._errors import InputError
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._option_groups import (
    OceanOptions,
    with_option_groups,
)
from shipboard._commands._printing import finish_with_findings

quakes = Typer(no_args_is_help=True, help="Detect, locate and invert microearthquakes.")

_Picks = Annotated[list[Path], Argument(metavar="PICKS...", help="From quakes detect, or QuakeML, or hypoDD phases.")]
_Stations = Annotated[Path, Option(metavar="FILE", help="A table, StationXML, or hypoDD's list.")]
_Profile = Annotated[
    Path | None, Option(metavar="FILE", help="depth_m below the seafloor, vp_m_s, and perhaps vs_m_s.")
]
_VpVs = Annotated[float | None, Option("--vp-vs", metavar="N", help="[default: the profile's, or 2.9 over 1.8]")]


@quakes.command()
@with_cruise
def detect(
    archive: Annotated[list[Path], Argument(metavar="ARCHIVE...", help="miniSEED files, or folders of them.")],
    stations: _Stations,
    out: shared.OutFolder,
    shots: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Shots with their times, to be passed over.")
    ] = None,
    source_depth: shared.SourceDepth = None,
    sound_speed: shared.SoundSpeed = None,
    threshold: Annotated[float, Option(metavar="N", help="The rise in energy that triggers a station.")] = 3.0,
    fewest_stations: Annotated[int | None, Option(metavar="N", help="For an event.  [default: 4, or all]")] = None,
    sync: Annotated[list[Path] | None, Option(metavar="FILE", help="Clock comparisons. May be repeated.")] = None,
    leap_second: shared.LeapSeconds = None,
    start: Annotated[str | None, Option(metavar="TIME", help="Scan from this time, in UTC.")] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Scan until this time.")] = None,
) -> None:
    """Find earthquakes in continuous recordings, and pick P and S.

    Example: obsdeck quakes detect archive --stations stations.csv --shots shots.csv --out detections
    """
    summary = shipboard.detect_quakes(
        archive,
        stations=stations,
        out=out,
        shots=shots,
        source_depth_m=source_depth,
        sound_speed=sound_speed,
        threshold=threshold,
        fewest_stations=fewest_stations,
        sync=sync or (),
        leap_seconds=leap_second or (),
        start=start,
        end=end,
    )
    finish_with_findings(summary, out)


@quakes.command()
@with_cruise
def locate(
    picks: _Picks,
    stations: _Stations,
    out: shared.OutFolder,
    profile: _Profile = None,
    model: Annotated[Path | None, Option(metavar="FILE", help="A model.nc from invert tomo.")] = None,
    vp_vs: _VpVs = None,
    corrections: Annotated[Path | None, Option(metavar="FILE", help="By station, from quakes invert.")] = None,
    bathymetry: shared.Bathymetry = None,
    water_depth: shared.WaterDepth = None,
) -> None:
    """Locate earthquakes, with errors and magnitudes.

    Example: obsdeck quakes locate detections --stations stations.csv --profile profile.csv --out events
    """
    summary = shipboard.locate_quakes(
        picks,
        stations=stations,
        out=out,
        profile=profile,
        model=model,
        vp_vs=vp_vs,
        corrections=corrections,
        bathymetry=bathymetry,
        water_depth_m=water_depth,
    )
    finish_with_findings(summary, out)


def _parse_weight(text: str) -> tuple[str, float]:
    """The name and the number in one `--weight NAME=NUMBER`."""
    name, _, value = text.partition("=")
    numbers = shared.parse_numbers("--weight", value) or []
    if len(numbers) != 1:
        raise InputError(f"--weight is NAME=NUMBER, not {text}")
    return name.replace("-", "_"), numbers[0]


@quakes.command()
@with_cruise
@with_option_groups
def invert(
    *,
    picks: _Picks,
    stations: _Stations,
    out: shared.OutFolder,
    shots: Annotated[list[Path] | None, Option(metavar="FILE", help="Goes with --shot-picks.")] = None,
    shot_picks: Annotated[list[Path] | None, Option(metavar="FILE|DIR", help="The shots' first breaks.")] = None,
    profile: _Profile = None,
    vp_vs: _VpVs = None,
    depths: Annotated[
        str | None, Option(metavar="M,M,...", help="Nodes of the change.  [default: by the events]")
    ] = None,
    weight: Annotated[list[str] | None, Option(metavar="NAME=N", help="Such as vp_vs=100. May be repeated.")] = None,
    force: Annotated[
        str | None, Option(metavar="M,M,...", help="Changes of mean depth.  [default: -500 to 1500]")
    ] = None,
    source_depth: shared.SourceDepth = None,
    ocean: OceanOptions,
) -> None:
    """Solve for Vp, Vs, hypocentres and station corrections, and test the depths.

    Example: obsdeck quakes invert detections --stations stations.csv --profile profile.csv --out joint
    """
    weights = dict(_parse_weight(text) for text in weight or ())
    summary = shipboard.invert_quakes(
        picks,
        stations=stations,
        out=out,
        shots=shots,
        shot_picks=shot_picks or (),
        profile=profile,
        vp_vs=vp_vs,
        depths_m=shared.parse_numbers("--depths", depths),
        weights=weights,
        forced_m=shared.parse_numbers("--force", force),
        source_depth_m=source_depth,
        **vars(ocean),
    )
    finish_with_findings(summary, out)
