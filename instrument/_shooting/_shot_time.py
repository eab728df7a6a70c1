"""The time to log for a shot: what the firing box states, checked against when its report arrived."""

from typing import NamedTuple

from instrument._shooting._box_link import EARLY_NS, PROMPT_NS
from obsdeck.basics._time import SECOND

_UNCHECKED_S = 1.0  # a stray edge can fire a gate at any time in the second before its own


class ShotTime(NamedTuple):
    """With a `warning`, the time may be off by `uncertainty_s`. A shot that was `early` is timed by its report."""

    time_ns: int
    warning: str = ""
    uncertainty_s: float = 0.0
    early: bool = False


def checked_time(stated_ns: int, reported_ns: int | None, gps_step_ns: int) -> ShotTime:
    """Compare the UTC that the box states for a shot with the UTC at which its report arrived, if that is known.

    A report cannot come before its shot, and should come within `PROMPT_NS` of it. `gps_step_ns` is the sum of the
    steps that GPS time has taken since a person last trusted it.
    """
    if reported_ns is None:
        return ShotTime(stated_ns, "the box's report of it was not heard as it came", _UNCHECKED_S)
    lag_ns = reported_ns - stated_ns
    step_s = gps_step_ns / SECOND
    if lag_ns < -EARLY_NS:
        warning = f"the box reported it {-lag_ns / SECOND:.3f} s before the time that it gave, so it is timed by that"
        return ShotTime(reported_ns, warning, PROMPT_NS / SECOND + abs(step_s), early=True)
    if lag_ns > PROMPT_NS:
        warning = f"the box reported it {lag_ns / SECOND:.3f} s after the time that it gave"
        return ShotTime(stated_ns, warning, lag_ns / SECOND + abs(step_s))
    if abs(gps_step_ns) > EARLY_NS:
        return ShotTime(stated_ns, f"GPS time had stepped by {step_s:+.3f} s", abs(step_s))
    return ShotTime(stated_ns)
