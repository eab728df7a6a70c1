"""The command `obsdeck orient`. The method is in `_orientation.py`."""

from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import pyproj
from scipy import signal

from obsdeck.basics._arguments import PathLike, Paths, as_paths
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import write_table
from shipboard.experiment._band import Band
from shipboard.experiment._gather import Gather
from shipboard.formats.traces._segy_writer import write_segy
from shipboard.jobs._gather_inputs import GatherReader, panel_of, station_groups
from shipboard.jobs._output import Output, Summary, file_name, output
from shipboard.picking._onsets import cut
from shipboard.picking._picker import pick_panel
from shipboard.positioning._orientation import Orientation, find_orientation, rotated
from shipboard.positioning._orientation_figure import draw_orientations

_SHORTEST_PERIOD_SAMPLES = 3
_LOW_CORNER = 0.3  # of the water wave's frequency
_HIGH_CORNER = 0.4  # cycles a sample
_WINDOW_PERIODS = 1.5
_NOISE_LEAD_PERIODS = 3  # the window on the noise starts this long before the water wave
_LEAST_OFFSET = 0.15  # of a shot's height above the station; one more nearly overhead is left out
_WEAK_SIGMA_DEG = 5  # a larger sigma gets a warning
_UNKNOWN_SIGN_SIGMA_DEG = 180.0  # is reported if the azimuths may be out by half a turn


