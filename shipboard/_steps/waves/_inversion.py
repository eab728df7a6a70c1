"""`obsdeck invert waveform`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, check_range
from obsdeck._errors import InputError
from obsdeck._table import read_table
from shipboard._executor import executor
from shipboard._steps._first_breaks import Times
from shipboard._steps._gather_files import HeaderOverrides, Reading, station_groups
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Summary, output
from shipboard._steps._pick import pick
from shipboard._steps.waves._line import Plane, checked_band, plane_of, within_offsets
from shipboard._steps.waves._results import write_results
from shipboard._steps.waves._windows import of_one_component, read_survey
from shipboard.formats._profile import read_profile
from shipboard.forward._grid_model import GridModel
from shipboard.inversion.waveform._inversion import WAVEFORM_PERIODS, Inversion, Lengths, Plan, band_tops_hz
from shipboard.inversion.waveform._notebook import Notebook
from shipboard.inversion.waveform._stage import Physics, fresnel_m
from shipboard.inversion.waveform._survey import Survey, period_s
from shipboard.inversion.waveform._wavelet import Wavelet

_FEWEST_PICKS, _MOST_NODES = 20, 5_000_000
_DELAY_SMOOTHING, _SMOOTHING = (1.1, 0.2), (0.4, 0.15)  # in wavelengths: the paper's 375 by 62.5 m, and 125 m
_FASTER, _SLOWER = 1.15, 0.7  # than any rock of the start, a model may get


def _given_wavelet(path: Path, ghosts_m: Sequence[float], point: bool, water_m_s: float) -> Wavelet:
    table = read_table(path, "amplitude")
    time_s, amplitude = (
        table.numbers("time_s", within=(-10, 30), hint="give seconds after the shot"),
        table.numbers("amplitude"),
    )
    table.refuse(
        np.diff(time_s, prepend=-11) <= 0, lambda row: f"time_s {time_s[row]:g} is not after the row before it"
    )
    if len(time_s) < 3 or not amplitude.any():
        raise InputError("needs three samples or more, not all zero", path)
    found = Wavelet(time_s, amplitude / np.abs(amplitude).max() * np.gradient(time_s) / np.ptp(time_s), point)
    for depth_m in ghosts_m:
        found = found.with_ghost(depth_m, water_m_s)
    return found


def _laid_out(plane: Plane, survey: Survey) -> tuple[GridModel, float]:
    """The start, on a grid that is fine beside a wavelength and deep enough for the rays, and that wavelength."""
    model, traces, top_hz = plane.model, survey.traces, survey.band_hz[1]
    along_m, step_m = (
        np.append(traces.source_m[:, 0], traces.receiver_m[:, 0]),
        model.vp_m_s[:, 0, 0].min() / top_hz / 10,
    )
    range_m = np.abs(traces.receiver_m - traces.source_m)[:, 0].max()

    def down_to(base_m: float, coarser: float) -> GridModel:
        x_m = np.arange(along_m.min() - 20 * step_m, along_m.max() + 22 * step_m, 2 * coarser * step_m)
        depth_m = np.arange(0, base_m + 4 * coarser * step_m, coarser * step_m)
        if len(x_m) * len(depth_m) > _MOST_NODES:
            raise InputError(f"the model would have {len(x_m)} by {len(depth_m)} nodes; lower --band or --offsets")
        return model.on(x_m, np.zeros(1), depth_m)

    rough = down_to(max(min(model.depth_m[-1], range_m / 2), range_m / 5), 2)
    turning_m = survey.rays(rough).turning_m
    deep_m_s, usual_m_s = np.interp(np.percentile(turning_m, [99, 50]), rough.depth_m, rough.vp_m_s.mean(axis=(0, 1)))
    return down_to(np.percentile(turning_m, 99) + fresnel_m(deep_m_s, top_hz, range_m), 1), usual_m_s / top_hz


def _physics(
    survey: Survey,
    start: GridModel,
    acoustic: bool,
    free_surface: bool | None,
    spacing_m: float | None,
    window_s: float,
) -> Physics:
    water_m_s = float(survey.water.speed_m_s.min())
    if free_surface is None:
        free_surface = bool(
            2 * min(survey.traces.source_m[:, 1].min(), survey.traces.receiver_m[:, 1].min()) / water_m_s
            < 1.5 * window_s
        )
    slowest_m_s = float(start.vp_m_s.min())
    limits_m_s = max(_SLOWER * slowest_m_s, min(water_m_s, slowest_m_s)), _FASTER * float(start.vp_m_s.max())
    return Physics(not acoustic, free_surface, spacing_m, (min(limits_m_s[0], water_m_s), limits_m_s[1]))


def _lengths(given_m: Sequence[float] | None, usual: Lengths, wavelength_m: float) -> Lengths:
    return (given_m[0], given_m[1]) if given_m else (usual[0] * wavelength_m, usual[1] * wavelength_m)


def invert_waveform(
    gathers: Paths,
    *,
    stations: PathLike,
    shots: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    model: PathLike | None = None,
    picks: Paths = (),
    misfit: str = "both",
    band_hz: Sequence[float] | None = None,
    offsets_m: Sequence[float] | None = None,
    window_s: float | None = None,
    wavelet: PathLike | None = None,
    ghosts_m: Sequence[float] = (),
    component: str | None = None,
    iterations: int = 10,
    smoothing_m: Sequence[float] | None = None,
    delay_smoothing_m: Sequence[float] | None = None,
    spacing_m: float | None = None,
    acoustic: bool = False,
    free_surface: bool | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    reduced_m_s: float | None = None,
    headers: HeaderOverrides | None = None,
    scheduler: str | None = None,
    porosity: bool = False,
) -> Summary:
    """Invert the first arrivals of gathers along a line for a 2-D model: by their delays, and then their waveforms.

    It starts from `profile`, from `model`, or from the picks' own profile. With no `picks`, it picks. `misfit` is
    both, delay or waveform. Each smoothing is a horizontal and a vertical length. `wavelet` is a table of time_s and
    amplitude, which gains a ghost from each of `ghosts_m`. `porosity` also estimates porosity and permeability.
    Called again after a stop, it resumes.
    """
    settings = {name: value for name, value in locals().items() if name.endswith(("_m", "_s", "_hz"))}
    settings |= {"misfit": misfit, "iterations": iterations, "acoustic": acoustic, "component": component}
    settings["porosity"] = porosity
    check_range("--iterations", iterations, 1, 1000, "a count")
    check_range("--window", window_s, 0.001, 60, "seconds")
    check_range("--spacing", spacing_m, 0.01, 5000, "metres")
    for flag, values in (("--ghost", ghosts_m), ("--smoothing", smoothing_m), ("--delay-smoothing", delay_smoothing_m)):
        for value in values or ():
            check_range(flag, value, 0.1, 100 if flag == "--ghost" else 20_000, "metres")
    for fault, cause in (
        (misfit not in ("both", "delay", "waveform"), f"--misfit is {misfit}; choose both, delay or waveform"),
        (component not in (None, "pressure", "vertical"), f"--component is {component}; choose pressure or vertical"),
        (profile and model, "give --profile or --model, not both"),
        (ghosts_m and not wavelet, "--ghost goes with --wavelet; a fitted wavelet has its ghosts already"),
    ):
        if fault:
            raise InputError(cause)
    ocean, band, warnings = OceanOptions.of(sound_speed, bathymetry, water_depth_m), checked_band(band_hz), list[str]()
    reading = Reading.of(headers, stations, shots, source_depth_m, reduced_m_s)
    files, vertical, line_source = of_one_component(
        station_groups(as_paths(gathers), reading), reading, component, warnings
    )
    earth = read_profile(Path(profile))[0] if profile else model
    inputs = {"gathers": files, **reading.inputs, **vars(ocean), "picks": (picks := as_paths(picks))}
    inputs |= {
        "profile": profile and Path(profile),
        "model": model and Path(model),
        "wavelet": wavelet and Path(wavelet),
    }
    with executor(scheduler), output("invert waveform", Path(out), inputs, settings | reading.settings) as result:
        if not picks:
            picks, tables = [result.folder / "picks" / "picks.csv"], {"stations": stations, "shots": shots}
            own = {"source_depth_m": source_depth_m, "reduced_m_s": reduced_m_s, "headers": headers, **tables}
            pick(files, out=picks[0], figures=False, **own)  # type: ignore[arg-type]
        (times := Times.read(stations, shots, picks, source_depth_m, ocean)).need(_FEWEST_PICKS, "waveform inversion")
        times = times.take(within_offsets(times.arrivals.range_m(times.geometry), offsets_m))
        plane = plane_of(times.geometry, earth or times.smooth_profile(), ocean, warnings)
        given = _given_wavelet(Path(wavelet), ghosts_m, not line_source, float(plane.water.at(0))) if wavelet else None
        survey, rows = read_survey(files, reading, times, plane, vertical, band, window_s)
        start, wavelength_m = _laid_out(plane, survey)
        longest_s = window_s or WAVEFORM_PERIODS * period_s(survey.usual_hz, band_tops_hz(survey.band_hz)[0])
        physics = _physics(survey, start, acoustic, free_surface, spacing_m, longest_s)
        if physics.free_surface and ghosts_m:
            warnings.append("The sea surface was modelled, and makes ghosts of its own; --ghost added more.")
        lengths = (
            _lengths(delay_smoothing_m, _DELAY_SMOOTHING, wavelength_m),
            _lengths(smoothing_m, _SMOOTHING, wavelength_m),
        )
        plan = Plan(misfit != "waveform", misfit != "delay", iterations, *lengths, window_s, given)
        problem = [str((physics, window_s, survey.band_hz, vertical, line_source)), *vars(survey.traces).values()]
        problem += [start.x_m, start.floor_m, start.vp_m_s, *vars(survey.water).values()]
        notebook = Notebook(Path(out) / ".resume", problem + ([given.time_s, given.amplitude] if given else []))
        fits = (inversion := Inversion(survey, physics, plan, notebook, start)).run()
        moot = ocean.assumed_speed(times.geometry) if model else []  # a model brings its own water
        result.warnings += [own for own in times.warnings + warnings if own not in moot]
        fitted = replace(times.take(rows), geometry=plane.geometry)
        write_results(result, fitted, inversion, fits, not line_source, porosity)
        if not wavelet:
            beside = next((own for own in {path.parent / "wavelet.csv" for path in files} if own.exists()), "FILE")
            result.warnings.append(
                "The wavelet was fitted, and timed by the picks. If they are late the model is too slow, and may have "
                f"false structure though it fits. Where the wavelet is known, give --wavelet {beside}."
            )
    notebook.discard()
    return result.summary
