"""`obsdeck section`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy import signal

from obsdeck._arguments import PathLike, Paths, as_paths, as_texts, check_range
from obsdeck._errors import InputError
from obsdeck._names import name_key
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._steps._gather_files import HeaderOverrides, Reading, panel_of
from shipboard._steps._output import Summary, output
from shipboard.formats._picks import read_picks
from shipboard.gathers._gather import Gather
from shipboard.picking._band import find_band
from shipboard.picking._panel import Panel
from shipboard.picking._picker import PanelPicks
from shipboard.quicklook._section_figure import LineSection, View, draw_lines, line_sections, whole_window_s

_MOST_LINES = 4


def _on_traces(paths: list[Path], gather: Gather, warnings: list[str], column: str = "time_s") -> PanelPicks | None:
    if not paths:
        return None
    (picks, skipped), headers = read_picks(paths, column=column), gather.headers
    traces = {
        (name_key(shot), name_key(station)): k
        for k, (shot, station) in enumerate(zip(headers.shot, headers.station, strict=True))
    }
    rows = np.array(
        [
            traces.get((name_key(shot), name_key(station)), -1)
            for shot, station in zip(picks.shot, picks.station, strict=True)
        ]
    )
    warnings += skipped
    if (rows < 0).all():
        warnings.append(
            f"No time in {paths[0]} is for this gather (shot {headers.shot[0]} at {headers.station[0]}, and so on)."
        )
    return PanelPicks(rows, picks.phase, picks.time_s, picks.sigma_s, picks.sigma_s, picks.sigma_s).take(rows >= 0)


def _filtered(gather: Gather, band_hz: Sequence[float] | None) -> Array:
    """Causal, so that nothing appears ahead of an onset."""
    if band_hz is None:
        return find_band(gather.samples).above_noise(gather.samples)
    (low_hz, high_hz), rate_hz = band_hz, 1 / gather.interval_s
    if not 0 <= low_hz < high_hz or low_hz >= rate_hz / 2:
        raise InputError(f"--band needs a low and a higher frequency, the low one under {rate_hz / 2:g} Hz")
    samples = gather.samples - gather.samples[:, :1]
    for corner_hz, kind in ((low_hz, "high"), (high_hz, "low")):
        if 0 < corner_hz < rate_hz / 2:
            samples = signal.sosfilt(signal.butter(3, corner_hz, kind, fs=rate_hz, output="sos"), samples)
    return samples


def _chosen(panel: Panel, lines: list[str], gather: PathLike, warnings: list[str]) -> list[LineSection]:
    sections = {name_key(section.name): section for section in line_sections(panel)}
    names = [section.name for section in sections.values() if section.name]
    if absent := [line for line in lines if name_key(line) not in sections]:
        raise InputError(f"has no line {listed(absent)}; its lines are {listed(names, 40) or 'not named'}", gather)
    if not lines and len(names) > _MOST_LINES:
        warnings.append(
            f"Only the nearest lines were drawn. Choose with --line; the others are {listed(names[_MOST_LINES:], 40)}."
        )
    return [sections[name_key(line)] for line in lines] or list(sections.values())[:_MOST_LINES]


def draw_section(
    gather: PathLike,
    *,
    out: PathLike,
    reduce_m_s: float | None = None,
    style: str = "auto",
    band_hz: Sequence[float] | None = None,
    window_s: Sequence[float] | None = None,
    range_power: float | None = None,
    gain: float = 1.0,
    picks: Paths = (),
    predicted: Paths = (),
    reduced_m_s: float | None = None,
    stations: PathLike | None = None,
    shots: Paths | None = None,
    source_depth_m: float | None = None,
    headers: HeaderOverrides | None = None,
    lines: str | Iterable[str] = (),
) -> Summary:
    """Draw a gather's record section as the PNG file `out`.

    `reduce_m_s` is the reduction to draw with, and `window_s` the reduced times to show. `style` is wiggle, image or
    auto. Traces are scaled by range to `range_power`, or else each to itself. `predicted` is a table of picks drawn as
    lines; of a residuals table, its `predicted_s` is. Each of the shot `lines` has a panel with signed offsets; by
    default these are the four that pass nearest.
    """
    check_range("--reduce", reduce_m_s, 10, 20_000, "metres a second")
    check_range("--range-power", range_power, -5, 5, "an exponent")
    check_range("--gain", gain, 1e-6, 1e9, "a factor")
    if style not in ("auto", "wiggle", "image"):
        raise InputError(f"--style is {style}; choose from auto, wiggle and image")
    if (out := Path(out)).suffix.lower() != ".png":
        raise InputError("--out must name a .png file", out)
    if window_s and not -1e4 < window_s[0] < window_s[1] < 1e4:
        raise InputError("--window needs an earlier and a later time, in seconds")
    reading, picks, predicted = (
        Reading.of(headers, stations, shots, source_depth_m, reduced_m_s),
        as_paths(picks),
        as_paths(predicted),
    )
    panel = panel_of([read := reading.read(Path(gather))])
    if (reduce_m_s or range_power is not None) and not np.isfinite(read.headers.offset_m).all():
        raise InputError("gives no offsets, which --reduce and --range-power need", gather)
    reduce_m_s = reduce_m_s or reduced_m_s
    first_s, last_s = whole_window_s(panel, reduce_m_s)
    view = View(
        (window_s[0], window_s[1]) if window_s else (first_s, last_s),
        reduce_m_s,
        style,
        range_power,
        gain,
    )
    inputs = {"gather": Path(gather), "picks": picks, "predicted": predicted, **reading.inputs}
    settings = (
        reading.settings | {"band_hz": band_hz} | {k: v for k, v in vars(view).items() if not k.startswith("scale")}
    )
    with output("section", out.parent, inputs, settings, f"{out.stem}.summary.json") as result:
        if window_s and min(window_s[1], last_s) - max(window_s[0], first_s) < 0.2 * (window_s[1] - window_s[0]):
            result.warnings.append(f"Little of --window holds data: the traces run from {first_s:g} to {last_s:g} s.")
        if band_hz and band_hz[1] >= (top_hz := 0.5 / read.interval_s):
            result.warnings.append(f"The traces hold nothing over {top_hz:g} Hz, so --band's high corner is not used.")
        observed = _on_traces(picks, read, result.warnings)
        modelled = _on_traces(predicted, read, result.warnings, "predicted_s")
        sections = _chosen(panel, as_texts(lines), gather, result.warnings)
        samples = _filtered(read, band_hz)
        draw_lines(result.figure(out.name), Path(gather).stem, samples, sections, view, observed, modelled)
        result.summary["lines"] = [section.name for section in sections if section.name]
    return result.summary
