"""An instrument's position, depth and water speed from a ship's acoustic ranging survey.

The ship pings, and the instrument's transponder replies after a fixed turnaround time. The ship moves meanwhile, so

    two-way time - turnaround = T(transducer at the ping, instrument) + T(transducer at the reply, instrument)

where T is the time of a ray that bends through the sound-speed profile. There are five unknowns: the instrument's east,
north and depth, a shift of the whole profile, and the lag of the ship's logged positions.

They are found by Gauss-Newton steps from the drop point, under wide priors. Cauchy weights, whose scale shrinks with
the residuals, lead to the solution among false replies. Those are then rejected, and the rest are fitted by plain
least squares. The errors come from bootstrap resamples of the pings that were kept. If the ship kept to one line, the
mirror position across it is tried too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from obsdeck.basics._errors import RunError
from obsdeck.basics._types import Array
from shipboard.experiment._robust import robust_sigma
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._mirror import UNDECIDED_CHI2, distinct, mirrored, widened
from shipboard.positioning._water_times import DEPTH, predict

# The unknowns that follow east, north and depth.
SPEED_SHIFT = 3
_LAG = 4

_RESOLUTION_S = 0.001  # deck units give whole milliseconds
_ROUNDING_S = _RESOLUTION_S / np.sqrt(12)  # the sigma of that rounding
_DROP_SIGMA_M = (1000.0, 1000.0, 500.0)  # the prior about the drop point: east, north and depth
_LEAST_SPEED_SIGMA_M_S = 1e-6  # stands for a speed that is held fixed
# Loggers differ in whether a position is that of the ping, of the reply or older still, so the lag is solved for.
_LAG_SIGMA_S = 5.0

_FEWEST_PINGS = 8
_CAUCHY_WIDTH = 2.4  # the residual, in sigmas, at which a ping's weight falls to a half
_FASTEST_SHRINKING = 2  # the most by which one step divides the scale of the Cauchy weights
_REJECT_SIGMAS = 4.0
_LARGEST_STEP = (500, 500, 500, 30, 5)  # of each unknown, in m, m/s and s
_MOST_STEPS = 100
_SMALL_STEP_CHI2 = 0.01  # a step is small if it promises to lower chi-squared by less
_SMALL_STEPS_TO_FINISH = 4  # the first ends the robust search, and the rest are of plain least squares
_DEEPEST_M = 12_000  # a solution below this is no solution

_FEWEST_FIXES = 3  # to give the ship's velocity
_FASTEST_SHIP_M_S = 10.0  # a faster velocity is not believed, and is taken as zero
_STEERAGE_M_S = 0.3  # any slower, and the heading is unknown, so the transducer's offset fades out


@dataclass(frozen=True)
class Transducer:
    """The transducer's offset from the GPS antenna, and its depth below the sea surface."""

    forward_m: float = 0.0
    starboard_m: float = 0.0
    depth_m: float = 0.0


@dataclass(frozen=True)
class Pings:
    """The answered pings of a survey, one a row."""

    sent_m: Array  # east, north and depth of the transducer when the ping left
    heard_m: Array  # and when the reply came
    velocity_m_s: Array  # of the ship, east and north
    travel_s: Array  # the two-way time in the water, without the turnaround


@dataclass(frozen=True)
class SurveyFix:
    """A survey's solution.

    `values`, `covariance` and each of the bootstrap's `resamples` run over east, north and depth in m, the shift of
    the sound-speed profile in m/s, and the lag in s.
    """

    values: Array
    covariance: Array
    resamples: Array
    residual_s: Array  # observed less predicted two-way times
    used: Array
    mirror_m: Array | None = None  # east and north of a position across the track that fits as well
    in_line: bool = False  # whether the ship kept to one line

    @property
    def rms_s(self) -> float:
        return float(np.sqrt(np.mean(self.residual_s[self.used] ** 2)))


