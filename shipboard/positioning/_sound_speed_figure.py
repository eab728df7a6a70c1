"""The figure of a sound-speed profile."""

from pathlib import Path

from shipboard.jobs._figure import BLUE, figure
from shipboard.ocean._sound_speed import SoundSpeed

_LONGEST_TITLE = 45  # characters, taken from its end


def draw_sound_speed(path: Path, title: str, profile: SoundSpeed, measured_m: float) -> None:
    """Draw speed against depth: solid down to `measured_m`, and dashed where the cast was extended."""
    parts = (
        (profile.depth_m <= measured_m, "-", "Measured"),
        (profile.depth_m >= measured_m, "--", "Extended"),
    )
    bottom_m = max(profile.depth_m[-1], 1)
    with figure(path, 4.6, 6) as drawn:
        axes = drawn.subplots()
        for rows, style, label in parts:
            if rows.sum() > 1:
                axes.plot(profile.speed_m_s[rows], profile.depth_m[rows], style, color=BLUE, label=label)
        axes.set(xlabel="Sound speed, m/s", ylabel="Depth, m", ylim=(bottom_m, 0), title=title[-_LONGEST_TITLE:])
        axes.grid()
        if len(axes.lines) > 1:
            axes.legend()
