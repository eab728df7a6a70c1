"""What a relocation could not decide, in words, with what would settle it."""

import numpy as np

from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import Arrivals, Geometry
from shipboard.positioning._ellipses import ellipses
from shipboard.positioning._joint import Relocation

_WEAK_M, _WEAK_DEPTH_M = 30.0, 10.0  # the 95% ellipse, and one sigma of depth
_FAR_SIGMAS = 4.0
_OFTEN_REJECTED = 0.25
_LATE_S = 0.01  # more than a picker misreads an onset by


def _stations(prior: Geometry, arrivals: Arrivals, found: Relocation, rivals: dict[int, float]) -> list[str]:
    names, sigma = prior.stations.names, found.geometry.stations.sigma
    total, used = (np.bincount(arrivals.station, weight, len(names)) for weight in (None, found.used))
    direct = arrivals.phase != "WW"
    rejected_direct = np.bincount(arrivals.station, direct & ~found.used, len(names))
    major_m, lined = ellipses(found.station_covariance)["ellipse_major_m"], np.isin(np.arange(len(names)), [*rivals])
    doubts = [
        f"{names[row]} heard shots along one line only, and a mirror position {apart_m:.0f} m away, across "
        "the line, fits as well. Its ellipse is widened for that. A crossing line or a ranging survey would settle it."
        for row, apart_m in rivals.items()
        if apart_m
    ]
    weak = (major_m > _WEAK_M) & (used > 0) & np.array([not rivals.get(row) for row in range(len(names))])
    cases: list[tuple[Array, str]] = [
        (total == 0, "There are no water-wave picks for {}: the listed position stands."),
        (
            weak & lined,
            "The shots heard by {} lie along one line, which cannot tell one side from its mirror, nor distance "
            "across the line from depth. A crossing line or a ranging survey would settle it.",
        ),
        (weak & ~lined, f"The error ellipse of {{}} is over {_WEAK_M:.0f} m. Shots on all sides would shrink it."),
        (
            (sigma[:, 2] > _WEAK_DEPTH_M) & (used > 0) & ~(weak & lined),
            f"The depth of {{}} is uncertain by over {_WEAK_DEPTH_M:.0f} m: it trades against clock and sound speed. "
            "Shots both overhead and two water depths away, or picks of the multiple WW, would settle it.",
        ),
        (
            rejected_direct > _OFTEN_REJECTED * np.bincount(arrivals.station, direct, len(names)),
            "Over a quarter of the picks of {} fit no position; look at them.",
        ),
    ]
    return doubts + [text.format(listed(names[rows], 20)) for rows, text in cases if rows.any()]


def _far_moves(prior: Geometry, found: Geometry) -> list[str]:
    doubts = []
    for kind, before, after in (("Station", prior.stations, found.stations), ("Shot", prior.shots, found.shots)):
        moved = after.state - before.state
        far = np.abs(moved) > _FAR_SIGMAS * np.where(before.sigma > 0, before.sigma, np.inf)
        moves = [
            f"{before.names[row]} ({np.hypot(*moved[row, :2]):.0f} m across, {moved[row, 2]:+.0f} m in depth"
            + (f", {moved[row, 3]:+.3f} s)" if moved[row, 3] else ")")
            for row in np.flatnonzero(far.any(axis=1))
        ]
        if moves:
            doubts.append(f"{kind}s that moved much further than their sigmas allow: {listed(moves, 5)}.")
    return doubts


def doubts_about(prior: Geometry, arrivals: Arrivals, found: Relocation, rivals: dict[int, float]) -> list[str]:
    doubts = [] if found.converged else ["The relocation did not converge; do not rely on its positions."]
    doubts += _stations(prior, arrivals, found, rivals) + _far_moves(prior, found.geometry)
    for phase in np.unique(arrivals.phase):
        rejected = ~found.used[arrivals.phase == phase]
        if rejected.mean() > 0.05 and rejected.sum() > 0.01 * len(arrivals):
            why = " A multiple's time depends on the seafloor where it bounced." * (phase == "WW")
            doubts.append(
                f"{rejected.sum()} of {len(rejected)} {phase} picks were rejected; residuals.csv marks them.{why}"
            )
    if abs(found.delay_s) > _LATE_S:
        doubts.append(
            f"All water waves come {1000 * found.delay_s:+.0f} ms after their shots' logged times allow, and that was "
            "taken off. If it is the guns' delay, state it with --gun-delay."
        )
    if found.scale > 3:
        doubts.append(
            f"The water waves fit {found.scale:.0f} times worse than pick errors explain; the error bars are widened "
            "to match. Something held fixed may be wrong: a clock, the shot times or the shot positions."
        )
    few = prior.shots.sigma[:, :3].any(axis=1) & (np.bincount(arrivals.shot, found.used, len(prior.shots)) < 4)
    if few.any():
        doubts.append(
            f"Shots with too few water-wave picks to be placed by them alone: {listed(prior.shots.names[few])}."
        )
    return doubts
