"""Commands on gathers and their picks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import shipboard
from obsdeck.basics._words import listed
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._option_groups import (
    EnhancementOptions,
    GeometryOptions,
    GeometryOverrideOptions,
    HeaderOptions,
    OceanOptions,
    with_option_groups,
)
from shipboard._commands._printing import finish

exchange = Typer(no_args_is_help=True, help="Convert picks to and from other programs' formats.")


@with_cruise
@with_option_groups
def pick(
    *,
    gathers: shared.Gathers,
    out: Annotated[Path, Option(metavar="FILE", help="The picks. Record sections and a summary go beside it.")],
    phase: Annotated[list[str] | None, Option(metavar="P|W|WW|Scholte", help="May be repeated.  [default: P]")] = None,
    figures: Annotated[bool, Option(help="Draw the record sections.")] = True,
    band: Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="Seek P in this band, in Hz.")] = None,
    window: Annotated[
        tuple[float, float] | None, Option(metavar="FROM TO", help="Seek P between these times, reduced by --reduce.")
    ] = None,
    reduce: Annotated[float | None, Option(metavar="M_PER_S", help="The reduction of --window and --mix.")] = None,
    velocities: Annotated[
        tuple[float, float] | None, Option(metavar="SLOW FAST", help="Limits on P's range over time, in m/s.")
    ] = None,
    guide: Annotated[Path | None, Option(metavar="FILE", help="Seek P near a few picks, a profile or a model.")] = None,
    guide_width: Annotated[float | None, Option(metavar="S", help="How near.  [default: two periods, or 2%]")] = None,
    enhancement: EnhancementOptions,
    ocean: OceanOptions,
    reduced: shared.Reduced = None,
    geometry: GeometryOverrideOptions,
    headers: HeaderOptions,
) -> None:
    """Pick first breaks, water waves and Scholte waves. Your edits to FILE are kept.

    Example: obsdeck pick gathers --phase P --phase W --phase WW --out picks/picks.csv
    """
    summary = shipboard.pick(
        gathers,
        out=out,
        phases=phase or "P",
        reduced_m_s=reduced,
        **vars(geometry),
        headers=headers.overrides(),
        figures=figures,
        band_hz=band,
        window_s=window,
        reduce_m_s=reduce,
        velocities_m_s=velocities,
        guide=guide,
        guide_width_s=guide_width,
        **vars(enhancement),
        **vars(ocean),
    )
    traces = sum(gather["traces"] for gather in summary["gathers"])
    text = f"{summary['picks']} picks on {traces} traces"
    if summary["edited_picks"]:
        text += f"; {summary['edited_picks']} edits by a person were kept"
    written = f"{out}, with record sections beside it" if figures else out
    finish(summary, f"{text}.", written)


@with_cruise
@with_option_groups
def section(
    *,
    gather: Annotated[list[Path], Argument(metavar="GATHER...", help="SEG-Y, SU or SEG-2. Several are drawn as one.")],
    out: Annotated[Path, Option(metavar="FILE.png", help="The figure.")],
    reduce: Annotated[float | None, Option(metavar="M_PER_S", help="Draw time less range over this.")] = None,
    style: Annotated[str, Option(metavar="wiggle|image|auto", help="Auto is wiggles up to 130 traces.")] = "auto",
    band: Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="A causal filter, in Hz.")] = None,
    window: Annotated[tuple[float, float] | None, Option(metavar="FROM TO", help="Reduced times, in s.")] = None,
    range_power: Annotated[
        float | None, Option(metavar="N", help="Scale by range to this power, not each trace alone.")
    ] = None,
    gain: Annotated[float, Option(metavar="N", help="Magnify the traces.")] = 1.0,
    picks: Annotated[list[Path] | None, Option(metavar="FILE", help="Drawn with error bars.")] = None,
    predicted: Annotated[list[Path] | None, Option(metavar="FILE", help="Picks or residuals, drawn as lines.")] = None,
    line: Annotated[
        list[str] | None, Option(metavar="NAME", help="A shot line. May be repeated.  [default: the nearest four]")
    ] = None,
    enhancement: EnhancementOptions,
    reduced: shared.Reduced = None,
    geometry: GeometryOverrideOptions,
    headers: HeaderOptions,
) -> None:
    """Draw a record section.

    Example: obsdeck section OBS01.EDH.segy --reduce 6000 --window 0 1 --picks picks.csv --out OBS01.png
    """
    summary = shipboard.draw_section(
        gather,
        out=out,
        reduce_m_s=reduce,
        style=style,
        band_hz=band,
        window_s=window,
        range_power=range_power,
        gain=gain,
        picks=picks or (),
        predicted=predicted or (),
        lines=line or (),
        **vars(enhancement),
        reduced_m_s=reduced,
        **vars(geometry),
        headers=headers.overrides(),
    )
    finish(summary, f"Drew {listed(gather, 3)}.", out)


@with_cruise
@with_option_groups
def qc(
    *,
    gathers: shared.Gathers,
    out: shared.OutFolder,
    reduced: shared.Reduced = None,
    headers: HeaderOptions,
) -> None:
    """Check gathers: noise, clipping, dead and reversed traces, spectra, jumps in time.

    Example: obsdeck qc gathers --out qc
    """
    summary = shipboard.check_gathers(gathers, out=out, reduced_m_s=reduced, headers=headers.overrides())
    finish(summary, f"{len(summary['channels'])} gathers checked, with {len(summary['warnings'])} warnings.", out)


@exchange.command("import")
@with_cruise
def import_picks(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="rayinvr tx.in, tomo2d, pyGIMLi .sgt or TomoLab.")],
    out: shared.OutFolder,
    codes: Annotated[str, Option(metavar="1=W,5=P", help="What the phase numbers mean.")] = "",
    bathymetry: Annotated[Path | None, Option(metavar="FILE", help="A profile, for the stations' depths.")] = None,
    source_depth: shared.SourceDepth = None,
) -> None:
    """Convert another program's picks to tables.

    Example: obsdeck picks import tx.in --codes 1=W,5=P --bathymetry bathy.txt --source-depth 10 --out line
    """
    summary = shipboard.import_picks(files, out=out, codes=codes, bathymetry=bathymetry, source_depth_m=source_depth)
    finish(summary, f"{summary['picks']} picks.", out)


@exchange.command("export")
@with_cruise
@with_option_groups
def export_picks(
    *,
    picks: shared.Picks,
    to: Annotated[str, Option(metavar="rayinvr|tomo2d|sgt|tomolab", help="The format.")],
    out: shared.OutFolder,
    codes: Annotated[str, Option(metavar="1=P,2=W", help="The phases to write, and their numbers.")] = "",
    geometry: GeometryOptions,
) -> None:
    """Write picks for another program.

    Example: obsdeck picks export --stations stations.csv --shots shots.csv --picks picks.csv --to tomo2d --out tomo
    """
    summary = shipboard.export_picks(**vars(geometry), picks=picks, to=to, out=out, codes=codes)
    finish(summary, f"{summary['picks']} picks.", out)