def place_pings(
    heard_s: Array, two_way_s: Array, fix_s: Array, fixes_m: Array, turnaround_s: float, transducer: Transducer
) -> Pings:
    """Find where the transducer was at each ping and reply, from the ship's track.

    Each reply was heard at `heard_s`, and logged with a GPS fix `fixes_m` (east and north) taken at `fix_s`. The ship
    is taken to head the way it moves.
    """
    distinct_fix_s, first_rows = np.unique(fix_s, return_index=True)
    if len(distinct_fix_s) < _FEWEST_FIXES:
        velocity_m_s = np.zeros_like(fixes_m)
    else:
        track = Akima1DInterpolator(distinct_fix_s, fixes_m[first_rows], method="makima")
        velocity_m_s = track(fix_s, nu=1)
    speed_m_s = np.hypot(*velocity_m_s.T)[:, None]
    velocity_m_s = np.where(speed_m_s < _FASTEST_SHIP_M_S, velocity_m_s, 0.0)

    ahead = velocity_m_s / np.maximum(speed_m_s, _STEERAGE_M_S)
    to_starboard = ahead[:, ::-1] * (1, -1)
    offset_m = transducer.forward_m * ahead + transducer.starboard_m * to_starboard
    heard_m = fixes_m + velocity_m_s * (heard_s - fix_s)[:, None] + offset_m
    sent_m = heard_m - velocity_m_s * two_way_s[:, None]
    depth_m = np.full((len(heard_s), 1), transducer.depth_m)
    return Pings(np.hstack([sent_m, depth_m]), np.hstack([heard_m, depth_m]), velocity_m_s, two_way_s - turnaround_s)


def _linearised(pings: Pings, profile: SoundSpeed, values: Array) -> tuple[Array, Array]:
    """Each ping's residual in seconds, and the derivatives of its predicted time by the five unknowns."""
    count = len(pings.travel_s)
    # Each leg is traced as a direct water wave with no lateness: all the pings, and then all the replies.
    ship = np.column_stack([np.vstack([pings.sent_m, pings.heard_m]), np.zeros(2 * count)])
    velocity_m_s = np.tile(pings.velocity_m_s, (2, 1))
    ship[:, :2] += velocity_m_s * values[_LAG]
    instrument = np.tile([*values[:3], 0.0], (2 * count, 1))
    legs = predict(profile.shifted(values[SPEED_SHIFT]), ship, instrument, np.full(2 * count, "W"))

    by_lag = (legs.by_shot[:, :2] * velocity_m_s).sum(axis=1)
    by_leg = np.column_stack([legs.by_station[:, :3], legs.by_speed, by_lag])
    residual_s = pings.travel_s - legs.time_s[:count] - legs.time_s[count:]
    return residual_s, by_leg[:count] + by_leg[count:]


def locate(
    pings: Pings,
    drop_m: Array,
    profile: SoundSpeed,
    speed_sigma_m_s: float,
    bootstraps: int = 1000,
    start_m: Array | None = None,
) -> SurveyFix:
    """Solve a survey by iteratively reweighted least squares, or raise RunError if no position fits.

    `drop_m` (east, north and depth) is the prior position, and the search begins there unless `start_m` is given.
    `speed_sigma_m_s` is the prior of the profile's shift.
    """
    if len(pings.travel_s) < _FEWEST_PINGS:
        raise RunError(f"it has {len(pings.travel_s)} answered pings, and at least {_FEWEST_PINGS} are needed")
    prior = np.append(drop_m, [0.0, 0.0])
    prior_sigma = np.array([*_DROP_SIGMA_M, max(speed_sigma_m_s, _LEAST_SPEED_SIGMA_M_S), _LAG_SIGMA_S])
    prior_precision = np.diag(prior_sigma**-2.0)

    values: Array = prior if start_m is None else np.append(start_m, [0.0, 0.0])
    weight: Array
    sigma_s = 0.0
    small_steps = 0
    for _ in range(_MOST_STEPS):
        residual_s, jacobian = _linearised(pings, profile, values)
        if small_steps == 0:
            spread_s = max(robust_sigma(residual_s), _ROUNDING_S)
            sigma_s = max(spread_s, sigma_s / _FASTEST_SHRINKING)
            weight = 1 / (1 + (residual_s / (_CAUCHY_WIDTH * sigma_s)) ** 2)
            still_shrinking = sigma_s != spread_s
        else:
            weight = 1.0 * (np.abs(residual_s) <= _REJECT_SIGMAS * max(sigma_s, _RESOLUTION_S))
            freedom = max(weight.sum() - len(values), 1)
            sigma_s = max(float(np.sqrt(weight @ residual_s**2 / freedom)), _ROUNDING_S)
            still_shrinking = False

        normal = jacobian.T * weight @ jacobian / sigma_s**2 + prior_precision
        downhill = jacobian.T @ (weight * residual_s) / sigma_s**2 + prior_precision @ (prior - values)
        step = np.linalg.solve(normal, downhill)
        shortening = max(1.0, float(np.abs(step / _LARGEST_STEP).max()))
        values = values + step / shortening
        if step @ normal @ step < _SMALL_STEP_CHI2 and not still_shrinking:
            small_steps += 1
        if small_steps >= _SMALL_STEPS_TO_FINISH:
            break

    used = weight > 0.5
    if used.sum() < _FEWEST_PINGS or small_steps == 0 or not 0 < values[DEPTH] < _DEEPEST_M:
        raise RunError("no position fits its pings")
    resamples = values + _bootstrap(jacobian[used] / sigma_s, residual_s[used] / sigma_s, prior_precision, bootstraps)
    covariance = _covering_both(np.cov(resamples.T), np.linalg.inv(normal))
    return SurveyFix(values, covariance, resamples, residual_s, used)


