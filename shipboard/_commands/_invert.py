"""Commands that invert picks and waveforms."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import shipboard
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._option_groups import (
    GeometryOptions,
    HeaderOptions,
    OceanOptions,
    Without,
    with_option_groups,
)
from shipboard._commands._printing import finish_with_findings

invert = Typer(no_args_is_help=True, help="Turn picks and waveforms into velocity models.")


@invert.command()
@with_cruise
@with_option_groups
def profile(
    *,
    picks: shared.Picks,
    out: shared.OutFolder,
    geometry: GeometryOptions,
    ocean: OceanOptions,
    corrected: Annotated[bool, Option(help="Take shot and station corrections off the picks first.")] = False,
) -> None:
    """Find velocity against depth from first breaks.

    Example: obsdeck invert profile --stations stations.csv --shots shots.csv --picks picks --out profile
    """
    summary = shipboard.invert_profile(**vars(geometry), **vars(ocean), picks=picks, out=out, corrected=corrected)
    finish_with_findings(summary, out)


@invert.command()
@with_cruise
@with_option_groups
def statics(
    *,
    picks: shared.Picks,
    out: shared.OutFolder,
    profile: shared.OptionalProfile = None,
    axis: Annotated[
        tuple[float, float, float] | None,
        Option(
            metavar="LAT LON AZIMUTH", help="A ridge axis that the layer thickens away from. X Y if the tables are."
        ),
    ] = None,
    thickening: Annotated[float | None, Option(metavar="M_PER_KM", help="Away from --axis.  [default: fitted]")] = None,
    spacing: shared.Spacing = None,
    reach: Annotated[float, Option(metavar="M", help="How far from a shot or station the map goes.")] = 600.0,
    layer: Annotated[
        tuple[float, float, float] | None,
        Option(metavar="LOW MEAN HIGH", help="The surface layer's thickness in m.  [default: the profile's]"),
    ] = None,
    geometry: GeometryOptions,
    ocean: OceanOptions,
) -> None:
    """Find shot and station corrections, and map the surface layer's thickness.

    Example: obsdeck invert statics --stations stations.csv --shots shots.csv --picks picks --out statics
    """
    summary = shipboard.invert_statics(
        **vars(geometry),
        **vars(ocean),
        picks=picks,
        out=out,
        profile=profile,
        axis=axis,
        thickening_m_per_km=thickening,
        spacing_m=spacing,
        reach_m=reach,
        layer_m=layer,
    )
    finish_with_findings(summary, out)


@invert.command()
@with_cruise
@with_option_groups
def anisotropy(
    *,
    picks: shared.Picks,
    out: shared.OutFolder,
    profile: shared.OptionalProfile = None,
    depths: Annotated[
        str | None, Option(metavar="M,M,...", help="Nodes below the seafloor.  [default: four, to the deepest ray]")
    ] = None,
    prior: Annotated[float, Option(metavar="M_PER_S", help="Sigma of the amplitude at a node, beforehand.")] = 200.0,
    geometry: GeometryOptions,
    ocean: OceanOptions,
) -> None:
    """Find the fast azimuth and the strength of anisotropy, or that there is none.

    Example: obsdeck invert anisotropy --stations stations.csv --shots shots.csv --picks picks --out anisotropy
    """
    summary = shipboard.invert_anisotropy(
        **vars(geometry),
        **vars(ocean),
        picks=picks,
        out=out,
        profile=profile,
        depths_m=shared.parse_numbers("--depths", depths),
        prior_m_s=prior,
    )
    finish_with_findings(summary, out)


@invert.command()
@with_cruise
@with_option_groups
def scholte(
    *,
    picks: shared.Picks,
    out: shared.OutFolder,
    profile: Annotated[Path | None, Option(metavar="FILE", help="Its top gives Vp and density for the moduli.")] = None,
    vp: Annotated[float | None, Option(metavar="M_PER_S", help="For the moduli.  [default: 2200]")] = None,
    density: Annotated[float | None, Option(metavar="KG_PER_M3", help="For the moduli.  [default: 2410]")] = None,
    speed_ratio: Annotated[float, Option(metavar="N", help="The wave's speed over Vs; 0.9 for a half-space.")] = 1.0,
    spacing: shared.Spacing = None,
    geometry: GeometryOptions,
    ocean: OceanOptions,
) -> None:
    """Map shear velocity and elastic moduli from interface waves.

    Example: obsdeck invert scholte --stations stations.csv --shots shots.csv --picks picks --out scholte
    """
    summary = shipboard.invert_scholte(
        **vars(geometry),
        **vars(ocean),
        picks=picks,
        out=out,
        profile=profile,
        vp_m_s=vp,
        density_kg_m3=density,
        speed_ratio=speed_ratio,
        spacing_m=spacing,
    )
    finish_with_findings(summary, out)


@invert.command()
@with_cruise
@with_option_groups
def q(
    *,
    gathers: shared.Gathers,
    picks: shared.Picks,
    out: shared.OutFolder,
    profile: shared.OptionalProfile = None,
    layers: Annotated[
        str | None, Option(metavar="M,M,...", help="Depths between layers.  [default: the base of layer 2A]")
    ] = None,
    window: Annotated[float, Option(metavar="S", help="Length of the window for each spectrum.")] = 0.06,
    lowest: Annotated[float, Option(metavar="HZ", help="The lowest frequency that is fitted.")] = 32.0,
    synthetics: Annotated[bool, Option(help="Correct t* for what the layering alone does to a spectrum.")] = True,
    reduced: shared.Reduced = None,
    geometry: GeometryOptions,
    ocean: OceanOptions,
) -> None:
    """Measure t* on hydrophone gathers, and find each layer's Q.

    Example: obsdeck invert q gathers --stations stations.csv --shots shots.csv --picks picks --out q
    """
    summary = shipboard.invert_q(
        gathers,
        **vars(geometry),
        **vars(ocean),
        picks=picks,
        out=out,
        profile=profile,
        layers_m=shared.parse_numbers("--layers", layers),
        window_s=window,
        lowest_hz=lowest,
        synthetics=synthetics,
        reduced_m_s=reduced,
    )
    finish_with_findings(summary, out)


@invert.command()
@with_cruise
@with_option_groups
def tomo(
    *,
    picks: shared.Picks,
    out: shared.OutFolder,
    profile: shared.OptionalProfile = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="A model.nc to update, or a tomo2d mesh to start from.")
    ] = None,
    anisotropy: Annotated[
        str | None,
        Option(
            metavar="HOW", help="none, solve, scan, a file, or PERCENT,AZIMUTH[,DEPTH].  [default: solve if rays allow]"
        ),
    ] = None,
    station_terms: Annotated[bool, Option("--station-terms", help="Solve for a delay at each station.")] = False,
    spacing: Annotated[
        float | None, Option(metavar="M", help="Between the inversion's nodes.  [default: by survey]")
    ] = None,
    depth: Annotated[
        float | None, Option(metavar="M", help="Of the model, below the seafloor.  [default: by the rays]")
    ] = None,
    damping: Annotated[
        float | None, Option(metavar="N", help="10 lets velocity vary by about a tenth.  [default: by fit]")
    ] = None,
    horizontal_smoothing: Annotated[
        float | None, Option(metavar="M", help="A length.  [default: two spacings]")
    ] = None,
    vertical_smoothing: Annotated[
        float | None, Option(metavar="N", help="In layers, of which there are 20.  [default: 2]")
    ] = None,
    checker: Annotated[
        float | None, Option(metavar="M", help="Of the checkerboard's squares.  [default: by survey]")
    ] = None,
    geometry: GeometryOptions,
    ocean: OceanOptions,
    scheduler: shared.Scheduler = None,
) -> None:
    """Find a 2-D or 3-D velocity model from first breaks.

    Example: obsdeck invert tomo --stations stations.csv --shots shots.csv --picks picks --out tomo
    """
    summary = shipboard.invert_tomo(
        **vars(geometry),
        **vars(ocean),
        picks=picks,
        out=out,
        profile=profile,
        model=model,
        anisotropy=anisotropy,
        station_terms=station_terms,
        spacing_m=spacing,
        depth_m=depth,
        damping=damping,
        horizontal_smoothing_m=horizontal_smoothing,
        vertical_smoothing=vertical_smoothing,
        checker_m=checker,
        scheduler=scheduler,
    )
    finish_with_findings(summary, out)


@invert.command()
@with_cruise
@with_option_groups
def waveform(
    *,
    gathers: shared.Gathers,
    out: shared.OutFolder,
    profile: shared.OptionalProfile = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="Or start from a 2-D model.nc, or a tomo2d mesh.")
    ] = None,
    picks: Annotated[
        list[Path] | None, Option(metavar="FILE|DIR", help="They place the windows.  [default: picked]")
    ] = None,
    misfit: Annotated[str, Option(metavar="both|delay|waveform", help="Which stages to run.")] = "both",
    band: shared.Band = None,
    offsets: shared.Offsets = None,
    window: Annotated[
        float | None, Option(metavar="S", help="Of waveform, after the pick.  [default: two periods]")
    ] = None,
    wavelet: Annotated[
        Path | None, Option(metavar="FILE", help="Table of time_s and amplitude.  [default: fitted]")
    ] = None,
    ghost: Annotated[
        list[float] | None, Option(metavar="M", help="Give --wavelet a ghost from this depth. May be repeated.")
    ] = None,
    component: Annotated[
        str | None, Option(metavar="pressure|vertical", help="[default: pressure, if most have it]")
    ] = None,
    iterations: Annotated[int, Option(metavar="N", help="The most in each stage.")] = 10,
    smoothing: Annotated[
        tuple[float, float] | None, Option(metavar="ALONG DOWN", help="For waveforms, in m.  [default: by wavelength]")
    ] = None,
    delay_smoothing: Annotated[
        tuple[float, float] | None, Option(metavar="ALONG DOWN", help="For delays.  [default: by wavelength]")
    ] = None,
    spacing: shared.Cell = None,
    acoustic: shared.Acoustic = False,
    free_surface: Annotated[
        bool | None, Option(help="Model the sea surface.  [default: if its echo is in the windows]")
    ] = None,
    porosity: Annotated[
        bool, Option("--porosity", help="Also estimate porosity and permeability, roughly, for basalt.")
    ] = False,
    geometry: GeometryOptions,
    ocean: OceanOptions,
    reduced: shared.Reduced = None,
    headers: Annotated[HeaderOptions, Without("offset_scale", "receiver_depth_m")],
    scheduler: shared.Scheduler = None,
) -> None:
    """Find a 2-D velocity model from the delays, and then the waveforms, of first arrivals. A stopped run resumes.

    Example: obsdeck invert waveform gathers --stations stations.csv --shots shots.csv --model tomo/model.nc --out fit
    """
    summary = shipboard.invert_waveform(
        gathers,
        **vars(geometry),
        **vars(ocean),
        out=out,
        profile=profile,
        model=model,
        picks=picks or (),
        misfit=misfit,
        band_hz=band,
        offsets_m=offsets,
        window_s=window,
        wavelet=wavelet,
        ghosts_m=ghost or (),
        component=component,
        iterations=iterations,
        smoothing_m=smoothing,
        delay_smoothing_m=delay_smoothing,
        spacing_m=spacing,
        acoustic=acoustic,
        free_surface=free_surface,
        porosity=porosity,
        reduced_m_s=reduced,
        headers=headers.overrides(),
        scheduler=scheduler,
    )
    finish_with_findings(summary, out)
