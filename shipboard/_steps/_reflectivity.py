"""`obsdeck model reflectivity`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, check_range
from obsdeck._channels import band_code
from obsdeck._errors import InputError
from obsdeck._progress import announce
from obsdeck._table import write_table
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import Geometry
from shipboard._steps import _spreads
from shipboard._steps._gather_files import HeaderOverrides, Reading, panel_of
from shipboard._steps._ocean import OceanOptions, SpeedOption, load_speed
from shipboard._steps._output import Output, Summary, file_name, output
from shipboard.formats._profile import read_profile
from shipboard.formats._segy_writer import shot_numbers, write_segy
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._reflectivity import Wavefield
from shipboard.forward._spread import Spread
from shipboard.forward._synthetics import affordable_hz, synthetics
from shipboard.gathers._gather import Gather, Headers
from shipboard.gathers._windows import peaks, pulse_band_hz
from shipboard.quicklook._synthetics_figure import draw_synthetics

_USUAL_RANGES_M = 50.0, 1900.0, 42
_PERIODS = 12  # of the upper corner: the window in which a first arrival's amplitude is measured


def _placed(headers: Headers, spread: Spread, start_s: float) -> Headers:
    """As they were modelled."""
    source, receiver = (
        np.column_stack([end[:, :2], spread.depth_m - height_m])
        for end, height_m in ((headers.source, spread.source_m), (headers.receiver, spread.receiver_m))
    )
    nothing = np.zeros(len(headers))
    fresh = {"start_s": nothing + start_s, "missing_samples": nothing, "clipped_samples": nothing}
    return replace(headers, source=source, receiver=receiver, **fresh)


def _from_the_true_shot(data: Gather, geometry: Geometry) -> Gather:
    """With the tables' shot delays and clock offsets taken off its times."""
    headers, shots, stations = data.headers, geometry.shots, geometry.stations
    late_s = geometry.lateness_s(shots.find(headers.shot), stations.find(headers.station))
    return replace(data, headers=replace(headers, start_s=headers.start_s - late_s))


def _add_noise(waves: Wavefield, share: float, first_samples: Array) -> None:
    random = np.random.default_rng(0)
    for samples in vars(waves).values():
        first = np.abs(samples * (np.arange(samples.shape[1]) < first_samples[:, None])).max(axis=1)
        samples += random.normal(0, share * min(first[first > 0], default=0), samples.shape)


def _write_tables(folder: Path, headers: Headers, spread: Spread, geographic: bool) -> None:
    """The geometry, so that the synthetics can be processed as data are."""
    for kind, end in (("station", headers.receiver), ("shot", headers.source)):
        rows = np.sort(np.unique(getattr(headers, kind), return_index=True)[1])
        east, north, depth_m = end[rows].T
        place = {"latitude": north, "longitude": east} if geographic else {"x_m": east, "y_m": north}
        more = {"altitude_m": spread.source_m[rows]} if kind == "shot" else {}
        write_table(folder / f"{kind}s.csv", {kind: getattr(headers, kind)[rows], **place, "depth_m": depth_m, **more})


