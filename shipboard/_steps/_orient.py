"""`obsdeck orient`."""

from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import pyproj
from scipy import signal

from obsdeck._arguments import PathLike, Paths, as_paths
from obsdeck._errors import InputError, RunError
from obsdeck._progress import track
from obsdeck._table import write_table
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._steps._gather_files import Reading, panel_of, station_groups
from shipboard._steps._output import Summary, file_name, output
from shipboard.formats._segy_writer import write_segy
from shipboard.gathers._gather import Gather
from shipboard.picking._band import Band
from shipboard.picking._onsets import cut
from shipboard.picking._picker import pick_panel
from shipboard.positioning._orientation import Orientation, rotated
from shipboard.positioning._orientation import orient as solve
from shipboard.quicklook._small_figures import draw_orientations


def _path_deg(gather: Gather) -> Array:
    """The azimuth in which each shot's wave travels as it reaches the station. NaN from nearly overhead."""
    source, receiver = gather.headers.source, gather.headers.receiver
    if not np.isfinite(source[:, :2] + receiver[:, :2]).all():
        raise RunError("its headers give no positions; give --stations and --shots")
    if not gather.geographic:
        return np.asarray(np.degrees(np.arctan2(*(receiver - source)[:, :2].T)) % 360)
    ends = (column.tolist() for column in (*receiver[:, :2].T, *source[:, :2].T))
    return np.asarray(np.add(pyproj.Geod(ellps="WGS84").inv(*ends)[0], 180))


def _orient(first: Gather, second: Gather, others: list[Gather]) -> tuple[Orientation, Array]:
    if first.samples.shape != second.samples.shape or not np.array_equal(first.headers.start_s, second.headers.start_s):
        raise RunError("its two horizontals differ in their traces")
    path_deg, guide = _path_deg(first), panel_of(others or [first, second])
    picked, length = pick_panel(guide, ["W"]), first.samples.shape[1]
    period = max(picked.band.period * guide.interval_s / first.interval_s, 3)
    band, at_s = Band(0.3 / period, 1 / period, 0.4), np.full(len(path_deg), np.nan)
    at_s[picked.picks.trace] = picked.picks.time_s
    start = np.nan_to_num((at_s - first.headers.start_s) / first.interval_s, nan=-length).astype(int)
    passed = [band.above_noise(gather.samples) for gather in (first, second)]
    windows, before = (
        np.array([cut(samples, start + shift, round(1.5 * period)) for samples in passed])
        for shift in (0, -round(3 * period))
    )
    pressure = None
    if live := next((gather for gather in others if gather.samples.any()), None):
        # A wave from above pushes the ground down as it pushes it away.
        sign = -1 if live.channel[2:] == "Z" and not live.is_pressure else 1
        resampled = signal.resample(
            live.samples, round(live.samples.shape[1] * live.interval_s / first.interval_s), axis=1
        )
        shift = np.round((first.headers.start_s - live.headers.start_s) / first.interval_s).astype(int)
        pressure = sign * cut(band.above_noise(resampled), start + shift, windows.shape[2])
    height_m = np.nan_to_num(first.headers.receiver[:, 2] - first.headers.source[:, 2])
    usable = (np.abs(first.headers.offset_m) > 0.15 * height_m) & (
        first.headers.clipped_samples + second.headers.clipped_samples == 0
    )
    return solve(
        windows, np.sqrt((before**2).mean(axis=(0, 2))), pressure, np.where(usable, path_deg, np.nan)
    ), path_deg


def _doubts(found: dict[str, Orientation]) -> list[str]:
    cases = {
        "Component 2 of {} is anticlockwise of component 1, against the convention.": [
            o.left_handed for o in found.values()
        ],
        "The azimuths of {} may be out by 180 degrees: no hydrophone or vertical settles the sign.": [
            not o.sign_known for o in found.values()
        ],
        "The shots of {} come from too few directions to check that component 2 is clockwise of 1.": [
            not o.hand_known for o in found.values()
        ],
        "The orientation of {} is uncertain by over 5 degrees.": [o.sigma_deg > 5 for o in found.values()],
    }
    return [text.format(listed(compress(found, marks))) for text, marks in cases.items() if any(marks)]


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

    Positions come from the gathers' headers, or from the two tables if given: use relocated ones.
    """
    reading = Reading.of(stations=stations, shots=shots, source_depth_m=source_depth_m, reduced_m_s=reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    with output(
        "orient",
        Path(out),
        {"gathers": [path for group in groups for path in group], **reading.inputs},
        reading.settings,
    ) as result:
        found, failures = {}, []
        for group in track(groups, "Orienting"):
            read = [reading.read(path) for path in group]
            flat = sorted(
                (g for g in read if g.channel[2:] in ("1", "2", "N", "E") and g.is_horizontal),
                key=lambda g: g.channel[2] in "2E",
            )
            if len(flat) != 2:
                continue
            name = flat[0].headers.station[0]
            try:
                found[name] = one, path_deg = _orient(flat[0], flat[1], [g for g in read if not g.is_horizontal])
            except RunError as error:
                failures.append(f"{name} could not be oriented: {error}.")
                continue
            for letter, samples in zip("RT", rotated(flat[0].samples, flat[1].samples, one, path_deg), strict=True):
                channel = flat[0].channel[:2].replace("?", "X") + letter
                write_segy(
                    result.folder / f"{file_name(name)}.{channel}.segy",
                    replace(flat[0], samples=samples, channel=channel),
                )
        if not found:
            raise (
                RunError(" ".join(failures))
                if failures
                else InputError(
                    "has no pair of horizontals, such as A.EH1.segy and A.EH2.segy", listed(as_paths(gathers))
                )
            )
        result.warnings += failures
        result.warnings += _doubts({name: one for name, (one, _) in found.items()})
        columns: dict[str, list[float]] = {
            "azimuth_1_deg": [one.azimuth_deg for one, _ in found.values()],
            "azimuth_2_deg": [one.second_deg for one, _ in found.values()],
            "sigma_deg": [one.sigma_deg if one.sign_known else 180.0 for one, _ in found.values()],
            "shots": [int(one.used.sum()) for one, _ in found.values()],
        }
        write_table(result.folder / "orientations.csv", {"station": found.keys(), **columns})
        draw_orientations(result.figure("orientations.png"), found)
        result.summary["stations"] = {
            name: {key: values[row] for key, values in columns.items()} for row, name in enumerate(found)
        }
    return result.summary
