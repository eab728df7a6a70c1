"""`obsdeck sound-speed`."""

from pathlib import Path

from obsdeck._arguments import PathLike, check_range
from obsdeck._table import write_table
from shipboard._steps._ocean import load_cast
from shipboard._steps._output import Summary, output
from shipboard.quicklook._small_figures import draw_sound_speed


def read_cast(cast: PathLike, *, out: PathLike, water_depth_m: float | None = None) -> Summary:
    """Write the profile that obsdeck takes from a cast as sound_speed.csv, extended to `water_depth_m` if given."""
    check_range("--water-depth", water_depth_m, 0, 11_000, "metres")
    with output("sound-speed", Path(out), {"cast": Path(cast)}, {"water_depth_m": water_depth_m}) as result:
        profile, sigma_m_s, measured_m = load_cast(Path(cast), water_depth_m or 0, None, result.warnings)
        write_table(result.folder / "sound_speed.csv", vars(profile))
        draw_sound_speed(result.figure("sound_speed.png"), Path(cast).name, profile, measured_m)
        mean_m_s = profile.mean_to(water_depth_m or measured_m)
        result.summary |= {"measured_to_m": measured_m, "mean_speed_m_s": mean_m_s, "sigma_m_s": sigma_m_s}
    return result.summary