def _compare(
    result: Output,
    made: Gather,
    data: Gather | None,
    crust: ElasticProfile,
    spread: Spread,
    water_m_s: float,
    band_hz: Sequence[float],
) -> dict[str, Array]:
    """Draws one station's figure, and returns its amplitudes."""
    first_s, water_s = spread.first_breaks(crust, water_m_s)[0], spread.water_wave_s(water_m_s)
    window_s = first_s - 2 / band_hz[1], np.minimum(first_s + _PERIODS / band_hz[1], water_s - 1 / band_hz[1])
    table = {"station": made.headers.station, "shot": made.headers.shot, "range_m": spread.range_m}
    table["amplitude"] = np.where(window_s[1] > first_s + 2 / band_hz[1], peaks(made, *window_s), np.nan)
    if data is not None:
        seen = peaks(data, *window_s)
        if (both := (seen > 0) & (table["amplitude"] > 0)).any():
            ratio = np.log(seen[both] / table["amplitude"][both])
            seen /= np.exp(np.median(ratio))
            result.summary["amplitude_misfit_db"] = 20 / np.log(10) * np.sqrt(np.mean((ratio - np.median(ratio)) ** 2))
        table["data_amplitude"] = seen
    panels = {"Synthetic": panel_of([made])} | ({"Data": panel_of([data])} if data is not None else {})
    path = result.figure(result.free_name(made.headers.station[0], ".png"))
    draw_synthetics(path, f"{made.headers.station[0]} {made.channel}", panels, crust, first_s, water_s, band_hz, table)
    return table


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

    The traces are those of the gather `data`, which is then drawn beside them; or every pair of `stations` and `shots`;
    or a line, whose `ranges_m` are the nearest, the furthest and a count. Heights are above the seafloor. `band_hz`
    has the corners of the source's spectrum. Seeded white noise is added, as the share `noise` of the weakest trace's
    first arrival, because a picker needs some.
    """
    check_range("--rate", rate_hz, 0.1, 1e5, "hertz")
    check_range("--noise", noise, 0, 100, "a share")
    check_range("--length", length_s, 0.001, 3600, "seconds")
    if ranges_m and (data or stations):
        raise InputError("give --ranges, or else --data or the tables")
    ocean, (crust, assumed) = OceanOptions.of(sound_speed, bathymetry, water_depth_m), read_profile(Path(profile))
    reading, warnings = Reading.of(headers, stations, shots, source_depth_m, reduced_m_s), list[str]()
    geometry, seen = reading.geometry, reading.read(Path(data)) if data else None
    if seen is not None:
        traces = (seen := _from_the_true_shot(seen, geometry) if geometry else seen).headers
    elif geometry is not None:
        traces = _spreads.of_pairs(geometry, *geometry.pairs())
    else:
        traces, source_height_m = (
            _spreads.along_a_line(ranges_m or _USUAL_RANGES_M, water_depth_m),
            source_height_m or 0,
        )
    shot_numbers(traces.shot)
    heights_m = _spreads.shot_heights_m(geometry, ocean.seafloor(geometry, warnings), traces.shot) if geometry else None
    spread = _spreads.spread_of(traces, heights_m, water_depth_m, source_height_m, receiver_height_m)
    water = load_speed(ocean.sound_speed, spread.depth_m.max(), geometry.frame.origin if geometry else None, warnings)[
        0
    ]
    water_m_s = water.mean_to(np.median(spread.depth_m), np.median(spread.depth_m - spread.source_m))
    water_s = spread.water_wave_s(water_m_s)
    if band_hz is None:
        band_hz = pulse_band_hz(seen, water_s) if seen is not None else None
        rate_hz = rate_hz or (1 / seen.interval_s if seen is not None else None)
        top_hz = min(affordable_hz(water_s.max()), band_hz[1] if band_hz else np.inf, (rate_hz or np.inf) / 3.2)
        band_hz = min(band_hz[0], top_hz / 2) if band_hz else top_hz / 10, top_hz
    if len(band_hz) != 2 or not 0 < band_hz[0] < band_hz[1] <= 1e4:
        raise InputError("--band needs a low and a higher frequency, in hertz")
    if (rate_hz := rate_hz or 6 * band_hz[1]) < 3.2 * band_hz[1] - 1e-9:
        raise InputError(f"--rate is {rate_hz:g}; a band up to {band_hz[1]:g} Hz needs {3.2 * band_hz[1]:g} Hz or more")
    if spread.range_m.max() < min(water_m_s / band_hz[1], 20):
        warnings.append(f"The furthest trace is at {spread.range_m.max():.3g} m. Ranges are metres, not kilometres.")
    length_s, start_s = length_s or water_s.max() + 30 / band_hz[1], -np.ceil(1000 * 20 / band_hz[1]) / 1000
    inputs = {"profile": Path(profile), "data": Path(data) if data else None, **reading.inputs, **vars(ocean)}
    settings = {"band_hz": band_hz, "rate_hz": rate_hz, "length_s": length_s, "water_speed_m_s": water_m_s}
    settings |= {
        "noise": noise,
        "ranges_m": ranges_m,
        "source_height_m": source_height_m,
        "receiver_height_m": receiver_height_m,
    }
    with output("model reflectivity", Path(out), inputs, settings | reading.settings) as result:
        announce(f"Computing {len(spread)} traces of {length_s:.2f} s, from {band_hz[0]:.3g} to {band_hz[1]:.3g} Hz")
        waves = synthetics(crust, spread, water_m_s, (band_hz[0], band_hz[1]), rate_hz, start_s, length_s)
        traces, geographic = (
            _placed(traces, spread, start_s),
            bool(seen.geographic if seen else geometry and geometry.frame.origin),
        )
        _add_noise(waves, noise, (spread.first_breaks(crust, water_m_s)[0] - start_s + _PERIODS / band_hz[1]) * rate_hz)
        like, tables = 0 if seen is None or seen.is_pressure or not seen.channel else 1 + seen.is_horizontal, []
        for station in dict.fromkeys(traces.station):
            rows = np.flatnonzero(traces.station == station)
            for number, (code, samples) in enumerate(zip(("DH", "HZ", "HR"), vars(waves).values(), strict=True)):
                made = Gather(
                    samples[rows], 1 / rate_hz, traces.take(rows), band_code(rate_hz, False) + code, geographic
                )
                write_segy(result.folder / f"{file_name(station)}.{made.channel}.segy", made)
                if number == like:
                    tables.append(
                        _compare(result, made, seen and seen.take(rows), crust, spread.take(rows), water_m_s, band_hz)
                    )
        table = {name: np.concatenate([own[name] for own in tables]) for name in tables[0]}
        with np.errstate(divide="ignore"):
            levels = {f"{name}_db": 20 * np.log10(table.pop(name)) for name in list(table) if "amplitude" in name}
        write_table(result.folder / "amplitudes.csv", table | levels)
        if geometry is None and seen is None:
            _write_tables(result.folder, traces, spread, geographic)
        if assumed := [name for name in assumed if name in ("vs_m_s", "qp")]:
            warnings.append(f"{profile} has no {listed(assumed)}, so values usual for young oceanic crust were taken.")
        result.warnings += warnings
        result.summary["traces"] = len(spread)
    return result.summary
