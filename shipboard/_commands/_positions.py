"""Commands that place instruments and shots."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import shipboard
from obsdeck import InputError
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._option_groups import (
    GeometryOptions,
    GeometryOverrideOptions,
    with_option_groups,
)
from shipboard._commands._printing import finish
from shipboard.jobs._findings import findings


@with_cruise
def survey(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Scripps or WHOI ranging logs, or folders of them.")],
    out: shared.OutFolder,
    turnaround: Annotated[
        float | None, Option(metavar="S", help="The transponder's delay.  [default: the log's, or 0.013]")
    ] = None,
    sound_speed: shared.SoundSpeed = None,
    transducer_forward: Annotated[float, Option(metavar="M", help="Of the GPS antenna.")] = 0.0,
    transducer_starboard: Annotated[float, Option(metavar="M", help="Of the GPS antenna.")] = 0.0,
    transducer_depth: Annotated[float, Option(metavar="M", help="Below the sea surface.")] = 0.0,
    live: Annotated[
        str | None, Option(metavar="STATION", help="Range to this station now; give a cruise folder as LOG.")
    ] = None,
    interval: Annotated[float | None, Option(metavar="S", help="Between live pings.  [default: by the depth]")] = None,
    duration: Annotated[float | None, Option(metavar="S", help="Of a live survey.  [default: until Ctrl-C]")] = None,
) -> None:
    """Locate instruments from acoustic ranging.

    Example: obsdeck survey ranging/*.txt --out survey
    """
    transducer = {
        "transducer_forward_m": transducer_forward,
        "transducer_starboard_m": transducer_starboard,
        "transducer_depth_m": transducer_depth,
    }
    if live is None:
        summary = shipboard.survey(logs, out=out, turnaround_s=turnaround, sound_speed=sound_speed, **transducer)
    elif len(logs) > 1 or turnaround is not None or sound_speed or any(transducer.values()):
        raise InputError("--live takes one cruise folder, and its settings from the cruise.toml there")
    else:
        echo = partial(print, flush=True)
        summary = shipboard.live_survey(logs[0], live, out=out, interval_s=interval, duration_s=duration, echo=echo)
    lines = []
    for name, station in summary["stations"].items():
        lines.append(
            f"{name}: {station['latitude']:.6f} {station['longitude']:.6f} within {station['ellipse_major_m']:.1f} m, "
            f"{station['depth_m']:.0f} m deep, {station['drift_m']:.0f} m from its drop point."
        )
    finish(summary, "\n".join(lines), out)


@with_cruise
@with_option_groups
def relocate(
    *,
    picks: shared.Picks,
    out: shared.OutFolder,
    geometry: GeometryOptions,
    sound_speed: shared.SoundSpeed = None,
    sound_speed_sigma: Annotated[
        float | None,
        Option(
            metavar="M_PER_S", help="How far the speed may shift; 0 holds it.  [default: 2 for a cast, 5 for a number]"
        ),
    ] = None,
    bathymetry: shared.Bathymetry = None,
    water_depth: shared.WaterDepth = None,
    seafloor_sigma: Annotated[float, Option(metavar="M", help="How far that seafloor may be wrong.")] = 10.0,
    survey: Annotated[
        Path | None, Option(metavar="FILE", help="stations.csv from a ranging survey, as a prior.")
    ] = None,
    ranges: Annotated[Path | None, Option(metavar="FILE", help="Table of shot, station and acoustic range_m.")] = None,
    delay_sigma: Annotated[float, Option(metavar="S", help="Solve for a delay of all shots, within this.")] = 0.0,
) -> None:
    """Relocate stations and shots together from water waves.

    Example: obsdeck relocate --stations stations.csv --shots shots.csv --picks picks --sound-speed 1490 --out relocated
    """
    summary = shipboard.relocate(
        **vars(geometry),
        picks=picks,
        out=out,
        sound_speed=sound_speed,
        sound_speed_sigma_m_s=sound_speed_sigma,
        bathymetry=bathymetry,
        water_depth_m=water_depth,
        seafloor_sigma_m=seafloor_sigma,
        survey=survey,
        ranges=ranges,
        delay_sigma_s=delay_sigma,
    )
    fit = findings(summary)[0]
    finish(summary, f"{fit} Mean sound speed: {summary['sound_speed_m_s']:.1f} m/s.", out)


@with_cruise
@with_option_groups
def orient(
    *,
    gathers: shared.Gathers,
    out: shared.OutFolder,
    geometry: GeometryOverrideOptions,
    reduced: shared.Reduced = None,
) -> None:
    """Find the azimuths of horizontal sensors, and rotate to radial and transverse.

    Example: obsdeck orient gathers --stations relocated/stations.csv --shots relocated/shots.csv --out oriented
    """
    summary = shipboard.orient(gathers, out=out, **vars(geometry), reduced_m_s=reduced)
    lines = []
    for name, station in summary["stations"].items():
        lines.append(
            f"{name}: component 1 points to {station['azimuth_1_deg']:.1f} degrees, "
            f"give or take {station['sigma_deg']:.1f}, from {station['shots']} shots."
        )
    finish(summary, "\n".join(lines), out)


def sound_speed(
    cast: Annotated[Path, Argument(metavar="CAST", help="An .edf, .cnv, .svp or .asvp file, or a table.")],
    out: shared.OutFolder,
    water_depth: Annotated[float | None, Option(metavar="M", help="Extend the cast to this depth.")] = None,
) -> None:
    """Show the sound-speed profile that is taken from a cast.

    Example: obsdeck sound-speed T5_00386.EDF --water-depth 2500 --out cast
    """
    summary = shipboard.read_cast(cast, out=out, water_depth_m=water_depth)
    text = f"Measured to {summary['measured_to_m']:.0f} m; mean speed {summary['mean_speed_m_s']:.1f} m/s."
    finish(summary, text, out)
