"""An instrument's position, depth and water speed from two-way ranging times."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from obsdeck._errors import RunError
from obsdeck._types import Array
from shipboard._robust import robust_sigma
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._mirror import UNDECIDED_CHI2, distinct, mirrored, widened
from shipboard.positioning._water_times import predict

_ROUNDING_S = 0.001 / np.sqrt(12)  # deck units give whole milliseconds
_DROP_SIGMA_M = (1000.0, 1000.0, 500.0)
# Loggers differ in whether a position is that of the ping, of the reply or older still, so the lag is solved for.
_LAG_SIGMA_S = 5.0
_REJECT_SIGMAS = 4.0
_FEWEST_PINGS = 8
_FASTEST_SHIP_M_S = 10.0


@dataclass(frozen=True)
class Transducer:
    """Its place from the GPS antenna, and its depth."""

    forward_m: float = 0.0
    starboard_m: float = 0.0
    depth_m: float = 0.0


@dataclass(frozen=True)
class Pings:
    """Where the transducer was when each ping left and when its reply came, and the time in the water."""

    sent_m: Array
    heard_m: Array
    velocity_m_s: Array
    travel_s: Array


@dataclass(frozen=True)
class SurveyFix:
    """`values` and `covariance` run over east, north, depth, the shift of the sound-speed profile, and the lag."""

    values: Array
    covariance: Array
    resamples: Array
    residual_s: Array
    used: Array
    mirror_m: Array | None = None
    in_line: bool = False

    @property
    def rms_s(self) -> float:
        return float(np.sqrt(np.mean(self.residual_s[self.used] ** 2)))


def place_pings(
    heard_s: Array, two_way_s: Array, fix_s: Array, fixes_m: Array, turnaround_s: float, transducer: Transducer
) -> Pings:
    """Follow the ship's track through the fixes. The ship is taken to head the way it moves."""
    times_s, first = np.unique(fix_s, return_index=True)
    if len(times_s) < 3:
        velocity = np.zeros_like(fixes_m)
    else:
        velocity = Akima1DInterpolator(times_s, fixes_m[first], method="makima")(fix_s, nu=1)
    speed = np.hypot(*velocity.T)[:, None]
    velocity = np.where(speed < _FASTEST_SHIP_M_S, velocity, 0.0)
    ahead = velocity / np.maximum(speed, 0.3)  # nearly at rest, the heading is unknown and the offset fades out
    offset_m = transducer.forward_m * ahead + transducer.starboard_m * ahead[:, ::-1] * (1, -1)
    heard_m = fixes_m + velocity * (heard_s - fix_s)[:, None] + offset_m
    depth_m = np.full((len(heard_s), 1), transducer.depth_m)
    sent_m = heard_m - velocity * two_way_s[:, None]
    return Pings(np.hstack([sent_m, depth_m]), np.hstack([heard_m, depth_m]), velocity, two_way_s - turnaround_s)


def _misfit(pings: Pings, profile: SoundSpeed, values: Array) -> tuple[Array, Array]:
    count = len(pings.travel_s)
    ship = np.column_stack([np.vstack([pings.sent_m, pings.heard_m]), np.zeros(2 * count)])
    velocity = np.tile(pings.velocity_m_s, (2, 1))
    ship[:, :2] += velocity * values[4]
    legs = predict(
        profile.shifted(values[3]), ship, np.tile([*values[:3], 0.0], (2 * count, 1)), np.full(2 * count, "W")
    )
    jacobian = np.column_stack([legs.by_station[:, :3], legs.by_speed, (legs.by_shot[:, :2] * velocity).sum(axis=1)])
    return pings.travel_s - legs.time_s[:count] - legs.time_s[count:], jacobian[:count] + jacobian[count:]


