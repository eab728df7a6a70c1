"""`obsdeck section`: draws the record section of a gather, with any picks and predicted times on it."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy import signal

from obsdeck.basics._arguments import PathLike, Paths, as_paths, as_texts, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.experiment._band import find_band
from shipboard.experiment._gather import Gather
from shipboard.experiment._panel import Panel, PanelPicks
from shipboard.formats.picks._pick_files import read_picks
from shipboard.gathers._line_sections import LineSection, line_sections
from shipboard.gathers._section_figure import View, draw_lines, whole_window_s
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, panel_of
from shipboard.jobs._output import Summary, output

_DEFAULT_LINES = 4  # how many of the nearest shot lines are drawn if none is named
_MOST_LINES_NAMED = 40  # in a message
_BUTTERWORTH_ORDER = 3  # at each corner of the band
_LATEST_WINDOW_S = 1e4
_LEAST_FILLED_SHARE = 0.2  # a window that the traces fill less than this earns a warning


def _picks_on_traces(
    paths: list[Path], gather: Gather, warnings: list[str], column: str = "time_s"
) -> PanelPicks | None:
    """The times in `column` of these tables that are for the gather's traces, matched by shot and station."""
    if not paths:
        return None
    picks, reading_warnings = read_picks(paths, column=column)
    warnings += reading_warnings
    headers = gather.headers
    trace_by_names = {}
    for trace, (shot, station) in enumerate(zip(headers.shot, headers.station, strict=True)):
        trace_by_names[name_key(shot), name_key(station)] = trace
    names = zip(map(name_key, picks.shot), map(name_key, picks.station), strict=True)
    traces = np.array([trace_by_names.get(pair, -1) for pair in names])
    if (traces < 0).all():
        warnings.append(
            f"No time in {paths[0]} is for this gather (shot {headers.shot[0]} at {headers.station[0]}, and so on)."
        )
    filler = picks.sigma_s  # for the columns that are not drawn
    all_picks = PanelPicks(traces, picks.phase, picks.time_s, picks.sigma_s, quality=filler, signal_to_noise=filler)
    return all_picks.take(traces >= 0)


def _filtered(gather: Gather, band_hz: Sequence[float] | None) -> Array:
    """The samples after a causal filter, which puts nothing ahead of an onset.

    It is a Butterworth band-pass, or without `band_hz` a high-pass from where arrivals rise above the noise.
    """
    if band_hz is None:
        return find_band(gather.samples).above_noise(gather.samples)
    low_hz, high_hz = band_hz
    rate_hz = 1 / gather.interval_s
    nyquist_hz = rate_hz / 2
    if not 0 <= low_hz < high_hz or low_hz >= nyquist_hz:
        raise InputError(f"--band needs a low and a higher frequency, the low one under {nyquist_hz:g} Hz")
    samples = gather.samples - gather.samples[:, :1]  # so that the filter does not start on a step
    for corner_hz, kind in ((low_hz, "highpass"), (high_hz, "lowpass")):
        if 0 < corner_hz < nyquist_hz:
            coefficients = signal.butter(_BUTTERWORTH_ORDER, corner_hz, kind, fs=rate_hz, output="sos")
            samples = signal.sosfilt(coefficients, samples)
    return samples


def _chosen_sections(panel: Panel, lines: list[str], gather: PathLike, warnings: list[str]) -> list[LineSection]:
    """The sections of the named lines, or of the nearest ones if none is named."""
    sections = {name_key(section.name): section for section in line_sections(panel)}
    names = [section.name for section in sections.values() if section.name]
    absent = [line for line in lines if name_key(line) not in sections]
    if absent:
        present = listed(names, _MOST_LINES_NAMED) or "not named"
        raise InputError(f"has no line {listed(absent)}; its lines are {present}", gather)
    if lines:
        return [sections[name_key(line)] for line in lines]
    if len(names) > _DEFAULT_LINES:
        others = listed(names[_DEFAULT_LINES:], _MOST_LINES_NAMED)
        warnings.append(f"Only the nearest lines were drawn. Choose with --line; the others are {others}.")
    return list(sections.values())[:_DEFAULT_LINES]


