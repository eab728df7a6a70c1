"""`streamer prepare`: writes the prepared shots, with the tables and figure of what was done to them."""

from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._progress import track
from obsdeck.tables._table import write_table
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output, Summary, output
from shipboard.streamer._geometry_inputs import GeometryOverrides
from shipboard.streamer._preparation import PREPARED, Preparation, PreparedLine, prepared
from shipboard.streamer._stack_figure import draw_preparation


def describe_preparation(line: PreparedLine, result: Output) -> None:
    """Write shot_levels.csv, channel_levels.csv and preparation.png, and add the summary to `result`."""
    spread = line.spread
    by_shot = {
        "shot": line.shot_numbers,
        **spread.track.columns(spread.shot_m),
        "water_depth_m": line.seafloor.depth_m(spread.shot_m),
        "strength": line.strengths.shot,
        "bad_traces": np.bincount(spread.shot, line.bad).astype(int),
    }
    write_table(result.folder / "shot_levels.csv", by_shot)

    first_traces = np.unique(spread.channel, return_index=True)[1]
    by_channel = {
        "channel": line.files.headers.channel[line.file_rows[first_traces]],
        "offset_m": spread.offset_m[first_traces],
        "strength": line.strengths.channel,
        "bad_traces": np.bincount(spread.channel, line.bad).astype(int),
    }
    write_table(result.folder / "channel_levels.csv", by_channel)

    draw_preparation(result.figure("preparation.png"), line)
    line.report(result)


def _write_shots(line: PreparedLine, path: Path) -> None:
    """Write the traces with their geometry. The writer takes depths in centimetres."""
    spread = line.spread
    bins = line.bins(None)
    with line_writer(path, PREPARED, spread.track, line.times) as writer:
        for number, rows in zip(line.shot_numbers, track(spread.shots, "Writing"), strict=True):
            writer.write(
                line.read(rows),
                spread.source_m[rows],
                spread.receiver_m[rows],
                record=number,
                point=number,
                channel=spread.channel[rows] + 1,
                cmp=bins.of(spread.midpoint_m[rows]) + 1,
                offset=spread.offset_m[rows],
                source_depth=100 * spread.source_depth_m,
                elevation=-100 * spread.receiver_depth_m,
                source_water=100 * line.seafloor.depth_m(spread.source_m[rows]),
            )


def prepare_streamer(
    files: Paths,
    *,
    out: PathLike,
    sound_speed_m_s: float = 1500.0,
    band_hz: tuple[float, float] | None = None,
    slowest_m_s: float = 1400.0,
    balance: bool = True,
    mute: PathLike | None = None,
    water_depth_m: float | None = None,
    shot_spacing_m: float | None = None,
    near_offset_m: float | None = None,
    channel_spacing_m: float | None = None,
    offset_scale: float | None = None,
    source_depth_m: float | None = None,
    streamer_depth_m: float | None = None,
) -> Summary:
    """Filter, edit and balance a streamer's shot gathers, and write them with their geometry as `prepared.sgy`.

    Parameters
    ----------
    files
        One line's shot gathers, as SEG-Y or SU files or folders of them.
    out
        The folder for `prepared.sgy`, `shot_levels.csv`, `channel_levels.csv` and the figure.
    sound_speed_m_s
        The water's mean speed of sound, in m/s. The default is 1500.
    band_hz
        The band-pass's corners, in Hz. The default is from 4 to 100, or to 0.6 of the Nyquist frequency if less.
    slowest_m_s
        The f-k filter removes waves slower than this, in m/s. The default is 1400, and 0 means no filter.
    balance
        Whether to even out the shots' and the channels' strengths, as is the default.
    mute
        A table of `offset_m` and `time_s`, before which the traces are muted. By default there is no mute.
    water_depth_m
        One depth for the whole line, in metres. By default it is read from the seafloor's echo, or else the headers.
    shot_spacing_m
        The distance between consecutive shot numbers, in metres. By default the headers give the positions.
    near_offset_m, channel_spacing_m
        The offset of the nearest channel and the distance between channels, in metres. The spacing is negative if
        channel 1 is the furthest. Give both, or by default neither, and then the headers give the offsets.
    offset_scale
        A factor that turns the headers' offsets into metres. The default is 1.
    source_depth_m, streamer_depth_m
        The depths below the sea surface, in metres. Each default is the median in the headers.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `shots`, `channels`, `traces`: how many were read.
        - `bad_traces`: how many were dead or noisy.
        - `usual_frequency_hz`: the frequency under which half of the seafloor echo's power lies.
        - `water_depth_range_m`: the least and greatest water depth.
    """
    for option, value, low, high in (
        ("--slowest", slowest_m_s, 0, 1600),
        ("--water-depth", water_depth_m, 1, 11_000),
        ("--shot-spacing", shot_spacing_m, 0.1, 5000),
        ("--near-offset", near_offset_m, 0, 20_000),
        ("--channel-spacing", channel_spacing_m, -500, 500),
        ("--offset-scale", offset_scale, 1e-4, 1e4),
        ("--source-depth", source_depth_m, 0, 100),
        ("--streamer-depth", streamer_depth_m, 0, 100),
    ):
        check_range(option, value, low, high, "a number")
    mute = Path(mute) if mute else None
    files = as_paths(files)
    overrides = GeometryOverrides(
        shot_spacing_m, near_offset_m, channel_spacing_m, offset_scale, source_depth_m, streamer_depth_m
    )
    preparation = Preparation(sound_speed_m_s, band_hz, slowest_m_s, balance, mute, water_depth_m, overrides)
    settings = dict(vars(preparation))
    settings["given"] = vars(settings.pop("overrides"))
    with (
        output("streamer prepare", Path(out), {"files": files, "mute": mute}, settings) as result,
        prepared(TraceFiles(files), preparation, result.folder) as line,
    ):
        _write_shots(line, result.folder / "prepared.sgy")
        describe_preparation(line, result)
    return result.summary
