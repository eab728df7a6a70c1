"""The moveout that water waves from the sea surface must have, fitted to their picks."""

import numpy as np

from obsdeck._types import Array
from shipboard.gathers._gather import Headers

_FEWEST = 15
_SLOWNESS2 = 1 / np.array([1560.0, 1430.0]) ** 2
_TRIES = 200


def _terms(headers: Headers) -> Array:
    """Time squared is linear in these, wherever the receiver truly is."""
    apart = headers.source[:, :2] - headers.receiver[:, :2]
    if not (np.isfinite(apart).all() and apart.any()):
        apart = headers.offset_m[:, None]
    return np.column_stack([headers.offset_m**2, np.ones(len(headers)), apart / (np.abs(apart).max() + 1e-12)])


def fitted_times(headers: Headers, time_s: Array, tolerance_s: float) -> Array | None:
    """For every trace, from the curve at water speed that most picks lie on. None if most lie on none."""
    terms, rows = _terms(headers), np.flatnonzero(time_s > 0)
    if len(rows) < _FEWEST:
        return None

    def fit(some: Array) -> Array:
        weighted, target = terms[some] / time_s[some, None], time_s[some]
        scale = np.abs(weighted).max(axis=0) + 1e-30
        slowness2 = np.clip(np.linalg.lstsq(weighted / scale, target, rcond=1e-6)[0][0] / scale[0], *_SLOWNESS2)
        rest = np.linalg.lstsq(weighted[:, 1:], target - slowness2 * weighted[:, 0], rcond=1e-4)[0]
        return np.asarray(np.sqrt(np.maximum(terms @ np.append(slowness2, rest), 0)))

    def near(curve_s: Array, share: float = 1.0) -> Array:
        return np.asarray(rows[np.abs(time_s - curve_s)[rows] < share * tolerance_s])

    random, best = np.random.default_rng(0), near(fit(rows), 0.3)
    for _ in range(_TRIES):
        if len(best) > 0.9 * len(rows):
            break
        best = max(best, near(fit(random.choice(rows, 6, replace=False)), 0.3), key=len)
    if len(best) < _FEWEST:
        return None
    curve_s = fit(near(fit(best), 0.5))
    return curve_s if len(near(curve_s)) > 0.6 * len(rows) else None
