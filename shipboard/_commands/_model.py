"""Commands that predict data from a model."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import shipboard
from obsdeck.basics._words import counted
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._option_groups import (
    GeometryOptions,
    HeaderOptions,
    OceanOptions,
    Without,
    with_option_groups,
)
from shipboard._commands._printing import finish

model = Typer(no_args_is_help=True, help="Predict times and seismograms from a velocity model.")


@model.command()
@with_cruise
@with_option_groups
def times(
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The times, as a table of picks.")],
    profile: Annotated[Path | None, Option(metavar="FILE", help="depth_m below the seafloor, and vp_m_s.")] = None,
    model_file: Annotated[
        Path | None, Option("--model", metavar="FILE", help="Or a model.nc, or a tomo2d mesh.")
    ] = None,
    geometry: GeometryOptions,
    ocean: OceanOptions,
) -> None:
    """Predict the P and W time of every shot at every station.

    Example: obsdeck model times --stations stations.csv --shots shots.csv --profile profile.csv --out times.csv
    """
    summary = shipboard.model_times(**vars(geometry), **vars(ocean), out=out, profile=profile, model=model_file)
    pairs = counted(summary["pairs"], "pair")
    finish(summary, f"{pairs}; rays reach {summary['deepest_ray_m']:.0f} m.", out)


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
    text = f"Out to {summary['range_m']:.0f} m, first arrivals reach {summary['deepest_ray_m']:.0f} m down."
    finish(summary, text, out)


@model.command()
@with_cruise
@with_option_groups
def reflectivity(
    *,
    profile: Annotated[Path, Option(metavar="FILE", help="depth_m, vp_m_s, vs_m_s, density_kg_m3, qp and qs.")],
    out: shared.OutFolder,
    ranges: Annotated[
        tuple[float, float, int] | None, Option(metavar="FROM TO COUNT", help="A line, in m.  [default: 50 1900 42]")
    ] = None,
    data: Annotated[Path | None, Option(metavar="GATHER", help="Model its traces, and draw them side by side.")] = None,
    stations: Annotated[Path | None, Option(metavar="FILE", help="With --shots: model every pair.")] = None,
    shots: shared.OptionalShots = None,
    source_height: Annotated[float | None, Option(metavar="M", help="Above the seafloor.")] = None,
    receiver_height: Annotated[float | None, Option(metavar="M", help="Above the seafloor.")] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="The source's corners.  [default: up to 200 Hz]")
    ] = None,
    rate: Annotated[float | None, Option(metavar="HZ", help="Samples a second.  [default: 6 times HIGH]")] = None,
    length: Annotated[float | None, Option(metavar="S", help="After the shot.  [default: past the water wave]")] = None,
    noise: Annotated[float, Option(metavar="SHARE", help="White noise, against the weakest first arrival.")] = 0.002,
    source_depth: shared.SourceDepth = None,
    ocean: OceanOptions,
    reduced: shared.Reduced = None,
    headers: Annotated[HeaderOptions, Without("station", "samples", "sample_format", "traces")],
) -> None:
    """Compute full-wavefield seismograms for water over a layered crust.

    Example: obsdeck model reflectivity --profile profile.csv --ranges 50 1900 42 --source-height 10 --out synthetics
    """
    summary = shipboard.model_reflectivity(
        profile=profile,
        out=out,
        ranges_m=ranges,
        data=data,
        stations=stations,
        shots=shots,
        source_height_m=source_height,
        receiver_height_m=receiver_height,
        band_hz=band,
        rate_hz=rate,
        length_s=length,
        noise=noise,
        source_depth_m=source_depth,
        **vars(ocean),
        reduced_m_s=reduced,
        headers=headers.overrides(),
    )
    traces = counted(summary["traces"], "trace")
    finish(summary, f"{traces} each of pressure, and of vertical and radial velocity.", out)


@model.command()
@with_cruise
@with_option_groups
def waves(
    *,
    out: shared.OutFolder,
    profile: Annotated[Path | None, Option(metavar="FILE", help="depth_m, vp_m_s, vs_m_s and density_kg_m3.")] = None,
    model_file: Annotated[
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
    geometry: GeometryOptions,
    ocean: OceanOptions,
    scheduler: shared.Scheduler = None,
) -> None:
    """Compute seismograms along a line by 2-D finite differences.

    Example: obsdeck model waves --stations stations.csv --shots shots.csv --model tomo/model.nc --out synthetics
    """
    summary = shipboard.model_waves(
        **vars(geometry),
        **vars(ocean),
        out=out,
        profile=profile,
        model=model_file,
        band_hz=band,
        length_s=length,
        offsets_m=offsets,
        spacing_m=spacing,
        step_s=step,
        acoustic=acoustic,
        free_surface=free_surface,
        components=component or ("pressure", "vertical"),
        noise=noise,
        scheduler=scheduler,
    )
    traces = counted(summary["traces"], "trace")
    low_hz, high_hz = summary["settings"]["band_hz"]
    cell_m = summary["settings"]["spacing_m"]
    finish(summary, f"{traces} from {low_hz:g} to {high_hz:g} Hz, in cells of {cell_m:.3g} m.", out)