def locate(
    pings: Pings,
    drop_m: Array,
    profile: SoundSpeed,
    speed_sigma_m_s: float,
    bootstraps: int = 1000,
    start_m: Array | None = None,
) -> SurveyFix:
    """Reweighted least squares from the drop position. Errors come from resampling the pings that were kept."""
    if len(pings.travel_s) < _FEWEST_PINGS:
        raise RunError(f"it has {len(pings.travel_s)} answered pings, and at least {_FEWEST_PINGS} are needed")
    prior = np.append(drop_m, [0.0, 0.0])
    precision = np.diag(np.array([*_DROP_SIGMA_M, max(speed_sigma_m_s, 1e-6), _LAG_SIGMA_S]) ** -2.0)
    values: Array = prior if start_m is None else np.append(start_m, [0.0, 0.0])
    sigma_s, settled = 0.0, 0
    weight: Array
    for _ in range(100):
        residual_s, jacobian = _misfit(pings, profile, values)
        if settled < 1:
            spread_s = max(robust_sigma(residual_s), _ROUNDING_S)
            sigma_s = max(spread_s, sigma_s / 2)
            weight = 1 / (1 + (residual_s / (2.4 * sigma_s)) ** 2)
        else:
            weight = 1.0 * (np.abs(residual_s) <= _REJECT_SIGMAS * max(sigma_s, 0.001))
            sigma_s = max(float(np.sqrt(weight @ residual_s**2 / max(weight.sum() - len(values), 1))), _ROUNDING_S)
        normal = jacobian.T * weight @ jacobian / sigma_s**2 + precision
        step = np.linalg.solve(normal, jacobian.T @ (weight * residual_s) / sigma_s**2 + precision @ (prior - values))
        values = values + step / max(1.0, float(np.abs(step / (500, 500, 500, 30, 5)).max()))
        settled += bool(step @ normal @ step < 0.01 and (settled or sigma_s == spread_s))
        if settled > 3:
            break
    used = weight > 0.5
    if used.sum() < _FEWEST_PINGS or not settled or not 0 < values[2] < 12_000:
        raise RunError("no position fits its pings")
    resamples = values + _bootstrap(jacobian[used] / sigma_s, residual_s[used] / sigma_s, precision, bootstraps)
    # Resampling cannot see what only the prior holds, nor noise that a few pings happen to lack.
    covariance, formal = np.cov(resamples.T), np.linalg.inv(normal)
    excess, axes = np.linalg.eigh(formal - covariance)
    covariance += axes * np.maximum(excess, 0) @ axes.T
    return SurveyFix(values, covariance, resamples, residual_s, used)


def locate_either_side(pings: Pings, drop_m: Array, profile: SoundSpeed, speed_sigma_m_s: float) -> SurveyFix:
    """If the ship kept to one line, tries the other side of it too. `mirror_m` is set if that fits as well."""
    fix = locate(pings, drop_m, profile, speed_sigma_m_s)
    if (mirror_m := mirrored(fix.values[:2], pings.heard_m[fix.used, :2])) is None:
        return fix
    fix = replace(fix, in_line=True)
    try:
        other = locate(pings, drop_m, profile, speed_sigma_m_s, start_m=np.append(mirror_m, fix.values[2]))
    except RunError:
        return fix
    sigma_s = max(min(fix.rms_s, other.rms_s), 0.001)

    def chi2(one: SurveyFix) -> float:
        drift = (one.values[:3] - drop_m) / _DROP_SIGMA_M
        return float(np.minimum((one.residual_s / sigma_s) ** 2, _REJECT_SIGMAS**2).sum() + drift @ drift)

    fix, other = sorted((fix, replace(other, in_line=True)), key=chi2)
    worse, apart_m = chi2(other) - chi2(fix), (other.values - fix.values)[:2]
    if worse > UNDECIDED_CHI2 or not distinct(apart_m, fix.covariance):
        return fix
    return replace(fix, covariance=widened(fix.covariance, apart_m, worse), mirror_m=other.values[:2])


def _bootstrap(jacobian: Array, residual: Array, precision: Array, count: int) -> Array:
    """Every resample at once, linearised about the solution, which it leaves by metres in kilometres."""
    n, size = jacobian.shape
    drawn = np.random.default_rng(0).integers(n, size=(count, n)) + n * np.arange(count)[:, None]
    times = np.bincount(drawn.ravel(), minlength=count * n).reshape(count, n).astype(float)
    normal = (times @ (jacobian[:, :, None] * jacobian[:, None, :]).reshape(n, -1)).reshape(
        count, size, size
    ) + precision
    return np.asarray(np.linalg.solve(normal, ((times - 1) @ (jacobian * residual[:, None]))[:, :, None])[:, :, 0])
