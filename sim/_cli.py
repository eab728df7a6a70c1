"""The simulator's commands."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import sim
from obsdeck import InputError
from obsdeck._cli import print_warnings


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The cruise folder to make. An earlier demo in it is replaced.")
    ] = Path("demo-cruise"),
    scenario: Annotated[
        str, typer.Option(metavar="NAME", help="ring (seafloor shots), line (deep-towed), grid (airgun) or streamer.")
    ] = "ring",
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes everything that is random.")] = 1,
    waves: Annotated[
        str,
        typer.Option(metavar="rays|reflectivity", help="Wavelets over rough ground, or the whole wavefield over flat."),
    ] = "rays",
    live: Annotated[bool, typer.Option("--live", help="Play it in real time, against the deck console.")] = False,
    duration: Annotated[float | None, typer.Option(metavar="S", help="With --live: stop after this long.")] = None,
) -> None:
    """Simulate a cruise, process it, and compare with the truth.

    Example: obsdeck demo --out demo-cruise
    """
    if live and scenario == "streamer":
        raise InputError("--live has no streamer; choose ring, line or grid")
    if live and waves != "rays":
        raise InputError("--live has only --waves rays")
    if live:
        sim.live_demo(out, scenario=scenario, seed=seed, duration_s=duration, echo=partial(print, flush=True))
        return
    if duration is not None:
        raise InputError("--duration goes with --live")
    errors = sim.demo(out, scenario=scenario, seed=seed, waves=waves)
    print_warnings(errors["warnings"])
    if scenario == "streamer":
        print(
            "\nAgainst the truth\n"
            "  layer 2A    {layer_2a_thickness_m:.0f} m thick, against a true {true_layer_2a_thickness_m:.0f} m\n"
            "  melt lens   its two kinds told apart along {lenses_told_apart:.0%} of {melt_length_m:.0f} m\n"
            "Report: {report}".format(**errors)
        )
        return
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
    from sim.demos._rehearsal import rehearse

    rehearse(scenario, out, seed, driver, fault or (), script, duration, survey, partial(print, flush=True))
