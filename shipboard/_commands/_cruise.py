"""Commands on a whole cruise folder."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, prompt

import shipboard
from obsdeck._cli import for_this_command, print_warnings
from obsdeck.basics._errors import InputError
from obsdeck.basics._words import counted, listed
from obsdeck.cruise._init import start_cruise
from shipboard._commands import _options as shared
from shipboard._commands._printing import finish

# How long the lists are that `init` prints about a hand-over.
_MOST_TAKEN_FILES_NAMED = 3  # more than this are given as a count and a folder
_MOST_PASSED_OVER_FILES_NAMED = 6
_MOST_COLUMNS_NAMED = 12

_SKEW_SIGN_BY_ANSWER = {"y": "instrument minus gps", "n": "gps minus instrument"}
_SKEW_UNITS = ("s", "ms", "us")


def _ask_about_skews(sheet: Path) -> tuple[str | None, str | None]:
    """Ask for the sign and the unit of a deck sheet's clock skews. Each is None if the user does not know."""
    print(f"{sheet} does not say how its skews are meant. Press Enter if you do not know.")
    answer = prompt("Is a skew positive when the instrument is ahead of GPS? (y/n)", "", show_default=False)
    sign = _SKEW_SIGN_BY_ANSWER.get(answer.strip().lower()[:1])
    answer = prompt("Are the skews in s, ms or us?", "", show_default=False)
    unit = answer.strip().lower()
    if unit not in _SKEW_UNITS:
        return sign, None
    return sign, unit


def _describe_files(files: list[str]) -> str:
    if len(files) <= _MOST_TAKEN_FILES_NAMED:
        return listed(files)
    return f"{len(files)} files in {os.path.commonpath(files)}"


def _print_section(title: str, lines: list[str]) -> None:
    if not lines:
        return
    print(title)
    for line in lines:
        print(f"  {for_this_command(line)}")


def _print_handover(summary: dict[str, Any]) -> None:
    """Print what `init` took from the handed-over files, what it left, and what is missing."""
    taken = [f"{_describe_files(group['files'])}: {group['what']}" for group in summary["taken"]]
    for name, value in summary["stated"].items():
        taken.append(f"{name} = {value:g} under [source], from a shot log's header.")
    passed_over = [
        f"{listed(group['files'], _MOST_PASSED_OVER_FILES_NAMED)}: {group['what']}" for group in summary["passed_over"]
    ]
    unused_columns = [
        f"{table['file']}: {listed(table['headings'], _MOST_COLUMNS_NAMED)}" for table in summary["unused_columns"]
    ]
    _print_section("Taken", taken)
    _print_section("Passed over", passed_over)
    _print_section("Columns not used", unused_columns)
    _print_section("Could be the same thing", summary["doubts"])
    _print_section("Missing", summary["missing"])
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
    settings: dict[str, Any] = {
        "source_depth_m": source_depth,
        "sound_speed": sound_speed,
        "layback_m": layback,
        "gun_delay_s": gun_delay,
        "skew_sign": skew_sign,
        "skew_unit": skew_unit,
    }
    if not handover:
        if any(value is not None for value in settings.values()):
            raise InputError("these options describe handed-over files, and need --from")
        start_cruise(folder)
        print(f"Edit {folder / 'cruise.toml'}, and list the drop positions in {folder / 'stations.csv'}.")
        return
    at_a_terminal = sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()
    ask = _ask_about_skews if at_a_terminal else None
    summary = shipboard.init_cruise(folder, folders=handover, ask=ask, **settings)
    _print_handover(summary)
    new_files = counted(len(summary["new"]), "new file")
    print(f"Wrote {summary['cruise']}, with {new_files}. Next: obsdeck quicklook {folder}")


def quicklook(cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")]) -> None:
    """Do everything from archive to report that the data allow.

    Example: obsdeck quicklook demo-cruise
    """
    summary = shipboard.run_quicklook(cruise)
    lines = []
    for topic in ("instruments", "shots", "results"):
        lines += summary["overview"][topic]
    rebuilt = ", ".join(summary["rebuilt"]) or "nothing, as no input has changed"
    lines.append(f"Rebuilt: {rebuilt}.")
    finish(summary, "\n".join(lines), summary["report"])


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
    stream = sys.stderr if line.startswith("warning") else sys.stdout
    print(line, file=stream, flush=True)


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
    text = f"{summary['stations']} stations and {summary['channels']} channels, {summary['responses']} with a response."
    finish(summary, text, out)


def shots(
    cruise: Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")], out: shared.OutFolder
) -> None:
    """Write the shot journal as a table, an OBSIP shot log and UKOOA P1/90; or join the shot logs into one table.

    Example: obsdeck shots demo-cruise --out shot-logs
    """
    summary = shipboard.export_shots(cruise, out=out)
    finish(summary, f"{summary['shots']} shots.", out)
