"""`obsdeck invert waveform`: from gathers along a line to a 2-D model. `_inversion.py` has the method."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._warnings import WarningKind, kind_of
from shipboard.experiment._executor import executor
from shipboard.formats.models._profile_table import read_profile
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, station_groups
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._from_picks import starting_profile
from shipboard.picking._pick_job import pick
from shipboard.waveform._data_inputs import of_one_component, read_survey
from shipboard.waveform._inversion import Inversion, Plan
from shipboard.waveform._inversion_results import write_results
from shipboard.waveform._inversion_setup import (
    choose_physics,
    delay_smoothing,
    open_cache,
    read_wavelet,
    starting_model,
    waveform_smoothing,
)
from shipboard.waveform._plane_inputs import checked_band, plane_of, within_offsets

_FEWEST_PICKS = 20
_DEEPEST_GHOST_M = 100
_LONGEST_SMOOTHING_M = 20_000


def _check_lengths(flag: str, lengths_m: Sequence[float] | None, most_m: float) -> None:
    for length_m in lengths_m or ():
        check_range(flag, length_m, 0.1, most_m, "metres")


def _fitted_wavelet_warning(files: list[Path]) -> str:
    """It names a wavelet.csv that lies beside the gathers, if there is one."""
    beside = {path.parent / "wavelet.csv" for path in files}
    suggestion = next((path for path in beside if path.exists()), "FILE")
    return (
        "The wavelet was fitted, and timed by the picks. If they are late the model is too slow, and may have "
        f"false structure though it fits. Where the wavelet is known, give --wavelet {suggestion}."
    )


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

    Called again after a stop, with the same arguments, it resumes.

    Parameters
    ----------
    gathers : path or paths
        Ocean-bottom or redatumed gathers, or folders of them.
    stations : path
        The table of stations.
    shots : path or paths
        The tables or logs of shots.
    out : path
        The folder for `model.nc`, `residuals.csv`, `history.csv`, `wavelet.csv`, the figures and `summary.json`.
    profile : path, optional
        A table of `depth_m` and `vp_m_s` to start from. By default, a smooth profile is fitted to the picks.
    model : path, optional
        In place of `profile`: a 2-D `model.nc` or a tomo2d mesh. It has its own seafloor and sound speed.
    picks : path or paths, optional
        P picks, which place the windows. By default the gathers are picked, into `picks/picks.csv` under `out`.
    misfit : {"both", "delay", "waveform"}, default "both"
        Which stages to run.
    band_hz : (float, float), optional
        The lowest and highest frequency to fit. The default is the band of the first arrivals.
    offsets_m : (float, float), optional
        The least and greatest range to use, in metres. By default all are used.
    window_s : float, optional
        The length of waveform to fit after each pick, in seconds. The default is two periods.
    wavelet : path, optional
        A table of `time_s` and `amplitude`: the source's far-field pressure, with the instrument's response. By default
        the wavelet is fitted.
    ghosts_m : sequence of float, default ()
        Depths below the sea surface, in metres, from each of which `wavelet` gains a ghost.
    component : {"pressure", "vertical"}, optional
        The default is pressure, unless more stations have the vertical.
    iterations : int, default 10
        The most in each stage. The first stage of delays has half as many.
    smoothing_m : (float, float), optional
        The smoothing for waveforms in the top band, along and down, in metres. The default is 0.4 by 0.15 wavelengths.
    delay_smoothing_m : (float, float), optional
        The same for delays. The default is 1.1 by 0.2 wavelengths.
    spacing_m : float, optional
        The width of the finite differences' cells, in metres. By default it suits each stage's band.
    acoustic : bool, default False
        Leave out shear waves.
    free_surface : bool, optional
        Whether to model the sea surface. By default it is modelled if its echo could fall in the windows.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres. By default it comes from `shots`.
    sound_speed : path or float, optional
        A cast's file, or a speed in m/s. The default is the model's own, or else 1500 m/s.
    bathymetry : path, optional
        The seafloor from which a profile hangs. By default that is made from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in metres, in place of `bathymetry`.
    reduced_m_s : float, optional
        The reduction velocity that has already been applied to the gathers, in m/s.
    headers : HeaderOverrides, optional
        What to believe in place of the gathers' own headers.
    scheduler : str, optional
        The address of a dask.distributed scheduler. By default the work is done on this machine.
    porosity : bool, default False
        Also estimate porosity and permeability, roughly, for basalt.

    Returns
    -------
    dict
        The summary. Besides `version`, `obsdeck`, `command`, `inputs`, `settings`, `figures`, `warnings` and
        `warning_kinds`, which every summary has, it holds:

        - `traces`: the number that were used in the whole band.
        - `band_hz`, `component`, `free_surface`, `smoothing_m`, `delay_smoothing_m`: the values that were used.
        - `spacing_m`: the width of the finite differences' cells for the whole band.
        - `deepest_ray_m`: the depth below the seafloor within which 99% of the rays turn.
        - `start_delay_rms_s`, `delay_rms_s`: the RMS cross-correlation delay, at the start and at the end.
        - `pick_rms_s`: the RMS of the picks less the ray times through the final model.
        - `variance_reduction`: the share of the waveform misfit that the waveform stages removed, or None without them.
        - `correlation`: the median correlation of a trace with its synthetic.
        - `resumed_evaluations`: how many results were taken from a stopped run.
        - With `porosity`, if the rays cross rock of 3500 to 6000 m/s: `relations`, which names the formulas, and
          `porosity_range_percent` and `log10_permeability_range` (of m²), from the 5th to the 95th percentile.
    """
    check_range("--iterations", iterations, 1, 1000, "a count")
    check_range("--window", window_s, 0.001, 60, "seconds")
    check_range("--spacing", spacing_m, 0.01, 5000, "metres")
    _check_lengths("--ghost", ghosts_m, _DEEPEST_GHOST_M)
    _check_lengths("--smoothing", smoothing_m, _LONGEST_SMOOTHING_M)
    _check_lengths("--delay-smoothing", delay_smoothing_m, _LONGEST_SMOOTHING_M)
    if misfit not in ("both", "delay", "waveform"):
        raise InputError(f"--misfit is {misfit}; choose both, delay or waveform")
    if component not in (None, "pressure", "vertical"):
        raise InputError(f"--component is {component}; choose pressure or vertical")
    if profile and model:
        raise InputError("give --profile or --model, not both")
    if ghosts_m and not wavelet:
        raise InputError("--ghost goes with --wavelet; a fitted wavelet has its ghosts already")

    warnings: list[str] = []
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    band = checked_band(band_hz)
    reading = GatherReader.of(headers, stations, shots, source_depth_m, reduced_m_s)
    by_station = station_groups(as_paths(gathers), reading)
    files, vertical, line_source = of_one_component(by_station, reading, component, warnings)
    earth = read_profile(Path(profile))[0] if profile else model
    pick_files = as_paths(picks)
    inputs = {
        "gathers": files,
        **reading.inputs,
        **vars(ocean),
        "picks": pick_files,
        "profile": profile and Path(profile),
        "model": model and Path(model),
        "wavelet": wavelet and Path(wavelet),
    }
    settings = {
        "band_hz": band_hz,
        "offsets_m": offsets_m,
        "window_s": window_s,
        "ghosts_m": ghosts_m,
        "smoothing_m": smoothing_m,
        "delay_smoothing_m": delay_smoothing_m,
        "spacing_m": spacing_m,
        "source_depth_m": source_depth_m,
        "water_depth_m": water_depth_m,
        "reduced_m_s": reduced_m_s,
        "misfit": misfit,
        "iterations": iterations,
        "acoustic": acoustic,
        "component": component,
        "porosity": porosity,
        **reading.settings,
    }
    with executor(scheduler), output("invert waveform", Path(out), inputs, settings) as result:
        # The picks, and the data round them.
        if not pick_files:
            pick_files = [result.folder / "picks" / "picks.csv"]
            pick(
                files,
                out=pick_files[0],
                figures=False,
                stations=stations,
                shots=shots,
                source_depth_m=source_depth_m,
                reduced_m_s=reduced_m_s,
                headers=headers,
            )
        times = TravelTimes.read(stations, shots, pick_files, source_depth_m, ocean)
        times.need(_FEWEST_PICKS, "waveform inversion")
        times = times.take(within_offsets(times.arrivals.range_m(times.geometry), offsets_m))
        plane = plane_of(times.geometry, earth or starting_profile(times), ocean, warnings)
        given_wavelet = None
        if wavelet:
            given_wavelet = read_wavelet(Path(wavelet), ghosts_m, not line_source, float(plane.water.at(0)))
        survey, rows = read_survey(files, reading, times, plane, vertical, band, window_s)

        # The inversion.
        start, wavelength_m = starting_model(plane.model, survey)
        physics = choose_physics(survey, start, acoustic, free_surface, spacing_m, window_s)
        if physics.free_surface and ghosts_m:
            warnings.append("The sea surface was modelled, and makes ghosts of its own; --ghost added more.")
        plan = Plan(
            delays=misfit != "waveform",
            waveforms=misfit != "delay",
            iterations=iterations,
            delay_smoothing_m=delay_smoothing(delay_smoothing_m, wavelength_m),
            smoothing_m=waveform_smoothing(smoothing_m, wavelength_m),
            window_s=window_s,
            wavelet=given_wavelet,
        )
        cache = open_cache(Path(out) / ".resume", survey, physics, plan, start, line_source)
        inversion = Inversion(survey, physics, plan, cache, start)
        fits = inversion.run()

        # The results.
        irrelevant = [WarningKind.ASSUMED_SOUND_SPEED] if model else []  # a model brings its own water
        result.warnings += [warning for warning in times.warnings + warnings if kind_of(warning) not in irrelevant]
        inverted_picks = replace(times.take(rows), geometry=plane.geometry)
        write_results(result, inverted_picks, inversion, fits, point=not line_source, porosity=porosity)
        if not wavelet:
            result.warnings.append(_fitted_wavelet_warning(files))
    cache.discard()
    return result.summary
