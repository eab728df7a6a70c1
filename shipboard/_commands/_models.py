"""Commands that invert picks."""

from typer import Typer

import shipboard
from shipboard._commands import _options as shared
from shipboard._commands._printing import finish, fit_of

invert = Typer(no_args_is_help=True, help="Turn picks into velocity models.")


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
    finish(summary, f"{fit_of(summary)} {found}", out)
