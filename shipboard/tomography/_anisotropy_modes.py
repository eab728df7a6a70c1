"""The ways in which a tomography can treat azimuthal anisotropy.

none     The model is isotropic.
solve    Its size and direction at each depth are among the unknowns.
imposed  It is given, by a table or by numbers, and held fixed.
scan     A grid search along the rays of `solve` finds the best simple anisotropy, which is then imposed.
"""

from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.tables._table import read_table, write_table
from shipboard.forward._grid_model import GridModel, as_harmonics
from shipboard.forward._lookup import resampled
from shipboard.jobs._output import Output
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._anisotropy import azimuth_coverage
from shipboard.tomography._appraisal import SCAN_AZIMUTH_DEG, SCAN_PERCENT, depth_taper, scan_anisotropy
from shipboard.tomography._fit_figure import draw_scan
from shipboard.tomography._linear_system import Unknowns
from shipboard.tomography._tomography import Observed, Tomogram, invert

AnisotropyOption: TypeAlias = PathLike | tuple[float, ...] | None

# By default, anisotropy is solved for only with this coverage of azimuths, and this many picks.
_GOOD_COVERAGE = 0.7
_ENOUGH_PICKS = 500

_MOST_PERCENT = 30  # that may be imposed


def _from_table(path: Path, depth_m: Array) -> Array:
    """A and B at these depths, from a table in the form of profile.csv."""
    table = read_table(path, "depth_m")
    table_depth_m = table.numbers("depth_m")
    percent = table.numbers("anisotropy_percent", within=(0, _MOST_PERCENT))
    harmonics = as_harmonics(percent, table.numbers("fast_azimuth_deg"))
    order = np.argsort(table_depth_m)
    return resampled(harmonics[order], (table_depth_m[order],), (depth_m,))


def _imposed(option: PathLike | tuple[float, ...], depth_m: Array) -> Array:
    """A and B at these depths, from a table's path, or from a percent, a fast azimuth and perhaps a base."""
    if not isinstance(option, tuple | list) and Path(option).exists():
        return _from_table(Path(option), depth_m)
    numbers = option if isinstance(option, tuple | list) else str(option).split(",")
    try:
        percent, azimuth_deg, *rest = map(float, numbers)
    except ValueError:
        message = f"--anisotropy is none, solve, scan, a file or PERCENT,AZIMUTH[,DEPTH], not {option}"
        raise InputError(message) from None
    check_range("--anisotropy", percent, 0, _MOST_PERCENT, "percent")
    check_range("--anisotropy", azimuth_deg, -360, 360, "an azimuth in degrees")
    base_m = np.inf
    if rest:
        base_m = rest[0]
        check_range("--anisotropy", base_m, 0.01, 1e6, "a depth in metres")
    return as_harmonics(percent * depth_taper(depth_m, base_m), np.array(azimuth_deg))


def _starting_with(unknowns: Unknowns, anisotropy: Array) -> Unknowns:
    """The same unknowns, about a starting model that has this anisotropy."""
    start = replace(unknowns.layout.start, anisotropy=anisotropy)
    return replace(unknowns, layout=replace(unknowns.layout, start=start))


def _scan(result: Output, tomogram: Tomogram) -> tuple[float, float, float]:
    """Scans for anisotropy, and writes scan.csv and scan.png. Returns the best percent, fast azimuth and base."""
    announce("Scanning anisotropy")
    bases_m, misfit = scan_anisotropy(tomogram)
    base_m, percent, azimuth_deg = np.meshgrid(bases_m, SCAN_PERCENT, SCAN_AZIMUTH_DEG, indexing="ij")
    columns = {
        "base_m": base_m.ravel(),
        "anisotropy_percent": percent.ravel(),
        "fast_azimuth_deg": azimuth_deg.ravel(),
        "misfit": misfit.ravel(),
    }
    write_table(result.folder / "scan.csv", columns)
    best = misfit.argmin()
    best_base_m = float(base_m.flat[best])
    draw_scan(result.figure("scan.png"), misfit[bases_m == best_base_m][0], best_base_m)
    return float(percent.flat[best]), float(azimuth_deg.flat[best]), best_base_m


def invert_with_anisotropy(
    option: AnisotropyOption,
    times: TravelTimes,
    result: Output,
    observed: Observed,
    unknowns: Unknowns,
    damping: float | None,
    earlier: tuple[GridModel, float] | None,
) -> Tomogram:
    """Runs `invert` in the mode that the option asks for, and names that mode in the summary."""
    line = unknowns.layout.start.line
    well_covered = line is None and azimuth_coverage(times.azimuth_deg) > _GOOD_COVERAGE
    if not option:
        option = "solve" if well_covered and len(times.time_s) >= _ENOUGH_PICKS else "none"
    mode = option if option in ("none", "solve", "scan") else "imposed"
    result.summary["anisotropy"] = mode

    if mode in ("solve", "scan") and not well_covered:
        if line:
            raise InputError(f"--anisotropy {mode} needs rays in several directions, and this survey is a line")
        result.warnings.append("The rays run in few directions, so anisotropy can hardly be told from structure.")
    if mode == "scan":
        option = _scan(result, invert(observed, replace(unknowns, anisotropic=True), damping, earlier))
    if mode in ("scan", "imposed"):
        unknowns = _starting_with(unknowns, _imposed(option, unknowns.layout.start.depth_m))
    return invert(observed, replace(unknowns, anisotropic=mode == "solve"), damping, earlier)
