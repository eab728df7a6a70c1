"""The command `obsdeck sound-speed`."""

from pathlib import Path

from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.tables._table import write_table
from shipboard.jobs._ocean_inputs import load_cast
from shipboard.jobs._output import Summary, output
from shipboard.positioning._sound_speed_figure import draw_sound_speed


def read_cast(cast: PathLike, *, out: PathLike, water_depth_m: float | None = None) -> Summary:
    """Write and draw the sound-speed profile that obsdeck takes from a cast.

    Parameters
    ----------
    cast : path
        An .edf, .cnv, .svp or .asvp file, or a table.
    out : path
        The folder for sound_speed.csv, sound_speed.png and summary.json.
    water_depth_m : float, optional
        The depth to which a shorter cast is extended. By default it is not extended.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `measured_to_m`: the depth at which the cast ends.
        - `mean_speed_m_s`: the mean speed down to `water_depth_m`, or else to the end of the cast.
        - `sigma_m_s`: the sigma of a shift of the whole profile, with that of the extension in it.
    """
    check_range("--water-depth", water_depth_m, 0, 11_000, "metres")
    path = Path(cast)
    with output("sound-speed", Path(out), {"cast": path}, {"water_depth_m": water_depth_m}) as result:
        profile, sigma_m_s, measured_m = load_cast(path, water_depth_m or 0, None, result.warnings)
        write_table(result.folder / "sound_speed.csv", vars(profile))
        draw_sound_speed(result.figure("sound_speed.png"), path.name, profile, measured_m)
        mean_m_s = profile.mean_to(water_depth_m or measured_m)
        result.summary |= {"measured_to_m": measured_m, "mean_speed_m_s": mean_m_s, "sigma_m_s": sigma_m_s}
    return result.summary
