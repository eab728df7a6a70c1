"""The simulator's commands."""

from pathlib import Path
from typing import Annotated

import typer

import sim
from obsdeck._cli import print_warnings


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The cruise folder to make. An earlier demo in it is replaced.")
    ],
    scenario: Annotated[
        str, typer.Option(metavar="NAME", help="ring (seafloor shots), line (deep-towed) or grid (airgun).")
    ] = "ring",
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes everything that is random.")] = 1,
) -> None:
    """Simulate a cruise, process it, and compare with the truth.

    Example: obsdeck demo --out demo-cruise
    """
    errors = sim.demo(out, scenario=scenario, seed=seed)
    print_warnings(errors["warnings"])
    print(
        "\nErrors against the truth (RMS)\n"
        "  stations       {station_horizontal_rms_m:5.1f} m across, {station_depth_rms_m:.1f} m in depth\n"
        "  shots          {shot_horizontal_rms_m:5.1f} m across, {shot_depth_rms_m:.1f} m in depth, "
        "{delay_ms:.1f} ms in delay\n"
        "  surface layer  {surface_velocity_m_s:5.0f} m/s, against a true {true_surface_velocity_m_s:.0f} m/s\n"
        "Report: {report}".format(**errors, delay_ms=errors["shot_delay_rms_s"] * 1000)
    )


def serve(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="ring, line or grid.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A cruise folder set up for the ports.")] = Path("rehearsal"),
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the simulated world.")] = 1,
    driver: Annotated[str, typer.Option(metavar="NAME", help="The digitizers: board, earthdata or gcf.")] = "board",
    fault: Annotated[
        list[str] | None, typer.Option(metavar="'AT_S DEVICE KIND [FOR_S]'", help="A fault to come. May be repeated.")
    ] = None,
    script: Annotated[Path | None, typer.Option(metavar="FILE", help="Faults, one a line.")] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Stop after this long.")] = None,
    survey: Annotated[
        str | None, typer.Option(metavar="STATION", help="Steam round this station, with a deck unit.")
    ] = None,
) -> None:
    """Serve simulated devices on pseudo-terminals, in real time.

    Example: obsdeck sim ring --fault '30 OBS01 unplug 5'
    """
    from sim._rehearsal import rehearse

    rehearse(scenario, out, seed, driver, fault or (), script, duration, survey, lambda line: print(line, flush=True))
