"""Commands for a multichannel streamer."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import shipboard
from obsdeck.basics._errors import InputError
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._printing import finish, finish_with_findings
from shipboard.jobs._findings import findings

streamer = Typer(no_args_is_help=True, help="Stack, migrate and redatum a streamer line, and class its melt lens.")

_Shots = Annotated[list[Path], Argument(metavar="SHOTS...", help="One line's SEG-Y or SU files, or folders of them.")]
_Velocity = Annotated[
    str | None, Option(metavar="FILE|M_PER_S", help="RMS velocities by time_s, or one.  [default: by semblance]")
]
_Profile = Annotated[Path | None, Option(metavar="FILE", help="Or interval ones: depth_m below the seafloor, vp_m_s.")]
_SoundSpeed = Annotated[float, Option("--sound-speed", metavar="M_PER_S", help="The water's mean.")]
_Stretch = Annotated[float, Option(metavar="N", help="Mute what moveout lengthens by more than this fraction.")]
_CmpSpacing = Annotated[float | None, Option(metavar="M", help="Between CMPs.  [default: to suit the channels]")]
_RadonCut = Annotated[
    float, Option(metavar="S", help="Radon takes off what curves down by more, at the furthest offset.")
]
_RadonMost = Annotated[float, Option(metavar="S", help="The most that a multiple curves down.")]


@streamer.command()
@with_cruise
def quicklook(
    shots: _Shots,
    out: shared.OutFolder,
    velocity: _Velocity = None,
    profile: _Profile = None,
    sound_speed: _SoundSpeed = 1500.0,
) -> None:
    """Run every step with its defaults, and write a report.

    Example: obsdeck streamer quicklook line.sgy --out line
    """
    summary = shipboard.quicklook_streamer(
        shots, out=out, velocity=velocity, profile=profile, sound_speed_m_s=sound_speed
    )
    lines = []
    for step_summary in summary["steps"].values():
        lines += findings(step_summary)
    for step, reason in summary["not_done"].items():
        lines.append(f"{step}: {reason}")
    finish(summary, "\n".join(lines), summary["report"])


@streamer.command()
@with_cruise
def prepare(
    shots: _Shots,
    out: shared.OutFolder,
    sound_speed: _SoundSpeed = 1500.0,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="In Hz.  [default: 4 to 0.6 of Nyquist]")
    ] = None,
    slowest: Annotated[float, Option(metavar="M_PER_S", help="The f-k filter's limit; 0 for no filter.")] = 1400.0,
    balance: Annotated[bool, Option(help="Even out the shots' and the channels' strengths.")] = True,
    mute: Annotated[Path | None, Option(metavar="FILE", help="Table of offset_m and time_s to mute before.")] = None,
    water_depth: Annotated[float | None, Option(metavar="M", help="[default: from the seafloor's echo]")] = None,
    shot_spacing: Annotated[float | None, Option(metavar="M", help="Override: between shot numbers.")] = None,
    near_offset: Annotated[float | None, Option(metavar="M", help="Override: to the nearest channel.")] = None,
    channel_spacing: Annotated[float | None, Option(metavar="M", help="Negative if channel 1 is the furthest.")] = None,
    offset_scale: shared.OffsetScale = None,
    source_depth: shared.SourceDepth = None,
    streamer_depth: Annotated[float | None, Option(metavar="M", help="Override: below the sea surface.")] = None,
) -> None:
    """Filter, edit and balance shot gathers. The other steps do this with its defaults, if it has not been done.

    Example: obsdeck streamer prepare line.sgy --band 3 60 --out prepared
    """
    summary = shipboard.prepare_streamer(
        shots,
        out=out,
        sound_speed_m_s=sound_speed,
        band_hz=band,
        slowest_m_s=slowest,
        balance=balance,
        mute=mute,
        water_depth_m=water_depth,
        shot_spacing_m=shot_spacing,
        near_offset_m=near_offset,
        channel_spacing_m=channel_spacing,
        offset_scale=offset_scale,
        source_depth_m=source_depth,
        streamer_depth_m=streamer_depth,
    )
    finish_with_findings(summary, out)


def _parse_partial_stack(text: str) -> tuple[str, tuple[float, float, float]]:
    """The name, stacking velocity and range of offsets in one `--partial NAME=M_PER_S,NEAR_M,FAR_M`."""
    name, _, values = text.partition("=")
    numbers = shared.parse_numbers("--partial", values) if values else None
    if numbers is None or len(numbers) != 3:
        raise InputError(f"--partial is NAME=M_PER_S,NEAR_M,FAR_M, not {text}")
    velocity_m_s, near_m, far_m = numbers
    return name.replace("-", "_"), (velocity_m_s, near_m, far_m)


@streamer.command()
@with_cruise
def stack(
    shots: _Shots,
    out: shared.OutFolder,
    velocity: _Velocity = None,
    profile: _Profile = None,
    sound_speed: _SoundSpeed = 1500.0,
    stretch: _Stretch = 1.0,
    cmp_spacing: _CmpSpacing = None,
    partial: Annotated[
        list[str] | None, Option(metavar="NAME=M_PER_S,NEAR_M,FAR_M", help="For layer_2a, lens or converted.")
    ] = None,
) -> None:
    """Stack shot gathers, whole and by offsets, and measure layer 2A.

    Example: obsdeck streamer stack line.sgy --out stack
    """
    summary = shipboard.stack_streamer(
        shots,
        out=out,
        velocity=velocity,
        profile=profile,
        sound_speed_m_s=sound_speed,
        stretch=stretch,
        cmp_spacing_m=cmp_spacing,
        partial=dict(_parse_partial_stack(text) for text in partial or ()),
    )
    finish_with_findings(summary, out)


@streamer.command()
@with_cruise
def migrate(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Shot gathers, or a stack.")],
    out: shared.OutFolder,
    method: Annotated[str | None, Option(metavar="kirchhoff|stolt", help="[default: stolt for a stack]")] = None,
    velocity: _Velocity = None,
    profile: _Profile = None,
    sound_speed: _SoundSpeed = 1500.0,
    stretch: _Stretch = 1.0,
    cmp_spacing: _CmpSpacing = None,
    dip: Annotated[float, Option(metavar="DEGREES", help="The steepest that Kirchhoff's method images.")] = 30.0,
    cut: _RadonCut = 0.08,
    most: _RadonMost = 0.6,
    roof_velocity: Annotated[
        float, Option(metavar="M_PER_S", help="Angles are those in this rock; 0 follows the velocities.")
    ] = 6320.0,
    scheduler: shared.Scheduler = None,
) -> None:
    """Migrate shot gathers to an image, image gathers and angle gathers, or a stack to an image.

    Example: obsdeck streamer migrate line.sgy --out migrated
    """
    summary = shipboard.migrate_streamer(
        files,
        out=out,
        method=method,
        velocity=velocity,
        profile=profile,
        sound_speed_m_s=sound_speed,
        stretch=stretch,
        cmp_spacing_m=cmp_spacing,
        dip_deg=dip,
        cut_s=cut,
        most_s=most,
        roof_velocity_m_s=roof_velocity,
        scheduler=scheduler,
    )
    finish_with_findings(summary, out)


@streamer.command()
@with_cruise
def radon(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CMP gathers, corrected for moveout.")],
    out: shared.OutFolder,
    cut: _RadonCut = 0.08,
    most: _RadonMost = 1.0,
) -> None:
    """Take multiples off CMP gathers with a parabolic Radon filter.

    Example: obsdeck streamer radon cmp.su --out primaries
    """
    summary = shipboard.radon_streamer(files, out=out, cut_s=cut, most_s=most)
    finish_with_findings(summary, out)


@streamer.command()
@with_cruise
def redatum(
    shots: _Shots,
    out: shared.OutFolder,
    method: Annotated[str, Option(metavar="kirchhoff|phase-shift", help="How waves are carried down.")] = "kirchhoff",
    datum: Annotated[
        float | None, Option(metavar="M", help="For both ends.  [default: shots above the seafloor, stations on it]")
    ] = None,
    spacing: Annotated[float, Option(metavar="M", help="Between the stations made.")] = 200.0,
    offsets: Annotated[str | None, Option(metavar="NEAR,FAR", help="[default: those that can be trusted]")] = None,
    refraction: Annotated[float, Option(metavar="M_PER_S", help="Its speed, for the trusted offsets.")] = 5000.0,
    sound_speed: _SoundSpeed = 1500.0,
) -> None:
    """Carry receivers and shots down to the seafloor, for pick and invert.

    Example: obsdeck streamer redatum line.sgy --out redatumed
    """
    summary = shipboard.redatum_streamer(
        shots,
        out=out,
        method=method,
        datum_m=datum,
        spacing_m=spacing,
        offsets_m=shared.parse_pair("--offsets", offsets) if offsets else None,
        refraction_m_s=refraction,
        sound_speed_m_s=sound_speed,
    )
    finish_with_findings(summary, out)


@streamer.command()
@with_cruise
def ava(
    angles: Annotated[Path, Argument(metavar="ANGLES", help="The angles.sgy of streamer migrate, or its folder.")],
    out: shared.OutFolder,
    near: Annotated[str, Option(metavar="FROM,TO", help="Degrees in the near stack.")] = "5,20",
    mid: Annotated[str, Option(metavar="FROM,TO", help="Degrees in the mid stack.")] = "20,30",
    search: Annotated[
        str, Option(metavar="FROM,TO", help="Where the lens is: seconds under the seafloor.")
    ] = "0.4,1.2",
    segment: Annotated[float, Option(metavar="M", help="The length of line in each crossplot.")] = 1000.0,
    roof: Annotated[str, Option(metavar="VP,VS", help="Of the rock above the lens, in m/s.")] = "6320,3650",
    sound_speed: _SoundSpeed = 1500.0,
) -> None:
    """Class a melt lens along the line, by its amplitude against angle.

    Example: obsdeck streamer ava migrated --out melt
    """
    summary = shipboard.ava_streamer(
        angles,
        out=out,
        near_deg=shared.parse_pair("--near", near),
        mid_deg=shared.parse_pair("--mid", mid),
        search_s=shared.parse_pair("--search", search),
        segment_m=segment,
        roof_m_s=shared.parse_pair("--roof", roof),
        sound_speed_m_s=sound_speed,
    )
    finish_with_findings(summary, out)
