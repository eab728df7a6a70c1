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
    scenario: Annotated[str, typer.Option(metavar="NAME", help="ring: 8 seismometers and 18 seafloor shots.")] = "ring",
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


def serve() -> None:
    """Example: obsdeck sim"""
