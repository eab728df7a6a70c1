"""What a relocation could not decide, in words, with what would settle it."""

import numpy as np

from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.experiment._ellipses import ellipses
from shipboard.experiment._tables import Arrivals, Geometry, Sites
from shipboard.positioning._relocation import Relocation
from shipboard.positioning._water_times import DEPTH, LATENESS

# A warning is given beyond each of these.
_WEAK_ELLIPSE_M = 30.0  # the semi-major axis of the 95% ellipse
_WEAK_DEPTH_M = 10.0  # one sigma of depth
_FAR_SIGMAS = 4.0  # a site's move, in prior sigmas
_REJECTED_OF_STATION = 0.25  # share of a station's picks, multiples aside
_REJECTED_OF_PHASE = 0.05  # share of one phase's picks
_REJECTED_OF_ALL = 0.01  # which must also be this share of all picks
_LATE_S = 0.01  # the shared delay: more than a picker misreads an onset by
_POOR_FIT = 3  # the factor by which the pick sigmas were scaled up

_FEWEST_PICKS_OF_SHOT = 4  # to place a shot without its prior
_MOST_STATIONS_NAMED = 20
_MOST_MOVES_NAMED = 5


def relocation_warnings(
    prior: Geometry, arrivals: Arrivals, solution: Relocation, mirror_distances_m: dict[int, float]
) -> list[str]:
    """Every warning about a relocation. `mirror_distances_m` is as `relocate_either_side` returns it."""
    warnings = []
    if not solution.converged:
        warnings.append("The relocation did not converge; do not rely on its positions.")
    warnings += _about_mirrors(prior.stations.names, mirror_distances_m)
    warnings += _about_stations(prior.stations.names, arrivals, solution, mirror_distances_m)
    warnings += _about_far_moves("Station", prior.stations, solution.geometry.stations)
    warnings += _about_far_moves("Shot", prior.shots, solution.geometry.shots)
    warnings += _about_rejections(arrivals, solution.used)
    if abs(solution.delay_s) > _LATE_S:
        warnings.append(
            f"All water waves come {1000 * solution.delay_s:+.0f} ms after their shots' logged times allow, and that "
            "was taken off. If it is the guns' delay, state it with --gun-delay."
        )
    if solution.scale > _POOR_FIT:
        warnings.append(
            f"The water waves fit {solution.scale:.0f} times worse than pick errors explain; the error bars are "
            "widened to match. Something held fixed may be wrong: a clock, the shot times or the shot positions."
        )
    can_move = prior.shots.sigma[:, :3].any(axis=1)
    picks_of_shot = np.bincount(arrivals.shot, solution.used, len(prior.shots))
    underdetermined = can_move & (picks_of_shot < _FEWEST_PICKS_OF_SHOT)
    if underdetermined.any():
        names = listed(prior.shots.names[underdetermined])
        warnings.append(f"Shots with too few water-wave picks to be placed by them alone: {names}.")
    return warnings


def _about_mirrors(names: Array, mirror_distances_m: dict[int, float]) -> list[str]:
    warnings = []
    for row, distance_m in mirror_distances_m.items():
        if distance_m:
            warnings.append(
                f"{names[row]} heard shots along one line only, and a mirror position {distance_m:.0f} m away, across "
                "the line, fits as well. Its ellipse is widened for that. A crossing line or a ranging survey would "
                "settle it."
            )
    return warnings


def _about_stations(
    names: Array, arrivals: Arrivals, solution: Relocation, mirror_distances_m: dict[int, float]
) -> list[str]:
    """Warnings of stations that have no picks, a weak position or depth, or many rejected picks."""
    count = len(names)
    has_picks = np.bincount(arrivals.station, minlength=count) > 0
    has_used_picks = np.bincount(arrivals.station, solution.used, count) > 0
    heard_one_line = np.isin(np.arange(count), list(mirror_distances_m))
    has_no_mirror = np.array([not mirror_distances_m.get(row) for row in range(count)])

    major_m = ellipses(solution.station_covariance)["ellipse_major_m"]
    weak_position = (major_m > _WEAK_ELLIPSE_M) & has_used_picks & has_no_mirror
    weak_for_one_line = weak_position & heard_one_line
    weak_depth = (solution.geometry.stations.sigma[:, DEPTH] > _WEAK_DEPTH_M) & has_used_picks

    is_direct = arrivals.phase != "WW"
    direct_picks = np.bincount(arrivals.station, is_direct, count)
    rejected_direct_picks = np.bincount(arrivals.station, is_direct & ~solution.used, count)

    cases: list[tuple[Array, str]] = [
        (~has_picks, "There are no water-wave picks for {}: the listed position stands."),
        (
            weak_for_one_line,
            "The shots heard by {} lie along one line, which cannot tell one side from its mirror, nor distance "
            "across the line from depth. A crossing line or a ranging survey would settle it.",
        ),
        (
            weak_position & ~heard_one_line,
            f"The error ellipse of {{}} is over {_WEAK_ELLIPSE_M:.0f} m. Shots on all sides would shrink it.",
        ),
        (
            weak_depth & ~weak_for_one_line,
            f"The depth of {{}} is uncertain by over {_WEAK_DEPTH_M:.0f} m: it trades against clock and sound speed. "
            "Shots both overhead and two water depths away, or picks of the multiple WW, would settle it.",
        ),
        (
            rejected_direct_picks > _REJECTED_OF_STATION * direct_picks,
            "Over a quarter of the picks of {} fit no position; look at them.",
        ),
    ]
    return [text.format(listed(names[affected], _MOST_STATIONS_NAMED)) for affected, text in cases if affected.any()]


def _about_far_moves(kind: str, before: Sites, after: Sites) -> list[str]:
    moved = after.state - before.state
    too_far = np.abs(moved) > _FAR_SIGMAS * np.where(before.sigma > 0, before.sigma, np.inf)
    moves = []
    for row in np.flatnonzero(too_far.any(axis=1)):
        move = f"{np.hypot(*moved[row, :2]):.0f} m across, {moved[row, DEPTH]:+.0f} m in depth"
        if moved[row, LATENESS]:
            move += f", {moved[row, LATENESS]:+.3f} s"
        moves.append(f"{before.names[row]} ({move})")
    if not moves:
        return []
    return [f"{kind}s that moved much further than their sigmas allow: {listed(moves, _MOST_MOVES_NAMED)}."]


def _about_rejections(arrivals: Arrivals, used: Array) -> list[str]:
    warnings = []
    for phase in np.unique(arrivals.phase):
        rejected = ~used[arrivals.phase == phase]
        if rejected.mean() > _REJECTED_OF_PHASE and rejected.sum() > _REJECTED_OF_ALL * len(arrivals):
            text = f"{rejected.sum()} of {len(rejected)} {phase} picks were rejected; residuals.csv marks them."
            if phase == "WW":
                text += " A multiple's time depends on the seafloor where it bounced."
            warnings.append(text)
    return warnings
