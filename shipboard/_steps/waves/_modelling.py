"""`obsdeck model waves`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from obsdeck._arguments import PathLike, Paths, as_given, check_range
from obsdeck._channels import band_code
from obsdeck._errors import InputError
from obsdeck._table import write_table
from obsdeck._types import Array
from shipboard._executor import executor
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Output, Summary, file_name, output
from shipboard._steps._spreads import of_pairs
from shipboard._steps.waves._line import Plane, checked_band, plane_of, within_offsets
from shipboard._steps.waves._runs import SAMPLES, Runs, Wanted
from shipboard.formats._geometry import read_geometry
from shipboard.formats._profile import read_profile
from shipboard.formats._segy_writer import shot_numbers, write_segy
from shipboard.forward._elastic import usual_vs_m_s
from shipboard.forward._reflectivity import source_spectrum
from shipboard.gathers._gather import Gather
from shipboard.quicklook._waves_figures import draw_waves
from shipboard.streamer._line import groups

_LEAD = 100  # samples before the shot, for the picker
_MOST_WORK, _MOST_SAMPLES = 5e12, 5e8  # some hours of one core; 2 GB a component
_COMPONENTS = {"pressure": "DH", "vertical": "HZ"}


def _with_noise(samples: Array, share: float, random: np.random.Generator) -> Array:
    """Against the weakest trace's first arrival, which is taken to pass a thousandth of that trace's peak."""
    size = np.abs(samples)
    since = np.arange(size.shape[1]) - (size > 1e-3 * size.max(axis=1, keepdims=True)).argmax(axis=1)[:, None]
    first = (size * (since < 3 * SAMPLES)).max(axis=1)
    return samples + random.normal(0, share * min(first[first > 0], default=0), samples.shape).astype(np.float32)


def _write(
    result: Output, plane: Plane, pairs: Array, traces: dict[str, Array], interval_s: float, noise: float
) -> None:
    geometry, random = plane.geometry, np.random.default_rng(0)
    whole_ms = (own for own in range(_LEAD, 10 * _LEAD + 1) if round(own * interval_s * 1e3, 6) % 1 == 0)
    lead = next(whole_ms, 0)  # SEG-Y counts the first sample's time in milliseconds
    stations = groups(pairs[:, 1])
    for rows in stations:
        headers = replace(of_pairs(geometry, *pairs[rows].T), start_s=np.full(len(rows), -lead * interval_s))
        gathers = []
        for name, samples in traces.items():
            samples, channel = (
                np.pad(samples[rows], ((0, 0), (lead, 0))),
                band_code(1 / interval_s, False) + _COMPONENTS[name],
            )
            gathers.append(
                Gather(
                    _with_noise(samples, noise, random),
                    interval_s,
                    headers,
                    channel,
                    geometry.frame.origin is not None,
                    line_source=True,
                )
            )
            write_segy(result.folder / f"{file_name(headers.station[0])}.{channel}.segy", gathers[-1])
        if rows is stations[len(stations) // 2]:
            ends_m = plane.ends_m(pairs[rows, 0], pairs[rows, 1], True)
            draw_waves(result.figure("waves.png"), plane.model, gathers, *ends_m)


def _write_wavelet(path: Path, band_hz: tuple[float, float], interval_s: float) -> None:
    count = int(2 / band_hz[0] / interval_s)
    pulse = fft.irfft(source_spectrum(band_hz, 2 * np.pi * fft.rfftfreq(4 * count, interval_s)))[:count] / interval_s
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

    The earth is a `profile` hung from the seafloor, or a 2-D `model`. `band_hz` has the corners of the source's
    spectrum, and `offsets_m` the least and greatest range. Seeded noise is added as in `model_reflectivity`.
    """
    check_range("--length", length_s, 0.001, 3600, "seconds")
    check_range("--spacing", spacing_m, 0.01, 5000, "metres")
    check_range("--step", step_s, 1e-7, 1, "seconds")
    check_range("--noise", noise, 0, 100, "a share")
    if not (components := list(dict.fromkeys([components] if isinstance(components, str) else components))) or set(
        components
    ) - set(_COMPONENTS):
        raise InputError("--component is pressure or vertical")
    if (profile is None) == (model is None):
        raise InputError("give either --profile or --model")
    ocean, warnings = OceanOptions.of(sound_speed, bathymetry, water_depth_m), list[str]()
    crust, assumed = read_profile(Path(profile)) if profile else (None, ["vs_m_s"])
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    plane = plane_of(geometry, crust or Path(model or ""), ocean, warnings)
    shot_numbers(geometry.shots.names)
    pairs = np.column_stack(geometry.pairs())
    pairs = pairs[within_offsets(np.abs(np.subtract(*plane.ends_m(pairs[:, 0], pairs[:, 1], False))[:, 0]), offsets_m)]
    vertical = tuple(name == "vertical" for name in components)
    wanted = Wanted(
        checked_band(band_hz), length_s, spacing_m, step_s, acoustic, free_surface, vertical, "vs_m_s" in assumed
    )
    runs, given = Runs(plane, crust, pairs, wanted), Path(profile or model or "")
    if runs.cell_updates > _MOST_WORK * (100 if scheduler else 1) or len(pairs) * runs.samples > _MOST_SAMPLES:
        cause = f"{runs.length_s:.3g} s up to {runs.band_hz[1]:g} Hz is too much to compute"
        raise InputError(cause + "; lower --band, --length or --offsets")
    if runs.least_vs_m_s and not acoustic:
        raised = usual_vs_m_s(plane.model.vp_m_s[:, 0, 0]).min() < runs.least_vs_m_s
        least = f", but no less than the {runs.least_vs_m_s:.0f} m/s that the grid can carry" if raised else ""
        warnings.append(f"{given} has no Vs, so that of young oceanic crust was taken{least}.")
    inputs = {
        "stations": Path(stations),
        "shots": as_given(shots),
        "profile" if profile else "model": given,
        **vars(ocean),
    }
    settings = {"band_hz": runs.band_hz, "length_s": runs.length_s, "offsets_m": offsets_m, "noise": noise}
    settings |= {"spacing_m": runs.mesh.spacing_m, "step_s": runs.mesh.step_s, "source_depth_m": source_depth_m}
    settings |= {"acoustic": acoustic, "free_surface": free_surface, "components": components}
    with executor(scheduler), output("model waves", Path(out), inputs, settings) as result:
        traces = dict(zip(components, runs.traces(scheduler is None), strict=True))
        _write(result, plane, pairs, traces, runs.interval_s, noise)
        _write_wavelet(result.folder / "wavelet.csv", runs.band_hz, runs.interval_s)
        result.summary |= {"traces": len(pairs), "cells": runs.mesh.shape, "cell_updates": runs.cell_updates}
        result.warnings += warnings
    return result.summary
