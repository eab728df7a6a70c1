"""`obsdeck model waves`: synthetic gathers by 2-D finite differences. `_runs.py` plans the runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from obsdeck.archive._channels import band_code
from obsdeck.basics._arguments import PathLike, Paths, as_given, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._executor import executor
from shipboard.experiment._gather import Gather
from shipboard.experiment._streamer_line import groups
from shipboard.formats.models._profile_table import read_profile
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.traces._segy_writer import shot_numbers, write_segy
from shipboard.forward._elastic import usual_vs_m_s
from shipboard.forward._reflectivity import source_spectrum
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Output, Summary, file_name, output
from shipboard.jobs._spread_inputs import headers_of_pairs
from shipboard.waveform._inversion_figure import draw_waves
from shipboard.waveform._plane_inputs import Plane, checked_band, plane_of, within_offsets
from shipboard.waveform._runs import SAMPLES_PER_PERIOD, RunOptions, Runs

_CHANNEL_CODES = {"pressure": "DH", "vertical": "HZ"}  # of each component, after the band's letter

# Samples before the shot, for the picker.
_LEAST_LEAD = 100
_MOST_LEAD = 1000

# The first arrival, against which noise is scaled.
_ONSET_OF_PEAK = 1e-3  # it begins where a trace passes this share of its peak
_FIRST_ARRIVAL_PERIODS = 3  # and lasts this long, at the top of the band

_WAVELET_PERIODS = 2  # the length of wavelet.csv, at the bottom of the band
_WAVELET_PADDING = 4  # the length of its transform over its own

_MOST_CELL_UPDATES = 5e12  # some hours of one core
_CLUSTER_FACTOR = 100  # a cluster may do this many times as much
_MOST_SAMPLES = 5e8  # 2 GB a component


def _checked_components(components: str | Sequence[str]) -> list[str]:
    """The names as a list, each once."""
    if isinstance(components, str):
        components = [components]
    names = list(dict.fromkeys(components))
    if not names or not all(name in _CHANNEL_CODES for name in names):
        raise InputError("--component is pressure or vertical")
    return names


def _pairs_to_model(plane: Plane, pairs: Array, offsets_m: Sequence[float] | None) -> Array:
    """Those rows of shot and station whose ranges are within the offsets."""
    station_m, shot_m = plane.ends_m(pairs[:, 0], pairs[:, 1], from_shots=False)
    range_m = np.abs(station_m[:, 0] - shot_m[:, 0])
    return np.asarray(pairs[within_offsets(range_m, offsets_m)])


def _check_affordable(runs: Runs, traces: int, on_cluster: bool) -> None:
    most_updates = _MOST_CELL_UPDATES * _CLUSTER_FACTOR if on_cluster else _MOST_CELL_UPDATES
    if runs.cell_updates > most_updates or traces * runs.samples > _MOST_SAMPLES:
        cause = f"{runs.length_s:.3g} s up to {runs.band_hz[1]:g} Hz is too much to compute"
        raise InputError(cause + "; lower --band, --length or --offsets")


def _assumed_vs_warning(path: Path, plane: Plane, least_vs_m_s: float) -> str:
    warning = f"{path} has no Vs, so that of young oceanic crust was taken"
    if usual_vs_m_s(plane.model.vp_m_s[:, 0, 0]).min() < least_vs_m_s:
        warning += f", but no less than the {least_vs_m_s:.0f} m/s that the grid can carry"
    return warning + "."


def _with_noise(samples: Array, share: float, random: np.random.Generator) -> Array:
    """The traces with white noise, whose standard deviation is a share of the peak of the weakest first arrival."""
    size = np.abs(samples)
    onset = (size > _ONSET_OF_PEAK * size.max(axis=1, keepdims=True)).argmax(axis=1)
    since_onset = np.arange(size.shape[1]) - onset[:, None]
    first_peaks = (size * (since_onset < _FIRST_ARRIVAL_PERIODS * SAMPLES_PER_PERIOD)).max(axis=1)
    weakest = min(first_peaks[first_peaks > 0], default=0)
    return samples + random.normal(0, share * weakest, samples.shape).astype(np.float32)


def _lead_samples(interval_s: float) -> int:
    """How many samples to put before the shot. SEG-Y counts the first sample's time in whole milliseconds."""
    for count in range(_LEAST_LEAD, _MOST_LEAD + 1):
        lead_ms = round(count * interval_s * 1e3, 6)
        if lead_ms % 1 == 0:
            return count
    return 0


