"""Commands that predict data from a model."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import shipboard
from obsdeck._words import counted
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._printing import finish

model = Typer(no_args_is_help=True, help="Predict times and seismograms from a velocity model.")


@model.command()
@with_cruise
def times(
    stations: shared.Stations,
    shots: shared.Shots,
    out: Annotated[Path, Option(metavar="FILE", help="The times, as a table of picks.")],
    profile: Annotated[Path | None, Option(metavar="FILE", help="depth_m below the seafloor, and vp_m_s.")] = None,
    saved: Annotated[Path | None, Option("--model", metavar="FILE", help="Or a model.nc, or a tomo2d mesh.")] = None,
    source_depth: shared.SourceDepth = None,
    sound_speed: shared.SoundSpeed = None,
    bathymetry: shared.Bathymetry = None,
    water_depth: shared.WaterDepth = None,
) -> None:
    """Predict the P and W time of every shot at every station.

    Example: obsdeck model times --stations stations.csv --shots shots.csv --profile profile.csv --out times.csv
    """
    survey = shared.survey(stations, shots, source_depth, sound_speed, bathymetry, water_depth)
    summary = shipboard.model_times(**survey, profile=profile, model=saved, out=out)
    finish(summary, f"{counted(summary['pairs'], 'pair')}; rays reach {summary['deepest_ray_m']:.0f} m.", out)


@model.command()
@with_cruise
def rays(
    profile: shared.Profile,
    out: shared.OutFolder,
    furthest: Annotated[
        float | None, Option("--range", metavar="M", help="How far to go.  [default: ten times the profile's depth]")
    ] = None,
    multiples: Annotated[int, Option(metavar="N", help="Sets of multiples.")] = 3,
) -> None:
    """Trace every branch of a profile, with its triplications and multiples.

    Example: obsdeck model rays --profile profile.csv --out rays
    """
    summary = shipboard.model_rays(profile=profile, out=out, range_m=furthest, multiples=multiples)
    finish(summary, "Out to {range_m:.0f} m, first arrivals reach {deepest_ray_m:.0f} m down.".format(**summary), out)


@model.command()
@with_cruise
def reflectivity(
    profile: Annotated[Path, Option(metavar="FILE", help="depth_m, vp_m_s, vs_m_s, density_kg_m3, qp and qs.")],
    out: shared.OutFolder,
    ranges: Annotated[
        tuple[float, float, int] | None, Option(metavar="FROM TO COUNT", help="A line, in m.  [default: 50 1900 42]")
    ] = None,
    data: Annotated[Path | None, Option(metavar="GATHER", help="Model its traces, and draw them side by side.")] = None,
    stations: Annotated[Path | None, Option(metavar="FILE", help="With --shots: model every pair.")] = None,
    shots: shared.BetterShots = None,
    source_height: Annotated[float | None, Option(metavar="M", help="Above the seafloor.")] = None,
    receiver_height: Annotated[float | None, Option(metavar="M", help="Above the seafloor.")] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="The source's corners.  [default: up to 200 Hz]")
    ] = None,
    rate: Annotated[float | None, Option(metavar="HZ", help="Samples a second.  [default: 6 times HIGH]")] = None,
    length: Annotated[float | None, Option(metavar="S", help="After the shot.  [default: past the water wave]")] = None,
    noise: Annotated[float, Option(metavar="SHARE", help="White noise, against the weakest first arrival.")] = 0.002,
    source_depth: shared.SourceDepth = None,
    sound_speed: shared.SoundSpeed = None,
    bathymetry: shared.Bathymetry = None,
    water_depth: shared.WaterDepth = None,
    reduced: shared.Reduced = None,
    interval: shared.Interval = None,
    delay: shared.Delay = None,
    offset_scale: shared.OffsetScale = None,
    receiver_depth: shared.ReceiverDepth = None,
) -> None:
    """Compute full-wavefield seismograms for water over a layered crust.

    Example: obsdeck model reflectivity --profile profile.csv --ranges 50 1900 42 --source-height 10 --out synthetics
    """
    survey = shared.survey(stations, shots, source_depth, sound_speed, bathymetry, water_depth)
    survey |= {"source_height_m": source_height, "receiver_height_m": receiver_height, "reduced_m_s": reduced}
    survey |= {"ranges_m": ranges, "data": data, "band_hz": band, "rate_hz": rate, "length_s": length, "noise": noise}
    headers = shared.overrides(interval, delay, offset_scale, receiver_depth, *[None] * 4)
    summary = shipboard.model_reflectivity(**survey, headers=headers, profile=profile, out=out)
    finish(
        summary, f"{counted(summary['traces'], 'trace')} each of pressure, and of vertical and radial velocity.", out
    )


@model.command()
@with_cruise
def waves(
    stations: shared.Stations,
    shots: shared.Shots,
    out: shared.OutFolder,
    profile: Annotated[Path | None, Option(metavar="FILE", help="depth_m, vp_m_s, vs_m_s and density_kg_m3.")] = None,
    saved: Annotated[
        Path | None, Option("--model", metavar="FILE", help="Or a 2-D model.nc, or a tomo2d mesh.")
    ] = None,
    band: shared.Band = None,
    length: Annotated[float | None, Option(metavar="S", help="After the shot.  [default: past the water wave]")] = None,
    offsets: shared.Offsets = None,
    spacing: shared.Cell = None,
    step: Annotated[float | None, Option(metavar="S", help="The time step.  [default: to suit the grid]")] = None,
    acoustic: shared.Acoustic = False,
    free_surface: Annotated[bool, Option(help="Reflect waves from the sea surface.")] = True,
    component: Annotated[list[str] | None, Option(metavar="pressure|vertical", help="[default: both]")] = None,
    noise: Annotated[float, Option(metavar="SHARE", help="White noise, against the weakest first arrival.")] = 0.002,
    source_depth: shared.SourceDepth = None,
    sound_speed: shared.SoundSpeed = None,
    bathymetry: shared.Bathymetry = None,
    water_depth: shared.WaterDepth = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Compute seismograms along a line by 2-D finite differences.

    Example: obsdeck model waves --stations stations.csv --shots shots.csv --model tomo/model.nc --out synthetics
    """
    survey = shared.survey(stations, shots, source_depth, sound_speed, bathymetry, water_depth)
    survey |= {"profile": profile, "model": saved, "band_hz": band, "length_s": length, "offsets_m": offsets}
    survey |= {"spacing_m": spacing, "step_s": step, "acoustic": acoustic, "free_surface": free_surface, "noise": noise}
    summary = shipboard.model_waves(
        **survey, components=component or ("pressure", "vertical"), out=out, scheduler=scheduler
    )
    grid = "from {:g} to {:g} Hz, in cells of {spacing_m:.3g} m".format(
        *summary["settings"]["band_hz"], **summary["settings"]
    )
    finish(summary, f"{counted(summary['traces'], 'trace')} {grid}.", out)
