"""The stage that checks the clocks against the water waves, and says what it found."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._deployments import Deployment
from obsdeck._progress import announce
from obsdeck._words import listed
from shipboard._steps._ocean import OceanOptions
from shipboard._steps._output import Summary, output
from shipboard.formats._geometry import read_geometry
from shipboard.formats._picks import read_arrivals
from shipboard.formats._site_table import write_sites
from shipboard.positioning._clock_check import ClockCheck, Skews, check_clocks
from shipboard.positioning._joint import Water
from shipboard.quicklook._paperwork import skews_of

_SIGN_SETTING = 'skew_sign under [deployments] in cruise.toml to "instrument minus gps" or "gps minus instrument"'


def _about_the_skews(skews: Skews, check: ClockCheck, sheets: str) -> list[str]:
    if not (skews.rate.any() or skews.at_sync.any()) or check.factor == skews.applied:
        return []
    if check.factor is None:
        if skews.applied:
            return []
        return [
            f"{sheets} does not give the sign or the unit of its skews, and the water waves cannot tell. The clocks "
            "were solved from the water waves, which makes the depths less certain. "
            f"Set {_SIGN_SETTING}, and skew_unit."
        ]
    used = "The positions and models allow for that, but the gathers and picks do not"
    if not skews.applied:
        sign = "instrument minus gps" if check.factor > 0 else "gps minus instrument"
        unit = ' and skew_unit = "ms"' if abs(check.factor) < 1 else ", and skew_unit if the sheet gives none,"
        return [
            f'{sheets} does not give the sign or the unit of its skews. The water waves show them to be "{sign}". '
            f'{used}. If the pool agrees, set skew_sign = "{sign}"{unit} under [deployments] in cruise.toml.'
        ]
    if check.factor:
        return [
            f"The water waves fit the skews in {sheets} only with the opposite of the stated sign. {used}. "
            f"Ask the pool, and set {_SIGN_SETTING}."
        ]
    return [
        f"The water waves fit only without the skews in {sheets}, so the recordings seem to be corrected already. "
        f"{used}. Ask the pool, and take the skews out of the sheet."
    ]


def check_clock_stage(
    tables: Mapping[str, Any],
    ocean: Mapping[str, Any],
    deployments: Sequence[Deployment],
    compared_in_files: Sequence[str],
    uncorrected: Sequence[str],
    *,
    out: Path,
) -> Summary:
    """Writes the stations.csv that the relocation starts from, with each clock's known error or its freedom.

    `tables` has the stations, shots and picks. `deployments` are those whose skews the gathers were cut with.
    """
    with output("quicklook", out, dict(tables), {}) as result:
        announce("Checking the clocks against the water waves")
        geometry = read_geometry(tables["stations"], tables["shots"])
        names = geometry.stations.names
        arrivals = read_arrivals([tables["picks"]], geometry, ("W", "WW"))[0]
        direct = arrivals.take(arrivals.phase == "W")
        options = OceanOptions.of(ocean.get("sound_speed"), ocean.get("bathymetry"), ocean.get("water_depth_m"))
        water = Water(*options.speed(geometry, []), options.given_seafloor(geometry, [], placed=False))
        skews = skews_of(deployments, geometry.stations, compared_in_files)
        check = check_clocks(geometry, direct or arrivals, water, np.isin(names, uncorrected), skews)
        write_sites(result.folder / "stations.csv", "station", geometry.frame, check.stations)
        sheets = listed(dict.fromkeys(deployment.path for deployment in deployments), 3)
        about_the_skews = _about_the_skews(skews, check, sheets)
        result.warnings += about_the_skews
        solved = (check.stations.sigma[:, 3] > geometry.stations.sigma[:, 3]) & np.isin(
            np.arange(len(names)), arrivals.station
        )
        if lost := list(names[solved & ~check.contradicted & (skews.rate == 0)]):
            result.warnings.append(
                f"The clock of {listed(lost, 20)} was not compared with GPS both before and after the shooting. "
                "Its offset and drift were solved from the water waves, and its depth is the less certain for that. "
                "Its gathers and picks are still on its own clock."
            )
        if check.contradicted.any():
            errors = (
                f"{names[row]} ({1000 * check.error_s[row]:.0f} ms)" for row in np.flatnonzero(check.contradicted)
            )
            result.warnings.append(
                f"The water waves contradict the clock correction of {listed(errors, 20)}. Offset and drift were "
                "solved from the water waves instead; check the comparisons for a slip."
            )
        result.summary |= {"solved": names[solved], "contradicted": names[check.contradicted]}
        result.summary["skews_in_doubt"] = bool(about_the_skews)
    return result.summary