def _write_gathers(
    result: Output, plane: Plane, pairs: Array, traces: dict[str, Array], interval_s: float, noise: float
) -> None:
    """Writes a SEG-Y file for each station and component, and draws those of the middle station."""
    geometry = plane.geometry
    geographic = geometry.frame.origin is not None
    random = np.random.default_rng(0)
    lead = _lead_samples(interval_s)
    rows_by_station = groups(pairs[:, 1])
    for number, rows in enumerate(rows_by_station):
        shot, station = pairs[rows].T
        headers = replace(headers_of_pairs(geometry, shot, station), start_s=np.full(len(rows), -lead * interval_s))
        gathers = []
        for component, samples in traces.items():
            padded = np.pad(samples[rows], ((0, 0), (lead, 0)))
            channel = band_code(1 / interval_s, False) + _CHANNEL_CODES[component]
            gather = Gather(
                _with_noise(padded, noise, random), interval_s, headers, channel, geographic, line_source=True
            )
            write_segy(result.folder / f"{file_name(headers.station[0])}.{channel}.segy", gather)
            gathers.append(gather)
        if number == len(rows_by_station) // 2:
            shots_m, station_m = plane.ends_m(shot, station, from_shots=True)
            draw_waves(result.figure("waves.png"), plane.model, gathers, shots_m, station_m)


def _write_wavelet(path: Path, band_hz: tuple[float, float], interval_s: float) -> None:
    count = int(_WAVELET_PERIODS / band_hz[0] / interval_s)
    omega = 2 * np.pi * fft.rfftfreq(_WAVELET_PADDING * count, interval_s)
    pulse = fft.irfft(source_spectrum(band_hz, omega))[:count] / interval_s
    write_table(path, {"time_s": interval_s * np.arange(count), "amplitude": pulse})


