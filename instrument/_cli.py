"""The options and the printed output of the commands that run beside the hardware. Each docstring is a help text."""

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import instrument
from obsdeck import RunError
from obsdeck._cli import print_warnings

Cruise = Annotated[Path, Argument(metavar="CRUISE", help="The cruise folder.")]
Station = Annotated[str | None, Argument(metavar="[STATION]", help="Needed if the cruise has several instruments.")]


def _echo(line: str) -> None:
    with contextlib.suppress(OSError):  # a closed terminal or a full disk must not stop the recording
        print(line, flush=True)


def record(
    cruise: Cruise,
    station: Station = None,
    duration: Annotated[float | None, Option(metavar="S", help="Stop after this long.")] = None,
) -> None:
    """Record an instrument to miniSEED, until its schedule ends or Ctrl-C.

    Example: obsdeck record my-cruise OBS01
    """
    instrument.record(cruise, station, duration_s=duration, echo=_echo)


def sync(
    cruise: Cruise,
    station: Station = None,
    set_clock: Annotated[bool, Option("--set-clock", help="After comparing, set the clock and compare again.")] = False,
    pulse_channel: Annotated[int | None, Option(metavar="N", help="A channel, from 1, that is wired to PPS.")] = None,
    timeout: Annotated[float, Option(metavar="S", help="Give up after this long.")] = 60.0,
) -> None:
    """Compare an instrument's clock with GPS, before launch and after recovery.

    Example: obsdeck sync my-cruise OBS01
    """
    comparisons = instrument.sync(cruise, station, set_clock=set_clock, pulse_channel=pulse_channel, timeout_s=timeout)
    for comparison in comparisons:
        clock_set = "Clock set. " if comparison["after_reset"] else ""
        drift = "" if comparison["drift"] is None else f"; drift {comparison['drift'] * 1e6:+.4f} ppm"
        print(
            f"{clock_set}At {comparison['time']} it is {comparison['offset_s']:+.6f} s from GPS, "
            f"give or take {comparison['sigma_s']:.6f} ({comparison['method']}){drift}. Stored."
        )


def check(
    cruise: Cruise,
    station: Annotated[str | None, Argument(metavar="[STATION]", help="Test only this instrument.")] = None,
    files_only: Annotated[bool, Option("--files-only", help="Open no port.")] = False,
    listen: Annotated[float, Option(metavar="S", help="How long to listen to each digitizer.")] = 20.0,
    days: Annotated[float | None, Option(metavar="N", help="Planned duration.  [default: by the schedule]")] = None,
) -> None:
    """The deck test before launch: files, GPS, channels, clock, disk and battery.

    Example: obsdeck check my-cruise OBS01 --days 60
    """
    findings = instrument.check(cruise, station, devices=not files_only, listen_s=listen, days=days)
    width = max(len(finding["subject"]) for finding in findings)
    for finding in findings:
        verdict = finding["verdict"].replace("fail", "FAIL")
        print(f"{verdict:<8}{finding['subject']:<{width}}  {finding['text']}")
    failed = sum(finding["verdict"] == "fail" for finding in findings)
    if failed:
        raise RunError(f"{failed} of {len(findings)} checks failed")


def offload(
    source: Annotated[Path, Argument(metavar="SOURCE", help="An instrument's folder, a cruise folder, or any files.")],
    out: Annotated[Path, Option(metavar="DIR", help="The ship's cruise folder, or any folder.")],
) -> None:
    """Copy an instrument's data with checksums. Run it again to resume.

    Example: obsdeck offload /media/card/my-cruise --out my-cruise
    """
    summary = instrument.offload(source, out=out)
    print_warnings(summary["warnings"])
    total_mb = summary["bytes"] / 1e6
    copied_mb = summary["copied_bytes"] / 1e6
    folders = ", ".join(summary["folders"])
    print(
        f"{summary['files']} files of {total_mb:.1f} MB are verified in {folders}; {copied_mb:.1f} MB were copied now."
    )
    for name, sites in summary["sites"].items():
        print(f"{name} has recordings from {', '.join(sites)}.")


def shoot(
    cruise: Cruise,
    dry_run: Annotated[bool, Option("--dry-run", help="Read the sensors, but never open the firing box.")] = False,
    duration: Annotated[float | None, Option(metavar="S", help="Stop after this long.")] = None,
) -> None:
    """Run the shot controller. It starts safe; turn the key and type arm.

    Example: obsdeck shoot my-cruise --dry-run
    """
    fired = instrument.shoot(cruise, dry_run=dry_run, duration_s=duration)
    if dry_run:
        print(f"Dry run: {fired} shots would have been fired.")
    else:
        print(f"{fired} shots were fired; see {cruise / 'shots'}.")


def hold(
    address: Annotated[str, Argument(metavar="HOST[:PORT]", help="Where the shot controller runs.")],
    reason: Annotated[str, Option(metavar="TEXT", help="Shown to the operator, and journalled.")] = "",
    mammals: Annotated[bool, Option("--mammals", help="A marine-mammal shutdown.")] = False,
) -> None:
    """Hold fire, from anywhere on the ship's network.

    Example: obsdeck hold gun-shack --reason "small boat astern"
    """
    instrument.hold(address, reason=reason, mammals=mammals)
    print("Held: the controller is disarmed.")