def _window_warnings(window_s: Sequence[float], first_s: float, last_s: float) -> list[str]:
    """A warning if the traces, which run from `first_s` to `last_s`, fill little of the window."""
    filled_s = min(window_s[1], last_s) - max(window_s[0], first_s)
    if filled_s < _LEAST_FILLED_SHARE * (window_s[1] - window_s[0]):
        return [f"Little of --window holds data: the traces run from {first_s:g} to {last_s:g} s."]
    return []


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
    """Draw a gather's record section, with a panel for each shot line.

    Parameters
    ----------
    gather : path
        A SEG-Y, SU or SEG-2 file.
    out : path
        The figure, NAME.png. The summary goes beside it, as NAME.summary.json.
    reduce_m_s : float, optional
        The reduction velocity to draw with, in m/s. By default it is `reduced_m_s`, or else there is no reduction.
    style : str, default "auto"
        wiggle, image or auto. The last draws wiggles for up to 130 traces, and an image for more.
    band_hz : pair of float, optional
        The corners of a causal Butterworth band-pass, in Hz. By default a causal high-pass takes off the noise below
        the band of the arrivals.
    window_s : pair of float, optional
        The first and last reduced time to show, in seconds. By default the whole trace is shown.
    range_power : float, optional
        Multiply amplitudes by range to this power. By default each trace is scaled to itself.
    gain : float, default 1.0
        A further factor on all amplitudes.
    picks : path or paths, optional
        Tables of picks, which are drawn with error bars of one sigma.
    predicted : path or paths, optional
        Tables of picks, which are drawn as lines. Of a table of residuals, the column `predicted_s` is drawn.
    reduced_m_s : float, optional
        A reduction velocity, in m/s, that has been applied to the file and is not in its headers.
    stations : path, optional
        A table of stations, whose positions replace the headers'. It goes with `shots`.
    shots : path or paths, optional
        Tables or logs of shots, whose positions replace the headers'. It goes with `stations`.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres.
    headers : HeaderOverrides, optional
        Other values to use in place of the headers'.
    lines : str or iterable of str, optional
        The shot lines to draw, each with offsets signed along it. By default, the four that pass nearest.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings` and `figures`, it holds:

        lines : list of str
            The names of the lines that were drawn. It is empty if the gather names none.
    """
    check_range("--reduce", reduce_m_s, 10, 20_000, "metres a second")
    check_range("--range-power", range_power, -5, 5, "an exponent")
    check_range("--gain", gain, 1e-6, 1e9, "a factor")
    if style not in ("auto", "wiggle", "image"):
        raise InputError(f"--style is {style}; choose from auto, wiggle and image")
    out = Path(out)
    if out.suffix.lower() != ".png":
        raise InputError("--out must name a .png file", out)
    if window_s and not -_LATEST_WINDOW_S < window_s[0] < window_s[1] < _LATEST_WINDOW_S:
        raise InputError("--window needs an earlier and a later time, in seconds")

    reading = GatherReader.of(headers, stations, shots, source_depth_m, reduced_m_s)
    picks = as_paths(picks)
    predicted = as_paths(predicted)
    traces = reading.read(Path(gather))
    panel = panel_of([traces])
    needs_offsets = reduce_m_s or range_power is not None
    if needs_offsets and not np.isfinite(traces.headers.offset_m).all():
        raise InputError("gives no offsets, which --reduce and --range-power need", gather)
    reduce_m_s = reduce_m_s or reduced_m_s
    first_s, last_s = whole_window_s(panel, reduce_m_s)
    shown_s = (window_s[0], window_s[1]) if window_s else (first_s, last_s)
    view = View(shown_s, reduce_m_s, style, range_power, gain)

    inputs = {"gather": Path(gather), "picks": picks, "predicted": predicted, **reading.inputs}
    settings = reading.settings | {
        "band_hz": band_hz,
        "window_s": shown_s,
        "reduce_m_s": reduce_m_s,
        "style": style,
        "range_power": range_power,
        "gain": gain,
    }
    with output("section", out.parent, inputs, settings, f"{out.stem}.summary.json") as result:
        if window_s:
            result.warnings += _window_warnings(window_s, first_s, last_s)
        nyquist_hz = 0.5 / traces.interval_s
        if band_hz and band_hz[1] >= nyquist_hz:
            result.warnings.append(
                f"The traces hold nothing over {nyquist_hz:g} Hz, so --band's high corner is not used."
            )
        observed = _picks_on_traces(picks, traces, result.warnings)
        modelled = _picks_on_traces(predicted, traces, result.warnings, "predicted_s")
        sections = _chosen_sections(panel, as_texts(lines), gather, result.warnings)
        samples = _filtered(traces, band_hz)
        draw_lines(result.figure(out.name), Path(gather).stem, samples, sections, view, observed, modelled)
        result.summary["lines"] = [section.name for section in sections if section.name]
    return result.summary