def _bootstrap(jacobian: Array, residual: Array, prior_precision: Array, count: int) -> Array:
    """How the solution moves in each of `count` resamples of the pings. The inputs are divided by the pings' sigma.

    All are solved at once, linearised about the solution, which they leave by metres in kilometres.
    """
    pings, unknowns = jacobian.shape
    drawn = np.random.default_rng(0).integers(pings, size=(count, pings))
    drawn += pings * np.arange(count)[:, None]  # gives each resample its own bins in the count below
    times_drawn = np.bincount(drawn.ravel(), minlength=count * pings).reshape(count, pings).astype(float)
    normal_of_ping = (jacobian[:, :, None] * jacobian[:, None, :]).reshape(pings, -1)
    normal = (times_drawn @ normal_of_ping).reshape(count, unknowns, unknowns) + prior_precision
    downhill = (times_drawn - 1) @ (jacobian * residual[:, None])
    return np.asarray(np.linalg.solve(normal, downhill[:, :, None])[:, :, 0])


def _covering_both(resampled: Array, formal: Array) -> Array:
    """The bootstrap's covariance, raised to the formal one in each direction where that is larger.

    Resampling cannot see what only the prior holds, nor noise that a few pings happen to lack.
    """
    excess, axes = np.linalg.eigh(formal - resampled)
    return np.asarray(resampled + axes * np.maximum(excess, 0) @ axes.T)


def locate_either_side(pings: Pings, drop_m: Array, profile: SoundSpeed, speed_sigma_m_s: float) -> SurveyFix:
    """Solve a survey and, if the ship kept to one line, take the side of it that fits better.

    If the other side fits as well, it is given as `mirror_m`, and the covariance is widened to cover it.
    """
    first = locate(pings, drop_m, profile, speed_sigma_m_s)
    mirror_m = mirrored(first.values[:2], pings.heard_m[first.used, :2])
    if mirror_m is None:
        return first
    first = replace(first, in_line=True)
    try:
        second = locate(pings, drop_m, profile, speed_sigma_m_s, start_m=np.append(mirror_m, first.values[DEPTH]))
    except RunError:
        return first
    second = replace(second, in_line=True)
    sigma_s = max(min(first.rms_s, second.rms_s), _RESOLUTION_S)

    def chi2(fix: SurveyFix) -> float:
        of_pings = np.minimum((fix.residual_s / sigma_s) ** 2, _REJECT_SIGMAS**2).sum()
        drift_sigmas = (fix.values[:3] - drop_m) / _DROP_SIGMA_M
        return float(of_pings + drift_sigmas @ drift_sigmas)

    best, mirror = sorted((first, second), key=chi2)
    worse_chi2 = chi2(mirror) - chi2(best)
    apart_m = (mirror.values - best.values)[:2]
    if worse_chi2 > UNDECIDED_CHI2 or not distinct(apart_m, best.covariance):
        return best
    return replace(best, covariance=widened(best.covariance, apart_m, worse_chi2), mirror_m=mirror.values[:2])
