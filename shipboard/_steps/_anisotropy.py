"""`obsdeck invert anisotropy`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, check_range
from obsdeck._errors import InputError, TooLittle
from obsdeck._progress import announce
from obsdeck._table import write_table
from shipboard._steps._first_breaks import Times
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Summary, output, rms
from shipboard.formats._profile import read_profile
from shipboard.inversion import _anisotropy
from shipboard.quicklook._anisotropy_figure import draw_anisotropy

NO_SIGNAL = "There is no significant anisotropy"
_FALSE_ALARMS = 0.05
_FEWEST_PICKS, _LEAST_COVERAGE = 15, 0.25


def invert_anisotropy(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    depths_m: Sequence[float] | None = None,
    prior_m_s: float = 200.0,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Fit cos 2 (azimuth - fast azimuth) to the residuals of P picks, and test whether it is significant.

    Without `profile`, one is inverted from the picks. The amplitude is also found at the nodes `depths_m` below the
    seafloor, each with a prior sigma of `prior_m_s`.
    """
    check_range("--prior", prior_m_s, 1, 5000, "metres a second")
    for depth_m in depths_m or ():
        check_range("--depths", depth_m, 0, 2e5, "metres below the seafloor")
    if depths_m and len(depths_m) > 100:
        raise InputError("--depths takes at most 100 nodes")
    times = Times.read(stations, shots, picks, source_depth_m, OceanOptions.of(sound_speed, bathymetry, water_depth_m))
    times.need(_FEWEST_PICKS, "anisotropy")
    if _anisotropy.azimuth_coverage(times.azimuth_deg) < _LEAST_COVERAGE:
        raise TooLittle("anisotropy needs rays in three directions or more, and these run along one or two")
    inputs = times.inputs | {"profile": Path(profile) if profile else None}
    settings = {"depths_m": depths_m, "prior_m_s": prior_m_s, "source_depth_m": source_depth_m}
    with output("invert anisotropy", Path(out), inputs, settings) as result:
        announce("Inverting for anisotropy")
        residuals = times.against(read_profile(Path(profile))[0] if profile else times.corrected_profile().profile)
        deepest_m = float(residuals.rays.turning_m.max())
        if depths_m and 0 < max(depths_m) < 0.01 * deepest_m:
            raise InputError(f"--depths end at {max(depths_m):g}, and the rays reach {deepest_m:.0f} m; give metres")
        nodes_m = np.unique(np.array(depths_m, float)) if depths_m else _anisotropy.usual_nodes_m(deepest_m)
        found = _anisotropy.invert_anisotropy(residuals, times.azimuth_deg, nodes_m, prior_m_s)
        significant, percent = found.chance < _FALSE_ALARMS, 200 / residuals.profile.at(nodes_m)
        by_depth = {"depth_m": nodes_m, "amplitude_m_s": found.amplitude_m_s, "sigma_m_s": found.sigma_m_s}
        by_depth |= {"percent": found.amplitude_m_s * percent, "sigma_percent": found.sigma_m_s * percent}
        write_table(result.folder / "anisotropy.csv", by_depth | {"resolved": 1 - (found.sigma_m_s / prior_m_s) ** 2})
        draw_anisotropy(result.figure("anisotropy.png"), times.azimuth_deg, found, prior_m_s, significant)
        times.report(result, found.fit.residual, found.pick_sigma_s, found.used, azimuth_deg=times.azimuth_deg)
        if not significant:
            result.warnings.append(
                f"{NO_SIGNAL}: an isotropic crust would show as much in {found.chance:.0%} of surveys, "
                "so the fast azimuth means nothing."
            )
        elif len(np.unique(times.arrivals.station)) < 3:
            result.warnings.append("With under three stations, dip and lateral change can pass for anisotropy.")
        for name in ("fast_azimuth_deg", "amplitude_s", "percent"):
            result.summary[name], result.summary[f"sigma_{name}"] = getattr(found, name)
        result.summary |= {
            "significant": significant,
            "p_value": found.chance,
            "rms_isotropic_s": rms(found.left_s[found.used]),
            "damping": found.fit.damping,
        }
    return result.summary
