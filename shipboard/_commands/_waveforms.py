"""Commands from recorder files to gathers."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import shipboard
from shipboard._commands import _options as shared
from shipboard._commands._from_cruise import with_cruise
from shipboard._commands._option_groups import (
    GeometryOptions,
    with_option_groups,
)
from shipboard._commands._printing import finish


@with_cruise
def convert(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="LCHEAPO, 6D6 or GCF files, or folders of them.")],
    out: Annotated[Path, Option(metavar="DIR", help="Any folder, or CRUISE/instruments/STATION.")],
    station: Annotated[str | None, Option(metavar="CODE", help="[default: from --out, or the file]")] = None,
    network: Annotated[str, Option(metavar="CODE", help="FDSN network code.")] = "XX",
    model: Annotated[
        str | None, Option(metavar="NAME", help="An LCHEAPO's: SPOBS1, SPOBS2, BBOBS1 or HYDROCT1.")
    ] = None,
) -> None:
    """Convert a recorder's own files to miniSEED.

    Example: obsdeck convert disk.lch --model SPOBS2 --out my-cruise/instruments/OBS01
    """
    summary = shipboard.convert(files, out=out, station=station, network=network, model=model)
    lines = []
    for file in summary["files"]:
        for name, channel in file["channels"].items():
            lines.append(f"{name}: {channel['samples']} samples at {channel['rate_hz']:g} Hz from {channel['start']}")
    if any(file["clock_ahead_s"] for file in summary["files"]):
        lines.append(
            f"Times are the recorder's own. To correct them, give --sync {out / 'clock.jsonl'} to clock or gather."
        )
    finish(summary, "\n".join(lines), out)


@with_cruise
def clock(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="miniSEED files, or folders of them.")],
    sync: Annotated[
        list[Path], Option(metavar="FILE", help="Clock records, a deck sheet or an FDSN clock file. May be repeated.")
    ],
    out: shared.OutFolder,
    model: Annotated[
        str | None, Option(metavar="NAME", help="piecewise_linear or cubic_spline, in place of the file's own.")
    ] = None,
    leap_seconds: shared.LeapSeconds = None,
) -> None:
    """Write copies of miniSEED corrected for clock drift.

    Example: obsdeck clock OBS01/archive --sync OBS01/clock.jsonl --out corrected
    """
    summary = shipboard.correct_clock(files, sync=sync, out=out, model=model, leap_seconds=leap_seconds or ())
    lines = []
    for name, station in summary["stations"].items():
        corrected = station["records"] - station["uncorrected_records"]
        lines.append(f"{name}: {corrected} records corrected, by up to {station['largest_correction_s']:.4f} s.")
    finish(summary, "\n".join(lines), out)


@with_cruise
@with_option_groups
def gather(
    *,
    archive: Annotated[list[Path], Argument(metavar="ARCHIVE...", help="miniSEED files, or folders of them.")],
    out: shared.OutFolder,
    geometry: GeometryOptions,
    before: Annotated[float, Option(metavar="S", help="Start each trace this long before its shot.")] = 1.0,
    length: Annotated[
        float | None, Option(metavar="S", help="Of each trace.  [default: past the water multiple]")
    ] = None,
    reduce: Annotated[
        float | None, Option(metavar="M_PER_S", help="Start each trace later by range over this.")
    ] = None,
    resample: Annotated[
        float | None, Option(metavar="HZ", help="For old readers: a rate with whole microseconds.")
    ] = None,
    channel: Annotated[list[str] | None, Option(metavar="CODE", help="Only these, such as EDH or '??Z'.")] = None,
    sync: Annotated[list[Path] | None, Option(metavar="FILE", help="Correct drift by these clock comparisons.")] = None,
    leap_seconds: shared.LeapSeconds = None,
) -> None:
    """Cut SEG-Y receiver gathers out of miniSEED.

    Example: obsdeck gather corrected --stations stations.csv --shots shots.csv --out gathers
    """
    summary = shipboard.cut_gathers(
        archive,
        **vars(geometry),
        out=out,
        before_s=before,
        length_s=length,
        reduce_m_s=reduce,
        resample_hz=resample,
        channels=channel or (),
        sync=sync or (),
        leap_seconds=leap_seconds or (),
    )
    trace_counts = [written["traces"] for written in summary["gathers"]]
    traces = f"{max(trace_counts)} traces"
    if min(trace_counts) < max(trace_counts):
        traces = f"up to {traces}"
    length_s = summary["settings"]["length_s"]
    finish(summary, f"{len(trace_counts)} gathers of {traces}, {length_s:g} s long.", out)
