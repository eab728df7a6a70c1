"""A sound-speed profile, and sensor orientations."""

from collections.abc import Mapping
from pathlib import Path

from obsdeck._types import Array
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._orientation import Orientation
from shipboard.quicklook._figure import BLUE, GREY, figure


def draw_sound_speed(path: Path, title: str, profile: SoundSpeed, measured_m: float) -> None:
    with figure(path, 4.6, 6) as drawn:
        axes = drawn.subplots()
        for rows, style, label in (
            (profile.depth_m <= measured_m, "-", "Measured"),
            (profile.depth_m >= measured_m, "--", "Extended"),
        ):
            if rows.sum() > 1:
                axes.plot(profile.speed_m_s[rows], profile.depth_m[rows], style, color=BLUE, label=label)
        axes.set(xlabel="Sound speed, m/s", ylabel="Depth, m", ylim=(max(profile.depth_m[-1], 1), 0), title=title[-45:])
        axes.grid()
        if len(axes.lines) > 1:
            axes.legend()


def draw_orientations(path: Path, found: Mapping[str, tuple[Orientation, Array]]) -> None:
    """`found` has each station's orientation, and the azimuth from each shot to it."""
    columns = min(len(found), 4)
    rows = -(-len(found) // columns)
    with figure(path, max(2.8 * columns, 5), 2 * rows + 0.8) as drawn:
        for number, (name, (one, path_deg)) in enumerate(found.items(), 1):
            axes, off_deg = drawn.add_subplot(rows, columns, number), (one.by_shot_deg - one.azimuth_deg).clip(-29, 29)
            axes.plot(path_deg[~one.used] % 360, off_deg[~one.used], "x", color=GREY, ms=3)
            axes.plot(path_deg[one.used] % 360, off_deg[one.used], ".", color=BLUE, ms=4)
            axes.set(
                title=f"{name}: {one.azimuth_deg:.1f}° ± {one.sigma_deg:.1f}°",
                xlim=(0, 360),
                ylim=(-30, 30),
                xticks=range(0, 361, 90),
            )
            axes.grid()
        drawn.suptitle("Azimuth of component 1; crosses are shots left out")
        drawn.supxlabel("Azimuth from shot to station, degrees", fontsize=9)
        drawn.supylabel("Shot less mean, degrees", fontsize=9)
