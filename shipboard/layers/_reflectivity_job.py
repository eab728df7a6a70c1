"""The command `obsdeck model reflectivity`: synthetic seismograms for water over a 1-D elastic crust.

This file chooses the traces, the source's band and the sampling. The reflectivity method itself (Kennett's recursion,
summed over wavenumbers) is in `shipboard/forward/_reflectivity.py`, and `_reflectivity_gathers.py` writes the results.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.experiment._gather import Gather
from shipboard.experiment._tables import Geometry
from shipboard.formats.models._profile_table import read_profile
from shipboard.formats.traces._segy_writer import shot_numbers
from shipboard.forward._spread import Spread
from shipboard.forward._synthetics import affordable_hz, synthetics
from shipboard.gathers._windows import pulse_band_hz
from shipboard.jobs import _spread_inputs as _spreads
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption, load_speed
from shipboard.jobs._output import Summary, output
from shipboard.layers._reflectivity_gathers import (
    Modelling,
    add_noise,
    headers_as_modelled,
    write_gathers,
    write_geometry,
)

_DEFAULT_RANGES_M = 50.0, 1900.0, 42  # the nearest, the furthest and the count
_SHORT_SPREAD_M = 20  # a spread shorter than this, and than a wavelength, was probably given in kilometres

_HIGHEST_CORNER_HZ = 1e4
_DEFAULT_CORNER_RATIO = 10  # the upper corner over the lower
_LEAST_CORNER_RATIO = 2  # for a band that is taken from the data

# In periods of the source's upper corner.
_LEAST_SAMPLES_PER_PERIOD = 3.2
_DEFAULT_SAMPLES_PER_PERIOD = 6
_PERIODS_BEFORE_SHOT = 20
_PERIODS_AFTER_WATER_WAVE = 30


def model_reflectivity(
    *,
    profile: PathLike,
    out: PathLike,
    ranges_m: Sequence[float] | None = None,
    data: PathLike | None = None,
    stations: PathLike | None = None,
    shots: Paths | None = None,
    source_depth_m: float | None = None,
    source_height_m: float | None = None,
    receiver_height_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    band_hz: Sequence[float] | None = None,
    rate_hz: float | None = None,
    length_s: float | None = None,
    noise: float = 0.002,
    reduced_m_s: float | None = None,
    headers: HeaderOverrides | None = None,
) -> Summary:
    """Compute the whole wavefield over a 1-D crust, as SEG-Y gathers of pressure and of vertical and radial velocity.

    The traces are those of the gather `data`; or else every pair of `stations` and `shots`; or else a line.

    Parameters
    ----------
    profile : path
        The profile table. Shear velocity, density and Q that it lacks are those usual for young oceanic crust.
    out : path
        The folder for the gathers, amplitudes.csv, a figure of each station and summary.json. For a line, it also gets
        stations.csv and shots.csv.
    ranges_m : three floats, optional
        A line's nearest range, its furthest, and its count of traces. The default is 50, 1900 and 42.
    data : path, optional
        A gather whose traces are modelled, and which is drawn beside them.
    stations : path, optional
        The table of stations. With `data`, the tables replace its positions, and their delays are taken off its times.
    shots : path or paths, optional
        The shot tables or logs.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the headers or the shot tables.
    source_height_m, receiver_height_m : float, optional
        Heights above the seafloor, which override the geometry. For a line the default is 0.
    sound_speed : path or float, optional
        A cast, or a speed in m/s. The default is 1500 m/s. The water is uniform, at the mean speed below the source.
    bathymetry : path, optional
        A grid of the seafloor, which gives the heights of the tables' shots. The modelled seafloor is always flat.
    water_depth_m : float, optional
        The depth of that flat seafloor. The default is the receivers' depth, or 2500 for a line.
    band_hz : two floats, optional
        The corners of the source's spectrum. By default they are those of the data's water waves, or a decade apart,
        and no higher than can be computed in seconds.
    rate_hz : float, optional
        Samples a second, at least 3.2 times the upper corner. The default is the data's if `band_hz` is not given
        either, or else 6 times that corner.
    length_s : float, optional
        When the traces end, after the shot. The default is just after the latest water wave.
    noise : float, default 0.002
        The sigma of seeded white noise, as a share of the weakest trace's first arrival. A picker needs some.
    reduced_m_s : float, optional
        The reduction velocity, if `data` is stored in reduced time.
    headers : HeaderOverrides, optional
        What to believe in place of the headers of `data`.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `traces`: how many traces each component has.
        - `amplitude_misfit_db`: the RMS difference between the first arrivals' amplitudes in the data and in the
          synthetics, less their median ratio. It is absent if there are no data to compare.

        Its `settings` have the `band_hz`, `rate_hz`, `length_s` and `water_speed_m_s` that were used.
    """
    check_range("--rate", rate_hz, 0.1, 1e5, "hertz")
    check_range("--noise", noise, 0, 100, "a share")
    check_range("--length", length_s, 0.001, 3600, "seconds")
    if ranges_m and (data or stations):
        raise InputError("give --ranges, or else --data or the tables")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    crust, assumed_columns = read_profile(Path(profile))
    reading = GatherReader.of(headers, stations, shots, source_depth_m, reduced_m_s)
    geometry = reading.geometry
    observed = _read_data(Path(data), reading) if data else None
    warnings: list[str] = []

    if observed is not None:
        traces = observed.headers
        geographic = bool(observed.geographic)
    elif geometry is not None:
        traces = _spreads.headers_of_pairs(geometry, *geometry.pairs())
        geographic = bool(geometry.frame.origin)
    else:
        traces = _spreads.headers_along_a_line(ranges_m or _DEFAULT_RANGES_M, water_depth_m)
        geographic = False
        source_height_m = source_height_m or 0
    shot_numbers(traces.shot)  # refuses names that SEG-Y cannot hold, before any work is done
    heights_m = None
    if geometry is not None:
        heights_m = _spreads.shot_heights_m(geometry, ocean.seafloor(geometry, warnings), traces.shot)
    spread = _spreads.spread_of(traces, heights_m, water_depth_m, source_height_m, receiver_height_m)
    water_m_s = _water_speed_m_s(ocean, spread, geometry, warnings)
    water_s = spread.water_wave_s(water_m_s)

    band_hz, rate_hz = _band_and_rate_hz(band_hz, rate_hz, observed, water_s)
    low_hz, high_hz = band_hz
    if spread.range_m.max() < min(water_m_s / high_hz, _SHORT_SPREAD_M):
        warnings.append(f"The furthest trace is at {spread.range_m.max():.3g} m. Ranges are metres, not kilometres.")
    length_s = length_s or water_s.max() + _PERIODS_AFTER_WATER_WAVE / high_hz
    start_s = -np.ceil(1000 * _PERIODS_BEFORE_SHOT / high_hz) / 1000  # in whole milliseconds
    modelling = Modelling(crust, spread, water_m_s, band_hz, rate_hz, start_s)

    inputs = {"profile": Path(profile), "data": Path(data) if data else None, **reading.inputs, **vars(ocean)}
    settings = {
        "band_hz": band_hz,
        "rate_hz": rate_hz,
        "length_s": length_s,
        "water_speed_m_s": water_m_s,
        "noise": noise,
        "ranges_m": ranges_m,
        "source_height_m": source_height_m,
        "receiver_height_m": receiver_height_m,
    }
    with output("model reflectivity", Path(out), inputs, settings | reading.settings) as result:
        announce(f"Computing {len(spread)} traces of {length_s:.2f} s, from {low_hz:.3g} to {high_hz:.3g} Hz")
        waves = synthetics(crust, spread, water_m_s, (low_hz, high_hz), rate_hz, start_s, length_s)
        add_noise(waves, noise, modelling)
        traces = headers_as_modelled(traces, modelling)
        write_gathers(result, waves, traces, geographic, observed, modelling)
        if geometry is None and observed is None:
            write_geometry(result.folder, traces, spread, geographic)

        assumed = [name for name in assumed_columns if name in ("vs_m_s", "qp")]
        if assumed:
            warnings.append(f"{profile} has no {listed(assumed)}, so values usual for young oceanic crust were taken.")
        result.warnings += warnings
        result.summary["traces"] = len(spread)
    return result.summary


def _read_data(path: Path, reading: GatherReader) -> Gather:
    """The gather, with the tables' shot delays and clock offsets taken off its times."""
    gather = reading.read(path)
    geometry = reading.geometry
    if geometry is None:
        return gather
    headers = gather.headers
    lateness_s = geometry.time_terms_s(geometry.shots.find(headers.shot), geometry.stations.find(headers.station))
    return replace(gather, headers=replace(headers, start_s=headers.start_s - lateness_s))


