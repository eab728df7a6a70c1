"""Commands on a whole cruise folder."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, prompt

import shipboard
from obsdeck._cli import for_this_command, print_warnings
from obsdeck._errors import InputError
from obsdeck._init import start_cruise
from obsdeck._words import counted, listed
from shipboard._commands import _options as shared
from shipboard._commands._printing import finish

_MOST_NAMED = 3


def _ask_about_skews(sheet: Path) -> tuple[str | None, str | None]:
    print(f"{sheet} does not say how its skews are meant. Press Enter if you do not know.")
    fast = prompt("Is a skew positive when the instrument is ahead of GPS? (y/n)", "", show_default=False)
    unit = prompt("Are the skews in s, ms or us?", "", show_default=False).strip().lower()
    sign = {"y": "instrument minus gps", "n": "gps minus instrument"}.get(fast.strip().lower()[:1])
    return sign, unit if unit in ("s", "ms", "us") else None


def _where(files: list[str]) -> str:
    return listed(files) if len(files) <= _MOST_NAMED else f"{len(files)} files in {os.path.commonpath(files)}"


def _print_handover(summary: dict[str, Any]) -> None:
    stated = (
        f"{name} = {value:g} under [source], from a shot log's header." for name, value in summary["stated"].items()
    )
    sections = {
        "Taken": [*(f"{_where(group['files'])}: {group['what']}" for group in summary["taken"]), *stated],
        "Passed over": [f"{listed(group['files'], 6)}: {group['what']}" for group in summary["passed_over"]],
        "Columns not used": [f"{one['file']}: {listed(one['headings'], 12)}" for one in summary["unused_columns"]],
        "Could be the same thing": summary["doubts"],
        "Missing": summary["missing"],
    }
    for title, lines in sections.items():
        if lines:
            print(title, *(f"  {for_this_command(line)}" for line in lines), sep="\n")
    print_warnings(summary["warnings"])


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The cruise folder.")],
    handover: Annotated[
        list[Path] | None,
        Option("--from", metavar="FOLDER", help="Handed-over files, used where they lie. May be repeated."),
    ] = None,
    source_depth: shared.SourceDepth = None,
    sound_speed: Annotated[str | None, Option(metavar="FILE|M_PER_S", help="A cast, or one speed.")] = None,
    layback: shared.Layback = None,
    gun_delay: shared.GunDelay = None,
    skew_sign: Annotated[
        str | None, Option(metavar="WAY", help="instrument-minus-gps or gps-minus-instrument.  [default: the sheet's]")
    ] = None,
    skew_unit: Annotated[str | None, Option(metavar="s|ms|us", help="[default: the sheet's]")] = None,
) -> None:
    """Start a cruise folder: from a ship's hand-over, or else with a commented cruise.toml for your own recorders.

    Example: obsdeck init my-cruise --from /media/disk --source-depth 9
    """
    settings: dict[str, Any] = {"source_depth_m": source_depth, "sound_speed": sound_speed, "layback_m": layback}
    settings |= {"gun_delay_s": gun_delay, "skew_sign": skew_sign, "skew_unit": skew_unit}
    if not handover:
        if any(value is not None for value in settings.values()):
            raise InputError("these options describe handed-over files, and need --from")
        start_cruise(folder)
        print(f"Edit {folder / 'cruise.toml'}, and list the drop positions in {folder / 'stations.csv'}.")
        return
    ask = _ask_about_skews if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty() else None
    summary = shipboard.init_cruise(folder, folders=handover, ask=ask, **settings)
    _print_handover(summary)
    print(
        f"Wrote {summary['cruise']}, with {counted(len(summary['new']), 'new file')}. Next: obsdeck quicklook {folder}"
    )


def quicklook(cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")]) -> None:
    """Do everything from archive to report that the data allow.

    Example: obsdeck quicklook demo-cruise
    """
    summary = shipboard.run_quicklook(cruise)
    said = [sentence for name in ("instruments", "shots", "results") for sentence in summary["overview"][name]]
    rebuilt = f"Rebuilt: {', '.join(summary['rebuilt']) or 'nothing, as no input has changed'}."
    finish(summary, "\n".join([*said, rebuilt]), summary["report"])


def deck(
    cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")],
    address: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Of the console.  [default: the cruise's, or 127.0.0.1:8470]")
    ] = None,
    broker: Annotated[str | None, Option(metavar="HOST:PORT", help="Use this MQTT broker, and embed none.")] = None,
    duration: Annotated[float | None, Option(metavar="S", help="Stop after this long.")] = None,
) -> None:
    """Run the telemetry hub, the live quick look and the web console, until Ctrl-C.

    Example: obsdeck deck demo-cruise
    """
    shipboard.run_deck(cruise, address=address, broker=broker, duration_s=duration, echo=_echo)


def _echo(line: str) -> None:
    print(line, file=sys.stderr if line.startswith("warning") else sys.stdout, flush=True)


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
    finish(summary, "{stations} stations and {channels} channels, {responses} with a response.".format(**summary), out)


def shots(
    cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")], out: shared.OutFolder
) -> None:
    """Write the shot journal as a table, an OBSIP shot log and UKOOA P1/90; or join the shot logs into one table.

    Example: obsdeck shots demo-cruise --out shot-logs
    """
    summary = shipboard.export_shots(cruise, out=out)
    finish(summary, f"{summary['shots']} shots.", out)
