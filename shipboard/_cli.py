"""The commands of the ship's lab. Each calls one public function and prints what came of it."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import shipboard
from obsdeck._cli import print_warnings
from shipboard import _options as shared

invert = Typer(no_args_is_help=True, help="Turn picks into velocity models.")


def _finish(summary: dict[str, Any], text: str, out: object) -> None:
    print_warnings(summary["warnings"])
    print(f"{text}\nWrote {out}")


def _fit(summary: dict[str, Any]) -> str:
    used = summary["picks"] - summary["rejected_picks"]
    return f"{used} picks fit to {summary['rms_s'] * 1000:.1f} ms RMS; {summary['rejected_picks']} were rejected."


def quicklook(cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")]) -> None:
    """Do everything from archive to report that the data allow.

    Example: obsdeck quicklook demo-cruise
    """
    summary = shipboard.run_quicklook(cruise)
    _finish(
        summary, f"Rebuilt: {', '.join(summary['rebuilt']) or 'nothing, as no input has changed'}.", summary["report"]
    )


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
    line = "{0}: {samples} samples at {rate_hz:g} Hz from {start}"
    lines = [line.format(name, **own) for file in summary["files"] for name, own in file["channels"].items()]
    if any(file["clock_ahead_s"] for file in summary["files"]):
        lines.append(
            f"Times are the recorder's own. To correct them, give --sync {out / 'clock.jsonl'} to clock or gather."
        )
    _finish(summary, "\n".join(lines), out)


def stationxml(
    cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")],
    out: Annotated[Path, Option(metavar="FILE", help="The StationXML file.")],
    stations: Annotated[Path | None, Option(metavar="FILE", help="[default: the cruise's best positions]")] = None,
    orientations: Annotated[Path | None, Option(metavar="FILE", help="From orient.  [default: the cruise's]")] = None,
) -> None:
    """Write StationXML with positions, responses and clock histories.

    Example: obsdeck stationxml demo-cruise --out stations.xml
    """
    summary = shipboard.stationxml(cruise, out=out, stations=stations, orientations=orientations)
    _finish(summary, "{stations} stations and {channels} channels, {responses} with a response.".format(**summary), out)


def shots(
    cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")], out: shared.OutFolder
) -> None:
    """Write the shot journal as a table, an OBSIP shot log and UKOOA P1/90.

    Example: obsdeck shots demo-cruise --out shot-logs
    """
    summary = shipboard.export_shots(cruise, out=out)
    _finish(summary, f"{summary['shots']} shots.", out)


def clock(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="miniSEED files, or folders of them.")],
    sync: Annotated[list[Path], Option(metavar="FILE", help="Clock records, or an FDSN clock-correction file.")],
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
    lines = (
        f"{name}: {own['records'] - own['uncorrected_records']} records corrected, by up to "
        f"{own['largest_correction_s']:.4f} s."
        for name, own in summary["stations"].items()
    )
    _finish(summary, "\n".join(lines), out)


def gather(
    archive: Annotated[list[Path], Argument(metavar="ARCHIVE...", help="miniSEED files, or folders of them.")],
    stations: shared.Stations,
    shots: shared.Shots,
    out: shared.OutFolder,
    source_depth: shared.SourceDepth = None,
    before: Annotated[float, Option(metavar="S", help="Start each trace this long before its shot.")] = 1.0,
    length: Annotated[
        float | None, Option(metavar="S", help="Of each trace.  [default: past the water multiple]")
    ] = None,
    reduce: Annotated[
        float | None, Option(metavar="M_PER_S", help="Start each trace later by range over this.")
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
        stations=stations,
        shots=shots,
        out=out,
        source_depth_m=source_depth,
        before_s=before,
        length_s=length,
        reduce_m_s=reduce,
        channels=channel or (),
        sync=sync or (),
        leap_seconds=leap_seconds or (),
    )
    gathers = summary["gathers"]
    _finish(
        summary,
        f"{len(gathers)} gathers of {gathers[0]['traces']} traces, {summary['settings']['length_s']:g} s long.",
        out,
    )


def pick(
    gathers: Annotated[list[Path], Argument(metavar="GATHER...", help="Gathers, or folders of them.")],
    out: Annotated[Path, Option(metavar="FILE", help="The picks. Record sections and a summary go beside it.")],
    phase: Annotated[list[str] | None, Option(metavar="P|W|WW", help="May be repeated.  [default: P]")] = None,
    reduced: Annotated[float | None, Option(metavar="M_PER_S", help="The reduction already in the file.")] = None,
) -> None:
    """Pick first breaks and water waves, and draw record sections.

    Example: obsdeck pick gathers --phase P --phase W --phase WW --out picks/picks.csv
    """
    summary = shipboard.pick(gathers, out=out, phases=phase or "P", reduced_m_s=reduced)
    traces = sum(one["traces"] for one in summary["gathers"])
    _finish(summary, f"{summary['picks']} picks on {traces} traces.", f"{out}, with record sections beside it")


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
) -> None:
    """Locate instruments from acoustic ranging.

    Example: obsdeck survey ranging/*.txt --out survey
    """
    summary = shipboard.survey(
        logs,
        out=out,
        turnaround_s=turnaround,
        sound_speed=sound_speed,
        transducer_forward_m=transducer_forward,
        transducer_starboard_m=transducer_starboard,
        transducer_depth_m=transducer_depth,
    )
    line = "{0}: {latitude:.6f} {longitude:.6f} within {ellipse_major_m:.1f} m, {depth_m:.0f} m deep, "
    line += "{drift_m:.0f} m from its drop point."
    _finish(summary, "\n".join(line.format(name, **own) for name, own in summary["stations"].items()), out)


def relocate(
    stations: shared.Stations,
    shots: shared.Shots,
    picks: shared.Picks,
    out: shared.OutFolder,
    source_depth: shared.SourceDepth = None,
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
) -> None:
    """Relocate stations and shots together from water waves.

    Example: obsdeck relocate --stations stations.csv --shots shots.csv --picks picks --sound-speed 1490 --out relocated
    """
    summary = shipboard.relocate(
        stations=stations,
        shots=shots,
        picks=picks,
        out=out,
        source_depth_m=source_depth,
        sound_speed=sound_speed,
        sound_speed_sigma_m_s=sound_speed_sigma,
        bathymetry=bathymetry,
        water_depth_m=water_depth,
        seafloor_sigma_m=seafloor_sigma,
    )
    _finish(summary, f"{_fit(summary)} Mean sound speed: {summary['sound_speed_m_s']:.1f} m/s.", out)


@invert.command()
def profile(
    stations: shared.Stations,
    shots: shared.Shots,
    picks: shared.Picks,
    out: shared.OutFolder,
    source_depth: shared.SourceDepth = None,
    sound_speed: shared.SoundSpeed = None,
    bathymetry: shared.Bathymetry = None,
    water_depth: shared.WaterDepth = None,
) -> None:
    """Find velocity against depth from first breaks.

    Example: obsdeck invert profile --stations stations.csv --shots shots.csv --picks picks --out profile
    """
    summary = shipboard.invert_profile(
        stations=stations,
        shots=shots,
        picks=picks,
        out=out,
        source_depth_m=source_depth,
        sound_speed=sound_speed,
        bathymetry=bathymetry,
        water_depth_m=water_depth,
    )
    found = "{surface_velocity_m_s:.0f} m/s at the seafloor; rays reach {deepest_ray_m:.0f} m.".format(**summary)
    _finish(summary, f"{_fit(summary)} {found}", out)
