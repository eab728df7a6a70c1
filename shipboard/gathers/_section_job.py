"""`obsdeck section`: draws the record section of a gather, with any picks and predicted times on it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.basics._words import listed
from shipboard.experiment._band import find_band
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._panel import Panel, PanelPicks, trace_rows
from shipboard.formats.picks._pick_files import read_picks
from shipboard.gathers._composite import by_range
from shipboard.gathers._enhancement_inputs import Enhancement, check_band, check_window
from shipboard.gathers._line_sections import LineSection, line_sections
from shipboard.gathers._section_figure import View, draw_lines, whole_window_s
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, station_groups
from shipboard.jobs._output import Summary, output

_DEFAULT_LINES = 4  # how many of the nearest shot lines are drawn if none is named
_MOST_LINES_NAMED = 40  # in a message
_BUTTERWORTH_ORDER = 3  # at each corner of the band
_LEAST_FILLED_SHARE = 0.2  # a window that the traces fill less than this earns a warning


def _picks_on_traces(
    paths: list[Path], headers: Headers, warnings: list[str], column: str = "time_s"
) -> PanelPicks | None:
    """The times in `column` of these tables that are for the gather's traces, matched by shot and station."""
    if not paths:
        return None
    picks, reading_warnings = read_picks(paths, column=column)
    warnings += reading_warnings
    traces = trace_rows(headers, picks.shot, picks.station)
    if (traces < 0).all():
        warnings.append(
            f"No time in {paths[0]} is for this gather (shot {headers.shot[0]} at {headers.station[0]}, and so on)."
        )
    not_drawn = np.full(len(picks), np.nan)
    all_picks = PanelPicks(traces, picks.phase, picks.time_s, picks.sigma_s, picks.quality, signal_to_noise=not_drawn)
    return all_picks.take(traces >= 0)


def _band_passed(gather: Gather, band_hz: Sequence[float] | None) -> Gather:
    """The gather after a causal filter, which puts nothing ahead of an onset.

    It is a Butterworth band-pass, or without `band_hz` a high-pass from where arrivals rise above the noise.
    """
    if band_hz is None:
        return replace(gather, samples=find_band(gather.samples).above_noise(gather.samples))
    check_band(band_hz, gather.interval_s)
    rate_hz = 1 / gather.interval_s
    samples = gather.samples - gather.samples[:, :1]  # so that the filter does not start on a step
    for corner_hz, kind in zip(band_hz, ("highpass", "lowpass"), strict=True):
        if 0 < corner_hz < rate_hz / 2:
            coefficients = signal.butter(_BUTTERWORTH_ORDER, corner_hz, kind, fs=rate_hz, output="sos")
            samples = signal.sosfilt(coefficients, samples)
    return replace(gather, samples=samples)


def _station_panel(
    paths: list[Path],
    reading: GatherReader,
    band_hz: Sequence[float] | None,
    enhancement: Enhancement,
    view: View,
    warnings: list[str],
) -> Panel:
    """One station's traces as they are to be drawn: its first channel, or the sum of its hydrophone and vertical."""
    used = paths[: 2 if enhancement.pz_sum else 1]
    if len(paths) > len(used):
        warnings.append(f"A section shows one channel of each station, so {listed(paths[len(used) :])} were left out.")
    gathers = [_band_passed(reading.read(path), band_hz) for path in used]
    needs_offsets = view.reduce_m_s or view.range_power is not None
    if needs_offsets and not np.isfinite(gathers[0].headers.offset_m).all():
        raise InputError("gives no offsets, which --reduce and --range-power need", paths[0])
    nyquist_hz = 0.5 / gathers[0].interval_s
    if band_hz and band_hz[1] >= nyquist_hz:
        warnings.append(f"The traces hold nothing over {nyquist_hz:g} Hz, so --band's high corner is not used.")
    return enhancement.applied(gathers, paths[0], view.reduce_m_s, warnings)


def _composite(panels: list[Panel], paths: list[Path], lines: list[str], warnings: list[str]) -> Panel:
    """The traces of several stations by range: those of the named `lines`, or all of them."""
    parts = []
    for panel, path in zip(panels, paths, strict=True):
        if not np.isfinite(panel.headers.offset_m).all():
            raise InputError("gives no offsets, which a section of several gathers needs", path)
        if lines:
            parts += [section.panel for section in _chosen_sections(panel, lines, path, warnings)]
        else:
            parts.append(panel)
    return by_range(parts)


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
    gather: Paths,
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
    deconvolve_s: Sequence[float] | None = None,
    agc_s: float | None = None,
    mix_traces: int | None = None,
    pz_sum: bool = False,
    mute_previous: bool = False,
) -> Summary:
    """Draw a gather's record section, with a panel for each shot line. Several gathers are drawn as one, by range.

    Parameters
    ----------
    gather : path or paths
        SEG-Y, SU or SEG-2 files, or folders of them.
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
    deconvolve_s : pair of float, optional
        The gap and the operator length, in seconds, of a predictive deconvolution against the airgun's bubble.
    agc_s : float, optional
        The window, in seconds, of an automatic gain control.
    mix_traces : int, optional
        Average each trace of a line over this odd number of neighbours, lined up at `reduce_m_s` or at 6000 m/s.
    pz_sum : bool, default False
        Sum a station's hydrophone and vertical so that the water multiple cancels.
    mute_previous : bool, default False
        Mute the water waves of earlier shots.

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
    check_window(window_s)

    reading = GatherReader.of(headers, stations, shots, source_depth_m, reduced_m_s)
    enhancement = Enhancement(deconvolve_s, agc_s, mix_traces, pz_sum, mute_previous)
    picks = as_paths(picks)
    predicted = as_paths(predicted)
    lines = as_texts(lines)
    view = View((0, 0), reduce_m_s or reduced_m_s, style, range_power, gain)
    warnings: list[str] = []
    groups = station_groups(as_paths(gather), reading)
    paths = [group[0] for group in groups]
    panels = [_station_panel(group, reading, band_hz, enhancement, view, warnings) for group in groups]
    if len(panels) == 1:
        panel = panels[0]
        title = paths[0].stem
        sections = _chosen_sections(panel, lines, paths[0], warnings)
    else:
        panel = _composite(panels, paths, lines, warnings)
        title = f"{listed([path.stem for path in paths])}, by range"
        sections = line_sections(panel)
    first_s, last_s = whole_window_s(panel, view.reduce_m_s)
    view = replace(view, window_s=(window_s[0], window_s[1]) if window_s else (first_s, last_s))

    inputs = {"gather": as_given(gather), "picks": picks, "predicted": predicted, **reading.inputs}
    settings = reading.settings | {
        "band_hz": band_hz,
        "window_s": view.window_s,
        "reduce_m_s": view.reduce_m_s,
        "style": style,
        "range_power": range_power,
        "gain": gain,
        **vars(enhancement),
    }
    with output("section", out.parent, inputs, settings, f"{out.stem}.summary.json") as result:
        if window_s:
            result.warnings += _window_warnings(window_s, first_s, last_s)
        result.warnings += dict.fromkeys(warnings)
        observed = _picks_on_traces(picks, panel.headers, result.warnings)
        modelled = _picks_on_traces(predicted, panel.headers, result.warnings, "predicted_s")
        draw_lines(result.figure(out.name), title, panel.channels[0], sections, view, observed, modelled)
        result.summary["lines"] = [section.name for section in sections if section.name] or lines
    return result.summary