def orient(
    gathers: Paths,
    *,
    out: PathLike,
    stations: PathLike | None = None,
    shots: Paths | None = None,
    source_depth_m: float | None = None,
    reduced_m_s: float | None = None,
) -> Summary:
    """Find the azimuths of each station's horizontal sensors, and write its radial and transverse gathers.

    Parameters
    ----------
    gathers : path or paths
        Receiver gathers, or folders of them. A station needs both horizontals, and a hydrophone or a vertical to
        settle the 180-degree ambiguity.
    out : path
        The folder for orientations.csv, orientations.png, the rotated gathers and summary.json.
    stations : path, optional
        The table of stations. With `shots`, it replaces the positions in the gathers' headers: use relocated ones.
    shots : path or paths, optional
        The shot tables or logs.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the shot tables.
    reduced_m_s : float, optional
        The reduction velocity, if the gathers are stored in reduced time.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds `stations`,
        which has for each station's name:

        - `azimuth_1_deg`, `azimuth_2_deg`: the azimuths of the two components, clockwise from north.
        - `sigma_deg`: their sigma, or 180 if the ambiguity could not be settled.
        - `shots`: how many shots were used.
    """
    reading = GatherReader.of(stations=stations, shots=shots, source_depth_m=source_depth_m, reduced_m_s=reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    files = [path for group in groups for path in group]
    with output("orient", Path(out), {"gathers": files, **reading.inputs}, reading.settings) as result:
        orientations = {}
        paths_deg = {}
        failures = []
        for group in track(groups, "Orienting"):
            channels = [reading.read(path) for path in group]
            horizontals = _horizontals(channels)
            if len(horizontals) != 2:
                continue
            first, second = horizontals
            others = [gather for gather in channels if not gather.is_horizontal]
            name = first.headers.station[0]
            try:
                orientation, path_deg = _orient_station(first, second, others)
            except RunError as error:
                failures.append(f"{name} could not be oriented: {error}.")
                continue
            orientations[name] = orientation
            paths_deg[name] = path_deg
            _write_rotated(result.folder, first, second, orientation, path_deg)

        if not orientations and failures:
            raise RunError(" ".join(failures))
        if not orientations:
            raise InputError("has no pair of horizontals, such as A.EH1.segy and A.EH2.segy", listed(as_paths(gathers)))
        result.warnings += failures
        result.warnings += _warnings_about(orientations)
        _report(result, orientations)
        draw_orientations(result.figure("orientations.png"), orientations, paths_deg)
    return result.summary


def _horizontals(channels: list[Gather]) -> list[Gather]:
    """The horizontals that have not been rotated, with component 1 or N before 2 or E."""
    horizontals = [gather for gather in channels if gather.channel[2:] in ("1", "2", "N", "E") and gather.is_horizontal]
    return sorted(horizontals, key=lambda gather: gather.channel[2] in "2E")


def _path_deg(gather: Gather) -> Array:
    """The azimuth in which each shot's wave travels as it reaches the station."""
    source = gather.headers.source[:, :2]
    receiver = gather.headers.receiver[:, :2]
    if not np.isfinite(source + receiver).all():
        raise RunError("its headers give no positions; give --stations and --shots")
    if not gather.geographic:
        east_m, north_m = (receiver - source).T
        return np.asarray(np.degrees(np.arctan2(east_m, north_m)) % 360)
    towards_shot_deg = pyproj.Geod(ellps="WGS84").inv(*receiver.T.tolist(), *source.T.tolist())[0]
    return np.asarray(np.add(towards_shot_deg, 180))


def _pick_water_waves(guides: list[Gather], horizontal: Gather) -> tuple[Array, float]:
    """Pick W on the guides, and return its onsets and its period, both in samples of the horizontal.

    A trace with no pick gets an onset a whole record before its start.
    """
    panel = panel_of(guides)
    picked = pick_panel(panel, ["W"])
    period = max(picked.band.period * panel.interval_s / horizontal.interval_s, _SHORTEST_PERIOD_SAMPLES)
    trace_count, length = horizontal.samples.shape
    onset_s = np.full(trace_count, np.nan)
    onset_s[picked.picks.trace] = picked.picks.time_s
    onset = (onset_s - horizontal.headers.start_s) / horizontal.interval_s
    return np.nan_to_num(onset, nan=-length).astype(int), period


def _pressure_windows(others: list[Gather], horizontal: Gather, band: Band, onset: Array, length: int) -> Array | None:
    """Windows of the first live hydrophone or vertical, sampled like the horizontal and signed like pressure."""
    live = next((gather for gather in others if gather.samples.any()), None)
    if not live:
        return None
    # A wave from above pushes the ground down as it pushes it away.
    sign = -1 if live.channel[2:] == "Z" and not live.is_pressure else 1
    resampled_length = round(live.samples.shape[1] * live.interval_s / horizontal.interval_s)
    resampled = signal.resample(live.samples, resampled_length, axis=1)
    shift = np.round((horizontal.headers.start_s - live.headers.start_s) / horizontal.interval_s).astype(int)
    return np.asarray(sign * cut(band.above_noise(resampled), onset + shift, length))


def _orient_station(first: Gather, second: Gather, others: list[Gather]) -> tuple[Orientation, Array]:
    """Cut windows on the water wave, and orient from them. Also returns the azimuth from each shot to the station."""
    if first.samples.shape != second.samples.shape or not np.array_equal(first.headers.start_s, second.headers.start_s):
        raise RunError("its two horizontals differ in their traces")
    path_deg = _path_deg(first)
    onset, period = _pick_water_waves(others or [first, second], first)

    band = Band(_LOW_CORNER / period, 1 / period, _HIGH_CORNER)
    filtered = [band.above_noise(gather.samples) for gather in (first, second)]
    length = round(_WINDOW_PERIODS * period)
    noise_start = onset - round(_NOISE_LEAD_PERIODS * period)
    windows = np.array([cut(samples, onset, length) for samples in filtered])
    noise_windows = np.array([cut(samples, noise_start, length) for samples in filtered])
    noise_rms = np.sqrt((noise_windows**2).mean(axis=(0, 2)))
    pressure = _pressure_windows(others, first, band, onset, windows.shape[2])

    height_m = np.nan_to_num(first.headers.receiver[:, 2] - first.headers.source[:, 2])
    oblique = np.abs(first.headers.offset_m) > _LEAST_OFFSET * height_m
    unclipped = first.headers.clipped_samples + second.headers.clipped_samples == 0
    usable_path_deg = np.where(oblique & unclipped, path_deg, np.nan)
    return find_orientation(windows, noise_rms, pressure, usable_path_deg), path_deg


def _write_rotated(folder: Path, first: Gather, second: Gather, orientation: Orientation, path_deg: Array) -> None:
    station = file_name(first.headers.station[0])
    band_and_instrument = first.channel[:2].replace("?", "X")
    radial, transverse = rotated(first.samples, second.samples, orientation, path_deg)
    for component, samples in (("R", radial), ("T", transverse)):
        channel = band_and_instrument + component
        write_segy(folder / f"{station}.{channel}.segy", replace(first, samples=samples, channel=channel))


def _warnings_about(orientations: dict[str, Orientation]) -> list[str]:
    sensors = orientations.values()
    cases = (
        (
            [sensor.left_handed for sensor in sensors],
            "Component 2 of {} is anticlockwise of component 1, against the convention.",
        ),
        (
            [not sensor.sign_known for sensor in sensors],
            "The azimuths of {} may be out by 180 degrees: no hydrophone or vertical settles the sign.",
        ),
        (
            [not sensor.hand_known for sensor in sensors],
            "The shots of {} come from too few directions to check that component 2 is clockwise of 1.",
        ),
        (
            [sensor.sigma_deg > _WEAK_SIGMA_DEG for sensor in sensors],
            f"The orientation of {{}} is uncertain by over {_WEAK_SIGMA_DEG} degrees.",
        ),
    )
    return [text.format(listed(compress(orientations, affected))) for affected, text in cases if any(affected)]


def _report(result: Output, orientations: dict[str, Orientation]) -> None:
    """Write orientations.csv, and put the same results in the summary."""
    sensors = orientations.values()
    columns: dict[str, list[float]] = {
        "azimuth_1_deg": [sensor.azimuth_deg for sensor in sensors],
        "azimuth_2_deg": [sensor.second_deg for sensor in sensors],
        "sigma_deg": [sensor.sigma_deg if sensor.sign_known else _UNKNOWN_SIGN_SIGMA_DEG for sensor in sensors],
        "shots": [int(sensor.used.sum()) for sensor in sensors],
    }
    write_table(result.folder / "orientations.csv", {"station": orientations.keys(), **columns})
    by_name = {}
    for row, name in enumerate(orientations):
        by_name[name] = {key: column[row] for key, column in columns.items()}
    result.summary["stations"] = by_name