def model_waves(
    *,
    stations: PathLike,
    shots: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    model: PathLike | None = None,
    band_hz: Sequence[float] | None = None,
    length_s: float | None = None,
    offsets_m: Sequence[float] | None = None,
    spacing_m: float | None = None,
    step_s: float | None = None,
    acoustic: bool = False,
    free_surface: bool = True,
    components: str | Sequence[str] = ("pressure", "vertical"),
    noise: float = 0.002,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    scheduler: str | None = None,
) -> Summary:
    """Compute a line source's seismograms by 2-D finite differences, as a SEG-Y gather for each station and component.

    Give either a `profile` or a `model`. The shots and stations must lie along one line, under water.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The tables or logs of shots.
    out : path
        The folder for the gathers, `wavelet.csv`, `waves.png` and `summary.json`.
    profile : path, optional
        A table of `depth_m` below the seafloor and `vp_m_s`, perhaps with `vs_m_s` and `density_kg_m3`.
    model : path, optional
        A 2-D `model.nc` or a tomo2d mesh. It has its own seafloor and sound speed. Vs and density follow its Vp.
    band_hz : (float, float), optional
        The corners of the source's spectrum. By default the upper one gives 30 wavelengths of water along the longest
        path, or fewer if shear waves are slow, and the lower one is a fifth of that.
    length_s : float, optional
        The record's length after the shot, in seconds. The default ends ten periods after the last water wave.
    offsets_m : (float, float), optional
        The least and greatest range to model, in metres. By default every pair is modelled.
    spacing_m : float, optional
        The width of a cell, in metres. The default is chosen for accuracy.
    step_s : float, optional
        The time step, in seconds. The default is chosen for accuracy and stability.
    acoustic : bool, default False
        Leave out shear waves.
    free_surface : bool, default True
        Reflect waves from the sea surface.
    components : str or sequence of str, default ("pressure", "vertical")
        Pressure in Pa, upward velocity in m/s, or both.
    noise : float, default 0.002
        The standard deviation of seeded white noise, as a share of the peak of a gather's weakest first arrival.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres. By default it comes from `shots`.
    sound_speed : path or float, optional
        A cast's file, or a speed in m/s. The default is the model's own, or 1500 m/s with a profile.
    bathymetry : path, optional
        The seafloor from which a profile hangs. By default that is made from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in metres, in place of `bathymetry`.
    scheduler : str, optional
        The address of a dask.distributed scheduler. By default the work is done on this machine.

    Returns
    -------
    dict
        The summary. Its `settings` have the `band_hz`, `length_s`, `spacing_m` and `step_s` that were used. Besides
        those, and `version`, `obsdeck`, `command`, `inputs`, `figures`, `warnings` and `warning_kinds`, it holds:

        - `traces`: the number in each component.
        - `cells`: the columns and rows of the whole grid.
        - `cell_updates`: cells times time steps, summed over the runs.
    """
    check_range("--length", length_s, 0.001, 3600, "seconds")
    check_range("--spacing", spacing_m, 0.01, 5000, "metres")
    check_range("--step", step_s, 1e-7, 1, "seconds")
    check_range("--noise", noise, 0, 100, "a share")
    components = _checked_components(components)
    if (profile is None) == (model is None):
        raise InputError("give either --profile or --model")

    warnings: list[str] = []
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    earth_path = Path(profile or model or "")
    crust = None
    tied_vs = True
    if profile:
        crust, assumed_columns = read_profile(earth_path)
        tied_vs = "vs_m_s" in assumed_columns
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    plane = plane_of(geometry, crust or earth_path, ocean, warnings)
    shot_numbers(geometry.shots.names)  # refuses names that SEG-Y cannot hold, before any work is done
    pairs = _pairs_to_model(plane, np.column_stack(geometry.pairs()), offsets_m)

    options = RunOptions(
        band_hz=checked_band(band_hz),
        length_s=length_s,
        spacing_m=spacing_m,
        step_s=step_s,
        acoustic=acoustic,
        free_surface=free_surface,
        vertical=tuple(name == "vertical" for name in components),
        tied_vs=tied_vs,
    )
    runs = Runs(plane, crust, pairs, options)
    _check_affordable(runs, len(pairs), on_cluster=bool(scheduler))
    if runs.least_vs_m_s and not acoustic:
        warnings.append(_assumed_vs_warning(earth_path, plane, runs.least_vs_m_s))

    inputs = {
        "stations": Path(stations),
        "shots": as_given(shots),
        "profile" if profile else "model": earth_path,
        **vars(ocean),
    }
    settings = {
        "band_hz": runs.band_hz,
        "length_s": runs.length_s,
        "offsets_m": offsets_m,
        "noise": noise,
        "spacing_m": runs.mesh.spacing_m,
        "step_s": runs.mesh.step_s,
        "source_depth_m": source_depth_m,
        "acoustic": acoustic,
        "free_surface": free_surface,
        "components": components,
    }
    with executor(scheduler), output("model waves", Path(out), inputs, settings) as result:
        traces = dict(zip(components, runs.traces(locally=scheduler is None), strict=True))
        _write_gathers(result, plane, pairs, traces, runs.interval_s, noise)
        _write_wavelet(result.folder / "wavelet.csv", runs.band_hz, runs.interval_s)
        result.summary |= {"traces": len(pairs), "cells": runs.mesh.shape, "cell_updates": runs.cell_updates}
        result.warnings += warnings
    return result.summary
