"""`streamer radon`: removes multiples from CMP gathers that are corrected for moveout."""

from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from shipboard.experiment._streamer_line import groups
from shipboard.experiment._threads import in_threads
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Summary, output
from shipboard.streamer._radon import FEWEST_TRACES, without_multiples
from shipboard.streamer._stack_figure import Panel, draw_gathers

_MOST_TRACES = 1000  # in a gather


def check_moveouts(cut_s: float, most_s: float) -> None:
    """Refuse a range of moveouts that the Radon filter cannot use."""
    check_range("--most", most_s, 0.02, 5, "seconds")
    check_range("--cut", cut_s, 0.005, 0.8 * most_s, "seconds, under --most")


def _draw_example(path: Path, traces: TraceFiles, rows: Array, before: Array, after: Array) -> None:
    offset_m = np.abs(traces.headers.offset_m[rows])
    order = np.argsort(offset_m)
    gathers = {f"CMP {traces.headers.cmp[rows[0]]}": before, "Primaries": after, "Taken off": before - after}
    panels = [Panel(title, samples[order], offset_m[order], "Offset, m") for title, samples in gathers.items()]
    draw_gathers(path, panels, traces.times)


def radon_streamer(files: Paths, *, out: PathLike, cut_s: float = 0.08, most_s: float = 1.0) -> Summary:
    """Remove multiples from CMP gathers with a parabolic Radon filter.

    Parameters
    ----------
    files
        CMP gathers that are corrected for moveout, as SEG-Y or SU files or folders of them. A gather of fewer than
        eight traces is copied as it is.
    out
        The folder for `primaries.sgy` and the figure.
    cut_s, most_s
        Events are removed if they curve down by `cut_s` to `most_s` at their gather's furthest offset, in seconds. The
        defaults are 0.08 and 1.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `cmps`: the number of gathers.
        - `share_removed`: the energy of what was removed, as a fraction of the input's.
    """
    check_moveouts(cut_s, most_s)
    files = as_paths(files)
    traces = TraceFiles(files)
    headers = traces.headers
    if traces.product not in (None, "cmp gathers", "image gathers"):
        raise InputError(f"holds obsdeck's {traces.product}, and radon needs CMP gathers after moveout", traces.path)
    gathers = groups(headers.cmp)
    largest = max(gathers, key=len)
    if not np.nan_to_num(headers.offset_m).any() or not FEWEST_TRACES <= len(largest) <= _MOST_TRACES:
        cause = f"needs offsets, and CMP numbers that make gathers of {FEWEST_TRACES} to {_MOST_TRACES} traces"
        raise InputError(cause, traces.path)

    def before_and_after(rows: Array) -> tuple[Array, Array]:
        samples = traces.read(rows)
        offset_m = np.nan_to_num(headers.offset_m[rows])
        if len(rows) < FEWEST_TRACES or not offset_m.any():
            return samples, samples
        return samples, without_multiples(samples[None], offset_m, traces.times.interval_s, cut_s, most_s)[0]

    input_energy = 0.0
    removed_energy = 0.0
    with (
        output("streamer radon", Path(out), {"files": files}, {"cut_s": cut_s, "most_s": most_s}) as result,
        line_writer(result.folder / "primaries.sgy", "cmp gathers", None, traces.times) as writer,
    ):
        filtered = in_threads(before_and_after, gathers)
        for rows, (before, after) in zip(track(gathers, "Filtering"), filtered, strict=True):
            writer.copy(after, headers.take(rows), traces.geographic)
            input_energy += np.square(before, dtype=float).sum()
            removed_energy += np.square(before - after, dtype=float).sum()
            if rows is largest:
                _draw_example(result.figure("radon.png"), traces, rows, before, after)
        result.summary |= {"cmps": len(gathers), "share_removed": removed_energy / max(input_energy, 1e-300)}
    return result.summary