def _water_speed_m_s(ocean: OceanOptions, spread: Spread, geometry: Geometry | None, warnings: list[str]) -> float:
    """The mean speed of sound from the median source down to the median seafloor."""
    origin = geometry.frame.origin if geometry else None
    water, _ = load_speed(ocean.sound_speed, spread.depth_m.max(), origin, warnings)
    return water.mean_to(np.median(spread.depth_m), np.median(spread.depth_m - spread.source_m))


def _band_and_rate_hz(
    band_hz: Sequence[float] | None, rate_hz: float | None, observed: Gather | None, water_s: Array
) -> tuple[Sequence[float], float]:
    """The source's corners and the sample rate, with their defaults filled in, and checked against each other."""
    if band_hz is None:
        data_band_hz = None
        if observed is not None:
            data_band_hz = pulse_band_hz(observed, water_s)
            rate_hz = rate_hz or 1 / observed.interval_s
        band_hz = _default_band_hz(data_band_hz, rate_hz, water_s.max())
    if len(band_hz) != 2 or not 0 < band_hz[0] < band_hz[1] <= _HIGHEST_CORNER_HZ:
        raise InputError("--band needs a low and a higher frequency, in hertz")

    high_hz = band_hz[1]
    rate_hz = rate_hz or _DEFAULT_SAMPLES_PER_PERIOD * high_hz
    least_rate_hz = _LEAST_SAMPLES_PER_PERIOD * high_hz
    if rate_hz < least_rate_hz - 1e-9:
        raise InputError(f"--rate is {rate_hz:g}; a band up to {high_hz:g} Hz needs {least_rate_hz:g} Hz or more")
    return band_hz, rate_hz


def _default_band_hz(
    data_band_hz: tuple[float, float] | None, rate_hz: float | None, length_s: float
) -> tuple[float, float]:
    """The data's band, if there is one, held to what is quick to compute and what the sample rate can carry."""
    high_hz = affordable_hz(length_s)
    if data_band_hz:
        high_hz = min(high_hz, data_band_hz[1])
    if rate_hz:
        high_hz = min(high_hz, rate_hz / _LEAST_SAMPLES_PER_PERIOD)
    if data_band_hz:
        return min(data_band_hz[0], high_hz / _LEAST_CORNER_RATIO), high_hz
    return high_hz / _DEFAULT_CORNER_RATIO, high_hz
